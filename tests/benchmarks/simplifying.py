"""Small models: their size and error, and their exports in OpenDSS, beside its own `Reduce`."""

import tempfile
from pathlib import Path
from time import process_time

import numpy as np

import kronviz
from tests.grids import PUBLIC
from tests.oracle import engine_volts, opendss_engine

BUDGETS = {"ieee123": 1e-3, "european-lv": 1e-3, "ckt5": 1e-3, "ckt7": 1e-3, "ieee8500": 2e-3}
LOADINGS = (0.37, 0.83, 0.55, 1.13)
ROUNDS = 10
# OpenDSS's strategies, in the order in which they remove most. The first loses nothing.
REDUCTIONS = {"default": ["default"], "laterals": ["laterals", "default"]}


def solutions(engine):
    """The volts at each loading, and the least time for solving them all."""
    solution, volts, seconds = engine.ActiveCircuit.Solution, [], []
    solution.Tolerance = 1e-8
    for _ in range(ROUNDS):
        began = process_time()
        for factor in LOADINGS:
            solution.LoadMult = factor
            solution.Solve()
        seconds.append(process_time() - began)
    for factor in LOADINGS:
        solution.LoadMult = factor
        solution.Solve()
        volts.append(engine_volts(engine))
    return volts, min(seconds)


def compared(grid, engine, original):
    """The share of buses removed, the error at the nodes that are left, and the gain in speed."""
    (volts, seconds), (true, whole) = solutions(engine), original
    pairs = zip(grid.nodes, grid.network.base_volts, strict=True)
    bases = {(bus.lower(), phase): base for (bus, phase), base in pairs}
    errors = [
        abs(abs(v) - abs(right[node])) / bases[node]
        for found, right in zip(volts, true, strict=True)
        for node, v in found.items()
    ]
    left = len({bus for bus, _ in volts[0]}) / len({bus for bus, _ in true[0]})
    return f"{1 - left:.1%}, {np.max(errors):.1e} pu, {whole / seconds:.1f}×"


def reduced_by_opendss(name, strategies):
    engine = opendss_engine(PUBLIC[name])
    circuit = engine.ActiveCircuit
    if not circuit.Meters.Count:  # it reduces the zone of a meter
        engine.Text.Command = f"new energymeter.head line.{circuit.Lines.AllNames[0]} 1"
    for strategy in strategies:
        for command in ("solve", f"set reduceoption={strategy} keepload=yes", "reduce"):
            engine.Text.Command = command
    engine.Text.Command = "makebuslist"
    engine.Text.Command = "solve"
    return engine


def run():
    print("| feeder | simplifying | its export | Reduce: default | Reduce: laterals |")
    for name, budget in BUDGETS.items():
        grid, began = kronviz.load(PUBLIC[name]), process_time()
        small = kronviz.simplify(grid, max_error=budget)
        cells = [name, f"{process_time() - began:.1f} s, {small.error:.1e} pu"]
        original = solutions(opendss_engine(PUBLIC[name]))
        with tempfile.TemporaryDirectory() as folder:
            kronviz.save(small, path := Path(folder) / "small.dss")
            cells.append(compared(grid, opendss_engine(path, settle=False), original))
        for strategies in REDUCTIONS.values():
            cells.append(compared(grid, reduced_by_opendss(name, strategies), original))
        print("| " + " | ".join(cells) + " |", flush=True)

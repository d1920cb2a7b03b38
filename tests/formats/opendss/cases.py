"""Small OpenDSS scripts for tests, and the comparison with OpenDSS itself."""

import numpy as np

import kronviz
from kronviz.formats import opendss
from tests.oracle import engine_volts, opendss_engine, opendss_volts, worst_error

TOLERANCE_PU = 1e-6
FEEDER = """\
Clear
New Circuit.small basekv=12.47 pu=1.02 mvasc3=200 mvasc1=180
New Linecode.main nphases=3 units=km rmatrix=[.3 | .1 .31 | .09 .1 .3]
~ xmatrix=[.7 | .3 .72 | .25 .3 .7] cmatrix=[9 | -2 9 | -1 -2 9] normamps=350
New Line.l1 bus1=sourcebus bus2=a linecode=main length=2 units=km
New Line.l2 bus1=a bus2=b linecode=main length=1 units=mi
New Load.b bus1=b kv=12.47 kw=900 kvar=300
New Load.b1 bus1=b.1 phases=1 kv=7.2 kw=400 kvar=100
"""
BASES = "Set VoltageBases=[12.47 4.16 0.48 0.208]\nCalcVoltageBases\n"


def write(folder, text, name="master.dss"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def feeder(folder, extra=""):
    return write(folder, f"{FEEDER}{extra}\n{BASES}")


def checked(master):
    """The script's grid, after holding its power flow against that of OpenDSS."""
    grid = opendss.read(master)
    error = worst_error(grid, kronviz.power_flow(grid).voltages, opendss_volts(master))
    assert error < TOLERANCE_PU
    return grid


def named(parts, name):
    (part,) = (part for part in parts if part.name == name)
    return part


def report(grid, kind):
    return "\n".join(note.text for note in grid.notes if note.kind == kind)


def same_voltages(grid, other):
    assert grid.nodes == other.nodes
    ours, theirs = (kronviz.power_flow(each).voltages for each in (grid, other))
    return np.abs(ours - theirs).max() < 1e-9


def day_error(grid, master, mode, step_seconds, steps):
    """The worst error of the grid's own time series at these steps, which count from 0."""
    voltages = kronviz.time_series(grid, mode).voltages
    engine = opendss_engine(master)
    errors = []
    for step in steps:
        engine.Text.Command = f"set mode={mode} controlmode=off number=1 stepsize={step_seconds}"
        engine.ActiveCircuit.Solution.dblHour = step * step_seconds / 3600
        engine.Text.Command = "solve"
        errors.append(worst_error(grid, voltages[step], engine_volts(engine)))
    return max(errors)

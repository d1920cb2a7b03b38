"""Results as named columns, for the terminal, the page and CSV files."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from kronviz.grid.model import Grid
from kronviz.solvers.flow.power_flow import PowerFlow
from kronviz.solvers.stability.nose import Nose
from kronviz.studies.sweep import SweepStep

Table = dict[str, list[Any]]


def voltage_table(grid: Grid, V: np.ndarray) -> Table:
    based = grid.network.has_base
    volts = (np.abs(V) * grid.network.base_volts).tolist()
    return {
        "bus": [node.bus for node in grid.nodes],
        "phase": [node.phase for node in grid.nodes],
        "volts": [v if known else None for v, known in zip(volts, based, strict=True)],
        "pu": np.abs(V).tolist(),
        "degrees": np.angle(V, deg=True).tolist(),
    }


def flow_table(flow: PowerFlow) -> Table:
    elements, flows = flow.reduced.grid.elements, flow.flows
    return {
        "element": [e.name for e in elements],
        "from": [e.terminals[0].bus for e in elements],
        "to": [e.terminals[-1].bus for e in elements],
        "kw": (flows.power_va.real / 1e3).tolist(),
        "kvar": (flows.power_va.imag / 1e3).tolist(),
        "amps": [None if np.isnan(amps) else amps for amps in flows.amps.tolist()],
        "loss_kw": (flows.loss_va.real / 1e3).tolist(),
        "loss_kvar": (flows.loss_va.imag / 1e3).tolist(),
    }


def violation_table(flow: PowerFlow) -> Table:
    """Voltages outside the limits and currents above their rating, the worst first."""
    grid, size = flow.reduced.grid, np.abs(flow.voltages)
    low, high = grid.voltage_limits
    found = []
    for k in np.flatnonzero(outside_limits(flow)):
        kind, limit = ("undervoltage", low) if size[k] < low else ("overvoltage", high)
        found.append((kind, grid.nodes[k].bus, grid.nodes[k].phase, float(size[k]), limit, "pu"))
    overloads: list[tuple] = []
    for k in np.flatnonzero(flow.flows.loading > 1):
        element, amps = grid.elements[k], float(flow.flows.amps[k])
        if np.isnan(amps):  # without a base voltage, only its share of the rating is known
            overloads.append(
                ("overload", element.name, None, 100 * flow.flows.loading[k].item(), 100.0, "%")
            )
        else:
            overloads.append(("overload", element.name, None, amps, element.rated_amps, "A"))
    rows = sorted([*found, *overloads], key=lambda row: -abs(row[3] / row[4] - 1))
    return _columns(("violation", "where", "phase", "value", "limit", "unit"), rows)


def outside_limits(flow: PowerFlow) -> np.ndarray:
    """Per node. A voltage that is held exactly on a limit is within it."""
    low, high = flow.reduced.grid.voltage_limits
    size = np.abs(flow.voltages)
    return flow.phase_nodes & ((size < low - 1e-7) | (size > high + 1e-7))


def weakest_table(nose: Nose, count: int = 10) -> Table:
    index = {node: k for k, node in enumerate(nose.nodes)}
    at_nose = np.abs(nose.voltages[nose.steps])
    rows = [
        (*node, weakness, float(at_nose[index[node]])) for node, weakness in nose.weakest(count)
    ]
    return _columns(("bus", "phase", "weakness", "pu"), rows)


def sweep_table(steps: Iterable[SweepStep]) -> Table:
    rows = [(asdict(step) | {"notes": "; ".join(step.notes)}).values() for step in steps]
    return _columns([field.name for field in fields(SweepStep)], rows)


def sweep_notes(steps: Sequence[SweepStep]) -> list[str]:
    """Each note once, with the counts of eliminated buses at which it holds."""
    lines = []
    for note in dict.fromkeys(note for step in steps for note in step.notes):
        counts = [str(step.eliminated) for step in steps if note in step.notes]
        where = "every step" if len(counts) == len(steps) else f"{', '.join(counts)} eliminated"
        lines.append(f"At {where}: {note}.")
    return lines


def records(table: Table) -> list[dict[str, Any]]:
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _columns(names: Iterable[str], rows: Iterable[Iterable[Any]]) -> Table:
    listed = [list(row) for row in rows]
    return {name: [row[k] for row in listed] for k, name in enumerate(names)}

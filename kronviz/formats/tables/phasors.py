"""Phasor measurements as CSV, one to a row: the form that is both read and exported."""

import cmath
import math

import numpy as np

from kronviz.errors import InputError
from kronviz.formats.tables.numbers import Numbers
from kronviz.formats.tables.sheet import Row, Sheet, words
from kronviz.grid.model import Grid
from kronviz.grid.phasors import Phasors

_COLUMNS = ("bus", "phase", "quantity", "magnitude", "unit", "degrees")
_HEADINGS = {name: name for name in _COLUMNS}
_HEADINGS |= {"bus name": "bus", "units": "unit", "mag": "magnitude", "deg": "degrees"}
_HEADINGS |= {"angle deg": "degrees", "angle degrees": "degrees"}
_PHASES = {"a": 1, "b": 2, "c": 3, "n": 4, "l1": 1, "l2": 2, "l3": 3}
_IS_CURRENT = {"voltage": False, "v": False, "u": False, "current": True, "i": True}
# Whether the unit is one of current, and its size in volts or amperes.
_UNITS = {"v": (False, 1.0), "kv": (False, 1e3), "a": (True, 1.0), "ka": (True, 1e3)}


def read_phasors(data: bytes, name: str, grid: Grid) -> Phasors:
    """The measurements on `grid` in the CSV file called `name`."""
    sheet = Sheet(data, name)
    header, at = _header(sheet)
    rows = sheet.first_rows(header)
    for block in sheet.later():
        rows += sheet.below(header, sheet.split(block))
    numbers = Numbers(sheet, (row(at[key]) for row in rows for key in ("magnitude", "degrees")))
    lines: dict[tuple[int, bool], int] = {}
    values = []
    for row in rows:
        node = _node(sheet, row, row(at["bus"]), row(at["phase"]), grid)
        quantity, unit = row(at["quantity"]), row(at["unit"])
        is_current = _IS_CURRENT.get(quantity.lower())
        if is_current is None:
            sheet.fail(row, f'the quantity must be "voltage" or "current", not {quantity!r:.40}')
        if (node, is_current) in lines:
            bus, phase = grid.nodes[node]
            earlier = lines[node, is_current]
            sheet.fail(row, f"line {earlier} already gives this {quantity} at {bus}, phase {phase}")
        lines[node, is_current] = row.line
        magnitude = numbers.read(row, at["magnitude"], "magnitude")
        if magnitude < 0:
            sheet.fail(row, f"magnitude {row(at['magnitude'])!r} is negative")
        angle = math.radians(numbers.read(row, at["degrees"], "degrees"))
        values.append(
            cmath.rect(magnitude, angle) / _base(sheet, row, unit, is_current, node, grid)
        )
    nodes, currents = zip(*lines, strict=True)
    return Phasors(
        np.array(nodes, np.intp), np.array(currents, bool), np.array(values, complex), grid
    )


def _header(sheet: Sheet) -> tuple[Row, dict[str, int]]:
    """The first row that names the most columns, and where each one is."""

    def headings(row: Row) -> list[str | None]:
        return [_HEADINGS.get(" ".join(words(cell))) for cell in row.cells]

    header = max(sheet.rows[:200], key=lambda row: len(set(headings(row)) - {None}))
    found = headings(header)
    for column in _COLUMNS:
        if found.count(column) != 1:
            fault = "is given twice" if column in found else "is missing"
            sheet.fail(header, f'column "{column}" {fault}; the header is {",".join(_COLUMNS)}')
    return header, {column: found.index(column) for column in _COLUMNS}


def _node(sheet: Sheet, row: Row, name: str, phase: str, grid: Grid) -> int:
    try:
        bus = grid.bus(name)
    except InputError as fault:
        sheet.fail(row, str(fault))
    whole = phase.removesuffix(".0")
    number = int(whole) if whole.isdecimal() and len(whole) < 9 else _PHASES.get(phase.lower(), 0)
    if number not in bus.phases:
        known = ", ".join(map(str, bus.phases))
        sheet.fail(row, f"bus {bus.name} has no phase {phase!r:.40}; it has {known}")
    return grid.network.node_index[bus.name, number]


def _base(sheet: Sheet, row: Row, unit: str, is_current: bool, node: int, grid: Grid) -> float:
    """1 pu in the row's unit."""
    key, network = "".join(words(unit)), grid.network
    if key == "pu":
        return 1.0
    if key not in _UNITS or _UNITS[key][0] != is_current:
        options = "a current is in A, kA" if is_current else "a voltage is in V, kV"
        sheet.fail(row, f"{options} or pu, not {unit!r:.40}")
    if not network.has_base[node]:
        sheet.fail(row, f"bus {grid.nodes[node].bus} has no base voltage, so give this in pu")
    return float((network.base_amps if is_current else network.base_volts)[node]) / _UNITS[key][1]

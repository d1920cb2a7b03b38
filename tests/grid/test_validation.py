from dataclasses import replace

import numpy as np
import pytest

from kronviz import InputError
from kronviz.grid.parts import Band, Bus, Terminal, VoltageControl
from tests.grids import load, two_bus

GRID = two_bus(0.1j, load("end", 1))


@pytest.mark.parametrize(
    ("part", "changes", "message"),
    [
        ("buses", {"phases": (1, 1)}, "bus s: its phases must be distinct"),
        ("buses", {"base_volts": -1}, "bus s: its base must be positive"),
        ("buses", {"name": "end"}, "bus 'end' is given 2 times"),
        ("elements", {"admittance": np.eye(3)}, "line s-mid: its 2 conductors need a 2×2"),
        ("elements", {"admittance": np.full((2, 2), np.nan)}, "line s-mid: .* not finite"),
        ("elements", {"terminals": (Terminal("x", (1, 1)),)}, "line s-mid: there is no bus 'x'"),
        ("elements", {"open_conductors": (2,)}, "line s-mid: it opens a conductor"),
        ("sources", {"volts": (1, 2)}, "source s: it needs one finite voltage per phase"),
        ("sources", {"impedance": np.zeros((1, 1))}, "source s: its impedance is singular"),
        ("devices", {"branches": ((2, 0),)}, "load end: bus end has no phase 2"),
        ("devices", {"power": ()}, "load end: it needs one power per branch"),
        ("devices", {"rated_volts": 0}, "load end: its rated voltage must be positive"),
        ("devices", {"shape": "day"}, "load end: there is no shape 'day'"),
        ("devices", {"band": Band(low=-1)}, "load end: its voltage band"),
        ("devices", {"control": VoltageControl(1, 2, 1)}, "load end: .* limits are reversed"),
    ],
)
def test_a_faulty_part_is_named(part, changes, message):
    first, *rest = getattr(GRID, part)
    with pytest.raises(InputError, match=message):
        GRID.replace(**{part: (replace(first, **changes), *rest)})


def test_a_grid_needs_a_source():
    with pytest.raises(InputError, match="no source"):
        GRID.replace(sources=())


def test_letter_case_matters_only_where_it_tells_buses_apart():
    assert GRID.bus("END").name == "end"
    grid = GRID.replace(buses=(*GRID.buses, Bus("End", (1,), None)))
    assert grid.bus("End").name == "End"
    with pytest.raises(InputError, match="no bus named 'END'"):
        grid.bus("END")

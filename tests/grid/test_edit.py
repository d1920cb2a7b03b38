from dataclasses import replace

import numpy as np
import pytest

import kronviz
from kronviz import InputError, edit
from tests.grids import PUBLIC, bundled, gap, line, load, public, two_bus, two_bus_volts
from tests.oracle import opendss_volts, worst_error

STEADY = "model=1 vminpu=0 vlowpu=0 vmaxpu=2"
EDITS = {
    "add a load": (
        lambda grid: edit.add_device(grid, "680", kw=600, kvar=250),
        f"new load.extra bus1=680 kv=4.16 kw=600 kvar=250 {STEADY}",
    ),
    "add a generator in delta": (
        lambda grid: edit.add_device(grid, "633", "generator", kw=300, phases=(1, 2), delta=True),
        f"new load.extra bus1=633.1.2 phases=1 conn=delta kv=4.16 kw=-300 kvar=0 {STEADY}",
    ),
    "open a line": (
        lambda grid: edit.switch(grid, "line.671684", closed=False),
        "open line.671684 1",
        "open line.671684 2",
    ),
    "weaken the source": (
        lambda grid: edit.scale(grid, source_strength=0.01, source_voltage=1.02),
        "edit vsource.source mvasc3=200 mvasc1=210 pu=1.020102",
    ),
    "change a load": (
        lambda grid: edit.set_device(grid, "load.671", kw=1500, kvar=100, zip_p=(1, 0, 0)),
        "edit load.671 kw=1500 kvar=100 model=8 zipv=[1 0 0 0 0 1 0]",
    ),
    "remove a load": (lambda grid: edit.remove_device(grid, "load.675a"), "disable load.675a"),
}


@pytest.mark.parametrize("name", EDITS)
def test_an_edit_agrees_with_the_same_edit_in_opendss(shared, name):
    change, *commands = EDITS[name]
    before, reference = public("ieee13"), opendss_volts(PUBLIC["ieee13"], *commands)
    after = change(kronviz.reduce(before, "all"))
    for amount in (0, "all"):
        V = kronviz.power_flow(kronviz.reduce(after, amount)).voltages
        assert worst_error(after, V, reference) < 1e-6
        assert np.count_nonzero(V) == len(reference)
    assert worst_error(before, kronviz.power_flow(before).voltages, reference) > 1e-3


def test_a_bus_that_gets_a_device_or_a_pin_returns_to_the_grid():
    grid = edit.pin(edit.add_device(bundled(), "Z50", kw=10), "Z7")
    assert {"Z50", "Z7"} <= set(kronviz.reduce(grid, "all").kept)
    grid = edit.pin(edit.remove_device(grid, "load at Z50"), "Z7", pinned=False)
    assert len(kronviz.reduce(grid, "all").eliminated) == 100


def test_an_island_is_dead_until_its_line_is_closed():
    opened = edit.switch(bundled(), "C4-C5", closed=False)
    small = kronviz.reduce(opened, "all")
    flow = kronviz.power_flow(small)
    assert flow.voltage("L5") == flow.voltage("Z100") == 0
    assert (np.abs(flow.voltages) > 0.9).sum() == 348 - 3 * 23
    assert kronviz.nose(small).critical_bus != "L5"
    assert gap(kronviz.estimate(small).voltages, flow.voltages) < 5e-3
    closed = kronviz.power_flow(edit.switch(opened, "C4-C5", closed=True))
    assert gap(closed.voltages, kronviz.power_flow(bundled()).voltages) == 0


def test_resizing_a_line_scales_its_impedance_and_its_charging():
    short = replace(line("s", "end", 0.01 + 0.02j, shunt=1e-3j), length_km=1)
    grid = two_bus(0.1j)
    grid = edit.resize(grid.replace(elements=(short,)), "s-end", km=3)
    assert (
        gap(grid.elements[0].admittance, line("s", "end", 0.03 + 0.06j, shunt=3e-3j).admittance)
        < 1e-12
    )


def test_each_kind_of_device_has_its_own_factor():
    kinds = {"load": 1, "generator": -0.2, "compensator": -0.1j}
    grid = two_bus(0.1j, *(load("end", S, name=kind, kind=kind) for kind, S in kinds.items()))
    flow = kronviz.power_flow(edit.scale(grid, load=2, generation=3, compensation=4))
    assert abs(flow.voltage("end")) == pytest.approx(two_bus_volts(0.1j, 2 - 0.6 - 0.4j)[0])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda g: edit.add_device(g, "nowhere"), "no bus named 'nowhere'"),
        (lambda g: edit.add_device(g, "Z1", phases=(4,)), "has no phase 4"),
        (lambda g: edit.add_device(g, "Z1", phases=(1,), delta=True), "two different ends"),
        (lambda g: edit.add_device(g, "Z1", name="L1"), "given 2 times"),
        (lambda g: edit.set_device(g, "L1", kw=[1, 2]), "3 powers"),
        (lambda g: edit.set_device(g, "L1", kw=np.nan), "not finite"),
        (lambda g: edit.set_device(g, "L1", zip_p=(1, 1, 1)), "sum to 1"),
        (lambda g: edit.switch(g, "L1", closed=False), "no element named"),
        (lambda g: edit.resize(g, "S-C1", km=0), "must be positive"),
        (lambda g: edit.scale(g, source_strength=0), "must be positive"),
    ],
)
def test_a_bad_edit_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        change(bundled())

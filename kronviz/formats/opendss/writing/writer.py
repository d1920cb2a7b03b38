"""A grid as one self-contained OpenDSS script."""

from collections.abc import Iterator

from kronviz.errors import listing
from kronviz.formats.opendss.writing import devices, network
from kronviz.formats.opendss.writing.spelling import Names, Spelling, array, number, quoted
from kronviz.grid.model import Grid
from kronviz.grid.parts import NOMINAL_VOLTS


def script(grid: Grid) -> str:
    """A script that OpenDSS solves to the grid's voltages. Refuses what it cannot hold."""
    spelling = Spelling(bus.name for bus in grid.buses)
    live_buses = {grid.buses[k].name for k in grid.network.bus_of[grid.live]}
    sections = (
        _header(grid, spelling, live_buses),
        _sources(grid, spelling),
        (line for part in grid.elements for line in network.element(part, grid, spelling)),
        _devices(grid, spelling),
        _buses(grid, spelling, live_buses),
        ("Set maxiterations=10000 tolerance=1e-9", "Solve"),
    )
    return "\n\n".join(filter(None, map("\n".join, sections))) + "\n"


def _header(grid: Grid, spelling: Spelling, live_buses: set[str]) -> Iterator[str]:
    yield f"! The grid {quoted(grid.name)}, written by kronviz."
    yield "! Transformers, shunts and Kron equivalents are exact sets of single-phase reactors,"
    yield "! which hold at the base frequency. Taps and capacitor states are fixed in them."
    if grid.balanced:
        yield "! A positive-sequence model: node 1 is each phase, with a third of the power."
    if any(part.control for part in grid.devices):
        yield "! Generators of model 3 hold a voltage. With many of them OpenDSS may not converge."
    if dead := [quoted(bus.name) for bus in grid.buses if bus.name not in live_buses]:
        yield f"! Left out, as no source reaches them: {listing(dead)}"
    for name, spelt in spelling.buses.items():
        if name != spelt and name in live_buses:
            yield f"! Bus {quoted(name)} is named {spelt} here."
    yield "Clear"
    yield f"Set DefaultBaseFrequency={number(grid.frequency_hz)}"


def _sources(grid: Grid, spelling: Spelling) -> Iterator[str]:
    # A circuit comes with its first source, which is always named `source`.
    spelling.name("Vsource", "source")
    opening: str | None = f"Circuit.{Names().claim(grid.name)}"
    for part in grid.sources:
        for name, text in network.source(part, grid, spelling):
            if name is None:
                yield text
                continue
            yield f"New {opening or 'Vsource.' + spelling.name('Vsource', name)} {text}"
            opening = None
    if grid.balanced:
        yield "Set CktModel=Positive"
    low, high = grid.voltage_limits
    yield f"Set NormVminpu={number(low)} NormVmaxpu={number(high)}"
    # OpenDSS will not solve unless its emergency limits are the wider.
    yield f"Set EmergVminpu={low - 0.05:g} EmergVmaxpu={high + 0.05:g}"


def _devices(grid: Grid, spelling: Spelling) -> Iterator[str]:
    used = {part.shape for part in grid.devices}
    names: dict[str | None, str] = {}
    for shape in (shape for shape in grid.shapes if shape.name in used):
        names[shape.name] = name = spelling.name("Loadshape", shape.name)
        step = number(shape.step_seconds)
        yield f"New Loadshape.{name} npts={len(shape.active)} sinterval={step}"
        yield f"~ mult={array(shape.active)}"
        if shape.reactive is not None:
            yield f"~ qmult={array(shape.reactive)}"
    for part in grid.devices:
        yield from devices.device(part, grid, spelling, names.get(part.shape))


def _buses(grid: Grid, spelling: Spelling, live_buses: set[str]) -> Iterator[str]:
    yield "MakeBusList"
    for bus in (bus for bus in grid.buses if bus.name in live_buses):
        name = spelling.buses[bus.name]
        yield f"SetkVBase bus={name} kVLN={number((bus.base_volts or NOMINAL_VOLTS) / 1e3)}"
        if bus.xy:
            yield f"SetBusXY bus={name} x={number(bus.xy[0])} y={number(bus.xy[1])}"

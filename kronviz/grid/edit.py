"""What-ifs. Each returns a new, unreduced grid and leaves the old one as it was.

Powers are in kW and kvar per branch, in the device's own sense: drawn by a load, produced by a
generator or a compensator. One number is a total, shared equally among the branches.
"""

from collections.abc import Sequence
from dataclasses import fields, replace
from numbers import Integral, Real
from typing import TypeVar

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from kronviz.errors import InputError, listing, suggestion
from kronviz.grid.controls import Control, Probe, rated_inverter, resized
from kronviz.grid.model import Grid
from kronviz.grid.parts import (
    GROUND,
    NOMINAL_VOLTS,
    Device,
    DeviceKind,
    Element,
    Note,
    Response,
    Terminal,
    delta_branches,
)
from kronviz.grid.reduced import AnyGrid, full

__all__ = [
    "add_device",
    "pin",
    "remove_device",
    "resize",
    "scale",
    "set_control",
    "set_device",
    "switch",
]

FACTORS = ("load", "generation", "compensation", "source_voltage", "source_strength")  # of `scale`
_ZIP_TOLERANCE = 0.01  # the paper's own reactive shares sum to 1.001
Powers = float | Sequence[float]
_Part = TypeVar("_Part", bound=Device | Element | Control)


def scale(
    grid: AnyGrid,
    *,
    load: float = 1.0,
    generation: float = 1.0,
    compensation: float = 1.0,
    source_voltage: float = 1.0,
    source_strength: float = 1.0,
) -> Grid:
    """Multiply the devices of each kind, and the sources' voltage and short-circuit power.

    Args:
        grid: a grid, reduced or not.
        load: a factor on every load's kW and kvar.
        generation: the same on every generator's.
        compensation: the same on compensators and shunt capacitor banks.
        source_voltage: a factor above 0 on every source's voltage.
        source_strength: a factor above 0 on the short-circuit power of sources that are not ideal.

    Returns:
        A new, unreduced grid. Its `notes` name a factor that had nothing to act on.

    Raises:
        InputError: a factor is out of range, or only ideal sources are there to strengthen.
    """
    grid = full(grid)
    given = (load, generation, compensation, source_voltage, source_strength)
    for name, factor in zip(FACTORS, given, strict=True):
        if not (isinstance(factor, Real) and np.isfinite(factor)):
            raise InputError(f"the factor on the {name.replace('_', ' ')} must be a finite number")
    grid = _scale_devices(
        grid, {"load": load, "generator": generation, "compensator": compensation}
    )
    banks = set(capacitor_banks(grid)) if compensation != 1 else ()
    if banks:
        elements = (
            replace(e, admittance=compensation * e.admittance) if e in banks else e
            for e in grid.elements
        )
        grid = grid.replace(elements=tuple(elements))
    elif compensation != 1 and all(device.kind != "compensator" for device in grid.devices):
        grid = _noted(grid, "the factor on compensation: there is no compensator or capacitor bank")
    return _scale_sources(grid, source_voltage, source_strength)


def _scale_devices(grid: Grid, factors: dict[str, float]) -> Grid:
    if all(factor == 1 for factor in factors.values()):
        return grid
    kinds = {device.kind for device in grid.devices}
    for kind in ("load", "generator"):
        if factors[kind] != 1 and kind not in kinds:
            grid = _noted(grid, f"the factor on {kind}s: there is none")
    return grid.replace(devices=tuple(_scaled(d, factors[d.kind]) for d in grid.devices))


def _scaled(device: Device, factor: float) -> Device:
    if factor == 1:
        return device
    return replace(
        device,
        power=tuple(factor * s for s in device.power),
        shape_power=device.shape_power and tuple(factor * s for s in device.shape_power),
        inverter=device.inverter and resized(device.inverter, factor) if factor > 0 else None,
        battery=device.battery and resized(device.battery, factor) if factor > 0 else None,
    )


def _scale_sources(grid: Grid, voltage: float, strength: float) -> Grid:
    if not (voltage > 0 and strength > 0):
        raise InputError("the factors on the source's voltage and strength must be positive")
    if voltage == strength == 1:
        return grid
    ideal = [source.name for source in grid.sources if source.impedance is None]
    if strength != 1 and len(ideal) == len(grid.sources):
        raise InputError(f"{grid.name} has only ideal sources, whose strength is infinite")
    if strength != 1 and ideal:
        grid = _noted(grid, f"the factor on the strength of ideal sources: {listing(ideal)}")
    sources = (
        replace(
            source,
            volts=tuple(voltage * v for v in source.volts),
            impedance=None if source.impedance is None else source.impedance / strength,
        )
        for source in grid.sources
    )
    return grid.replace(sources=tuple(sources))


def set_device(
    grid: AnyGrid,
    name: str,
    *,
    kw: Powers | None = None,
    kvar: Powers | None = None,
    zip_p: Sequence[float] | None = None,
    zip_q: Sequence[float] | None = None,
) -> Grid:
    """Change a device's power, or how that depends on its voltage.

    Args:
        grid: a grid, reduced or not.
        name: the device's, as in `grid.devices`.
        kw: its active power at rated voltage: one total, or a list with one value per branch.
        kvar: its reactive power, likewise.
        zip_p: the shares of its kW that are constant impedance, current and power; they sum to 1.
        zip_q: the same of its kvar.

    Returns:
        A new, unreduced grid.

    Raises:
        InputError: there is no such device, or its kvar is solved for, to hold a voltage.
    """
    grid = full(grid)
    old = _named(grid, grid.devices, name, "device")
    power = own_power(old)
    new = _powered(old, power.real if kw is None else kw, power.imag if kvar is None else kvar)
    other_vars = not np.allclose(own_power(new).imag, power.imag, rtol=1e-9, atol=0)
    if old.control and (other_vars or (zip_q is not None and _mix(zip_q, name) != old.reactive)):
        raise InputError(f"{old.name} holds a voltage, so its kvar is solved for and cannot be set")
    if old.shape_power:
        stated, shaped = np.array(new.power), np.array(old.shape_power)
        P = shaped.real if kw is None else stated.real
        Q = shaped.imag if kvar is None else stated.imag
        new = replace(new, shape_power=tuple((P + 1j * Q).tolist()))
    if old.inverter and not np.allclose(own_power(new).real, power.real, rtol=1e-9, atol=0):
        watts = 1e3 * float(own_power(new).real.sum())
        larger = resized(old.inverter, max(1.0, watts / (old.inverter.most_watts or np.inf)))
        new = replace(new, inverter=replace(larger, available_watts=watts) if watts >= 0 else None)
    if old.battery and new.power != old.power:
        new = replace(new, battery=None, shape=None, yearly_shape=None, duty_shape=None)
        grid = _noted(grid, f"the dispatch and charge of {old.name}, which keeps the power given")
    if zip_p is not None or zip_q is not None:
        new = replace(
            new,
            active=old.active if zip_p is None else _mix(zip_p, name),
            reactive=old.reactive if zip_q is None else _mix(zip_q, name),
            band=old.band and old.band._replace(active=None, reactive=None),
        )
    return grid.replace(devices=tuple(new if d is old else d for d in grid.devices))


def add_device(
    grid: AnyGrid,
    bus: str,
    kind: DeviceKind = "load",
    *,
    kw: Powers = 0.0,
    kvar: Powers = 0.0,
    phases: Sequence[int] | None = None,
    delta: bool = False,
    name: str | None = None,
    solar: bool = False,
    volt_var: bool = False,
) -> Grid:
    """Add a device of constant power.

    Args:
        grid: a grid, reduced or not.
        bus: the name of its bus.
        kind: "load", "generator" or "compensator".
        kw: drawn by a load, else produced: one total, or a list with one value per branch.
        kvar: likewise.
        phases: by default the bus's phases 1 to 3.
        delta: between the phases, instead of from each to ground.
        name: by default after its kind and bus.
        solar: a generator follows the sun through a day, with `kw` at noon.
        volt_var: where controls act, a generator follows IEEE 1547's default volt-var curve.

    Returns:
        A new, unreduced grid. Its `notes` say so if no source reaches the device.

    Raises:
        InputError: there is no such bus or phase, or the name is taken.
    """
    grid = full(grid)
    at = grid.bus(bus)
    phases = tuple(phases or [p for p in at.phases if p <= 3] or at.phases)
    volts = at.base_volts or NOMINAL_VOLTS
    pairs = tuple((phase, GROUND) for phase in phases)
    if delta:
        pairs, volts = delta_branches(phases), volts * 3**0.5
    if name is None:
        taken, stem = {device.name for device in grid.devices}, f"{kind} at {at.name}"
        names = (stem if k == 1 else f"{stem} ({k})" for k in range(1, len(taken) + 2))
        name = next(candidate for candidate in names if candidate not in taken)
    device = _powered(Device(name, kind, at.name, pairs, (), volts), kw, kvar)
    if solar or volt_var:
        watts = -sum(device.power).real
        if kind != "generator" or watts < 0:
            raise InputError(f"{name}: only a generator that produces can be solar or use volt-var")
        watches = tuple(Probe(at.name, *pair, volts) for pair in pairs)
        inverter = rated_inverter(watts, watches) if volt_var else None
        device = replace(device, solar=solar, inverter=inverter)
    grid = grid.replace(devices=(*grid.devices, device))
    nodes = grid.network.indices([Terminal(at.name, phases)])
    if not grid.live[nodes].all():
        grid = _noted(grid, f"{name}, where no source reaches it at bus {at.name}")
    return grid


def remove_device(grid: AnyGrid, name: str) -> Grid:
    """Take a load, generator or compensator out.

    Args:
        grid: a grid, reduced or not.
        name: the device's, as in `grid.devices`.

    Returns:
        A new, unreduced grid.

    Raises:
        InputError: there is no such device.
    """
    grid = full(grid)
    old = _named(grid, grid.devices, name, "device")
    return grid.replace(devices=tuple(d for d in grid.devices if d is not old))


def set_control(grid: AnyGrid, name: str, **settings: float) -> Grid:
    """Change the settings of a regulator or a capacitor control. They count where controls act.

    Args:
        grid: a grid, reduced or not.
        name: the control's, as in `grid.controls`.
        settings: as in the case file. A regulator's `volts`, `band`, `r` and `x` are volts behind
            its PT; a capacitor's `on` and `off` are in the unit of what it goes by.

    Returns:
        A new, unreduced grid.

    Raises:
        InputError: there is no such control or setting, or a value is out of range.
    """
    grid = full(grid)
    old = _named(grid, grid.controls, name, "control")
    numeric = [f.name for f in fields(old) if f.type in (float, int, float | None)]
    for key, value in settings.items():
        if key not in numeric:
            raise InputError(f"{old.name} has no setting {key!r}; use {', '.join(numeric)}")
        whole = type(getattr(old, key)) is int and old.__dataclass_fields__[key].type is int
        if not isinstance(value, Integral if whole else Real):
            raise InputError(f"{old.name}: {key} must be a {'whole ' * whole}number, not {value!r}")
    new = replace(old, **settings)  # type: ignore[arg-type]
    return grid.replace(controls=tuple(new if c is old else c for c in grid.controls))


def pin(grid: AnyGrid, bus: str, *, pinned: bool = True) -> Grid:
    """Keep a bus through every reduction.

    Args:
        grid: a grid, reduced or not.
        bus: its name.
        pinned: False releases it.

    Returns:
        A new, unreduced grid.

    Raises:
        InputError: there is no such bus.
    """
    grid = full(grid)
    old = grid.bus(bus)
    return grid.replace(
        buses=tuple(replace(b, pinned=pinned) if b is old else b for b in grid.buses)
    )


def switch(grid: AnyGrid, element: str, *, closed: bool) -> Grid:
    """Close an element, or open it at every end. What no source then reaches is dead.

    Args:
        grid: a grid, reduced or not.
        element: its name, as in `grid.elements`; "l2" also finds "line.l2".
        closed: True closes every conductor, and switches on every step of a capacitor bank.

    Returns:
        A new, unreduced grid. Its `notes` say so if the element was that way already.

    Raises:
        InputError: there is no such element.
    """
    grid = full(grid)
    old = _named(grid, grid.elements, element, "element")
    if closed:
        steps = tuple(step._replace(on=True) for step in old.steps)
        new = replace(old, open_conductors=(), steps=steps)
    else:
        new = replace(old, open_conductors=tuple(range(len(old.admittance))))
    if np.array_equal(new.connected_admittance(), old.connected_admittance()):
        verb, state = ("closing", "closed") if closed else ("opening", "open")
        grid = _noted(grid, f"{verb} {old.name}, which was {state} already")
    return grid.replace(elements=tuple(new if e is old else e for e in grid.elements))


def resize(grid: AnyGrid, lines: str, *, km: float) -> Grid:
    """Change the length of a line, or of each line of a group.

    Args:
        grid: a grid, reduced or not.
        lines: the name of a line or of a group, such as the benchmark's "load laterals".
        km: the new length.

    Returns:
        A new, unreduced grid.

    Raises:
        InputError: there is no such line, or its present length is unknown.
    """
    grid = full(grid)
    if not 0 < km < np.inf:
        raise InputError(f"{lines}: a length must be positive, not {km}")
    group = [e for e in grid.elements if lines and e.group == lines]
    new = {e: _resized(e, km) for e in group or [_named(grid, grid.elements, lines, "line")]}
    return grid.replace(elements=tuple(new.get(e, e) for e in grid.elements))


def capacitor_banks(grid: Grid) -> list[Element]:
    """The shunt capacitors, wherever their star point is; not those in series with a line."""
    banks = [e for e in grid.elements if e.kind in ("capacitor", "shunt") and _is_capacitive(e)]
    if all(len({end.bus for end in bank.terminals}) == 1 for bank in banks):
        return banks
    # Without the capacitors, each side of a series one still has a source or a device.
    index, others = grid.network.bus_index, set(grid.elements) - set(banks)
    links = [(index[e.terminals[0].bus], index[end.bus]) for e in others for end in e.terminals]
    a, b = np.array(links, int).reshape(-1, 2).T
    graph = sp.coo_array((np.ones(len(a)), (a, b)), shape=(len(index),) * 2)
    side = connected_components(graph, directed=False)[1]
    served = {side[index[device.bus]] for device in grid.devices}
    served |= {side[index[source.terminal.bus]] for source in grid.sources}

    def in_series(bank: Element) -> bool:
        near, far = bank.terminals[0], bank.terminals[-1]
        on_phases = len(set(far.phases) & {1, 2, 3}) == len(far.phases)
        both_served = {side[index[near.bus]], side[index[far.bus]]} <= served
        return near.bus != far.bus and on_phases and both_served

    return [bank for bank in banks if not in_series(bank)]


def _is_capacitive(element: Element) -> bool:
    return bool(element.admittance[0, 0].imag > 0)


def _noted(grid: Grid, idle_edit: str) -> Grid:
    return grid.replace(notes=(*grid.notes, Note("skipped", f"No effect of {idle_edit}")))


def own_power(device: Device) -> np.ndarray:
    """kW + j kvar per branch, in the device's own sense."""
    return np.array(device.power) / _sense(device) + 0.0


def _sense(device: Device) -> float:
    return 1e3 if device.kind == "load" else -1e3


def _powered(device: Device, kw: Powers | np.ndarray, kvar: Powers | np.ndarray) -> Device:
    count = len(device.branches)
    parts = [np.full(count, v / count) if v.ndim == 0 else v for v in map(np.asarray, (kw, kvar))]
    if any(part.shape != (count,) or part.dtype.kind not in "iuf" for part in parts):
        raise InputError(f"{device.name}: give one total, or {count} powers, one for each branch")
    return replace(device, power=tuple((_sense(device) * (parts[0] + 1j * parts[1])).tolist()))


def _mix(shares: Sequence[float], name: str) -> Response:
    if len(shares) != 3 or not abs(sum(shares) - 1) <= _ZIP_TOLERANCE:
        raise InputError(f"{name}: a ZIP mix is three shares that sum to 1, not {tuple(shares)}")
    return Response(*map(float, shares))


def _resized(line: Element, km: float) -> Element:
    if line.kind != "line" or not line.length_km:
        raise InputError(f"{line.name} is not a line of known length")
    ratio, half = km / line.length_km, len(line.admittance) // 2
    series = np.kron([[1, -1], [-1, 1]], -line.admittance[:half, half:])
    return replace(
        line, admittance=series / ratio + (line.admittance - series) * ratio, length_km=km
    )


def _named(grid: Grid, parts: tuple[_Part, ...], name: str, what: str) -> _Part:
    folded = str(name).casefold()
    found = (
        [part for part in parts if part.name == name]
        or [part for part in parts if part.name.casefold() == folded]
        or [part for part in parts if part.name.casefold().partition(".")[2] == folded]
    )
    if len(found) != 1:
        hint = f"; did you mean {' or '.join(part.name for part in found)}?"
        hint = hint if found else suggestion(name, (part.name for part in parts))
        raise InputError(f"{grid.name} has no {what} named {name!r}{hint}")
    return found[0]

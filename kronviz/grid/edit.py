"""What-ifs. Each returns a new, unreduced grid and leaves the old one as it was.

Powers are in kW and kvar per branch, in the device's own sense: drawn by a load, produced by a
generator or a compensator. One number is a total, shared equally among the branches.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from kronviz.errors import InputError
from kronviz.grid.model import Grid
from kronviz.grid.parts import (
    GROUND,
    NOMINAL_VOLTS,
    Device,
    DeviceKind,
    Element,
    Response,
    delta_branches,
)
from kronviz.grid.reduced import AnyGrid, full

__all__ = ["add_device", "pin", "remove_device", "resize", "scale", "set_device", "switch"]

FACTORS = ("load", "generation", "compensation", "source_voltage", "source_strength")  # of `scale`
Powers = float | Sequence[float]
_Part = TypeVar("_Part", Device, Element)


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

    Compensation covers compensators and capacitor banks to ground.
    """
    grid = full(grid)
    factors = {"load": load, "generator": generation, "compensator": compensation}
    changes: dict[str, tuple] = {}
    if any(factor != 1 for factor in factors.values()):
        changes["devices"] = tuple(
            replace(d, power=tuple(factors[d.kind] * s for s in d.power)) for d in grid.devices
        )
    if compensation != 1 and any(map(is_capacitor_bank, grid.elements)):
        changes["elements"] = tuple(
            replace(e, admittance=compensation * e.admittance) if is_capacitor_bank(e) else e
            for e in grid.elements
        )
    if not (source_voltage > 0 and source_strength > 0):
        raise InputError("the factors on the source's voltage and strength must be positive")
    if source_strength != 1 and all(source.impedance is None for source in grid.sources):
        raise InputError(f"{grid.name} has only ideal sources, whose strength is infinite")
    if source_voltage != 1 or source_strength != 1:
        changes["sources"] = tuple(
            replace(
                source,
                volts=tuple(source_voltage * v for v in source.volts),
                impedance=None if source.impedance is None else source.impedance / source_strength,
            )
            for source in grid.sources
        )
    return grid.replace(**changes) if changes else grid


def set_device(
    grid: AnyGrid,
    name: str,
    *,
    kw: Powers | None = None,
    kvar: Powers | None = None,
    zip_p: Sequence[float] | None = None,
    zip_q: Sequence[float] | None = None,
) -> Grid:
    """Change a device's power, or the (Z, I, P) shares of its active or reactive power."""
    grid = full(grid)
    old = _named(grid, grid.devices, name, "device")
    power = own_power(old)
    new = _powered(old, power.real if kw is None else kw, power.imag if kvar is None else kvar)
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
) -> Grid:
    """Add a constant-power device, by default in wye on the bus's phases 1 to 3."""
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
    return grid.replace(devices=(*grid.devices, device))


def remove_device(grid: AnyGrid, name: str) -> Grid:
    grid = full(grid)
    old = _named(grid, grid.devices, name, "device")
    return grid.replace(devices=tuple(d for d in grid.devices if d is not old))


def pin(grid: AnyGrid, bus: str, *, pinned: bool = True) -> Grid:
    """Keep a bus through every reduction, or release it."""
    grid = full(grid)
    old = grid.bus(bus)
    return grid.replace(
        buses=tuple(replace(b, pinned=pinned) if b is old else b for b in grid.buses)
    )


def switch(grid: AnyGrid, element: str, *, closed: bool) -> Grid:
    """Close an element, or open it at every end. What no source then reaches is dead."""
    grid = full(grid)
    old = _named(grid, grid.elements, element, "element")
    new = replace(old, open_conductors=() if closed else tuple(range(len(old.admittance))))
    return grid.replace(elements=tuple(new if e is old else e for e in grid.elements))


def resize(grid: AnyGrid, lines: str, *, km: float) -> Grid:
    """Give a π-section line, or each line of a group, this length."""
    grid = full(grid)
    if not 0 < km < np.inf:
        raise InputError(f"{lines}: a length must be positive, not {km}")
    group = [e for e in grid.elements if lines and e.group == lines]
    new = {e: _resized(e, km) for e in group or [_named(grid, grid.elements, lines, "line")]}
    return grid.replace(elements=tuple(new.get(e, e) for e in grid.elements))


def is_capacitor_bank(element: Element) -> bool:
    one_bus = len({terminal.bus for terminal in element.terminals}) == 1
    return one_bus and element.kind in ("capacitor", "shunt") and element.admittance[0, 0].imag > 0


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
    # The paper's own reactive shares sum to 1.001.
    if len(shares) != 3 or not abs(sum(shares) - 1) <= 0.01:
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
    found = [part for part in parts if part.name == name]
    found = found or [part for part in parts if part.name.casefold() == str(name).casefold()]
    if len(found) != 1:
        raise InputError(f"{grid.name} has no {what} named {name!r}")
    return found[0]

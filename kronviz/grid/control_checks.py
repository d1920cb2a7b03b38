"""The checks that a grid's controls pass when it is made."""

import math
from collections import Counter
from dataclasses import astuple
from itertools import pairwise

from kronviz.grid.controls import Battery, CapacitorControl, Control, Inverter, Phase, Regulator
from kronviz.grid.parts import GROUND, Bus, Device, Element
from kronviz.grid.validation import need

_Phases = dict[str, tuple[int, ...]]


def check_controls(
    controls: tuple[Control, ...],
    buses: tuple[Bus, ...],
    elements: tuple[Element, ...],
    devices: tuple[Device, ...],
) -> None:
    """Raise an InputError that names the first control at fault."""
    smart = [device for device in devices if device.inverter or device.battery]
    if not controls and not smart:
        return
    phases, named = {bus.name: bus.phases for bus in buses}, {e.name: e for e in elements}
    for name, count in Counter(control.name for control in controls).items():
        need(count == 1, f"control {name}", f"it is given {count} times")
    for control in controls:
        place = f"control {control.name}"
        need(_finite(astuple(control)), place, "its settings must be finite")
        need(control.element in named, place, f"there is no element {control.element!r}")
        need(control.pt_ratio > 0, place, "its PT ratio must be positive")
        if isinstance(control, Regulator):
            _check_regulator(control, named[control.element], phases, place)
        else:
            _check_capacitor_control(control, named, phases, place)
    for device in smart:
        place = f"{device.kind} {device.name}"
        alone = not device.control and not (device.inverter and device.battery)
        fault = "only a generator has an inverter, a battery or a voltage control, and only one"
        need(device.kind == "generator" and alone, place, fault)
        if device.inverter:
            _check_inverter(device.inverter, phases, place)
        if device.battery:
            _check_battery(device.battery, place)


def _finite(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_finite, value))
    return not isinstance(value, float) or math.isfinite(value)


def _among(phase: Phase, count: int) -> bool:
    return phase in ("min", "max", "avg", *range(1, count + 1))


def _check_regulator(part: Regulator, element: Element, phases: _Phases, place: str) -> None:
    need(element.nameplates, place, f"{element.name} is no transformer with a nameplate")
    need(1 <= part.unit <= len(element.nameplates), place, f"there is no unit {part.unit}")
    plate = element.nameplates[part.unit - 1]
    for winding in (part.winding, part.tap_winding):
        need(1 <= winding <= len(plate.windings), place, f"there is no winding {winding}")
    sound = _among(part.phase, plate.phases) and part.phase != "avg"
    need(sound, place, f"it cannot watch phase {part.phase}")
    need(min(part.volts, part.ct_amps) > 0, place, "its volts and its CT rating must be positive")
    need(min(part.band, part.most_steps) >= 0, place, "its band and steps cannot be negative")
    need(0 < part.min_tap < part.max_tap and part.steps > 0, place, "its tap range is empty")
    if part.remote_bus is not None:
        need(part.remote_bus in phases, place, f"there is no bus {part.remote_bus!r}")
        there = {GROUND, *phases[part.remote_bus]}.issuperset(part.remote_phases)
        need(there, place, f"bus {part.remote_bus} lacks a phase that it watches")
        need((part.remote_pt_ratio or 1) > 0, place, "its PT ratio must be positive")


def _check_capacitor_control(
    part: CapacitorControl, named: dict[str, Element], phases: _Phases, place: str
) -> None:
    need(named[part.element].kind == "capacitor", place, f"{part.element} is no capacitor")
    need(part.watches in named, place, f"there is no element {part.watches!r}")
    ends = named[part.watches].terminals
    need(1 <= part.terminal <= len(ends), place, f"{part.watches} has no terminal {part.terminal}")
    for phase in (part.pt_phase, part.ct_phase):
        sound = _among(phase, len(ends[part.terminal - 1].phases))
        need(sound, place, f"it cannot watch phase {phase}")
    need(part.ct_ratio > 0, place, "its CT ratio must be positive")
    need(part.override_bus in (None, *phases), place, f"there is no bus {part.override_bus!r}")


def _check_inverter(part: Inverter, phases: _Phases, place: str) -> None:
    need(_finite(astuple(part)), place, "its inverter's settings must be finite")
    sizes = (part.va, part.available_watts, part.peak_watts, part.most_watts)
    sound = min(*sizes, part.max_vars, -part.min_vars) >= 0
    need(sound, place, "its inverter's ratings are out of range")
    need(part.watches, place, "its inverter watches no voltage")
    for bus, start, end, volts in part.watches:
        there = {start, end} <= {GROUND, *phases.get(bus, ())} and bus in phases
        need(there and volts > 0, place, f"its inverter cannot watch {bus}.{start}")
    for curve in filter(None, (part.volt_var, part.volt_watt)):
        rising = len(curve) > 1 and all(a[0] < b[0] for a, b in pairwise(curve))
        need(rising, place, "a curve needs two or more points, by rising voltage")


def _check_battery(part: Battery, place: str) -> None:
    need(_finite(astuple(part)), place, "its battery's figures must be finite")
    sizes = (part.watts, part.watt_hours, part.stored_watt_hours, part.reserve_watt_hours)
    need(min(*sizes, part.idle_watts) >= 0, place, "its battery's figures cannot be negative")
    shares = (part.charge_efficiency, part.discharge_efficiency)
    need(0 < min(shares) <= max(shares) <= 1, place, "its efficiencies must be above 0, up to 1")

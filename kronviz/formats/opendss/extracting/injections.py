"""The circuit's loads, generators, PV systems and storage, and the shapes that they follow."""

import math
from array import array

from dss_python_backend import lib

from kronviz.errors import InputError
from kronviz.formats.opendss.extracting import network
from kronviz.formats.opendss.records import DeviceRecord, Remarks, ShapeRecord
from kronviz.formats.opendss.running import engine
from kronviz.formats.opendss.running.engine import Part

_PRODUCERS = ("generator", "pvsystem", "storage")
_SHAPE_MODES = ("yearly", "daily", "duty")
_FIXED = 1  # the status of a load or generator that follows no shape
_ADMITTANCE_MODEL = 2
_DEFAULT_KV, _DEFAULT_VOLTS = 12.47, 7200.0  # the library starts with both, not quite agreeing
_PROBE = "kronviz_probe"
_MOST_PV_STEPS = 3_000_000

Devices = list[tuple[Part, DeviceRecord]]


def devices(remarks: Remarks) -> Devices:
    producers = [part for kind in _PRODUCERS for part in engine.parts(kind)]
    flows = [
        (engine.packed(lib.Alt_CE_Get_Voltages, p), engine.packed(lib.Alt_CE_Get_Currents, p))
        for p in (part.handle for part in producers)
    ]
    # Rebuilt, a device's own matrix shows its power after allocation, growth and multipliers.
    engine.run("buildy")
    found = [(part, _device(part)) for part in engine.parts("load")]
    for part, (volts, amps) in zip(producers, flows, strict=True):
        found.append((part, _device(part)._replace(volts=volts, amps=amps)))
    for part, record in found:
        if part.kind == "load" and record.model == 4 and part.linked("cvrcurve", "loadshape"):
            remarks.add("held", "CVR exponents that stay fixed through a day", record.name)
    return found


def _device(part: Part) -> DeviceRecord:
    ((bus, nodes),) = network.ends(part)
    phases, delta, model = part.whole("phases"), bool(part.whole("conn")), part.whole("model")
    load = part.kind == "load"
    coefficients: tuple[float, ...] = ()
    if load and model == 4:
        coefficients = (part.real("cvrwatts"), part.real("cvrvars"))
    elif load and model == 8:
        coefficients = tuple(part.reals("zipv"))
    # The library does not let `Open` disconnect a generator.
    opened = part.kind != "generator" and network.open_conductors(part)
    shape = _shape_of(part)
    return DeviceRecord(
        name=part.full_name,
        bus=bus,
        nodes=nodes,
        phases=phases,
        delta=delta,
        rated_volts=_rated_volts(part, phases, delta),
        model=model,
        limits=(part.real("vlowpu") if load else 0.0, part.real("vminpu"), part.real("vmaxpu")),
        coefficients=coefficients,
        admittance=network.admittance(part),
        linear=bool(opened) or lib.Solution_Get_LoadModel() == _ADMITTANCE_MODEL,
        rated_vars=part.real("kvar") * 1e3,
        shape=shape[1].name if shape else None,
    )


def _rated_volts(part: Part, phases: int, delta: bool) -> float:
    kv = part.real("kv")
    if kv == _DEFAULT_KV and not any(map(part.given, ("kv", "phases", "conn"))):
        return _DEFAULT_VOLTS
    return kv * 1e3 / (math.sqrt(3) if phases in (2, 3) and not delta else 1)


def _shape_of(part: Part) -> tuple[str, Part] | None:
    if part.kind == "storage" or (part.kind != "pvsystem" and part.whole("status") == _FIXED):
        return None
    for mode in _SHAPE_MODES:
        if shape := part.linked(mode, "loadshape"):
            return mode, shape
    return None


def shapes(
    found: Devices, empty: dict[str, str], remarks: Remarks
) -> tuple[list[DeviceRecord], dict[str, ShapeRecord]]:
    """The shapes in use, and the devices again, with what it takes to apply them."""
    _check_empty_shapes(found, empty)
    known: dict[str, ShapeRecord] = {}
    records, steps_left = [], _MOST_PV_STEPS
    for part, record in found:
        if linked := _shape_of(part):
            mode, shape = linked
            if shape.name not in known:
                known[shape.name] = _shape(shape)
            values = known[shape.name]
            if shape.name in empty or not values.active:
                record = record._replace(shape=None)
            elif part.kind == "load" and values.actual:
                record = record._replace(vars_per_watt=_vars_per_watt(part))
            elif part.kind == "pvsystem":
                steps_left -= len(values.active) // 8
                if steps_left >= 0 and values.step_seconds:
                    known[record.name] = _pv_output(part, mode, values)
                    record = record._replace(shape=record.name)
                else:
                    heading = "PV systems whose day is their irradiance, with no inverter limits"
                    remarks.add("held", heading, record.name)
        records.append(record)
    return records, {r.shape: known[r.shape] for r in records if r.shape}


def _check_empty_shapes(found: Devices, empty: dict[str, str]) -> None:
    """A shape in actual kW also sets the snapshot's kW, to its peak."""
    for part in (part for part, _ in found if empty and part.kind in ("load", "generator")):
        for shape in filter(None, (part.linked(mode, "loadshape") for mode in _SHAPE_MODES)):
            if shape.name in empty and shape.whole("useactual"):
                cause = f"takes its power from {shape.full_name}, and {empty[shape.name]}"
                raise InputError(f"{part.full_name} {cause}")


def _shape(shape: Part) -> ShapeRecord:
    step_seconds = shape.real("sinterval")
    return ShapeRecord(
        name=shape.name,
        step_seconds=step_seconds,
        active=shape.packed("pmult"),
        reactive=shape.packed("qmult"),
        actual=bool(shape.whole("useactual")),
        hours=b"" if step_seconds else shape.packed("hour"),
        stepped=shape.shown("interpolation") == "edge",
    )


def _vars_per_watt(load: Part) -> float:
    """A load keeps its power factor only if it was given one, which a shape of 1 kW reveals."""
    if not engine.find("loadshape", _PROBE):
        engine.run(f"new loadshape.{_PROBE} npts=1 mult=[1] useactual=yes")
    load.assign("duty", _PROBE)
    return load.real("kvar")


def _pv_output(part: Part, mode: str, irradiance: ShapeRecord) -> ShapeRecord:
    """Its kW and kvar at each step, through the library's own panel and inverter."""
    engine.run(f"set mode={mode}")
    lib.Obj_Activate(part.handle, True)
    kw, kvar = array("d"), array("d")
    for step in range(1, len(irradiance.active) // 8 + 1):
        lib.Solution_Set_dblHour(step * irradiance.step_seconds / 3600)
        lib.Obj_BeginEdit(part.handle)
        lib.Obj_EndEdit(part.handle, 1)  # recomputes the output
        kw.append(lib.PVSystems_Get_kW())
        kvar.append(lib.PVSystems_Get_kvar())
    return irradiance._replace(active=kw.tobytes(), reactive=kvar.tobytes(), actual=True)

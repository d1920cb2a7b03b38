"""An OpenDSS script as a grid."""

import math
import os
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from kronviz.errors import InputError
from kronviz.formats import limits
from kronviz.formats.opendss.reading import report
from kronviz.formats.opendss.reading.bases import base_volts
from kronviz.formats.opendss.reading.devices import device
from kronviz.formats.opendss.reading.shapes import ShapeTable
from kronviz.formats.opendss.records import Circuit, DeviceRecord, ElementRecord, SourceRecord
from kronviz.formats.uploads import sandbox
from kronviz.grid.model import Grid
from kronviz.grid.parts import Bus, Device, Element, Source, Terminal

_JOB = "kronviz.formats.opendss.extracting.circuit:survey"
_Record = TypeVar("_Record", ElementRecord, SourceRecord, DeviceRecord)


def read(path: Path, *, root: Path | None = None) -> Grid:
    """The circuit of a script, with its controls held where they settle in a snapshot.

    With a `root` the script is untrusted: it reads nothing outside, within the upload limits.
    """
    master = Path(os.path.abspath(path))
    if root is not None:
        master, root = master.resolve(), Path(root).resolve()
        if not master.is_relative_to(root):
            raise InputError(f"{Path(path).name}: it is not among the uploaded files")
    name = master.relative_to(root or master.parent).as_posix()
    if not master.is_file():
        raise InputError(f"{name if root else path}: there is no such file")
    most_nodes = limits.UPLOAD_NODES if root else limits.LOCAL_NODES
    circuit = sandbox.run(_JOB, master, root, most_nodes, name=name, trusted=root is None)
    try:
        return _grid(circuit, name)
    except InputError as fault:
        raise InputError(f"{name}: {fault}") from None


def _grid(circuit: Circuit, file_name: str) -> Grid:
    remarks, bases = circuit.remarks, base_volts(circuit)
    for bus in circuit.buses:
        if bases[bus.name] != bus.base_volts and (max(bus.volts) or not bus.base_volts):
            remarks.add("read", "Base voltages inferred from the no-load solution", bus.name)
    table = ShapeTable(circuit.shapes, remarks)
    devices = [
        table.attach(d, record)
        for record in _apart(circuit.devices)
        if (d := device(record, remarks))
    ]
    low, high = circuit.voltage_limits
    grid = Grid(
        name=circuit.name,
        buses=tuple(Bus(bus.name, bus.phases, bases[bus.name], bus.xy) for bus in circuit.buses),
        elements=tuple(filter(None, map(_element, _apart(circuit.elements)))),
        sources=tuple(filter(None, map(_source, _apart(circuit.sources)))),
        devices=tuple(devices),
        shapes=tuple(table.shapes),
        base_va=_base_va(devices),
        frequency_hz=circuit.frequency_hz,
        voltage_limits=(low, high) if 0 <= low < high < math.inf else Grid.voltage_limits,
        description=f"Read from the OpenDSS script {file_name}.",
    )
    return grid.replace(notes=report.notes(grid, remarks))


def _apart(records: list[_Record]) -> Iterator[_Record]:
    """`Set AllowDuplicates` lets objects share a name, which a grid does not."""
    seen: Counter[str] = Counter()
    for record in records:
        seen[record.name] += 1
        count = seen[record.name]
        yield record if count == 1 else record._replace(name=f"{record.name} ({count})")


def _matrix(packed: bytes) -> np.ndarray:
    values = np.frombuffer(packed, complex)
    size = math.isqrt(len(values))
    return values.reshape(size, size).T


def _element(record: ElementRecord) -> Element | None:
    terminals, Y = [Terminal(*end) for end in record.ends], _matrix(record.admittance)
    # A terminal that is all ground, such as a shunt's second, adds nothing. Its bus may be no bus.
    grounded = [not any(terminal.phases) for terminal in terminals]
    if all(grounded):
        return None
    if any(grounded):
        live = terminals[grounded.index(False)]
        terminals = [
            t._replace(bus=live.bus) if g else t for t, g in zip(terminals, grounded, strict=True)
        ]
        if grounded == [False, True] and not record.open_conductors:
            terminals, Y = terminals[:1], Y[: len(live.phases), : len(live.phases)]
    return Element(
        record.name,
        record.kind,
        tuple(terminals),
        Y.copy(),
        record.length_km,
        record.rated_amps,
        record.open_conductors,
    )


def _source(record: SourceRecord) -> Source | None:
    size = len(record.volts)
    cut = {k % size for k in record.open_conductors}
    closed = [k for k in range(size) if k not in cut]
    if not closed:
        return None
    first, second = (Terminal(bus, tuple(nodes[k] for k in closed)) for bus, nodes in record.ends)
    try:
        impedance = np.linalg.inv(_matrix(record.admittance)[np.ix_(closed, closed)])
    except np.linalg.LinAlgError:
        raise InputError(f"{record.name}: its impedance is singular") from None
    volts = tuple(record.volts[k] for k in closed)
    if not any(first.phases):
        first = first._replace(bus=second.bus)
    return Source(record.name, first, volts, impedance, second if any(second.phases) else None)


def _base_va(devices: list[Device]) -> float:
    """The power of ten nearest to one phase's share of the load, or of the generation."""
    totals = (sum(abs(sum(d.power)) for d in devices if d.kind == k) for k in ("load", "generator"))
    size = max(totals) / 3
    return 10.0 ** max(round(math.log10(size)), 3) if 0 < size < 1e300 else 1e6

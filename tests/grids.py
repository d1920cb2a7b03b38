"""Grids for tests and benchmarks: seeded random ones, small ones with closed forms, public ones."""

from dataclasses import replace
from functools import cache

import numpy as np

import kronviz
from kronviz.grid.parts import (
    CONSTANT_POWER,
    Band,
    Bus,
    Device,
    Element,
    Response,
    Source,
    Terminal,
    VoltageControl,
)
from tests.reference import SHARED

# On these bases one ohm, one siemens and one megawatt are each 1 pu.
VOLTS, WATTS = 1e3, 1e6

OPENDSS = {
    "ieee13": "13Bus/IEEE13Nodeckt.dss",
    "ieee34": "34Bus/ieee34Mod1.dss",
    "ieee37": "37Bus/ieee37.dss",
    "ieee123": "123Bus/IEEE123Master.dss",
    "4bus-dy": "4Bus-DY-Bal/4Bus-DY-Bal.DSS",
    "4bus-yd": "4Bus-YD-Bal/4Bus-YD-Bal.DSS",
    "4bus-oyod": "4Bus-OYOD-Bal/4Bus-OYOD-Bal.DSS",
    "nev": "NEVTestCase/NEVMASTER.DSS",
    "european-lv": "LVTestCase/Master.dss",
    "ckt5": "ckt5/Master_ckt5.dss",
    "ckt7": "ckt7/Master_ckt7.dss",
    "ieee8500": "8500-Node/Master.dss",
    "ieee8500-unbalanced": "8500-Node/Master-unbal.dss",
}
MATPOWER = [f"case{n}" for n in (9, 14, 30, "33bw", 69, 118, 141, "533mt_hi", "1354pegase")]
PUBLIC = {name: SHARED / "feeders/opendss" / path for name, path in OPENDSS.items()}
PUBLIC |= {name: SHARED / f"feeders/matpower/{name}.m" for name in MATPOWER}


@cache
def public(name):
    """One of the reference feeders, read once."""
    return kronviz.load(PUBLIC[name])


def line(a, b, Z, phases=(1,), shunt=0.0):
    Y = np.linalg.inv(np.atleast_2d(Z).astype(complex))
    admittance = np.kron([[1, -1], [-1, 1]], Y) + shunt / 2 * np.eye(2 * len(Y))
    return Element(f"{a}-{b}", "line", (Terminal(a, phases), Terminal(b, phases)), admittance)


def coupled(own, mutual, count=3):
    return np.full((count, count), mutual, complex) + (own - mutual) * np.eye(count)


def source(bus, count=1, Z=None, volts=VOLTS):
    emf = volts * np.exp(-2j * np.pi * np.arange(count) / count)
    return Source(f"source {bus}", Terminal(bus, tuple(range(1, count + 1))), tuple(emf), Z)


def load(bus, power, branches=((1, 0),), response=CONSTANT_POWER, rated=1.0, **rest):
    """`power` and `rated` are in pu."""
    watts = tuple(np.broadcast_to(WATTS * np.asarray(power, complex), len(branches)).tolist())
    device = Device(f"load {bus}", "load", bus, branches, watts, rated * VOLTS, response, response)
    return replace(device, **rest)


def regulator(bus, setpoint=1.0, q_min=-np.inf, q_max=np.inf, power=0.0, branches=((1, 0),)):
    control = VoltageControl(setpoint, WATTS * q_min, WATTS * q_max)
    return load(bus, -power, branches, name=f"generator {bus}", kind="generator", control=control)


def grid_of(elements, sources, devices=(), **rest):
    """The grid whose buses and phases are those that its parts touch."""
    phases = {}
    ends = [s.terminal for s in sources] + [end for e in elements for end in e.terminals]
    for bus, used in [*ends, *((d.bus, pair) for d in devices for pair in d.branches)]:
        phases.setdefault(bus, set()).update(used)
    buses = tuple(Bus(bus, tuple(sorted(used - {0})), VOLTS) for bus, used in phases.items())
    return kronviz.Grid("made", buses, tuple(elements), tuple(sources), tuple(devices), **rest)


def two_bus(Z, *devices):
    """An ideal source at 1 pu feeds bus "end" through Z, with an idle bus halfway."""
    return grid_of([line("s", "mid", Z / 2), line("mid", "end", Z / 2)], [source("s")], devices)


def two_bus_nose(Z, S):
    return 1 / (2 * (abs(Z * S) + (Z * np.conj(S)).real))


def two_bus_volts(Z, S):
    """The magnitudes on the upper and the lower branch."""
    half = 0.5 - (Z * np.conj(S)).real
    root = np.sqrt(half**2 - abs(Z * S) ** 2)
    return np.sqrt(half + root), np.sqrt(half - root)


def random_grid(seed, count=3, buses=14, *, bands=False, controls=False):
    """A meshed grid of `count` phases, with unbalanced ZIP loads in wye and in delta."""
    rng, phases = np.random.default_rng(seed), tuple(range(1, count + 1))
    links = {(int(rng.integers(k)), k) for k in range(1, buses)}
    links |= {tuple(sorted(rng.choice(buses, 2, False).tolist())) for _ in range(buses // 4)}

    def impedance():
        R, X = (M @ M.T / count + np.eye(count) for M in rng.random((2, count, count)))
        return rng.uniform(0.01, 0.04) * (rng.uniform(0.2, 1.5) * R + 1j * X)

    elements = [line(f"b{a}", f"b{b}", impedance(), phases, 2e-3j) for a, b in sorted(links)]
    wye, ring = tuple((p, 0) for p in phases), tuple((p, p % count + 1) for p in phases)
    chosen = [f"b{k}" for k in rng.choice(np.arange(1, buses), buses // 2, False)]
    devices = []
    for bus in chosen:
        power = 3 / buses * rng.uniform(0.3, 1, count) * np.exp(1j * rng.uniform(-0.2, 0.6, count))
        shares = [Response(z, i, 1 - z - i) for z, i in rng.uniform(0, 0.15, (2, 2))]
        delta = count > 1 and rng.random() < 0.4
        rated = 2 * np.sin(np.pi / count) if delta else 1.0
        device = load(bus, power, ring if delta else wye, shares[0], rated, reactive=shares[1])
        devices.append(replace(device, band=Band(0.5, 0.97, 1.0) if bands else None))
    if controls:
        devices += [regulator(bus, 0.99, -0.3, 0.3, 0.1, wye) for bus in chosen[:2]]
    return grid_of(elements, [source("b0", count, impedance() if seed % 2 else None)], devices)


def generated_feeder(nodes, seed=0):
    """A radial three-phase feeder of long, branching laterals. A third of its buses draw power."""
    rng, buses, phases = np.random.default_rng(seed), nodes // 3, (1, 2, 3)
    section = line("a", "b", coupled(1e-3 + 2e-3j, 3e-4 + 9e-4j), phases, 1e-6j)
    wye, elements, devices = tuple((p, 0) for p in phases), [], []
    for k in range(1, buses):
        parent = int(rng.integers(k)) if rng.random() < 0.2 else k - 1
        ends = (Terminal(f"b{parent}", phases), Terminal(f"b{k}", phases))
        admittance = section.admittance / rng.uniform(0.5, 1.5)
        elements.append(Element(f"line {k}", "line", ends, admittance))
        if k % 3 == 0:
            devices.append(load(f"b{k}", 9 / buses * rng.uniform(0.5, 1.5, 3) * (1 + 0.3j), wye))
    return grid_of(elements, [source("b0", 3, coupled(1e-3j, 0))], devices)


@cache
def bundled(name="benchmark"):
    return kronviz.load(name)


def gap(a, b):
    return np.abs(np.asarray(a) - b).max()


def current_error(grid, V):
    """Kirchhoff's law in amperes from the parts themselves, with none of the solvers' code.

    Covers devices without a band or a control. The nodes of ideal sources are left out.
    """
    volts = dict(zip(grid.nodes, V * grid.network.base_volts, strict=True))
    amps = dict.fromkeys(grid.nodes, 0j)

    def at(nodes):
        return np.array([volts.get(node, 0) for node in nodes])

    def draw(nodes, currents):
        for node, current in zip(nodes, currents, strict=True):
            if node in amps:
                amps[node] += current

    for element in grid.elements:
        nodes = [(bus, p) for bus, phases in element.terminals for p in phases]
        draw(nodes, element.connected_admittance() @ at(nodes))
    for device in grid.devices:
        for pair, S in zip(device.branches, device.power, strict=True):
            nodes = [(device.bus, p) for p in pair]
            if u := at(nodes) @ [1, -1]:
                v = abs(u) / device.rated_volts
                P, Q = (
                    z * v**2 + i * v + p * v**k for z, i, p, k in (device.active, device.reactive)
                )
                draw(nodes, np.conj((S.real * P + 1j * S.imag * Q) / u) * np.array([1, -1]))
    for s in grid.sources:
        nodes = [(s.terminal.bus, p) for p in s.terminal.phases]
        if s.impedance is None:
            assert gap(at(nodes), s.volts) < 1e-9 * VOLTS
            amps = {node: value for node, value in amps.items() if node not in nodes}
            continue
        bus, phases = s.return_terminal or ("", [0] * len(nodes))
        back = [(bus, p) for p in phases]
        current = np.linalg.solve(s.impedance, at(nodes) - at(back) - s.volts)
        draw(nodes + back, [*current, *-current])
    return max(map(abs, amps.values()), default=0)

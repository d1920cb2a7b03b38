"""Small grids with the wirings and corner cases that public feeders seldom have."""

import numpy as np

from kronviz.grid.parts import Element, Response, Source, Terminal
from tests.grids import coupled, grid_of, line, load, regulator, source, two_bus

ABC, WYE = (1, 2, 3), ((1, 0), (2, 0), (3, 0))
STAR, DELTA = ((1, 4), (2, 4), (3, 4)), ((1, 2), (2, 3), (3, 1))
Z3 = coupled(0.03 + 0.08j, 0.01 + 0.035j)
UNEVEN = np.array([0.3 + 0.1j, 0.2 + 0.05j, 0.25 + 0.1j])
IMPEDANCE, CURRENT = Response(1, 0, 0), Response(0, 1, 0)


def feeder(*devices, Z=Z3, elements=(), sources=()):
    lines = [line("s", "mid", Z, ABC), line("mid", "end", Z, ABC), *elements]
    return grid_of(lines, sources or [source("s", 3, coupled(0.01j, 0))], devices)


def earth(bus, phases, ohms):
    admittance = np.eye(len(phases), dtype=complex) / ohms
    return Element(f"earth {bus}", "reactor", (Terminal(bus, phases),), admittance)


def four_wire():
    Z, wires = coupled(0.03 + 0.08j, 0.01 + 0.035j, 4), (1, 2, 3, 4)
    lines = [line("s", "mid", Z, wires), line("mid", "end", Z, wires), earth("s", (4,), 0.01)]
    return grid_of(lines, [source("s", 3)], [load("end", UNEVEN, STAR)])


def ungrounded():
    """A source on a star point of its own: only tiny shunts tie the grid to ground."""
    plain = source("s", 3, coupled(0.01j, 0))
    star = Source("star", plain.terminal, plain.volts, plain.impedance, Terminal("s", (4, 4, 4)))
    shunts = [earth("mid", ABC, -1e6j), earth("s", (4,), -1e7j)]
    return feeder(load("end", UNEVEN, DELTA, rated=3**0.5), elements=shunts, sources=[star])


def ideal_source_with_all():
    devices = [load("s", 0.2), regulator("s", 1.05), load("end", 0.5 + 0.1j)]
    return two_bus(0.05 + 0.2j, *devices)


WITH_NOSE = {
    "four wires": four_wire,
    "ungrounded": ungrounded,
    "open delta": lambda: feeder(load("end", UNEVEN[:2], DELTA[:2], rated=3**0.5)),
    "one phase loaded": lambda: feeder(load("end", 0.3, ((2, 0),))),
    "balanced, uncoupled": lambda: feeder(load("end", 0.3 + 0.1j, WYE), Z=coupled(0.1j, 0)),
    "balanced delta": lambda: feeder(load("end", 0.3 + 0.1j, DELTA, rated=3**0.5)),
    "balanced wye": lambda: feeder(load("end", 0.3 + 0.1j, WYE)),
    "nearly balanced": lambda: feeder(load("end", np.array([1, 1.0001, 1]) * (0.3 + 0.1j), WYE)),
    "two sources": lambda: feeder(
        load("mid", UNEVEN, WYE), sources=[source("s", 3), source("end", 3, Z3, 1020)]
    ),
    "two live islands": lambda: grid_of(
        [line("s", "a", 0.1j), line("t", "mid", 0.1j), line("mid", "b", 0.02 + 0.1j)],
        [source("s"), source("t")],
        [load("a", 0.5), load("b", 0.5)],
    ),
    "a dead island": lambda: feeder(
        load("end", UNEVEN, WYE), load("y", 0.1), elements=[line("x", "y", 0.1j)]
    ),
    "an idle load": lambda: feeder(load("end", UNEVEN, WYE), load("mid", 0, DELTA)),
    "one bus": lambda: grid_of([], [source("s", 1, np.array([[0.2j]]))], [load("s", 0.5)]),
    "devices on an ideal source": ideal_source_with_all,
    "a closed switch": lambda: feeder(
        load("far", UNEVEN, WYE), elements=[line("end", "far", coupled(1e-9, 0), ABC)]
    ),
    "a leading load": lambda: two_bus(0.02 + 0.2j, load("end", 1 - 0.8j)),
    "reverse power": lambda: two_bus(0.05 + 0.2j, load("end", -1)),
    "a tiny load": lambda: two_bus(0.05 + 0.2j, load("end", 1e-6)),
}
WITHOUT_NOSE = {
    "constant impedance": lambda: feeder(load("end", UNEVEN, WYE, IMPEDANCE)),
    "constant current": lambda: two_bus(0.1 + 0.1j, load("end", 0.5 + 0.5j, response=CURRENT)),
    "a floating star point": lambda: feeder(load("end", UNEVEN, STAR, IMPEDANCE)),
    "one ideal bus": lambda: grid_of([], [source("s")], [load("s", 0.5)]),
}
WITHOUT_LOAD = {
    "no device": feeder,
    "zero power": lambda: feeder(load("end", 0, WYE)),
    "a source alone": lambda: grid_of([], [source("s", 3)]),
}
ODD = WITH_NOSE | WITHOUT_NOSE | WITHOUT_LOAD

"""Devices as OpenDSS loads and generators."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from kronviz.errors import InputError
from kronviz.formats.opendss import load_models
from kronviz.formats.opendss.load_models import Law
from kronviz.formats.opendss.writing.spelling import Spelling, array, number
from kronviz.grid.model import Grid
from kronviz.grid.parts import Device, Terminal

# Vlowpu, Vminpu and Vmaxpu for a device with no band: OpenDSS always has one.
_WIDE = (0.0, 0.001, 1000.0)
# A load's model and further properties, and the shares of the device's P and Q that it draws.
_Piece = tuple[int, str, float, float]


def device(part: Device, grid: Grid, spelling: Spelling, shape: str | None) -> Iterator[str]:
    share = 1 / 3 if grid.balanced else 1
    follows = f" yearly={shape} daily={shape}" if shape else ""
    law = Law(part.active, part.reactive, part.band)
    pieces = _pieces(law)
    if pieces is None:
        raise InputError(
            f"{part.kind} {part.name}: no OpenDSS load model has its voltage response and band; "
            "save the grid as .json"
        )
    for connection, power in _connections(part, grid, spelling):
        kva = power * share / 1e3
        if part.control or (part.kind != "load" and _suits_generator(law)):
            name = spelling.name("Generator", part.name)
            mode = _regulation(part, grid, share) if part.control else _generator_model(law)
            yield f"New Generator.{name} {connection} {_power(-kva)} {mode}{follows}"
            continue
        for model, settings, active, reactive in pieces:
            drawn = _power(complex(kva.real * active, kva.imag * reactive))
            status = "" if part.kind == "load" else " status=exempt"
            name = spelling.name("Load", part.name)
            yield f"New Load.{name} {connection} {drawn} model={model}{settings}{status}{follows}"


def _power(kva: complex) -> str:
    return f"kw={number(kva.real)} kvar={number(kva.imag)}"


def _connections(part: Device, grid: Grid, spelling: Spelling) -> Iterator[tuple[str, complex]]:
    """One three-phase object if the branches are an even wye or delta; else one for each."""
    starts, ends = zip(*part.branches, strict=True)
    nodes = grid.network.indices(Terminal(part.bus, pair) for pair in part.branches)
    live = ((nodes < 0) | grid.live[nodes]).reshape(-1, 2).all(axis=1)
    kv = part.rated_volts / 1e3

    def text(phases: int, nodes: tuple[int, ...], conn: str, kv: float) -> str:
        bus = spelling.terminal(Terminal(part.bus, nodes))
        return f"phases={phases} bus1={bus} conn={conn} kv={number(kv)}"

    even = len(starts) == 3 and len(set(part.power)) == 1 and live.all() and not part.control
    if even and len(set(ends)) == 1:
        yield text(3, (*starts, ends[0]), "wye", kv * math.sqrt(3)), sum(part.power)
    elif even and ends == (*starts[1:], starts[0]):
        yield text(3, starts, "delta", kv), sum(part.power)
    else:
        for k in np.flatnonzero(live):
            yield text(1, part.branches[k], "wye", kv), part.power[k]


def _suits_generator(law: Law) -> bool:
    """Whether a Generator has this law. If not, a negative Load has."""
    if law == load_models.IMPEDANCE_LAW:
        return True
    limits = law.band[:3] if law.band else _WIDE
    return limits[0] == 0 and _alike(law, load_models.load_law(1, limits, ()))


def _generator_model(law: Law) -> str:
    _, low, high = law.band[:3] if law.band else _WIDE
    if law == load_models.IMPEDANCE_LAW:
        return "model=2"
    return f"model=1 vminpu={number(low)} vmaxpu={number(min(high, _WIDE[2]))}"


def _regulation(part: Device, grid: Grid, share: float) -> str:
    """The reactive limits are left wide, as a power flow in kronviz leaves them by default."""
    assert part.control
    base_volts = grid.network.base_volts[grid.network.node_index[part.bus, part.branches[0][0]]]
    setpoint = part.control.setpoint_pu * base_volts / part.rated_volts
    most = 1000 * grid.base_va * share / 1e3
    limits = f"maxkvar={number(most)} minkvar={number(-most)}"
    # At the default gain of 0.1, neighbouring generators overshoot each other.
    return f"model=3 vpu={number(setpoint)} pvfactor=0.05 {limits}"


def _alike(ours: Law, theirs: Law) -> bool:
    """Whether two laws agree; ours without a band agrees with any band."""

    def figures(law: Law) -> list[float]:
        band = law.band if ours.band else None
        edges = (*band[:4], *(band.active or ()), *(band.reactive or ())) if band else ()
        return [*law.active, *law.reactive, *edges]

    a, b = figures(ours), figures(theirs)
    return len(a) == len(b) and np.allclose(a, b, rtol=1e-12, atol=0)


@lru_cache(maxsize=1024)
def _pieces(law: Law) -> tuple[_Piece, ...] | None:
    active, reactive, band = law
    if law[:2] == load_models.IMPEDANCE_LAW[:2] and not (band and any(band[3:])):
        return ((2, "", 1, 1),)
    limits = band[:3] if band else _WIDE
    low, least, most = (number(min(v, _WIDE[2])) for v in limits)
    edges = f" vlowpu={low} vminpu={least} vmaxpu={most}"
    exponents = (active.exponent, reactive.exponent)
    cvr = f"{edges} cvrwatts={number(exponents[0])} cvrvars={number(exponents[1])}"
    zipv = (*active[:3], *reactive[:3], band.cutoff if band else 0.0)
    choices = [(model, (), edges) for model in (1, 5, 3, 6, 7)]
    for model, given, settings in (
        *choices,
        (4, exponents, cvr),
        (8, zipv, f"{edges} zipv={array(zipv)}"),
    ):
        if _alike(law, load_models.load_law(model, limits, given)):
            return ((model, settings, 1, 1),)
    if band:
        return None
    # A mix with an exponent is the sum of a ZIP load and an exponential one.
    rest = (*active[:2], 0, *reactive[:2], 0, 0)
    return (8, f"{edges} zipv={array(rest)}", 1, 1), (4, cvr, active.p, reactive.p)

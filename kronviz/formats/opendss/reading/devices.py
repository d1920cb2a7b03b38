"""Devices from the records of loads, generators, PV systems and storage."""

import itertools
import math

import numpy as np

from kronviz.formats.opendss import load_models
from kronviz.formats.opendss.load_models import Law
from kronviz.formats.opendss.records import DeviceRecord, Remarks
from kronviz.grid.parts import Device

_Pairs = list[tuple[int, int]]  # the two conductors of each branch
_VOLTAGE_HOLDING = 3  # a generator's model
_DEAD_PU = 1e-6


def device(record: DeviceRecord, remarks: Remarks) -> Device | None:
    """None if no branch is left: it is switched off, or both ends of each are one node."""
    size, load = len(record.nodes), record.name.startswith("load.")
    Y = np.frombuffer(record.admittance, complex).reshape(size, size)
    pairs = [(k, (k + 1) % size if record.delta else size - 1) for k in range(record.phases)]
    if record.linear:
        pairs = [pair for pair in itertools.combinations(range(size), 2) if abs(Y[pair]) > 1e-10]
    power = [-complex(Y[pair]).conjugate() * record.rated_volts**2 for pair in pairs]
    if record.linear:
        law = load_models.IMPEDANCE_LAW
    elif load:
        law = load_models.load_law(record.model, record.limits, record.coefficients)
        if record.model in load_models.FIXED_VARS_MODELS:
            power = [complex(s.real, record.rated_vars / record.phases) for s in power]
    else:
        law, power = _producer(record, pairs, power, remarks)
    branches = [(record.nodes[a], record.nodes[b]) for a, b in pairs]
    used = [k for k, (start, end) in enumerate(branches) if start != end]
    if not used:
        remarks.add("skipped", "Open or short-circuited, so drawing nothing", record.name)
        return None
    return Device(
        record.name,
        "load" if load else "generator",
        record.bus,
        tuple(branches[k] for k in used),
        tuple(_tidy(power[k], 13 if load else 9) for k in used),
        record.rated_volts,
        *law,
    )


def _tidy(power: complex, digits: int) -> complex:
    """Without the round-off of the way it was found, so that 100 kW reads as 100 kW."""
    if not 0 < abs(power) < math.inf:
        return power + 0j
    places = digits - math.ceil(math.log10(abs(power)))
    return complex(round(power.real, places) + 0.0, round(power.imag, places) + 0.0)


def _producer(
    record: DeviceRecord, pairs: _Pairs, nominal: list[complex], remarks: Remarks
) -> tuple[Law, list[complex]]:
    """The law and the powers that give the currents which the library found."""
    incidence = np.zeros((len(record.nodes), len(pairs)))
    for k, pair in enumerate(pairs):
        incidence[pair, k] = 1, -1
    across = np.frombuffer(record.volts, complex) @ incidence
    amps = np.frombuffer(record.amps, complex)
    v = np.abs(across) / record.rated_volts
    live = v > _DEAD_PU
    law = load_models.load_law(2 if record.model == 2 else 1, record.limits, ())
    if not live.any():
        return law, nominal
    across = np.where(live, across, np.inf)

    # The usual law: equal branches of constant power, which become impedances outside the band.
    share = v**2 if record.model == 2 else (v / np.clip(v, *record.limits[1:]).clip(_DEAD_PU)) ** 2
    each = np.vdot(amps, np.frombuffer(record.volts, complex)) / share.sum()
    branch_amps = np.conj(each * share / across)
    misfit = amps - incidence @ branch_amps
    holds_voltage = record.name.startswith("generator.") and record.model == _VOLTAGE_HOLDING
    if not holds_voltage and np.abs(misfit).max() <= 1e-7 * np.abs(amps).max():
        return law, [complex(each)] * len(pairs)

    remarks.add("held", "Generators fixed at their snapshot power, at any voltage", record.name)
    branch_amps += np.linalg.lstsq(incidence, misfit, rcond=None)[0]
    power = np.where(live, across, 0) * np.conj(branch_amps)
    return load_models.POWER_LAW, power.tolist()

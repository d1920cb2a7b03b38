"""The linear measurement model z = H V + noise, and whether it determines V."""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from kronviz.errors import UnobservableError
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import ReducedGrid, as_reduced
from kronviz.solvers.estimation.meters import Meters, polar_sigma, virtual_sigma
from kronviz.solvers.flow.quantities import injecting_nodes
from kronviz.solvers.linalg.factors import factorise, real_form
from kronviz.solvers.linalg.memory import require_memory

_FEW_NONZEROS = 100_000
_FILLED_IN = 3  # times the nonzeros of the unreduced Y
_BYTES_PER_ENTRY = 100  # of the dense check on what can be seen
_ROUND_OFF = 1e-13
_UNSEEN = 1e-10  # a singular value of the readings against the voltages
_MOVES = 1e-5  # a node's share of the largest unseen change


@dataclass(frozen=True, eq=False)
class MeasurementModel:
    """In real numbers: two rows for each phasor, then two for each virtual measurement.

    Each phasor is turned onto the real axis, so its rows are along and across it, and the
    covariance R is diagonal.
    """

    H: sp.csr_array
    sigma: np.ndarray  # √R
    turn: np.ndarray  # what each phasor is multiplied by
    admittance: sp.csr_array  # Y, over the nodes whose voltages are the unknowns
    current_of: np.ndarray  # per pair of rows: the row of Y that it is, or −1


def measurement_model(
    reduced: ReducedGrid, phasors: Phasors, meters: Meters, *, unreduced: bool = False
) -> MeasurementModel:
    """Over the kept nodes' voltages or, if `unreduced`, over all the live nodes'.

    Holding the eliminated injections at exactly zero makes the two the same estimator.
    """
    grid = reduced.grid
    states = as_reduced(grid) if unreduced else reduced
    virtual = states.kept_nodes[~injecting_nodes(grid)[states.kept_nodes]]
    nodes = np.concatenate([phasors.nodes, virtual])
    is_current = np.concatenate([phasors.is_current, np.ones(len(virtual), bool)])
    turn = np.exp(-1j * np.angle(phasors.values))
    H = _rows(states, nodes, is_current)
    H.data[: H.indptr[len(turn)]] *= np.repeat(turn, np.diff(H.indptr[: len(turn) + 1]))
    sigma = polar_sigma(grid, phasors, meters)
    if meters.weights == "paper":
        sigma[:, 1] = sigma[:, 0]
    slack = virtual_sigma(grid, virtual, meters) * (reduced.position[virtual] >= 0)
    sigma = np.append(sigma.ravel(), slack.repeat(2))
    current_of = np.where(is_current, states.position[nodes], -1)
    return MeasurementModel(real_form(H), sigma, turn, states.admittance, current_of)


def is_filled_in(reduced: ReducedGrid) -> bool:
    """Whether the unreduced model takes far less memory than the reduced one."""
    return reduced.admittance.nnz > max(
        _FEW_NONZEROS, _FILLED_IN * reduced.grid.network.admittance.nnz
    )


def _rows(reduced: ReducedGrid, nodes: np.ndarray, is_current: np.ndarray) -> sp.csr_array:
    """A voltage is a row of the recovery matrix; a current, of Y, or zero where it is reduced."""
    kept = len(reduced.kept_nodes)
    nothing = sp.csr_array((1, kept), dtype=complex)
    volts = np.flatnonzero(~is_current)
    table = sp.vstack([nothing, reduced.admittance, reduced.recovery[nodes[volts]]], format="csr")
    row = 1 + reduced.position[nodes]
    row[volts] = 1 + kept + np.arange(len(volts))
    return table[row]


def check_observable(reduced: ReducedGrid, phasors: Phasors) -> None:
    """Raise UnobservableError if some voltages could change with no measurement changing."""
    grid, Y = reduced.grid, reduced.admittance
    injecting = injecting_nodes(grid)
    has_volts, has_amps = np.zeros((2, grid.node_count), bool)
    has_volts[phasors.nodes[~phasors.is_current]] = True
    has_amps[phasors.nodes[phasors.is_current]] = True
    if has_volts[injecting].all():
        return
    # Such a change must come from injections that are not measured. The sources are counted among
    # them, and then checked, because Y alone may have no path to ground.
    free = injecting & ~has_amps
    free[grid.source_nodes] = True
    diagonal = np.abs(Y.diagonal())
    unknown = np.flatnonzero(free[reduced.kept_nodes] | (diagonal == 0))
    work = f"checking what can be seen with {len(unknown):,} injections not measured"
    require_memory(_BYTES_PER_ENTRY * Y.shape[0] * len(unknown), work, "place more PMUs")
    unit = sp.eye_array(Y.shape[0], dtype=complex, format="csc")[:, unknown]
    anchored = Y + unit @ sp.diags_array(1 + diagonal[unknown]) @ unit.T
    changes = np.linalg.qr(factorise(anchored).solve(unit.toarray()))[0]

    checked = Y[unknown[has_amps[reduced.kept_nodes[unknown]]]]
    currents = checked @ changes
    size = np.linalg.norm(currents, axis=1)
    real = size > _ROUND_OFF * abs(checked).sum(axis=1)
    voltages = reduced.recovery[np.flatnonzero(has_volts)] @ changes
    seen = np.vstack([voltages, currents[real] / size[real, None], np.zeros((1, len(unknown)))])
    _, strength, directions = np.linalg.svd(np.linalg.qr(seen, mode="r"))
    blind = directions[(strength > _UNSEEN).sum() :].conj().T
    if blind.size:
        mixed = blind @ np.random.default_rng(0).standard_normal((blind.shape[1], 4))
        drift = np.abs(reduced.recovery @ (changes @ mixed)).max(axis=1)
        buses = np.unique(grid.network.bus_of[drift > _MOVES * drift.max()])
        raise UnobservableError([grid.buses[k].name for k in buses])

"""What every solver needs of a reduced grid, set up once.

Kirchhoff's current law at the kept nodes is  L V − I_s + A i(Aᵀ V) = 0,  with L = Y + Y_s,
(Y_s, I_s) the sources' Norton form and A the devices' incidence. At a node of an ideal source
the row is V − E = 0 instead.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from kronviz.errors import InputError, NoSolutionError, listing
from kronviz.grid.branches import NO_BAND, Branches
from kronviz.grid.network import incidence
from kronviz.grid.parts import CONSTANT_POWER
from kronviz.grid.reduced import AnyGrid, ReducedGrid, as_reduced, derived
from kronviz.solvers.flow.device_currents import DeviceLaw
from kronviz.solvers.linalg.factors import Factors, Matrix, factorise_for_vectors, is_dense
from kronviz.solvers.linalg.singularity import SingularError, regular_factors

# A conductor that stays below this with no load is a neutral, to which no limit applies.
_NEUTRAL_PU = 0.25
# Round-off amplified this much is all that sets a voltage. The public feeders stay under 1e9.
_FLOATING = 1e14


def system_of(grid: AnyGrid) -> "System":
    return derived(as_reduced(grid), System)


class System:
    def __init__(self, reduced: ReducedGrid) -> None:
        self.reduced, self.grid = reduced, reduced.grid
        self.size = len(reduced.kept_nodes)
        self._add_sources()
        live = np.append(self.grid.live, True)
        every = self.grid.branches
        self.branches = self._regulate(every[live[every.start] & live[every.end]])
        self.start = reduced.position[self.branches.start]
        self.end = reduced.position[self.branches.end]
        self.rated_admittance = self.branches.power.conj() / self.branches.rated**2
        self.loads = self.branches.kind == "load"
        self.A = incidence(*self.rows, self.size).astype(complex)
        self.law = DeviceLaw(self.branches, banded=True)

    def _add_sources(self) -> None:
        network, position = self.grid.network, self.reduced.position
        self.source_current = np.zeros(self.size, complex)
        self.ideal = np.zeros(self.size, bool)
        emf, L = np.zeros(self.size, complex), self.reduced.admittance
        volts, amps = (b[self.reduced.kept_nodes] for b in (network.base_volts, network.base_amps))
        for source in self.grid.sources:
            start = position[network.indices([source.terminal])]
            if source.impedance is None:
                self.ideal[start], emf[start] = True, source.volts / volts[start]
                continue
            back = source.return_terminal
            end = position[network.indices([back])] if back else np.full_like(start, -1)
            nodes, Y = np.concatenate([start, end]), np.linalg.inv(source.impedance)
            real = nodes >= 0
            nodes, current = nodes[real], np.concatenate([Y @ source.volts, -Y @ source.volts])
            block = np.block([[Y, -Y], [-Y, Y]])[np.ix_(real, real)] * volts[nodes]
            at = (np.repeat(nodes, len(nodes)), np.tile(nodes, len(nodes)))
            L = L + sp.csr_array(((block / amps[nodes, None]).ravel(), at), shape=L.shape)
            np.add.at(self.source_current, nodes, current[real] / amps[nodes])
        if self.ideal.any():
            L = sp.diags_array(1.0 - self.ideal) @ L + sp.diags_array(1.0 * self.ideal)
            self.source_current[self.ideal] = emf[self.ideal]
        self.L = sp.csr_array(L)

    def _regulate(self, branches: Branches) -> Branches:
        """Give each voltage-controlled node one unknown q, carried by its first such branch."""
        at = self.reduced.position[branches.start]
        controlled = np.flatnonzero(~np.isnan(branches.control[:, 0]) & ~self.ideal[at])
        self.regulated, first, node = np.unique(
            at[controlled], return_index=True, return_inverse=True
        )
        self.regulators = controlled[first]
        setpoints, *limits = branches.control[controlled].T
        self.setpoint = setpoints[first]
        self.q_min, self.q_max = (np.bincount(node, limit, len(first)) for limit in limits)
        if len(clash := controlled[np.abs(setpoints - self.setpoint[node]) > 1e-12]):
            bus = self.grid.nodes[branches.start[clash[0]]].bus
            raise InputError(f"bus {bus}: its generators ask for different voltages")
        if not len(controlled):
            return branches
        power, response, band = (
            branches.power.copy(),
            branches.response.copy(),
            branches.band.copy(),
        )
        power[controlled] = power[controlled].real
        response[controlled, 1] = CONSTANT_POWER
        band[controlled] = NO_BAND
        return replace(branches, power=power, response=response, band=band)

    @cached_property
    def rows(self) -> tuple[np.ndarray, np.ndarray]:
        """The equations that each branch's current enters; −1 for ground or an ideal source."""
        ideal = np.append(self.ideal, True)
        start, end = (np.where(ideal[nodes], -1, nodes) for nodes in (self.start, self.end))
        return start, end

    def across(self, V: np.ndarray) -> np.ndarray:
        """Aᵀ V: the voltage across each branch. The first axis of V is the node."""
        grounded = np.concatenate([V, np.zeros((1, *V.shape[1:]))])
        return grounded[self.start] - grounded[self.end]

    def branch_matrix(self, y: np.ndarray, *, dense: bool = False) -> Matrix:
        """A diag(y) Aᵀ."""
        rows, columns, branch, sign = self.stamps
        if not dense:
            return sp.csr_array((sign * y[branch], (rows, columns)), shape=self.L.shape)
        matrix = np.zeros(self.L.shape, y.dtype)
        np.add.at(matrix, (rows, columns), sign * y[branch])
        return matrix

    @cached_property
    def stamps(self) -> tuple[np.ndarray, ...]:
        """The entries of A diag(y) Aᵀ, as row, column, branch and sign."""
        rows = np.concatenate([*self.rows, *self.rows])
        columns = np.concatenate([self.start, self.start, self.end, self.end])
        branch = np.tile(np.arange(len(self.start)), 4)
        sign = np.repeat([1.0, -1.0, -1.0, 1.0], len(self.start))
        used = (rows >= 0) & (columns >= 0)
        return rows[used], columns[used], branch[used], sign[used]

    @cached_property
    def operator(self) -> Matrix:
        """L in the form that multiplies fastest."""
        return self.L.toarray() if is_dense(2 * self.size, 4 * self.L.nnz) else self.L

    @cached_property
    def smooth_law(self) -> DeviceLaw:
        """The devices without their voltage bands."""
        return DeviceLaw(self.branches, banded=False) if self.law.banded else self.law

    @cached_property
    def shunt(self) -> np.ndarray:
        """The loads' rated admittances. In the matrix they tie floating windings to the rest."""
        return np.where(self.rated_admittance.real >= 0, self.rated_admittance, 0)

    @cached_property
    def shunted(self) -> sp.csr_array:
        """L + A diag(shunt) Aᵀ."""
        return self.L + self.branch_matrix(self.shunt)

    @cached_property
    def factors(self) -> Factors:
        return self._factorise(self.shunted, _FLOATING)

    @cached_property
    def as_impedances(self) -> np.ndarray:
        """The voltages with each load at its rated admittance, and no other device."""
        return self.factors.solve(self.source_current)

    @cached_property
    def no_load(self) -> np.ndarray:
        whisper = self.branch_matrix(1e-6 * np.abs(self.rated_admittance))
        return self._factorise(self.L + whisper, np.inf).solve(self.source_current)

    @cached_property
    def flat_start(self) -> np.ndarray:
        """1 pu at the sources' angles, turned by the transformers' steps of 30°."""
        V, turn = self.no_load, np.pi / 6
        reference = np.angle(self.grid.sources[0].volts[0])
        flat = np.exp(1j * (reference + turn * np.round((np.angle(V) - reference) / turn)))
        neutral = ~self.phase_nodes[self.reduced.kept_nodes]
        return np.where(self.ideal | neutral, V, flat)

    @cached_property
    def phase_nodes(self) -> np.ndarray:
        """Per node of the full grid: whether it is a live phase conductor, not a neutral."""
        if self.grid.balanced:
            return self.grid.live
        return np.abs(self.reduced.recovery @ self.no_load) > _NEUTRAL_PU

    def _factorise(self, matrix: sp.csr_array, limit: float) -> Factors:
        try:
            return regular_factors(matrix, factorise_for_vectors, abs(matrix).sum(axis=1), limit)
        except SingularError as error:
            loose = self.reduced.kept_nodes[error.rows]
            buses = list(dict.fromkeys(self.grid.nodes[k].bus for k in loose))
            raise NoSolutionError(
                f"nothing fixes the voltage to ground at {listing(buses)}: the matrix is singular"
            ) from None

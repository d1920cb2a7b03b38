"""The paper's power-flow equations: power mismatches over polar voltages.

    ΔS(V, λ) = V ∘ conj(Y V) − S_TE(V) − S_PM(V, λ) = V ∘ conj(F(V, λ)),

where F is the current mismatch that the sparse solvers use. With V = E∠θ, the unknowns are
x = [E; θ] and the equations g = [ΔP; ΔQ]. An ideal source drops its node's unknowns and
equations, and a voltage control its node's E and ΔQ.
"""

import numpy as np
import scipy.sparse as sp

from kronviz.solvers.flow.starts import flat_start
from kronviz.solvers.flow.system import System
from kronviz.solvers.linalg.factors import Matrix


class PolarEquations:
    """With `growth`, λ scales that part of the devices and their voltage bands are off."""

    def __init__(
        self, system: System, growth: np.ndarray | None = None, *, dense: bool = True
    ) -> None:
        self._system, self._dense = system, dense
        self._L = system.L.toarray() if dense else system.L
        self._law = system.law if growth is None else system.smooth_law
        self._growth = np.zeros_like(system.rated_admittance) if growth is None else growth
        held = system.ideal.copy()
        held[system.holders.nodes] = True
        self._unknowns = np.flatnonzero(np.concatenate([~held, ~system.ideal]))
        self._equations = np.flatnonzero(np.concatenate([~system.ideal, ~held]))
        flat = flat_start(system)
        self._flat = np.concatenate([np.abs(flat), np.angle(flat)])
        self.flat_start = self._flat[self._unknowns]
        # The paper's 1e-8, unless a switch puts the round-off of Y V above it.
        self.tolerance = max(1e-8, 1e-15 * float(np.linalg.norm(abs(system.L).sum(axis=1))))

    def unknowns(self, V: np.ndarray) -> np.ndarray:
        return np.concatenate([np.abs(V), np.angle(V)])[self._unknowns]

    def voltages(self, x: np.ndarray) -> np.ndarray:
        E, theta = self._polar(x)
        return E * np.exp(1j * theta)

    def mismatch(self, x: np.ndarray, loading: float = 1.0) -> np.ndarray:
        """g(x, λ)."""
        V = self.voltages(x)
        return self._split(V * self._current(V, loading).conj())

    def by_loading(self, x: np.ndarray) -> np.ndarray:
        """∂g/∂λ."""
        s, V = self._system, self.voltages(x)
        return self._split(V * (s.A @ self._law.current(s.across(V), self._growth)).conj())

    def jacobian(self, x: np.ndarray, loading: float = 1.0) -> Matrix:
        """∂g/∂x, from dΔS = U dV + W conj(dV) and dV = e dE + j V dθ, with e = exp(jθ)."""
        s, (E, theta) = self._system, self._polar(x)
        e = np.exp(1j * theta)
        V = E * e
        a, b = self._law.derivatives(s.across(V), self._admittance(loading))
        diagonal = np.diag if self._dense else sp.diags_array
        by_u, by_conj_u = (s.branch_matrix(d, dense=self._dense) for d in (a, b))
        U = diagonal(self._current(V, loading).conj()) + V[:, None] * by_conj_u.conj()
        W = V[:, None] * (self._L + by_u).conj()
        Ue, We = U * e, W * e.conj()
        by_E, by_theta = Ue + We, (Ue - We) * (1j * E)
        blocks = [[by_E.real, by_theta.real], [by_E.imag, by_theta.imag]]
        J = np.block(blocks) if self._dense else sp.block_array(blocks, format="csr")
        return J if len(self._unknowns) == 2 * s.size else J[self._equations][:, self._unknowns]

    def _polar(self, x: np.ndarray) -> np.ndarray:
        state = self._flat.copy()
        state[self._unknowns] = x
        return state.reshape(2, -1)

    def _admittance(self, loading: float) -> np.ndarray:
        return self._system.rated_admittance + (loading - 1) * self._growth

    def _current(self, V: np.ndarray, loading: float) -> np.ndarray:
        s = self._system
        drawn = self._law.current(s.across(V), self._admittance(loading))
        return self._L @ V - s.source_current + s.A @ drawn

    def _split(self, S: np.ndarray) -> np.ndarray:
        return np.concatenate([S.real, S.imag])[self._equations]

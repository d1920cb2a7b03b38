"""The power-flow equations as current mismatches in rectangular form, and their Jacobian.

Unknowns:  x = [Re V₁, Im V₁, …, Re Vₙ, Im Vₙ, q, λ]
Equations: L V − I_s + A i(Aᵀ V) = 0, with the devices at y + λ·growth
           (|V|² − setpoint²) / 2 = 0 at each regulated node, or q = its limit once it is reached
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from kronviz.grid.reduced import ReducedGrid, derived
from kronviz.solvers.linear import Matrix, is_dense, real_form
from kronviz.solvers.system import System, system_of

LOADING = -1  # the index of λ in x


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    # L V − I_s, carried from point to point. Computed afresh, its round-off behind a closed switch
    # would differ at each iteration, by more than the tolerance.
    linear: np.ndarray
    limited: np.ndarray  # per regulated node: −1 at q_min, +1 at q_max, else 0

    @cached_property
    def V(self) -> np.ndarray:
        return self.x[: 2 * len(self.linear)].view(complex)

    @property
    def q(self) -> np.ndarray:
        return self.x[2 * len(self.linear) : LOADING]

    @property
    def loading(self) -> float:
        return float(self.x[LOADING])


class Equations:
    def __init__(self, system: System, y: np.ndarray, growth: np.ndarray, *, banded: bool) -> None:
        self.system, self._y, self.growth = system, y, growth
        self.law = system.law if banded else system.smooth_law

    def point(self, V: np.ndarray, loading: float, limited: np.ndarray | None = None) -> Point:
        """The point at these voltages, with the q that balances them."""
        s = self.system
        none = np.zeros(len(s.regulated))
        x = np.concatenate([np.ascontiguousarray(V).view(float), none, [loading]])
        point = Point(x, s.operator @ V - s.source_current, none if limited is None else limited)
        if len(none):
            x[2 * s.size : LOADING] = (V * self.current_mismatch(point).conj()).imag[s.regulated]
        return point

    def moved(self, point: Point, dx: np.ndarray) -> Point:
        change = self.system.operator @ dx[: 2 * self.system.size].view(complex)
        return replace(point, x=point.x + dx, linear=point.linear + change)

    def admittance(self, point: Point) -> np.ndarray:
        """Each branch's rated admittance at this point."""
        y, held = self._y + point.loading * self.growth, self.system.regulators
        if len(held):
            y[held] += 1j * point.q / self.system.branches.rated[held] ** 2
        return y

    def current_mismatch(self, point: Point) -> np.ndarray:
        s = self.system
        return point.linear + s.A @ self.law.current(s.across(point.V), self.admittance(point))

    def mismatch(self, point: Point) -> np.ndarray:
        s, F = self.system, self.current_mismatch(point).view(float)
        if not len(s.regulated):
            return F
        error = (np.abs(point.V[s.regulated]) ** 2 - s.setpoint**2) / 2
        limit = np.where(point.limited > 0, s.q_max, s.q_min)
        return np.concatenate([F, np.where(point.limited, point.q - limit, error)])

    def by_loading(self, point: Point) -> np.ndarray:
        """∂F/∂λ."""
        s = self.system
        current = s.A @ self.law.current(s.across(point.V), self.growth)
        return np.concatenate([current.view(float), np.zeros(len(s.regulated))])

    def jacobian(self, point: Point, extra: np.ndarray | None = None) -> Matrix:
        """∂F/∂(V, q). `extra` adds extra · conj(dV) to each node's equation."""
        s = self.system
        rows, columns, branch, sign = s.stamps
        a, b = (
            sign * d[branch]
            for d in self.law.derivatives(s.across(point.V), self.admittance(point))
        )
        if extra is not None:
            nodes = np.arange(s.size)
            rows, columns = np.concatenate([rows, nodes]), np.concatenate([columns, nodes])
            a, b = np.concatenate([a, np.zeros(s.size)]), np.concatenate([b, extra])
        r, c, plus, minus = 2 * rows, 2 * columns, a + b, a - b
        entries = [
            (r, c, plus.real),
            (r, c + 1, -minus.imag),
            (r + 1, c, plus.imag),
            (r + 1, c + 1, minus.real),
        ]
        if len(s.regulated):
            V, free = point.V[s.regulated], point.limited == 0
            n, m, by_q = 2 * s.regulated, 2 * s.size + np.arange(len(V)), 1j / V.conj()
            entries += [(n, m, by_q.real), (n + 1, m, by_q.imag)]
            entries += [(m, n, V.real * free), (m, n + 1, V.imag * free), (m, m, 1.0 - free)]
        rows, columns, values = map(np.concatenate, zip(*entries, strict=True))
        fixed = derived(s.reduced, _network_jacobian)
        if isinstance(fixed, np.ndarray):
            J = fixed.copy(order="F")
            np.add.at(J, (rows, columns), values)
            return J
        return fixed + sp.csc_array((values, (rows, columns)), shape=fixed.shape)


def _network_jacobian(reduced: ReducedGrid) -> Matrix:
    """The part of the Jacobian that never changes."""
    system = system_of(reduced)
    size = 2 * system.size + len(system.regulated)
    J = real_form(system.L)
    J.resize((size, size))
    return J.toarray(order="F") if is_dense(size, J.nnz) else J.tocsc()

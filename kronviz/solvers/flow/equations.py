"""The power-flow equations as current mismatches in rectangular form, and their Jacobian.

Unknowns:  x = [Re V₁, Im V₁, …, Re Vₙ, Im Vₙ, q, λ]
Equations: L V − I_s + A i(Aᵀ V) = 0, with the devices at y + λ·growth
           (|V|² − setpoint²) / 2 = 0 at each regulated node, or q = its limit once it is reached
"""

from dataclasses import dataclass

import numpy as np

from kronviz.grid.reduced import ReducedGrid, derived
from kronviz.solvers.flow.system import System, system_of
from kronviz.solvers.linalg.factors import Factors, Pattern, minimum_degree, pairs, real_form

LOADING = -1  # the index of λ in x


@dataclass(frozen=True, eq=False)
class Point:
    x: np.ndarray
    # L V − I_s, carried from point to point. Computed afresh, its round-off behind a closed switch
    # would differ at each iteration, by more than the tolerance.
    linear: np.ndarray
    limited: np.ndarray  # per regulated node: −1 at q_min, +1 at q_max, else 0

    @property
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
        return Point(point.x + dx, point.linear + change, point.limited)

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

    def jacobian(self, point: Point, extra: np.ndarray | None = None) -> Factors:
        """∂F/∂(V, q), factorised. `extra` adds extra · conj(dV) to each node's equation."""
        s = self.system
        *_, branch, sign = s.stamps
        a, b = self.law.derivatives(s.across(point.V), self.admittance(point))
        own = np.zeros(s.size) if extra is None else extra
        by_real = np.concatenate([sign * (a + b)[branch], own])
        by_imag = 1j * np.concatenate([sign * (a - b)[branch], -own])
        values = [by_real.view(float), by_imag.view(float)]
        if len(s.regulated):
            V, free = point.V[s.regulated], point.limited == 0
            values += [(1j / V.conj()).view(float), (V * free).view(float), 1.0 - free]
        return derived(s.reduced, _pattern).factorise(np.concatenate(values))


def _pattern(reduced: ReducedGrid) -> Pattern:
    """The network's part of the Jacobian, and the places of the values in `jacobian`."""
    s = system_of(reduced)
    nodes, q = np.arange(s.size), 2 * s.size + np.arange(len(s.regulated))
    row, column = (np.concatenate([at, nodes]) for at in s.stamps[:2])
    rows = [pairs(row), pairs(row), pairs(s.regulated), q.repeat(2), q]
    columns = [2 * column.repeat(2), 2 * column.repeat(2) + 1, q.repeat(2), pairs(s.regulated), q]
    L = s.L + s.branch_matrix(1 + np.abs(s.rated_admittance))

    def rank() -> np.ndarray:
        # A node's unknowns stay together, q first: its zero diagonal is then mended in the node.
        place = minimum_degree(L)
        return np.concatenate([place.repeat(2), place[s.regulated] - 0.5])

    scale = np.concatenate([1 / abs(L).sum(axis=1).repeat(2), np.ones(len(q))])
    fixed = real_form(s.L)
    fixed.resize((len(scale), len(scale)))
    return Pattern(fixed.tocoo(), np.concatenate(rows), np.concatenate(columns), rank, scale)

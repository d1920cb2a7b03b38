"""Power flows by fixed point, on one factorisation for any number of operating points.

    V ← (L + A diag(shunt) Aᵀ)⁻¹ (I_s − A (i(u) − shunt · u)),    u = Aᵀ V

It cannot hold a voltage, and it gives up near the nose: those cases go to Newton's method.
"""

from functools import cached_property

import numpy as np

from kronviz.grid.reduced import AnyGrid, ReducedGrid, as_reduced, derived
from kronviz.solvers.newton import TOLERANCE
from kronviz.solvers.system import System, system_of

_MEMORY = 8  # past iterates that Anderson's acceleration mixes


@np.errstate(all="ignore")
def solve_one(
    system: System, y: np.ndarray, V: np.ndarray, *, most: int, accelerate: bool
) -> tuple[np.ndarray, int] | None:
    """The voltages and the iterations taken from V, or None."""
    u = system.across(V)
    # Real coefficients, because a constant power's current is not analytic in its voltage.
    images, residuals = np.empty((2, _MEMORY, 2 * len(u)))
    gram = np.empty((_MEMORY, _MEMORY))
    for iteration in range(most):
        excess = system.law.current(u, y) - system.shunt * u
        V = system.factors.solve(system.source_current - system.A @ excess)
        image = system.across(V)
        residual = (image - u).view(float)
        error = np.abs(residual).max(initial=0)
        if error <= TOLERANCE:
            return V, iteration + 1
        if not error < 10:
            break
        u = image
        if accelerate:
            slot, known = iteration % _MEMORY, min(iteration + 1, _MEMORY)
            images[slot], residuals[slot] = image.view(float), residual
            gram[slot, :known] = gram[:known, slot] = residuals[:known] @ residual
            mix = gram[:known, :known] * (1 + 1e-12 * np.eye(known))
            weights = np.linalg.solve(mix, np.ones(known))
            u = (weights / weights.sum() @ images[:known]).view(complex)
    return None


def batch_of(grid: AnyGrid) -> "Batch":
    return derived(as_reduced(grid), Batch)


class Batch:
    """Many operating points at once. With few branches, an iteration is one matrix product."""

    def __init__(self, reduced: ReducedGrid) -> None:
        self._system = system = system_of(reduced)
        self._open = system.factors.solve(system.source_current)
        branches = len(system.branches)
        self._dense = branches <= 400 and branches * len(reduced.nodes) <= 10_000_000
        # Small enough that an iteration's arrays stay in the processor's cache.
        self._rows = max(16, 12_000 // max(branches, 1))

    @cached_property
    def _transfer(self) -> tuple[np.ndarray, np.ndarray]:
        """From [excess currents, 1] to the branches' voltages, and to all nodes' voltages."""
        system = self._system
        V = np.column_stack([-system.factors.solve(system.A.toarray()), self._open])
        return system.across(V).T.copy(), (system.reduced.recovery @ V).T.copy()

    @np.errstate(all="ignore")
    def solve(self, y: np.ndarray, out: np.ndarray, most: int = 40) -> np.ndarray:
        """Fill `out` (points, all nodes) for y (points, branches). Returns which converged."""
        excess = np.ones((len(y), y.shape[1] + 1), complex)
        converged = np.zeros(len(y), bool)
        for first in range(0, len(y), self._rows):
            rows = slice(first, first + self._rows)
            converged[rows] = self._iterate(y[rows], excess[rows], most)
            if not self._dense:
                out[rows] = (self._system.reduced.recovery @ self._kept(excess[rows])).T
        if self._dense:
            np.matmul(excess, self._transfer[1], out=out)
        return converged

    def _kept(self, excess: np.ndarray) -> np.ndarray:
        system = self._system
        return self._open[:, None] - system.factors.solve(system.A @ excess[:, :-1].T)

    def _iterate(self, y: np.ndarray, excess: np.ndarray, most: int) -> np.ndarray:
        system = self._system
        u = np.tile(system.across(self._open), (len(y), 1))
        for _ in range(most):
            np.subtract(system.law.current(u, y), system.shunt * u, out=excess[:, :-1])
            if self._dense:
                image = excess @ self._transfer[0]
            else:
                image = system.across(self._kept(excess)).T.copy()
            u -= image
            change, u = np.abs(u.view(float)), image
            if change.max(initial=0) <= TOLERANCE:
                return np.ones(len(y), bool)
        return change.max(axis=1) <= TOLERANCE

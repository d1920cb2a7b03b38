"""Power flows by fixed point, on one factorisation for any number of operating points.

    V ← (L + A diag(shunt) Aᵀ)⁻¹ (I_s − A (i(u) − shunt · u)),    u = Aᵀ V

It cannot hold a voltage, and it gives up near the nose: those cases go to Newton's method.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebpts2, chebvander

from kronviz.grid.reduced import AnyGrid, ReducedGrid, as_reduced
from kronviz.solvers.flow.newton import TOLERANCE
from kronviz.solvers.flow.system import System, system_of
from kronviz.solvers.linalg.factors import factorise
from kronviz.values import lazy, set_up_once

_MEMORY = 8  # past iterates that Anderson's acceleration mixes
_CONTRACTION = 0.8
_SAMPLES, _DEGREE = 24, 9  # of the fit that starts a long batch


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
            if iteration and error > 1e-5:
                # The plain map contracts only on the upper branch. Acceleration does not need
                # that, and near the nose it would as soon find the lower one.
                output = images[slot] - images[slot - 1]
                source = output - residual + residuals[slot - 1]
                if output @ output > _CONTRACTION**2 * (source @ source):
                    break
            gram[slot, :known] = gram[:known, slot] = residuals[:known] @ residual
            mix = gram[:known, :known] * (1 + 1e-12 * np.eye(known))
            weights = np.linalg.solve(mix, np.ones(known))
            u = (weights / weights.sum() @ images[:known]).view(complex)
    return None


def batch_of(grid: AnyGrid) -> "Batch":
    return set_up_once(as_reduced(grid), Batch)


class Batch:
    """Many operating points at once. With few branches, an iteration is one matrix product."""

    def __init__(self, reduced: ReducedGrid) -> None:
        self._system = system = system_of(reduced)
        self._open, self._lu = system.as_impedances, factorise(system.shunted)
        branches = len(system.branches)
        self._dense = branches <= 400 and branches * reduced.node_count <= 10_000_000
        # Small enough that an iteration's arrays stay in the processor's cache.
        self._rows = max(16, 12_000 // max(branches, 1))

    @lazy
    def _transfer(self) -> tuple[np.ndarray, np.ndarray]:
        """From [excess currents, 1] to the branches' voltages, and to all nodes' voltages."""
        system = self._system
        V = np.column_stack([-self._lu.solve(system.A.toarray()), self._open])
        return system.across(V).T.copy(), (system.reduced.recovery @ V).T.copy()

    @np.errstate(all="ignore")
    def solve(self, y: np.ndarray, out: np.ndarray, most: int = 40) -> np.ndarray:
        """Fill `out` (points, all nodes) for y (points, branches). Returns which converged."""
        excess = np.ones((len(y), y.shape[1] + 1), complex)
        converged, guess = np.zeros(len(y), bool), self._guesses(y, most)
        for first in range(0, len(y), self._rows):
            rows = slice(first, first + self._rows)
            converged[rows] = self._iterate(y[rows], guess[rows], excess[rows], most)
            if not self._dense:
                out[rows] = (self._system.reduced.recovery @ self._kept(excess[rows])).T
        if self._dense:
            np.matmul(excess, self._transfer[1], out=out)
        return converged

    def _kept(self, excess: np.ndarray) -> np.ndarray:
        return self._open[:, None] - self._lu.solve(self._system.A @ excess[:, :-1].T)

    def _guesses(self, y: np.ndarray, most: int) -> np.ndarray:
        """Where each point's u starts: on a fit to a few solved points, against total power."""
        plain = np.broadcast_to(self._system.across(self._open), y.shape)
        total = (y @ self._system.rated_admittance.conj()).real
        if len(y) < 10 * _SAMPLES or not (width := np.ptp(total)) > 0:
            return plain
        x = 2 * (total - total.min()) / width - 1
        picks = np.unique(np.abs(x - chebpts2(_SAMPLES)[:, None]).argmin(axis=1))
        excess = np.ones((len(picks), y.shape[1] + 1), complex)
        if not self._iterate(y[picks], plain[picks], excess, most).all():
            return plain
        u, basis = self._image(excess), chebvander(x, min(_DEGREE, len(picks) // 2))
        fit = (basis @ np.linalg.lstsq(basis[picks], u.view(float))[0]).view(complex)
        return fit if np.abs(fit[picks] - u).max() < 0.1 * np.abs(plain[0] - u).max() else plain

    def _image(self, excess: np.ndarray) -> np.ndarray:
        if self._dense:
            return excess @ self._transfer[0]
        return self._system.across(self._kept(excess)).T.copy()

    def _iterate(self, y: np.ndarray, u: np.ndarray, excess: np.ndarray, most: int) -> np.ndarray:
        system, u = self._system, u.copy()
        for _ in range(most):
            np.subtract(system.law.current(u, y), system.shunt * u, out=excess[:, :-1])
            image = self._image(excess)
            u -= image
            change, u = np.abs(u.view(float)), image
            if change.max(initial=0) <= TOLERANCE:
                return np.ones(len(y), bool)
        return change.max(axis=1) <= TOLERANCE

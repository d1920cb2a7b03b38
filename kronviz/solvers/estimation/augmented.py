"""Linear weighted least squares through the augmented system

    K [μ; x] = [z; 0],    K = [R H; Hᵀ 0],    μ = R⁻¹ (z − H x),

which stays accurate where switches and stiff sources make the normal equations fail.
"""

import numpy as np
import scipy.sparse as sp

from kronviz.errors import NoSolutionError
from kronviz.solvers.estimation.measurement_model import MeasurementModel
from kronviz.solvers.linalg.factors import (
    Factors,
    factorise,
    factorise_in_order,
    minimum_degree,
    pairs,
)
from kronviz.values import Value, lazy

_LARGEST_R = 100  # after scaling
_MOST_REFINEMENTS = 3
_ACCURATE_SIGMAS = 1e-3


class AugmentedSystem(Value):
    """K, factorised. Arguments hold one column per frame, and the measured rows only."""

    def __init__(self, model: MeasurementModel) -> None:
        H, self._measured = model.H, 2 * len(model.turn)
        self._rows, self.size = H.shape[0], sum(H.shape)
        # Rows span twelve orders of magnitude on real feeders. Evening them out halfway, with R
        # scaled to match, keeps the factors accurate.
        norms = np.sqrt(H.power(2).sum(axis=1))
        scale = np.where(norms > 0, norms, 1) ** -0.5
        R = (model.sigma * scale) ** 2
        self._alpha = _LARGEST_R / R.max()
        self._scale = scale[: self._measured, None]
        self._to_sigmas = (self._alpha * scale * model.sigma)[:, None]
        entries, diagonal = H.tocoo(), np.arange(self._rows)
        values, rows, columns = entries.data * scale[entries.row], entries.row, entries.col
        columns = columns + self._rows
        at = np.concatenate([diagonal, rows, columns]), np.concatenate([diagonal, columns, rows])
        self._K = sp.csr_array((np.concatenate([self._alpha * R, values, values]), at))
        self._K.resize((self.size, self.size))
        self._model = model
        _ = self._factors

    @lazy
    def _factors(self) -> tuple[Factors, int]:
        """Node by node if that proves accurate; else with free pivots, at the price of fill-in.

        With the rounds of refinement that each solve needs.
        """
        model = self._model
        noise = model.sigma[: self._measured] * np.cos(np.arange(self._measured) ** 2)
        for attempt in (lambda K: factorise_in_order(K, *_pivots(model)), _pivot_freely):
            try:
                lu = attempt(self._K)
            except np.linalg.LinAlgError:
                continue
            # Count the rounds of refinement that bring a frame's residuals close enough.
            rhs = self._padded(noise[:, None])
            solution = lu.solve(rhs)
            for rounds in range(_MOST_REFINEMENTS + 1):
                change = lu.solve(rhs - self._K @ solution)
                if np.abs(change[: self._rows] * self._to_sigmas).max() < _ACCURATE_SIGMAS:
                    return lu, rounds
                solution += change
        raise NoSolutionError("the measurements determine the voltages too weakly to solve for")

    def _padded(self, z: np.ndarray) -> np.ndarray:
        rhs = np.zeros((self.size, z.shape[1]), order="F")
        rhs[: self._measured] = z * self._scale
        return rhs

    def solve(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every row's residual over its σ, and x."""
        rhs = self._padded(z)
        lu, refinements = self._factors
        solution = lu.solve(rhs)
        for _ in range(refinements):
            solution += lu.solve(rhs - self._K @ solution)
        return solution[: self._rows] * self._to_sigmas, solution[self._rows :]

    def adjoint(self, x: np.ndarray) -> np.ndarray:
        """The transpose of the map from z to x."""
        rhs = np.concatenate([np.zeros((self._rows, x.shape[1])), x])
        return self._factors[0].solve(rhs)[: self._measured] * self._scale

    def gain_inverse(self, b: np.ndarray) -> np.ndarray:
        """G⁻¹ b for one vector, with G = Hᵀ R⁻¹ H."""
        rhs = np.concatenate([np.zeros(self._rows), -b / self._alpha])
        return self._factors[0].solve(rhs)[self._rows :]


def _pivots(model: MeasurementModel) -> tuple[np.ndarray, np.ndarray]:
    """K's rows and columns in an order that fills in no more than Y's own factors do.

    A node's voltage and the multiplier of its current trade rows, which puts the diagonal of Y
    on that of K. All other multipliers go first, on R.
    """
    place, count = minimum_degree(model.admittance), len(model.current_of)
    nodes, own = np.unique(model.current_of, return_index=True)
    nodes, own = nodes[nodes >= 0], own[nodes >= 0]
    rank = np.concatenate([np.full(count, -1.0), place])
    rank[own] = place[nodes] - 0.5
    columns, partner = np.argsort(rank, kind="stable"), np.arange(len(rank))
    partner[own], partner[count + nodes] = count + nodes, own
    return pairs(partner[columns]), pairs(columns)


def _pivot_freely(K: sp.csr_array) -> Factors:
    return factorise(K, definite=False)

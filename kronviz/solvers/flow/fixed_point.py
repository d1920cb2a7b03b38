"""Power flows by fixed point, on one factorisation for any number of operating points.

    V ← (L + A diag(shunt) Aᵀ)⁻¹ (I_s − A (i(u) − shunt · u)),    u = Aᵀ V

It cannot hold a voltage, and it gives up near the nose: those cases go to Newton's method.
"""

import numpy as np

from kronviz.solvers.flow.newton import TOLERANCE
from kronviz.solvers.flow.system import System

_MEMORY = 8  # past iterates that Anderson's acceleration mixes
_CONTRACTION = 0.8
_LOST_PU, _NEAR_PU = 10, 1e-5  # changes from one iteration to the next
_RIDGE = 1e-12  # keeps the mix solvable when past iterates are nearly alike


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
        if not error < _LOST_PU:
            break
        u = image
        if accelerate:
            slot, known = iteration % _MEMORY, min(iteration + 1, _MEMORY)
            images[slot], residuals[slot] = image.view(float), residual
            if iteration and error > _NEAR_PU:
                # The plain map contracts only on the upper branch. Acceleration does not need
                # that, and near the nose it would as soon find the lower one.
                output = images[slot] - images[slot - 1]
                source = output - residual + residuals[slot - 1]
                if output @ output > _CONTRACTION**2 * (source @ source):
                    break
            gram[slot, :known] = gram[:known, slot] = residuals[:known] @ residual
            mix = gram[:known, :known] * (1 + _RIDGE * np.eye(known))
            weights = np.linalg.solve(mix, np.ones(known))
            u = (weights / weights.sum() @ images[:known]).view(complex)
    return None

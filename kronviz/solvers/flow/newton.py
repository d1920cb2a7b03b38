"""Newton's method on the rectangular equations, with one unknown held.

Holding λ gives a power flow. Holding a voltage, and freeing λ, gives a continuation's corrector.
"""

from dataclasses import dataclass, replace

import numpy as np

from kronviz.solvers.flow.equations import LOADING, Equations, Point
from kronviz.solvers.linalg.factors import Factors

TOLERANCE = 1e-8  # on the voltage update, in pu: a mismatch this small is not always reachable


@dataclass(frozen=True, eq=False)
class Solution:
    point: Point
    iterations: int
    factors: Factors  # of the last Jacobian, which was taken a little short of the point
    tangent: np.ndarray | None = None  # there too, if the method needed it


@np.errstate(all="ignore")
def newton(
    equations: Equations, point: Point, *, held: int = LOADING, most: int = 30, polar: bool = False
) -> Solution | None:
    """None if it fails. Steps must shrink, which keeps it on the branch where it started.

    `polar` takes the steps of the polar power-mismatch form instead, which reach further on a
    transmission grid, whose angles are wide.
    """
    system, volts = equations.system, 2 * equations.system.size
    F = equations.mismatch(point)
    for iteration in range(1, most + 1):
        # d(conj(V) F) = conj(V) (dF + F conj(dV) / conj(V))
        extra = F[:volts].view(complex) / point.V.conj() * ~system.ideal if polar else None
        try:
            lu = equations.jacobian(point, extra)
        except np.linalg.LinAlgError:
            return None
        along = None if held == LOADING else tangent(equations, point, lu)
        dx = _step(lu, F, along, held)
        if polar:
            ratio = dx[:volts].view(complex) / point.V
            dx[:volts] = (point.V * ((1 + ratio.real) * np.exp(1j * ratio.imag) - 1)).view(float)
        last = _length(dx, point)
        while True:
            point = equations.moved(point, dx)
            F = equations.mismatch(point)
            # The old factors tell what the next step would be, without a new Jacobian.
            dx = _step(lu, F, along, held)
            if (left := _length(dx, point)) <= TOLERANCE:
                return Solution(equations.moved(point, dx), iteration, lu, along)
            # A corrector starts so near the curve that a few such steps usually finish it.
            if along is None or not left * (left / last) ** 3 < TOLERANCE:
                break
            last = left
        # A polar step cannot be judged by the rectangular one that would follow it.
        if not left < (np.inf if polar else last):
            return None
    return None


def _length(dx: np.ndarray, point: Point) -> float:
    volts = np.abs(dx[: 2 * len(point.linear)]).max()
    return max(volts, abs(dx[LOADING]) / max(1, point.loading))


def tangent(equations: Equations, point: Point, lu: Factors) -> np.ndarray:
    """dx/dλ along the curve of solutions."""
    return np.concatenate([-lu.solve(equations.by_loading(point)), [1.0]])


def _step(lu: Factors, F: np.ndarray, along: np.ndarray | None, held: int) -> np.ndarray:
    dx = np.concatenate([-lu.solve(F), [0.0]])
    return dx if along is None else dx - along * (dx[held] / along[held])


def limit_margins(equations: Equations, point: Point) -> np.ndarray:
    """Per regulated node: how far it is from changing state. Negative means that it must."""
    s = equations.system
    room = np.minimum(s.q_max - point.q, point.q - s.q_min)
    # At its upper limit a generator can only let the voltage sag; at its lower, only rise.
    sag = point.limited * (s.setpoint - np.abs(point.V[s.regulated]))
    return np.where(point.limited, np.where(s.q_min < s.q_max, sag, np.inf), room)


def switched(equations: Equations, point: Point, which: np.ndarray) -> Point:
    """The point with these regulated nodes put on their nearer limit, or taken off it."""
    s = equations.system
    nearer = np.where(s.q_max - point.q < point.q - s.q_min, 1.0, -1.0)
    limited = point.limited.copy()
    limited[which] = np.where(point.limited, 0, nearer)[which]
    return replace(point, limited=limited)


def enforce_limits(equations: Equations, solution: Solution) -> Solution | None:
    """Switch generators on and off their reactive limits until none has to."""
    iterations = solution.iterations
    for attempt in range(60):
        margins = limit_margins(equations, solution.point)
        wrong = np.flatnonzero(margins < -TOLERANCE)
        if not len(wrong):
            return replace(solution, iterations=iterations)
        # Switching all at once is quick but can cycle or overshoot; one at a time is safe.
        worst = np.array([margins.argmin()])
        for which in (wrong, worst) if attempt < 10 else (worst,):
            if found := newton(equations, switched(equations, solution.point, which)):
                break
        else:
            return None
        solution, iterations = found, iterations + found.iterations
    return None

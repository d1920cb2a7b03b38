"""Following the curve of solutions through its nose.

Each step predicts along the tangent and corrects with the fastest-moving voltage held, which is
regular at the nose. The curve's corners, where a generator meets a reactive limit, and its nose
are located exactly and become points of the curve.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from kronviz.solvers.flow.equations import LOADING, Equations, Point
from kronviz.solvers.flow.newton import (
    TOLERANCE,
    Solution,
    limit_margins,
    newton,
    switched,
    tangent,
)

# A step's length is the largest move of any voltage phasor, in pu.
_LONGEST_STEP = 0.08
_SHORTEST_STEP = 1e-6
# How far the curve may be from a parabola's prediction. A nearly balanced feeder folds early, by
# a sudden growth of its unbalance, and a step that is allowed a larger error passes that fold.
# The lower branch is only drawn, and may be traced more loosely.
_MISS_PU = 6e-4


@dataclass(frozen=True, eq=False)
class Station:
    """A solution, and the way on from it, scaled so that the fastest voltage moves by 1."""

    point: Point
    direction: np.ndarray
    is_nose: bool = False

    @property
    def rising(self) -> bool:
        return bool(self.direction[LOADING] > 0)


def trace(equations: Equations, start: Solution, *, q_limits: bool) -> Iterator[Station]:
    """Points of the curve, from `start` towards higher loading. Ends if the step floor is met."""
    here, step = _station(equations, start, LOADING, 1), _LONGEST_STEP
    before_nose, cornered, behind = True, -1, here.point
    yield here
    while step >= _SHORTEST_STEP:
        (ahead, next_step), corner = _advance(equations, behind, here, step), -1
        if ahead and q_limits:
            ahead, corner = _first_corner(equations, here, ahead, cornered)
        if ahead and before_nose and not ahead.rising:
            if top := _locate_nose(equations, here, ahead):
                before_nose = False
                yield top
            else:
                ahead = None
        if ahead is None:
            step /= 2
            continue
        if corner >= 0:
            ahead = _turn_corner(equations, ahead.point, corner)
            if before_nose and not ahead.rising:
                ahead, before_nose = replace(ahead, is_nose=True), False
        behind = here.point if corner < 0 else ahead.point
        here, cornered, step = ahead, corner, next_step
        yield here


def between(equations: Equations, a: Station, b: Station, share: float) -> Station | None:
    """The solution part of the way from one station to the next."""
    held, guess = _held(equations, a), interpolated(equations, a, b, share)
    found = newton(equations, equations.moved(a.point, guess - a.point.x), held=held, most=8)
    return _station(equations, found, held, a.direction[held]) if found else None


def interpolated(equations: Equations, a: Station, b: Station, share: float) -> np.ndarray:
    """x on the cubic through both stations and their tangents: almost on the curve."""
    held, span = _held(equations, a), b.point.x - a.point.x
    x = a.point.x + share * span
    if not np.array_equal(a.point.limited, b.point.limited):
        return x
    out, back = (s.direction * span[held] / s.direction[held] - span for s in (a, b))
    return x + share * (1 - share) * ((1 - share) * out - share * back)


def _held(equations: Equations, station: Station) -> int:
    return int(np.abs(station.direction[: 2 * equations.system.size]).argmax())


def _station(equations: Equations, solution: Solution, held: int, sign: float) -> Station:
    """With its tangent turned so that the held unknown keeps moving the same way."""
    t = solution.tangent
    if t is None:
        t = tangent(equations, solution.point, solution.factors)
    fastest = np.abs(t[: 2 * equations.system.size].view(complex)).max()
    return Station(solution.point, t * np.copysign(1 / max(fastest, 1e-300), sign * t[held]))


def _advance(
    equations: Equations, behind: Point, here: Station, step: float
) -> tuple[Station | None, float]:
    """The next station, if this step reaches it safely, and the step to take then."""
    held, volts = _held(equations, here), 2 * equations.system.size
    dx, back = step * here.direction, behind.x - here.point.x
    # A long correction, or a sharp turn, may be a jump to another branch.
    allowed = 0.5 * step
    if (reach := back[held] / here.direction[held]) < -step / 4:
        # The parabola that also passes through the point behind.
        dx += (back - reach * here.direction) * (step / reach) ** 2
        allowed = min(allowed, _MISS_PU * (1 if here.rising else 20))
    predicted = equations.moved(here.point, dx)
    found = newton(equations, predicted, held=held, most=6)
    if found is None or (miss := np.abs(found.point.V - predicted.V).max()) > allowed:
        return None, step
    ahead = _station(equations, found, held, here.direction[held])
    if abs(ahead.direction[LOADING]) < 0.2 * abs(here.direction[LOADING]):
        # So near the nose, only the exact tangent tells which side of it this is.
        found = _refactorised(equations, found.point)
        ahead = _station(equations, found, held, here.direction[held])
    turn = np.abs(ahead.direction[:volts] - here.direction[:volts]).max()
    doubled_back = here.rising and ahead.rising and ahead.point.loading <= here.point.loading
    if turn > 0.7 or doubled_back:
        return None, step
    return ahead, min(
        step * min(1.5, 0.85 * (allowed / max(miss, 1e-30)) ** (1 / 3)), _LONGEST_STEP
    )


def _locate_nose(equations: Equations, a: Station, b: Station) -> Station | None:
    """The point between a and b where dλ/ds = 0."""
    held = _held(equations, a)
    for _ in range(20):
        span = b.point.x[held] - a.point.x[held]
        up, down = (s.direction[LOADING] * span / s.direction[held] for s in (a, b))
        rise = b.point.loading - a.point.loading
        # Where the cubic through both ends' λ and slope peaks.
        c2, c3 = 3 * rise - 2 * up - down, up + down - 2 * rise
        share = up / (np.sqrt(max(c2 * c2 - 3 * c3 * up, 0)) - c2)
        top = between(equations, a, b, share if 0 < share < 1 else 0.5)
        if top is None:
            return None
        slope = top.direction[LOADING] * span / top.direction[held]
        if slope**2 / (2 * (up - down)) < 1e-10 * top.point.loading:  # the λ still to gain
            return replace(top, is_nose=True)
        a, b = (top, b) if top.rising else (a, top)
    return None


def _first_corner(
    equations: Equations, here: Station, ahead: Station, just_turned: int
) -> tuple[Station | None, int]:
    """The step cut short at the first generator that changes state, and that generator or −1."""
    system, corner, held = equations.system, -1, _held(equations, here)
    before = np.maximum(limit_margins(equations, here.point), 0)
    for _ in range(len(before) + 1):
        after = limit_margins(equations, ahead.point)
        crossed = np.flatnonzero(after < -10 * TOLERANCE)
        if not len(crossed):
            return ahead, corner
        shares = before[crossed] / (before[crossed] - after[crossed])
        corner = crossed[shares.argmin()]
        if corner == just_turned and before[corner] <= 10 * TOLERANCE:
            break
        # At a corner both hold: the voltage is at its setpoint, and q at its limit.
        guess = equations.moved(here.point, shares.min() * (ahead.point.x - here.point.x))
        upper = system.q_max[corner] - guess.q[corner] < guess.q[corner] - system.q_min[corner]
        index, dx, free = 2 * system.size + corner, np.zeros_like(guess.x), guess.limited.copy()
        dx[index] = (system.q_max if upper else system.q_min)[corner] - guess.q[corner]
        free[corner] = 0
        found = newton(equations, replace(equations.moved(guess, dx), limited=free), held=index)
        # A generator's q may turn, and meet the same limit again outside this step.
        if found is None or not _within(here, ahead, found.point, held):
            break
        at_corner = _refactorised(equations, replace(found.point, limited=here.point.limited))
        ahead = _station(equations, at_corner, held, here.direction[held])
    return None, -1


def _within(a: Station, b: Station, point: Point, held: int) -> bool:
    low, high = sorted((a.point.x[held], b.point.x[held]))
    return low - _SHORTEST_STEP <= point.x[held] <= high + _SHORTEST_STEP


def _turn_corner(equations: Equations, point: Point, corner: int) -> Station:
    """Leave the corner in the one direction that the generator's new state allows."""
    point = switched(equations, point, np.array([corner]))
    station = _station(equations, _refactorised(equations, point), LOADING, 1)
    forward, backward = (
        limit_margins(equations, equations.moved(point, nudge * station.direction))[corner]
        for nudge in (1e-6, -1e-6)
    )
    return station if forward >= backward else replace(station, direction=-station.direction)


def _refactorised(equations: Equations, point: Point) -> Solution:
    return Solution(point, 0, equations.jacobian(point))

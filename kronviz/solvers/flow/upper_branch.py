"""Finding the solution on the upper branch, with no earlier one to start from."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from kronviz.errors import NoSolutionError
from kronviz.solvers.flow.equations import LOADING, Equations
from kronviz.solvers.flow.newton import Solution, enforce_limits, newton, tangent
from kronviz.solvers.flow.system import System

_SAFE_MOVE_PU = 0.03  # of one step of the ramp, where the branch is in doubt


def cold_start(system: System) -> np.ndarray:
    """The file's own guess, a flat start among generators, or else the loads as impedances."""
    grid = system.grid
    if grid.balanced or len(system.regulated):
        guesses = [v for bus in grid.buses for v in bus.guess or (0,) * len(bus.phases)]
        V = np.array(guesses, complex)[system.reduced.kept_nodes]
        if not V.all():
            V = np.where(V == 0, system.flat_start, V)
        V[system.regulated] *= system.setpoint / np.abs(V[system.regulated])
        return np.where(system.ideal, system.source_current, V)
    return system.as_impedances


@np.errstate(all="ignore")
def solve_cold(
    equations: Equations, loading: float, *, q_limits: bool, ramp: bool = True
) -> Solution:
    """Newton from a cold start; failing that, by raising λ from 0 in steps."""
    if solution := _direct(equations, loading, q_limits):
        return solution
    # With no load at all a floating star point has no equation, so start just above.
    solution, step = _direct(equations, 0.01 * loading, q_limits) if ramp else None, loading / 2
    while solution and step > 1e-4 * loading:
        step = min(step, loading - solution.point.loading)
        if not (ahead := _raised(equations, solution, step, q_limits)):
            step /= 2
        elif (solution := ahead).point.loading >= loading - 1e-12:
            return solution
    reach = ""
    if solution:
        share = math.floor(1000 * solution.point.loading / loading) / 10
        reach = f": solutions end at about {share:g}% of its devices' power"
    raise NoSolutionError(f"{equations.system.grid.name} has no power-flow solution{reach}")


def _direct(equations: Equations, loading: float, q_limits: bool) -> Solution | None:
    for V in _starts(equations.system):
        found = newton(equations, equations.point(V, loading), polar=equations.system.grid.balanced)
        if found and not _in_doubt(equations, found, _drift(equations, found)):
            return enforce_limits(equations, found) if q_limits else found
    return None


def _starts(system: System) -> Iterator[np.ndarray]:
    yield cold_start(system)
    # As impedances, loads far above what is being solved for would start it below the nose.
    yield system.flat_start if len(system.regulated) else system.no_load


def _raised(equations: Equations, here: Solution, step: float, q_limits: bool) -> Solution | None:
    """The solution at a loading higher by `step`, if it is on the same branch."""
    dx = np.zeros_like(here.point.x)
    dx[LOADING] = step
    ahead = newton(equations, equations.moved(here.point, dx))
    if ahead and q_limits:
        ahead = enforce_limits(equations, ahead)
    if not ahead:
        return None
    if _in_doubt(equations, ahead, drift := _drift(equations, ahead)):
        # Across a fold the voltages' drift reverses.
        near = np.abs(ahead.point.V - here.point.V).max() < _SAFE_MOVE_PU
        if not (near and np.vdot(drift, _drift(equations, here)).real > 0):
            return None
    return replace(ahead, iterations=here.iterations + ahead.iterations)


def _drift(equations: Equations, solution: Solution) -> np.ndarray:
    """dV/dλ."""
    along = tangent(equations, solution.point, solution.factors)
    return along[: 2 * equations.system.size].view(complex)


def _in_doubt(equations: Equations, solution: Solution, drift: np.ndarray) -> bool:
    """On a lower branch, a voltage rises at least in proportion to the power drawn from it.

    So may that of a lightly loaded phase on the upper branch, near the nose.
    """
    system, point = equations.system, solution.point
    u, du = system.across(point.V), system.across(drift)
    rise = point.loading * (du * u.conj()).real / np.maximum(np.abs(u) ** 2, 1e-12)
    rise = rise[equations.admittance(point) != 0]
    # With one phase, the voltage that moves fastest tells the branch.
    fall = -rise.min(initial=0) if system.grid.balanced else 0
    return bool(rise.max(initial=0) > max(0.5, fall))

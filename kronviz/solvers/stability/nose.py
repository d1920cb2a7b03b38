"""The nose: how far the loading can grow before the power flow has no solution."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from kronviz.errors import InputError, NoSolutionError
from kronviz.grid.parts import Node
from kronviz.grid.reduced import AnyGrid
from kronviz.solvers.flow.equations import LOADING, Equations
from kronviz.solvers.flow.newton import TOLERANCE, Solution
from kronviz.solvers.flow.quantities import injecting_nodes
from kronviz.solvers.flow.system import System, system_of
from kronviz.solvers.flow.upper_branch import solve_cold
from kronviz.solvers.linalg.spectrum import smallest_singular_value
from kronviz.solvers.stability.tracing import Station, between, interpolated, trace

VOLTAGE_FLOOR = 0.1  # of a growing device's rated voltage
_MOST_STEPS = 200


class Crossing(NamedTuple):
    loading: float
    node: Node
    limit_pu: float


@dataclass(frozen=True, eq=False)
class Nose:
    """A curve of solutions against the loading λ, where 1 is the grid as given.

    Without a nose, `lambda_max` and the critical node are None and `stop` says why.
    """

    stop: str
    _equations: Equations = field(repr=False)
    _stations: tuple[Station, ...] = field(repr=False)

    def __repr__(self) -> str:
        return f"<Nose lambda_max={self.lambda_max} after {self.steps} steps>"

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self._equations.system.grid.nodes

    @cached_property
    def steps(self) -> int:
        """The steps up to the nose, which is also its index in `loadings`; else all of them."""
        return next((k for k, s in enumerate(self._stations) if s.is_nose), len(self._stations) - 1)

    @property
    def lambda_max(self) -> float | None:
        top = self._stations[self.steps]
        return top.point.loading if top.is_nose else None

    @property
    def critical_bus(self) -> str | None:
        return None if self.lambda_max is None else self.weakest(1)[0][0].bus

    @property
    def critical_phase(self) -> int | None:
        return None if self.lambda_max is None else self.weakest(1)[0][0].phase

    @cached_property
    def loadings(self) -> np.ndarray:
        return np.array([station.point.loading for station in self._stations])

    @cached_property
    def voltages(self) -> np.ndarray:
        """Complex pu, (points, nodes)."""
        kept = np.column_stack([station.point.V for station in self._stations])
        return (self._equations.system.reduced.recovery @ kept).T

    @cached_property
    def weakness(self) -> np.ndarray:
        """Per node: how fast its voltage falls at the nose (or the curve's end); 1 is fastest."""
        system, top = self._equations.system, self._stations[self.steps]
        V = system.reduced.recovery @ top.point.V
        dV = system.reduced.recovery @ top.direction[: 2 * system.size].view(complex)
        fall = -(dV * V.conj()).real / np.maximum(np.abs(V), 1e-30) * system.phase_nodes
        return fall / max(fall.max(), 1e-30)

    def weakest(self, count: int = 10) -> list[tuple[Node, float]]:
        """The weakest node of each of the weakest buses, with its `weakness`."""
        grid = self._equations.system.grid
        # An idle spur falls with the bus that feeds it: name the one that draws the power.
        order = np.argsort(-(self.weakness + 1e-4 * injecting_nodes(grid)).round(9), kind="stable")
        first = np.sort(np.unique(grid.network.bus_of[order], return_index=True)[1])
        return [(grid.nodes[k], float(self.weakness[k])) for k in order[first[:count]]]

    @cached_property
    def smallest_singular_values(self) -> np.ndarray:
        """Of the current-mismatch Jacobian at each point. It is zero at a fold."""
        jacobians = (self._equations.jacobian(station.point) for station in self._stations)
        size = len(self._stations[0].point.x) - 1
        return np.array([smallest_singular_value(lu, size) for lu in jacobians])

    @cached_property
    def first_limit(self) -> Crossing | None:
        """Where the first node that is within the voltage limits at a loading of 1 leaves them.

        If the curve does not pass 1 before its nose, its start stands in.
        """
        system, stations = self._equations.system, self._stations[: self.steps + 1]
        low, high = system.grid.voltage_limits
        past = int(np.searchsorted(self.loadings[: self.steps + 1], 1.0))
        if 0 < past <= self.steps:
            given = self._locate(stations[past - 1], stations[past], lambda x: x[LOADING] - 1)
            stations = (given, *stations[past:])

        def size(x: np.ndarray) -> np.ndarray:
            return np.abs(system.reduced.recovery @ x[: 2 * system.size].view(complex))

        now = size(stations[0].point.x)
        watched = system.phase_nodes & (low + 1e-6 < now) & (now < high - 1e-6)

        def excess(x: np.ndarray) -> np.ndarray:
            return np.where(watched, np.abs(size(x) - (low + high) / 2) - (high - low) / 2, -1)

        for a, b in pairwise(stations):
            if excess(b.point.x).max() > 0:
                point = self._locate(a, b, lambda x: excess(x).max()).point
                node = excess(point.x).argmax()
                limit = low if size(point.x)[node] < (low + high) / 2 else high
                return Crossing(point.loading, self.nodes[node], limit)
        return None

    def _locate(self, a: Station, b: Station, f: Callable[[np.ndarray], float]) -> Station:
        """The solution between two stations at which f(x) rises through zero."""

        def guessed(share: float) -> float:
            return f(interpolated(self._equations, a, b, share))

        for _ in range(40):
            for end in (a, b):
                if abs(f(end.point.x)) < TOLERANCE:
                    return end
            found = between(self._equations, a, b, brentq(guessed, 0, 1, xtol=1e-10))
            if found is None:
                break
            a, b = (a, found) if f(found.point.x) > 0 else (found, b)
        raise NoSolutionError("the first voltage limit could not be located")


def nose(
    grid: AnyGrid,
    *,
    direction: str = "loads",
    buses: Iterable[str] | None = None,
    phase: int | None = None,
    q_limits: bool = False,
    start: float = 1.0,
    lower_branch: bool = True,
    progress: Callable[[int], object] | None = None,
) -> Nose:
    """Trace the voltages from the loading `start` (lower, if that has no solution) to the nose.

    `direction` "loads" grows the loads; "all" also the generators' active power. `buses` and
    `phase` narrow that. Voltage bands are off. `progress` gets the steps so far, and may raise.
    """
    if not 0 < start < np.inf:
        raise InputError(f"the starting loading must be positive, not {start}")
    system = system_of(grid)
    growth = growth_of(system, direction, buses, phase)
    equations = Equations(system, system.rated_admittance - growth, growth, banded=False)
    floor = np.where(growth != 0, VOLTAGE_FLOOR * system.branches.rated, -1)
    most = _MOST_STEPS + (4 * len(system.regulated) if q_limits else 0)
    stations: list[Station] = []
    passed, stop = False, "the step fell below its floor"
    for station in trace(equations, _first_solution(equations, start, q_limits), q_limits=q_limits):
        stations.append(station)
        passed = passed or station.is_nose
        if progress:
            progress(len(stations) - 1)
        if passed and not lower_branch:
            return Nose("the nose was reached", equations, tuple(stations))
        if passed and station.point.loading < stations[0].point.loading:
            stop = "the lower branch came back to the starting loading"
        elif (np.abs(system.across(station.point.V)) < floor).any():
            stop = f"a voltage fell to the floor of {VOLTAGE_FLOOR} pu"
        elif abs(station.direction[LOADING]) > 1e9:
            stop = "the growing power does not move any voltage"
        elif len(stations) > most:
            stop = f"the cap of {most} steps was reached"
            break
        else:
            continue
        return Nose(stop if passed else f"there is no nose: {stop}", equations, tuple(stations))
    if not passed:
        reached = stations[-1].point.loading
        raise NoSolutionError(f"the continuation stopped at a loading of {reached:.4g}: {stop}")
    return Nose(stop, equations, tuple(stations))


def growth_of(
    system: System,
    direction: str = "loads",
    buses: Iterable[str] | None = None,
    phase: int | None = None,
) -> np.ndarray:
    """The part of each branch's rated admittance that is multiplied by λ."""
    if direction not in ("loads", "all"):
        raise InputError(f'the direction must be "loads" or "all", not {direction!r}')
    grid, branches, y = system.grid, system.branches, system.rated_admittance
    growth = y * system.loads
    if direction == "all":
        growth += y.real * (branches.kind == "generator")
    where = ""
    if buses is not None:
        names = [grid.bus(name).name for name in ([buses] if isinstance(buses, str) else buses)]
        at = grid.network.bus_of[np.maximum(branches.start, branches.end)]
        growth *= np.isin(at, [grid.network.bus_index[name] for name in names])
        where += " at the chosen buses"
    if phase is not None:
        phase_of = np.append(grid.network.phase_of, -1)
        growth *= (phase_of[branches.start] == phase) | (phase_of[branches.end] == phase)
        where += f" on phase {phase}"
    if not growth.any():
        raise InputError(f"{grid.name} has no load to grow{where}")
    return growth


def _first_solution(equations: Equations, start: float, q_limits: bool) -> Solution:
    for share in (1, 1 / 2, 1 / 4, 1 / 16, 1 / 256):
        try:
            return solve_cold(equations, share * start, q_limits=q_limits, ramp=share == 1)
        except NoSolutionError:
            continue
    raise NoSolutionError(f"{equations.system.grid.name} has no solution to start the curve from")

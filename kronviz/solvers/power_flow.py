"""The power flow for users' grids."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from kronviz.errors import InputError, NoSolutionError
from kronviz.grid.parts import Node
from kronviz.grid.reduced import AnyGrid, ReducedGrid
from kronviz.solvers import fixed_point, flows
from kronviz.solvers.equations import LOADING, Equations
from kronviz.solvers.newton import Solution, enforce_limits, newton, tangent
from kronviz.solvers.system import System, system_of


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """A converged solution. `voltages` is complex pu over `nodes`; a dead node is at 0."""

    reduced: ReducedGrid
    voltages: np.ndarray = field(repr=False)
    iterations: int

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.reduced.nodes

    def voltage(self, bus: str, phase: int = 1) -> complex:
        grid = self.reduced.grid
        node = (grid.bus(bus).name, phase)
        if node not in grid.network.node_index:
            raise InputError(f"bus {bus} has no phase {phase}")
        return complex(self.voltages[grid.network.node_index[node]])

    @property
    def phase_nodes(self) -> np.ndarray:
        """Per node: whether it is a live phase conductor, not a neutral."""
        return system_of(self.reduced).phase_nodes

    @cached_property
    def injections(self) -> np.ndarray:
        """The current that sources and devices inject at each node, in pu."""
        return flows.injections(self.reduced.grid, self.voltages)

    @cached_property
    def flows(self) -> flows.Flows:
        """The flow and loss in every element, eliminated or not."""
        return flows.element_flows(self.reduced.grid, self.voltages)


def power_flow(
    grid: AnyGrid, *, load: float = 1.0, q_limits: bool = False, start: PowerFlow | None = None
) -> PowerFlow:
    """Solve by sparse Newton, or raise NoSolutionError.

    `load` scales every load. With `start`, a nearby solution of the same grid, an accelerated
    fixed point on the grid's one factorisation is tried first. `q_limits` holds
    voltage-controlled generators within their reactive limits.
    """
    if not math.isfinite(load):
        raise InputError(f"the load factor must be a finite number, not {load}")
    system = system_of(grid)
    if start is not None and start.nodes is not grid.nodes and start.nodes != grid.nodes:
        raise InputError("the starting solution is of a grid with other nodes")
    y = system.rated_admittance * np.where(system.loads, load, 1.0)
    V = None if start is None else start.voltages[system.reduced.kept_nodes]
    V, iterations = solve_voltages(system, y, V, q_limits=q_limits)
    return PowerFlow(system.reduced, system.reduced.recovery @ V, iterations)


def solve_voltages(
    system: System, y: np.ndarray, start: np.ndarray | None, *, q_limits: bool = False
) -> tuple[np.ndarray, int]:
    """The kept nodes' voltages with the branches at y, and the iterations taken."""
    regulated = len(system.regulated) > 0
    if start is not None and not regulated and start.all():
        found = fixed_point.solve_one(system, y, start, most=30, accelerate=True)
        if found:
            return found
    equations = Equations(system, np.zeros_like(y), y, banded=True)
    try:
        solution = solve_cold(equations, 1.0, q_limits=q_limits)
    except NoSolutionError:
        # Bands put kinks and jumps in the equations, which a plain fixed point steps over.
        # Nor does it mind a floating star point whose load is off, and which has no equation.
        if regulated or (y.all() and not system.law.banded):
            raise
        V = cold_start(system)
        if found := fixed_point.solve_one(system, y, V, most=300, accelerate=False):
            return found
        raise
    return solution.point.V, solution.iterations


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


def solve_cold(
    equations: Equations, loading: float, *, q_limits: bool, ramp: bool = True
) -> Solution:
    """Newton from a cold start; failing that, by raising λ from 0 in steps."""
    system = equations.system

    def limited(solution: Solution | None) -> Solution | None:
        return enforce_limits(equations, solution) if solution and q_limits else solution

    def attempt(at: float) -> Solution | None:
        for V in _starts(system):
            found = newton(equations, equations.point(V, at), polar=system.grid.balanced)
            if found and not _on_lower_branch(equations, found):
                return limited(found)
        return None

    if solution := attempt(loading):
        return solution
    # With no load at all a floating star point has no equation, so start just above.
    solution, step, iterations = attempt(0.01 * loading) if ramp else None, loading / 2, 0
    while solution and step > 1e-4 * loading:
        dx = np.zeros_like(solution.point.x)
        dx[LOADING] = step = min(step, loading - solution.point.loading)
        if ahead := limited(newton(equations, equations.moved(solution.point, dx), most=10)):
            solution, iterations = ahead, iterations + ahead.iterations
            if solution.point.loading >= loading - 1e-12:
                return Solution(solution.point, iterations, solution.factors)
        else:
            step /= 2
    reach = ""
    if solution:
        share = math.floor(1000 * solution.point.loading / loading) / 10
        reach = f": solutions end at about {share:g}% of its devices' power"
    raise NoSolutionError(f"{system.grid.name} has no power-flow solution{reach}")


def _starts(system: System) -> Iterator[np.ndarray]:
    yield cold_start(system)
    # As impedances, loads far above what is being solved for would start it below the nose.
    yield system.flat_start if len(system.regulated) else system.no_load


def _on_lower_branch(equations: Equations, solution: Solution) -> bool:
    """There a voltage rises at least in proportion to the power drawn from it."""
    system, point = equations.system, solution.point
    dV = tangent(equations, point, solution.factors)[: 2 * system.size].view(complex)
    u, du = system.across(point.V), system.across(dV)
    rise = point.loading * (du * u.conj()).real / np.maximum(np.abs(u) ** 2, 1e-12)
    rise = rise[equations.admittance(point) != 0]
    return bool(rise.max(initial=0) > max(0.5, -rise.min(initial=0)))

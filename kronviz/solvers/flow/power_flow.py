"""The power flow for users' grids."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from kronviz.errors import InputError, NoSolutionError
from kronviz.grid.frames import voltage_frame
from kronviz.grid.parts import Node
from kronviz.grid.reduced import AnyGrid, ReducedGrid
from kronviz.solvers.flow import cautions, fixed_point, quantities
from kronviz.solvers.flow.equations import Equations
from kronviz.solvers.flow.system import System, system_of
from kronviz.solvers.flow.upper_branch import solve_upper_branch
from kronviz.values import Value, lazy

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_WARM_ITERATIONS = 30
_MOST_PLAIN_ITERATIONS = 300


@dataclass(frozen=True, eq=False, repr=False)
class PowerFlow(Value):
    """A converged solution. `voltages` is complex pu over `nodes`; a dead node is at 0."""

    reduced: ReducedGrid
    voltages: np.ndarray = field(repr=False)
    iterations: int
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        sizes = np.abs(self.voltages[self.phase_nodes])
        span = f"{sizes.min(initial=np.inf):.4f} to {sizes.max(initial=0):.4f} pu"
        return f"<PowerFlow of {self.reduced.grid.name!r}: {span}>"

    def to_frame(self) -> "DataFrame":
        """One row per node: bus, phase, volts to ground, pu and degrees."""
        return voltage_frame(self.reduced.grid.network, self.voltages)

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.reduced.nodes

    def voltage(self, bus: str, phase: int = 1) -> complex:
        """One node's, in pu. Phases a, b and c are 1, 2 and 3."""
        grid = self.reduced.grid
        node = (grid.bus(bus).name, phase)
        if node not in grid.network.node_index:
            raise InputError(f"bus {bus} has no phase {phase}")
        return complex(self.voltages[grid.network.node_index[node]])

    @property
    def phase_nodes(self) -> np.ndarray:
        """Per node: whether it is a live phase conductor, not a neutral."""
        return system_of(self.reduced).phase_nodes.copy()

    @lazy
    def injections(self) -> np.ndarray:
        """The current that sources and devices inject at each node, in pu."""
        return quantities.injections(self.reduced.grid, self.voltages)

    @lazy
    def flows(self) -> quantities.Flows:
        """The flow and loss in every element, eliminated or not."""
        return quantities.element_flows(self.reduced.grid, self.voltages)


def power_flow(
    grid: AnyGrid, *, load: float = 1.0, q_limits: bool = False, start: PowerFlow | None = None
) -> PowerFlow:
    """Solve for every voltage, on the upper branch.

    Args:
        grid: a grid, reduced or not.
        load: a factor on every load's power.
        q_limits: keep generators that hold a voltage within their reactive limits.
        start: a nearby solution of the same grid, which makes this one several times faster.

    Returns:
        A PowerFlow, with `voltages` in complex pu over `grid.nodes`, `flows` and `notes`.

    Raises:
        NoSolutionError: none was found; the message says how far solutions reach.
        InputError: an argument is wrong.

    Example:
        >>> round(abs(power_flow(load("benchmark")).voltage("L5", 3)), 4)
        0.9351
    """
    if not math.isfinite(load):
        raise InputError(f"the load factor must be a finite number, not {load}")
    system = system_of(grid)
    if start is not None and start.nodes is not grid.nodes and start.nodes != grid.nodes:
        raise InputError("the starting solution is of a grid with other nodes")
    y = system.rated_admittance * np.where(system.loads, load, 1.0)
    V = None if start is None else start.voltages[system.reduced.kept_nodes]
    V, iterations = solve_voltages(system, y, V, q_limits=q_limits)
    V = system.reduced.recovery @ V
    notes = cautions.of_grid(system, q_limits=q_limits)
    if q_limits:
        notes += cautions.slack_beyond_limits(system, V, y)
    return PowerFlow(system.reduced, V, iterations, tuple(notes))


def solve_voltages(
    system: System, y: np.ndarray, start: np.ndarray | None, *, q_limits: bool = False
) -> tuple[np.ndarray, int]:
    """The kept nodes' voltages with the branches at y, and the iterations taken."""
    regulated = len(system.holders) > 0
    if start is not None and not regulated and start.all():
        found = fixed_point.solve_one(system, y, start, most=_MOST_WARM_ITERATIONS, accelerate=True)
        if found:
            return found
    equations = Equations(system, np.zeros_like(y), y, banded=True, q_limits=q_limits)
    try:
        solution = solve_upper_branch(equations, 1.0)
    except NoSolutionError:
        # Bands put kinks and jumps in the equations, which a plain fixed point steps over.
        # Nor does it mind a floating star point whose load is off, and which has no equation.
        if regulated or (y.all() and not system.law.banded):
            raise
        V = system.as_impedances
        if found := fixed_point.solve_one(
            system, y, V, most=_MOST_PLAIN_ITERATIONS, accelerate=False
        ):
            return found
        raise
    return solution.point.V, solution.iterations

"""A power flow at every step of a schedule."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from kronviz.errors import NoSolutionError
from kronviz.grid.frames import voltage_frame
from kronviz.grid.model import Grid
from kronviz.grid.parts import Node
from kronviz.grid.reduced import AnyGrid, full
from kronviz.solvers.flow import cautions
from kronviz.solvers.flow.fixed_point import batch_of
from kronviz.solvers.flow.power_flow import solve_voltages
from kronviz.solvers.flow.system import system_of
from kronviz.solvers.linalg.memory import require_memory
from kronviz.studies.schedule import Loading, Schedule, schedule
from kronviz.values import Value

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries(Value):
    """`voltages` is complex pu, (steps, nodes). A step that is not `solved` is all NaN."""

    grid: Grid
    _plan: Schedule = field(repr=False)
    seconds: np.ndarray = field(repr=False)
    voltages: np.ndarray = field(repr=False)
    solved: np.ndarray = field(repr=False)
    notes: tuple[str, ...] = field(default=(), repr=False)

    def __repr__(self) -> str:
        unsolved = f", {(~self.solved).sum():,} unsolved" * (not self.solved.all())
        return f"<TimeSeries of {self.grid.name!r}: {len(self.seconds):,} steps{unsolved}>"

    def to_frame(self) -> "DataFrame":
        """One row per step and node: seconds, bus, phase, volts, pu and degrees."""
        return voltage_frame(self.grid.network, self.voltages, seconds=self.seconds)

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.grid.nodes

    @property
    def label(self) -> str:
        """Where the factors come from."""
        return self._plan.label

    def grid_at(self, step: int) -> Grid:
        """The unreduced grid with its devices' powers as they are at this step."""
        return self._plan.applied(self.grid, step)


def time_series(
    grid: AnyGrid,
    factors: Loading = None,
    *,
    day: int | None = None,
    days: float | None = None,
    step_minutes: float | None = None,
    q_limits: bool = False,
    progress: Callable[[float], object] | None = None,
) -> TimeSeries:
    """Solve a power flow at every step of a loading over time.

    Args:
        grid: a grid, reduced or not.
        factors: an array (steps,) of factors on every load, or (steps, devices); the result of
            `load_profiles`; "daily", "yearly" or "duty" for the grid's own shapes of that kind, or
            "shapes" for the first of these that it has; or "synthetic". By default its own shapes
            if it has any, else the synthetic day.
        day: the day of the shapes on which to start, from 1.
        days: how long the shapes or the synthetic day run; by default one day, or one duty cycle.
        step_minutes: their step; by default the shapes' own, between a minute and an hour.
        q_limits: keep generators that hold a voltage within their reactive limits.
        progress: is called with the share done, and cancels the work by raising.

    Returns:
        A TimeSeries, with `seconds` and `voltages` in complex pu, (steps, nodes). A step at which
        no solution was found is NaN, and not `solved`.

    Raises:
        InputError: the factors do not fit the grid, or the voltages would not fit in memory.
    """
    plan = schedule(full(grid), factors, day=day, days=days, step_minutes=step_minutes)
    steps = len(plan.seconds)
    work = f"holding {steps:,} steps of {grid.node_count:,} voltages"
    require_memory(16 * steps * grid.node_count, work, "stream them with `kronviz series -o FILE`")
    voltages, solved = np.empty((steps, grid.node_count), complex), np.empty(steps, bool)
    for rows in _blocks(grid, plan):
        solved[rows] = _solve(grid, plan, rows, voltages[rows], q_limits)
        if progress:
            progress(rows.stop / steps)
    notes = (*plan.notes, *cautions.of_grid(system_of(grid), q_limits=q_limits))
    return TimeSeries(full(grid), plan, plan.seconds.copy(), voltages, solved, notes)


def stream(grid: AnyGrid, plan: Schedule, *, q_limits: bool = False) -> Iterator[TimeSeries]:
    """The same, a block of steps at a time, in bounded memory."""
    for rows in _blocks(grid, plan):
        voltages = np.empty((rows.stop - rows.start, grid.node_count), complex)
        solved = _solve(grid, plan, rows, voltages, q_limits)
        yield TimeSeries(full(grid), plan, plan.seconds[rows], voltages, solved)


def _blocks(grid: AnyGrid, plan: Schedule) -> Iterator[slice]:
    steps = len(plan.seconds)
    one_by_one = len(system_of(grid).holders) > 0
    size = max(1, (20_000 if one_by_one else 1_000_000) // grid.node_count)
    return (slice(first, min(first + size, steps)) for first in range(0, steps, size))


def _solve(
    grid: AnyGrid, plan: Schedule, rows: slice, out: np.ndarray, q_limits: bool
) -> np.ndarray:
    system = system_of(grid)
    base = plan.base(system.grid)[system.branch_is_live] / system.grid.base_va
    base = np.where(system.holds_voltage, base.real, base)
    y = plan.scaled(base.conj() / system.branches.rated**2, system.branches.device, rows)
    solved = np.zeros(len(y), bool) if len(system.holders) else batch_of(grid).solve(y, out)
    for step in np.flatnonzero(~solved):
        try:
            V, _ = solve_voltages(system, y[step], None, q_limits=q_limits)
            out[step], solved[step] = system.reduced.recovery @ V, True
        except NoSolutionError:
            out[step] = np.nan
    return solved

"""A day of power flows, boiled down to what the page draws."""

from dataclasses import dataclass

import numpy as np

from kronviz.dashboard.compute import grids
from kronviz.dashboard.compute.analysis import Progress
from kronviz.dashboard.compute.scenario import Scenario, cached
from kronviz.errors import InputError
from kronviz.plots.geometry import geometry
from kronviz.solvers.reduction.kron import reduce
from kronviz.studies.time_series import stream

MOST_STEPS = 20_000
_MOST_ROWS, _MOST_COLUMNS = 240, 1440
_MOST_TRACED = 10_000_000


@dataclass(frozen=True, eq=False)
class Day:
    """Magnitudes in pu, over the phase conductors; NaN at a step with no solution."""

    label: str
    seconds: np.ndarray
    lowest: np.ndarray
    highest: np.ndarray
    heat: np.ndarray  # (buses branch by branch, steps), pooled when there are many
    buses: np.ndarray  # the bus of each row before pooling
    traces: np.ndarray | None  # (steps, nodes), unless that is too much to hold
    worst: int  # the first step with no solution, else the one furthest from mid-band

    @property
    def weight(self) -> int:
        return (self.heat.size + (0 if self.traces is None else self.traces.size)) // 10


@cached(*grids.SCALED, "profiles", "q_limits")
def day(scenario: Scenario, progress: Progress) -> Day:
    grid, plan = grids.scaled(scenario), grids.day_plan(scenario)
    if (steps := len(plan.seconds)) > MOST_STEPS:
        raise InputError(
            f"the page plays up to {MOST_STEPS:,} steps; run {steps:,} by kronviz series"
        )
    progress("Solving the day")
    shape, middle = geometry(grid), np.mean(grid.voltage_limits)
    nodes = shape.nodes[np.argsort(shape.rank[grid.network.bus_of[shape.nodes]], kind="stable")]
    owner = grid.network.bus_of[nodes]
    firsts = np.flatnonzero(np.diff(owner, prepend=-1))
    rows = firsts[_pools(len(firsts), _MOST_ROWS)]
    lows, highs, traces, done = [], [], [], 0
    for block in stream(reduce(grid), plan, q_limits=scenario.q_limits):
        size = np.abs(block.voltages).astype(np.float32)
        lows.append(np.minimum.reduceat(size[:, nodes], rows, axis=1))
        highs.append(np.maximum.reduceat(size[:, nodes], rows, axis=1))
        if steps * len(grid.nodes) <= _MOST_TRACED:
            traces.append(size)
        done += len(size)
        progress(f"Solving the day: {done:,} of {steps:,} steps")
    low, high = np.vstack(lows), np.vstack(highs)
    lowest, highest = low.min(axis=1), high.max(axis=1)
    columns = _pools(steps, _MOST_COLUMNS)
    low, high = np.minimum.reduceat(low, columns), np.maximum.reduceat(high, columns)
    return Day(
        label=plan.label,
        seconds=plan.seconds,
        lowest=lowest,
        highest=highest,
        heat=np.ascontiguousarray(np.where(middle - low > high - middle, low, high).T),
        buses=owner[firsts],
        traces=np.vstack(traces) if traces else None,
        worst=int(np.maximum(middle - lowest, highest - middle).argmax()),
    )


def _pools(count: int, most: int) -> np.ndarray:
    """Where each of at most `most` even pools of `count` items begins."""
    return np.linspace(0, count, min(count, most), endpoint=False).astype(int)

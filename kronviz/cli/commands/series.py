"""`kronviz series`."""

import sys
from argparse import ArgumentParser, Namespace
from contextlib import nullcontext
from time import monotonic

import numpy as np

import kronviz
from kronviz import NoSolutionError
from kronviz.cli.case import notes_of, reduced
from kronviz.cli.options import Q_LIMITS, add_case, add_reduction, number
from kronviz.cli.report import Report
from kronviz.errors import listing
from kronviz.formats.tables.series import series_file
from kronviz.solvers.flow import cautions
from kronviz.solvers.flow.system import system_of
from kronviz.studies.schedule import NAMED, schedule
from kronviz.studies.time_series import stream


def add_options(parser: ArgumentParser) -> None:
    add_case(parser)
    add_reduction(parser)
    add = parser.add_argument
    add("--q-limits", **Q_LIMITS)
    text = f"a .csv or .xlsx file, or one of {', '.join(NAMED)} (default: shapes if it has any)"
    add("--profiles", metavar="FILE", help=text)
    add("--day", type=int, metavar="N", help="start on this day of the shapes, from 1")
    add("--days", type=number, metavar="N", help="of the shapes or the synthetic day (default 1)")
    add("--step-minutes", type=number, metavar="M", help="likewise")
    add("-o", "--output", metavar="FILE", help="stream all voltages to a .csv or .npy file")


def series(options: Namespace) -> Report:
    """solve the power flow along loading profiles"""
    grid, factors = reduced(options), options.profiles
    if factors not in (None, *NAMED):
        factors = kronviz.load_profiles(factors)
    span = {name: getattr(options, name) for name in ("day", "days", "step_minutes")}
    plan, watched = schedule(grid.grid, factors, **span), system_of(grid).phase_nodes
    steps, done, shown = len(plan.seconds), 0, monotonic()
    low, high, unsolved = np.inf, -np.inf, []
    output = series_file(options.output, grid.nodes, steps) if options.output else nullcontext()
    with output as write:
        for block in stream(grid, plan, q_limits=options.q_limits):
            if write:
                write(block.seconds, block.voltages)
            size = np.abs(block.voltages)[block.solved][:, watched]
            low, high = size.min(initial=low), size.max(initial=high)
            unsolved += (done + np.flatnonzero(~block.solved)).tolist()
            done += len(block.seconds)
            if monotonic() - shown > 2:
                print(f"{done:,} of {steps:,} steps", file=sys.stderr)
                shown = monotonic()
        if len(unsolved) == steps:
            raise NoSolutionError(
                f"no power-flow solution was found for {grid.grid.name} at any step"
            )
    lines = [f"{steps:,} steps of {plan.label}: voltages from {low:.4f} to {high:.4f} pu."]
    if unsolved:
        lines.append(f"No solution found at steps (from 0): {listing([str(k) for k in unsolved])}.")
    data = {"steps": steps, "min_pu": float(low), "max_pu": float(high), "unsolved": unsolved}
    notes = (*plan.notes, *cautions.of_grid(system_of(grid), q_limits=options.q_limits))
    return Report(data | {"profiles": plan.label}, lines, notes=notes_of(grid.grid, *notes))

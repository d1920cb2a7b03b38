"""One function for each command. Its docstring is the command's help."""

import sys
from argparse import Namespace
from contextlib import nullcontext, suppress
from dataclasses import asdict
from time import monotonic
from typing import Any

import numpy as np

import kronviz
from kronviz import InputError, NoSolutionError, edit
from kronviz.cli.outputs import check_outputs
from kronviz.cli.report import Report
from kronviz.errors import listing
from kronviz.formats.tables.files import write_table
from kronviz.formats.tables.series import series_file
from kronviz.solvers.estimation.estimate import rms_difference
from kronviz.solvers.flow import cautions
from kronviz.solvers.flow.system import system_of
from kronviz.solvers.reduction.ordering import auto_order, eliminable
from kronviz.studies import tables
from kronviz.studies.schedule import NAMED, schedule
from kronviz.studies.sweep import SOLVERS
from kronviz.studies.time_series import stream

_TRIALS = 1000


def flow(options: Namespace) -> Report:
    """solve the power flow"""
    grid = _reduced(options)
    result = kronviz.power_flow(grid, q_limits=options.q_limits)
    voltages = tables.voltage_table(grid.grid, result.voltages)
    loss_kw = float(result.flows.loss_va.real.sum() / 1e3)
    data: dict[str, Any] = {"eliminated": len(grid.eliminated), "iterations": result.iterations}
    data |= {"loss_kw": loss_kw, "voltages": tables.records(voltages)}
    table = voltages
    if options.table != "voltages":
        table = (tables.flow_table if options.table == "flows" else tables.violation_table)(result)
        data[options.table] = tables.records(table)
    if options.output:
        write_table(table, options.output)
    lines = [f"{_size(grid)}; {result.iterations} iterations; losses {loss_kw:.6g} kW."]
    if dead := int((~grid.grid.live).sum()):
        lines.append(f"{dead} nodes are dead: no source reaches them.")
    return Report(data, lines, {} if options.output else table, _notes(grid.grid, *result.notes))


def estimate(options: Namespace) -> Report:
    """estimate the state from emulated PMUs, or from measured phasors"""
    grid = _reduced(options)
    meters = kronviz.Meters(
        buses=options.pmus,
        magnitude_noise=options.magnitude_noise,
        angle_noise=options.angle_noise,
        virtual_weight=options.virtual_weight,
        weights=options.weights,
    )
    seed, trials = options.seed or 0, _TRIALS if options.trials is None else options.trials
    if options.save_measurements:
        frame = kronviz.measure(grid, meters, seed=seed)
        kronviz.save_phasors(frame, grid, options.save_measurements)
    if options.measurements:
        return _estimate_frame(grid, meters, options)
    study = kronviz.monte_carlo(
        grid, trials, meters=meters, seed=seed, gross_error=options.gross_error
    )
    data = {key: value for key, value in asdict(study).items() if not isinstance(value, np.ndarray)}
    sampled = "" if study.prediction_is_exact else " (sampled)"
    lines = [
        f"{_size(grid)}; {trials:.0f} trials with {meters.weights} weights.",
        f"RMS error {study.rmse_pu:.3e} pu; predicted {study.predicted_rmse_pu:.3e} pu{sampled}.",
        f"The χ² test at 99% raised an alarm in {study.alarm_rate:.2%} of trials.",
    ]
    if study.named_rate is not None:
        lines.append(f"The gross error was named in {study.named_rate:.2%} of trials.")
    data = {"eliminated": len(grid.eliminated), "trials": int(trials)} | data
    return Report(data, lines, notes=_notes(grid.grid))


def _estimate_frame(
    grid: kronviz.ReducedGrid, meters: kronviz.Meters, options: Namespace
) -> Report:
    if options.pmus:
        raise InputError("--pmus does not go with --measurements, whose file places the PMUs")
    frame = kronviz.load_phasors(options.measurements, grid)
    result = kronviz.estimate(grid, frame, meters=meters, gross_error=options.gross_error)
    limit = result.estimator.threshold
    lines = [f"{_size(grid)}; χ² is {result.chi_square:.4g}; the limit is {limit:.4g}."]
    if suspect := result.suspect:
        lines.append(f"Bad data: suspect the {suspect.quantity} at {suspect.bus}.{suspect.phase}.")
    if result.critical:
        names = [f"{r.bus}.{r.phase} {r.quantity}" for r in result.critical]
        lines.append(f"Critical, so not checked: {listing(names)}.")
    rmse = None
    with suppress(NoSolutionError):
        rmse = rms_difference(result.voltages, kronviz.power_flow(grid).voltages)
        lines.append(f"RMS difference from the case's own power flow: {rmse:.3e} pu.")
    table = tables.voltage_table(grid.grid, result.voltages)
    data = {
        "eliminated": len(grid.eliminated),
        "rmse_pu": rmse,
        "predicted_rmse_pu": result.predicted_rmse_pu,
        "alarm_rate": float(result.alarm),
        "chi_square": result.chi_square,
        "suspect": suspect and suspect._asdict(),
        "voltages": tables.records(table),
    }
    idle = ["--trials"] * (options.trials is not None)
    idle += ["--seed"] * (options.seed is not None and not options.save_measurements)
    unused = [f"{flag} has no effect on measured readings." for flag in idle]
    return Report(data, lines, table, _notes(grid.grid, *unused))


def nose(options: Namespace) -> Report:
    """find the loading at which the voltages collapse"""
    grid = _reduced(options)
    choices = {name: getattr(options, name) for name in ("direction", "buses", "phase", "q_limits")}
    curve = kronviz.nose(grid, lower_branch=False, **choices)
    keys = ("lambda_max", "critical_bus", "critical_phase", "steps", "stop")
    limit, weakest = curve.first_limit, tables.weakest_table(curve)
    data = {"eliminated": len(grid.eliminated)} | {key: getattr(curve, key) for key in keys}
    data |= {"lambda_limit": limit and limit.loading, "weakest": tables.records(weakest)}
    lines = [f"{_size(grid)}; {curve.steps} continuation steps."]
    if curve.lambda_max is None:
        lines.append(f"{curve.stop.capitalize()}, at a loading of {curve.loadings[-1]:.4g}.")
    else:
        where = f"bus {curve.critical_bus}, phase {curve.critical_phase}"
        where = f"the weakest is {where}" if curve.critical_bus else "no voltage falls there"
        lines.append(f"The nose is at a loading of {curve.lambda_max:.6f}; {where}.")
    if limit:
        where = f"Bus {limit.node.bus}, phase {limit.node.phase}"
        lines.append(
            f"{where} is the first to cross {limit.limit_pu:g} pu, at {limit.loading:.4f}."
        )
    return Report(data, lines, weakest if weakest["bus"] else {}, _notes(grid.grid, *curve.notes))


def sweep(options: Namespace) -> Report:
    """repeat the paper's experiment: conditioning and solver times as buses are eliminated"""
    grid = _edited(options)
    steps = kronviz.sweep(grid, repeats=options.repeats)
    table = tables.sweep_table(steps)
    if options.output:
        write_table(table, options.output)
    shown = {"eliminated": table["eliminated"], "unknowns": table["unknowns"]}
    shown |= {"nonzeros": table["nonzeros"], "iterations": table["newton_iterations"]}
    shown |= {"steps": table["continuation_steps"]}
    for title, key in (("cond(J)", "cond_jacobian"), ("cond(G)", "cond_gain")):
        shown[title] = [value and f"{value:.2e}" for value in table[key]]
    lines = ["Times are medians ± half the interquartile range, on one thread."]
    for name in SOLVERS:
        times = table[f"{name}_seconds"]
        pairs = zip(times, table[f"{name}_spread"], strict=True)
        shown[f"{name} ms"] = [t and f"{1e3 * t:.4g} ± {500 * spread:.2g}" for t, spread in pairs]
        if times[0] and times[-1]:
            lines.append(f"{name}: unreduced time over fully reduced, {times[0] / times[-1]:.3g}")
    for name in ("reduce", "recover"):
        shown[f"{name} ms"] = [t and f"{1e3 * t:.3f}" for t in table[f"{name}_seconds"]]
    if steps[0].method == "sparse":
        lines.append("Too large, or with neutrals: sparse solvers, estimated condition numbers.")
    return Report(
        {"steps": tables.records(table)}, lines + tables.sweep_notes(steps), shown, _notes(grid)
    )


def series(options: Namespace) -> Report:
    """solve the power flow along loading profiles"""
    grid, factors = _reduced(options), options.profiles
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
    return Report(data | {"profiles": plan.label}, lines, notes=_notes(grid.grid, *notes))


def reduce(options: Namespace) -> Report:
    """write the reduced grid"""
    grid = _reduced(options)
    kronviz.save(grid, options.output)
    data = {"eliminated": len(grid.eliminated), "kept": len(grid.kept)}
    factors = (options.load, options.generation, options.source_voltage, options.source_strength)
    unused = []
    if options.output.lower().endswith((".npz", ".mat")) and set(factors) != {1}:
        unused = ["The factors on devices and sources have no effect: this file holds only Y."]
    return Report(
        data, [f"{_size(grid)}; wrote {options.output}."], notes=_notes(grid.grid, *unused)
    )


def info(options: Namespace) -> Report:
    """show what was read, and which parts break the paper's hypotheses"""
    grid = _edited(options)
    breaches = [str(breach) for breach in kronviz.check_hypotheses(grid)]
    counts = {part: len(getattr(grid, part)) for part in ("buses", "nodes", "elements", "devices")}
    most, auto = len(eliminable(grid)), len(auto_order(grid))
    lines = [
        f"{grid.name}: " + ", ".join(f"{count:,} {part}" for part, count in counts.items()) + ".",
        f"{most:,} zero-injection buses can be eliminated; auto takes {auto:,}.",
        *(f"{note.kind}: {note.text}" for note in grid.notes),
        f"Hypotheses: {listing(breaches, 6) or 'all hold'}.",
    ]
    data = {"eliminable": most, "auto": auto, "notes": [note._asdict() for note in grid.notes]}
    return Report({"name": grid.name} | counts | data | {"breaches": breaches}, lines)


def serve(options: Namespace) -> None:
    """serve the dashboard"""
    from kronviz.dashboard.server import run

    origins = options.allow_websocket_origin
    run(options.case, options.address, options.port, origins, show=options.show)


def _edited(options: Namespace) -> kronviz.Grid:
    check_outputs(options)
    grid = kronviz.load(options.case)
    check_outputs(options, grid.files)
    for closed, names in ((False, options.open), (True, options.close)):
        for name in names:
            grid = edit.switch(grid, name, closed=closed)
    for bus in options.pin:
        grid = edit.pin(grid, bus)
    return edit.scale(grid, **{name: getattr(options, name) for name in edit.FACTORS})


def _reduced(options: Namespace) -> kronviz.ReducedGrid:
    return kronviz.reduce(_edited(options), options.reduce)


def _size(grid: kronviz.ReducedGrid) -> str:
    return (
        f"{grid.grid.name}: {len(grid.eliminated):,} of {len(grid.grid.buses):,} buses eliminated"
    )


def _notes(grid: kronviz.Grid, *more: str) -> list[str]:
    """The import report without its census, which `info` shows; the edits' notes; and `more`."""
    told = grid.notes[1:] if grid.notes and grid.notes[0].kind == "read" else grid.notes
    return [*(f"{note.kind.capitalize()}: {note.text}" for note in told), *more]

"""`kronviz estimate`."""

from argparse import ArgumentParser, ArgumentTypeError, Namespace
from contextlib import suppress

import kronviz
from kronviz import InputError, NoSolutionError
from kronviz.cli.case import notes_of, reduced, size_of
from kronviz.cli.options import add_case, add_reduction, names, number
from kronviz.cli.report import Report
from kronviz.errors import listing
from kronviz.grid.frames import columns_of
from kronviz.solvers.estimation.estimate import GrossError, Reading, rms_difference
from kronviz.solvers.estimation.meters import Meters
from kronviz.studies import tables

_TRIALS = 1000


def add_options(parser: ArgumentParser) -> None:
    add_case(parser)
    add_reduction(parser)
    add = parser.add_argument
    meters = Meters()
    add("--trials", type=number, metavar="N", help="noisy frames (default 1000)")
    add("--seed", type=int, metavar="S")
    add("--weights", choices=("paper", "polar"), default=meters.weights)
    add("--measurements", metavar="FILE", help="estimate from this CSV of phasors instead")
    add("--save-measurements", metavar="FILE", help="write one emulated frame as such a CSV")
    add("--pmus", type=names, metavar="BUS,BUS", help="default: every bus that injects")
    for flag, default, text in (
        ("--magnitude-noise", meters.magnitude_noise, "σ as a share of the range"),
        ("--angle-noise", meters.angle_noise, "σ in radians"),
        ("--virtual-weight", meters.virtual_weight, "how much tighter virtual measurements are"),
    ):
        add(flag, type=number, default=default, metavar="X", help=f"{text} (default {default:g})")
    text = "make one voltage magnitude wrong, as in L5.3:20"
    add("--gross-error", type=_gross_error, metavar="BUS.PHASE:SIGMAS", help=text)


def estimate(options: Namespace) -> Report:
    """estimate the state from emulated PMUs, or from measured phasors"""
    grid = reduced(options)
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
    data = {
        key: value for key, value in vars(study).items() if isinstance(value, int | float | None)
    }
    sampled = "" if study.prediction_is_exact else " (sampled)"
    lines = [
        f"{size_of(grid)}; {trials:.0f} trials with {meters.weights} weights.",
        f"RMS error {study.rmse_pu:.3e} pu; predicted {study.predicted_rmse_pu:.3e} pu{sampled}.",
        f"The χ² test at 99% raised an alarm in {study.alarm_rate:.2%} of trials.",
    ]
    if study.named_rate is not None:
        lines.append(f"The gross error was named in {study.named_rate:.2%} of trials.")
    data = {"eliminated": len(grid.eliminated), "trials": int(trials)} | data
    return Report(data, lines, notes=notes_of(grid.grid))


def _estimate_frame(
    grid: kronviz.ReducedGrid, meters: kronviz.Meters, options: Namespace
) -> Report:
    if options.pmus:
        raise InputError("--pmus does not go with --measurements, whose file places the PMUs")
    frame = kronviz.load_phasors(options.measurements, grid)
    result = kronviz.estimate(grid, frame, meters=meters, gross_error=options.gross_error)
    limit = result.estimator.threshold
    lines = [f"{size_of(grid)}; χ² is {result.chi_square:.4g}; the limit is {limit:.4g}."]
    if suspect := result.suspect:
        lines.append(f"Bad data: suspect the {suspect.quantity} at {suspect.bus}.{suspect.phase}.")
    if result.critical:
        names = [f"{r.bus}.{r.phase} {r.quantity}" for r in result.critical]
        lines.append(f"Critical, so not checked: {listing(names)}.")
    rmse = None
    with suppress(NoSolutionError):
        rmse = rms_difference(result.voltages, kronviz.power_flow(grid).voltages)
        lines.append(f"RMS difference from the case's own power flow: {rmse:.3e} pu.")
    table = columns_of(result.to_frame())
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
    return Report(data, lines, table, notes_of(grid.grid, *unused))


def _gross_error(text: str) -> GrossError:
    node, _, sigmas = text.rpartition(":")
    bus, _, phase = node.rpartition(".")
    if not (bus and phase.isascii() and phase.isdigit()):
        raise ArgumentTypeError(f"give BUS.PHASE:SIGMAS, as in L5.3:20, not {text!r}")
    return GrossError(Reading(bus, int(phase)), number(sigmas))

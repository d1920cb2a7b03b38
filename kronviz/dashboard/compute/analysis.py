"""The results that the page shows. Each takes a scenario, and a `Progress` that may cancel it."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute import grids
from kronviz.dashboard.compute.curve import Curve
from kronviz.dashboard.compute.scenario import Scenario, cached
from kronviz.errors import InputError, KronvizError, NoSolutionError
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import ReducedGrid
from kronviz.plots.plot import weakest_node
from kronviz.solvers.estimation.estimate import (
    GrossError,
    Reading,
    estimate,
    reading_of,
    rms_difference,
)
from kronviz.solvers.estimation.meters import Meters, find_phasor, measure
from kronviz.solvers.flow.power_flow import PowerFlow, power_flow
from kronviz.solvers.flow.system import system_of
from kronviz.solvers.paper.conditioning import Condition, gain_condition, jacobian_condition
from kronviz.solvers.stability.nose import nose
from kronviz.studies.monte_carlo import MonteCarlo, monte_carlo
from kronviz.studies.timing import clock

Progress = Callable[[str], None]

LOWEST_LOAD = 0.1
FLOW = (*grids.REDUCED, "q_limits")
GROWTH = ("direction", "grow_buses", "grow_phase")
NOISE = ("noise", "magnitude_noise", "angle_noise", "virtual_weight")
METERS = (*NOISE, "weights", "pmus", "seed", "gross_reading", "gross_sigmas")


class Failure(NamedTuple):
    """Stands where a result would be."""

    message: str
    buses: tuple[str, ...] = ()

    @classmethod
    def of(cls, error: KronvizError) -> "Failure":
        return cls(str(error), getattr(error, "buses", ()))


NO_FLOW = Failure("no power-flow solution was found at this loading")


def attempt(analysis: Callable, scenario: Scenario, progress: Progress) -> object:
    try:
        return analysis(scenario, progress)
    except KronvizError as error:
        return Failure.of(error)


@dataclass(frozen=True, eq=False)
class Solved:
    scenario: Scenario
    reduced: ReducedGrid
    flow: PowerFlow | Failure
    seconds: float = np.nan
    difference: float = np.nan  # the largest, in pu, from the unreduced solution


@cached(*FLOW)
def solved(scenario: Scenario, progress: Progress) -> Solved:
    progress("Reducing")
    reduced = grids.reduced(scenario)
    progress("Solving the power flow")
    try:
        # The first solve also sets the grid up; where a second is cheap, time that.
        for _ in range(2):
            began = clock()
            flow = power_flow(reduced, q_limits=scenario.q_limits)
            if (seconds := clock() - began) > 0.3:
                break
    except NoSolutionError as error:
        return Solved(scenario, reduced, Failure(str(error)))
    whole = solved(replace(scenario, eliminated=0), progress).flow if reduced.eliminated else flow
    gap = np.nan if isinstance(whole, Failure) else np.abs(flow.voltages - whole.voltages).max()
    return Solved(scenario, reduced, flow, seconds, float(gap))


def _flow(scenario: Scenario, progress: Progress) -> PowerFlow:
    flow = solved(scenario, progress).flow
    if isinstance(flow, Failure):
        raise NoSolutionError(NO_FLOW.message)
    return flow


def curve(scenario: Scenario, progress: Progress) -> Curve:
    # The load slider only moves the operating point along the loads' own curve.
    return _curve(replace(scenario, load=1.0) if _loads_grow(scenario) else scenario, progress)


def _loads_grow(scenario: Scenario) -> bool:
    return scenario.direction == "loads" and not (scenario.grow_buses or scenario.grow_phase)


@cached(*FLOW, *GROWTH)
def _curve(scenario: Scenario, progress: Progress) -> Curve:
    reduced = grids.reduced(scenario)
    progress("Tracing the nose curve")
    traced = nose(
        reduced,
        **growth(scenario),
        start=curve_start(scenario),
        progress=lambda step: progress(f"Tracing the nose curve: step {step}"),
    )
    growing = text.growing(scenario.direction, scenario.grow_buses, scenario.grow_phase)
    weakest = weakest_node(traced)
    return Curve(
        reduced, traced, traced.first_limit, scenario.load, _loads_grow(scenario), growing, weakest
    )


def growth(scenario: Scenario) -> dict:
    return {
        "direction": scenario.direction,
        "buses": scenario.grow_buses or None,
        "phase": scenario.grow_phase or None,
        "q_limits": scenario.q_limits,
    }


def curve_start(scenario: Scenario) -> float:
    """From light load; but dispatched generators with no load to serve can have no solution."""
    dispatched = len(system_of(grids.reduced(scenario)).holders)
    return 1.0 if dispatched else LOWEST_LOAD / scenario.load


def singular_values(scenario: Scenario, progress: Progress) -> Curve:
    """The curve, with these worked out off the event loop."""
    result = curve(scenario, progress)
    progress("Finding singular values")
    _ = result.nose.smallest_singular_values
    return result


@dataclass(frozen=True, eq=False)
class Estimated:
    """An estimate's findings without its factorisation, which is a hundred times their size."""

    reduced: ReducedGrid
    measurements: Phasors
    truth: np.ndarray
    voltages: np.ndarray
    sigma: tuple[np.ndarray, np.ndarray]
    predicted_rmse: float
    prediction_is_exact: bool
    chi_square: float
    threshold: float
    degrees_of_freedom: int
    critical: tuple[Reading, ...]
    suspect: tuple[Reading, float] | None  # on an alarm, with its normalised residual
    rivals: int  # the other phasors whose normalised residual is as large
    cleaned: tuple[np.ndarray, float] | None  # the voltages and χ² without it

    def rmse(self, voltages: np.ndarray) -> float:
        return rms_difference(voltages, self.truth)


def meters(scenario: Scenario) -> Meters:
    return Meters(
        buses=scenario.pmus,
        magnitude_noise=scenario.noise * scenario.magnitude_noise / 100,
        angle_noise=scenario.noise * scenario.angle_noise / 1000,
        virtual_weight=scenario.virtual_weight,
        weights=scenario.weights,
    )


def gross_error(scenario: Scenario, frame: Phasors) -> GrossError | None:
    return (
        GrossError(aimed(scenario, frame), scenario.gross_sigmas) if scenario.gross_sigmas else None
    )


def aimed(scenario: Scenario, frame: Phasors) -> Reading:
    """Where a gross error goes: the chosen phasor while it is measured, else the first."""
    grid = scenario.case.grid
    with suppress(InputError):
        if chosen := scenario.gross_reading:
            find_phasor(grid, frame, *chosen)
            return Reading(*chosen)
    if not len(frame.nodes):
        raise NoSolutionError("there is no PMU")
    return reading_of(grid, frame, 0)


@cached(*FLOW, *METERS, "measurements")
def estimated(scenario: Scenario, progress: Progress) -> Estimated:
    flow, pmus = _flow(scenario, progress), meters(scenario)
    progress("Estimating the state")
    frame = scenario.measurements or measure(flow, pmus, seed=scenario.seed)
    result = estimate(flow.reduced, frame, meters=pmus, gross_error=gross_error(scenario, frame))
    estimator, suspect, cleaned, rivals = result.estimator, None, None, 0
    if result.suspect:
        suspect = result.suspect, float(result.normalised_residuals.max())
        rivals = int((result.normalised_residuals > 0.99 * suspect[1]).sum()) - 1
        with suppress(NoSolutionError):
            rest = result.without(result.suspect)
            cleaned = rest.voltages, rest.chi_square
    return Estimated(
        reduced=flow.reduced,
        measurements=result.measurements,
        truth=flow.voltages,
        voltages=result.voltages,
        sigma=estimator.predicted_sigma(flow.voltages),
        predicted_rmse=result.predicted_rmse_pu,
        prediction_is_exact=estimator.exact,
        chi_square=result.chi_square,
        threshold=estimator.threshold,
        degrees_of_freedom=estimator.degrees_of_freedom,
        critical=result.critical,
        suspect=suspect,
        rivals=rivals,
        cleaned=cleaned,
    )


class Conditions(NamedTuple):
    jacobian: Condition
    gain: Condition | None  # None if the PMUs leave the grid unobservable


@cached(*FLOW, *NOISE, "pmus")
def conditions(scenario: Scenario, progress: Progress) -> Conditions:
    flow, gain = _flow(scenario, progress), None
    progress("Finding the condition numbers")
    with suppress(NoSolutionError):
        gain = gain_condition(flow, replace(meters(scenario), weights="paper"))
    return Conditions(jacobian_condition(flow), gain)


def trials(scenario: Scenario) -> int:
    return 200 if scenario.case.large else 5000


@cached(*FLOW, *METERS)
def statistics(scenario: Scenario, progress: Progress) -> MonteCarlo:
    flow = _flow(scenario, progress)
    return monte_carlo(
        flow,
        trials(scenario),
        meters=meters(scenario),
        seed=scenario.seed,
        gross_error=gross_error(scenario, measure(flow, meters(scenario))),
        progress=lambda share: progress(f"Monte Carlo trials: {share:.0%}"),
    )


class Snapshot(NamedTuple):
    """The results that a baseline keeps."""

    solved: Solved | Failure
    curve: Curve | Failure
    estimated: Estimated | Failure
    conditions: Conditions | Failure


def snapshot(scenario: Scenario, progress: Progress) -> Snapshot:
    results = (attempt(each, scenario, progress) for each in (solved, curve, estimated, conditions))
    return Snapshot(*results)  # type: ignore[arg-type]

"""The estimate that the page shows, its statistics, and the condition numbers."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from kronviz.dashboard.compute.analysis import FLOW, Progress, flow_of
from kronviz.dashboard.compute.scenario import Scenario, cached
from kronviz.errors import InputError, NoSolutionError
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import ReducedGrid
from kronviz.solvers.estimation.estimate import (
    GrossError,
    Reading,
    estimate,
    reading_of,
    rms_difference,
)
from kronviz.solvers.estimation.meters import Meters, find_phasor, measure
from kronviz.solvers.paper.conditioning import Condition, gain_condition, jacobian_condition
from kronviz.studies.monte_carlo import MonteCarlo, monte_carlo

NOISE = ("noise", "magnitude_noise", "angle_noise", "virtual_weight")
METERS = (*NOISE, "weights", "meter_set", "pmus", "seed", "gross_reading", "gross_sigmas")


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
    flow, pmus = flow_of(scenario, progress), meters(scenario)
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
    flow, gain = flow_of(scenario, progress), None
    progress("Finding the condition numbers")
    with suppress(NoSolutionError):
        gain = gain_condition(flow, replace(meters(scenario), weights="paper"))
    return Conditions(jacobian_condition(flow), gain)


def trials(scenario: Scenario) -> int:
    return 200 if scenario.case.large else 5000


@cached(*FLOW, *METERS)
def statistics(scenario: Scenario, progress: Progress) -> MonteCarlo:
    flow = flow_of(scenario, progress)
    return monte_carlo(
        flow,
        trials(scenario),
        meters=meters(scenario),
        seed=scenario.seed,
        gross_error=gross_error(scenario, measure(flow, meters(scenario))),
        progress=lambda share: progress(f"Monte Carlo trials: {share:.0%}"),
    )

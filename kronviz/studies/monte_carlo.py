"""Many noisy frames through one estimator: measured error against predicted."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from kronviz.errors import whole_number
from kronviz.grid.frames import frame, labels
from kronviz.grid.model import Grid
from kronviz.grid.reduced import AnyGrid
from kronviz.solvers.estimation.estimate import GrossError
from kronviz.solvers.estimation.least_squares import Estimator
from kronviz.solvers.estimation.meters import Meters, generator, measure, noisy
from kronviz.solvers.flow.power_flow import PowerFlow, power_flow
from kronviz.solvers.flow.system import system_of

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_TRIALS = 100_000_000
_BLOCK_VOLTAGES = 300_000  # that are estimated at once
_SCORE_RANGE = (-5, 5)
SCORE_EDGES = np.linspace(*_SCORE_RANGE, 51)


@dataclass(frozen=True, eq=False, repr=False)
class MonteCarlo:
    """The estimator's errors over many frames, beside the predicted ones."""

    rmse_pu: float  # of the phasor error, over all nodes and trials
    predicted_rmse_pu: float
    prediction_is_exact: bool  # else sampled, on a large grid
    alarm_rate: float  # of the χ² test at 99%
    named_rate: float | None  # how often a gross error raised the alarm and was named
    degrees_of_freedom: int
    chi_square: np.ndarray = field(repr=False)  # per trial
    # Counts of magnitude errors over their predicted σ, in the bins of SCORE_EDGES.
    scores: np.ndarray = field(repr=False)
    _grid: Grid
    _per_node: dict[str, np.ndarray]

    def __repr__(self) -> str:
        errors = f"RMS error {self.rmse_pu:.3g} pu, predicted {self.predicted_rmse_pu:.3g}"
        return f"<MonteCarlo of {len(self.chi_square):,} trials: {errors}>"

    def to_frame(self) -> "DataFrame":
        """One row per node: bus, phase, rmse_pu and predicted_rmse_pu."""
        return frame(labels(self._grid.network) | self._per_node)


def monte_carlo(
    grid: AnyGrid | PowerFlow,
    trials: int = 1000,
    *,
    meters: Meters | None = None,
    seed: int = 0,
    gross_error: GrossError | None = None,
    progress: Callable[[float], object] | None = None,
) -> MonteCarlo:
    """Estimate many frames of emulated readings, to hold the errors against the predicted ones.

    Args:
        grid: a grid, which is solved first, or a PowerFlow.
        trials: the number of frames.
        meters: the PMUs' places and noise; by default the paper's.
        seed: of the noise.
        gross_error: makes one reading wrong in every frame.
        progress: is called with the share done, and cancels the work by raising.

    Returns:
        A MonteCarlo, with `rmse_pu`, `predicted_rmse_pu`, `alarm_rate` and `named_rate`.

    Raises:
        UnobservableError: the PMUs do not determine every voltage.
        InputError: an argument is wrong.
    """
    trials = whole_number(trials, "the number of trials", 1, _MOST_TRIALS)
    flow = grid if isinstance(grid, PowerFlow) else power_flow(grid)
    grid, meters, rng = flow.reduced, meters or Meters(), generator(seed)
    exact = measure(flow, meters, seed=None)
    estimator = Estimator(grid, exact, meters)
    wrong, offset = gross_error.place(grid, exact, meters) if gross_error else (-1, 0)
    sigma = estimator.predicted_sigma(flow.voltages)[0]
    scored = system_of(grid).phase_nodes & (sigma > 0)
    chi_square, scores = np.empty(trials), np.zeros(len(SCORE_EDGES) - 1)
    squared, named = np.zeros(grid.node_count), 0
    block = max(4, _BLOCK_VOLTAGES // grid.node_count)
    for first in range(0, trials, block):
        frames = noisy(flow.reduced.grid, exact, meters, rng, min(block, trials - first)) + offset
        V, chi, residuals = estimator.solve(frames)
        chi_square[first : first + block] = chi
        squared += (np.abs(V - flow.voltages) ** 2).sum(axis=0)
        errors = (np.abs(V) - np.abs(flow.voltages))[:, scored]
        scores += np.histogram(errors / sigma[scored], len(scores), _SCORE_RANGE)[0]
        if gross_error:
            worst = estimator.normalised(residuals).argmax(axis=1)
            named += int(((worst == wrong) & (chi > estimator.threshold)).sum())
        if progress:
            progress(min(1, (first + block) / trials))
    return MonteCarlo(
        rmse_pu=float(np.sqrt(squared.mean() / trials)),
        predicted_rmse_pu=estimator.predicted_rmse_pu,
        prediction_is_exact=estimator.exact,
        alarm_rate=float((chi_square > estimator.threshold).mean()),
        named_rate=named / trials if gross_error else None,
        degrees_of_freedom=estimator.degrees_of_freedom,
        chi_square=chi_square,
        scores=scores,
        _grid=flow.reduced.grid,
        _per_node={
            "rmse_pu": np.sqrt(squared / trials),
            "predicted_rmse_pu": estimator.predicted_errors,
        },
    )

"""State estimation from one frame of phasors, with its bad-data tests."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from kronviz.errors import InputError
from kronviz.grid.frames import voltage_frame
from kronviz.grid.parts import Node
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import AnyGrid, full
from kronviz.solvers.estimation.least_squares import Estimator
from kronviz.solvers.estimation.meters import Meters, find_phasor, gross_error, measure
from kronviz.values import Value, lazy

if TYPE_CHECKING:
    from pandas import DataFrame


class Reading(NamedTuple):
    """Names one measured phasor.

    Args:
        bus: its name.
        phase: 1, 2 and 3 are a, b and c.
        quantity: "voltage" or "current".
    """

    bus: str
    phase: int
    quantity: str = "voltage"


def reading_of(grid: AnyGrid, phasors: Phasors, index: int) -> Reading:
    bus, phase = grid.nodes[phasors.nodes[index]]
    return Reading(bus, phase, "current" if phasors.is_current[index] else "voltage")


def rms_difference(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(a - b) ** 2)))


class GrossError(NamedTuple):
    """One magnitude that is made wrong, to try the tests for bad data.

    Args:
        reading: which one.
        sigmas: by how many of its standard deviations.
    """

    reading: Reading
    sigmas: float

    def place(self, grid: AnyGrid, phasors: Phasors, meters: Meters) -> tuple[int, np.ndarray]:
        """The index of the phasor, and what to add to the frame."""
        index = find_phasor(full(grid), phasors, *self.reading)
        return index, gross_error(full(grid), phasors, meters, index, self.sigmas)


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Value):
    """The likeliest state. `voltages` is complex pu over `nodes`."""

    voltages: np.ndarray = field(repr=False)
    chi_square: float
    estimator: Estimator = field(repr=False)
    _residuals: np.ndarray = field(repr=False)

    def __repr__(self) -> str:
        verdict = f"suspect {self.suspect}" if self.alarm else "no alarm"
        name = self.estimator.reduced.grid.name
        return f"<Estimate of {name!r}: χ² {self.chi_square:.4g}, {verdict}>"

    def to_frame(self) -> "DataFrame":
        """One row per node: bus, phase, volts, pu and degrees."""
        return voltage_frame(self.estimator.reduced.grid.network, self.voltages)

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.estimator.reduced.nodes

    @property
    def measurements(self) -> Phasors:
        return self.estimator.phasors.copy()

    @property
    def alarm(self) -> bool:
        """Whether the χ² test, at the 99% level, finds bad data."""
        return self.chi_square > self.estimator.threshold

    @property
    def predicted_rmse_pu(self) -> float:
        return self.estimator.predicted_rmse_pu

    @lazy
    def normalised_residuals(self) -> np.ndarray:
        """One per phasor of `measurements`."""
        return self.estimator.normalised(self._residuals)[0]

    @property
    def suspect(self) -> Reading | None:
        """On an alarm, the phasor with the largest normalised residual."""
        return self._reading(int(self.normalised_residuals.argmax())) if self.alarm else None

    @property
    def critical(self) -> tuple[Reading, ...]:
        """The phasors that no other checks: an error in one cannot be seen."""
        return tuple(self._reading(int(k)) for k in np.flatnonzero(self.estimator.critical))

    def _reading(self, index: int) -> Reading:
        return reading_of(self.estimator.reduced, self.estimator.phasors, index)

    def without(self, reading: Reading) -> "Estimate":
        """The estimate from all the other phasors."""
        grid, old = self.estimator.reduced, self.measurements
        keep = np.arange(len(old.nodes)) != find_phasor(grid.grid, old, *reading)
        return estimate(grid, old.copy(keep), meters=self.estimator.meters)


def estimate(
    grid: AnyGrid,
    measurements: Phasors | None = None,
    *,
    meters: Meters | None = None,
    seed: int | None = 0,
    gross_error: GrossError | None = None,
) -> Estimate:
    """Estimate every voltage by weighted least squares, and test the readings for bad data.

    Args:
        grid: a grid, reduced or not. Its nodes that inject nothing add virtual measurements.
        measurements: from `measure` or `load_phasors`; by default PMUs are emulated.
        meters: the PMUs' places and noise; by default the paper's.
        seed: of the emulated noise; None leaves it out.
        gross_error: makes one reading wrong.

    Returns:
        An Estimate, with `voltages` in complex pu, `chi_square`, `alarm` and `suspect`.

    Raises:
        UnobservableError: the readings do not determine the voltages at its `buses`.
        InputError: a reading does not fit the grid.
    """
    meters = meters or Meters()
    phasors = measure(grid, meters, seed=seed) if measurements is None else measurements
    if not np.isfinite(phasors.values).all():
        raise InputError("a measurement is not a finite number")
    if gross_error:
        phasors = replace(
            phasors, values=phasors.values + gross_error.place(grid, phasors, meters)[1]
        )
    estimator = Estimator(grid, phasors, meters)
    V, chi_square, residuals = estimator.solve(phasors.values[None])
    return Estimate(V[0], float(chi_square[0]), estimator, residuals)

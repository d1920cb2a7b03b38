"""State estimation from one frame of phasors, with its bad-data tests."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from kronviz.errors import InputError
from kronviz.grid.parts import Node
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import AnyGrid, full
from kronviz.solvers.estimation.least_squares import Estimator
from kronviz.solvers.estimation.meters import Meters, find_phasor, gross_error, measure
from kronviz.values import lazy


class Reading(NamedTuple):
    """Names one measured phasor."""

    bus: str
    phase: int
    quantity: str = "voltage"  # or "current"


def reading_of(grid: AnyGrid, phasors: Phasors, index: int) -> Reading:
    bus, phase = grid.nodes[phasors.nodes[index]]
    return Reading(bus, phase, "current" if phasors.is_current[index] else "voltage")


def rms_difference(a: np.ndarray, b: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(a - b) ** 2)))


class GrossError(NamedTuple):
    """One magnitude that is wrong by `sigmas` standard deviations."""

    reading: Reading
    sigmas: float

    def place(self, grid: AnyGrid, phasors: Phasors, meters: Meters) -> tuple[int, np.ndarray]:
        """The index of the phasor, and what to add to the frame."""
        index = find_phasor(full(grid), phasors, *self.reading)
        return index, gross_error(full(grid), phasors, meters, index, self.sigmas)


@dataclass(frozen=True, eq=False)
class Estimate:
    """`voltages` is complex pu over `nodes`."""

    voltages: np.ndarray = field(repr=False)
    chi_square: float
    estimator: Estimator = field(repr=False)
    _residuals: np.ndarray = field(repr=False)

    @property
    def nodes(self) -> tuple[Node, ...]:
        return self.estimator.reduced.nodes

    @property
    def measurements(self) -> Phasors:
        return self.estimator.phasors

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
        return reading_of(self.estimator.reduced, self.measurements, index)

    def without(self, reading: Reading) -> "Estimate":
        """The estimate from all the other phasors."""
        grid, old = self.estimator.reduced, self.measurements
        keep = np.arange(len(old.nodes)) != find_phasor(grid.grid, old, *reading)
        rest = Phasors(old.nodes[keep], old.is_current[keep], old.values[keep])
        return estimate(grid, rest, meters=self.estimator.meters)


def estimate(
    grid: AnyGrid,
    measurements: Phasors | None = None,
    *,
    meters: Meters | None = None,
    seed: int | None = 0,
    gross_error: GrossError | None = None,
) -> Estimate:
    """Estimate every voltage from `measurements`, or from PMUs emulated with this `seed`.

    Nodes that inject nothing add virtual measurements. Raises UnobservableError.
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

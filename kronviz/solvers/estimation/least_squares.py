"""The estimator for one set of readings, and the statistics of its errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from kronviz.errors import InputError, NoSolutionError, listing
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import AnyGrid, as_reduced
from kronviz.solvers.estimation.augmented import AugmentedSystem
from kronviz.solvers.estimation.equations import Equations, Point
from kronviz.solvers.estimation.forecasts import with_forecasts
from kronviz.solvers.estimation.gauss_newton import Fit, gauss_newton, probing_system, settle
from kronviz.solvers.estimation.measurement_model import (
    check_observable,
    is_crowded,
    is_filled_in,
    reads_every_voltage,
    unobservable,
)
from kronviz.solvers.estimation.meters import Meters, check_fits
from kronviz.solvers.flow.starts import flat_start
from kronviz.solvers.flow.system import system_of
from kronviz.values import Value, lazy

FALSE_ALARM_RATE = 0.01
USELESS_PU = 0.1  # a predicted error as wide as the whole band of allowed voltages
_PROBES = 32
_MOST_EXACT_ENTRIES = 6_000_000
_CRITICAL = 1e-10  # a redundancy this small is round-off
# A phasor's two residuals together explain more than one does. Chance adds this once in 10,000.
_SECOND_RESIDUAL = 15.1
_ALIVE_PU = 0.5


class _Statistics(NamedTuple):
    power: np.ndarray  # per node, E|e|² of its error e
    square: np.ndarray  # per node, E e²
    redundancy: np.ndarray  # per measured row, the share of its error that shows in its residual
    coupling: np.ndarray  # per reading, the share of its first row's error that shows in its last


class Estimator(Value):
    """One factorisation for any number of frames from the same meters.

    Args:
        grid: a grid, reduced or not.
        phasors: one frame, which says what is measured and at which values the weights are taken.
        meters: their noise, and whether forecasts fill in; by default the paper's.

    Raises:
        UnobservableError: the readings do not determine every voltage, or only uselessly.
        NoSolutionError: Gauss-Newton did not converge.
        InputError: the readings do not fit the grid.
    """

    def __init__(self, grid: AnyGrid, phasors: Phasors, meters: Meters | None = None) -> None:
        self.reduced, self.meters = as_reduced(grid), meters or Meters()
        whole = self.reduced.grid
        check_fits(whole, phasors)
        _check_frame(phasors)
        self._given, self._live = len(phasors.nodes), np.flatnonzero(whole.live[phasors.nodes])
        self.phasors = used = phasors.copy(self._live)
        if self.meters.forecast_noise:
            self.phasors = used = with_forecasts(self.reduced, used, self.meters.forecast_noise)
        self._equations = equations = Equations(
            self.reduced,
            used,
            self.meters,
            unreduced=is_filled_in(self.reduced) or is_crowded(self.reduced, used),
            exact=not used.is_plain,
        )
        self._rows, self._sigma = equations.measured, equations.sigma[: equations.measured]
        self.degrees_of_freedom = equations.degrees_of_freedom
        self.notes = (*phasors.notes, *self._notes(phasors))
        self._fit: Fit | None = None
        if used.is_plain:
            check_observable(equations.states, used)
            self._use(AugmentedSystem(equations.linearised(equations.start())))
        else:
            self._find_fit()
        if not reads_every_voltage(whole, used) and (self.predicted_errors > USELESS_PU).any():
            raise unobservable(whole, self.predicted_errors > USELESS_PU)

    def _use(self, system: AugmentedSystem) -> None:
        self._system = system
        # Beyond this, one solve per measurement costs too much, and statistics are sampled.
        entries = self._rows * max(system.size, 2 * self.reduced.node_count)
        self.exact = entries <= _MOST_EXACT_ENTRIES

    def _find_fit(self) -> None:
        """From the case's own voltages; failing that, from flat ones."""
        equations, z = self._equations, self._equations.targets(self.phasors.values[None])
        start = equations.start()
        first = probing_system(equations, start)
        found = _attempt(equations, z, start, first)
        if not found:
            flat = equations.start(flat_start(system_of(self.reduced)))
            found = _attempt(equations, z, flat, first)
        self._use(found[1] if found else first)
        if found:
            self._fit = found[0]
            return
        if (self.predicted_errors > USELESS_PU).any():
            raise unobservable(self.reduced.grid, self.predicted_errors > USELESS_PU)
        residuals = first.solve(z - equations.values(start)[: self._rows])[0][: self._rows]
        (worst,) = self.phasors.readings([int(self.normalised(residuals.T).argmax())])
        hint = f"; check the {worst.in_words()}" if self.degrees_of_freedom > 0 else ""
        raise NoSolutionError(f"no state was found that fits the readings{hint}")

    def _notes(self, given: Phasors) -> list[str]:
        notes, grid = [], self.reduced.grid
        dead = ~grid.live[given.nodes]
        alive = dead & given.is_voltage & (np.abs(given.values) > _ALIVE_PU)
        for rows, text in (
            (dead, "Readings are left out where no source reaches: {}."),
            (alive, "A voltage is read at {}, which the case has as dead: check its switches."),
        ):
            if rows.any():
                buses = dict.fromkeys(grid.nodes[k].bus for k in given.nodes[rows])
                notes.append(text.format(listing(list(buses))))
        if self.degrees_of_freedom <= 0:
            notes.append("Nothing is redundant, so bad data cannot be found.")
        if not self.phasors.is_plain and self.meters.virtual_weight != Meters().virtual_weight:
            notes.append("The virtual weight has no effect: here zero injections are held exactly.")
        return notes

    def __repr__(self) -> str:
        return (
            f"<Estimator of {self.reduced.grid.name!r} from {len(self.phasors.nodes):,} readings>"
        )

    @property
    def threshold(self) -> float:
        """The χ² that sound measurements exceed once in a hundred frames."""
        dof = self.degrees_of_freedom
        return float(chdtri(dof, FALSE_ALARM_RATE)) if dof > 0 else np.inf

    def solve(self, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Estimate complex pu `frames`, shaped (frames, readings).

        Returns all voltages (frames, nodes), χ² (frames,), and the readings' residuals over σ.
        """
        z = self._equations.targets(self._as_used(np.asarray(frames)))
        if self._fit or not (self.exact and z.shape[1] > 1):
            residuals, V = self._iterated(self._fit, z) if self._fit else self._respond(z)
            return V.T, (residuals**2).sum(axis=0), residuals[: self._rows].T
        to_residuals, to_voltages = self._operators
        residuals = z.T @ to_residuals
        chi_square = np.einsum("ij,ij->i", residuals, residuals)
        return (z.T @ to_voltages).view(complex), chi_square, residuals[:, : self._rows]

    def _as_used(self, frames: np.ndarray) -> np.ndarray:
        """Without the readings at dead nodes, and with the forecasts that were added."""
        if frames.ndim != 2 or frames.shape[1] != self._given:
            raise InputError(
                f"the frames must be shaped (frames, {self._given}), not {frames.shape}"
            )
        if len(self._live) == self._given == len(self.phasors.nodes):
            return frames
        used = np.tile(self.phasors.values, (len(frames), 1))
        used[:, : len(self._live)] = frames[:, self._live]
        return used

    def _iterated(self, near: Fit, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As `_respond`, from a nearby estimate. A frame far from it gets its own factors."""
        equations, count = self._equations, z.shape[1]
        start = Fit(Point(*(np.tile(part, count) for part in near.point)), np.tile(near.mu, count))
        (point, mu), settled = settle(equations, z, start, self._system)
        for k in np.flatnonzero(~settled):
            if not (found := _attempt(equations, z[:, [k]], near.point, self._system)):
                raise NoSolutionError(f"no state was found that fits the readings of frame {k}")
            point.x[:, [k]], mu[:, [k]] = found[0].point.x, found[0].mu
        return mu * equations.sigma[:, None], equations.states.recovery @ point.x[: equations.volts]

    def normalised(self, residuals: np.ndarray) -> np.ndarray:
        """Per frame and reading: its residual over that residual's own σ; 0 if it is critical.

        A phasor's is the larger of its two, unless they tell much more together. They do when its
        error has a direction of its own, as when a current drops out to zero.
        """
        redundancy, coupling = self._statistics.redundancy, self._statistics.coupling
        if not self.exact:
            rough = self._normalised(residuals, redundancy, coupling).max(axis=0)
            redundancy, coupling = self._sharpened(rough)
        return self._normalised(residuals, redundancy, coupling)

    def _normalised(
        self, residuals: np.ndarray, redundancy: np.ndarray, coupling: np.ndarray
    ) -> np.ndarray:
        first, last = self._equations.first, self._equations.last
        own = np.where(redundancy > _CRITICAL, redundancy, np.inf)
        squares = residuals**2 / own
        # The last row's residual and its redundancy, beyond what the first row explains.
        rest = residuals[:, last] - coupling / own[first] * residuals[:, first]
        left = redundancy[last] - coupling**2 / own[first]
        both = squares[:, first] + rest**2 / np.where(left > _CRITICAL, left, np.inf)
        larger = np.maximum(squares[:, first], squares[:, last])
        return np.sqrt(np.maximum(larger, both - _SECOND_RESIDUAL))

    def _sharpened(self, rough: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The sampled redundancy and coupling, made exact for the readings that stand out most."""
        first, last = self._equations.first, self._equations.last
        # Forecasts come in thousands, and must not crowd out the meters.
        metered = rough * ~self.phasors.is_forecast
        picks = np.union1d(np.argsort(rough)[-_PROBES:], np.argsort(metered)[-_PROBES:])
        rows = np.union1d(first[picks], last[picks])
        unit = np.zeros((self._rows, len(rows)))
        unit[rows, np.arange(len(rows))] = self._sigma[rows]
        shown = self._system.solve(unit)[0]
        redundancy, coupling = self._statistics.redundancy.copy(), self._statistics.coupling.copy()
        redundancy[rows] = shown[rows, np.arange(len(rows))]
        coupling[picks] = shown[last[picks], np.searchsorted(rows, first[picks])]
        return redundancy, coupling

    @property
    def critical(self) -> np.ndarray:
        """Per reading: whether no other measurement checks it."""
        redundancy, equations = self._statistics.redundancy, self._equations
        return np.maximum(redundancy[equations.first], redundancy[equations.last]) <= _CRITICAL

    @property
    def predicted_rmse_pu(self) -> float:
        return float(np.sqrt(self._statistics.power.mean()))

    @property
    def predicted_errors(self) -> np.ndarray:
        """Per node: the root mean square of its phasor's error, in pu."""
        return np.sqrt(self._statistics.power)

    def predicted_sigma(self, V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per node: the standard deviation of the error in magnitude (pu) and angle (rad)."""
        power, square, *_ = self._statistics
        lean = (square * np.exp(-2j * np.angle(V))).real
        along, across = (np.sqrt(np.maximum(power + sign * lean, 0) / 2) for sign in (1, -1))
        return along, across / np.maximum(np.abs(V), 1e-9)

    def error_patterns(self) -> np.ndarray:
        """(nodes, patterns): the error is their sum, each times its own standard normal number."""
        return self._errors_and_residuals()[0]

    def _respond(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For columns z, to first order: every row's residual over σ, and every voltage."""
        residuals, x = self._system.solve(z)
        x = x[: 2 * self._equations.volts]
        return residuals, self._equations.states.recovery @ (x[0::2] + 1j * x[1::2])

    @lazy
    def _operators(self) -> tuple[np.ndarray, np.ndarray]:
        """`_respond` as two matrices, for rows z."""
        residuals, V = self._respond(np.eye(self._rows))
        return residuals.T, np.ascontiguousarray(V.T).view(float)

    @lazy
    def _statistics(self) -> _Statistics:
        errors, residuals = self._errors_and_residuals()
        first, last = self._equations.first, self._equations.last
        redundancy = (residuals**2).sum(axis=1) * (self.degrees_of_freedom > 0)
        coupling = (residuals[first] * residuals[last]).sum(axis=1)
        power, square = (np.abs(errors) ** 2).sum(axis=1), (errors**2).sum(axis=1)
        return _Statistics(power, square, redundancy, coupling)

    def _errors_and_residuals(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns whose products add up to the covariances of the voltages and of the residuals.

        The voltages' is from the true, polar noise, whatever the weights. Virtual measurements have
        none.
        """
        noise = self._equations.noise[:, None]
        if not self.exact:
            return self._sampled(noise)
        to_residuals, to_voltages = self._operators
        residuals = to_residuals * self._sigma[:, None]
        return (noise * to_voltages).view(complex).T, residuals

    def _sampled(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few noise patterns cause most of the error: take those exactly, sample the rest."""
        sketch, rest = np.random.default_rng(0).standard_normal((2, self._rows, _PROBES))
        residuals = self._system.solve(self._sigma[:, None] * sketch)[0][: self._rows]
        x = self._system.solve(noise * sketch)[1]
        x[2 * self._equations.volts :] = 0  # it is the voltages' errors that count
        back = self._system.adjoint(x) * noise
        patterns = np.linalg.qr(back)[0]
        rest = (rest - patterns @ (patterns.T @ rest)) / np.sqrt(_PROBES)
        errors = np.hstack([self._respond(noise * part)[1] for part in (patterns, rest)])
        return errors, residuals / np.sqrt(_PROBES)


def _check_frame(phasors: Phasors) -> None:
    if not np.isfinite(phasors.values).all():
        raise InputError("a measurement is not a finite number")
    if (phasors.sigma <= 0).any() or np.isinf(phasors.sigma).any():
        raise InputError("a measurement's sigma must be a positive number")
    if (count := len(set(phasors.times))) > 1:
        raise InputError(f"the readings are of {count:,} times; estimate_series takes them in turn")


def _attempt(
    equations: Equations, z: np.ndarray, start: Point, system: AugmentedSystem
) -> tuple[Fit, AugmentedSystem] | None:
    try:
        return gauss_newton(equations, z, start, system)
    except NoSolutionError:  # it strayed to where K has no accurate factors
        return None

"""The linear estimator for one set of phasors, and the statistics of its errors."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from kronviz.errors import InputError
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import AnyGrid, as_reduced
from kronviz.solvers.estimation.augmented import AugmentedSystem
from kronviz.solvers.estimation.measurement_model import (
    check_observable,
    is_filled_in,
    measurement_model,
)
from kronviz.solvers.estimation.meters import Meters, polar_sigma
from kronviz.values import Value, lazy

FALSE_ALARM_RATE = 0.01
_PROBES = 32
_MOST_EXACT_ENTRIES = 6_000_000
_CRITICAL = 1e-10  # a redundancy this small is round-off


class _Statistics(NamedTuple):
    power: np.ndarray  # per node, E|e|² of its error e
    square: np.ndarray  # per node, E e²
    redundancy: np.ndarray  # per measured row, the share of its error that shows in its residual


class Estimator(Value):
    """One factorisation for any number of frames from the same PMUs.

    Args:
        grid: a grid, reduced or not.
        phasors: one frame, which says what is measured and at which values the weights are taken.
        meters: their noise; by default the paper's.

    Raises:
        UnobservableError: the phasors do not determine every voltage.
    """

    def __init__(self, grid: AnyGrid, phasors: Phasors, meters: Meters | None = None) -> None:
        self.phasors, self.meters = phasors.copy(), meters or Meters()
        self.reduced = as_reduced(grid)
        whole = self.reduced.grid
        if len(dead := phasors.nodes[~whole.live[phasors.nodes]]):
            raise InputError(f"bus {whole.nodes[dead[0]].bus} has a measurement, but is dead")
        unreduced = is_filled_in(self.reduced)
        self._states = as_reduced(whole) if unreduced else self.reduced
        check_observable(self._states, phasors)
        model = measurement_model(self.reduced, phasors, self.meters, unreduced=unreduced)
        self._turn, self._rows = model.turn, 2 * len(phasors.nodes)
        self._sigma = model.sigma[: self._rows]
        self.degrees_of_freedom = model.H.shape[0] - model.H.shape[1]
        self._system = AugmentedSystem(model)
        # Beyond this, one solve per measurement costs too much, and statistics are sampled.
        self.exact = (
            self._rows * max(self._system.size, 2 * whole.node_count) <= _MOST_EXACT_ENTRIES
        )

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
        """Estimate complex pu `frames`, shaped (frames, phasors).

        Returns all voltages (frames, nodes), χ² (frames,), and the readings' residuals over σ.
        """
        z = np.ascontiguousarray(frames * self._turn).view(float)
        if not (self.exact and len(z) > 1):
            residuals, V = self._respond(z.T)
            return V.T, (residuals**2).sum(axis=0), residuals[: self._rows].T
        to_residuals, to_voltages = self._operators
        residuals = z @ to_residuals
        chi_square = np.einsum("ij,ij->i", residuals, residuals)
        return (z @ to_voltages).view(complex), chi_square, residuals[:, : self._rows]

    def normalised(self, residuals: np.ndarray) -> np.ndarray:
        """Per frame and phasor: its larger residual over that residual's own σ; 0 if critical."""
        redundancy = self._statistics.redundancy.copy()
        checkable = redundancy > _CRITICAL
        sizes = np.abs(residuals) * checkable
        if not self.exact:
            rough = (sizes / np.sqrt(np.maximum(redundancy, _CRITICAL))).max(axis=0)
            rows = np.argsort(rough)[-_PROBES:]
            unit = np.zeros((self._rows, len(rows)))
            unit[rows, np.arange(len(rows))] = self._sigma[rows]
            redundancy[rows] = self._respond(unit)[0][rows, np.arange(len(rows))]
        sizes /= np.sqrt(np.maximum(redundancy, _CRITICAL))
        return np.maximum(sizes[:, 0::2], sizes[:, 1::2])

    @property
    def critical(self) -> np.ndarray:
        """Per phasor: whether no other measurement checks it."""
        return self._statistics.redundancy.reshape(-1, 2).max(axis=1) <= _CRITICAL

    @property
    def predicted_rmse_pu(self) -> float:
        return float(np.sqrt(self._statistics.power.mean()))

    @property
    def predicted_errors(self) -> np.ndarray:
        """Per node: the root mean square of its phasor's error, in pu."""
        return np.sqrt(self._statistics.power)

    def predicted_sigma(self, V: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Per node: the standard deviation of the error in magnitude (pu) and angle (rad)."""
        power, square, _ = self._statistics
        lean = (square * np.exp(-2j * np.angle(V))).real
        along, across = (np.sqrt(np.maximum(power + sign * lean, 0) / 2) for sign in (1, -1))
        return along, across / np.maximum(np.abs(V), 1e-9)

    def _respond(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For columns z: every row's residual over σ, and every node's voltage."""
        residuals, x = self._system.solve(z)
        return residuals, self._states.recovery @ (x[0::2] + 1j * x[1::2])

    @lazy
    def _operators(self) -> tuple[np.ndarray, np.ndarray]:
        """`_respond` as two matrices, for rows z."""
        residuals, V = self._respond(np.eye(self._rows))
        return residuals.T, np.ascontiguousarray(V.T).view(float)

    @lazy
    def _statistics(self) -> _Statistics:
        """From the true, polar noise, whatever the weights. Virtual measurements have none."""
        noise = polar_sigma(self.reduced.grid, self.phasors, self.meters).reshape(-1, 1)
        if self.exact:
            to_residuals, to_voltages = self._operators
            errors = (noise * to_voltages).view(complex).T
            redundancy = to_residuals.diagonal() * self._sigma
        else:
            errors, redundancy = self._sampled(noise)
        return _Statistics((np.abs(errors) ** 2).sum(axis=1), (errors**2).sum(axis=1), redundancy)

    def _sampled(self, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A few noise patterns cause most of the error: take those exactly, sample the rest."""
        sketch, rest = np.random.default_rng(0).standard_normal((2, self._rows, _PROBES))
        residuals = self._system.solve(self._sigma[:, None] * sketch)[0][: self._rows]
        back = self._system.adjoint(self._system.solve(noise * sketch)[1]) * noise
        patterns = np.linalg.qr(back)[0]
        rest = (rest - patterns @ (patterns.T @ rest)) / np.sqrt(_PROBES)
        errors = np.hstack([self._respond(noise * part)[1] for part in (patterns, rest)])
        return errors, (residuals**2).mean(axis=1)

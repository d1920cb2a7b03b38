"""The search for the buses to keep: build the model, find its worst errors, and keep more."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from kronviz.grid.model import Grid
from kronviz.grid.reduced import ReducedGrid
from kronviz.grid.simplified.model import SimplifiedGrid
from kronviz.solvers.flow.system import system_of
from kronviz.solvers.reduction.kron import SingularBlockError, eliminate
from kronviz.solvers.simplification.choice import candidates
from kronviz.solvers.simplification.merging import Points, merged
from kronviz.solvers.simplification.stand_ins import cover
from kronviz.solvers.simplification.tree import ROOT, Tree
from kronviz.studies.simplification.scenarios import Scenarios

_GROWTH = 0.2  # of the kept buses, that one round may add
_UNSOLVED_PU = 1.0  # counts as the error where the small model has no solution
_LEAST_WEIGHT = 0.02  # of the mean: no scenario is forgotten in the fit
_REFITS = 3  # in which the worst scenarios get more weight, before a bus is spent on them
_WITHIN_REACH = 2.0  # of the target: an error that refitting may mend
_COVER_SHARE = 0.995  # of what is left of the target, for a node's distance from its stand-in


@dataclass
class Search:
    """`kept` and `weights` are where it has got to."""

    grid: Grid
    tree: Tree
    scenarios: Scenarios
    kept: np.ndarray  # per bus
    weights: np.ndarray  # per scenario
    progress: Callable[[float], object]
    stand_ins: np.ndarray | None = None  # per node

    def network(self) -> ReducedGrid:
        """A region that has no voltage without its devices stays."""
        while True:
            names = tuple(self.grid.buses[k].name for k in np.flatnonzero(~self.kept))
            try:
                return eliminate(system_of(self.grid).reduced, names)
            except SingularBlockError as error:
                self.kept[[self.grid.network.bus_index[name] for name in error.buses]] = True
                self.kept = self.tree.closed(self.kept)

    @property
    def points(self) -> Points:
        return Points(self.scenarios.y, self.scenarios.V, self.weights)

    def errors(self, small: SimplifiedGrid, scenarios: Scenarios) -> np.ndarray:
        """(scenarios, nodes), in magnitude."""
        sizes = np.abs(scenarios.on(small, recover=self.stand_ins is None))
        sizes = sizes if self.stand_ins is None else sizes[:, self.stand_ins]
        return np.nan_to_num(np.abs(sizes - np.abs(scenarios.V)), nan=_UNSOLVED_PU) * self.grid.live

    def _tried(self, network: ReducedGrid, target: float) -> np.ndarray:
        """The errors with these buses. Lawson's reweighting turns the fit towards the worst."""
        best: np.ndarray | None = None
        best_weights = self.weights
        for _ in range(_REFITS):
            errors = self.errors(
                merged(system_of(self.grid), network, self.points, whole=False), self.scenarios
            )
            worst = errors.max(axis=1)
            if best is not None and worst.max() >= best.max():
                break
            best, best_weights = errors, self.weights
            if not target < worst.max() < _WITHIN_REACH * target:
                break
            weights = self.weights * worst / (self.weights * worst).mean()
            self.weights = np.maximum(weights, _LEAST_WEIGHT)
        self.weights = best_weights
        assert best is not None
        return best

    def to_error(self, target: float) -> None:
        first = None
        while True:
            network = self.network()
            errors = self._tried(network, target)
            if (error := errors.max()) <= target:
                return
            first = first or error
            self.progress(float(np.clip(np.log(first / error) / np.log(first / target), 0, 1)))
            best = candidates(
                system_of(self.grid), self.tree, network, self.kept, self.points, errors
            )
            if not len(best):
                return
            haste = min(1.0, error / target - 1 + _GROWTH)
            self.kept[best[: 1 + int(2 * _GROWTH * haste * self.kept.sum())]] = True
            self.kept = self.tree.closed(self.kept)

    def to_count(self, count: int) -> None:
        """Until this many buses are kept."""
        while (room := count - int(self.kept.sum())) > 0:
            network = self.network()
            self.progress(float(self.kept.sum() / count))
            errors = self._tried(network, 0.0)
            best = candidates(
                system_of(self.grid), self.tree, network, self.kept, self.points, errors
            )
            wanted = min(len(best), room, 1 + int(2 * _GROWTH * self.kept.sum()))
            while wanted:
                more = self.kept.copy()
                more[best[:wanted]] = True
                if (more := self.tree.closed(more)).sum() <= count:
                    self.kept = more
                    break
                wanted //= 2
            else:
                self._fill(count)

    def _fill(self, count: int) -> None:
        """With buses next to kept ones, which never call for a further one."""
        for bus in self.tree.order:
            if self.kept.sum() < count and (
                self.tree.parent[bus] == ROOT or self.kept[self.tree.parent[bus]]
            ):
                self.kept[bus] = True

    def to_cover(self, target: float, must: np.ndarray) -> None:
        """With stand-ins: the model's own error at the kept nodes comes off what is allowed."""
        within, sizes = _COVER_SHARE * target, np.abs(self.scenarios.V)
        while True:
            self.kept, self.stand_ins = cover(self.grid, self.tree, sizes, must, within)
            covering, network = self.kept.copy(), self.network()
            if (self.kept != covering).any():
                must = must | (self.kept & ~covering)
                continue
            error = self._tried(network, 0.0).max()
            self.progress(min(target / max(error, target), 1.0))
            if error <= target or not within:
                return
            within = max(
                min(_COVER_SHARE * within - (error - target), 0.98 * within), within / 2
            ) * (within > 1e-3 * target)

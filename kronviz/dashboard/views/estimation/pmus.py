"""The feeder with its PMUs, which a click places or removes."""

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute import estimation, grids
from kronviz.dashboard.state import State
from kronviz.dashboard.views.overview.feeder import Feeder
from kronviz.plots.figures import fill, source
from kronviz.plots.geometry import Geometry
from kronviz.solvers.estimation.meters import pmu_buses


def placed(state: State) -> tuple[str, ...]:
    grid = grids.edited(state.scenario())
    if state.measurements:
        return tuple(dict.fromkeys(grid.nodes[k].bus for k in state.measurements.nodes))
    return pmu_buses(grid, estimation.meters(state.scenario()))


def toggle_pmu(state: State, bus: str) -> None:
    if bus and not state.measurements:
        have = placed(state)
        pmus = tuple(name for name in have if name != bus) if bus in have else (*have, bus)
        state.param.update(pmus=pmus, selected=bus)


class PmuFeeder(Feeder):
    title = "PMUs"
    watches = ("selected", "pmus", "measurements")

    def __init__(self, state: State) -> None:
        super().__init__(state, "kind")
        self._pmus, self._blind = source("pmus", "x", "y"), source("unobservable", "x", "y")
        size, theme = self.size, self.theme
        self.plot.scatter(
            "x",
            "y",
            source=self._pmus,
            marker="square",
            size=1.45 * size,
            fill_color=None,
            line_color=theme.accent,
            line_width=1.5 if size > 12 else 0.8,
        )
        self.plot.scatter(
            "x", "y", source=self._blind, size=1.6 * size, color=theme.alert, alpha=0.4
        )

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("solved", "estimated")

    def clicked(self, bus: str) -> None:
        toggle_pmu(self.state, bus)

    def describe(self, shape: Geometry, added: int) -> None:
        blind = getattr(self.state.results.get("estimated"), "buses", ())
        index = shape.grid.network.bus_index
        for data, names in ((self._pmus, placed(self.state)), (self._blind, blind)):
            x, y = self.xy[np.array([index[name] for name in names], int)].T
            fill(data, x=x, y=y)
        legend = text.key(self.theme.accent, "PMU", "□") + text.key(
            self.theme.alert, "unobservable"
        )
        words = (
            "Your file places the PMUs."
            if self.state.measurements
            else "Click a bus to place or remove its PMU."
        )
        if blind:
            words += f" {text.count(len(blind), 'bus', 'buses')} cannot be seen."
        self.say(words, legend)

"""The feeder with its meters, which a click places or removes."""

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute import estimation, grids
from kronviz.dashboard.state import State
from kronviz.dashboard.views.overview.feeder import Feeder
from kronviz.plots.figures import fill, source
from kronviz.plots.geometry import Geometry
from kronviz.solvers.estimation.placement import metered_buses


def placed(state: State) -> tuple[str, ...]:
    """The buses that have a meter."""
    if file := state.measurements:
        return tuple(dict.fromkeys(file.grid.nodes[k].bus for k in file.nodes[~file.is_forecast]))
    scenario = state.scenario()
    return metered_buses(grids.edited(scenario), estimation.meters(scenario))


def toggle_meter(state: State, bus: str) -> None:
    if bus and not state.measurements:
        have = placed(state)
        pmus = tuple(name for name in have if name != bus) if bus in have else (*have, bus)
        state.param.update(pmus=pmus, selected=bus)


class PmuFeeder(Feeder):
    title = "Meters"
    watches = ("selected", *estimation.PLACES)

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
        toggle_meter(self.state, bus)

    def describe(self, shape: Geometry, added: int) -> None:
        blind = getattr(self.state.results.get("estimated"), "buses", ())
        index = shape.grid.network.bus_index
        for data, names in ((self._pmus, placed(self.state)), (self._blind, blind)):
            x, y = self.xy[np.array([index[name] for name in names], int)].T
            fill(data, x=x, y=y)
        legend = text.key(self.theme.accent, "meter", "□")
        words = self._sentence()
        if blind:
            legend += text.key(self.theme.alert, "unobservable")
            words += f" {text.count(len(blind), 'bus', 'buses')} cannot be seen."
        self.say(words, legend)

    def _sentence(self) -> str:
        state, count = self.state, len(placed(self.state))
        forecasts = state.meter_set != "paper"
        rest = ", and forecasts for the rest" if forecasts else ""
        if state.measurements:
            return f"Your file has meters at {text.count(count, 'bus', 'buses')}{rest}."
        kind = "emulated SCADA point" if forecasts else "emulated PMU"
        found = (
            "Emulated forecasts only" if forecasts and not count else text.count(count, kind) + rest
        )
        return f"{found}. Click a bus to place or remove a meter."

"""The feeder with its meters, which a click places or removes."""

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute import estimation
from kronviz.dashboard.state import State
from kronviz.dashboard.views.overview.feeder import Feeder
from kronviz.plots.figures import fill, source
from kronviz.plots.geometry import Geometry

_FEW = 30
_AROUND = 1.45  # a meter's square, over its bus's size
_LEAST_PX = 14


def placed(state: State) -> tuple[str, ...]:
    return estimation.metered(state.scenario())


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
        self.plot.toolbar_inner = False  # or it would take the clicks on the topmost buses
        squares = self.plot.scatter(
            "x",
            "y",
            source=self._pmus,
            marker="square",
            fill_color=theme.accent,
            fill_alpha=0.2,
            line_color=theme.accent,
        )
        self._square = squares.glyph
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
        # A few meters must stand out, and many must not hide the feeder.
        few = len(self._pmus.data["x"]) <= _FEW
        side = max(_AROUND * self.size, _LEAST_PX * few)
        self._square.update(size=side, line_width=2 if few else 0.8)
        legend = text.key(self.theme.accent, "meter", "▣") + self._controls.legend
        words = f"{estimation.meters_in_words(self.state.scenario())}."
        if not self.state.measurements:
            words += " Click a bus to place or remove a meter."
        if blind:
            legend += text.key(self.theme.alert, "unobservable")
            words += f" {text.count(len(blind), 'bus', 'buses')} cannot be seen."
        self.say(words, legend)

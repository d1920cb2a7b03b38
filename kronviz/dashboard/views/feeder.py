"""The feeder: its buses, its lines, and the equivalent branches that replace eliminated ones."""

from html import escape
from typing import Any

import numpy as np
from bokeh.events import Tap
from bokeh.models import ColorBar, DataRange1d, LinearColorMapper

from kronviz.dashboard import text
from kronviz.dashboard.geometry import KINDS, Geometry, geometry
from kronviz.dashboard.plotting import FONT, coded, fill, hover, new_figure, ramp, source
from kronviz.dashboard.state import State
from kronviz.dashboard.views.base import Card
from kronviz.grid.reduced import derived
from kronviz.solvers.flows import unbalance

_MARKERS = np.array(["circle", "diamond", "inverted_triangle", "triangle", "square", "x"], object)
_GLYPHS = "●◆▼▲■×"
_MOST_EQUIVALENTS = 2000
_SCALES = {
    "voltage": ("solved", "Voltage furthest from nominal, pu"),
    "unbalance": ("solved", "Negative-sequence unbalance, %"),
    "error": ("estimated", "Estimation error, % of nominal"),
    "weakness": ("curve", "Voltage fall at the nose, 1 is fastest"),
}


class Feeder(Card):
    title = "Feeder"
    watches: tuple[str, ...] = ("selected", "colouring")

    def __init__(self, state: State, colouring: str | None = None, tools: tuple = ()) -> None:
        super().__init__(state)
        self._fixed_colouring, theme = colouring, self.theme
        self.xy = self.case.positions
        self.size = float(np.clip(95 / len(self.xy) ** 0.42, 4, 20))
        self.plot = plot = new_figure(
            theme,
            "feeder",
            None,
            None,
            large=self.case.large,
            x_range=DataRange1d(range_padding=0.16),
            y_range=DataRange1d(range_padding=0.1),
            match_aspect=True,
        )
        ends = ("x0", "y0", "x1", "y1")
        self._lines = source("feeder lines", *ends, "alpha")
        self._open = source("feeder open lines", *ends)
        self._new = source("feeder equivalents", *ends, "cx", "cy")
        self._buses = source(
            "feeder buses",
            "x",
            "y",
            "name",
            "about",
            "marker",
            "size",
            "alpha",
            "value",
            "low",
            "high",
        )
        self._labels = source("feeder labels", "x", "y", "name")
        self._mark = source("feeder selection", "x", "y")
        width = 1 if self.case.large else 2
        plot.segment(*ends, source=self._lines, color=theme.muted, alpha="alpha", line_width=width)
        plot.segment(*ends, source=self._open, color=theme.alert, line_dash="dotted", line_width=2)
        new = {"source": self._new, "color": theme.accent, "line_width": width, "alpha": 0.85}
        if self.case.large:
            plot.segment(*ends, **new)
        else:
            # Bowed, or an equivalent would hide the straight lateral that it replaces.
            plot.quadratic(*ends, "cx", "cy", **new)
        self._kind_colours = (
            theme.muted,
            theme.muted,
            theme.ink,
            theme.series[1],
            theme.ink,
            theme.alert,
        )
        self._by_kind = coded("value", self._kind_colours)
        self._mapper = LinearColorMapper(ramp(*theme.diverging), nan_color=theme.rule)
        self._dots = plot.scatter(
            "x",
            "y",
            source=self._buses,
            marker="marker",
            size="size",
            alpha="alpha",
            color=self._by_kind,
        )
        plot.scatter(
            "x",
            "y",
            source=self._mark,
            size=self.size + 14,
            fill_color=None,
            line_color=theme.mark,
            line_width=2.5,
        )
        plot.text(
            "x",
            "y",
            "name",
            source=self._labels,
            x_offset=7,
            y_offset=-5,
            text_font={"value": FONT},
            text_font_size="12px",
            text_color=theme.ink,
        )
        self._bar: ColorBar | None = None
        self._coloured = "kind"
        rows = ("Bus", "@name"), ("Kind", "@about"), ("Voltage", "@low{0.0000} to @high{0.0000} pu")
        hover(plot, self._dots, *rows)
        plot.on_event(Tap, self._tapped)
        self.lay_out(plot, tools=tools)

    @property
    def colouring(self) -> str:
        return self._fixed_colouring or self.state.colouring

    @property
    def needs(self) -> tuple[str, ...]:  # type: ignore[override]
        return ("solved", _SCALES.get(self.colouring, ("solved",))[0])

    def clicked(self, bus: str) -> None:
        self.state.selected = bus

    def _tapped(self, event: Tap) -> None:
        gap = np.hypot(*(self.xy - (event.x, event.y)).T)
        near = gap.min() <= 0.06 * np.ptp(self.xy, axis=0).max()
        self.clicked(self.case.grid.buses[gap.argmin()].name if near else "")

    def draw(self) -> None:
        solved = self.result("solved")
        if solved is None:
            self.say_why_empty(self.state.results.get("solved"))
            return
        shape = geometry(solved.reduced)
        gone, (x, y) = shape.gone(solved.reduced), self.xy.T
        a, b, is_open = shape.links
        faded = (gone[a] | gone[b] | (shape.kind[a] == KINDS.index("dead")))[~is_open]
        fill(self._lines, **self._ends(a[~is_open], b[~is_open]), alpha=np.where(faded, 0.22, 0.9))
        fill(self._open, **self._ends(a[is_open], b[is_open]))
        a, b, added = shape.equivalents(solved.reduced, _MOST_EQUIVALENTS)
        bow = 0 if self.case.large else 0.14
        cx, cy = (x[a] + x[b]) / 2 - bow * abs(y[b] - y[a]), (y[a] + y[b]) / 2 + bow * (x[b] - x[a])
        fill(self._new, **self._ends(a, b), cx=cx, cy=cy)

        flow = self.flow()
        volts = np.abs(flow.voltages) if flow else np.full(len(shape.grid.nodes), np.nan)
        low, high = (_per_bus(shape, volts, pick) for pick in (np.fmin, np.fmax))
        plain = self.colouring == "kind"
        fill(
            self._buses,
            x=x,
            y=y,
            name=shape.names,
            about=derived(shape.grid, _descriptions),
            marker=_MARKERS[shape.kind],
            size=self.size * np.where(shape.kind, 1, 0.55 if plain else 0.75),
            alpha=np.where(gone, 0.18 if plain else 0.55, 1),
            value=self._colour(shape, low, high),
            low=low,
            high=high,
        )
        named = (shape.kind > 0) & (shape.kind < KINDS.index("dead")) | (len(x) <= 20)
        named &= named.sum() <= 24
        chosen = shape.names == self.state.selected
        named |= chosen
        fill(self._labels, x=x[named], y=y[named], name=shape.names[named])
        fill(self._mark, x=x[chosen], y=y[chosen])
        self.describe(shape, added)

    def describe(self, shape: Geometry, added: int) -> None:
        sentence = "Eliminated buses fade, and equivalent branches take their place."
        if added > _MOST_EQUIVALENTS:
            sentence += f" The strongest {_MOST_EQUIVALENTS:,} of {added:,} are drawn."
        elif dead := int((shape.kind == KINDS.index("dead")).sum()):
            sentence += f" {text.count(dead, 'bus is', 'buses are')} dead: no source reaches there."
        else:
            sentence += " Click a bus to follow it in every plot."
        if self.colouring == "weakness":
            sentence = "The strongest colour marks where the voltage falls fastest at the nose."
        elif self.colouring == "unbalance" and np.isnan(self._buses.data["value"]).all():
            sentence = "Unbalance is not defined here: no bus has three solved phases."
        self.say(escape(sentence), self.legend(shape))

    def legend(self, shape: Geometry) -> str:
        colours = self._kind_colours if self.colouring == "kind" else (self.theme.muted,) * 6
        keys = [text.key(colours[k], KINDS[k], _GLYPHS[k]) for k in np.unique(shape.kind)[::-1]]
        keys.append(text.key(self.theme.accent, "equivalent", "━"))
        if shape.links[2].any():
            keys.append(text.key(self.theme.alert, "open", "┄"))
        return "".join(keys)

    def _ends(self, a: np.ndarray, b: np.ndarray) -> dict[str, np.ndarray]:
        return {"x0": self.xy[a, 0], "y0": self.xy[a, 1], "x1": self.xy[b, 0], "y1": self.xy[b, 1]}

    def _colour(self, shape: Geometry, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        mode = self.colouring
        if mode != self._coloured:
            self._recolour(mode)
        if mode == "kind":
            return shape.kind
        if mode == "voltage":
            limits = shape.grid.voltage_limits
            self._mapper.update(low=limits[0], high=limits[1])
            return np.where(1 - low > high - 1, low, high)
        result: Any = self.flow() if mode == "unbalance" else self.result(_SCALES[mode][0])
        if result is None:
            values = np.full(len(low), np.nan)
        elif mode == "unbalance":
            values = 100 * unbalance(shape.grid, result.voltages)
        elif mode == "error":
            values = _per_bus(shape, 100 * np.abs(result.estimate.voltages - result.truth), np.fmax)
        else:
            values = _per_bus(shape, result.nose.weakness, np.fmax)
        top = np.fmax.reduce(values, initial=1e-6)
        self._mapper.update(low=0, high=float(f"{top:.2g}"))
        return values

    def _recolour(self, mode: str) -> None:
        theme, self._coloured = self.theme, mode
        colour = self._by_kind if mode == "kind" else {"field": "value", "transform": self._mapper}
        self._dots.glyph.update(
            fill_color=colour, line_color=colour if mode == "kind" else theme.muted
        )
        self._dots.glyph.line_width = 1 if mode == "kind" else 0.1 if self.case.large else 0.6
        if self._bar is None:
            self._bar = colour_bar(self, self._mapper)
            self.plot.add_layout(self._bar, "below")
        self._bar.visible = mode != "kind"
        if mode != "kind":
            low, middle, _ = theme.diverging
            self._mapper.palette = (
                ramp(*theme.diverging) if mode == "voltage" else ramp(middle, low)
            )
            self._bar.title = _SCALES[mode][1]


def colour_bar(card: Card, mapper: LinearColorMapper, **options: Any) -> ColorBar:
    return ColorBar(
        color_mapper=mapper,
        background_fill_color=None,
        major_label_text_color=card.theme.muted,
        major_label_text_font=FONT,
        major_tick_line_color=None,
        title_text_color=card.theme.ink,
        title_text_font=FONT,
        title_text_font_size="12px",
        title_text_font_style="normal",
        padding=6,
        **(options or {"height": 8}),
    )


def _per_bus(shape: Geometry, values: np.ndarray, pick: np.ufunc) -> np.ndarray:
    result = np.full(len(shape.names), np.nan)
    pick.at(result, shape.grid.network.bus_of[shape.nodes], values[shape.nodes])
    return result


def _descriptions(grid: Any) -> np.ndarray:
    kinds = geometry(grid).kind
    return np.array(
        [KINDS[k] + ", pinned" * bus.pinned for k, bus in zip(kinds, grid.buses, strict=True)],
        object,
    )

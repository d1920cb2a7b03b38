"""What the colour of the feeder's buses shows."""

from typing import Any

import numpy as np
from bokeh.models import LinearColorMapper

from kronviz.dashboard.views.common.base import View
from kronviz.plots.figures import coded, colour_bar, ramp
from kronviz.plots.geometry import Geometry
from kronviz.solvers.flow.quantities import unbalance

# For each colouring: the result that it needs, and its scale's title.
SCALES = {
    "kind": ("solved", ""),
    "voltage": ("solved", "Voltage furthest from nominal, pu"),
    "unbalance": ("solved", "Negative-sequence unbalance, %"),
    "error": ("estimated", "Estimation error, % of nominal"),
    "weakness": ("curve", "Voltage fall at the nose, 1 is fastest"),
}


class BusColours:
    def __init__(self, view: View, plot: Any, glyph: Any) -> None:
        self._view, self._glyph, theme = view, glyph, view.theme
        self._lines = plot.select_one({"name": "lines"}).glyph
        self._by_kind = glyph.fill_color = coded("value", theme.of_kinds)
        self._mapper = LinearColorMapper(
            ramp(*theme.diverging), low=0, high=1, nan_color=theme.rule
        )
        # Bokeh fails on a colour bar that arrives in the same message as new data.
        self._bar = colour_bar(theme, self._mapper, height=8, visible=False)
        plot.add_layout(self._bar, "below")
        self._mode = "kind"

    def values(self, mode: str, shape: Geometry, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """Per bus, given its lowest and highest voltage. The scale is set to suit."""
        if mode != self._mode:
            self._switch(mode)
        if mode == "kind":
            return shape.kind
        if mode == "voltage":
            values = np.where(1 - low > high - 1, low, high)
            # In steps, so that the scale stands still under most of a drag.
            reach = np.ceil(20 * np.fmax.reduce(np.abs(values - 1), initial=0.04) - 1e-6) / 20
            self._mapper.update(low=1 - reach, high=1 + reach)
            return values
        result = self._view.flow() if mode == "unbalance" else self._view.result(SCALES[mode][0])
        if result is None:
            values = np.full(len(low), np.nan)
        elif mode == "unbalance":
            values = 100 * unbalance(shape.grid, result.voltages)
        elif mode == "error":
            values = shape.per_bus(100 * np.abs(result.voltages - result.truth), np.fmax)
        else:
            values = shape.per_bus(result.nose.weakness, np.fmax)
        top = float(f"{np.fmax.reduce(values, initial=0):.2g}")
        self._mapper.update(low=0, high=top if top > 1e-6 else 1)
        return values

    def _switch(self, mode: str) -> None:
        theme, self._mode, plain = self._view.theme, mode, mode == "kind"
        self._glyph.update(
            fill_color=self._by_kind if plain else {"field": "value", "transform": self._mapper},
            line_color=None if plain or self._view.case.large else theme.muted,
            line_width=0.6,
        )
        self._lines.line_alpha = 1 if plain else 0.45  # or they outshine the pale colours
        low, middle, _ = theme.diverging
        self._mapper.palette = ramp(*theme.diverging) if mode == "voltage" else ramp(middle, low)
        self._bar.update(visible=not plain, title=SCALES[mode][1])

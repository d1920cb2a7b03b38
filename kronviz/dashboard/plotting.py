"""Bokeh figures that are built once and updated in place."""

from typing import Any

import numpy as np
from bokeh.models import (
    BoxZoomTool,
    ColumnDataSource,
    HoverTool,
    LinearColorMapper,
    PanTool,
    Range1d,
    ResetTool,
    WheelZoomTool,
)
from bokeh.palettes import interp_palette
from bokeh.plotting import figure

from kronviz.dashboard.theme import PHASES, Theme

FONT = "system-ui, sans-serif"


def new_figure(
    theme: Theme, name: str, x: str | None, y: str | None, *, large: bool = False, **options: Any
) -> figure:
    """Axes without a label are left out."""
    options = {
        "x_range": Range1d(1, 10),
        "y_range": Range1d(1, 10),
        "x_axis_type": "linear" if x else None,
        "y_axis_type": "linear" if y else None,
    } | options
    wheel = WheelZoomTool()
    plot = figure(
        name=name,
        tools=[PanTool(), BoxZoomTool(), wheel, ResetTool()],
        toolbar_location="above",
        toolbar_inner=True,
        sizing_mode="stretch_both",
        output_backend="webgl" if large else "canvas",
        lod_threshold=None,
        min_border=6,
        **options,
    )
    plot.toolbar.update(autohide=True, logo=None)
    plot.xaxis.axis_label, plot.yaxis.axis_label = x, y
    style(plot, theme)
    return plot


def style(plot: figure, theme: Theme) -> None:
    plot.update(background_fill_color=None, border_fill_color=None, outline_line_color=None)
    for axis in plot.axis:
        axis.update(
            axis_label_text_font=FONT,
            axis_label_text_font_style="normal",
            axis_label_text_font_size="12px",
            axis_label_text_color=theme.ink,
            axis_label_standoff=4,
            major_label_text_font=FONT,
            major_label_text_font_size="12px",
            major_label_text_color=theme.muted,
            axis_line_color=theme.muted,
            major_tick_line_color=theme.muted,
            major_tick_in=0,
            major_tick_out=4,
            minor_tick_line_color=None,
        )
    plot.grid.grid_line_color = theme.rule


def source(name: str, *columns: str) -> ColumnDataSource:
    return ColumnDataSource({column: [] for column in columns}, name=name)


def fill(target: ColumnDataSource, **columns: Any) -> None:
    """Send only the columns that changed. With none given, empty the source."""
    new = {name: _packed(values) for name, values in columns.items()}
    new = new or {name: np.zeros(0, np.float32) for name in target.data}
    old = target.data
    if any(len(values) != len(old[name]) for name, values in new.items()):
        target.data = new
    elif changed := {name: v for name, v in new.items() if not _same(v, old[name])}:
        old.update(changed)


def _packed(values: Any) -> Any:
    array = np.asarray(values)
    return array.astype(np.float32) if array.dtype.kind in "fiub" else array.tolist()


def _same(a: Any, b: Any) -> bool:
    if isinstance(a, list) and isinstance(b, list):
        return a == b
    return not len(a) or (type(a) is type(b) and np.array_equal(a, b, equal_nan=True))


def hover(plot: figure, renderer: Any, *rows: tuple[str, str], **options: Any) -> None:
    """Bokeh inserts a field's value as text, never as HTML."""
    plot.add_tools(HoverTool(renderers=[renderer], tooltips=list(rows), visible=False, **options))


def coded(field: str, colours: tuple[str, ...], first: int = 0) -> dict[str, Any]:
    """Colour by a small whole number, which travels far lighter than a string."""
    mapper = LinearColorMapper(list(colours), low=first - 0.5, high=first + len(colours) - 0.5)
    return {"field": field, "transform": mapper}


def by_phase() -> dict[str, Any]:
    return coded("phase", PHASES, first=1)


def ramp(*colours: str) -> list[str]:
    return list(interp_palette(colours, 64))


class SteadyRange:
    """An axis that moves only when the data no longer suits it, and never under a user's zoom."""

    def __init__(self, bounds: Range1d, *, log: bool = False, pad: float = 0.06) -> None:
        self._range, self._log, self._pad = bounds, log, pad
        self._set: tuple[float, float] | None = None

    def fit(self, *values: Any) -> None:
        data = np.concatenate([np.ravel(np.asarray(v, float)) for v in values])
        data = data[np.isfinite(data) & ((data > 0) | (not self._log))]
        if not len(data):
            return
        scale = np.log10 if self._log else np.asarray
        low, high = scale([data.min(), data.max()])
        span = (high - low) or max(abs(high), 1) / 10
        pad = self._pad * span
        if self._set:
            start, end = scale(self._set)
            if start <= low and high <= end and span > 0.35 * (end - start):
                return
            pad *= 2  # leave room for the rest of a drag
        bounds = np.array([low - pad, high + pad])
        start, end = (10**bounds if self._log else bounds).tolist()
        zoomed = self._set and not np.allclose(self._set, (self._range.start, self._range.end))
        self._range.update(reset_start=start, reset_end=end)
        if not zoomed:
            self._range.update(start=start, end=end)
        self._set = start, end

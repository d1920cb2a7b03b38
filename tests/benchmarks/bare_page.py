"""The yardstick for the page: one slider that updates five Bokeh sources of 348 points."""

import numpy as np
import panel as pn
from bokeh.models import ColumnDataSource
from bokeh.plotting import figure

x = np.arange(348.0)
sources = [ColumnDataSource({"x": x, "y": np.sin(x)}, name=f"bare {k}") for k in range(5)]
plots = [figure(width=440, height=330) for _ in sources]
for plot, source in zip(plots, sources, strict=True):
    plot.scatter("x", "y", source=source)
slider = pn.widgets.IntSlider(start=0, end=100, css_classes=["control", "eliminated"])


def update(event):
    with pn.io.hold():
        for source in sources:
            source.data = {"x": x, "y": np.sin(x + event.new)}


slider.param.watch(update, "value")
pn.Column(slider, pn.Row(*plots[:3]), pn.Row(*plots[3:])).servable()

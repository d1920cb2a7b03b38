"""Where the admittance matrix has entries, before and after the reduction."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from bokeh.models import Range1d

from kronviz.dashboard import text
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import Card
from kronviz.plots.figures import coded, new_figure, source
from kronviz.plots.geometry import geometry

_PIXELS = 174


class Sparsity(Card):
    title = "The admittance matrix Y"
    needs = ("solved",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        size, theme = len(self.case.grid.nodes), self.theme
        colours = coded("image", (theme.rule, theme.ink, theme.accent))["transform"]
        plots, self._sources, self._shown = [], [], [None, None]
        for name in ("before", "after"):
            ranges = {"x_range": Range1d(0, size), "y_range": Range1d(size, 0)}
            plot = new_figure(theme, f"Y {name}", f"Node, {name}", "Node", **ranges)
            plot.grid.visible = False
            for axis in plot.axis:
                axis.ticker.desired_num_ticks = 3
            self._sources.append(source(f"Y {name}", "image", "size"))
            plot.image(
                "image",
                0,
                0,
                "size",
                "size",
                source=self._sources[-1],
                color_mapper=colours,
            )
            plots.append(plot)
        self.lay_out(*plots, across=True)

    def draw(self) -> None:
        if (solved := self.result("solved")) is None:
            self.say_why_empty()
            return
        reduced = solved.reduced
        before, after = reduced.grid.network.admittance, reduced.admittance
        old = before[reduced.kept_nodes][:, reduced.kept_nodes]
        # A file may list its buses in any order, which would scatter the entries like noise.
        rank = geometry(reduced).rank[reduced.grid.network.bus_of]
        self._show(0, before, before, rank)
        self._show(1, after, old, rank[reduced.kept_nodes])
        self.say(
            f"From {before.shape[0]:,} nodes with {before.nnz:,} nonzeros to {after.shape[0]:,} "
            f"with {after.nnz:,}. Nodes run branch by branch from the source.",
            text.key(self.theme.ink, "entry", "■") + text.key(self.theme.accent, "new entry", "■"),
        )

    def _show(self, side: int, Y: Any, old: sp.csr_array, rank: np.ndarray) -> None:
        if self._shown[side] is Y:
            return
        self._shown[side], size = Y, Y.shape[0]
        pixels = max(1, size * min(_PIXELS, len(self.case.grid.nodes)) // len(self.case.grid.nodes))
        image = np.zeros((pixels, pixels), np.uint8)
        pixel = np.argsort(np.argsort(rank, kind="stable")) * pixels // size
        for code, matrix in ((2, Y), (1, old)):
            rows, columns = (pixel[index] for index in matrix.nonzero())
            image[rows, columns] = code
        self._sources[side].data = {"image": [image], "size": [size]}

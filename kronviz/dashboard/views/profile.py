"""Each phase's voltage against its distance from the source."""

from html import escape

import numpy as np
from bokeh.models import BoxAnnotation, CustomJSHover

from kronviz.dashboard import text
from kronviz.dashboard.geometry import geometry
from kronviz.dashboard.plotting import SteadyRange, by_phase, fill, hover, new_figure, source
from kronviz.dashboard.state import State
from kronviz.dashboard.views.base import Card, sound
from kronviz.solvers.power_flow import PowerFlow

_ENDS = ("x0", "y0", "x1", "y1")


class Profile(Card):
    title = "Voltage profile"
    needs = ("solved", "baseline")
    watches = ("selected",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        theme, grid = self.theme, self.case.grid
        axis = f"Distance from the source, {geometry(grid).unit}"
        plot = new_figure(theme, "profile", axis, "Voltage, pu", large=self.case.large)
        low, high = grid.voltage_limits
        band = BoxAnnotation(bottom=low, top=high, level="underlay", line_dash="dashed")
        band.update(fill_color=theme.muted, fill_alpha=0.09, line_color=theme.muted, line_alpha=0.7)
        plot.add_layout(band)
        self._before = source("profile baseline", *_ENDS)
        self._spans = source("profile lines", *_ENDS, "phase")
        self._nodes = source("profile", "x", "y", "phase", "kept", "bus")
        self._mark = source("profile selection", "x", "y")
        size = float(np.clip(32 / len(grid.nodes) ** 0.3, 2.5, 10))
        plot.segment(*_ENDS, source=self._before, color=theme.muted, alpha=0.4)
        plot.segment(*_ENDS, source=self._spans, color=by_phase(), alpha=0.45)
        dots = plot.scatter(
            "x",
            "y",
            source=self._nodes,
            size=size,
            color=by_phase(),
            fill_alpha="kept",
            line_alpha=0.9,
        )
        plot.scatter(
            "x",
            "y",
            source=self._mark,
            size=14,
            fill_color=None,
            line_color=theme.mark,
            line_width=2,
        )
        rows = ("Bus", "@bus"), ("Phase", "@phase{name}"), ("Voltage", "@y{0.0000} pu, @kept{word}")
        kept = CustomJSHover(code='return value ? "kept" : "recovered"')
        hover(plot, dots, *rows, formatters={"@phase": phase_formatter(), "@kept": kept})
        self._x, self._y = SteadyRange(plot.x_range, pad=0.03), SteadyRange(plot.y_range)
        self.lay_out(plot)

    def draw(self) -> None:
        flow, before = self.flow(), self.baseline("solved")
        before = before and sound(before.flow)
        fill(self._before, **(_spans(before)[0] if before else {}))
        if flow is None:
            for each in (self._spans, self._nodes, self._mark):
                fill(each)
            solved = self.state.results.get("solved")
            self.say_why_empty(getattr(solved, "flow", solved))
            return
        shape, size = geometry(flow.reduced), np.abs(flow.voltages)
        network, nodes = shape.grid.network, shape.nodes
        x = shape.distance[network.bus_of]
        ends, phases = _spans(flow)
        fill(self._spans, **ends, phase=phases)
        fill(
            self._nodes,
            x=x[nodes],
            y=size[nodes],
            phase=network.phase_of[nodes],
            kept=flow.reduced.position[nodes] >= 0,
            bus=shape.names[network.bus_of[nodes]],
        )
        chosen = shape.nodes_at(self.state.selected)
        fill(self._mark, x=x[chosen], y=size[chosen])
        self._x.fit(x[nodes], 0)
        self._y.fit(
            size[nodes], shape.grid.voltage_limits, self._before.data["y0"], self._before.data["y1"]
        )
        lowest = nodes[size[nodes].round(8).argmin()]
        where = escape(text.node_name(shape.grid, *shape.grid.nodes[lowest]))
        muted = self.theme.muted
        self.say(
            "Reduction moves no voltage: eliminated buses are recovered exactly. "
            f"The lowest is {size[lowest]:.3f} pu, at {where}.",
            self.phase_legend(network.phase_of[nodes])
            + text.key(muted, "kept")
            + text.key(muted, "recovered", "○")
            + text.key(muted, "limits", "▒")
            + self.baseline_legend(before),
        )


def phase_formatter() -> CustomJSHover:
    return CustomJSHover(code='return "abc"[value - 1] ?? `${value}`')


def _spans(flow: PowerFlow) -> tuple[dict[str, np.ndarray], np.ndarray]:
    shape, size = geometry(flow.reduced), np.abs(flow.voltages)
    network, (a, b) = shape.grid.network, shape.spans
    x = shape.distance[network.bus_of]
    return dict(zip(_ENDS, (x[a], size[a], x[b], size[b]), strict=True)), network.phase_of[a]

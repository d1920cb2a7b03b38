"""The measurement system: its noise, its PMUs, its gross errors, and what the tests find."""

from collections.abc import Callable
from html import escape
from typing import Any

import numpy as np
import panel as pn

from kronviz.dashboard import analysis, grids, text
from kronviz.dashboard.analysis import Estimated, Failure
from kronviz.dashboard.geometry import Geometry
from kronviz.dashboard.plotting import fill, source
from kronviz.dashboard.state import State
from kronviz.dashboard.views.base import Card, View, side, title
from kronviz.dashboard.views.bus_picker import BusPicker
from kronviz.dashboard.views.feeder import Feeder
from kronviz.dashboard.widgets import (
    Download,
    Upload,
    button,
    control,
    explained,
    html,
    quietly,
    row,
)
from kronviz.errors import NoSolutionError, listing
from kronviz.formats.phasors import phasor_table, read_phasors
from kronviz.formats.tables import csv_text
from kronviz.solvers.estimation import Reading
from kronviz.solvers.meters import pmu_buses


def noise_tools(state: State) -> pn.Row:
    def redraw() -> None:
        state.seed += 1

    draw = button("New draw", "Emulate the PMUs again, with new random noise.", redraw)
    return row(control(state, "noise", format="0.0", label="Noise factor"), draw, classes=("draw",))


def placed(state: State) -> tuple[str, ...]:
    grid = grids.edited(state.scenario())
    if state.measurements:
        return tuple(dict.fromkeys(grid.nodes[k].bus for k in state.measurements.nodes))
    return pmu_buses(grid, analysis.meters(state.scenario()))


def toggle_pmu(state: State, bus: str) -> None:
    if bus and not state.measurements:
        have = placed(state)
        pmus = tuple(name for name in have if name != bus) if bus in have else (*have, bus)
        lost = state.gross_reading and state.gross_reading[0] not in pmus
        state.param.update(pmus=pmus, selected=bus, **({"gross_reading": None} if lost else {}))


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
            size=1.7 * size,
            fill_color=None,
            line_color=theme.accent,
            line_width=1 if self.case.large else 1.5,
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


class MeterControls(View):
    needs, watches = ("estimated",), ("selected", "pmus", "measurements", "gross_reading")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._picker, self._readings = BusPicker(state), dict[str, Reading]()
        self._toggle = button("", "At the selected bus.", lambda: toggle_pmu(state, state.selected))
        default = button("Default PMUs", "One at every bus that injects, emulated.", self._default)
        self._where = pn.widgets.Select(label="Gross error in")
        self._where.param.watch(self._aim, "value")
        gross = control(state, "gross_sigmas", format="0")
        gross[0].param.watch(self._aim, "value")
        save = Download(
            state,
            "Download these phasors",
            "In the form that is read here.",
            "phasors.csv",
            self._csv,
        )
        self.panel = side(
            control(state, "magnitude_noise", format="0.00"),
            control(state, "angle_noise", format="0.0"),
            control(state, "virtual_weight", format="0"),
            control(state, "weights"),
            explained(
                self._where, "The measurement that the gross error goes into.", "gross-reading"
            ),
            gross,
            self._picker.panel,
            row(self._toggle, default),
            title("Your own measurements"),
            Upload(state, "Drop a CSV of phasors", self._take),
            save,
        )

    def _default(self) -> None:
        self.state.param.update(pmus=None, measurements=None, gross_reading=None)

    def _aim(self, _: object) -> None:
        reading = self._readings.get(self._where.value)
        if reading and (self.state.gross_sigmas or self.state.gross_reading):
            self.state.gross_reading = tuple(reading)

    def _take(self, files: dict[str, bytes]) -> None:
        (name, data), grid = files.popitem(), grids.edited(self.state.scenario())

        def done(frame: Any) -> None:
            if isinstance(frame, Failure):
                self.state.notice = frame.message
            elif self.state.case is self.case:
                self.state.param.update(
                    measurements=frame, gross_reading=None, gross_sigmas=0, notice=""
                )

        self.state.in_background(f"Reading {name}", lambda: read_phasors(data, name, grid), done)

    def _csv(self) -> Callable[[], str]:
        result = self.result("estimated")

        def write() -> str:
            if result is None:
                raise NoSolutionError("there is no estimate, so there are no phasors to download")
            return csv_text(phasor_table(result.estimate.measurements, result.reduced.grid))

        return write

    def draw(self) -> None:
        self._picker.refresh()
        state = self.state
        label = "Remove PMU" if state.selected in placed(state) else "Place PMU"
        quietly(self._toggle, label=label, disabled=not state.selected or bool(state.measurements))
        if result := self.result("estimated"):
            readings = map(result.estimate.reading, range(len(result.estimate.measurements.nodes)))
            self._readings = {name_of(self, reading): reading for reading in readings}
            aimed = state.gross_reading and name_of(self, Reading(*state.gross_reading))
            value = aimed or self._where.value
            value = value if value in self._readings else next(iter(self._readings))
            quietly(self._where, options=list(self._readings), value=value)


def name_of(view: View, reading: Reading) -> str:
    return f"{reading.quantity} at {text.node_name(view.case.grid, reading.bus, reading.phase)}"


class BadData(Card):
    title = "Bad-data tests"
    needs = ("estimated",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.body = html("", "scroll", "findings", sizing_mode="stretch_both")
        self.lay_out(tools=(self.body,))

    def draw(self) -> None:
        result: Estimated | None = self.result("estimated")
        if result is None:
            self.body.object = ""
            self.say_why_empty(self.state.results.get("estimated"))
            return
        estimate, lines = result.estimate, []
        dof, limit = estimate.estimator.degrees_of_freedom, estimate.estimator.threshold
        verdict = '<b class="bad">bad data</b>' if estimate.alarm else "<b>no alarm</b>"
        lines.append(
            f"χ² is {text.number(estimate.chi_square)} against a limit of {text.number(limit)} "
            f"({dof:,} degrees of freedom): {verdict}."
            if dof > 0
            else "No measurement is spare, so none can be tested."
        )
        if suspect := estimate.suspect:
            size = text.number(estimate.normalised_residuals.max())
            lines.append(
                f"The largest normalised residual, {size}, is the <b>{escape(name_of(self, suspect))}</b>."
            )
            lines.append(
                f"Without it, χ² is {text.number(result.cleaned.chi_square)}; the plot shows that estimate in colour."
                if result.cleaned
                else "Without it the grid is unobservable, so it cannot be left out."
            )
        error, critical = analysis.gross_error(self.state.scenario()), estimate.critical
        if error and error.reading in critical:
            lines.append(
                "Your gross error is in a critical measurement: <b>no test can see it</b>."
            )
        elif error and not estimate.alarm:
            lines.append(
                "Your gross error goes unnoticed: the other measurements check it too weakly."
            )
        names = escape(
            listing([name_of(self, reading).replace(", phase", "") for reading in critical], 4)
        )
        lines.append(
            f"Critical, so they cannot be checked: {names}."
            if critical
            else "No measurement is critical."
        )
        self.body.object = "".join(f"<p>{line}</p>" for line in lines)
        calibrated = (
            "" if self.state.weights == "polar" else " These weights leave it uncalibrated."
        )
        self.say(f"The χ² test, at the 99% level, on this one frame.{calibrated}")

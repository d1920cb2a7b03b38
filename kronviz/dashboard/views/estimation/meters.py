"""The controls of the measurement system."""

from functools import partial

import panel as pn

from kronviz.dashboard import text
from kronviz.dashboard.compute import estimation
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, side, title
from kronviz.dashboard.views.common.bus_picker import BusPicker
from kronviz.dashboard.views.estimation.pmus import placed, toggle_pmu
from kronviz.dashboard.widgets.controls import button, control, explained, quietly, row
from kronviz.dashboard.widgets.transfers import csv_download, csv_upload
from kronviz.formats.tables.phasors import read_phasors
from kronviz.formats.uploads.reader import read_uploaded_table
from kronviz.grid.frames import columns_of
from kronviz.solvers.estimation.estimate import Reading, reading_of
from kronviz.studies.tables import Table


def noise_tools(state: State) -> pn.Row:
    def redraw() -> None:
        state.seed += 1

    draw = button("New draw", "Emulate the PMUs again, with new random noise.", redraw)
    return row(control(state, "noise", format="0.0", label="Noise factor"), draw, classes=("draw",))


class MeterControls(View):
    needs, watches = ("estimated",), ("selected", "pmus", "measurements", "gross_reading")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._picker, self._readings = BusPicker(state), dict[str, Reading]()
        self._toggle = button("", "At the selected bus.", lambda: toggle_pmu(state, state.selected))
        default = button("Default PMUs", "One at every bus that injects, emulated.", self._default)
        self._shown: Reading | None = None
        self._where = pn.widgets.Select(label="Gross error in")
        self._where.param.watch(self._aim, "value")
        about = "In the form that is read here."
        save = csv_download(state, "Download these phasors", about, "phasors.csv", self._table)
        upload = csv_upload(
            state,
            "Drop a CSV of phasors",
            partial(read_uploaded_table, read_phasors),
            lambda z: {"measurements": z, "gross_sigmas": 0.0},
        )
        self.panel = side(
            control(state, "magnitude_noise", format="0.00"),
            control(state, "angle_noise", format="0.0"),
            control(state, "virtual_weight", format="0"),
            control(state, "weights"),
            explained(
                self._where, "The measurement that the gross error goes into.", "gross-reading"
            ),
            control(state, "gross_sigmas", format="0"),
            self._picker.panel,
            row(self._toggle, default),
            title("Your own measurements"),
            upload,
            save,
        )

    def _default(self) -> None:
        self.state.param.update(pmus=None, measurements=None)

    def _aim(self, _: object) -> None:
        if (reading := self._readings[self._where.value]) != self._shown:
            self.state.gross_reading = tuple(reading)

    def _table(self) -> Table | None:
        result = self.result("estimated")
        return result and columns_of(result.measurements.to_frame())

    def draw(self) -> None:
        self._picker.refresh()
        state = self.state
        label = "Remove PMU" if state.selected in placed(state) else "Place PMU"
        quietly(self._toggle, label=label, disabled=not state.selected or bool(state.measurements))
        if result := self.result("estimated"):
            readings = (
                reading_of(result.reduced, result.measurements, k)
                for k in range(len(result.measurements.nodes))
            )
            self._readings = {
                text.reading_name(self.case.grid, reading): reading for reading in readings
            }
            self._shown = estimation.aimed(state.scenario(), result.measurements)
            name = text.reading_name(self.case.grid, self._shown)
            quietly(self._where, options=list(self._readings), value=name)

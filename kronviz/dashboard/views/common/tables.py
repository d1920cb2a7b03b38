"""Tables of results, each with its CSV file."""

from html import escape
from typing import Any

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute.timed_jobs import Measured
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import Card
from kronviz.dashboard.widgets.controls import button, html, row
from kronviz.dashboard.widgets.transfers import csv_download
from kronviz.grid.frames import columns_of
from kronviz.studies import tables
from kronviz.studies.tables import Table

_HEADINGS = {
    "volts": "Volts",
    "pu": "pu",
    "degrees": "Degrees",
    "kw": "kW",
    "kvar": "kvar",
    "amps": "Amps",
    "loss_kw": "kW lost",
    "loss_kvar": "kvar lost",
}


class TableCard(Card):
    """Subclasses give the table, as it is saved; `shown` makes it readable."""

    filename = ""

    def __init__(self, state: State, *tools: Any) -> None:
        super().__init__(state)
        self.body = html("", "scroll", sizing_mode="stretch_both")
        about = "The whole table, at full precision."
        save = csv_download(state, "Download CSV", about, self.filename, self.table)
        self.lay_out(tools=(self.body, row(save, *tools)))

    def table(self) -> Table | None:
        raise NotImplementedError

    def sentence(self, table: Table) -> str:
        raise NotImplementedError

    def shown(self, table: Table) -> Table:
        if "phase" in table:
            table = table | {"phase": [text.phase_name(p) if p else "" for p in table["phase"]]}
            if self.case.grid.balanced:
                del table["phase"]
        return {_HEADINGS.get(name, name.capitalize()): cells for name, cells in table.items()}

    def notes(self) -> list[str]:
        return []

    def draw(self) -> None:
        if (table := self.table()) is None:
            self.body.object = ""
            self.say_why_empty()
            return
        notes = f'<p class="note">{escape(" ".join(self.notes()))}</p>'
        self.body.object = notes + text.table(self.shown(table)) if any(table.values()) else ""
        self.say(self.sentence(table))


class _FlowTable(TableCard):
    """The selected bus's rows come first."""

    needs, watches = ("solved",), ("selected",)

    def shown(self, table: Table) -> Table:
        places = [table[name] for name in ("bus", "from", "to", "where") if name in table]
        others = ~np.any(
            [np.array(names, object) == self.state.selected for names in places], axis=0
        )
        order = np.argsort(others, kind="stable")
        return super().shown({name: [cells[k] for k in order] for name, cells in table.items()})


class VoltageTable(_FlowTable):
    title, filename = "Voltages", "voltages.csv"

    def table(self) -> Table | None:
        return (flow := self.flow()) and columns_of(flow.to_frame())

    def sentence(self, table: Table) -> str:
        return "Every node; the selected bus first."


class FlowTable(_FlowTable):
    title, filename = "Flows and losses", "flows.csv"

    def table(self) -> Table | None:
        return (flow := self.flow()) and columns_of(flow.flows.to_frame())

    def sentence(self, table: Table) -> str:
        loss = text.fixed(sum(table["loss_kw"]), 2)
        return f"Power into each element, eliminated or not. They lose {loss} kW."


class ViolationTable(_FlowTable):
    title, filename = "Limit violations", "violations.csv"

    def table(self) -> Table | None:
        return (flow := self.flow()) and tables.violation_table(flow)

    def sentence(self, table: Table) -> str:
        low, high = self.case.grid.voltage_limits
        found = text.count(len(table["value"]), "violation") if table["value"] else "No violation"
        return f"{found} of {low:g} to {high:g} pu or of a current rating."

    def shown(self, table: Table) -> Table:
        shown = super().shown(table)
        units = shown.pop("Unit")
        for name, digits in (("Value", 4), ("Limit", 3)):
            shown[name] = [
                text.Figure(f"{text.number(value, digits)} {unit}")
                for value, unit in zip(shown[name], units, strict=True)
            ]
        return shown


class WeakestBuses(TableCard):
    title, filename, needs = "Weakest buses", "weakest.csv", ("curve",)

    def table(self) -> Table | None:
        return (curve := self.result("curve")) and tables.weakest_table(curve.nose)

    def sentence(self, table: Table) -> str:
        where = "the nose" if self.result("curve").limit else "the curve's end"
        return f"How fast each voltage falls at {where}, from the tangent there, and its level."


class SweepTable(TableCard):
    title, filename, needs = "The sweep", "sweep.csv", ("sweep",)

    def __init__(self, state: State) -> None:
        self._again = button(
            "Measure again", "Start the timings afresh, or stop them.", self._toggle
        )
        super().__init__(state, self._again)

    @property
    def _measured(self) -> Measured:
        return self.state.results.get("sweep") or Measured()

    def _toggle(self) -> None:
        self.state.param.trigger("measure_again" if self._measured.done else "stop_measuring")

    def table(self) -> Table | None:
        self._again.label = "Measure again" if self._measured.done else "Stop measuring"
        return tables.sweep_table(self._measured.steps)

    def shown(self, table: Table) -> Table:
        counts = {"Eliminated": "eliminated", "Unknowns": "unknowns", "Nonzeros": "nonzeros"}
        counts |= {"Iterations": "newton_iterations", "Continuation steps": "continuation_steps"}
        shown = {heading: table[name] for heading, name in counts.items()}
        for heading, name in (("cond(J)", "cond_jacobian"), ("cond(G)", "cond_gain")):
            shown[heading] = [text.Figure(text.number(value)) for value in table[name]]
        times = {"Flow": "flow", "Estimation": "estimate", "Continuation": "nose"}
        for heading, name in (times | {"Reducing": "reduce", "Recovering": "recover"}).items():
            spreads = table.get(f"{name}_spread") or [None] * len(table["eliminated"])
            shown[f"{heading}, ms"] = list(map(_timing, table[f"{name}_seconds"], spreads))
        return shown

    def notes(self) -> list[str]:
        return tables.sweep_notes(self._measured.steps)

    def sentence(self, table: Table) -> str:
        stopped = f" {text.sentence(self._measured.error)}" if self._measured.error else ""
        return (
            "Medians on one thread, ± half the interquartile range, for the case with its edits "
            f"and every factor at 1. Reducing and recovering are timed apart.{stopped}"
        )


def _timing(seconds: float | None, spread: float | None) -> text.Figure:
    median = text.number(seconds and 1e3 * seconds)
    places = len(median.partition(".")[2])
    return text.Figure(median + (f" ± {text.fixed(500 * spread, places)}" if spread else ""))

"""The controls that every tab shares: the case, the reduction and the load."""

import math
from typing import Any

import panel as pn

from kronviz.dashboard import grids
from kronviz.dashboard.scenario import Case, bundled
from kronviz.dashboard.state import State
from kronviz.dashboard.views.base import View
from kronviz.dashboard.widgets import control, explained, html, quietly
from kronviz.formats.files import bundled_cases
from kronviz.solvers.ordering import auto_order
from kronviz.studies.sweep import paper_counts


class MainControls(View):
    """Unlike other views, it outlives a change of case."""

    needs = ("curve",)
    watches = ("case", "edits")

    def __init__(self, state: State, served: Case | None) -> None:
        super().__init__(state)
        self._own = [served] if served else []
        self._picker = pn.widgets.Select(label="Case")
        self._picker.param.watch(self._picked, "value")
        self._ticks = html("", "ticks")
        most = max(state.most_eliminated, 1)
        reduction = control(
            state, "eliminated", pn.widgets.IntSlider, self._ticks, end=most, format="0,0"
        )
        load = control(
            state, "load", end=max(3, math.ceil(state.load)), format="0.00", label="Load factor"
        )
        self._count, self._load = reduction[0], load[0]
        picker = explained(self._picker, state.param.case.doc, "case")
        self.panel = pn.Row(picker, reduction, load, css_classes=["bar"], margin=0)

    def _picked(self, event: Any) -> None:
        if event.new != self._name(self.state.case):
            own = {self._name(case): case for case in self._own}
            self.state.open(own.get(event.new) or bundled(event.new))

    def _name(self, case: Case) -> str:
        return case.key or "upload"

    def draw(self) -> None:
        state, case = self.state, self.state.case
        if case.key is None:
            self._own = [*(own for own in self._own if own.key), case]
        options = {title: name for name, title in bundled_cases().items()}
        options |= {f"File: {own.title}": self._name(own) for own in self._own}
        quietly(self._picker, options=options, value=self._name(case))

        most = state.most_eliminated
        quietly(self._count, end=max(most, 1), disabled=not most)
        marks = {count: f"{count:,}" for count in paper_counts(most)}
        if case.is_benchmark and most == 100:
            marks = {count: f"{count}" for count in marks} | {0: "0"}
        auto = len(auto_order(grids.edited(state.scenario())))
        self._ticks.object = (
            "".join(
                f'<span style="left:{100 * n / most:.2f}%">{label}</span>'
                for n, label in marks.items()
            )
            + f'<b style="left:{100 * auto / most:.2f}%" title="Where kronviz stops by default">auto</b>'
            if most
            else "This grid has no zero-injection bus to eliminate."
        )

        # The slider must be able to pass the nose, and must not rescale under a drag.
        curve = self.result("curve")
        reach = 1.2 * curve.limit if curve and curve.follows_slider and curve.limit else 0
        floor = self._load.end if case is self.case else 3
        quietly(self._load, end=min(1000, max(floor, math.ceil(reach), math.ceil(state.load))))
        self.case = case

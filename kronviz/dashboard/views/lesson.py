"""The guided lessons: each step sets the controls, and says what to look at with live numbers."""

from collections import defaultdict
from html import escape
from typing import Any

import panel as pn

from kronviz.dashboard import text
from kronviz.dashboard.lessons import current_step, go_to, lessons
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, side
from kronviz.dashboard.views.frame.key_figures import FIGURES, present_figures
from kronviz.dashboard.widgets.controls import button, explained, html, quietly, row


class LessonText(View):
    needs = ("solved", "curve", "conditions")
    watches = ("lesson", "lesson_step", "eliminated", "load")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        options = {"Choose a lesson": 0} | {
            f"{k}. {each.title}": k for k, each in enumerate(lessons(), 1)
        }
        self._picker = pn.widgets.Select(label="Lesson", options=options)
        self._picker.param.watch(self._picked, "value")
        self._back = button("Back", "The step before.", lambda: self._move(-1))
        self._next = button("Next", "The next step.", lambda: self._move(1), color="primary")
        self._body = html("", "lesson")
        picker = explained(
            self._picker, "A lesson opens its own case; Undo brings yours back.", "lesson-picker"
        )
        self.panel = side(picker, row(self._back, self._next), self._body)

    def _picked(self, event: Any) -> None:
        if event.new != self.state.lesson:
            go_to(self.state, event.new, 0)

    def _move(self, by: int) -> None:
        places = [(0, 0)] + [
            (k, n) for k, each in enumerate(lessons(), 1) for n in range(len(each.steps))
        ]
        here = (self.state.lesson, self.state.lesson_step)
        go_to(
            self.state, *places[((places.index(here) if here in places else 0) + by) % len(places)]
        )

    def refresh(self) -> None:
        if self.state.settled:
            super().refresh()

    def draw(self) -> None:
        state, step = self.state, current_step(self.state)
        quietly(self._picker, value=state.lesson if step else 0)
        quietly(self._back, disabled=not step)
        if step is None:
            quietly(self._next, label="Start")
            items = "".join(
                f"<li><b>{escape(each.title)}</b><br>{escape(each.about)}</li>"
                for each in lessons()
            )
            self._body.object = (
                "<p>Each step sets the controls and says what to look at. The numbers are live, so "
                f"move the sliders as you read.</p><ol>{items}</ol>"
            )
            return
        steps = len(lessons()[state.lesson - 1].steps)
        ends = state.lesson_step == steps - 1
        quietly(
            self._next,
            label="Next"
            if not ends
            else "Next lesson"
            if state.lesson < len(lessons())
            else "Finish",
        )
        self._body.object = (
            f'<p class="quiet">Step {state.lesson_step + 1} of {steps}</p>'
            f"<h2>{escape(step.title)}</h2>" + step.html(defaultdict(lambda: "…", self._numbers()))
        )

    def _numbers(self) -> dict[str, str]:
        figures = present_figures(self.state)
        numbers = {
            name: text.number(value, FIGURES[name].digits) for name, value in figures.items()
        }
        numbers |= {"load": f"{self.state.load:.2f}", "most": f"{self.state.most_eliminated:,}"}
        if solved := self.result("solved"):
            reduced, grid = solved.reduced, solved.reduced.grid
            numbers |= {
                "eliminated": f"{len(reduced.eliminated):,}",
                "buses": f"{len(reduced.kept):,}",
            }
            numbers |= {
                "nodes": f"{len(reduced.kept_nodes):,}",
                "nonzeros": f"{reduced.admittance.nnz:,}",
            }
            numbers |= {
                "all_nodes": f"{len(grid.nodes):,}",
                "all_nonzeros": f"{grid.network.admittance.nnz:,}",
            }
        if (curve := self.result("curve")) and curve.limit:
            where = text.node_name(self.case.grid, *curve.weakest)
            numbers |= {"nose": f"{curve.limit:.6f}", "weakest": escape(where)}
            if curve.first_limit:
                numbers["first_limit"] = f"{curve.first_limit.loading * curve.scale:.2f}"
        return numbers

"""Messages, progress and the time of day, floating at the foot of the page."""

from collections.abc import Callable
from html import escape

import panel as pn

from kronviz.dashboard import text
from kronviz.dashboard.compute import grids
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View
from kronviz.dashboard.widgets.controls import html, quietly


class Status(View):
    watches = ("notice", "busy", "moment", "tab")

    def __init__(self, state: State, stop: Callable[[], None]) -> None:
        super().__init__(state)
        self._stop = stop
        self._words = html(sizing_mode=None)
        self._button = pn.widgets.Button(label="Dismiss", margin=0)
        self._button.on_click(self._act)
        self.panel = pn.Row(
            self._words, self._button, css_classes=["status"], margin=0, visible=False
        )

    def _act(self, _: object) -> None:
        if self.state.notice:
            self.state.notice = ""
        elif self.state.busy:
            self._stop()
        else:
            self.state.moment = -1

    def draw(self) -> None:
        state, words, label = self.state, "", "Dismiss"
        if state.notice:
            words = f'<span class="notice" role="alert">{text.sentence(state.notice)}</span>'
        elif state.busy:
            words, label = (
                f'<span class="working" role="status">{escape(state.busy)}…</span>',
                "Stop",
            )
        elif state.moment >= 0 and state.tab != "day":
            plan = grids.day_plan(state.scenario())
            time = text.clock(plan.seconds[state.moment], plan.seconds[-1])
            words, label = f"Showing {time} of {escape(plan.label)}.", "Leave the day"
        if words:
            self._words.object = words
            quietly(self._button, label=label)
        quietly(self.panel, visible=bool(words))

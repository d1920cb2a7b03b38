"""Choosing among the pages of a tab that has several."""

from typing import Any

import panel as pn

from kronviz.dashboard.state import PAGES, State
from kronviz.dashboard.views.common.base import View
from kronviz.dashboard.widgets.controls import quietly


class PagePicker(View):
    watches = ("page",)

    def __init__(self, state: State, tab: str) -> None:
        super().__init__(state)
        self.panel = pn.widgets.RadioButtonGroup(
            options=PAGES[tab], css_classes=["pages"], margin=0
        )
        self.panel.param.watch(self._picked, "value")

    def _picked(self, event: Any) -> None:
        if event.new != self.state.page:
            self.state.page = event.new

    def draw(self) -> None:
        quietly(self.panel, value=self.state.page)

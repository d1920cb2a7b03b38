"""The tabs, and the buttons that act on the whole study."""

from functools import partial

import panel as pn

from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View
from kronviz.dashboard.widgets.controls import button, quietly, row


class Toolbar(View):
    watches = ("baseline", "theme", "can_undo")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        tabs = pn.widgets.RadioButtonGroup.from_param(
            state.param.tab, css_classes=["tabs"], margin=0, description=None
        )
        action = partial(button, tip="left")
        self._baseline = action(
            "", "Keep the present state faintly behind the plots, to compare with.", self._compare
        )
        self._undo = action("Undo", "Take back the last change.", state.undo)
        reset = action("Reset", "Go back to the case as it was opened.", state.reset)
        self._theme = action("", "Switch between the light and the dark page.", self._switch)
        actions = row(self._baseline, self._undo, reset, self._theme, classes=("actions",))
        self.panel = pn.Row(tabs, actions, css_classes=["toolbar"], margin=0)

    def _compare(self) -> None:
        self.state.baseline = None if self.state.baseline else self.state.scenario()

    def _switch(self) -> None:
        self.state.theme = "dark" if self.state.theme == "light" else "light"

    def draw(self) -> None:
        quietly(self._baseline, label="Drop baseline" if self.state.baseline else "Keep baseline")
        quietly(self._undo, disabled=not self.state.can_undo)
        quietly(self._theme, label="Dark" if self.state.theme == "light" else "Light")

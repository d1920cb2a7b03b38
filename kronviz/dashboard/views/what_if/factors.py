"""The sliders that change the whole grid, and the list of edits made."""

import json
from html import escape

import panel as pn

from kronviz.dashboard.compute import grids
from kronviz.dashboard.compute.explanations import SHORT_LATERAL_KM
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, side, title
from kronviz.dashboard.widgets.controls import button, control, html, quietly
from kronviz.grid.edit import capacitor_banks

_EDITS = {
    "set_device": "Changed {name}",
    "add_device": "Added a device at {bus}",
    "remove_device": "Removed {name}",
    "resize": "Resized {lines}",
    "scale": "Scaled the grid",
}


class WhatIf(View):
    watches = ("edits",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        grid = self.case.grid
        ideal = all(source.impedance is None for source in grid.sources)
        self._generation = control(state, "generation", format="0.00")
        compensated = capacitor_banks(grid) or any(
            device.kind == "compensator" for device in grid.devices
        )
        items = [
            control(state, "colouring"),
            title("Factors"),
            self._generation,
            control(state, "compensation", format="0.00", disabled=not compensated),
            control(state, "source_voltage", format="0.000"),
            control(state, "source_strength", format="0.00", disabled=ideal),
            *(control(state, name, format="0.0") for name in self.case.lengths),
        ]
        if "load_lateral_km" in self.case.lengths:
            about = "With 2 km load laterals, the published condition numbers are nearly met."
            items.append(button("Use the 2 km reading", about, self._two_km))
        if any(device.control for device in grid.devices):
            items.append(control(state, "q_limits", pn.widgets.Checkbox))
        self._list = html()
        self.panel = side(*items, self._list)

    def _two_km(self) -> None:
        self.state.load_lateral_km = SHORT_LATERAL_KM

    def draw(self) -> None:
        devices = grids.edited(self.state.scenario()).devices
        quietly(self._generation[0], disabled=all(d.kind != "generator" for d in devices))
        lines = "".join(f"<li>{escape(describe(edit))}</li>" for edit in self.state.edits)
        self._list.object = f"<h3>Edits</h3><ol>{lines}</ol>" if lines else ""


def describe(edit: str) -> str:
    name, arguments = json.loads(edit)
    if name == "switch":
        return f"{'Closed' if arguments['closed'] else 'Opened'} {arguments['element']}"
    if name == "pin":
        return f"{'Pinned' if arguments.get('pinned', True) else 'Released'} {arguments['bus']}"
    return _EDITS[name].format_map(arguments)

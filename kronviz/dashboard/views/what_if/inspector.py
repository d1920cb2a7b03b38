"""Editing the selected bus: its devices, its lines and its pin."""

import re
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import panel as pn

from kronviz.dashboard import text
from kronviz.dashboard.compute import grids
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, side, title
from kronviz.dashboard.views.common.bus_picker import BusPicker
from kronviz.dashboard.widgets.controls import button, explained, hint, html, quietly, row
from kronviz.grid.edit import own_power
from kronviz.grid.parts import Bus, Device, Element

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?")


class Inspector(View):
    watches = ("selected", "edits")

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._picker, self._device = BusPicker(state), ""
        self._built: tuple = ()
        self._forms = pn.Column(css_classes=["stack"], margin=0)
        self.panel = side(self._picker.panel, self._forms)

    def draw(self) -> None:
        self._picker.refresh()
        if not self.state.selected:
            words = "Click a bus in the feeder, or choose one above, to change its devices, add one"
            self._forms.objects, self._built = (
                [html(f"<p>{words}, open its lines, or pin it.</p>")],
                (),
            )
            return
        grid = grids.edited(self.state.scenario())
        bus = grid.bus(self.state.selected)
        devices = {d.name: d for d in grid.devices if d.bus == bus.name}
        elements = [e for e in grid.elements if any(t.bus == bus.name for t in e.terminals)]
        self._closed = [element.name for element in elements if not element.open_conductors]
        self._pinned = ["Pinned"] * bus.pinned
        # A tick changes no form, and rebuilding them would take the keyboard's focus away.
        if self._built != (bus.name, devices, self._device):
            self._built = bus.name, devices, self._device
            forms = self._device_form(devices) if devices else [self._pin(bus)]
            self._forms.objects = [
                *forms,
                *self._add_form(bus),
                title("Closed"),
                self._switches(elements),
            ]
        quietly(self._lines, value=self._closed)
        if not devices:
            quietly(self._pin_box, value=self._pinned)

    def _device_form(self, devices: dict[str, Device]) -> list[Any]:
        device = devices.get(self._device) or next(iter(devices.values()))
        forms: list[Any] = []
        if len(devices) > 1:
            choice = pn.widgets.Select(label="Device", options=list(devices), value=device.name)
            choice.param.watch(self._choose, "value")
            forms.append(explained(choice, "Which of this bus's devices to change.", "device"))
        sense = "draws" if device.kind == "load" else "produces"
        about = f"What it {sense} at its rated voltage, before the sliders' factors."
        forms.append(html(f"<h3>{escape(_named(device))} {hint(about)}</h3>"))
        branches = [self._branch(pair) for pair in device.branches]
        power = own_power(device)
        fields = {"kw": _inputs([f"{b}kW" for b in branches], power.real)}
        if not device.control:
            fields["kvar"] = _inputs([f"{b}kvar" for b in branches], power.imag)
        for name, unit, response in (
            ("zip_p", "kW", device.active),
            ("zip_q", "kvar", device.reactive),
        ):
            fields[name] = _inputs([f"{part} of {unit}" for part in "ZIP"], response[:3])
        shown = {name: self._numbers(inputs) for name, inputs in fields.items()}

        def apply() -> None:
            typed = {name: self._numbers(inputs) for name, inputs in fields.items()}
            changed = {name: values for name, values in typed.items() if values != shown[name]}
            if changed and all(typed.values()):
                self.state.edit("set_device", name=device.name, **changed)

        forms += [row(*inputs, classes=("fields", name)) for name, inputs in fields.items()]
        if device.active.exponent or device.reactive.exponent:
            forms.append(
                html('<p class="quiet">It follows a power law; a new mix replaces that.</p>')
            )
        mix = "Z, I and P are the shares of constant impedance, current and power; they sum to 1."
        remove = button(
            "Remove",
            "Take this device out.",
            lambda: self.state.edit("remove_device", name=device.name),
        )
        return [*forms, row(button("Apply", mix, apply, color="primary"), remove)]

    def _numbers(self, fields: list[pn.widgets.TextInput]) -> list[float]:
        """Nothing, with a notice, if one is no number. A number widget would read 1,5 as 15."""
        for field in fields:
            if not _NUMBER.fullmatch(field.value.strip()):
                self.state.notice = (
                    f"“{field.label}” needs a number such as 1.5, not “{field.value}”"
                )
                return []
        return [float(field.value) for field in fields]

    def _choose(self, event: Any) -> None:
        self._device = event.new
        self.draw()

    def _branch(self, pair: tuple[int, int]) -> str:
        name = "–".join(text.phase_name(phase) for phase in pair if phase)
        return "" if self.case.grid.balanced else f"{name}, "

    def _add_form(self, bus: Bus) -> list[Any]:
        typical = np.median([abs(sum(d.power)) for d in self.case.grid.devices] or [1e4]) / 1e3
        kw, kvar = _inputs(["Total kW", "Total kvar"], [float(f"{typical:.1g}"), 0])

        def adder(kind: str) -> pn.widgets.Button:
            def add() -> None:
                if power := self._numbers([kw, kvar]):
                    self.state.edit(
                        "add_device", bus=bus.name, kind=kind, kw=power[0], kvar=power[1]
                    )

            return button(f"Add {kind}", "At constant power, shared equally by the phases.", add)

        return [
            title("New device"),
            row(kw, kvar, classes=("fields", "new")),
            row(adder("load"), adder("generator")),
        ]

    def _switches(self, elements: list[Element]) -> pn.Column:
        labels = {_named(element): element.name for element in elements}

        def flip(event: Any) -> None:
            for name in set(event.new) ^ set(self._closed):
                self.state.edit("switch", element=name, closed=name in event.new)

        self._lines = boxes = pn.widgets.CheckBoxGroup(options=labels, value=self._closed)
        boxes.param.watch(flip, "value")
        return explained(
            boxes, "Untick one to open it; what no source then reaches is dead.", "lines"
        )

    def _pin(self, bus: Bus) -> pn.Column:
        def flip(event: Any) -> None:
            if event.new != self._pinned:
                self.state.edit("pin", bus=bus.name, pinned=bool(event.new))

        self._pin_box = pn.widgets.CheckBoxGroup(options=["Pinned"], value=self._pinned)
        self._pin_box.param.watch(flip, "value")
        return explained(self._pin_box, "A pinned bus is never eliminated.", "pin")


def _named(part: Device | Element) -> str:
    return part.name if part.name.lower().startswith(part.kind) else f"{part.kind} {part.name}"


def _inputs(labels: Sequence[str], values: Any) -> list[pn.widgets.TextInput]:
    return [
        pn.widgets.TextInput(label=label, value=f"{v:z.9g}", margin=0, sizing_mode="stretch_width")
        for label, v in zip(labels, values, strict=True)
    ]

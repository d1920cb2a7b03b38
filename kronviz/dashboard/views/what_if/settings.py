"""The settings of the regulators and capacitor controls at one bus."""

from html import escape
from typing import Any

from kronviz.dashboard.compute.scenario import encode_edit
from kronviz.dashboard.state import State
from kronviz.dashboard.views.what_if.fields import inputs, numbers
from kronviz.dashboard.widgets.controls import button, hint, html, row
from kronviz.grid.controls import Control, Regulator

_REGULATOR = {"volts": "Set, V", "band": "Band, V", "r": "R, V", "x": "X, V"}
_UNITS = {"voltage": "V", "current": "A", "kvar": "kvar", "power factor": "pf", "time": "hour"}


def settings_form(state: State, controls: list[Control]) -> list[Any]:
    fields = {}
    for control in controls:
        labels = _labels(control)
        fields[control] = inputs(labels.values(), [getattr(control, key) for key in labels])
    shown = {control: numbers(state, each) for control, each in fields.items()}

    def apply() -> None:
        edits = []
        for control, each in fields.items():
            if not (typed := numbers(state, each)):
                return
            values = zip(_labels(control), typed, shown[control], strict=True)
            if changed := {key: new for key, new, old in values if new != old}:
                edits.append(encode_edit("set_control", name=control.name, **changed))
        state.set_edits((*state.edits, *edits))

    forms = []
    for control, each in fields.items():
        forms.append(html(f"<h3>{escape(control.name)} {hint(_about(control))}</h3>"))
        forms.append(row(*each, classes=("fields", "settings")))
    about = "They count while the controls act."
    return [*forms, button("Apply settings", about, apply, color="primary")] if forms else []


def _labels(control: Control) -> dict[str, str]:
    if isinstance(control, Regulator):
        return _REGULATOR
    return {"on": f"On at, {_UNITS[control.by]}", "off": f"Off at, {_UNITS[control.by]}"}


def _about(control: Control) -> str:
    if isinstance(control, Regulator):
        return (
            f"Volts behind its {control.pt_ratio:g}:1 voltage transformer. It taps until it is "
            "within half the band of the set point. R and X compensate the line's drop."
        )
    return f"It switches {control.element} by the {control.by} at {control.watches}."

"""The state as a URL query, and back. One bad value is reported and costs no other."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any
from urllib.parse import parse_qsl, urlencode

from kronviz.dashboard.compute import grids
from kronviz.dashboard.compute.scenario import Case, Scenario, apply_edit, bundled, encode_edit
from kronviz.dashboard.compute.small_model import slider_end
from kronviz.dashboard.state import INPUTS, State
from kronviz.errors import InputError, listing
from kronviz.formats.files import BUNDLED

_VIEW = ("tab", "selected", "colouring", "theme", "lesson", "lesson_step")
# In this order, because the moment needs its profiles, and the count its edits.
_LINKED = tuple(name for name in INPUTS if name not in ("case", "measurements"))
_MOST_EDITS = 200
_UPLOAD = "upload"


def query(state: State) -> str:
    view = {name: getattr(state, name) for name in _VIEW} | {"tab": state.page}
    pairs = {name: value for name, value in view.items() if value != State.param[name].default}
    if state.case.key is None:
        return urlencode({"case": _UPLOAD} | {k: pairs[k] for k in pairs.keys() & {"tab", "theme"}})
    pairs = {"case": state.case.key} | _changed(state.scenario()) | pairs
    if state.baseline:
        pairs["baseline"] = urlencode(_changed(state.baseline)) or "default"
    return urlencode(pairs)


def restore(values: Mapping[str, str], served: Case | None) -> State:
    key = values.get("case", served.key if served else "benchmark")
    faults: list[str] = []
    if served and key == served.key:
        case = served
    elif key in BUNDLED:
        case = bundled(str(key))
    else:
        case, faults = served or bundled("benchmark"), ["case"]
    state = _restored(case, values, (*_LINKED, *_VIEW), faults)
    if "baseline" in values:
        kept = _restored(case, dict(parse_qsl(values["baseline"])), _LINKED, faults)
        state.baseline = kept.scenario()
    if key == _UPLOAD:
        state.notice = "A link cannot hold an uploaded grid. Open it again under Files."
    elif faults:
        state.notice = f"The link's {listing(faults)} could not be used; the rest was."
    state.forget_history()
    return state


def _changed(scenario: Scenario) -> dict[str, Any]:
    defaults, pairs = State.defaults(scenario.case), {}
    if not isinstance(scenario.profiles, str):
        scenario = replace(scenario, profiles=defaults["profiles"], moment=-1)
    for name in _LINKED:
        value = getattr(scenario, name)
        if value == defaults[name]:
            continue
        if name == "edits":
            value = f"[{','.join(value)}]"
        elif isinstance(value, float):
            value = f"{value:.12g}"
        elif isinstance(value, bool | tuple):
            value = json.dumps(value, separators=(",", ":"))
        pairs[name] = value
    return pairs


def _restored(
    case: Case, values: Mapping[str, str], names: tuple[str, ...], faults: list[str]
) -> State:
    state = State(case)
    for name in names:
        if name in values:
            try:
                setattr(
                    state, "page" if name == "tab" else name, _parsed(state, name, values[name])
                )
            except (ValueError, TypeError, OverflowError, RecursionError):
                faults.append(name.replace("_", " "))
    return state


def _parsed(state: State, name: str, text: str) -> Any:
    grid, default = state.case.grid, State.param[name].default
    if name == "selected":
        return grid.bus(text).name
    value: Any = text if isinstance(default, str) else json.loads(text)
    if name == "edits":
        value = tuple(encode_edit(call, **arguments) for call, arguments in value)
        if len(value) > _MOST_EDITS:
            raise InputError("too many edits")
        for step in value:
            grid = apply_edit(grid, step)
    elif name in ("grow_buses", "pmus"):
        value = tuple(grid.bus(bus).name for bus in value)
    elif name == "gross_reading":
        bus, phase, quantity = value
        value = (grid.bus(bus).name, int(phase), str(quantity))
    elif name == "eliminated" and value > slider_end(state.scenario()):
        raise InputError("too many buses")
    elif isinstance(default, float):
        value = float(value)
    if name in ("profiles", "moment", "source_strength"):
        trial = replace(state.scenario(), **{name: value})
        grids.day_plan(trial)
        grids.timed(trial)
    return value

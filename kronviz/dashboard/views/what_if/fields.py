"""Numbers that are typed in."""

import re
from collections.abc import Iterable, Sequence

import panel as pn

from kronviz.dashboard.state import State

_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?")


def inputs(labels: Iterable[str], values: Iterable[float]) -> list[pn.widgets.TextInput]:
    return [
        pn.widgets.TextInput(label=label, value=f"{v:z.9g}", margin=0, sizing_mode="stretch_width")
        for label, v in zip(labels, values, strict=True)
    ]


def numbers(state: State, fields: Sequence[pn.widgets.TextInput]) -> list[float]:
    """Nothing, with a notice, if one is no number. A number widget would read 1,5 as 15."""
    for field in fields:
        if not _NUMBER.fullmatch(field.value.strip()):
            state.notice = f"“{field.label}” needs a number such as 1.5, not “{field.value}”"
            return []
    return [float(field.value) for field in fields]

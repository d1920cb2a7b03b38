"""What was read of the case, and how it stands with the paper's hypotheses."""

from html import escape
from typing import Any

from kronviz.dashboard import text
from kronviz.dashboard.compute import grids
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, side
from kronviz.dashboard.widgets.controls import html

_NOTES = {"read": "Read", "held": "Held fixed", "skipped": "Skipped", "dead": "Dead"}


class CaseReport(View):
    needs = ("breaches",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.body = html("", "report")
        self.panel = side(self.body)

    def draw(self) -> None:
        grid = grids.edited(self.state.scenario())
        counts = (
            text.count(len(grid.buses), "bus", "buses"),
            text.count(len(grid.nodes), "node"),
            text.count(len(grid.elements), "element"),
            text.count(len(grid.devices), "device"),
        )
        idle = len(grid.zero_injection_buses)
        parts = [
            f"<h2>{escape(self.case.title)}</h2><p>{escape(grid.description)}</p>",
            f"<p>{', '.join(counts)}. Zero-injection buses: {idle:,}.</p>",
        ]
        for kind, heading in _NOTES.items():
            if notes := [
                f"<li>{escape(note.text)}</li>" for note in grid.notes if note.kind == kind
            ]:
                parts.append(f"<h3>{heading}</h3><ul>{''.join(notes)}</ul>")
        if (breaches := self.result("breaches")) is not None:
            parts.append("<h3>The paper's hypotheses</h3>" + _hypotheses(breaches))
        self.body.object = "".join(parts)


def _hypotheses(breaches: Any) -> str:
    if not breaches:
        return "<p>All hold, so any set of zero-injection buses can be eliminated.</p>"
    groups: dict[tuple[str, str], list[str]] = {}
    for breach in breaches:
        groups.setdefault((breach.hypothesis, breach.fault), []).append(breach.element)
    items = "".join(
        f"<li>Against {hypothesis}: “{escape(names[0])}” {fault}"
        + (f", and likewise {len(names) - 1:,} more" if len(names) > 1 else "")
        + ".</li>"
        for (hypothesis, fault), names in groups.items()
    )
    return (
        f"<ul>{items}</ul><p class='quiet'>They are sufficient, not necessary: the reduction is "
        "still exact, and is refused only if the eliminated block is singular.</p>"
    )

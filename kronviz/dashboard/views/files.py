"""Opening your own grid, what was read of it, and taking results away."""

from collections.abc import Callable
from html import escape
from typing import Any

import panel as pn

from kronviz.dashboard import grids, text
from kronviz.dashboard.analysis import Failure
from kronviz.dashboard.scenario import Case
from kronviz.dashboard.script import script
from kronviz.dashboard.state import State
from kronviz.dashboard.views.base import View, side, title
from kronviz.dashboard.widgets import Download, Upload, button, explained, html, row
from kronviz.formats import limits
from kronviz.formats.files import serialise
from kronviz.formats.upload import SeveralMastersError, read_upload

_NOTES = {"read": "Read", "held": "Held fixed", "skipped": "Skipped", "dead": "Dead"}
_MODELS = (
    (
        ".dss",
        "OpenDSS script",
        "A self-contained script that gives the same voltages at the kept buses.",
    ),
    (".json", "Case file", "The reduced grid in kronviz's own format."),
    (".npz", "NumPy .npz", "The reduced Y, the recovery matrix and the node names."),
    (".mat", "MATLAB .mat", "The reduced Y, the recovery matrix and the node names."),
)


class OpenFile(View):
    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._files: dict[str, bytes] = {}
        self._masters = pn.widgets.Select(label="Several cases are here. Which one?")
        self._question = pn.Column(
            explained(self._masters, "The script that includes the others.", "master"),
            button(
                "Open",
                "Read the chosen case.",
                lambda: self._read(self._files, self._masters.value),
                color="primary",
            ),
            css_classes=["stack"],
            margin=0,
            visible=False,
        )
        self.panel = side(
            html("<h2>Open your own grid</h2>"),
            html(
                "<p>Drop an OpenDSS script with the files that it includes, a zip of them, a "
                "MATPOWER .m or .mat file, or a kronviz case file.</p>"
            ),
            Upload(state, "Drop files here", lambda files: self._read(files, None), many=True),
            self._question,
            html(
                f'<p class="quiet">Up to {limits.UPLOAD_BYTES // 2**20} MB, {limits.FILES:,} files and '
                f"{limits.UPLOAD_NODES:,} nodes. Files are read in a scratch folder, and not kept. A link "
                "cannot carry an uploaded grid: save your work as a case file.</p>"
            ),
        )

    def _read(self, files: dict[str, bytes], master: str | None) -> None:
        def work() -> Case | tuple[str, ...]:
            try:
                grid = read_upload(files, master)
            except SeveralMastersError as error:
                return error.candidates
            case = Case(grid, grid.name, master or _likely_name(files), None)
            State.defaults(case)  # the slow parts of opening, done off the event loop
            _ = case.positions
            return case

        def done(outcome: Any) -> None:
            if isinstance(outcome, Failure):
                self.state.notice = outcome.message
            elif isinstance(outcome, Case):
                self.state.open(outcome)
            else:
                self._files, self._question.visible = files, True
                self._masters.param.update(options=list(outcome), value=outcome[0])

        self.state.notice = ""
        self.state.in_background("Reading the upload", work, done)


def _likely_name(files: dict[str, bytes]) -> str:
    return min(files, key=lambda name: ("master" not in name.lower(), len(name)))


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
        parts = [
            f"<h2>{escape(self.case.title)}</h2><p>{escape(grid.description)}</p>",
            f"<p>{', '.join(counts)}. Zero-injection buses: {len(grid.zero_injection_buses):,}.</p>",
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
        f"<li>Against {hypothesis}: {escape(names[0])} {fault}"
        + (f", and likewise {len(names) - 1:,} more" if len(names) > 1 else "")
        + ".</li>"
        for (hypothesis, fault), names in groups.items()
    )
    return (
        f"<ul>{items}</ul><p class='quiet'>They are sufficient, not necessary: the reduction is still "
        "exact, and is refused only if the eliminated block is singular.</p>"
    )


class Downloads(View):
    def __init__(self, state: State, report: Callable[[State], Callable[[], str]]) -> None:
        super().__init__(state)
        models = [
            Download(state, label, about, f"reduced{suffix}", self._writer(grids.reduced, suffix))
            for suffix, label, about in _MODELS
        ]
        whole = self._writer(grids.present, ".json")
        self.panel = side(
            html("<h2>Take it away</h2>"),
            title("The reduced grid, as the slider has it"),
            row(*models),
            title("The whole grid, with your edits and factors"),
            row(
                Download(state, "Save case", "A case file to open again here.", "case.json", whole)
            ),
            title("The present study"),
            row(
                Download(
                    state,
                    "HTML report",
                    "One file with the plots and figures; it needs no server.",
                    "report.html",
                    lambda: report(state),
                ),
                Download(
                    state,
                    "Python script",
                    "A short script that gives the same numbers.",
                    "study.py",
                    self._script,
                ),
            ),
            html(
                '<p class="quiet">Each table has its own CSV button. The address bar always holds a link to this study.</p>'
            ),
        )

    def _writer(self, grid: Callable, suffix: str) -> Callable[[], Callable[[], bytes]]:
        def make() -> Callable[[], bytes]:
            scenario = self.state.scenario()
            return lambda: serialise(grid(scenario), suffix)

        return make

    def _script(self) -> Callable[[], str]:
        scenario = self.state.scenario()
        return lambda: script(scenario)

"""Opening your own grid, and your own profiles for it."""

from typing import Any

import panel as pn

from kronviz.dashboard.compute.analysis import Failure
from kronviz.dashboard.compute.day import MOST_STEPS
from kronviz.dashboard.compute.scenario import Case
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, side, title
from kronviz.dashboard.widgets.controls import button, explained, html
from kronviz.dashboard.widgets.profile_upload import profile_upload
from kronviz.dashboard.widgets.transfers import Upload
from kronviz.formats import limits
from kronviz.formats.uploads.reader import SeveralMastersError, read_upload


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
                f'<p class="quiet">Up to {limits.UPLOAD_BYTES // 2**20} MB, {limits.FILES:,} files '
                f"and {limits.UPLOAD_NODES:,} nodes. Files are not kept, and a link cannot carry "
                "them: save your work as a case file.</p>"
            ),
            title("Profiles for the grid that is open"),
            pn.Column(profile_upload(state), css_classes=["stack", "own-profiles"], margin=0),
            html(
                '<p class="quiet">CSV or .xlsx: times, with factors or kW for devices or buses. '
                f"Zip a large CSV. Over {MOST_STEPS:,} times are averaged down to that.</p>"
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
                loose = len(files) > 1 and any(name.lower().endswith(".dss") for name in files)
                advice = ". If the files stand in several folders, drop a zip of the top one"
                self.state.notice = outcome.message.rstrip(".") + advice * loose
            elif isinstance(outcome, Case):
                self.state.open(outcome)
            else:
                self._files, self._question.visible = files, True
                self._masters.param.update(options=list(outcome), value=outcome[0])

        self.state.notice = ""
        self.state.in_background("Reading the upload", work, done)


def _likely_name(files: dict[str, bytes]) -> str:
    return min(files, key=lambda name: ("master" not in name.lower(), len(name)))

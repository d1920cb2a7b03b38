"""What the χ² test and the normalised residuals find in one frame."""

from collections.abc import Iterator
from html import escape

from kronviz.dashboard import text
from kronviz.dashboard.compute import estimation
from kronviz.dashboard.compute.estimation import Estimated
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import Card
from kronviz.dashboard.widgets.controls import html
from kronviz.errors import listing


class BadData(Card):
    title = "Bad-data tests"
    needs = ("estimated",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.body = html("", "scroll", "findings", sizing_mode="stretch_both")
        self.lay_out(tools=(self.body,))

    def draw(self) -> None:
        result: Estimated | None = self.result("estimated")
        if result is None:
            self.body.object = ""
            self.say_why_empty()
            return
        self.body.object = "".join(f"<p>{line}</p>" for line in self._findings(result))
        calibrated = "" if self.state.weights == "polar" else " These weights do not calibrate it."
        self.say(f"The χ² test, at the 99% level, on this one frame.{calibrated}")

    def _findings(self, result: Estimated) -> Iterator[str]:
        grid = self.case.grid
        dof, limit = result.degrees_of_freedom, result.threshold
        verdict = '<b class="bad">bad data</b>' if result.suspect else "<b>no alarm</b>"
        yield (
            f"χ² is {text.number(result.chi_square)} against a limit of {text.number(limit)} "
            f"({dof:,} degrees of freedom): {verdict}."
            if dof > 0
            else "No measurement is spare, so none can be tested."
        )
        if result.suspect:
            suspect, size = result.suspect[0], text.number(result.suspect[1])
            name = escape(text.reading_name(grid, suspect))
            yield f"The largest normalised residual, {size}, is the <b>{name}</b>."
            if result.rivals:
                others = text.count(result.rivals, "other is", "others are")
                yield f"But {others} as large: too few PMUs are left to tell which is wrong."
            if result.cleaned:
                rest = text.number(result.cleaned[1])
                yield f"Without it, χ² is {rest}; the plot shows that estimate in colour."
            else:
                yield "Without it the grid is unobservable, so it cannot be left out."
        error = estimation.gross_error(self.state.scenario(), result.measurements)
        critical = result.critical
        if error and error.reading in critical:
            yield "Your gross error is in a critical measurement: <b>no test can see it</b>."
        elif error and not result.suspect:
            yield "Your gross error goes unnoticed: the other measurements check it too weakly."
        if critical:
            names = [text.reading_name(grid, each).replace(", phase", "") for each in critical]
            yield f"Critical, so they cannot be checked: {escape(listing(names, 4))}."
        else:
            yield "No measurement is critical."

"""The two condition numbers across the sweep, beside the published ones."""

from collections.abc import Sequence
from typing import Any

from kronviz.dashboard import text
from kronviz.dashboard.compute.timed_jobs import Measured
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.against_count import AgainstCount, gain
from kronviz.studies import published


class _Condition(AgainstCount):
    needs, series, field = ("sweep",), ("ours",), ""
    published_values: tuple[float, ...] = ()

    def __init__(self, state: State) -> None:
        super().__init__(state)
        if self.case.is_benchmark:
            colour = self.theme.series[1]
            points = {"x": published.ELIMINATED, "y": self.published_values, "name": "published"}
            self.plot.scatter(
                **points,
                marker="diamond",
                size=10,
                fill_color=None,
                line_color=colour,
                line_width=1.5,
            )
            self.keys = text.key(colour, "published", "◇") + self.keys

    def values(self, step: Any) -> list[float | None]:
        return [getattr(step, self.field)]

    def also_in_range(self) -> Sequence[float]:
        return self.published_values if self.case.is_benchmark else []

    def sentence(self, measured: Measured) -> str:
        ratio = gain(measured, self.field) if measured.done else None
        estimated = " These are sparse estimates." if measured.steps[0].method == "sparse" else ""
        factor = float(f"{ratio or 1:.2g}")
        change = f" It falls by a factor of {text.number(factor, 2)}." if factor > 1 else ""
        return f"How much a solve can amplify round-off.{change}{estimated}"


class JacobianCondition(_Condition):
    title, axis, field = "Power-flow conditioning", "cond(J), a ratio", "cond_jacobian"
    published_values = published.COND_JACOBIAN


class GainCondition(_Condition):
    title, axis, field = "Estimator conditioning", "cond(G), a ratio", "cond_gain"
    published_values = published.COND_GAIN

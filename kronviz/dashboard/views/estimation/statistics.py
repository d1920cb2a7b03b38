"""Monte Carlo distributions against the predicted ones."""

import numpy as np
from scipy.special import chdtr, chdtri, ndtr

from kronviz.dashboard import text
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import Card
from kronviz.plots.figures import SteadyRange, fill, new_figure, source
from kronviz.studies.monte_carlo import SCORE_EDGES, MonteCarlo


class Statistics(Card):
    title = "Monte Carlo"
    needs = ("statistics",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        plots, self._parts = [], []
        for name, axis in (
            ("error histogram", "Magnitude error, in predicted σ"),
            ("χ² histogram", "χ² of a frame"),
        ):
            plot = new_figure(self.theme, name, axis, "Share, %")
            plot.xaxis.ticker.desired_num_ticks = 4
            data = source(name, "left", "right", "middle", "found", "predicted")
            plot.quad(
                "left",
                "right",
                "found",
                0,
                source=data,
                color=self.theme.accent,
                alpha=0.45,
                line_color=None,
            )
            plot.line("middle", "predicted", source=data, color=self.theme.ink, line_width=2)
            self._parts.append(
                (data, SteadyRange(plot.x_range, pad=0.01), SteadyRange(plot.y_range, pad=0.02))
            )
            plots.append(plot)
        self.lay_out(*plots, across=True)

    def draw(self) -> None:
        study: MonteCarlo | None = self.result("statistics")
        if study is None:
            for data, *_ in self._parts:
                fill(data)
            self.say_why_empty()
            return
        dof, chi = max(study.degrees_of_freedom, 1), study.chi_square
        low, high = chdtri(dof, [0.9999, 0.0001])
        edges = np.linspace(min(low, chi.min()), max(high, chi.max()), 41)
        histograms = (
            (SCORE_EDGES, study.scores, ndtr(SCORE_EDGES)),
            (edges, np.histogram(chi, edges)[0], chdtr(dof, edges)),
        )
        for (data, x, y), (at, counts, below) in zip(self._parts, histograms, strict=True):
            found, predicted = 100 * counts / max(counts.sum(), 1), 100 * np.diff(below)
            fill(
                data,
                left=at[:-1],
                right=at[1:],
                middle=(at[:-1] + at[1:]) / 2,
                found=found,
                predicted=predicted,
            )
            x.fit(at)
            y.fit(found, predicted, 0)
        errors = (text.number(100 * value) for value in (study.rmse_pu, study.predicted_rmse_pu))
        named = "" if study.named_rate is None else f", the error named in {study.named_rate:.1%}"
        self.say(
            "{:,} emulated frames: {}% RMS error, {}% predicted; ".format(len(chi), *errors)
            + f"alarms in {study.alarm_rate:.1%}{named}.",
            text.key(self.theme.accent, "measured", "■")
            + text.key(self.theme.ink, "predicted", "━"),
        )

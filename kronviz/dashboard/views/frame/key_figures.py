"""The line of key figures, each with its change from the baseline."""

from typing import NamedTuple

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute.analysis import Failure
from kronviz.dashboard.compute.baseline import Snapshot
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import View, sound
from kronviz.dashboard.widgets.controls import hint, html
from kronviz.plots.geometry import geometry


class _Figure(NamedTuple):
    label: str
    unit: str
    digits: int
    about: str


_ESTIMATE = "; ≈ marks a sparse estimate."
FIGURES = {
    "unknowns": _Figure(
        "Unknowns", "", 1, "The real numbers to solve for: two for each kept node."
    ),
    "jacobian": _Figure(
        "cond(J)", "", 2, "The condition number of the paper's power-flow Jacobian" + _ESTIMATE
    ),
    "gain": _Figure(
        "cond(G)",
        "",
        2,
        "The condition number of the gain matrix, with the paper's weights" + _ESTIMATE,
    ),
    "time": _Figure("Solve time", "ms", 2, "One sparse Newton power flow just now, with recovery."),
    "difference": _Figure(
        "Gap to unreduced", "pu", 2, "The largest voltage difference from the unreduced solution."
    ),
    "lowest": _Figure("Lowest voltage", "pu", 3, "The lowest voltage of any live phase."),
    "losses": _Figure("Losses", "kW", 4, "Active power lost in all lines and transformers."),
    "margin": _Figure(
        "Margin",
        "%",
        3,
        "How much the loading can still grow before the nose; the Stability tab sets what grows.",
    ),
}


def key_figures(results: Snapshot) -> dict[str, float]:
    solved, curve, _, conditions = map(sound, results)
    figures: dict[str, float] = {}
    if solved:
        figures["unknowns"] = 2 * len(solved.reduced.kept_nodes)
        if curve and curve.limit:
            figures["margin"] = 100 * (curve.limit / solved.scenario.load - 1)
    if solved and (flow := sound(solved.flow)):
        figures["time"], figures["difference"] = 1e3 * solved.seconds, solved.difference
        figures["lowest"] = np.abs(flow.voltages[geometry(flow.reduced).nodes]).min()
        figures["losses"] = flow.flows.loss_va.real.sum() / 1e3
        if conditions:
            figures["jacobian"] = conditions.jacobian.value
            figures |= {"gain": conditions.gain.value} if conditions.gain else {}
    return figures


def present_figures(state: State) -> dict[str, float]:
    return key_figures(Snapshot(*(state.results.get(name) for name in Snapshot._fields)))  # type: ignore[arg-type]


class KeyFigures(View):
    needs = ("solved", "curve", "conditions", "baseline")
    watches = ("pending",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self.panel = html("", "figures")

    def refresh(self) -> None:
        if self.state.settled:
            super().refresh()

    def draw(self) -> None:
        solved, curve = self.state.results.get("solved"), self.result("curve")
        outcome = getattr(solved, "flow", solved)
        if isinstance(outcome, Failure):
            words = text.sentence(outcome.message)
            if getattr(solved, "hunting", False):
                words = f"<b>The controls do not settle.</b> {words}"
            elif self.result("solved"):
                words = f"<b>No solution found at this loading.</b> {words}"
                if curve and curve.follows_slider and curve.limit and curve.limit < self.state.load:
                    words = (
                        f"<b>No solution at ×{solved.scenario.load:.2f} load.</b> The voltages "  # type: ignore[union-attr]
                        f"collapse at ×{curve.limit:.4f}: bring the load slider back below that."
                    )
            self.panel.object = f'<div class="banner" role="alert"><span>{words}</span></div>'
            return
        now, kept = present_figures(self.state), self.state.baseline and self.result("baseline")
        before = key_figures(kept) if kept else {}
        cells = "".join(self._cell(name, now.get(name), before.get(name)) for name in FIGURES)
        banner = ""
        if now.get("margin", 0) < 0 and not self.state.pending:
            banner = (
                f'<div class="banner" role="alert"><span><b>Past the nose, at ×{curve.limit:.4f}: '
                "no solution serves the loads' stated power.</b> The voltages shown exist only "
                "because the file lets loads turn into impedances at low voltage.</span></div>"
            )
        banded = any(device.band for device in self.case.grid.devices)
        self.panel.object = banner if banner and banded else f'<div class="tiles">{cells}</div>'

    def _cell(self, name: str, value: float | None, before: float | None) -> str:
        figure, conditions = FIGURES[name], self.result("conditions")
        if name == "losses" and value and value >= 1e4:
            figure, value, before = figure._replace(unit="MW"), value / 1e3, before and before / 1e3
        condition = getattr(conditions, name, None) if name in ("jacobian", "gain") else None
        shown = "≈" * bool(value and condition and condition.estimated) + text.number(
            value, figure.digits
        )
        waiting = {"jacobian": "conditions", "gain": "conditions", "margin": "curve"}.get(
            name, "solved"
        )
        if waiting in self.state.pending:
            shown = "…"
        change = ""
        if value is not None and before is not None and name not in ("time", "difference"):
            delta = value - before if abs(value - before) > 1e-7 * abs(before) else 0
            signed = "+" * bool(delta > 0) + text.number(delta, 1 if name == "unknowns" else 2)
            change = f'<span class="change">{signed if delta else "no change"}</span>'
        unit = f" <small>{figure.unit}</small>" if value is not None and figure.unit else ""
        return (
            f'<div class="tile" data-figure="{name}"><div class="label">{figure.label}'
            f'{hint(figure.about)}</div><span class="value">{shown}{unit}</span>{change}</div>'
        )

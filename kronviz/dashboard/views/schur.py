"""The last elimination as numbers: the blocks of Y around that bus, and their Schur complement."""

from html import escape

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.exhibits import Elimination
from kronviz.dashboard.state import State
from kronviz.dashboard.views.base import Card
from kronviz.dashboard.widgets import html


class Schur(Card):
    title = "The last bus eliminated"
    needs = ("elimination",)

    def __init__(self, state: State) -> None:
        super().__init__(state)
        self._body = html("", "scroll", "schur", sizing_mode="stretch_both")
        self.lay_out(tools=(self._body,))

    def draw(self) -> None:
        step: Elimination | None = self.result("elimination")
        if step is None:
            self._body.object = ""
            self.say_why_empty(self.state.results.get("elimination"))
            return
        goes = np.array([node.bus == step.bus for node in step.nodes])
        names = [self._name(*node) for node in step.nodes]
        blocks = np.array([["", "kz"], ["kz", "zz"]])[np.ix_(goes * 1, goes * 1)]
        if step.bus is None:
            self._body.object = _matrix("Y", names, step.before, blocks)
            self.say("Nothing is eliminated yet. This is all of Y, in pu; blanks are zero.")
            return
        was = step.before[np.ix_(~goes, ~goes)]
        change = np.where(was == 0, "new", np.where(np.isclose(was, step.after), "", "kz"))
        formula = "Y<sub>kk</sub> − Y<sub>kz</sub> Y<sub>zz</sub><sup>−1</sup> Y<sub>zk</sub>"
        kept = [name for name, gone in zip(names, goes, strict=True) if not gone]
        self._body.object = (
            f'<div class="matrices">{_matrix("Before", names, step.before, blocks)}'
            f"{_matrix(f'After: {formula}', kept, step.after, change)}</div>"
        )
        self.say(
            f"Bus {escape(step.bus)} (z) and its neighbours (k), in pu; blanks are zero. "
            "The rest of Y does not change.",
            '<span class="key"><i class="zz"></i>eliminated block</span>'
            '<span class="key"><i class="kz"></i>coupled, then changed</span>'
            '<span class="key"><i class="new"></i>new</span>',
        )

    def _name(self, bus: str, phase: int) -> str:
        return escape(bus) + (
            "" if self.case.grid.balanced else f" <b>{text.phase_name(phase)}</b>"
        )


def _matrix(caption: str, names: list[str], Y: np.ndarray, classes: np.ndarray) -> str:
    def cell(y: complex, kind: str) -> str:
        if y == 0:
            return "<td></td>"
        imaginary = f"{'−' if y.imag < 0 else '+'}j{text.number(abs(y.imag))}"
        return f'<td class="{kind}">{text.number(y.real)}<br>{imaginary}</td>'

    head = "".join(f"<th>{name.replace(' <b>', '<br><b>')}</th>" for name in names)
    rows = "".join(
        f"<tr><th>{name}</th>{''.join(map(cell, values, kinds))}</tr>"
        for name, values, kinds in zip(names, Y, classes, strict=True)
    )
    return (
        f'<table class="matrix"><caption>{caption}</caption><tr><th></th>{head}</tr>{rows}</table>'
    )

"""The last elimination as numbers: the blocks of Y around that bus, and their Schur complement."""

from collections import Counter
from html import escape

import numpy as np

from kronviz.dashboard import text
from kronviz.dashboard.compute.explanations import Elimination
from kronviz.dashboard.state import State
from kronviz.dashboard.views.common.base import Card
from kronviz.dashboard.widgets.controls import html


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
            self.say_why_empty()
            return
        goes = np.array([node.bus == step.bus for node in step.nodes])
        names = [(bus, self._phase(phase)) for bus, phase in step.nodes]
        blocks = np.array([["", "kz"], ["kz", "zz"]])[np.ix_(goes * 1, goes * 1)]
        if step.bus is None:
            self._show(step, _matrix("Y", names, step.before, blocks))
            self.say("Nothing is eliminated yet. This is all of Y, in pu; blanks are zero.")
            return
        was = step.before[np.ix_(~goes, ~goes)]
        change = np.where(was == 0, "new", np.where(np.isclose(was, step.after), "", "kz"))
        formula = "Y<sub>kk</sub> − Y<sub>kz</sub> Y<sub>zz</sub><sup>−1</sup> Y<sub>zk</sub>"
        kept = [name for name, gone in zip(names, goes, strict=True) if not gone]
        before = _matrix("Before", names, step.before, blocks)
        self._show(step, before + _matrix(f"After: {formula}", kept, step.after, change))
        self.say(
            f"Bus {escape(step.bus)} (z) and its neighbours (k), in pu; blanks are zero. "
            "The rest of Y does not change.",
            '<span class="key"><i class="zz"></i>eliminated block</span>'
            '<span class="key"><i class="kz"></i>coupled, then changed</span>'
            '<span class="key"><i class="new"></i>new</span>',
        )

    def _show(self, step: Elimination, tables: str) -> None:
        crowded = " crowded" * (len(step.nodes) > 9)
        self._body.object = f'<div class="matrices{crowded}">{tables}</div>'

    def _phase(self, phase: int) -> str:
        return "" if self.case.grid.balanced else text.phase_name(phase)


def _matrix(caption: str, names: list[tuple[str, str]], Y: np.ndarray, classes: np.ndarray) -> str:
    largest = np.abs(Y).max(initial=1e-9)
    places = max(int(largest < 1000), (2 if len(Y) > 6 else 3) - int(np.floor(np.log10(largest))))

    def cell(y: complex, kind: str) -> str:
        def part(value: float) -> str:
            hidden = abs(y) < 10.0**-places  # it would read as zero
            return text.number(value, 2) if largest > 1e4 or hidden else text.fixed(value, places)

        imaginary = f"{'−' if y.imag < 0 else '+'}j{part(abs(y.imag))}"
        return f'<td class="{kind}">{part(y.real)}<br>{imaginary}</td>' if y else "<td></td>"

    sizes = Counter(bus for bus, _ in names)
    head = "".join(f'<th colspan="{n}">{escape(bus)}</th>' for bus, n in sizes.items())
    rows = ""
    for (bus, phase), values, kinds in zip(names, Y, classes, strict=True):
        label = f'<th rowspan="{sizes.pop(bus)}">{escape(bus)}</th>' if bus in sizes else ""
        rows += f"<tr>{label}<th>{phase}</th>{''.join(map(cell, values, kinds))}</tr>"
    top = f'<caption>{caption}</caption><tr><th colspan="2"></th>{head}</tr>'
    return f'<table class="matrix">{top}{rows}</table>'

"""Lists to click in: the switches and ties, and the controls."""

import json
from html import escape

from kronviz.dashboard.compute import grids
from kronviz.dashboard.compute.scenario import Scenario
from kronviz.dashboard.views.common import actions
from kronviz.dashboard.views.overview.feeder_controls import control_states
from kronviz.grid.model import Grid
from kronviz.grid.parts import Element


def switch_list(scenario: Scenario) -> str:
    """Ties come first: they are what the case leaves open. Lines that you switched follow."""
    ties = {e.name for e in scenario.case.grid.elements if e.open_conductors}
    switched = {json.loads(edit)[1].get("element") for edit in scenario.edits}
    listed = [
        e
        for e in grids.edited(scenario).elements
        if e.terminals[0].bus != e.terminals[-1].bus and e.kind != "capacitor"
        if e.kind == "switch" or e.open_conductors or e.name in ties or e.name in switched
    ]
    listed.sort(key=lambda e: (e.name not in ties, e.kind == "switch"))
    rows = "".join(_switch_row(e, tie=e.name in ties) for e in listed)
    return f'<h3>Switches and ties</h3><table class="list">{rows}</table>' if rows else ""


def _switch_row(element: Element, *, tie: bool) -> str:
    is_open, name = bool(element.open_conductors), element.name
    verb = "Close" if is_open else "Open"
    flip = actions.action(verb, f"{verb} {name}", "switch", name, is_open, kind="small")
    state = '<td class="word bad">open</td>' if is_open else '<td class="word quiet">closed</td>'
    place = actions.show(escape(name), element.terminals[0].bus) + " (tie)" * tie
    return f'<tr><td class="name">{place}</td>{state}<td class="number">{flip}</td></tr>'


def control_list(grid: Grid) -> str:
    """With their states in this grid."""
    buses = {element.name: element.terminals[0].bus for element in grid.elements}
    states = control_states(grid)
    rows = "".join(
        f'<tr><td class="name">{actions.show(escape(c.name), buses[c.element])}</td>'
        f'<td class="number">{states[c.name]}</td></tr>'
        for c in grid.controls
    )
    return f'<h3>Taps and switched capacitors</h3><table class="list">{rows}</table>' * bool(rows)

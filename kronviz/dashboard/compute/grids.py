"""From a scenario to the grids that are solved, one cached step at a time."""

from dataclasses import replace

from kronviz.dashboard.compute.scenario import GROUPS, Scenario, apply_edit, cached
from kronviz.grid import edit
from kronviz.grid.edit import FACTORS
from kronviz.grid.model import Grid
from kronviz.grid.reduced import ReducedGrid
from kronviz.solvers.reduction.kron import reduce
from kronviz.solvers.reduction.ordering import eliminable
from kronviz.studies.schedule import Schedule, schedule

EDITED = ("case", "edits", *GROUPS)
SCALED = (*EDITED, *FACTORS)
PRESENT = (*SCALED, "profiles", "moment")
REDUCED = (*PRESENT, "eliminated")


@cached(*EDITED)
def edited(scenario: Scenario) -> Grid:
    if scenario.edits:
        return apply_edit(edited(replace(scenario, edits=scenario.edits[:-1])), scenario.edits[-1])
    grid = scenario.case.grid
    for name, km in scenario.case.lengths.items():
        if getattr(scenario, name) != km:
            grid = edit.resize(grid, GROUPS[name], km=getattr(scenario, name))
    return grid


@cached(*SCALED)
def scaled(scenario: Scenario) -> Grid:
    return edit.scale(edited(scenario), **{name: getattr(scenario, name) for name in FACTORS})


@cached(*EDITED, "profiles")
def day_plan(scenario: Scenario) -> Schedule:
    return schedule(edited(scenario), scenario.profiles)


@cached(*PRESENT)
def present(scenario: Scenario) -> Grid:
    """The grid as the page shows it: edited, scaled, and at the chosen time of day."""
    grid = scaled(scenario)
    return grid if scenario.moment < 0 else day_plan(scenario).applied(grid, scenario.moment)


@cached(*REDUCED)
def reduced(scenario: Scenario) -> ReducedGrid:
    grid = present(scenario)
    return reduce(grid, min(scenario.eliminated, len(eliminable(grid))))

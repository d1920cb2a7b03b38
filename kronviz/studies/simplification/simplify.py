"""A small model of a grid, within a stated voltage error."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real

import numpy as np

from kronviz.errors import InputError, listing, whole_number
from kronviz.grid.model import Grid
from kronviz.grid.reduced import full
from kronviz.grid.simplified.model import SimplifiedGrid, Solvable
from kronviz.solvers.flow.system import system_of
from kronviz.solvers.simplification.merging import Points, merged
from kronviz.solvers.simplification.recovery import totals
from kronviz.solvers.simplification.tree import Tree
from kronviz.studies.schedule import Loading, Schedule, schedule
from kronviz.studies.simplification.operations import counted_steps, operations
from kronviz.studies.simplification.scenarios import (
    APART,
    HEAVY,
    LIGHT,
    Loadings,
    Scenarios,
    solved,
)
from kronviz.studies.simplification.search import Search

_MARGIN = 0.85  # of the budget: the search aims this low, as other scenarios err a little more
_ATTEMPTS = 5
_SEARCH_SHARE = 0.8  # of the work, for the progress


def simplify(
    grid: Solvable,
    *,
    max_error: float | None = 1e-3,
    buses: int | None = None,
    keep: Iterable[str] = (),
    over: Loading | Schedule = None,
    stand_ins: bool = False,
    controls: str = "both",
    progress: Callable[[float], object] | None = None,
) -> SimplifiedGrid:
    """Eliminate loaded buses too, by moving their devices onto the kept ones. This is approximate.

    It keeps the sources, the buses that are pinned or named, those of controls, and those of each
    phase's lowest and highest voltage. A radial feeder stays radial.

    Args:
        grid: a grid, reduced or not.
        max_error: the budget in pu, on every node's voltage magnitude, at equal control states.
            None keeps only the buses that must stay: Ward's equivalent, exact at the base point.
        buses: how many to eliminate, in place of a budget.
        keep: the names of buses to keep.
        over: the scenarios, as `time_series` takes its factors. By default all loads at 0.3 to 1.2,
            and each device varying apart.
        stand_ins: every node must be within the budget of a kept node beside it, with no recovery.
        controls: where they stand in the scenarios: "hold", "act" or "both".
        progress: is called with the share done, and cancels the work by raising.

    Returns:
        A SimplifiedGrid, for `power_flow`, `time_series`, `nose` and `save`. It has `kept`,
        `eliminated`, and the `error` that full solves found, also in scenarios that played no part
        in the choice. Its `notes` say why, if that is over the budget.

    Raises:
        InputError: an argument is wrong, or more buses are asked for than can go.
        NoSolutionError: no scenario has a solution.

    Example:
        >>> simplify(load("ieee123"), max_error=1e-3).error < 1e-3
        True
    """
    grid, report = full(grid), progress or (lambda _: None)
    _check(max_error, buses, stand_ins, controls)
    budget = max_error if buses is None else None
    is_ward = budget is None and buses is None
    plan = over if over is None or isinstance(over, Schedule) else schedule(grid, over)
    loadings, tree = Loadings(grid, plan), Tree(grid)
    y = loadings.draw()
    design, lost = solved(grid, y, controls)
    must = _must_keep(grid, [keep] if isinstance(keep, str) else keep)
    if not is_ward:
        must |= _extremes(grid, design)
    must = tree.closed(must, transformers=not (is_ward or stand_ins))

    # No choice of buses can follow a jump in a device's power, so the search does without them.
    even = _without_jumps(grid)
    chosen_on = design if even is grid else solved(even, y, controls)[0]
    search = Search(
        even,
        tree,
        chosen_on,
        must.copy(),
        np.ones(len(chosen_on.y)),
        lambda share: report(_SEARCH_SHARE * share),
    )
    if buses is not None:
        search.to_count(
            len(grid.buses) - whole_number(buses, "the number of buses", 0, int((~must).sum()))
        )
    target = (budget or 0) * (1 if stand_ins and plan else _MARGIN)
    for attempts_left in reversed(range(_ATTEMPTS)):
        if budget:
            search.to_cover(target, must) if stand_ins else search.to_error(target)
        small = _built(search, is_ward)
        y = loadings.draw()
        fresh = solved(even, y, controls)[0]
        errors = search.errors(small, fresh).max(axis=1)
        if not budget or errors.max() <= budget or not attempts_left:
            break
        search.scenarios += fresh[np.flatnonzero(errors > target)]
        search.weights = np.append(search.weights, np.ones((errors > target).sum()))
    error = even_error = max(errors.max(), search.errors(small, search.scenarios).max())
    if even is not grid:
        search = replace(search, grid=grid, scenarios=design, weights=np.ones(len(design.y)))
        small = _built(search, is_ward)
        fresh = solved(grid, y, controls)[0]
        error = search.errors(small, design + fresh).max()

    branches = system_of(grid).branches
    powers = totals(branches.kind, branches.rated, (design + fresh).y)
    span = tuple(zip(powers.min(axis=0).tolist(), powers.max(axis=0).tolist(), strict=True))
    small = replace(small, places=_places(search), error=float(error), max_error=budget, span=span)
    notes = [_verdict(small, plan, stand_ins)]
    if budget and error > budget:
        notes.append(_cause(grid, design + fresh, budget, even_error))
    if lost:
        notes.append(f"Scenarios in which the full grid has no solution are left out: {lost}.")
    small = replace(small, notes=tuple(notes))
    if grid.controls:
        small = _with_operations(small, plan or schedule(grid, "synthetic"))
    report(1.0)
    return small


def _check(max_error: float | None, buses: int | None, stand_ins: bool, controls: str) -> None:
    if max_error is not None and not (isinstance(max_error, Real) and 0 < max_error < np.inf):
        raise InputError(f"the error budget must be above 0 pu, not {max_error!r}")
    if stand_ins and (buses is not None or max_error is None):
        raise InputError("stand-ins go with an error budget, not with a count of buses")
    if controls not in ("hold", "act", "both"):
        raise InputError(f'controls must be "hold", "act" or "both", not {controls!r}')


def _must_keep(grid: Grid, named: Iterable[str]) -> np.ndarray:
    network = grid.network
    names = {grid.bus(str(name)).name for name in named} | grid.control_buses
    names |= {d.bus for d in grid.devices if d.control or d.inverter or d.battery}
    reached = np.bincount(network.bus_of, grid.live, len(grid.buses)) > 0
    must = ~reached | np.array([bus.pinned or bus.name in names for bus in grid.buses])
    must[network.bus_of[grid.source_nodes]] = True
    return must


def _extremes(grid: Grid, scenarios: Scenarios) -> np.ndarray:
    """The buses of each phase's lowest and highest voltage."""
    network, sizes = grid.network, np.abs(scenarios.V)
    lowest, highest, found = sizes.min(axis=0), sizes.max(axis=0), np.zeros(len(grid.buses), bool)
    watched = system_of(grid).phase_nodes
    for phase in np.unique(network.phase_of[watched]):
        nodes = np.flatnonzero(watched & (network.phase_of == phase))
        found[network.bus_of[nodes[[lowest[nodes].argmin(), highest[nodes].argmax()]]]] = True
    return found


def _without_jumps(grid: Grid) -> Grid:
    system = system_of(grid)
    jumping = set(system.branches.device[system.law.jumping].tolist())
    if not jumping:
        return grid
    devices = (
        replace(d, band=d.band._replace(active=None, reactive=None))
        if d.band and k in jumping
        else d
        for k, d in enumerate(grid.devices)
    )
    return grid.replace(devices=tuple(devices))


def _built(search: Search, is_ward: bool) -> SimplifiedGrid:
    points = Points(*(each[:1] for each in search.points)) if is_ward else search.points
    return merged(system_of(search.grid), search.network(), points, whole=True)


def _places(search: Search) -> dict[str, str]:
    buses, bus_of = search.grid.buses, search.grid.network.bus_of
    place = search.tree.above(search.kept)
    if search.stand_ins is not None:
        place[bus_of[search.grid.live]] = bus_of[search.stand_ins[search.grid.live]]
    return {buses[k].name: buses[place[k]].name for k in np.flatnonzero(~search.kept)}


def _with_operations(small: SimplifiedGrid, plan: Schedule) -> SimplifiedGrid:
    steps = counted_steps(plan, small.node_count)
    in_full, in_small = operations(small, plan, steps)
    note = (
        f"Acting through {len(steps):,} steps of {plan.label}, the controls make {in_full:,} "
        f"operations in the full model and {in_small:,} in the small one. While their states "
        "differ, so do the voltages, by that tap or step."
    )
    return replace(small, operations=(in_full, in_small), notes=(*small.notes, note))


def _verdict(small: SimplifiedGrid, plan: Schedule | None, stand_ins: bool) -> str:
    usual = f"loads at {LIGHT:g} to {HEAVY:g}, and each apart at {1 - APART:g} to {1 + APART:g}"
    return (
        f"Approximate: {len(small.kept):,} of {len(small.grid.buses):,} buses are kept. The "
        f"largest error in a {'stand-in' if stand_ins else 'node'}'s voltage was "
        f"{small.error:.2g} pu, over {plan.label if plan else usual}"
        f"{', at equal control states' * bool(small.grid.controls)}."
    )


def _cause(grid: Grid, scenarios: Scenarios, budget: float, even_error: float) -> str:
    system, missed = system_of(grid), f"The budget of {budget:g} pu is not met"
    jumping = system.law.jumping
    sides = system.law.sides(system.across_all(scenarios.V, jumping))
    crossing = np.unique(system.branches.device[jumping[np.ptp(sides, axis=0) > 0]])
    if even_error > budget or not len(crossing):
        return f"{missed}: new scenarios still erred by more after {_ATTEMPTS} searches."
    names = listing([grid.devices[k].name for k in crossing], 3)
    return (
        f"{missed}, as the power of {names} jumps at the edge of its voltage band, where the full "
        f"grid has more than one solution. Without those jumps the error is {even_error:.2g} pu."
    )

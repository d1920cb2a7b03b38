"""Solving stops of the reduction slider ahead: the next one for a visitor, and all for a class."""

from collections.abc import Iterable
from dataclasses import replace
from threading import Thread

from kronviz.dashboard.compute.runner import compute
from kronviz.dashboard.compute.scenario import Case, Scenario
from kronviz.dashboard.compute.small_model import exact_end, is_approximate
from kronviz.dashboard.state import State

CLASS_SIZE = 5  # fewer visitors than this are served as fast as they can ask
_MOST_WORK = 40_000  # stops times nodes; the results of more would not stay in the cache

_warmed: set[Case] = set()


def warm_for(cases: Iterable[Case], results: tuple[str, ...]) -> list[Thread]:
    """`cases` has an entry for each visitor. Gives the threads that it has started."""
    cases = list(cases)
    crowded = {case for case in cases if cases.count(case) >= CLASS_SIZE} - _warmed
    _warmed.update(crowded)
    threads = [Thread(target=_solve_all, args=(case, results), daemon=True) for case in crowded]
    for thread in threads:
        thread.start()
    return threads


def next_stop(before: Scenario, now: Scenario) -> Scenario | None:
    """Where the slider will be if it moves as it has just done, and that is quick to solve."""
    if replace(before, eliminated=now.eliminated) != now or before == now or now.case.large:
        return None
    count = 2 * now.eliminated - before.eliminated
    ahead = replace(now, eliminated=count)
    return ahead if 0 <= count <= exact_end(now) and not is_approximate(ahead) else None


def solve_ahead(scenario: Scenario, results: Iterable[str]) -> None:
    for name in results:
        compute(name, scenario, None, lambda _: None)


def forget() -> None:
    """For when the cache is emptied. Work that is under way stops."""
    _warmed.clear()


def _solve_all(case: Case, results: tuple[str, ...]) -> None:
    state = State(case)
    stops = state.most_eliminated + 1
    if stops * len(case.grid.nodes) > _MOST_WORK:
        return
    for count in range(stops):
        if case not in _warmed:
            return
        solve_ahead(replace(state.scenario(), eliminated=count), results)

"""When a class gathers on one case, solve every stop of its reduction slider ahead of them."""

from collections.abc import Iterable
from dataclasses import replace
from threading import Thread

from kronviz.dashboard.compute.runner import compute
from kronviz.dashboard.compute.scenario import Case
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


def forget() -> None:
    """For when the cache is emptied. Work that is under way stops."""
    _warmed.clear()


def _solve_all(case: Case, results: tuple[str, ...]) -> None:
    state = State(case)
    stops = state.most_eliminated + 1
    if stops * len(case.grid.nodes) > _MOST_WORK:
        return
    for count in range(stops):
        for name in results:
            if case not in _warmed:
                return
            compute(name, replace(state.scenario(), eliminated=count), None, lambda _: None)

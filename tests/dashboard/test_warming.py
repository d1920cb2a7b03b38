from dataclasses import replace
from functools import partial

from kronviz.dashboard import warming
from kronviz.dashboard.compute.runner import compute
from kronviz.dashboard.compute.scenario import bundled
from kronviz.dashboard.state import State


def test_a_class_finds_every_stop_of_the_slider_solved_and_a_few_visitors_start_nothing():
    case, results = replace(bundled("five-bus")), ("solved", "curve", "estimated", "conditions")
    assert warming.warm_for([case] * (warming.CLASS_SIZE - 1), results) == []
    (thread,) = warming.warm_for([case] * warming.CLASS_SIZE, results)
    assert warming.warm_for([case] * warming.CLASS_SIZE, results) == []
    thread.join()
    warming.forget()

    state, work = State(case), []
    for count in range(state.most_eliminated + 1):
        state.eliminated = count
        for name in results:
            compute(name, state.scenario(), None, work.append)
    assert work == []


def test_the_next_stop_follows_only_a_move_of_the_reduction_slider():
    start = State(bundled("benchmark")).scenario()
    at = partial(replace, start)
    assert warming.next_stop(at(eliminated=10), at(eliminated=15)) == at(eliminated=20)
    assert warming.next_stop(start, at(eliminated=60)) is None
    assert warming.next_stop(start, at(eliminated=5, load=1.1)) is None

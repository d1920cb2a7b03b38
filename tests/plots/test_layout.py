import dataclasses
import itertools

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import kronviz
from kronviz.grid.model import Grid
from kronviz.grid.parts import Bus, Element, Source, Terminal
from kronviz.plots.layout import distances, positions

LINK = np.array([[1, -1], [-1, 1]], complex)


def make(size, links, xy=None, km=None, opened=(), sources=(0,)):
    ends = [Terminal(str(k), (1,)) for k in range(size)]
    return Grid(
        "test",
        tuple(Bus(str(k), (1,), 230.0, (xy or {}).get(k)) for k in range(size)),
        tuple(
            Element(str(k), "line", (ends[a], ends[b]), LINK, km and km[k], None, (0, 1) * cut)
            for k, (a, b) in enumerate(links)
            for cut in [k in opened]
        ),
        tuple(Source(str(k), ends[k], (230.0,)) for k in sources),
    )


def chain(size):
    return list(itertools.pairwise(range(size)))


def lattice(side):
    index = np.arange(side * side).reshape(side, side)
    pairs = [(index[:, :-1], index[:, 1:]), (index[:-1], index[1:])]
    return [link for a, b in pairs for link in zip(a.flat, b.flat, strict=True)]


def crossings(points, links):
    z = points @ [1, 1j]
    a, b = z[np.array(links).T]

    def side(p):
        return ((b - a).conj()[:, None] * (p - a[:, None])).imag

    straddles = side(a) * side(b) < -1e-9
    return (straddles & straddles.T).sum() // 2


@pytest.mark.parametrize("name", ["benchmark", "five-bus", "ieee13", "ieee34", "ieee123"])
def test_given_coordinates_are_kept(name):
    grid = kronviz.load(name)
    assert positions(grid).tolist() == [list(bus.xy) for bus in grid.buses]


@pytest.mark.parametrize("seed", range(3))
def test_a_tree_is_drawn_from_the_left_without_crossings(seed):
    random = np.random.default_rng(seed)
    links = [(random.integers(max(0, k - 12), k), k) for k in range(1, 300)]
    points = positions(make(300, links))
    assert crossings(points, links) == 0
    assert pdist(points).min() > 0.1
    assert points[:, 0].argmin() == 0


def test_a_mesh_unfolds_the_same_way_every_time():
    links = lattice(9)
    points = positions(make(81, links))
    assert crossings(points, links) == 0
    assert pdist(points).min() > 0.7
    assert (points == positions(make(81, links))).all()


def test_switching_moves_nothing():
    links = lattice(4)
    assert (positions(make(16, links)) == positions(make(16, links, opened=(0, 5)))).all()


@pytest.mark.parametrize(
    ("size", "links"),
    [(1, []), (2, [(0, 1), (0, 1)]), (3, [(0, 1), (1, 2), (2, 0)]), (7, [(0, 1), (3, 4), (4, 5)])],
)
def test_tiny_and_split_grids_get_distinct_places(size, links):
    points = positions(make(size, links))
    assert np.isfinite(points).all()
    assert len(np.unique(points.round(3), axis=0)) == size


def test_missing_buses_lie_between_or_beside_their_neighbours():
    links = [*chain(4), (3, 4), (3, 5), (5, 6), (7, 8)]
    points = positions(make(9, links, {0: (100, 50), 3: (130, 50)}))
    assert points[:4] == pytest.approx(np.array([[100, 50], [110, 50], [120, 50], [130, 50]]))
    assert np.linalg.norm(points[4:7] - points[3], axis=1) == pytest.approx([5, 5, 10])
    assert points[7:, 1].max() < points[:7, 1].min()
    assert pdist(points).min() > 1


@pytest.mark.parametrize(
    "wrong", [{5: (0, 0)}, {5: (0, 0), 9: (0, 0)}, {5: (1e7, 300)}, {5: (-9e5, 0), 9: (1e8, 1)}]
)
def test_placeholders_and_outliers_are_placed_by_their_neighbours(wrong):
    true = {k: (300 + 10 * k, 300) for k in range(20)}
    points = positions(make(20, chain(20), true | wrong))
    assert points == pytest.approx(np.array(list(true.values())))


def test_coordinates_that_are_all_alike_count_as_none():
    alike = make(5, chain(5), dict.fromkeys(range(5), (1, 1)))
    assert (positions(alike) == positions(make(5, chain(5)))).all()


def test_a_deep_feeder_needs_no_recursion():
    points = positions(make(5000, chain(5000), {0: (1, 1), 1: (2, 1)}))
    assert len(np.unique(points, axis=0)) == 5000


def test_distance_takes_the_shortest_closed_path_from_any_source():
    links = [(0, 1), (0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5)]
    grid = make(6, links, km=[3, 2, 0, 1, 5, 1, 1], opened=(3, 6), sources=(0, 4))
    reach, unit = distances(grid)
    np.testing.assert_array_equal(reach, [0, 2, 2, 1, 0, np.nan])
    assert unit == "km"


def test_distance_counts_branches_without_lengths():
    reach, unit = distances(make(4, chain(4)))
    assert (reach.tolist(), unit) == ([0, 1, 2, 3], "branches")


def test_a_line_with_one_open_phase_still_leads_on():
    grid = kronviz.load("five-bus")
    first = dataclasses.replace(grid.elements[0], open_conductors=(0, 3))
    reach, _ = distances(grid.replace(elements=(first, *grid.elements[1:])))
    assert reach.tolist() == [0, 2, 4, 6, 8]

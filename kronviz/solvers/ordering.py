"""The order in which zero-injection buses are eliminated."""

import heapq
from collections.abc import Iterator
from itertools import takewhile

import numpy as np
import scipy.sparse as sp

from kronviz.grid.model import Grid
from kronviz.grid.reduced import derived

# Replacing a star of three branches by a triangle adds none; a larger star adds some.
_FREE_DEGREE = 3


def eliminable(grid: Grid) -> tuple[str, ...]:
    """The zero-injection buses that are not pinned."""
    index = grid.network.bus_index
    return tuple(n for n in grid.zero_injection_buses if not grid.buses[index[n]].pinned)


def elimination_order(grid: Grid) -> tuple[str, ...]:
    """Every eliminable bus: first those that the grid lists, then by minimum degree."""
    return derived(grid, _whole_order)


def auto_order(grid: Grid) -> tuple[str, ...]:
    """The start of that order, up to the first bus whose removal would add branches."""
    return derived(grid, _cheap_order)


def bus_graph(admittance: sp.csr_array, bus_of: np.ndarray, buses: int) -> sp.csr_array:
    """How strongly an admittance matrix couples the buses: symmetric, with no diagonal."""
    entries = admittance.tocoo()
    a, b = bus_of[entries.row], bus_of[entries.col]
    apart = a != b
    graph = sp.csr_array((np.abs(entries.data[apart]), (a[apart], b[apart])), shape=(buses, buses))
    return graph + graph.T


def _whole_order(grid: Grid) -> tuple[str, ...]:
    return tuple(name for name, _ in _eliminations(grid))


def _cheap_order(grid: Grid) -> tuple[str, ...]:
    return tuple(name for name, _ in takewhile(lambda e: e[1] <= _FREE_DEGREE, _eliminations(grid)))


def _eliminations(grid: Grid) -> Iterator[tuple[str, int]]:
    """Each bus in turn, with the number of neighbours that it has when it goes."""
    network = grid.network
    graph = bus_graph(network.admittance, network.bus_of, len(grid.buses))
    starts, columns = graph.indptr.tolist(), graph.indices.tolist()
    candidates = (network.bus_index[name] for name in eliminable(grid))
    neighbours = {k: set(columns[starts[k] : starts[k + 1]]) for k in candidates}
    queue = [(len(around), k) for k, around in neighbours.items()]
    heapq.heapify(queue)

    def eliminate(k: int) -> tuple[str, int]:
        around = neighbours.pop(k)
        for other in around:
            if (theirs := neighbours.get(other)) is not None:
                theirs |= around
                theirs -= {k, other}
                heapq.heappush(queue, (len(theirs), other))
        return grid.buses[k].name, len(around)

    for name in grid.elimination_order:
        if network.bus_index[name] in neighbours:
            yield eliminate(network.bus_index[name])
    while queue:
        degree, k = heapq.heappop(queue)
        if k in neighbours and len(neighbours[k]) == degree:
            yield eliminate(k)

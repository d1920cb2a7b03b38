"""The buses as a tree from the sources, and what must be kept for a feeder to stay one."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from kronviz.grid.model import Grid
from kronviz.grid.parts import Element

ROOT = -1  # the parent of a source's bus, and of a dead one
_BUSES_PER_LOOP = 50  # with fewer loops than one in so many buses, a grid is a feeder


def _conducts(element: Element) -> bool:
    first = len(element.terminals[0].phases)
    return not element.open_conductors or bool(element.connected_admittance()[:first, first:].any())


class Tree:
    """Buses go by their number. In a meshed grid this is just one of its spanning trees."""

    def __init__(self, grid: Grid) -> None:
        network, count = grid.network, len(grid.buses)
        links: dict[tuple[int, int], bool] = {}
        for element in filter(_conducts, grid.elements):
            first, *others = (network.bus_index[end.bus] for end in element.terminals)
            for other in set(others) - {first}:
                pair = min(first, other), max(first, other)
                links[pair] = links.get(pair, False) or element.kind == "transformer"
        sources = np.unique(network.bus_of[grid.source_nodes]).tolist()
        edges = np.array([*links, *((bus, count) for bus in sources)]).T
        graph = sp.csr_array((np.ones(edges.shape[1]), edges), (count + 1, count + 1))
        order, parent = breadth_first_order(graph, count, directed=False)
        self.order: list[int] = order[1:].tolist()  # parents first
        parent[(parent < 0) | (parent == count)] = ROOT
        self.parent: list[int] = parent[:-1].tolist()
        self._behind_transformer = [
            links.get((min(k, up), max(k, up)), False) for k, up in enumerate(self.parent)
        ]
        reached = set(self.order)
        loops = sum(a in reached for a, _ in links) + len(sources) - len(self.order)
        self.is_feeder = loops <= len(self.order) // _BUSES_PER_LOOP

    def closed(self, kept: np.ndarray, *, transformers: bool = True) -> np.ndarray:
        """With the buses at which the ways to kept ones fork, and those ways' transformers."""
        if not self.is_feeder:
            return kept
        keep, ways = kept.tolist(), [0] * (len(kept) + 1)
        for bus in reversed(self.order):
            keep[bus] = keep[bus] or ways[bus] > 1
            if keep[bus] or ways[bus]:
                ways[self.parent[bus]] += 1
                if transformers and self._behind_transformer[bus]:
                    keep[bus] = keep[self.parent[bus]] = True
        return np.array(keep)

    def above(self, kept: np.ndarray) -> np.ndarray:
        """Per bus: the nearest kept one on its way to the source, which may be itself."""
        nearest, keep = list(range(len(kept))), kept.tolist()
        for bus in self.order:
            if not keep[bus]:
                nearest[bus] = nearest[self.parent[bus]]
        return np.array(nearest)

    def beyond(self, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Per bus: the sum of the values from there outwards, up to the next kept buses."""
        sums, keep = [*values.tolist(), 0.0], kept.tolist()
        for bus in reversed(self.order):
            if not keep[bus]:
                sums[self.parent[bus]] += sums[bus]
        return np.array(sums[:-1])

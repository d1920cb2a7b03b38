"""Impedances that are too small to compute with, such as a busbar of 1e-10 Ω.

With Z the impedance back to the source, an admittance Y costs a round-off of 1e-16 Y Z pu, and has
a drop of at most 1 / (Y Z) pu across it. Both are negligible at Y Z = 1e8.
"""

from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import dijkstra

from kronviz.errors import listing
from kronviz.grid.model import Grid
from kronviz.grid.parts import Element, Note

_TOO_STIFF = 2e9
_STIFF_ENOUGH = 1e8


def softened(grid: Grid) -> Grid:
    """The grid with such impedances raised, and a note that names them."""
    network = grid.network
    bus_ohms = np.zeros(len(grid.buses))
    ohms = _impedance_to_source(grid) * network.base_volts / network.base_amps
    np.maximum.at(bus_ohms, network.bus_of, np.where(grid.live, ohms, 0))

    def stiffness(element: Element) -> float:
        if len(element.terminals) != 2 or element.kind == "transformer":
            return 0.0
        near, far = (bus_ohms[network.bus_index[end.bus]] for end in element.terminals)
        size = len(element.terminals[0].phases)
        return float(np.abs(element.admittance[:size, size:]).max() * max(near, far))

    factors = {e: _STIFF_ENOUGH / s for e in grid.elements if (s := stiffness(e)) > _TOO_STIFF}
    if not factors:
        return grid
    elements = (
        replace(e, admittance=factors[e] * e.admittance) if e in factors else e
        for e in grid.elements
    )
    heading = "Impedances too small to compute with, raised to a drop below 1e-8 pu"
    note = Note("read", f"{heading}: {listing([element.name for element in factors])}")
    return grid.replace(elements=tuple(elements), notes=(*grid.notes, note))


def _impedance_to_source(grid: Grid) -> np.ndarray:
    """Per node, roughly and in pu: the least sum of impedances along a path to a source."""
    lengths = abs(grid.network.admittance)
    lengths.eliminate_zeros()
    lengths.data = 1 / lengths.data
    distance, _, nearest = dijkstra(
        lengths, directed=False, indices=grid.source_nodes, min_only=True, return_predecessors=True
    )
    own = np.abs(grid.norton[0].diagonal())
    behind = np.divide(1, own, out=np.zeros(len(own)), where=own > 0)
    return np.where(nearest >= 0, distance + behind[np.maximum(nearest, 0)], 0)

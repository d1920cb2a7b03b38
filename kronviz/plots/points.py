"""The coordinates that are drawn, for the page's live plots and the HoloViews ones alike."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from kronviz.plots.geometry import Geometry
from kronviz.plots.theme import PHASES

PIECES = 8  # drawn from one continuation step to the next
SIGMAS = 3  # the half-width of an error band
DISTANCE_AXIS = "Distance from the source, {}"
LOADING_AXIS = "Loading, × the case's own"
PRESENT_LOADING_AXIS = "Loading, × the present"
TIMED_LOADING_AXIS = "Loading, × that of this time"
RANK_AXIS = "Buses, branch by branch from the source"
COUNT_AXIS = "Zero-injection buses eliminated"
_BOW_POINTS, _BOW = 11, 0.3


def strokes(*points: np.ndarray) -> np.ndarray:
    """One coordinate of many short lines as one line with gaps, which paints far faster."""
    return np.column_stack([*points, np.full(len(points[0]), np.nan)]).ravel()


def links(
    xy: np.ndarray, a: np.ndarray, b: np.ndarray, *, bowed: bool = False
) -> dict[str, np.ndarray]:
    """Between buses. An equivalent is bowed, or it would hide the lateral that it replaces."""
    start, end = (xy[ends] @ [1, 1j] for ends in (a, b))
    t = np.linspace(0, 1, _BOW_POINTS if bowed else 2)[:, None]
    points = start + (end - start) * (t + 1j * _BOW * t * (1 - t))
    return {"x": strokes(*points.real), "y": strokes(*points.imag)}


def profile_lines(
    shape: Geometry, V: np.ndarray, phase: int | None = None
) -> dict[str, np.ndarray]:
    """Each conductor's voltage against the distance from the source."""
    network, (a, b) = shape.grid.network, shape.spans
    if phase:
        own = np.minimum(shape.phase[a], len(PHASES)) == phase
        a, b = a[own], b[own]
    x, size = shape.distance[network.bus_of], np.abs(V)
    return {"x": strokes(x[a], x[b]), "y": strokes(size[a], size[b])}


def smooth_curve(
    loadings: np.ndarray, V: np.ndarray, nodes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Loadings, and these nodes' magnitudes, through a nose curve's steps with no overshoot."""
    points = np.column_stack([loadings, np.abs(V[:, nodes])])
    if len(points) > 1:
        moved = np.abs(np.diff(V, axis=0)).max(axis=1)
        along, steps = np.append(0, np.cumsum(moved + 1e-9)), np.arange(len(points))
        fine = np.interp(np.arange(PIECES * steps[-1] + 1) / PIECES, steps, along)
        points = PchipInterpolator(along, points)(fine)
    return points[:, 0], points[:, 1:]


def errors(shape: Geometry, V: np.ndarray, truth: np.ndarray) -> dict[str, np.ndarray]:
    """Of an estimate, in % and mrad."""
    found, true = V[shape.nodes], truth[shape.nodes]
    return {
        "x": shape.rank[shape.grid.network.bus_of[shape.nodes]] + 1,
        "magnitude": 100 * (np.abs(found) - np.abs(true)),
        "angle": 1000 * np.angle(found * true.conj()),
    }

"""A nose curve as the page draws it."""

from dataclasses import dataclass, field

import numpy as np
from scipy.interpolate import PchipInterpolator

from kronviz.grid.parts import Node
from kronviz.grid.reduced import ReducedGrid
from kronviz.solvers.stability.nose import Crossing, Nose

PIECES = 8  # drawn from one continuation step to the next


@dataclass(frozen=True, eq=False)
class Curve:
    """A nose curve on the load slider's scale: the slider's value is λ times `scale`."""

    reduced: ReducedGrid
    nose: Nose
    first_limit: Crossing | None
    scale: float
    follows_slider: bool  # whether all loads grow, and nothing else
    growing: str
    weakest: Node
    _smooth: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def limit(self) -> float | None:
        return None if self.nose.lambda_max is None else self.nose.lambda_max * self.scale

    def smoothed(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Loadings, and these nodes' magnitudes, through the steps with no overshoot."""
        if (key := nodes.tobytes()) not in self._smooth:
            nose = self.nose
            points = np.column_stack([nose.loadings * self.scale, np.abs(nose.voltages[:, nodes])])
            if len(points) > 1:
                moved = np.abs(np.diff(nose.voltages, axis=0)).max(axis=1)
                along, steps = np.append(0, np.cumsum(moved + 1e-9)), np.arange(len(points))
                fine = np.interp(np.arange(PIECES * steps[-1] + 1) / PIECES, steps, along)
                points = PchipInterpolator(along, points)(fine)
            self._smooth[key] = points[:, 0], points[:, 1:]
        return self._smooth[key]

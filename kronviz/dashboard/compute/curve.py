"""A nose curve as the page draws it."""

from dataclasses import dataclass, field

import numpy as np

from kronviz.grid.parts import Node
from kronviz.grid.reduced import ReducedGrid
from kronviz.plots.points import smooth_curve
from kronviz.solvers.stability.nose import Crossing, Nose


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
            self._smooth[key] = smooth_curve(nose.loadings * self.scale, nose.voltages, nodes)
        return self._smooth[key]

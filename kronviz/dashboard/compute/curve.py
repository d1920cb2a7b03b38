"""A nose curve as the page draws it."""

from dataclasses import dataclass, field

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from kronviz.dashboard.compute.generators import LimitMet
from kronviz.grid.parts import Node
from kronviz.grid.reduced import ReducedGrid
from kronviz.plots.points import LOADING_AXIS, PRESENT_LOADING_AXIS, smooth_curve
from kronviz.solvers.flow.system import system_of
from kronviz.solvers.stability.nose import Crossing, Nose
from kronviz.values import lazy


@dataclass(frozen=True, eq=False)
class Curve:
    """If it follows the load slider, its loading is the slider's value. Else the present is 1."""

    reduced: ReducedGrid
    nose: Nose
    first_limit: Crossing | None
    follows_slider: bool  # whether all loads grow, and nothing else
    growing: str
    weakest: Node
    acting: bool  # whether controls act along it
    limits_met: list[LimitMet]
    _smooth: dict[bytes, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    scale = 1.0  # from the nose's λ to the loading that is drawn

    @property
    def limit(self) -> float | None:
        return self.nose.lambda_max

    @property
    def axis(self) -> str:
        return LOADING_AXIS if self.follows_slider else PRESENT_LOADING_AXIS

    def now(self, load: float) -> float:
        """The present loading, given the load slider's value."""
        return load if self.follows_slider else 1.0

    @lazy
    def loosest(self) -> tuple[Node, float]:
        """The kept node that a current moves most, and its impedance to ground in pu."""
        system = system_of(self.reduced)
        try:
            factors = splu(sp.csc_array(system.operator))
        except RuntimeError:  # only its devices tie this grid to ground
            return self.weakest, 0.0
        currents = np.exp(1j * np.arange(system.size) ** 1.5)  # as good as random
        k = int(np.abs(factors.solve(currents)).argmax())
        impedance = factors.solve((np.arange(system.size) == k).astype(complex))[k]
        return self.reduced.nodes[self.reduced.kept_nodes[k]], float(abs(impedance))

    def smoothed(self, nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Loadings, and these nodes' magnitudes, through the steps with no overshoot."""
        if (key := nodes.tobytes()) not in self._smooth:
            nose = self.nose
            self._smooth[key] = smooth_curve(nose.loadings, nose.voltages, nodes)
        return self._smooth[key]

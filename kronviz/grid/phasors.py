"""One frame of phasor measurements."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Phasors:
    """Per phasor: its node, whether it is an injected current or a voltage, and its value in pu."""

    nodes: np.ndarray
    is_current: np.ndarray
    values: np.ndarray

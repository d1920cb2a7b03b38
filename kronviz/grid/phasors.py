"""One frame of phasor measurements."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from kronviz.grid.frames import frame, labels
from kronviz.grid.model import Grid

if TYPE_CHECKING:
    from pandas import DataFrame


@dataclass(frozen=True, eq=False, repr=False)
class Phasors:
    """Per phasor: its node, whether it is an injected current or a voltage, and its value in pu."""

    nodes: np.ndarray
    is_current: np.ndarray
    values: np.ndarray
    grid: Grid  # that they were taken on

    def __repr__(self) -> str:
        currents = int(self.is_current.sum())
        return f"<Phasors: {len(self.nodes) - currents:,} voltages, {currents:,} currents>"

    def copy(self, rows: np.ndarray | slice = slice(None)) -> "Phasors":
        arrays = ("nodes", "is_current", "values")
        return replace(self, **{name: getattr(self, name)[rows].copy() for name in arrays})

    def to_frame(self) -> "DataFrame":
        """The columns of their file: volts to ground and injected amperes, or pu without a base."""
        network, nodes = self.grid.network, self.nodes
        based = network.has_base[nodes]
        base = np.where(self.is_current, network.base_amps[nodes], network.base_volts[nodes])
        readings = {
            "quantity": np.where(self.is_current, "current", "voltage"),
            "magnitude": np.abs(self.values) * np.where(based, base, 1.0),
            "unit": np.where(based, np.where(self.is_current, "A", "V"), "pu"),
            "degrees": np.angle(self.values, deg=True),
        }
        return frame(labels(network, nodes) | readings)

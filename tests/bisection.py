"""Hosting capacity by bisection on OpenDSS's power flows, as an engineer would script it."""

import numpy as np

from tests.oracle import opendss_engine

# OpenDSS keeps the added power constant at any voltage only if its band is made this wide.
_PROBE = "model=1 kw=0 pf=1 vminpu=0.01 vmaxpu=10"
_NEUTRAL_PU = 0.25


class Bisection:
    def __init__(self, master, limits=(0.95, 1.05), tolerance=1e-7):
        self.engine = opendss_engine(master, f"set tolerance={tolerance}")
        self.circuit, self.limits = self.engine.ActiveCircuit, limits
        for phase in (1, 2, 3):
            self.engine.Text.Command = (
                f"new load.probe{phase} bus1={self.circuit.AllBusNames[0]}.{phase} phases=1 "
                f"{_PROBE} vlowpu=0.001 status=fixed"
            )
        self.circuit.Solution.Solve()
        elements = self.circuit.PDElements
        conductors = np.array(elements.AllNumConductors)
        sizes = conductors * np.array(elements.AllNumTerminals)
        self._element = np.repeat(np.arange(len(sizes)), sizes)
        self._first = np.cumsum(sizes) - sizes
        place = np.arange(sizes.sum()) - self._first[self._element]
        self._counts = place < np.array(elements.AllNumPhases)[self._element]
        self._rated = np.array([self._rating(name) for name in elements.AllNames])
        self.holding = self._within()
        self.holding[: 2 * self.circuit.NumNodes] &= np.tile(self._voltages() > _NEUTRAL_PU, 2)

    def _rating(self, name):
        self.circuit.SetActiveElement(name)
        in_series = name.lower().startswith(("line.", "transformer."))
        return (in_series and self.circuit.ActiveCktElement.NormalAmps) or np.inf

    def _voltages(self):
        return np.array(self.circuit.AllBusVmagPu)

    def _within(self):
        amps = np.abs(np.array(self.circuit.PDElements.AllCurrents).view(complex))
        loading = np.maximum.reduceat(amps * self._counts, self._first) / self._rated
        pu, (low, high) = self._voltages(), self.limits
        return np.concatenate([pu >= low - 1e-7, pu <= high + 1e-7, loading <= 1])

    def _holds(self, phases, kw):
        for phase in (1, 2, 3):
            self.circuit.Loads.Name = f"probe{phase}"
            self.circuit.Loads.kW = kw / len(phases) * (phase in phases)
        self.circuit.Solution.Solve()
        return self.circuit.Solution.Converged and self._within()[self.holding].all()

    def kw(self, bus, kind, resolution=2e-3):
        """Double from 10 kW until a limit breaks, then halve the gap."""
        self.circuit.SetActiveBus(bus)
        phases = [phase for phase in self.circuit.ActiveBus.Nodes if phase <= 3]
        kv = self.circuit.ActiveBus.kVBase
        for phase in phases:
            self.engine.Text.Command = f"edit load.probe{phase} bus1={bus}.{phase} kv={kv}"
        sign, low, high = 1 if kind == "load" else -1, 0.0, 10.0
        while self._holds(phases, sign * high):
            low, high = high, 2 * high
        while high - low > max(resolution * high, 1e-6):
            middle = (low + high) / 2
            low, high = (middle, high) if self._holds(phases, sign * middle) else (low, middle)
        return (low + high) / 2

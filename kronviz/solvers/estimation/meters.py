"""Emulated phasor measurement units (PMUs): where they are, their ranges and their noise."""

from dataclasses import dataclass, replace

import numpy as np

from kronviz.errors import InputError, whole_number
from kronviz.grid.model import Grid
from kronviz.grid.phasors import Phasors
from kronviz.grid.reduced import AnyGrid, full
from kronviz.solvers.flow.power_flow import PowerFlow, power_flow
from kronviz.solvers.flow.quantities import injecting_nodes
from kronviz.values import set_up_once

_VOLTAGE_RANGE_PU = 20 / (24.9 / 3**0.5)  # the paper's 20 kV on its 24.9 kV system
_CURRENT_HEADROOM = 2.0
_SMALLEST_RATING = 0.01  # of a typical bus's


@dataclass(frozen=True, kw_only=True)
class Meters:
    """Where the PMUs are, and their noise. The defaults are the paper's, but for the weights.

    Args:
        buses: their names; by default every bus with a source or a device.
        magnitude_noise: a magnitude's standard deviation, as a share of the PMU's range.
        angle_noise: an angle's standard deviation, in radians.
        virtual_weight: how many times tighter than a current a known zero injection is held.
        weights: "polar", the noise's true covariance; or "paper", the magnitude's σ on both parts.

    Raises:
        InputError: a figure is not positive.
    """

    buses: tuple[str, ...] | None = None
    magnitude_noise: float = 1e-3
    angle_noise: float = 1.5e-3
    virtual_weight: float = 100.0
    weights: str = "polar"

    def __post_init__(self) -> None:
        if self.weights not in ("paper", "polar"):
            raise InputError(f'the weights must be "paper" or "polar", not {self.weights!r}')
        for name in ("magnitude_noise", "angle_noise", "virtual_weight"):
            if not 0 < getattr(self, name) < np.inf:
                raise InputError(f"the {name.replace('_', ' ')} must be a positive number")


PAPER_METERS = Meters(weights="paper")


def measure(
    grid: AnyGrid | PowerFlow, meters: Meters | None = None, *, seed: int | None = 0
) -> Phasors:
    """Emulate what the PMUs read at a power flow's solution.

    Args:
        grid: a grid, which is solved first, or a PowerFlow.
        meters: where they are and their noise; by default the paper's.
        seed: of the noise; None gives readings that are free of it.

    Returns:
        Phasors: each metered node's voltage and injected current, in pu.

    Raises:
        InputError: a PMU is at no bus of the grid.
        NoSolutionError: no power flow was found.
    """
    meters = meters or Meters()
    flow = grid if isinstance(grid, PowerFlow) else power_flow(grid)
    whole = flow.reduced.grid
    at = np.zeros(len(whole.buses), bool)
    at[[whole.network.bus_index[name] for name in pmu_buses(whole, meters)]] = True
    metered = at[whole.network.bus_of] & whole.live
    volts, amps = np.flatnonzero(metered), np.flatnonzero(metered & injecting_nodes(whole))
    exact = Phasors(
        np.concatenate([volts, amps]),
        np.repeat([False, True], [len(volts), len(amps)]),
        np.concatenate([flow.voltages[volts], flow.injections[amps]]),
        whole,
    )
    if seed is None:
        return exact
    return replace(exact, values=noisy(whole, exact, meters, generator(seed), 1)[0])


def generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(whole_number(seed, "the seed", 0))


def pmu_buses(grid: AnyGrid, meters: Meters) -> tuple[str, ...]:
    grid = full(grid)
    if meters.buses is not None:
        return tuple(grid.bus(name).name for name in meters.buses)
    injecting = np.unique(grid.network.bus_of[injecting_nodes(grid)])
    return tuple(grid.buses[k].name for k in injecting)


def noisy(
    grid: Grid, exact: Phasors, meters: Meters, rng: np.random.Generator, frames: int
) -> np.ndarray:
    """(frames, phasors), with Gaussian noise on magnitude and angle."""
    noise = rng.standard_normal((frames, 2, len(exact.nodes)))
    magnitude = np.abs(exact.values) + magnitude_sigma(grid, exact, meters) * noise[:, 0]
    return magnitude * np.exp(1j * (np.angle(exact.values) + meters.angle_noise * noise[:, 1]))


def gross_error(
    grid: Grid, phasors: Phasors, meters: Meters, index: int, sigmas: float
) -> np.ndarray:
    """What to add to the phasors to make one magnitude wrong by this many σ."""
    error = np.zeros(len(phasors.values), complex)
    size = sigmas * magnitude_sigma(grid, phasors, meters)[index]
    error[index] = size * np.exp(1j * np.angle(phasors.values[index]))
    return error


def find_phasor(grid: Grid, phasors: Phasors, bus: str, phase: int, quantity: str) -> int:
    node = grid.network.node_index.get((grid.bus(bus).name, phase), -1)
    kind = np.where(phasors.is_current, "current", "voltage")
    found = np.flatnonzero((phasors.nodes == node) & (kind == quantity))
    if not len(found):
        raise InputError(f"no {quantity} is measured at bus {bus}, phase {phase}")
    return int(found[0])


def magnitude_sigma(grid: Grid, phasors: Phasors, meters: Meters) -> np.ndarray:
    volts, amps = set_up_once(grid, _ranges)
    return meters.magnitude_noise * np.where(
        phasors.is_current, amps[phasors.nodes], volts[phasors.nodes]
    )


def polar_sigma(grid: Grid, phasors: Phasors, meters: Meters) -> np.ndarray:
    """(phasors, along | across): the noise's standard deviation in each phasor's own frame."""
    along = magnitude_sigma(grid, phasors, meters)
    # The angle's noise acts on the noisy magnitude, which keeps this above zero at zero current.
    return np.column_stack([along, meters.angle_noise * np.hypot(np.abs(phasors.values), along)])


def virtual_sigma(grid: Grid, nodes: np.ndarray, meters: Meters) -> np.ndarray:
    return meters.magnitude_noise * set_up_once(grid, _ranges)[1][nodes] / meters.virtual_weight


def _ranges(grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """Per node: the full-scale voltage and current, in pu."""
    network, branches = grid.network, grid.branches
    if grid.pmu_range:
        return grid.pmu_range[0] / network.base_volts, grid.pmu_range[1] / network.base_amps
    current = np.abs(branches.power) / branches.rated
    rating = np.zeros(grid.node_count + 1)
    np.add.at(rating, np.concatenate([branches.start, branches.end]), np.tile(current, 2))
    drawn = np.abs(branches.power[branches.kind == "load"]).sum() or np.abs(branches.power).sum()
    rating[grid.source_nodes] += drawn / len(grid.source_nodes)
    per_bus = np.zeros(len(grid.buses))
    np.maximum.at(per_bus, network.bus_of, rating[:-1])
    # A bus with no rating of its own borrows a typical one.
    typical = np.median(per_bus[per_bus > 0]) if per_bus.any() else 1.0
    per_bus = np.where(per_bus > 0, np.maximum(per_bus, _SMALLEST_RATING * typical), typical)
    return np.full(grid.node_count, _VOLTAGE_RANGE_PU), _CURRENT_HEADROOM * per_bus[network.bus_of]

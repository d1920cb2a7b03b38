"""Loading factors for every device at every step, from wherever they come."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from kronviz.errors import InputError
from kronviz.grid.model import Grid
from kronviz.grid.profiles import DAY_SECONDS, Profiles

_KINDS = {
    "load": ("load", "loads"),
    "generator": ("generator", "generators", "generation"),
    "compensator": ("compensator", "compensators", "compensation"),
}


@dataclass(frozen=True, eq=False)
class Schedule:
    """Factors are sampled a block of steps at a time, so a year needs no more memory than a day."""

    seconds: np.ndarray
    label: str
    column: np.ndarray  # per device, its column of the table; −1 stays at 1
    # Steps → (steps, columns). A complex factor scales P by its real part, Q by its imaginary.
    table: Callable[[slice], np.ndarray]

    def factors(self, steps: slice, devices: np.ndarray) -> np.ndarray:
        table = self.table(steps)
        steady = np.full((len(table), 1), 1 + 1j if np.iscomplexobj(table) else 1.0)
        return np.hstack([table, steady]).take(self.column[devices], axis=1)

    def applied(self, grid: Grid, step: int) -> Grid:
        """The grid with its devices' powers as they are at one step."""
        if not 0 <= step < len(self.seconds):
            raise InputError(f"there is no step {step}: they run from 0 to {len(self.seconds) - 1}")
        factors = self.factors(slice(step, step + 1), np.arange(len(grid.devices)))[0]
        reactive = factors.imag if np.iscomplexobj(factors) else factors
        devices = (
            replace(device, power=tuple(complex(p * s.real, q * s.imag) for s in device.power))
            for device, p, q in zip(grid.devices, factors.real, reactive, strict=True)
        )
        return grid.replace(devices=tuple(devices))


def schedule(
    grid: Grid,
    factors: ArrayLike | Profiles | str | None,
    *,
    days: float = 1,
    step_minutes: float | None = None,
) -> Schedule:
    if isinstance(factors, Profiles):
        return _from_profiles(grid, factors)
    if factors is not None and not isinstance(factors, str):
        return _from_array(grid, factors)
    if factors not in (None, "shapes", "synthetic"):
        raise InputError(f'the named profiles are "shapes" and "synthetic", not {factors!r}')
    if factors == "shapes" and not has_shapes(grid):
        raise InputError(f"{grid.name} has no load shapes of its own")
    own = factors != "synthetic" and has_shapes(grid)
    natural = min(max(60, shape.step_seconds) for shape in grid.shapes) if own else 600
    step = min(natural, 3600) if step_minutes is None else 60 * step_minutes
    if not (step > 0 and 1 <= days * DAY_SECONDS / step <= 1e8):
        raise InputError("the days and the step must give between 1 and 100 million steps")
    seconds = step * np.arange(1.0, round(days * DAY_SECONDS / step) + 1)
    return _from_shapes(grid, seconds) if own else _synthetic(grid, seconds)


def has_shapes(grid: Grid) -> bool:
    return any(device.shape for device in grid.devices)


def _from_array(grid: Grid, factors: ArrayLike) -> Schedule:
    try:
        table = np.asarray(factors, float)
    except (TypeError, ValueError):
        raise InputError("the factors must be an array of real numbers") from None
    if not table.size or table.shape[1:] not in ((), (len(grid.devices),)) or not table.ndim:
        raise InputError(
            f"the factors must be (steps,) or (steps, {len(grid.devices)} devices), "
            f"not {table.shape}"
        )
    if not np.isfinite(table).all():
        raise InputError(
            f"the factor at step {np.argwhere(~np.isfinite(table))[0, 0]} is not finite"
        )
    column = np.arange(len(grid.devices))
    if table.ndim == 1:
        table, column = table[:, None], np.where([d.kind == "load" for d in grid.devices], 0, -1)
    return Schedule(60.0 * np.arange(1, len(table) + 1), "given factors", column, table.__getitem__)


def _from_profiles(grid: Grid, profiles: Profiles) -> Schedule:
    """A device follows the column of its name, else of its bus, else of its kind."""
    index = {name.casefold(): k for k, name in enumerate(profiles.columns)}
    column, known = [], {word for words in _KINDS.values() for word in words}
    for device in grid.devices:
        name = device.name.casefold()
        # OpenDSS's "load.671" answers to "671" as well.
        names = (name, name.partition(".")[2], device.bus.casefold(), *_KINDS[device.kind])
        column.append(next((index[n] for n in names if n in index), -1))
        known.update(names)
    for name in profiles.columns:
        if name.casefold() not in known:
            raise InputError(
                f"{profiles.label}: column {name!r} is no device of {grid.name}, no bus with one, "
                'and not "load", "generator" or "compensator"'
            )
    table = np.column_stack(list(profiles.columns.values()))
    return Schedule(profiles.seconds, profiles.label, np.array(column, int), table.__getitem__)


def _from_shapes(grid: Grid, seconds: np.ndarray) -> Schedule:
    index = {shape.name: k for k, shape in enumerate(grid.shapes)}
    values = [s.active + 1j * (s.active if s.reactive is None else s.reactive) for s in grid.shapes]
    lengths = np.array([len(v) for v in values])
    pool, first = np.concatenate(values), np.cumsum(lengths) - lengths
    intervals = np.array([shape.step_seconds for shape in grid.shapes])

    def table(steps: slice) -> np.ndarray:
        nearest = np.rint(seconds[steps, None] / intervals).astype(int) - 1
        return pool[first + nearest % lengths]

    column = np.array([index.get(device.shape or "", -1) for device in grid.devices])
    return Schedule(seconds, "the feeder's own load shapes", column, table)


def _synthetic(grid: Grid, seconds: np.ndarray) -> Schedule:
    """Made-up curves that peak near 1: homes, businesses, their mean, and the sun."""

    def table(steps: slice) -> np.ndarray:
        hour = seconds[steps] / 3600 % 24

        def bump(at: float, width: float) -> np.ndarray:
            return np.exp(-((((hour - at + 12) % 24 - 12) / width) ** 2))

        homes = 0.36 + 0.3 * bump(7.5, 1.6) + 0.18 * bump(13, 3) + 0.63 * bump(19, 2.4)
        businesses = 0.35 + 0.55 * bump(10.5, 2.8) + 0.56 * bump(16.3, 3.4)
        sun = np.maximum(np.sin(np.pi * (hour - 6) / 13), 0) ** 1.5 * (np.abs(hour - 12.5) < 6.5)
        return np.column_stack([homes, businesses, (2 * homes + businesses) / 3, sun])

    def column(number: int, kind: str, dispatched: bool) -> int:
        if kind == "load":
            return 2 if grid.balanced else int(number % 3 == 2)
        return -1 if kind == "compensator" else 2 if dispatched else 3

    columns = [column(k, d.kind, d.control is not None) for k, d in enumerate(grid.devices)]
    return Schedule(seconds, "a synthetic day of load and sun", np.array(columns, int), table)

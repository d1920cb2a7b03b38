"""Loading factors over time."""

from dataclasses import dataclass

import numpy as np

from kronviz.errors import InputError

DAY_SECONDS = 86_400


@dataclass(frozen=True, eq=False)
class Profiles:
    """Columns of factors, each named after a device, a bus or a kind of device."""

    seconds: np.ndarray  # (steps,), increasing, from midnight of the first day
    columns: dict[str, np.ndarray]  # each (steps,)
    label: str

    def __post_init__(self) -> None:
        place, times = f"profiles {self.label}", self.seconds
        if times.ndim != 1 or not len(times):
            raise InputError(f"{place}: they need a list of times")
        if not (np.isfinite(times).all() and (np.diff(times) > 0).all()):
            raise InputError(f"{place}: the times must increase")
        for name, factors in self.columns.items():
            if factors.shape != times.shape or not np.isfinite(factors).all():
                raise InputError(f"{place}: column {name!r} needs one finite factor per time")

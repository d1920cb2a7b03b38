"""Every error that kronviz raises on purpose. Each message names the cause and the place."""

from collections.abc import Sequence


class KronvizError(Exception):
    """The base of all kronviz errors."""


class InputError(KronvizError, ValueError):
    """A file, grid or option is wrong. The command line exits 2."""


class NoSolutionError(KronvizError):
    """The input is sound, but the equations have no answer. The command line exits 1."""


class UnobservableError(NoSolutionError):
    """The measurements do not determine the voltages at `buses`."""

    def __init__(self, buses: Sequence[str]) -> None:
        self.buses = tuple(buses)
        super().__init__(f"the measurements leave these buses unobservable: {listing(buses)}")


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more

"""Every error that kronviz raises on purpose. Each message names the cause and the place."""

import math
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from numbers import Real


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

    def __reduce__(self) -> tuple[type, tuple]:
        return type(self), (self.buses,)


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def suggestion(word: object, names: Iterable[str]) -> str:
    """The end of a message about an unknown name, if some known ones are like it."""
    known = {name.casefold(): name for name in names}
    near = get_close_matches(str(word)[:80].casefold(), known, n=3, cutoff=0.8)
    return f"; did you mean {' or '.join(known[name] for name in near)}?" if near else ""


def finite_number(value: object, what: str) -> None:
    if not (isinstance(value, Real) and math.isfinite(value)):
        raise InputError(f"{what} must be a finite number, not {value!r}")


def whole_number(value: object, what: str, least: int, most: float = math.inf) -> int:
    """1e3 is one too."""
    if not (isinstance(value, Real) and value % 1 == 0):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    if value < least:
        raise InputError(f"{what} must be {least} or more, not {value}")
    if not value <= most:
        raise InputError(f"{what} must be at most {most:,}, not {value}")
    return int(value)  # type: ignore[call-overload]

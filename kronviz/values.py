"""What makes grids and results behave as values: safe to share, to copy and to pickle."""

from collections.abc import Callable
from typing import Any, Generic, TypeVar, overload

import numpy as np
import scipy.sparse as sp

T = TypeVar("T")
_SET_UP = "_set_up"


class lazy(Generic[T]):
    """A property that is worked out once, when it is first read.

    On Python 3.11 `functools.cached_property` holds one lock for all instances, so a small grid
    would wait for a large one. Here two threads may both do the work; the first result is kept.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self._name, self.__doc__ = compute, compute.__name__, compute.__doc__

    @overload
    def __get__(self, instance: None, owner: type) -> "lazy[T]": ...
    @overload
    def __get__(self, instance: object, owner: type) -> T: ...
    def __get__(self, instance: object, owner: type) -> Any:
        if instance is None:
            return self
        value = self._compute(instance)
        if isinstance(instance, Shared):
            freeze(value)
        return vars(instance).setdefault(self._name, value)


def set_up_once(grid: object, build: Callable[..., T]) -> T:
    """`build(grid)`, made once and freed with the grid. For set-up only, never for answers."""
    store = vars(grid).setdefault(_SET_UP, {})
    if build not in store:
        store[build] = build(grid)
    return store[build]


def without_set_up(grid: object) -> dict[str, Any]:
    """Its attributes but for what `set_up_once` made, which refers back to it."""
    return {name: value for name, value in vars(grid).items() if name != _SET_UP}


def freeze(*values: object) -> None:
    """Make those of the values that are arrays or CSR matrices read-only."""
    for value in values:
        if isinstance(value, np.ndarray):
            value.setflags(write=False)
        elif isinstance(value, sp.csr_array):
            value.sum_duplicates()  # or SciPy would later want to tidy it in place
            freeze(value.data, value.indices, value.indptr)


class Value:
    """Is pickled and copied without what it can work out again, such as its factorisations."""

    def __getstate__(self) -> dict[str, Any]:
        kind, state = type(self), without_set_up(self)
        return {k: v for k, v in state.items() if not isinstance(getattr(kind, k, None), lazy)}


class Shared(Value):
    """A value that many results rest on. Its arrays are read-only, so that none can be spoilt."""

    def __post_init__(self) -> None:
        freeze(*vars(self).values())

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        freeze(*state.values())

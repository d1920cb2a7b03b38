"""The CSV forms, by path."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path

from kronviz.errors import InputError
from kronviz.formats.atomic import atomic_path
from kronviz.formats.tables.phasors import phasor_table, read_phasors
from kronviz.formats.tables.profiles import read_profiles
from kronviz.formats.tables.writing import csv_text
from kronviz.grid.phasors import Phasors
from kronviz.grid.profiles import Profiles
from kronviz.grid.reduced import AnyGrid, full

PathLike = str | os.PathLike[str]


def load_profiles(path: PathLike) -> Profiles:
    """Loading factors over time, for `time_series`."""
    return read_profiles(_read(path), Path(path).name)


def load_phasors(path: PathLike, grid: AnyGrid) -> Phasors:
    """One frame of measurements of this grid, for `estimate`."""
    return read_phasors(_read(path), Path(path).name, full(grid))


def save_phasors(phasors: Phasors, grid: AnyGrid, path: PathLike) -> None:
    write_table(phasor_table(phasors, full(grid)), path)


def write_table(table: Mapping[str, Sequence[object]], path: PathLike) -> None:
    with atomic_path(path) as temporary:
        temporary.write_bytes(csv_text(table).encode())


def _read(path: PathLike) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as fault:
        raise InputError(f"cannot read {path}: {fault.strerror}") from None

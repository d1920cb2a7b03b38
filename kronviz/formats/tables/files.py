"""The tables, by path."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kronviz.errors import InputError
from kronviz.formats.atomic import atomic_path
from kronviz.formats.tables.phasors import phasor_table, read_phasors
from kronviz.formats.tables.profiles import read_profiles
from kronviz.formats.tables.workbook import workbook_bytes
from kronviz.formats.tables.writing import csv_text
from kronviz.grid.phasors import Phasors
from kronviz.grid.profiles import Profiles
from kronviz.grid.reduced import AnyGrid, full

PathLike = str | os.PathLike[str]
# Any other name gets CSV. These would promise something else.
_OTHER_FORMATS = {
    ".json",
    ".dss",
    ".m",
    ".mat",
    ".npy",
    ".npz",
    ".zip",
    ".gz",
    ".xls",
    ".xlsm",
    ".ods",
}
_OTHER_FORMATS |= {".parquet", ".feather", ".h5", ".pkl", ".html", ".xml", ".pdf", ".png", ".py"}


def load_profiles(path: PathLike) -> Profiles:
    """Loading factors over time, for `time_series`."""
    return replace(read_profiles(_read(path), Path(path).name), file=os.fspath(path))


def load_phasors(path: PathLike, grid: AnyGrid) -> Phasors:
    """One frame of measurements of this grid, for `estimate`."""
    return read_phasors(_read(path), Path(path).name, full(grid))


def save_phasors(phasors: Phasors, grid: AnyGrid, path: PathLike) -> None:
    write_table(phasor_table(phasors, full(grid)), path)


def write_table(table: Mapping[str, Sequence[object]], path: PathLike) -> None:
    check_table_suffix(path)
    as_workbook = Path(path).suffix.lower() == ".xlsx"
    data = workbook_bytes(table) if as_workbook else csv_text(table).encode()
    with atomic_path(path) as temporary:
        temporary.write_bytes(data)


def check_table_suffix(path: PathLike) -> None:
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS:
        raise InputError(
            f"cannot write {path}: a table is written as .csv or .xlsx, not as {suffix}"
        )


def _read(path: PathLike) -> bytes:
    try:
        return Path(path).expanduser().read_bytes()
    except OSError as fault:
        raise InputError(f"cannot read {path}: {fault.strerror}") from None

"""Voltages over time, written a block of steps at a time."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from kronviz.errors import InputError
from kronviz.formats.atomic import atomic_path
from kronviz.formats.tables.writing import csv_text
from kronviz.grid.parts import Node

Writer = Callable[[np.ndarray, np.ndarray], object]


def check_series_suffix(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in (".npy", ".csv"):
        raise InputError(f"{path}: a series is written as .csv or .npy")


@contextmanager
def series_file(
    path: str | os.PathLike[str], nodes: Sequence[Node], steps: int
) -> Iterator[Writer]:
    """Gives `write(seconds, voltages)`. A .npy file holds complex pu; a .csv file, magnitudes."""
    check_series_suffix(path)
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        if Path(path).suffix.lower() == ".npy":
            shape = (steps, len(nodes))
            header = {"descr": np.dtype(complex).str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            yield lambda _, voltages: file.write(voltages.data)
            return
        names = ["seconds", *(f"{bus}.{phase} pu" for bus, phase in nodes)]
        file.write(csv_text({name: [] for name in names}).encode())
        row = "%.10g" + ",%.9f" * len(nodes) + "\r\n"

        def write(seconds: np.ndarray, voltages: np.ndarray) -> None:
            for time, magnitudes in zip(seconds, np.abs(voltages), strict=True):
                file.write((row % (time, *magnitudes.tolist())).replace("nan", "").encode())

        yield write

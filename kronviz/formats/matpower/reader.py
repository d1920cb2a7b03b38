"""Finds the case in a .m or .mat file."""

import io
import struct
import warnings
import zlib
from pathlib import PurePath
from typing import Any

import numpy as np

from kronviz.errors import InputError, listing
from kronviz.formats.limits import UNPACKED_BYTES
from kronviz.formats.matpower.convert import to_grid
from kronviz.formats.matpower.script import evaluate
from kronviz.formats.text import decode
from kronviz.grid.model import Grid

_HEADER_BYTES = 128
_COMPRESSED = 15  # the type of a zlib-packed variable in a MAT 5 file


def read_m(data: bytes, name: str) -> Grid:
    """The grid of the MATPOWER function or script called `name`."""
    return _grid(evaluate(decode(data, name), name), name)


def read_mat(data: bytes, name: str) -> Grid:
    """The grid in a MAT file: a case struct of any name, or loose bus, gen and branch."""
    import scipy.io

    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"{name}: version 7.3 files are not read; save it with the -v7 option")
    try:
        _check_unpacked_size(data, name)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(io.BytesIO(data))
    except InputError:
        raise
    except Exception:  # SciPy meets a damaged file with errors of a dozen types
        raise InputError(
            f"{name}: this MAT file is damaged or of another kind; save it with the -v7 option"
        ) from None
    return _grid({k: _unwrapped(v) for k, v in variables.items() if not k.startswith("__")}, name)


def _check_unpacked_size(data: bytes, name: str) -> None:
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER_BYTES - 2 : _HEADER_BYTES])
    at, room = _HEADER_BYTES, UNPACKED_BYTES
    while order and at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        packed, at = data[at + 8 : at + 8 + size], at + 8 + size
        unpacker = zlib.decompressobj()
        while kind == _COMPRESSED and packed and not unpacker.eof:
            room -= len(unpacker.decompress(packed, 2**24))
            packed = unpacker.unconsumed_tail
            if room < 0:
                raise InputError(f"{name}: it unpacks to more than {UNPACKED_BYTES >> 20} MB")


def _unwrapped(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.names and value.size == 1:
        return {field: value.flat[0][field] for field in value.dtype.names}
    return value


def _grid(variables: dict[str, Any], name: str) -> Grid:
    cases = {key: v for key, v in variables.items() if isinstance(v, dict) and "bus" in v}
    if len(cases) > 1 and "mpc" not in cases:
        raise InputError(f"{name}: it holds several cases ({listing(list(cases))}); name one mpc")
    if not cases and "bus" not in variables:
        raise InputError(f"{name}: this is no MATPOWER case: it defines no bus matrix")
    fields = cases.get("mpc") or next(iter(cases.values()), variables)
    try:
        with np.errstate(all="ignore"):  # what overflows is refused as not finite
            return to_grid(fields, PurePath(name).stem)
    except InputError as fault:
        raise InputError(f"{name}: {fault}") from None

"""A reduced grid's matrices, for NumPy (.npz) and MATLAB (.mat). Neither holds a pickle."""

import io
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse as sp

from kronviz.grid.reduced import ReducedGrid


def npz_bytes(reduced: ReducedGrid) -> bytes:
    """Sparse matrices go as their CSR arrays: `Y_data`, `Y_indices`, `Y_indptr` and `Y_shape`."""
    arrays: dict[str, Any] = _labels(reduced) | {"kept": reduced.kept_nodes}
    for name, matrix in (("Y", reduced.admittance), ("recovery", reduced.recovery)):
        for part in ("data", "indices", "indptr", "shape"):
            arrays[f"{name}_{part}"] = np.asarray(getattr(matrix, part))
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def mat_bytes(reduced: ReducedGrid) -> bytes:
    """Names go as cell arrays, and `kept` counts from 1."""
    arrays = _labels(reduced) | {"kept": reduced.kept_nodes + 1}
    variables = {key: _for_matlab(array) for key, array in arrays.items()}
    variables["Y"] = sp.csc_array(reduced.admittance).sorted_indices()
    variables["recovery"] = sp.csc_array(reduced.recovery).sorted_indices()
    buffer = io.BytesIO()
    scipy.io.savemat(buffer, variables, do_compression=True, oned_as="column")
    return buffer.getvalue()


def _for_matlab(array: np.ndarray) -> np.ndarray:
    return array.astype(object if array.dtype.kind == "U" else float)


def _labels(reduced: ReducedGrid) -> dict[str, Any]:
    grid, network = reduced.grid, reduced.grid.network
    names = np.array([f"{bus}.{phase}" for bus, phase in grid.nodes])
    return {
        "nodes": names,
        "kept_nodes": names[reduced.kept_nodes],
        "bus": np.array([node.bus for node in grid.nodes]),
        "phase": network.phase_of,
        "base_volts": np.where(network.has_base, network.base_volts, np.nan),
        "base_amps": np.where(network.has_base, network.base_amps, np.nan),
        "base_va": np.array(float(grid.base_va)),
    }

"""LU factorisation, dense or sparse as suits the matrix."""

from typing import Protocol

import numpy as np
import scipy.sparse as sp
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

Matrix = np.ndarray | sp.sparray


class Factors(Protocol):
    def solve(self, rhs: np.ndarray, trans: str = "N", /) -> np.ndarray: ...


class _DenseFactors:
    """LAPACK called directly: SciPy's wrappers cost more than a small solve does."""

    def __init__(self, A: np.ndarray) -> None:
        factor, self._solve = get_lapack_funcs(("getrf", "getrs"), (A,))
        self._lu, self._pivots, info = factor(A)
        if info:
            raise np.linalg.LinAlgError("singular matrix")

    def solve(self, rhs: np.ndarray, trans: str = "N", /) -> np.ndarray:
        # The wrapper shifts the pivots in place, which two threads must not do to one array.
        return self._solve(self._lu, self._pivots.copy(), rhs, trans="NTH".index(trans))[0]


def is_dense(size: int, nonzeros: int) -> bool:
    """Whether LAPACK will beat SuperLU on such a matrix."""
    return size <= 150 or nonzeros > 0.15 * size**2


def factorise(A: Matrix, *, definite: bool = True) -> Factors:
    """Raises LinAlgError if A is singular. `definite` says that its diagonal makes good pivots."""
    if isinstance(A, np.ndarray):
        return _DenseFactors(A)
    if is_dense(A.shape[0], A.nnz):
        return _DenseFactors(A.toarray())
    pivoting = {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": 0.01} if definite else {}
    try:
        # A grid's supernodes are tiny: padding them out, as SuperLU would, only adds work.
        return splu(sp.csc_array(A), relax=1, panel_size=1, **pivoting)
    except RuntimeError as error:
        raise np.linalg.LinAlgError("singular matrix") from error


def real_form(A: sp.sparray) -> sp.csr_array:
    """The real matrix that acts on interleaved (Re, Im) pairs as A acts on complex numbers."""
    A = sp.csr_array(A)
    blocks = np.stack([A.data.real, -A.data.imag, A.data.imag, A.data.real], axis=1)
    shape = (2 * A.shape[0], 2 * A.shape[1])
    return sp.bsr_array((blocks.reshape(-1, 2, 2), A.indices, A.indptr), shape=shape).tocsr()

"""Extreme singular values of matrices too large to decompose."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from kronviz.solvers.linalg.factors import Factors


def largest_eigenvalue(apply: Callable[[np.ndarray], np.ndarray], size: int) -> float:
    """Of a real symmetric operator, by Lanczos iteration, to about 0.1%."""
    if size <= 12:
        return float(np.linalg.eigvalsh(np.column_stack([apply(e) for e in np.eye(size)]))[-1])
    operator = LinearOperator((size, size), apply, dtype=float)
    first = np.random.default_rng(0).standard_normal(size)
    return float(eigsh(operator, 1, v0=first, ncv=12, tol=3e-3, return_eigenvectors=False)[0])


def smallest_singular_value(lu: Factors, size: int) -> float:
    return largest_eigenvalue(lambda x: lu.solve(lu.solve(x), "T"), size) ** -0.5

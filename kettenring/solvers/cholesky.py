"""Positive definite systems, as Newton's method meets them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy


@dataclass(frozen=True)
class Cholesky:
    """The upper triangle U of a matrix U'U."""

    upper: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray, least: float = 0.0) -> Cholesky | None:
        """Return None unless the matrix is positive definite, with all pivots over `least`."""
        try:  # SciPy has threads of its own, which would wait for numpy's at each step
            lower = np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return None
        return cls(lower.T) if lower.diagonal().min() ** 2 > least else None

    def solve(self, forces: np.ndarray) -> np.ndarray:
        return scipy.linalg.lapack.dpotrs(self.upper, forces)[0]

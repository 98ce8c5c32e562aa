"""Pass 2: one sandwich for every method and every sampling design.

A method states how its estimates move with a mean of row scores. The influence of a row is
``bread @ (scores(row) - mean)``, so the covariance is ``bread @ meat @ bread.T``, where the meat
is the covariance of that mean under the sampling design.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.factored import Factored, placed, row_products
from kettenring.design.scores import RowScores

_STRIP = 256  # columns


@dataclass(frozen=True)
class Bread:
    """Derivatives of some estimates (rows) by the mean scores, of which the first is `start`.

    A row of NaN marks an estimate that has no valid standard error. The matrix, like a meat, may
    be `Factored`.
    """

    matrix: np.ndarray
    start: int = 0

    @classmethod
    def unknown(cls, estimates: int = 1) -> Bread:
        return cls(np.full((estimates, 1), np.nan))

    @classmethod
    def stack(cls, breads: Sequence[Bread], size: int) -> Bread:
        """Return the rows of all the breads, as derivatives by all of `size` scores."""
        return cls(np.vstack([bread.padded(size) for bread in breads]))

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + self.matrix.shape[1])

    def padded(self, size: int) -> np.ndarray:
        """Return the derivatives by all of `size` scores."""
        return placed(self.matrix, (len(self.matrix), size), slice(None), self.columns)

    def rows(self, rows: slice | np.ndarray) -> Bread:
        return Bread(self.matrix[rows], self.start)

    def chained(self, slopes: np.ndarray) -> Bread:
        """Return the bread of functions that have these slopes in the estimates."""
        return Bread(slopes @ self.matrix, self.start)

    def covariance(self, meat: np.ndarray, other: Bread | None = None) -> np.ndarray:
        other = other or self
        return np.asarray(self.matrix @ meat[self.columns, other.columns] @ other.matrix.T)

    def covariances(self, meat: np.ndarray, other: Bread | None = None) -> np.ndarray:
        """Return the diagonal of `covariance`."""
        other = other or self
        matrix, meat = self.matrix, meat[self.columns, other.columns]
        is_factored = isinstance(matrix, Factored) or isinstance(meat, Factored)
        if other is not self or is_factored or len(meat) <= _STRIP:
            return row_products(matrix @ meat, other.matrix)
        variances = np.zeros(len(matrix))
        for start in range(0, len(meat), _STRIP):  # half of a symmetric meat is enough
            own = slice(start, start + _STRIP)
            half = np.vstack([2 * meat[:start, own], meat[own, own]])
            variances += row_products(matrix[:, : own.stop] @ half, matrix[:, own])
        return variances

    def errors(self, meat: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(self.covariances(meat), 0.0))


@dataclass(frozen=True)
class Linearization:
    """All that a method must supply to have standard errors."""

    scores: RowScores
    params: Sequence[Bread]  # for each column of the parameters
    values: Bread  # for the value of each dimension
    notes: Sequence[str] = ()  # the reason for each NaN
    # The bias of the values, from the meat. Optimising makes a value look better than it is.
    bias: Callable[[np.ndarray], np.ndarray] | None = None
    # The influence on each gap between `Estimator.neighbours`, to check that axes are separated.
    gaps: RowScores | None = None
    # The derivative of a column of `SetsEstimator.directions`, where those are not the parameters.
    directions: Callable[[int], Bread] | None = None

    def direction(self, dim: int) -> Bread:
        return self.directions(dim) if self.directions else self.params[dim]


@dataclass(frozen=True)
class Derived:
    """Estimates, and their bread on some row scores."""

    estimates: np.ndarray
    scores: RowScores
    bread: Bread

    @classmethod
    def of(
        cls,
        estimates: np.ndarray,
        scores: RowScores,
        chain: np.ndarray,
        direct: Callable[[Chunk], np.ndarray],
        width: int = 0,
    ) -> Derived:
        """A row moves the estimates through the fit's `scores` by `chain`, and also by `direct`."""
        both = scores.beside(RowScores(direct, len(chain), width))
        return cls(estimates, both, Bread(np.hstack([chain, np.eye(len(chain))])))

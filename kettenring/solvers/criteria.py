"""Functions of the variates' correlation matrix: the base class, and Kettenring's criteria."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy.linalg import lapack

from kettenring.solvers.curvature import Curvature

_MOST_CHANGES = 100


class Criterion(ABC):
    """A function of an m x m correlation matrix R, to be maximised or minimised.

    `value` and `gradient` take a stack of matrices as well as one. The gradient G is symmetric,
    with d(value) = sum(G * dR).
    """

    name: str
    definition: str
    sense = 1  # -1 to minimise
    sign_free = True  # whether reversing one variate leaves the value as it is
    log_scale = False  # whether intervals for the value are made for its logarithm
    exchangeable = True  # whether it treats all variates alike, and is defined for one fewer

    @abstractmethod
    def value(self, r: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def gradient(self, r: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def curvature(self, r: np.ndarray) -> Curvature: ...

    def kink(self, r: np.ndarray) -> str:
        """Return why the function is not twice differentiable at `r`, or nothing if it is."""
        return ""

    def bounds(self, sets: int) -> tuple[float, float]:
        return 0.0, np.inf

    def bias(self, r: np.ndarray) -> float:
        """Return n times the bias of the value for fixed normal variates, to second order."""
        curvature = self.curvature(r)
        bend = sum((change * curvature(change)).sum() for change in _sampling_changes(r))
        return float(bend - (self.gradient(r) * r * (1 - r**2)).sum()) / 2


class Sumcor(Criterion):
    name = "sumcor"
    definition = "the sum of all correlations, maximised"
    sign_free = False

    def value(self, r: np.ndarray) -> np.ndarray:
        return r.sum(axis=(-2, -1))

    def gradient(self, r: np.ndarray) -> np.ndarray:
        return np.ones_like(r)

    def curvature(self, r: np.ndarray) -> Curvature:
        return Curvature()

    def bias(self, r: np.ndarray) -> float:
        return float(-(r * (1 - r**2)).sum() / 2)


class Ssqcor(Criterion):
    name = "ssqcor"
    definition = "the sum of all squared correlations, maximised"

    def value(self, r: np.ndarray) -> np.ndarray:
        return (r**2).sum(axis=(-2, -1))

    def gradient(self, r: np.ndarray) -> np.ndarray:
        return 2 * r

    def curvature(self, r: np.ndarray) -> Curvature:
        return Curvature(entrywise=np.full_like(r, 2.0))

    def bias(self, r: np.ndarray) -> float:
        return float(((1 - r**2) * (1 - 2 * r**2)).sum())


class Genvar(Criterion):
    name = "genvar"
    definition = "the determinant of the correlation matrix, minimised"
    sense = -1
    log_scale = True

    def value(self, r: np.ndarray) -> np.ndarray:
        return np.maximum(np.linalg.det(r), 0.0)

    def gradient(self, r: np.ndarray) -> np.ndarray:
        determinant, inverse = _invert(regular(r))
        return determinant * inverse

    def curvature(self, r: np.ndarray) -> Curvature:
        determinant, inverse = _invert(regular(r))
        outer = inverse[None], determinant * inverse[None]
        return Curvature(square=(-float(determinant), inverse), outer=outer)

    def bounds(self, sets: int) -> tuple[float, float]:
        return 0.0, 1.0

    def bias(self, r: np.ndarray) -> float:
        """The bias of the logarithm, on which intervals are made, times the value."""
        return float(-self.value(r) * len(r) * (len(r) - 1) / 2)


def _sampling_changes(r: np.ndarray) -> Iterator[np.ndarray]:
    """Yield changes of R whose outer products add up to n times its normal-theory covariance.

    With many variates, a fixed sample of changes stands in for the whole basis.
    """
    size = len(r)
    values, vectors = np.linalg.eigh(r)
    root = vectors * np.sqrt(np.maximum(values, 0.0))
    if size * (size + 1) / 2 <= _MOST_CHANGES:
        pairs = zip(*np.triu_indices(size), strict=True)
        halves = (np.outer(root[:, s], root[:, t]) / np.sqrt(1 + (s == t)) for s, t in pairs)
    else:
        rng, scale = np.random.default_rng(0), np.sqrt(2 * _MOST_CHANGES)
        halves = (root @ rng.normal(size=r.shape) @ root.T / scale for _ in range(_MOST_CHANGES))
    for half in halves:
        yield half + half.T - r * (half.diagonal() + half.diagonal()[:, None])


def regular(r: np.ndarray) -> np.ndarray:
    """Add a ridge far below the data's precision, so that perfectly related sets invert."""
    return r + _ridge(r.shape[-1])


@lru_cache(maxsize=8)
def _ridge(size: int) -> np.ndarray:
    return 1e-13 * np.eye(size)


def _invert(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the determinant, ready to broadcast, and the inverse."""
    if r.ndim > 2:
        return np.linalg.det(r)[..., None, None], np.linalg.inv(r)
    # For one small matrix, numpy's checks cost several times the arithmetic.
    factor, pivots, _ = lapack.dgetrf(r)
    return abs(factor.diagonal().prod()), lapack.dgetri(factor, pivots)[0]


ITERATIVE: dict[str, Criterion] = {each.name: each for each in (Sumcor(), Ssqcor(), Genvar())}

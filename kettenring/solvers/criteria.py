"""Functions of the variates' correlation matrix: the base class, and Kettenring's criteria."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
import scipy

from kettenring.solvers.curvature import Curvature
from kettenring.solvers.eigen import TIE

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
    is_minorized = False  # whether it gains at least what its gradient promises, however far

    @abstractmethod
    def value(self, r: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def gradient(self, r: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def curvature(self, r: np.ndarray) -> Curvature: ...

    def gradient_of_root(self, root: np.ndarray) -> np.ndarray:
        """Return the gradient at R = U'U, for a stack of roots U with fewer rows than columns."""
        return self.gradient(root.swapaxes(-2, -1) @ root)

    def kink(self, r: np.ndarray) -> str:
        """Return why the function is not twice differentiable at `r`, or nothing if it is."""
        return ""

    def bounds(self, sets: int) -> tuple[float, float]:
        return 0.0, np.inf

    def transition(self, r: np.ndarray) -> np.ndarray:
        """Return the weights of Meyer's transition formulae: the gradient, scaled row by row."""
        return self.sense * self.gradient(r)

    def bias(self, r: np.ndarray) -> float:
        """Return n times the bias of the value for fixed normal variates, to second order."""
        curvature = self.curvature(r)
        bend = sum((change * curvature(change)).sum() for change in _sampling_changes(r))
        return float(bend - (self.gradient(r) * r * (1 - r**2)).sum()) / 2


class Sumcor(Criterion):
    name = "sumcor"
    definition = "the sum of the correlation matrix's entries, diagonal included, maximised"
    sign_free = False

    def value(self, r: np.ndarray) -> np.ndarray:
        return r.sum(axis=(-2, -1))

    def gradient(self, r: np.ndarray) -> np.ndarray:
        return np.ones(r.shape)

    def curvature(self, r: np.ndarray) -> Curvature:
        return Curvature()

    def bias(self, r: np.ndarray) -> float:
        return float(-(r * (1 - r**2)).sum() / 2)


class Ssqcor(Criterion):
    name = "ssqcor"
    definition = "the sum of the correlation matrix's squared entries, diagonal included, maximised"

    def value(self, r: np.ndarray) -> np.ndarray:
        return (r**2).sum(axis=(-2, -1))

    def gradient(self, r: np.ndarray) -> np.ndarray:
        return 2 * r

    def curvature(self, r: np.ndarray) -> Curvature:
        return Curvature(entrywise=np.full_like(r, 2.0))

    def transition(self, r: np.ndarray) -> np.ndarray:
        return r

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

    def transition(self, r: np.ndarray) -> np.ndarray:
        """Return the coefficients of each variate's regression on the others."""
        inverse = _invert(regular(r))[1]
        return -inverse / inverse.diagonal()[:, None]

    def bias(self, r: np.ndarray) -> float:
        """The bias of the logarithm, on which intervals are made, times the value."""
        return float(-self.value(r) * len(r) * (len(r) - 1) / 2)


class EigenSum(Criterion):
    """The sum of the largest eigenvalues, maximised, or of the smallest, minimised."""

    is_minorized = True

    def __init__(self, count: int, sense: int = 1) -> None:
        self.count, self.sense = count, sense
        end, aim = ("largest", "maximised") if sense > 0 else ("smallest", "minimised")
        what = f"{end} eigenvalue" if count == 1 else f"sum of the {count} {end} eigenvalues"
        self.name, self.definition = "eigen", f"the {what} of the correlation matrix, {aim}"

    def spectrum(self, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all eigenvalues and eigenvectors, those of the sum first."""
        values, vectors = np.linalg.eigh(r)
        return values[..., :: -self.sense], vectors[..., :: -self.sense]

    def value(self, r: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(r)[..., :: -self.sense][..., : self.count].sum(axis=-1)

    def gradient(self, r: np.ndarray) -> np.ndarray:
        vectors = self.spectrum(r)[1][..., : self.count]
        return vectors @ vectors.swapaxes(-2, -1)

    def gradient_of_root(self, root: np.ndarray) -> np.ndarray:
        """The largest eigenvalues are those of the smaller matrix UU'."""
        if self.sense > 0 and self.count <= root.shape[-2]:
            values, vectors = self.spectrum(root @ root.swapaxes(-2, -1))
            if (values := values[..., None, : self.count]).min() > 1e-3:
                vectors = root.swapaxes(-2, -1) @ (vectors[..., : self.count] / np.sqrt(values))
                return vectors @ vectors.swapaxes(-2, -1)
        return super().gradient_of_root(root)

    def curvature(self, r: np.ndarray) -> Curvature:
        values, vectors = self.spectrum(r)
        rest, pairs = vectors[:, self.count :], []
        for value, vector in zip(values[: self.count], vectors.T, strict=False):
            gaps = self.sense * np.maximum(np.abs(value - values[self.count :]), 1e-12)
            pairs.append((np.outer(vector, vector), (rest / gaps) @ rest.T))
        return Curvature(pairs=pairs)

    def kink(self, r: np.ndarray) -> str:
        values = self.spectrum(r)[0]
        if self.count < len(r) and abs(values[self.count - 1] - values[self.count]) < TIE:
            return f"eigenvalues {self.count} and {self.count + 1} are equal"
        return "some variates are exactly related" if self.sense < 0 and values[0] < TIE else ""

    def bounds(self, sets: int) -> tuple[float, float]:
        return 0.0, float(sets)

    def transition(self, r: np.ndarray) -> np.ndarray:
        gradient = self.gradient(r)
        return gradient / np.maximum(gradient.diagonal(), 1e-300)[:, None]


class Lafosse(Criterion):
    """With t the covariance of a variate with the sum of the others, and v that sum's variance,
    the sum of t^2 / v (Lafosse 1989, as stated by Meyer 1991)."""

    name = "lafosse"
    definition = (
        "the sum of the squared correlations of each variate with the sum of the others, maximised"
    )
    sign_free = False

    def value(self, r: np.ndarray) -> np.ndarray:
        covariances, variances = self._parts(r)
        return (covariances**2 / variances).sum(axis=-1)

    def gradient(self, r: np.ndarray) -> np.ndarray:
        slopes = np.divide(*self._parts(r))
        own = slopes + slopes**2
        gradient = own[..., None] + own[..., None, :] - (slopes**2).sum(axis=-1)[..., None, None]
        return gradient - (own + slopes)[..., None] * np.eye(r.shape[-1])

    def curvature(self, r: np.ndarray) -> Curvature:
        """The second differential of t^2 / v is 2 (dt - dv t / v)^2 / v."""
        covariances, variances = self._parts(r)
        others = 1 - np.eye(len(r))
        residuals = np.eye(len(r)) - (covariances / variances)[:, None] * others
        probes = symmetric(residuals, others)
        return Curvature(outer=(probes, 2 * probes / variances[:, None, None]))

    def bounds(self, sets: int) -> tuple[float, float]:
        return 0.0, float(sets)

    @staticmethod
    def _parts(r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums, own = r.sum(axis=-1), np.diagonal(r, axis1=-2, axis2=-1)
        return sums - own, np.maximum(sums.sum(axis=-1, keepdims=True) - 2 * sums + own, 1e-13)


def symmetric(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return the symmetric part of the outer product of each pair of rows."""
    products = left[..., :, None] * right[..., None, :]
    return (products + products.swapaxes(-2, -1)) / 2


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
    factor, pivots, _ = scipy.linalg.lapack.dgetrf(r)
    return abs(factor.diagonal().prod()), scipy.linalg.lapack.dgetri(factor, pivots)[0]


# Those that can be asked for by name.
CRITERIA: dict[str, Criterion] = {
    "maxvar": EigenSum(1),
    "sumcor": Sumcor(),
    "ssqcor": Ssqcor(),
    "genvar": Genvar(),
    "minvar": EigenSum(1, -1),
    "lafosse": Lafosse(),
}

"""Eigenproblems of whitened moments, and a sign rule that no row order, start or platform moves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from kettenring.solvers.blocks import Blocks

TIE = 1e-8  # eigenvalues closer than this are equal but for rounding
_SMALL, _LARGE = 200, 1000
# Up to this size numpy's whole spectrum beats a part of it by SciPy, whose threads wait on numpy's.
WHOLE = 400


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues in falling order, and their vectors as columns.

    If there are fewer vectors than rows, every vector orthogonal to them has the eigenvalue 1.
    """

    values: np.ndarray
    vectors: np.ndarray

    @property
    def left_out(self) -> int:
        return len(self.vectors) - len(self.values)

    @property
    def all_values(self) -> np.ndarray:
        return np.sort(np.concatenate([self.values, np.ones(self.left_out)]))[::-1]

    def resolvent(self, value: float) -> tuple[np.ndarray, float]:
        """Return (d, c) for the pseudo-inverse V diag(d) V' + c I of (value I - matrix)."""
        gaps = value - self.values
        gaps[np.abs(gaps).argmin()] = np.inf
        rest = 1 / (value - 1) if self.left_out else 0.0
        return 1 / gaps - rest, rest

    def resolvent_matrix(self, value: float) -> np.ndarray:
        """Return that pseudo-inverse on the span of the vectors, less all that tie with `value`."""
        gaps = value - self.values
        return (self.vectors / np.where(np.abs(gaps) < TIE, np.inf, gaps)) @ self.vectors.T


def spectrum(matrix: np.ndarray, blocks: Blocks | None = None) -> Spectrum:
    """Decompose a symmetric matrix. Pass `blocks` if its diagonal blocks are identities."""
    if blocks is None or not is_lopsided(blocks):
        values, vectors = np.linalg.eigh(matrix)
        return Spectrum(values[::-1], vectors[:, ::-1])
    # Most of a huge set is uncorrelated with all the others, and so has the eigenvalue 1.
    huge = blocks.owner == blocks.sizes.argmax()
    others = int(np.count_nonzero(~huge))
    basis = np.zeros((len(matrix), 2 * others))
    basis[huge, :others] = np.linalg.qr(matrix[:, ~huge][huge])[0]
    basis[~huge, others:] = np.eye(others)
    small = spectrum(basis.T @ matrix @ basis)
    return Spectrum(small.values, basis @ small.vectors)


def extreme(
    matrix: np.ndarray, count: int, blocks: Blocks | None = None, *, sense: int = 1
) -> tuple[np.ndarray, np.ndarray]:
    """Return the `count` largest eigenvalues (smallest, for sense -1) and their vectors."""
    size = len(matrix)
    if blocks is not None and is_lopsided(blocks):
        whole = spectrum(matrix, blocks)
        values, vectors = whole.values[::sense], whole.vectors[:, ::sense]
        if count <= len(values) and sense * (values[count - 1] - 1) > TIE:
            return values[:count], vectors[:, :count]
    matrix = np.asarray(matrix)
    if size <= WHOLE:
        values, vectors = np.linalg.eigh(matrix)
    elif size > _LARGE and count <= 20 and sense > 0:
        from scipy.sparse.linalg import eigsh

        start = np.random.default_rng(0).normal(size=size)
        values, vectors = eigsh(matrix, count + 2, which="LA", v0=start, ncv=2 * count + 40)
    else:
        wanted = (size - count, size - 1) if sense > 0 else (0, count - 1)
        values, vectors = scipy.linalg.eigh(matrix, subset_by_index=wanted)
        if len(values) < count:  # LAPACK can miss a subset that cuts through many equal values
            values, vectors = np.linalg.eigh(matrix)
    return values[::-sense][:count], vectors[:, ::-sense][:, :count]


def largest_values(matrices: np.ndarray) -> np.ndarray:
    """Return the largest eigenvalue of each matrix of noise, by Lanczos's iteration.

    At the edge of such a spectrum the steps need to grow only as the cube root of the size.
    """
    count, size, _ = matrices.shape
    steps = int(6 * np.cbrt(size))
    if size < 1.5 * steps:
        return np.linalg.eigvalsh(matrices)[:, -1]
    reduced = np.zeros((count, steps + 1, steps + 1))
    vector = np.random.default_rng(0).standard_normal((count, size, 1)).astype(matrices.dtype)
    vector /= np.linalg.norm(vector, axis=1, keepdims=True)
    behind = np.zeros_like(vector)
    for step in range(steps):
        image = matrices @ vector - behind
        along = vector.swapaxes(1, 2) @ image
        image -= along * vector
        length = np.sqrt(image.swapaxes(1, 2) @ image) + 1e-18
        reduced[:, step, step], reduced[:, step + 1, step] = along.ravel(), length.ravel()
        behind, vector = length * vector, image / length
    return np.linalg.eigvalsh(reduced[:, :-1, :-1])[:, -1]


def outer_sum(vectors: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return V diag(factors) V'. A matrix times its own transpose takes half the work."""
    roots = vectors * np.sqrt(np.abs(factors))
    taken = roots[:, factors < 0]
    roots[:, factors < 0] = 0
    total = roots @ roots.T
    total -= taken @ taken.T
    return total


def tied(values: np.ndarray) -> np.ndarray:
    """Mark each of the sorted eigenvalues that equals a neighbour."""
    equal = np.concatenate([[False], np.abs(np.diff(values)) < TIE, [False]])
    return equal[1:] | equal[:-1]


def is_lopsided(blocks: Blocks) -> bool:
    """Whether one block is so large that a `spectrum` leaves most of it out."""
    return bool(blocks.sizes.max() > max(_SMALL, 0.6 * blocks.sizes.sum()))


def first_positive(scores: np.ndarray) -> np.ndarray:
    """Return the sign that makes the first score that is not 0 positive, for each column."""
    sizes = np.abs(np.nan_to_num(scores))
    first = (sizes > 1e-6 * sizes.max(axis=0)).argmax(axis=0)
    return np.where(np.take_along_axis(scores, first[None], axis=0)[0] < 0, -1.0, 1.0)


def agreeing(correlations: np.ndarray) -> np.ndarray:
    """Return the sign for each variate that makes it agree with their first principal component."""
    component = np.linalg.eigh(correlations)[1][:, -1]
    return np.where(component * first_positive(component) < -1e-9, -1.0, 1.0)


def trend(scores: np.ndarray, shares: np.ndarray) -> float:
    """Return 1 if the scores of ordered levels rise on the whole, -1 if they fall, or else 0."""
    ranks = np.arange(len(scores))
    slope = (shares * scores) @ (ranks - np.average(ranks, weights=shares))
    return float(np.sign(slope)) if abs(slope) > 1e-9 else 0.0

"""Large matrices that are sparse but for a part of low rank.

With one item of thousands of levels, the breads and the meat are such matrices: two of its levels
never meet in a row, and only a few of their combinations are related to the other items. The
functions here take plain arrays too, so that one derivation serves both.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

HUGE = 500  # levels of a factor
_TILE = 128  # rows
_STRIP = 100_000  # cells of a large matrix that are changed at once, to spare a second matrix


@dataclass(frozen=True, eq=False)
class Factored:
    """The matrix ``sparse + left @ right``. It stands in for an array that is only read.

    Slices, sums, products and scaling keep it small. For all else numpy spells it out.
    """

    sparse: Any
    left: np.ndarray
    right: np.ndarray

    __array_priority__ = 1.0  # so that an array on the left of an operator leaves that to this

    @classmethod
    def of(cls, sparse: Any) -> Any:
        rows, columns = sparse.shape
        return cls(sparse.tocsr(), np.empty((rows, 0)), np.empty((0, columns)))

    @classmethod
    def product(cls, left: np.ndarray, right: np.ndarray) -> Any:
        from scipy.sparse import csr_array

        return cls(csr_array((len(left), right.shape[1])), left, right)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.left), self.right.shape[1]

    def __len__(self) -> int:
        return len(self.left)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return plus_product(self.sparse.toarray(), self.left, self.right)

    def __getitem__(self, key: Any) -> Any:
        """Take rows, or rows and then columns. A single row or column comes as an array."""
        rows, columns = key if isinstance(key, tuple) else (key, slice(None))
        is_single = [isinstance(each, int | np.integer) for each in (rows, columns)]
        rows, columns = (
            [each] if one else each for each, one in zip((rows, columns), is_single, strict=True)
        )
        part = Factored(self.sparse[rows][:, columns], self.left[rows], self.right[:, columns])
        if any(is_single):
            return np.asarray(part)[tuple(0 if each else slice(None) for each in is_single)]
        return part

    def __matmul__(self, other: Any) -> Any:
        if not isinstance(other, Factored):
            return self.sparse @ other + self.left @ (self.right @ other)
        left = np.hstack([self.left, self.sparse @ other.left])
        right = np.vstack([self.right @ other, other.right])
        return Factored(self.sparse @ other.sparse, left, right)

    def __rmatmul__(self, other: np.ndarray) -> np.ndarray:
        return other @ self.sparse + (other @ self.left) @ self.right

    def __add__(self, other: Any) -> Any:
        if not isinstance(other, Factored):
            return np.asarray(self) + other
        return plus_product(
            Factored(self.sparse + other.sparse, self.left, self.right), other.left, other.right
        )

    def __mul__(self, factors: Any) -> Factored:
        """Multiply by a number, by a column of factors for the rows, or by a row of them."""
        factors = np.asarray(factors)
        sparse = self.sparse.multiply(factors).tocsr() if factors.ndim else self.sparse * factors
        if factors.shape == (len(self), 1):
            return Factored(sparse, self.left * factors, self.right)
        return Factored(sparse, self.left, self.right * factors)

    __radd__, __rmul__ = __add__, __mul__

    def __sub__(self, other: Any) -> Any:
        return self + other * -1.0

    def __rsub__(self, other: np.ndarray) -> np.ndarray:
        return other - np.asarray(self)

    def __truediv__(self, divisors: Any) -> Factored:
        return self * (1 / divisors)

    @property
    def T(self) -> Factored:
        return Factored(self.sparse.T.tocsr(), self.right.T, self.left.T)

    def diagonal(self) -> np.ndarray:
        return self.sparse.diagonal() + np.einsum("ij,ji->i", self.left, self.right)


def plus_product(matrix: Any, left: np.ndarray, right: np.ndarray) -> Any:
    """Add ``left @ right``, or the outer product of two vectors. An array is changed in place."""
    if left.ndim == 1:
        left, right = left[:, None], right[None]
    if isinstance(matrix, Factored):
        left, right = np.hstack([matrix.left, left]), np.vstack([matrix.right, right])
        return Factored(matrix.sparse, left, right)
    if matrix.size <= _STRIP:
        return np.add(matrix, np.dot(left, right), out=matrix)
    step = max(_STRIP // right.shape[1], 64)
    for start in range(0, len(matrix), step):
        matrix[start : start + step] += np.dot(left[start : start + step], right)
    return matrix


def mirror(matrix: np.ndarray) -> None:
    """Copy the upper triangle of a square array onto the lower, in tiles that stay in the cache."""
    for start in range(0, len(matrix), _TILE):
        own = slice(start, start + _TILE)
        tile = matrix[own, own]
        np.copyto(tile, tile.T, where=np.tri(len(tile), k=-1, dtype=bool))
        matrix[own.stop :, own] = matrix[own, own.stop :].T


def symmetrized(matrix: np.ndarray) -> np.ndarray:
    """Add the transpose of a square array to it, in place."""
    for start in range(0, len(matrix), _TILE):
        own = slice(start, start + _TILE)
        matrix[own, start:] += matrix[start:, own].T
    mirror(matrix)
    return matrix


def row_products(first: Any, second: Any) -> np.ndarray:
    """Return the inner product of each row of one matrix with the same row of another."""
    if not (isinstance(first, Factored) and isinstance(second, Factored)):
        return np.einsum("ij,ij->i", first, second)
    total = first.sparse.multiply(second.sparse).sum(axis=1)
    total += row_products(second.sparse @ first.right.T, first.left)
    return total + row_products(first @ second.right.T, second.left)


def placed(matrix: Any, shape: tuple[int, int], rows: Any, columns: Any) -> Any:
    """Return a matrix of zeros with this one in some rows and columns: slices, or positions."""
    if isinstance(matrix, Factored):
        from scipy.sparse import csr_array

        cells = matrix.sparse.tocoo()
        at = np.arange(shape[0])[rows][cells.row], np.arange(shape[1])[columns][cells.col]
        rank, whole = len(matrix.right), slice(None)
        left = placed(matrix.left, (shape[0], rank), rows, whole)
        right = placed(matrix.right, (rank, shape[1]), whole, columns)
        return Factored(csr_array((cells.data, at), shape), left, right)
    found = np.zeros(shape)
    is_sliced = isinstance(rows, slice) or isinstance(columns, slice)
    found[(rows, columns) if is_sliced else np.ix_(rows, columns)] = matrix
    return found

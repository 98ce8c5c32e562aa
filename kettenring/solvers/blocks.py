"""Arithmetic on vectors that are cut into one block for each set."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise

import numpy as np


class Blocks:
    """Consecutive blocks of the given sizes."""

    def __init__(self, sizes: np.ndarray) -> None:
        self.sizes = np.asarray(sizes)
        self.count = len(self.sizes)
        self.owner = np.arange(self.count).repeat(self.sizes)

    @cached_property
    def slices(self) -> list[slice]:
        return [slice(a, b) for a, b in pairwise([0, *self.sizes.cumsum().tolist()])]

    @cached_property
    def member(self) -> np.ndarray:
        """Blocks x positions, with 1 where a position lies in a block."""
        return (self.owner == np.arange(self.count)[:, None]).astype(float)

    def sums(self, values: np.ndarray) -> np.ndarray:
        """Sum the rows of each block."""
        return self.member @ values

    def spread(self, vector: np.ndarray) -> np.ndarray:
        """Return a column for each block, which holds its part of the vector and 0 elsewhere."""
        return vector[..., None] * self.member.T

    def norms(self, vector: np.ndarray) -> np.ndarray:
        """Return the length of each block of a vector, or of each row of a stack of vectors."""
        return np.sqrt(vector**2 @ self.member.T)

    def normalize(self, vector: np.ndarray) -> np.ndarray:
        """Scale each block to unit length. A block of zeros stays so."""
        return vector / np.maximum(self.norms(vector), 1e-150)[..., self.owner]

    def correlations(self, whitened: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Return the covariances of the blocks' variates: correlations, for unit weights."""
        spread = self.spread(weights)
        return spread.T @ whitened @ spread

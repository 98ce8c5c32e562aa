"""The extreme eigenvalues of independent blocks, from random signs (Hong, Sheng and Dobriban 2020).

Each case or cluster gets a sign of its own in each block. That undoes any association between the
blocks. Unlike a permutation, it leaves the weights, the clusters and the rare answers in place.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from kettenring.inference.row_noise import RowNoise
from kettenring.solvers.eigen import largest_values

_LEAST_DRAWS, _MOST_DRAWS, _BATCH = 150, 500, 25
_WORK = 2e10  # multiplications, for all draws


def flipped_extremes(noise: RowNoise, sense: int) -> Iterator[np.ndarray]:
    """Yield batches of the largest eigenvalue times `sense`, or none if all would take long."""
    owner = noise.blocks.owner
    rows, units = _rows(noise)
    count = min(int(_WORK / (len(owner) ** 2 * (len(rows) + 8 * len(owner)))), _MOST_DRAWS)
    if count < _LEAST_DRAWS:
        return
    columns: np.ndarray = rows.T.astype(noise.precision, order="C")
    between = (np.sqrt(noise.factors) * (owner[:, None] != owner)).astype(noise.precision)
    rng, shape = np.random.default_rng(0), (units.max() + 1, noise.blocks.count)

    def draw() -> np.ndarray:
        signs = np.copysign(1, rng.random(shape, np.float32) - 0.5, dtype=columns.dtype)
        flipped = signs.take(units, axis=0).T.take(owner, axis=0)
        flipped *= columns
        return flipped @ flipped.T * between

    for start in range(0, count, _BATCH):
        matrices = np.array([draw() for _ in range(min(_BATCH, count - start))])
        # The smallest eigenvalues crowd too much for an iteration.
        found = largest_values(matrices) if sense > 0 else np.linalg.eigvalsh(matrices)[:, 0]
        yield sense * (1 + found.astype(float))


def _rows(noise: RowNoise) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and their units, whose numbers do not depend on the order of the data."""
    stacks = []
    for stack, counts in zip(noise.stacks, noise.counts, strict=True):
        copies = np.ceil(counts - 1e-9).clip(1).astype(int)
        stacks.append((stack * np.sqrt(counts / copies)[:, None, None]).repeat(copies, axis=0))
    masses = np.concatenate([(each[..., 0] ** 2).sum(axis=1) for each in stacks])
    lengths = np.concatenate([np.full(len(each), each.shape[1]) for each in stacks])
    rows = np.vstack([each[..., 1:].reshape(-1, each.shape[2] - 1) for each in stacks])
    units = np.arange(len(masses)).repeat(lengths)
    # Centring shrinks a unit's variance by this factor in each of two blocks, but the variance of
    # the observed product by only one such factor.
    shrunk = np.maximum(1 - 2 * masses + masses @ masses, 1e-3)
    rows /= shrunk[units, None] ** 0.25
    keys = np.bincount(units, (rows @ (rows.T @ rows) * rows).sum(axis=1))
    is_filled = rows.any(axis=1)
    return rows[is_filled], keys.argsort(kind="stable").argsort()[units[is_filled]]

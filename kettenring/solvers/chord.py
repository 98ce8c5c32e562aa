"""Follow an optimum to nearby moments, with the second derivatives of the original fit."""

from __future__ import annotations

import numpy as np

from kettenring.solvers.blocks import Blocks
from kettenring.solvers.criteria import Criterion

_STEPS = 20
_CONTRACTION = 0.7  # a step longer than this share of the last is too slow to go on with


def follow(
    whitened: np.ndarray,
    blocks: Blocks,
    criterion: Criterion,
    starts: np.ndarray,
    inverses: list[np.ndarray],
    tol: float,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the weights (columns x ndim) and values, or None if the steps do not soon shrink.

    This is Newton's method with a fixed inverse Hessian for each dimension. Those are definite,
    so the steps lead away from a saddle. They stop once no weight moves by `tol`.
    """
    solved, values = np.zeros_like(starts), np.zeros(len(inverses))
    for dim, inverse in enumerate(inverses):
        active = blocks.sizes > dim
        member, idle = blocks.member[active], 1.0 * ~active[blocks.owner]
        across, weights, last = member.T, starts[:, dim], np.inf
        fixed = (member * solved.T[:dim, None]).reshape(-1, len(weights))
        for _ in range(_STEPS):
            if dim:
                weights = weights - (fixed @ weights) @ fixed
            weights = weights / np.sqrt(across @ (member @ (weights * weights)) + idle)
            if last < tol:
                break
            spread = member * weights
            cross = spread @ whitened
            correlations = cross @ spread.T
            slope = (criterion.gradient(correlations) @ cross * member).sum(axis=0)
            slope -= (spread @ slope) @ spread
            step = inverse @ (slope - (fixed @ slope) @ fixed if dim else slope)
            size = abs(step).max()
            if not size < min(_CONTRACTION * last, 0.5):
                return None
            weights, last = weights + step, size
        else:
            return None
        solved[:, dim], values[dim] = weights, criterion.value(correlations)
    return solved, values

"""Several dimensions of an iterative criterion, each uncorrelated with a set's earlier ones."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from kettenring.solvers.ascent import Convergence, Settings, optimize
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.cholesky import Cholesky
from kettenring.solvers.cones import Cone
from kettenring.solvers.criteria import Criterion, Sumcor
from kettenring.solvers.eigen import agreeing, extreme
from kettenring.solvers.jacobian import Jacobian
from kettenring.solvers.stationary import Problem, Stationary

_CHORD_STEPS = 20
_CONTRACTION = 0.7  # a step longer than this share of the last is too slow to go on with


def most_dimensions(ranks: np.ndarray) -> int:
    """A dimension needs two sets with rank left."""
    return int(np.sort(ranks)[-2])


def subproblem(
    whitened: np.ndarray,
    blocks: Blocks,
    criterion: Criterion,
    earlier: np.ndarray,
    cones: Mapping[int, Cone] | None = None,
    penalty: Jacobian | None = None,
) -> tuple[Problem, np.ndarray]:
    """Return the problem that follows the `earlier` weights, and the columns that it keeps.

    Cones bind the first dimension only: two monotone scorings of a variable are correlated.
    """
    if not earlier.shape[1]:
        problem = Problem(whitened, blocks, criterion, earlier, cones or {}, penalty)
        return problem, np.arange(len(whitened))
    active = blocks.sizes > earlier.shape[1]
    columns = np.flatnonzero(active[blocks.owner])
    if not active.all():
        whitened, blocks = whitened[np.ix_(columns, columns)], Blocks(blocks.sizes[active])
    fixed = np.concatenate(blocks.spread(earlier[columns].T), axis=1)
    return Problem(whitened, blocks, criterion, fixed), columns


def solve_successive(
    whitened: np.ndarray,
    blocks: Blocks,
    criterion: Criterion,
    ndim: int,
    settings: Settings,
    starts: np.random.Generator | np.ndarray,
    cones: Mapping[int, Cone] | None = None,
    penalty: Jacobian | None = None,
) -> tuple[np.ndarray, np.ndarray, list[Convergence]]:
    """Return the weights (columns x ndim), the values and the optimiser's records.

    `starts` draws random starts, or holds the weights of a nearby solution to start from.
    """
    weights = np.zeros((len(whitened), ndim))
    values, records = np.zeros(ndim), []
    for dim in range(ndim):
        problem, columns = subproblem(whitened, blocks, criterion, weights[:, :dim], cones, penalty)
        if isinstance(starts, np.ndarray):
            point, record = optimize(problem, starts[None, columns, dim], settings, warm=True)
            weights[columns, dim] = point.weights
        else:
            point, record = optimize(problem, _starts(problem, settings, starts), settings)
            if type(criterion) is Sumcor:
                record = replace(record, certified=record.converged and _is_global(problem, point))
            signs = agreeing(point.correlations) if criterion.sign_free else np.ones(blocks.count)
            weights[columns, dim] = point.weights * signs[problem.blocks.owner]
        values[dim] = point.value
        records.append(record)
    return weights, values, records


def follow_optimum(
    whitened: np.ndarray,
    blocks: Blocks,
    criterion: Criterion,
    starts: np.ndarray,
    inverses: list[np.ndarray],
    tol: float,
) -> tuple[np.ndarray, np.ndarray] | None:
    """Return the weights and values for nearby moments, or None if the steps do not soon shrink.

    This is Newton's method with a fixed inverse Hessian for each dimension. Those are definite,
    so the steps lead away from a saddle. They stop once no weight moves by `tol`.
    """
    solved, values = np.zeros_like(starts), np.zeros(len(inverses))
    for dim, inverse in enumerate(inverses):
        active = blocks.sizes > dim
        member, idle = blocks.member[active], 1.0 * ~active[blocks.owner]
        across, weights, last = member.T, starts[:, dim], np.inf
        fixed = (member * solved.T[:dim, None]).reshape(-1, len(weights))
        for _ in range(_CHORD_STEPS):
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


def _starts(problem: Problem, settings: Settings, rng: np.random.Generator) -> np.ndarray:
    """Start from the leading MAXVAR solutions, from the MINVAR one, and then at random."""
    moments = problem.deflated()
    starts = rng.normal(size=(settings.n_starts, len(moments)))
    if problem.penalty is not None:  # it is infinite on the walls of the cones, so start inside
        for position, cone in problem.cones.items():
            steps = np.exp(rng.normal(size=(len(starts), len(cone.steps))) / 2)
            starts[:, problem.blocks.slices[position]] = (
                steps @ np.linalg.pinv(cone.steps @ cone.basis).T
            )
        return starts
    free = len(moments) - problem.fixed.shape[1]
    informed = list(extreme(moments, min(3, free))[1].T)
    if problem.criterion.sense < 0:
        shifted = moments + problem.blocks.count * problem.fixed @ problem.fixed.T
        informed.insert(1, extreme(shifted, 1, sense=-1)[1][:, 0])
    for start, vector in zip(starts, informed, strict=False):
        start[:] = vector + 1e-9 * start  # an eigenvector may be 0 in a whole set
    return starts


def _is_global(problem: Problem, point: Stationary) -> bool:
    """Whether diag(multipliers) - moments is positive semidefinite, which bounds every SUMCOR."""
    slack = np.diag(point.multipliers[problem.blocks.owner] + 1e-8) - problem.deflated()
    return Cholesky.of(slack) is not None

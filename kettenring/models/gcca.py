"""Generalized canonical correlation analysis."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from kettenring.design.sample import prepare
from kettenring.errors import KettenringError, check_choice, check_count
from kettenring.estimators.canonical import Canonical, whiten_sample
from kettenring.estimators.eigen import EigenCanonical
from kettenring.estimators.iterative import IterativeCanonical
from kettenring.inference.resampling import generator
from kettenring.models.options import capped, solver_settings
from kettenring.results.gcca import GCCAResult
from kettenring.results.provenance import describe_call
from kettenring.solvers.criteria import ITERATIVE

_EIGEN = {
    "maxvar": (1, "the largest eigenvalue of the correlation matrix, maximised"),
    "minvar": (-1, "the smallest eigenvalue of the correlation matrix, minimised"),
}


def gcca(
    formula: str,
    data: Any,
    criterion: str = "maxvar",
    *,
    ndim: int = 2,
    freq: Hashable | None = None,
    weights: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    supplementary: str | None = None,
    missing: str = "drop",
    algorithm: str = "auto",
    n_starts: int = 10,
    max_iter: int = 1000,
    tol: float = 1e-10,
    rng: Any = None,
) -> GCCAResult:
    """Score several sets of variables so that their variates are as related as possible.

    Parameters
    ----------
    formula : str
        Such as ``"~ a + b + block(x, y) | z"``, with a set for each term. A formula is evaluated
        as Python, so never take one from a source that you do not trust.
    data : DataFrame or path
        pandas, Polars, Arrow or Dask, or a file or folder.
    criterion : {"maxvar", "sumcor", "ssqcor", "genvar", "minvar"}
        What to optimise in the correlation matrix of the variates: its largest eigenvalue, sum,
        sum of squares, determinant, or smallest eigenvalue.
    ndim : int
        The number of dimensions, capped at what the ranks allow.
    freq : str, optional
        A column of counts: each row stands for that many cases. The same as ``"count ~ ..."``.
    weights, strata, cluster : str, optional
        Columns of sampling weights, strata and first-stage clusters.
    supplementary : str, optional
        A formula of terms to place on the axes without letting them shape the axes.
    missing : {"drop", "category", "raise"}
        Drop incomplete rows, score "missing" as one more category, or refuse.
    algorithm : {"auto", "cyclic", "simultaneous"}
        Update one set at a time (Kettenring) or all at once (Meyer). "auto" is cyclic for up to
        40 sets. MAXVAR and MINVAR are solved directly, and ignore this and the options below.
    n_starts : int
        The number of starts, against local optima.
    max_iter : int
        The most iterations for each start.
    tol : float
        How closely the stationary equations must hold.
    rng : int or numpy.random.Generator, optional
        For the random starts. The default is a fixed seed.

    Returns
    -------
    GCCAResult

    References
    ----------
    Kettenring (1971), Biometrika 58, 433-451. Meyer (1991), Statistique et Analyse des Données
    16, 55-77. de Leeuw (1984), Statistical properties of multiple correspondence analysis.

    Examples
    --------
    >>> from kettenring import datasets, gcca
    >>> fit = gcca("~ gender + age + method", data=datasets.suicide(), criterion="sumcor")
    >>> fit.dimensions[["estimate", "std_error"]].round(3).to_numpy().tolist()
    [[4.276, 0.016], [2.208, 0.011]]
    """
    call = describe_call(gcca, locals())
    criterion = criterion.lower() if isinstance(criterion, str) else criterion
    check_choice("criterion", criterion, [*_EIGEN, *ITERATIVE])
    check_count("ndim", ndim)
    settings, rng = solver_settings(algorithm, n_starts, max_iter, tol), generator(rng)
    if missing == "passive":
        raise KettenringError('missing="passive" is for mca. Use missing="category" or "drop".')
    sample = prepare(
        formula,
        data,
        freq=freq,
        weights=weights,
        strata=strata,
        cluster=cluster,
        supplementary=supplementary,
        missing=missing,
    )
    whitening = whiten_sample(sample)
    estimator: Canonical
    if criterion in _EIGEN:
        sense, definition = _EIGEN[criterion]
        estimator = EigenCanonical(sample, whitening, ndim, sense)
    else:
        definition = ITERATIVE[criterion].definition
        estimator = IterativeCanonical(sample, whitening, ITERATIVE[criterion], ndim, settings, rng)
    return GCCAResult(estimator, criterion, definition, call, capped(ndim, len(estimator.values)))

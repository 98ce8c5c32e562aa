"""Generalized canonical correlation analysis."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from kettenring.design.sample import prepare
from kettenring.errors import check_choice, check_count
from kettenring.estimators.canonical import Canonical, whiten_sample
from kettenring.estimators.components import OrderedEigen
from kettenring.estimators.eigen import EigenCanonical
from kettenring.estimators.iterative import IterativeCanonical
from kettenring.estimators.lp import LpCanonical, check_power
from kettenring.estimators.monotone import has_order
from kettenring.inference.resampling import generator
from kettenring.models.options import capped, not_passive, solver_settings
from kettenring.results.gcca import GCCAResult
from kettenring.results.provenance import describe_call
from kettenring.solvers.aspects import Lafosse
from kettenring.solvers.criteria import ITERATIVE

_ITERATIVE = ITERATIVE | {Lafosse.name: Lafosse()}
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
    p: float = 2,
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
    criterion : {"maxvar", "sumcor", "ssqcor", "genvar", "minvar", "lafosse"}
        What to optimise in the correlation matrix of the variates: its largest eigenvalue, sum,
        sum of squares, determinant, or smallest eigenvalue; or the sum of the squared
        correlations of each variate with the sum of the others.
    ndim : int
        The number of dimensions, capped at what the ranks allow. ``ordinal(x)`` and
        ``monotone(x)`` keep their order in the first. Later ones are free of it.
    p : float
        For SUMCOR, the power in Meyer's l_p form, above 1 and at most 2. A smaller one is moved
        less by outlying rows. Below 2 it needs all rows in memory; below 1.5 only `bootstrap`
        gives errors.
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
        40 sets. Without ordinal or monotone terms, MAXVAR and MINVAR are solved directly, and need
        neither this nor the options below.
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
    check_choice("criterion", criterion, [*_EIGEN, *_ITERATIVE])
    check_power(p, criterion)
    check_count("ndim", ndim)
    settings, rng = solver_settings(algorithm, n_starts, max_iter, tol), generator(rng)
    sample = prepare(
        formula,
        data,
        freq=freq,
        weights=weights,
        strata=strata,
        cluster=cluster,
        supplementary=supplementary,
        missing=not_passive(missing),
    )
    whitening = whiten_sample(sample)
    estimator: Canonical
    if p != 2:
        estimator = LpCanonical(sample, whitening, p, ndim, settings, rng)
        definition = estimator.definition
    elif criterion in _EIGEN:
        sense, definition = _EIGEN[criterion]
        if has_order(sample.design):
            estimator = OrderedEigen(sample, whitening, sense, ndim, settings, rng)
        else:
            estimator = EigenCanonical(sample, whitening, ndim, sense)
    else:
        function = _ITERATIVE[criterion]
        estimator = IterativeCanonical(sample, whitening, function, ndim, settings, rng)
        definition = function.definition
    return GCCAResult(estimator, criterion, definition, call, capped(ndim, len(estimator.values)))

"""Nonlinear principal component analysis."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from kettenring.design.sample import prepare
from kettenring.errors import check_count
from kettenring.estimators.canonical import whiten_sample
from kettenring.estimators.components import Components
from kettenring.inference.resampling import generator
from kettenring.models.options import capped, not_passive, solver_settings
from kettenring.results.princals import PrincalsResult
from kettenring.results.provenance import describe_call


def princals(
    formula: str,
    data: Any,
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
) -> PrincalsResult:
    """Score each variable once, so that `ndim` principal components account for the most variance.

    Parameters
    ----------
    formula : str
        Such as ``"~ ordinal(a) + b + monotone(x) + z"``. A term's level of measurement is nominal
        for categories and ``C(x)``, numeric for a number, or as ``ordinal(x)``, ``poly(x, 2)``,
        ``bs(x, df=5)`` or ``monotone(x, df=4)`` say. A formula is evaluated as Python.
    data : DataFrame or path
    ndim : int
        The number of components. The scores depend on it, so solutions are not nested. Unless all
        terms are numeric or binary, it is capped at one fewer than the terms.
    freq, weights, strata, cluster, supplementary
        As in `gcca`.
    missing : {"drop", "category", "raise"}
        "category" gives missing values a score of their own, free of any order.
    algorithm, n_starts, max_iter, tol, rng
        As in `gcca`.

    Returns
    -------
    PrincalsResult

    References
    ----------
    de Leeuw, Michailides and Wang (1997), Correspondence and component analysis, section 5.2.

    Examples
    --------
    >>> from kettenring import datasets, princals
    >>> fit = princals("~ ordinal(A) + ordinal(B) + ordinal(C) + ordinal(D)", datasets.wg93())
    >>> fit.dimensions["estimate"].round(2).tolist()
    [1.8, 1.03]
    """
    call = describe_call(princals, locals())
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
    terms, notes = len(whitening.ranks), []
    count = min(ndim, terms - int(whitening.ranks.max() > 1))
    estimator = Components(sample, whitening, count, settings, rng)
    if len(estimator.values) == count < min(ndim, terms):
        notes.append(
            f"ndim={ndim} was capped at {count}: {terms} components account for all variance "
            "whatever the scores, and so do not determine them."
        )
    return PrincalsResult(estimator, call, notes or capped(ndim, len(estimator.values)))

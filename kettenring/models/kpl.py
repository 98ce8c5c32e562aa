"""The KPL diagonalisation of the Burt matrix."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

from kettenring.design.sample import prepare
from kettenring.errors import KettenringError, check_count, listing
from kettenring.estimators.canonical import whiten_sample
from kettenring.estimators.kpl import Kpl
from kettenring.inference.resampling import generator
from kettenring.models.options import capped, not_passive, solver_settings
from kettenring.results.kpl import KPLResult
from kettenring.results.provenance import describe_call

_SMALL_RANK = 40  # up to which several starts are quick
_MOST_RANK = 100  # of a term: a sweep turns every pair of its columns


def kpl(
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
    n_starts: int | None = None,
    max_iter: int = 1000,
    tol: float = 1e-10,
    rng: Any = None,
) -> KPLResult:
    """Split the Burt matrix into systems of scores, and tell a horseshoe from a real dimension.

    Each variable gets uncorrelated scorings, such that a scoring correlates as nearly as may be
    only with its counterparts in the other variables. For normal variables these systems are the
    polynomials of degree 1, 2, ..., and their eigenvalues are those of multiple correspondence
    analysis.

    Parameters
    ----------
    formula : str
        Such as ``"~ a + b + bins(x, 5)"``. A numeric column enters linearly: write ``C(x)`` for
        codes. A formula is evaluated as Python, so never take one from a source that you do not
        trust.
    data : DataFrame or path
        pandas, Polars, Arrow or Dask, or a file or folder.
    ndim : int
        The number of eigenvalues that get scores and errors. All systems are fitted anyway.
    freq, weights, strata, cluster, supplementary, missing
        As in `gcca`.
    n_starts : int, optional
        The number of starts. The default is 10, or 1 if the terms' ranks add up to more than 40.
    max_iter : int
        The most iterations for each start.
    tol : float
        How closely the stationary equations must hold.
    rng : int or numpy.random.Generator, optional
        For the random starts. The default is a fixed seed.

    Returns
    -------
    KPLResult

    References
    ----------
    de Leeuw, Michailides and Wang (1997), Correspondence and component analysis, section 7.4.

    Examples
    --------
    >>> from kettenring import datasets, kpl
    >>> fit = kpl("~ A + B + C + D", data=datasets.wg93())
    >>> round(fit.diagonal_share, 3), fit.horseshoe["horseshoe"].tolist()
    (0.938, [True])
    """
    call = describe_call(kpl, locals())
    check_count("ndim", ndim)
    settings = solver_settings("auto", 10 if n_starts is None else n_starts, max_iter, tol)
    rng = generator(rng)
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
    terms = sample.design.terms
    if ordered := [part.name for term in terms for part in term.parts if part.monotone]:
        raise KettenringError(
            f"kpl needs several uncorrelated scorings of {listing(ordered)}, and they cannot all "
            "be monotone. Use C() or bs() in place of ordinal() and monotone()."
        )
    whitening = whiten_sample(sample)
    if (rank := whitening.ranks.max()) > _MOST_RANK:
        raise KettenringError(
            f"{terms[whitening.ranks.argmax()].name} has the rank {rank:,}, and the limit of kpl "
            f"is {_MOST_RANK}. Merge some of its levels."
        )
    if n_starts is None and whitening.ranks.sum() > _SMALL_RANK:
        settings = replace(settings, n_starts=1)
    estimator = Kpl(sample, whitening, ndim, settings, rng)
    return KPLResult(estimator, call, capped(ndim, len(estimator.values)))

"""Scores that linearise all bivariate regressions."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from kettenring.design.sample import prepare
from kettenring.errors import check_count
from kettenring.estimators.canonical import whiten_sample
from kettenring.estimators.lineals import Lineals
from kettenring.models.options import not_passive, solver_settings
from kettenring.results.lineals import LinealsResult
from kettenring.results.provenance import describe_call


def lineals(
    formula: str,
    data: Any,
    *,
    start: int = 1,
    freq: Hashable | None = None,
    weights: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    supplementary: str | None = None,
    missing: str = "drop",
    max_iter: int = 1000,
    tol: float = 1e-10,
) -> LinealsResult:
    """Score the variables so that the regressions of all pairs are as linear as they can be.

    The loss is the sum, over ordered pairs, of the squared correlation ratio less the squared
    correlation. Where it is near 0, the correlations of the scored variables hold all that their
    regressions say, and may go into a path or factor model.

    Parameters
    ----------
    formula : str
        Such as ``"~ a + ordinal(b) + bins(x, 5)"``. A formula is evaluated as Python, so never
        take one from a source that you do not trust.
    data : DataFrame or path
        pandas, Polars, Arrow or Dask, or a file or folder.
    start : int
        The dimension of multiple correspondence analysis to start from. The loss has a local
        minimum for each system of scores that is nearly linear. There are no random starts,
        because the least minimum often belongs to scores that correlate with nothing.
    freq, weights, strata, cluster, supplementary, missing
        As in `gcca`.
    max_iter : int
        The most iterations.
    tol : float
        How little a step may move the scores at convergence.

    Returns
    -------
    LinealsResult

    References
    ----------
    de Leeuw (1988), Psychometrika 53, 437-454. de Leeuw, Michailides and Wang (1997),
    Correspondence and component analysis, equation (9).

    Examples
    --------
    >>> from kettenring import datasets, lineals
    >>> fit = lineals("~ A + B + C + D", data=datasets.wg93())
    >>> round(float(fit.linearity["difference"].sum()), 4)
    0.0347
    """
    call = describe_call(lineals, locals())
    check_count("start", start)
    settings = solver_settings("auto", 1, max_iter, tol)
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
    return LinealsResult(Lineals(sample, whiten_sample(sample), start - 1, settings), call)

"""Optimal scaling for an aspect of the correlation matrix."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

from kettenring import aspects
from kettenring.design.sample import prepare
from kettenring.errors import KettenringError, check_choice
from kettenring.estimators.boxcox import BoxCox
from kettenring.estimators.canonical import whiten_sample
from kettenring.estimators.scaling import Scaling
from kettenring.inference.resampling import generator
from kettenring.models.options import not_passive, solver_settings
from kettenring.results.provenance import describe_call
from kettenring.results.scaling import OptimalScalingResult
from kettenring.solvers.custom import Custom


def optimal_scaling(
    formula: str,
    data: Any,
    aspect: str | aspects.Aspect = "sumcor",
    *,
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
) -> OptimalScalingResult:
    """Score each variable so that an aspect of their correlation matrix is optimal.

    Parameters
    ----------
    formula : str
        Such as ``"~ ordinal(a) + b + monotone(x) + z"``. A term's level of measurement is nominal
        for categories and ``C(x)``, numeric for a number, or as ``ordinal(x)``, ``poly(x, 2)``,
        ``bs(x, df=5)`` or ``monotone(x, df=4)`` say. A formula is evaluated as Python.
    data : DataFrame or path
    aspect : Aspect or str
        One from `kettenring.aspects`, such as ``aspects.smc("y")``, or "sumcor", "ssqcor",
        "genvar", "maxvar", "minvar", "lafosse" or "sum_smc".
    freq, weights, strata, cluster, supplementary
        As in `gcca`.
    missing : {"drop", "category", "raise"}
        "category" gives missing values a score of their own, free of any order.
    algorithm : {"auto", "cyclic", "simultaneous"}
        Update one variable at a time (Theorem 3.6 of the reference) or all at once (Theorem 3.4).
        The Box-Cox aspect has only the second.
    n_starts, max_iter, tol, rng
        As in `gcca`.

    Returns
    -------
    OptimalScalingResult

    References
    ----------
    de Leeuw, Michailides and Wang (1997), Correspondence and component analysis.

    Examples
    --------
    >>> from kettenring import aspects, datasets, optimal_scaling
    >>> fit = optimal_scaling("~ A + B + C + D", datasets.wg93(), aspect=aspects.smc("A"))
    >>> fit.dimensions["estimate"].round(3).tolist()
    [0.21]
    """
    call = describe_call(optimal_scaling, locals())
    name = ""
    if isinstance(aspect, str):
        check_choice("aspect", name := aspect.lower(), aspects._BY_NAME)
        aspect = aspects._BY_NAME[name]()
    if not isinstance(aspect, aspects.Aspect):
        raise KettenringError(
            f"aspect= takes a name, or a call such as aspects.eigen(2), not {aspect!r}. For your "
            "own function, pass aspects.custom(value, gradient)."
        )
    if aspect._jacobian and algorithm == "cyclic":
        raise KettenringError('The Box-Cox aspect has no cyclic algorithm. Use "auto".')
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
    terms = sample.design.request.terms[: len(sample.design.terms)]
    variables = aspects._Variables([term.name for term in terms], [term.columns for term in terms])
    criterion, whitening = aspect._build(variables), whiten_sample(sample)
    estimator = (
        BoxCox(sample, whitening, criterion, settings, rng)
        if aspect._jacobian
        else Scaling(sample, whitening, criterion, 1, settings, rng)
    )
    if isinstance(criterion, Custom):
        criterion.check(estimator.stationary(0)[0].correlations)
    return OptimalScalingResult(estimator, name or aspect._text.removesuffix("()"), call)

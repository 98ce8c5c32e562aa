"""Multiple correspondence analysis."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, Unpack

import numpy as np

from kettenring.design.levels import MISSING, POOLED, label
from kettenring.design.terms import Design, Term
from kettenring.errors import KettenringError, check_choice, listing, suggestion
from kettenring.inference.estimator import SCALINGS
from kettenring.methods.fitting import capped, sample_of, settings_of
from kettenring.methods.mca.eigen import EigenMCA
from kettenring.methods.mca.estimator import FORMS, MCAEstimator, Variant
from kettenring.methods.mca.joint import JointMCA
from kettenring.methods.mca.result import MCAResult
from kettenring.methods.options import IterationOptions, method
from kettenring.results.provenance import describe_call
from kettenring.sets.estimator import whiten_sample
from kettenring.sets.imputation.sample import check_ndim, imputed


@method
def mca(
    formula: Any = None,
    data: Any = None,
    *,
    ndim: int | str = 2,
    form: str = "indicator",
    scaling: str = "principal",
    passive: Mapping[str, Any] | Iterable[Any] | None = None,
    term_weights: Mapping[str, float] | None = None,
    pool: float = 0.0,
    **options: Unpack[IterationOptions],
) -> MCAResult:
    """Multiple correspondence analysis: map the categories of several variables, and the cases.

    Parameters
    ----------
    formula : str, DataFrame or path
        Such as ``"~ a + b + c"``; every term is categorical, numbers too.
        Data alone stand for ``"~ ."``.
    ndim : int or "cv"
        The number of dimensions, capped at those that have inertia. With ``missing="impute"``,
        "cv" takes the number that best predicts hidden cells.
    form : {"indicator", "burt", "adjusted", "joint"}
        Analyse the indicator matrix, or the Burt table; or rescale those axes to fit the tables
        between variables; or fit these tables alone (joint correspondence analysis), which is
        the one form that iterates.
    scaling : {"principal", "standard", "gifi"}
        Principal coordinates for `params` and `scores`, standard ones for both, or Gifi's:
        principal `params`, and `scores` with variance 1.
    supplementary : str, optional
        A formula of terms to place on the axes without letting them shape the axes. Here a
        numeric column is a number; write ``C(x)`` for codes.
    missing : {"drop", "category", "passive", "impute", "raise"}
        Drop incomplete rows; take "missing" as one more category, or as a passive one; fill the
        gaps from the fitted dimensions, with errors that count it; or refuse.
    passive : dict or list, optional
        Categories that do not shape the axes (subset or specific MCA): levels by term, as in
        ``{"a": ["other"]}``, or a list of levels for every term that has them.
    term_weights : dict, optional
        Positive weights by term. A term that is not named has the weight 1.
    pool : float
        Merge the levels of a term that each hold under this share of the cases.
    max_iter : int
        The most iterations, for the joint form.
    **options
        Those that the methods share, which ``help()`` lists.

    Returns
    -------
    MCAResult

    References
    ----------
    Deville and Saporta (1983), Journal of Econometrics 22, 169-189. Greenacre (1988), Biometrika
    75, 457-467. de Leeuw (1984), Statistical properties of multiple correspondence analysis.

    Examples
    --------
    >>> from kettenring import datasets, mca
    >>> fit = mca("~ A + B + C + D", datasets.wg93(), supplementary="~ sex + age")
    >>> fit.dimensions[["estimate", "share_greenacre"]].round(3).to_numpy().tolist()
    [[0.457, 0.449], [0.431, 0.342]]

    From a shell:

        $ kettenring mca "~ . - sex - age - edu" data/wg93.csv --report report.html
        $ kettenring mca "~ A + B + C + D" data/wg93.csv --supplementary "~ C(age)" --plot map.png
    """
    call = describe_call(mca, locals())
    check_ndim(ndim, options["missing"])
    check_choice("form", form, FORMS)
    check_choice("scaling", scaling, SCALINGS)
    settings = settings_of(options)
    if isinstance(pool, bool) or not (isinstance(pool, Real) and 0 <= pool < 1):
        raise KettenringError(f"pool must be a share of the cases, such as 0.02, not {pool!r}.")
    sample = sample_of(
        formula, data, options, passive=True, impute=True, categorical=True, pool=pool
    )
    _check_terms(sample.design)
    if sample.design.is_imputed and (passive is not None or form in ("adjusted", "joint")):
        option = "passive=" if passive is not None else f"form={form!r}"
        raise KettenringError(
            f'{option} is not defined for an imputed table. Use missing="passive" with it.'
        )
    weights = _term_weights(sample.design, term_weights)
    sample, count = imputed(sample, ndim, term_weights=weights)
    design = sample.design
    variant = Variant(weights, _active(design, passive), form, scaling)
    if form in ("adjusted", "joint") and len(design.layout.numeric):
        raise KettenringError(f'form={form!r} is not defined for fuzzy terms. Use "indicator".')
    if form == "adjusted" and not variant.is_unweighted:
        raise KettenringError('form="adjusted" needs equal term_weights. Use form="joint".')
    if form == "joint" and len(design.terms) == 2:
        raise KettenringError("The joint analysis of two terms is their plain CA. Use ca().")
    whitening = whiten_sample(sample)
    estimator: MCAEstimator
    if form == "joint":
        estimator = JointMCA(sample, whitening, variant, count, settings.max_iter, settings.tol)
    else:
        estimator = EigenMCA(sample, whitening, variant, count)
    if not len(estimator.values):
        raise KettenringError(
            f"The terms have no association for form={form!r} to show: all adjusted inertias "
            'are 0. form="indicator" still applies.'
        )
    found = len(estimator.values)
    notes = capped(count, found)
    if notes and form in ("adjusted", "joint"):
        notes = [f"ndim={ndim} was capped at {found}: no further axis shows any association."]
    return MCAResult(estimator, call, notes)


def _check_terms(design: Design) -> None:
    if design.given:
        raise KettenringError("mca does not partial terms out. For a formula with |, use gcca().")
    for term in design.terms:
        if term.is_block or not (term.parts[0].is_factor or term.parts[0].is_fuzzy):
            raise KettenringError(
                f"Each term of mca is one categorical variable, and {term.name!r} is not. Cut "
                "numbers with bins(x, 5), cross variables with a:b, or use gcca()."
            )
        if term.parts[0].monotone:
            raise KettenringError(
                f"mca does not keep levels in order, as {term.name!r} asks. Use princals()."
            )


def _term(design: Design, name: object, option: str) -> Term:
    terms = {term.name: term for term in design.terms}
    if str(name) not in terms:
        hint = suggestion(name, terms) or f" The active terms are {listing(terms, 12)}."
        raise KettenringError(f"{option}= names {name!r}, which is not an active term.{hint}")
    return terms[str(name)]


def _term_weights(design: Design, given: Mapping[str, float] | None) -> np.ndarray:
    weights = dict.fromkeys((term.name for term in design.terms), 1.0)
    if given is not None and not hasattr(given, "items"):
        raise KettenringError('Give term_weights by term, as in {"a": 2, "b": 0.5}.')
    for name, weight in ({} if given is None else given).items():
        if not (isinstance(weight, Real) and 0 < weight < np.inf):
            raise KettenringError(
                f"The weight of {name!r} must be a positive number, not {weight!r}. For no "
                "weight, move the term to supplementary=."
            )
        weights[_term(design, name, "term_weights").name] = float(weight)
    return np.array(list(weights.values())) / sum(weights.values())


def _active(design: Design, passive: Any) -> np.ndarray:
    """Mark the categories that shape the axes."""
    requests: list[tuple[Iterable[Term], Any]] = (
        [] if passive is None else [(design.terms, passive)]
    )
    if isinstance(passive, Mapping):
        requests = [([_term(design, name, "passive")], each) for name, each in passive.items()]
    aside = set()
    for terms, levels in requests:
        known = {(term.name, level) for term in terms for level in term.labels}
        is_one = isinstance(levels, str) or not isinstance(levels, Iterable)
        for level in [levels] if is_one else levels:
            _check_not_pooled(terms, label(level))
            found = {pair for pair in known if pair[1] == label(level)}
            if not found:
                raise KettenringError(
                    f"passive= names the level {level!r}, which no case has in "
                    f"{listing(term.name for term in terms)}."
                    f"{suggestion(level, sorted(pair[1] for pair in known))}"
                )
            aside |= found
    if design.request.missing == "passive":
        aside |= {(term.name, MISSING) for term in design.terms}
    masks = [[(term.name, level) not in aside for level in term.labels] for term in design.terms]
    for term, mask in zip(design.terms, masks, strict=True):
        if not any(mask):
            raise KettenringError(
                f"Every level of {term.name!r} is passive. Move the term to supplementary=."
            )
    return np.concatenate(masks)


def _check_not_pooled(terms: Iterable[Term], level: str) -> None:
    for part in (term.parts[0] for term in terms):
        code = (part.codes or {}).get((level,), -1)
        if code >= 0 and part.labels[code] != level:
            raise KettenringError(
                f"passive= names the level {level!r}, which pool= has merged into {POOLED} in "
                f"{part.name}. Lower pool, or make {POOLED!r} passive."
            )

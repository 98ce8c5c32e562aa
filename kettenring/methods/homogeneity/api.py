"""Homogeneity analysis, linearised regressions, and the KPL diagonalisation."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Unpack

from kettenring.design.terms import Design
from kettenring.errors import KettenringError, check_choice, check_count, listing, suggestion
from kettenring.methods.fitting import capped, sample_of, search_of, settings_of
from kettenring.methods.homogeneity.estimator.homals import Homals
from kettenring.methods.homogeneity.estimator.kpl import Kpl
from kettenring.methods.homogeneity.estimator.lineals import Lineals
from kettenring.methods.homogeneity.result import HomalsResult, KPLResult, LinealsResult
from kettenring.methods.options import IterationOptions, SearchOptions, method
from kettenring.results.provenance import describe_call
from kettenring.sets.estimator import whiten_sample

_SMALL_RANK = 40  # up to which several starts are quick
_MOST_RANK = 100  # of a term: a sweep turns every pair of its columns


@method
def homals(
    formula: Any = None,
    data: Any = None,
    *,
    ndim: int = 2,
    rank_one: bool | str | Iterable[str] = False,
    normalization: str = "mca1",
    **options: Unpack[SearchOptions],
) -> HomalsResult:
    """Homogeneity analysis: place each object near the categories that it is in.

    With categorical variables alone this is multiple correspondence analysis. With every variable
    of rank one it is nonlinear principal component analysis, and with blocks it is OVERALS.

    Parameters
    ----------
    formula : str, DataFrame or path
        Such as ``"~ a + ordinal(b) + block(c, bs(x, df=4))"``, with a set for each term. A numeric
        column enters linearly: write ``C(x)`` for codes. Data alone stand for ``"~ ."``.
    ndim : int
        The number of dimensions, capped at what the ranks allow. With restrictions, the
        dimensions are fitted together, and the first ones change with `ndim`.
    rank_one : bool, str or list of str
        The variables, by column, term or block, that get one scoring for all dimensions; True for
        all. ``ordinal(x)`` and ``monotone(x)`` always have rank one.
    normalization : {"mca1", "mca2"}
        Give the object scores variance 1, with each category at the centroid of its objects; or
        give the categories mean variance 1, with each object at the centroid of its categories.
    missing : {"drop", "category", "passive", "raise"}
        Drop incomplete rows; score "missing" as one more category, free of any order; keep the
        rows, with each gap at its variable's mean score; or refuse.
    n_starts : int
        The number of starts, against local optima. Only a fit with restrictions has any.
    tol : float
        How little a step may move the quantifications at convergence.
    **options
        Those that the methods share, which ``help()`` lists.

    Returns
    -------
    HomalsResult

    References
    ----------
    Gifi (1990), Nonlinear Multivariate Analysis. de Leeuw, Michailides and Wang (1997),
    Correspondence and component analysis.

    Examples
    --------
    >>> from kettenring import datasets, homals
    >>> fit = homals("~ A + B + C + D", data=datasets.wg93())
    >>> fit.dimensions["estimate"].round(4).tolist()
    [0.4574, 0.431]

    From a shell:

        $ kettenring homals "~ C(A) + C(B) + C(edu)" data/wg93.csv --rank-one edu
    """
    call = describe_call(homals, locals())
    normalization = normalization.lower() if isinstance(normalization, str) else normalization
    check_choice("normalization", normalization, ("mca1", "mca2"))
    check_count("ndim", ndim)
    settings, rng = search_of(options)
    sample = sample_of(formula, data, options, passive=True)
    restricted = _restricted(sample.design, rank_one)
    estimator = Homals(sample, restricted, ndim, settings, rng, standard=normalization == "mca2")
    return HomalsResult(estimator, call, capped(ndim, len(estimator.values)))


@method
def lineals(
    formula: Any = None,
    data: Any = None,
    *,
    start: int = 1,
    **options: Unpack[IterationOptions],
) -> LinealsResult:
    """Score the variables so that the regressions of all pairs are as linear as they can be.

    The loss is the sum, over ordered pairs, of the squared correlation ratio less the squared
    correlation. Where it is near 0, the correlations of the scored variables hold all that their
    regressions say, and may go into a path or factor model.

    Parameters
    ----------
    formula : str, DataFrame or path
        Such as ``"~ a + ordinal(b) + bins(x, 5)"``. Data alone stand for ``"~ ."``.
    start : int
        The dimension of multiple correspondence analysis to start from. The loss has a local
        minimum for each system of scores that is nearly linear. There are no random starts,
        because the least minimum often belongs to scores that correlate with nothing.
    max_iter : int
        The most iterations.
    tol : float
        How little a step may move the scores at convergence.
    **options
        Those that the methods share, which ``help()`` lists.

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

    From a shell:

        $ kettenring lineals "~ C(A) + C(B) + C(C)" data/wg93.csv
    """
    call = describe_call(lineals, locals())
    check_count("start", start)
    settings = settings_of(options)
    sample = sample_of(formula, data, options)
    return LinealsResult(Lineals(sample, whiten_sample(sample), start - 1, settings), call)


@method
def kpl(
    formula: Any = None,
    data: Any = None,
    *,
    ndim: int = 2,
    n_starts: int | None = None,
    rng: Any = None,
    **options: Unpack[IterationOptions],
) -> KPLResult:
    """Split the Burt matrix into systems of scores, and tell a horseshoe from a real dimension.

    Each variable gets uncorrelated scorings, such that a scoring correlates as nearly as may be
    only with its counterparts in the other variables. For normal variables these systems are the
    polynomials of degree 1, 2, ..., and their eigenvalues are those of multiple correspondence
    analysis.

    Parameters
    ----------
    formula : str, DataFrame or path
        Such as ``"~ a + b + bins(x, 5)"``. A numeric column enters linearly: write ``C(x)`` for
        codes. Data alone stand for ``"~ ."``.
    ndim : int
        The number of eigenvalues that get scores and errors. All systems are fitted anyway.
    n_starts : int, optional
        The number of starts. The default is 10, or 1 if the terms' ranks add up to more than 40.
    **options
        Those that the methods share, which ``help()`` lists.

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

    From a shell:

        $ kettenring kpl "~ C(A) + C(B) + C(C)" data/wg93.csv
    """
    call = describe_call(kpl, locals())
    check_count("ndim", ndim)
    starts = 10 if n_starts is None else n_starts
    settings, rng = search_of({**options, "n_starts": starts, "rng": rng})
    sample = sample_of(formula, data, options)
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


def _restricted(design: Design, rank_one: bool | str | Iterable[str]) -> set[str]:
    """Return the names of the variables that `rank_one` means."""
    known: dict[str, set[str]] = {}
    for term, written in zip(design.terms, design.request.terms, strict=False):
        for part, variables in zip(term.parts, written.parts, strict=True):
            columns = [str(c) for variable in variables for c in variable.columns.values()]
            for name in (part.name, term.name, *columns):
                known.setdefault(name, set()).add(part.name)
    if isinstance(rank_one, bool):
        rank_one = list(known) if rank_one else []
    if not isinstance(rank_one, Iterable):
        raise KettenringError(f"rank_one must be True, False or some names, not {rank_one!r}.")
    names = [rank_one] if isinstance(rank_one, str) else [str(name) for name in rank_one]
    for name in names:
        if name not in known:
            hint = suggestion(name, known) or f" The formula has {listing(known, 12)}."
            raise KettenringError(f"rank_one names {name!r}, which is no active variable.{hint}")
    return {part for name in names for part in known[name]}

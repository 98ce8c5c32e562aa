"""Homogeneity analysis."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import Any

from kettenring.design.sample import prepare
from kettenring.design.terms import Design
from kettenring.errors import KettenringError, check_choice, check_count, listing, suggestion
from kettenring.estimators.homals import Homals
from kettenring.inference.resampling import generator
from kettenring.models.options import capped, not_passive, solver_settings
from kettenring.results.homals import HomalsResult
from kettenring.results.provenance import describe_call


def homals(
    formula: str,
    data: Any,
    *,
    ndim: int = 2,
    rank_one: bool | str | Iterable[str] = False,
    normalization: str = "mca1",
    freq: Hashable | None = None,
    weights: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    supplementary: str | None = None,
    missing: str = "drop",
    n_starts: int = 10,
    max_iter: int = 1000,
    tol: float = 1e-10,
    rng: Any = None,
) -> HomalsResult:
    """Place objects and categories so that each object is near the categories that it is in.

    With categorical variables alone this is multiple correspondence analysis. With every variable
    of rank one it is nonlinear principal component analysis, and with blocks it is OVERALS.

    Parameters
    ----------
    formula : str
        Such as ``"~ a + ordinal(b) + block(c, bs(x, df=4))"``, with a set for each term. A numeric
        column enters linearly: write ``C(x)`` for codes. A formula is evaluated as Python, so
        never take one from a source that you do not trust.
    data : DataFrame or path
        pandas, Polars, Arrow or Dask, or a file or folder.
    ndim : int
        The number of dimensions, capped at what the ranks allow. With restrictions, the
        dimensions are fitted together, and the first ones change with `ndim`.
    rank_one : bool, str or list of str
        The variables, by column, term or block, that get one scoring for all dimensions; True for
        all. ``ordinal(x)`` and ``monotone(x)`` always have rank one.
    normalization : {"mca1", "mca2"}
        Give the object scores variance 1, with each category at the centroid of its objects; or
        give the categories mean variance 1, with each object at the centroid of its categories.
    freq, weights, strata, cluster, supplementary, missing
        As in `gcca`.
    n_starts : int
        The number of starts, against local optima. Only a fit with restrictions has any.
    max_iter : int
        The most iterations for each start.
    tol : float
        How little a step may move the quantifications at convergence.
    rng : int or numpy.random.Generator, optional
        For the random starts. The default is a fixed seed.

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
    """
    call = describe_call(homals, locals())
    normalization = normalization.lower() if isinstance(normalization, str) else normalization
    check_choice("normalization", normalization, ("mca1", "mca2"))
    check_count("ndim", ndim)
    settings, rng = solver_settings("auto", n_starts, max_iter, tol), generator(rng)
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
    restricted = _restricted(sample.design, rank_one)
    estimator = Homals(sample, restricted, ndim, settings, rng, standard=normalization == "mca2")
    return HomalsResult(estimator, call, capped(ndim, len(estimator.values)))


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

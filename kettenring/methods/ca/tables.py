"""The tables of a two-way analysis: inertia, reconstruction, and what the axes mean."""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from kettenring.errors import KettenringError, check_choice, check_count, listing
from kettenring.inference.hypothesis import upper_tail
from kettenring.methods.ca.crosstab import as_table, texts
from kettenring.methods.ca.estimator import TwoWay, dense, rescaled
from kettenring.methods.ca.hypotheses import hypothesis_tables, long_tau, table_test
from kettenring.methods.ca.supplementary import (
    further_components,
    has_coordinate_errors,
    placed_tables,
    project,
    side_labels,
)
from kettenring.report.table import Arrays, Table
from kettenring.results import frames
from kettenring.results.base import BASIC
from kettenring.results.cloud import spread_of
from kettenring.results.estimates import Scored, convergence, dimensions, score_rows, without_levels
from kettenring.results.fit import Fit, kept
from kettenring.results.frames import as_cases
from kettenring.results.inertia import contributing_points, contributions_table, inertia_shares
from kettenring.results.plane import aligned_map, aligned_spread
from kettenring.results.tables import dimensions_table, params_table
from kettenring.sets.hypotheses import marked_uncorrected, outcome
from kettenring.sets.tables import long_discrimination


def need_least_squares(fit: Fit[TwoWay], what: str) -> None:
    if fit.estimator.analysis.loss != "ls":
        raise KettenringError(
            f'{what} needs loss="ls": the dimensions of loss="{fit.estimator.analysis.loss}" are '
            "not orthogonal parts of the table. See `loss` for how well they fit."
        )


def inertia(fit: Fit[TwoWay]) -> pd.DataFrame:
    need_least_squares(fit, "The total inertia")
    singular = fit.estimator.spectrum
    return inertia_shares(singular**2, fit.estimator.total).assign(singular_value=singular)


def chi_square(fit: Fit[TwoWay], by: str) -> pd.DataFrame:
    check_choice("by", by, ("dimension", "category", "cell"))
    estimator, whole = fit.estimator, fit.nobs * fit.estimator.total
    if not fit.estimator.analysis.is_standard:
        raise KettenringError(
            "Only the standard analysis of the observed table splits chi-square. See inertia "
            "for this fit's own parts, and test_independence() for the statistic."
        )
    if by == "dimension":
        table = fit.nobs * inertia(fit)[["estimate"]].set_axis(["statistic"], axis=1)
        if whole - table["statistic"].sum() > 1e-9 * whole:
            table.loc["others"] = whole - table["statistic"].sum()
    elif by == "category":
        parts = fit.nobs * estimator.mass * estimator.distances
        table = pd.DataFrame({"statistic": parts}, fit.index.copy())
    else:
        observed = fit.nobs * dense(estimator.observed, "A split by cell")
        expected = reconstruct(fit, 0)
        residual = ((observed - expected) / np.sqrt(expected)).to_numpy().ravel()
        index = pd.MultiIndex.from_product([expected.index, expected.columns])
        table = pd.DataFrame({"residual": residual, "statistic": residual**2}, index)
    return marked_uncorrected(fit, table.assign(share=table["statistic"] / whole))


def reconstruct(fit: Fit[TwoWay], ndim: int) -> pd.DataFrame:

    check_count("ndim", ndim, 0)
    if ndim:
        fit.axis(ndim)
    table = fit.nobs * fit.estimator.rebuilt(ndim) - fit.estimator.pseudocount
    return pd.DataFrame(table, side_labels(fit, 0), side_labels(fit, 1))


def marks(fit: Fit[TwoWay], axis: int) -> pd.DataFrame:
    needless = ["kind"] if fit.estimator.analysis.loss == "ls" else ["kind", "cos2"]
    return contributing_points(fit, axis).drop(columns=needless)


def score(fit: Fit[TwoWay], new: Any = None, unseen: str = "raise", se_fit: bool = False) -> Scored:
    """Score cases or, if the data were a table, the rows of one."""
    if fit.details["table"] is None:
        return score_rows(fit, new, unseen, se_fit)
    if se_fit and new is not None:
        raise KettenringError("For the errors of further rows, use supplementary_rows=.")
    given = fit.details["table"].given

    def active(table: pd.DataFrame) -> pd.DataFrame:
        rows = table.iloc[: fit.estimator.shape[0]].droplevel(0)
        return rows.reindex(texts(given.rows)).set_axis(given.rows)

    if new is not None:
        rows = (
            (lambda: new) if isinstance(new, pd.DataFrame) else lambda: as_table(new, "new").frame()
        )
        return Scored(project(fit, new, 0, unseen), None, rows)
    has_transition = fit.estimator.analysis.has_transition
    scores = project(fit, given, 0, "raise") if has_transition else active(fit.params)
    return Scored(scores, active(fit.bse) if se_fit else None, given.frame)


def active_counts(fit: Fit[TwoWay]) -> tuple[Any, pd.Index] | None:
    """Return the table as it was given, with 0 in all but the active rows and columns."""
    if fit.details["table"] is None:
        return None
    given, levels = fit.details["table"].given, fit.index.get_level_values(1)
    count, names = fit.estimator.shape[0], pd.Index(texts(given.columns), name=fit.index[-1][0])
    rows, columns = pd.Index(texts(given.rows)).isin(levels[:count]), names.isin(levels[count:])
    counts = sparse.diags_array(rows * 1.0) @ sparse.csr_array(given.counts)[:, columns]
    return counts, names[columns]


def residual_df(fit: Fit[TwoWay]) -> int:
    rows, columns = fit.estimator.shape
    return (rows - 1 - fit.ndim) * (columns - 1 - fit.ndim)


def glance(fit: Fit[TwoWay]) -> dict[str, Any]:
    estimator, own = fit.estimator, {"loss": fit.estimator.loss}
    if estimator.analysis.loss == "ls":
        own["total_inertia"] = estimator.total
    if estimator.analysis.loss == "ml":
        own |= {"deviance": estimator.loss, "df_resid": residual_df(fit)}
    return own | outcome(table_test(fit))


def components(fit: Fit[TwoWay]) -> dict[str, Any]:
    own = {"discrimination": long_discrimination, "tau": long_tau}
    if fit.estimator.analysis.model.name == "gaussian":
        own |= {"optima": _long_optima, "tolerances": _long_tolerances}
    return {**BASIC.components(fit), **further_components(fit), **own}


def omissions(fit: Fit[TwoWay]) -> dict[str, Any]:
    if not has_coordinate_errors(fit):
        raise KettenringError(
            "Leaving out is approximated from the derivatives of the coordinates, and this fit has "
            "none: see the notes of its summary. Refit instead."
        )
    return {**BASIC.omissions(fit), "category": without_levels}


@kept("map")
def scaled_spread(fit: Fit[TwoWay], scaling: str, *axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the `Spread` of the coordinates in any scaling."""
    breads = rescaled(fit.estimator.axes, fit.delta.linearization, scaling)
    return spread_of([breads[axis] for axis in axes], fit.delta.meat)


@kept("scaled_plane")
def scaled_plane(fit: Fit[TwoWay], scaling: str, *axes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return that `Spread` up to a rotation in the plane."""
    estimator = fit.estimator
    if scaling == estimator.analysis.scaling:
        return aligned_map(fit, *axes)
    breads = rescaled(estimator.axes, fit.quiet_delta.linearization, scaling)
    return aligned_spread(fit, estimator.points.principal * estimator.ratio(scaling), breads, *axes)


def optima(fit: Fit[TwoWay]) -> pd.DataFrame:
    _need_gaussian(fit)
    return frames.wide(fit.estimator.axes.standard, fit.index)


def tolerances(fit: Fit[TwoWay]) -> pd.Series:
    _need_gaussian(fit)
    widths = fit.estimator.values**-0.25
    return pd.Series(widths, frames.dim_index(fit.ndim), name="tolerance")


def _need_gaussian(fit: Fit[TwoWay]) -> None:
    if fit.estimator.analysis.model.name != "gaussian":
        raise KettenringError('Only a fit with model="gaussian" has optima and tolerances.')


def _optima_errors(fit: Fit[TwoWay]) -> np.ndarray:
    return scaled_spread(fit, "standard", *range(fit.ndim))[0]


def _long_optima(fit: Fit[TwoWay], alpha: float) -> pd.DataFrame:
    points, errors = fit.estimator.axes.standard, _optima_errors(fit)
    index = frames.long_index(fit.index, fit.ndim)
    return frames.wald_table(points.ravel(), errors.ravel(), fit.critical(alpha), index)


def _long_tolerances(fit: Fit[TwoWay], alpha: float) -> pd.DataFrame:
    inertias, widths = dimensions(fit, alpha), tolerances(fit)
    errors = widths * inertias["std_error"] / inertias["estimate"] / 4
    low, high = inertias["conf_high"] ** -0.25, inertias["conf_low"] ** -0.25
    return pd.DataFrame(
        {"estimate": widths, "std_error": errors, "conf_low": low, "conf_high": high}
    )


def summary_tables(fit: Fit[TwoWay]) -> list[Table]:
    cases = [n for term in fit.sample.design.terms for n in term.parts[0].cases]
    return [
        dimensions_table(fit),
        *_inertia_tables(fit),
        *_fit_tables(fit),
        _description_table(fit),
        params_table(fit, cases=as_cases(cases)),
        *_gaussian_tables(fit),
        _contributions_table(fit),
        *placed_tables(fit),
        *hypothesis_tables(fit),
    ]


def _inertia_tables(fit: Fit[TwoWay]) -> list[Table]:
    if fit.estimator.analysis.loss != "ls":
        return []
    table, footnote = inertia(fit), f"Total inertia: {fit.estimator.total:.6g}."
    if fit.estimator.analysis.is_standard:
        table["statistic"] = fit.nobs * table["estimate"]
    if table["cumulative"].iloc[-1] < 1 - 1e-9:
        footnote += " The later dimensions of this large table were not computed."
    headings = {"estimate": "Principal inertia", "statistic": "Chi-square"}
    title = "Decomposition of the inertia"
    return [Table("inertia", title, table, footnote=footnote, max_rows=12, headings=headings)]


def _fit_tables(fit: Fit[TwoWay]) -> list[Table]:
    if fit.estimator.analysis.loss == "ls":
        return []
    table = convergence(fit)[["converged", "iterations", "starts", "starts_at_best"]]
    footnote = ""
    own: dict[str, Any] = {"loss": fit.estimator.loss}
    if fit.estimator.analysis.loss == "ml":
        own = {"deviance": fit.estimator.loss, "df_resid": residual_df(fit)}
        if not fit.sample.sampling.is_simple:
            footnote = "Under a sampling design the deviance is not chi-square, and has no test."
        elif residual_df(fit):
            own["pvalue"] = upper_tail(
                np.array(fit.estimator.loss), np.array(residual_df(fit)), np.inf
            )
            footnote = "Null hypothesis: the model holds. Reference: chi-square."
    table = pd.concat([pd.DataFrame(own, table.index), table], axis=1)
    return [Table("fit", "Fit", table.reset_index(drop=True), footnote=footnote)]


def _description_table(fit: Fit[TwoWay]) -> Table:
    labels: dict[str, list[str]] = {"dim": [], "term": []}
    ends: dict[str, list[str]] = {"negative": [], "positive": []}
    terms, levels = (fit.index.get_level_values(side).to_numpy(object) for side in (0, 1))
    for axis, term in product(range(fit.ndim), fit.term_index):
        labels["dim"].append(f"dim{axis + 1}")
        labels["term"].append(term)
        rows, parts = np.flatnonzero(terms == term), fit.estimator.points.contributions[:, axis]
        rows = rows[np.argsort(-parts[rows], kind="stable")]
        for names, sign in zip(ends.values(), (-1, 1), strict=True):
            end = rows[sign * fit.estimator.params[rows, axis] > 0]
            names.append(listing(levels[end[: max((parts[end] > 1 / len(rows)).sum(), 1)]], 3))
    return Table(
        "description",
        "What each dimension opposes",
        Arrays(ends, labels),
        footnote="At each end, the largest contributor, then any others above the average.",
    )


def _gaussian_tables(fit: Fit[TwoWay]) -> list[Table]:
    if fit.estimator.analysis.model.name != "gaussian":
        return []
    table = frames.with_errors(optima(fit), frames.wide(_optima_errors(fit), fit.index))
    footnote = "The standard deviation of the response curves, on the scale of the optima."
    return [
        Table("optima", "Optima, with standard errors", table),
        Table(
            "tolerances",
            "Tolerances, with 95% intervals",
            _long_tolerances(fit, 0.05),
            footnote=footnote,
        ),
    ]


def _contributions_table(fit: Fit[TwoWay]) -> Table:
    table = contributions_table(fit)
    if fit.estimator.analysis.loss == "ls":
        return table
    return Table("contributions", "Contributions", table.frame.filter(regex="^(mass|ctr)"))

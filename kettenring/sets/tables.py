"""The tables of a fit that has sets."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import in_words, listing
from kettenring.report.table import Arrays, Table
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.results.frames import as_cases
from kettenring.results.supplementary import describe, supplementary_tables
from kettenring.results.tables import convergence_tables, dimensions_table, params_table
from kettenring.results.titles import column_names, term_titles
from kettenring.sets.correlations import column_positions, variate_correlations
from kettenring.sets.estimator import SetsEstimator
from kettenring.sets.hypotheses import independence_tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_CORRELATED_TERMS = 10  # whose correlations a summary prints as a matrix
_NAMED = 5  # categories on each side of a dimension, in the summary


def discrimination(fit: Fit) -> pd.DataFrame:
    return frames.wide(_ratios(fit), fit.term_index)


@kept("ratios", stored=False)
def _ratios(fit: Fit) -> np.ndarray:
    return np.diagonal(fit.estimator.discrimination, axis1=1, axis2=2)


@kept("discrimination")
def _discrimination_errors(fit: Fit) -> tuple[np.ndarray, np.ndarray]:
    found = fit.estimator.linear_discrimination(fit.delta.linearization)
    return found.estimates, fit.delta.derived_errors(found)


def long_discrimination(fit: Fit, alpha: float) -> pd.DataFrame:
    estimates, errors = _discrimination_errors(fit)
    pairs = combinations_with_replacement(discrimination(fit).columns, 2)
    rows = [(term, *pair) for pair in pairs for term in fit.term_index]
    index = pd.MultiIndex.from_tuples(rows, names=["term", "dim", "other_dim"])
    table = frames.wald_table(estimates, errors, fit.critical(alpha), index)
    floor = np.where([row[1] == row[2] for row in rows], 0.0, -1.0)
    table["conf_low"] = np.maximum(table["conf_low"], floor)
    return table.assign(conf_high=np.minimum(table["conf_high"], 1.0))


def discrimination_table(fit: Fit, footnote: str = "") -> Table:
    title = "Discrimination: squared correlation ratio with the object scores"
    columns = {f"dim{axis + 1}": each + 0.0 for axis, each in enumerate(_ratios(fit).T)}
    content = Arrays(columns, {"term": [term.name for term in fit.terms]})
    return Table("discrimination", title, content, footnote=footnote)


def plot_discrimination(fit: Fit, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
    from kettenring.report.plots.bars import vectors

    table = discrimination(fit)
    axes = frames.plane(dims, table.shape[1])
    return vectors(
        table.iloc[:, axes],
        axis_labels=[f"Discrimination in dimension {axis + 1}" for axis in axes],
        titles=term_titles(fit),
        columns=column_names(fit),
        note="Discrimination is the share of a dimension's variance that a variable explains",
        ax=ax,
    )


def correlations(fit: Fit[SetsEstimator], dim: int = 1) -> pd.DataFrame:
    active, matrix = variate_correlations(fit.estimator, fit.axis(dim))
    names = fit.term_index[active]
    return pd.DataFrame(matrix, index=names, columns=names.rename(None))


def correlation_table(fit: Fit, dim: int = 1, of: str = "") -> Table:
    table, title = (
        correlations(fit, dim),
        f"Correlations of the {of or f'variates, dimension {dim}'}",
    )
    if len(table) > _MOST_CORRELATED_TERMS:
        others = table.to_numpy()[~np.eye(len(table), dtype=bool)].reshape(len(table), -1)
        ranges = {"min": others.min(1), "mean": others.mean(1), "max": others.max(1)}
        table = pd.DataFrame(ranges, table.index.rename("term"))
        title += ": each with the others"
    return Table(f"correlations{dim}", title, table)


def relation_tables(fit: Fit) -> list[Table]:
    """Return the tables on how the sets relate to each other and to the objects."""
    return [
        *(correlation_table(fit, dim + 1) for dim in range(fit.ndim)),
        discrimination_table(fit),
    ]


def set_tables(fit: Fit, relations: Sequence[Table] | None = None) -> list[Table]:
    """Return the usual tables of a summary, with a method's own `relations` in the middle."""
    parts = [part for term in fit.terms for part in term.parts]
    cases = [n for part in parts for n in part.cases or [fit.nobs] * len(part.labels)]
    return [
        terms_table(fit),
        dimensions_table(fit),
        *convergence_tables(fit),
        params_table(fit, cases=as_cases(cases)),
        *(relation_tables(fit) if relations is None else relations),
        *([description_table(fit)] if fit.sample.design.supplementary else []),
        *supplementary_tables(fit),
        *independence_tables(fit),
    ]


def terms_table(fit: Fit) -> Table:
    design, labels = fit.sample.design, fit.sample.variable_labels
    names = [term.name for term in design.all_terms]
    roles = ["active"] * len(design.terms) + ["partialled out"] * len(design.given)
    columns: dict[str, Any] = {
        "role": roles + ["supplementary"] * len(design.supplementary),
        "coding": [term.coding for term in design.all_terms],
        "columns": [len(term.labels) for term in design.all_terms],
        "rank": as_cases(
            [*fit.estimator.whitening.ranks, *[np.nan] * (len(names) - len(design.terms))]
        ),
        "label": [
            "; ".join(labels[c] for c in dict.fromkeys(term.columns) if labels.get(c))
            for term in design.request.terms
        ],
    }
    needless = ["role"] * (len(names) == len(design.terms))
    needless += ["label"] * (not any(columns["label"]))
    shown = {name: column for name, column in columns.items() if name not in needless}
    return Table("terms", "Terms", Arrays(shown, {"term": names}))


def correlated_columns(fit: Fit[SetsEstimator], axis: int) -> pd.DataFrame:
    """Return the columns that correlate most with an axis, placed as supplementary ones are."""
    is_category, centroids, r = column_positions(fit.estimator, axis)
    columns = {
        "kind": np.where(is_category, "coordinate", "correlation"),
        "estimate": np.where(is_category, centroids, r),
        "cos2": r**2,
    }
    table = pd.DataFrame(columns, fit.index.copy())
    return table[table["cos2"] >= (1 - 1e-9) * table["cos2"].mean()]


def sides(
    points: Iterable[tuple[str, str]], estimates: np.ndarray, strength: np.ndarray
) -> dict[str, str]:
    """List the strongest of some (term, level) on each side of an axis."""
    names = [t if t == level else f"{t}: {level}" for t, level in points]
    order = np.lexsort([estimates, -strength])
    return {
        side: listing((names[each] for each in order[sign * estimates[order] > 0]), _NAMED)
        for side, sign in (("negative", -1), ("positive", 1))
    }


def _marked_sides(fit: Fit, axis: int) -> dict[str, str]:
    marks = fit.outline.marks(fit, axis)
    strength = marks["contribution" if "contribution" in marks else "cos2"]
    return sides(marks.index, marks["estimate"].to_numpy(), strength.to_numpy())


def description_table(
    fit: Fit,
    rule: str = "columns that correlate with the object scores",
    active_sides: Callable[[Fit, int], dict[str, str]] = _marked_sides,
) -> Table:
    rows = {}
    for axis, ratios in enumerate(_ratios(fit).T):
        name, order = f"dim{axis + 1}", np.argsort(-ratios.round(10), kind="stable")
        above = order[ratios[order] >= np.nanmean(ratios) - 1e-9]
        rows[name, "terms"] = listing((fit.terms[each].name for each in above), _NAMED)
        active, others = active_sides(fit, axis), {}
        if fit.outline.placed_groups(fit):
            table = describe(fit, axis + 1)
            table = table[table["role"] != "active"]
            others = sides(table.index, table["estimate"].to_numpy(), table["cos2"].to_numpy())
        for side, names in active.items():
            rows[name, side] = names or "none"
            if others.get(side):
                rows[name, f"{side}, supplementary"] = others[side]
    index = {"dim": [dim for dim, _ in rows], "aspect": [aspect for _, aspect in rows]}
    footnote = (
        f"Terms that discriminate, and {rule}, more than the average; strongest "
        "first. See describe()."
    )
    frame = Arrays({"marked_by": list(rows.values())}, index)
    return Table("description", "Description of the dimensions", frame, footnote=footnote)


def terms_in_words(fit: Fit, closing: str = "") -> tuple[str, str]:
    """Return the terms for a methods paragraph, and a clause on those that are partialled out."""
    given = in_words((term.name for term in fit.sample.design.given), 20)
    clause = f", with {given} partialled out{closing}" if given else ""
    return in_words((term.name for term in fit.terms), 20), clause

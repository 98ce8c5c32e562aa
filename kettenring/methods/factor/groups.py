"""The groups of a multiple factor analysis: their part in the axes, and their likeness."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.inference.sandwich import Bread
from kettenring.methods.factor.estimator import FactorEstimator
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.fit import Fit, kept
from kettenring.results.plane import widened_table

_MOST_TABULATED = 10  # groups whose RV coefficients a summary prints


def group_index(fit: Fit) -> pd.Index:
    return fit.term_index.rename("group")


def coordinates(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    estimator = fit.estimator
    parts = estimator.coded.sums(estimator.contributions)
    return frames.wide(parts * estimator.values, group_index(fit))


def coordinate_breads(fit: Fit[FactorEstimator]) -> list[Bread]:
    """Differentiate each dimension's value times the sums of D b^2."""
    estimator, linear = fit.estimator, fit.quiet_delta.linearization
    size, growth, breads = linear.scores.size, estimator.influence().growth, []
    for dim, value in enumerate(estimator.values):
        pulls = 2 * estimator.axes.metric * estimator.directions[:, dim]
        moved = pulls[:, None] * linear.direction(dim).padded(size)
        of_value = linear.values.padded(size)[dim] / value
        moved += estimator.contributions[:, [dim]] * (growth + of_value)
        breads.append(Bread(value * estimator.coded.sums(moved)))
    return breads


@kept("group_errors")
def _errors(fit: Fit[FactorEstimator]) -> np.ndarray:
    return np.column_stack([bread.errors(fit.delta.meat) for bread in coordinate_breads(fit)])


def long_coordinates(fit: Fit[FactorEstimator], alpha: float) -> pd.DataFrame:
    """Make the intervals on the scale of a correlation, of which a coordinate is like a square."""
    table = coordinates(fit)
    index = pd.MultiIndex.from_product([table.index, frames.dim_index(fit.ndim)])
    estimates, errors = table.to_numpy(), _errors(fit).reshape(table.shape)
    roots = np.sqrt(np.maximum(estimates, 1e-24))
    found = widened_table(fit, roots, errors / (2 * roots), alpha, index)
    return (found.clip(0, 1) ** 2).assign(estimate=estimates.ravel(), std_error=errors.ravel())


def weights(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    """Tabulate each group alone. One of categories has the inertias of its MCA."""
    estimator = fit.estimator
    firsts = np.array([estimator.axes.balance[own.start] for own in estimator.coded.slices])
    totals = estimator.coded.sums(
        estimator.whitening.covariance.diagonal() * estimator.column_weights
    )
    variables = np.array([len(term.parts) for term in fit.terms])
    is_categorical = estimator.coded.sums(~estimator.coding.is_category) == 0
    columns = {
        "variables": variables,
        "first_eigenvalue": firsts / np.where(is_categorical, variables, 1),
        "share": totals / totals.sum(),
    }
    return pd.DataFrame(columns, group_index(fit))


def lg(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    estimator = fit.estimator
    readers = estimator.coded.spread(estimator.column_weights)
    readers = np.column_stack([readers, estimator.column_weights / estimator.values[0]])
    whole = "MFA"
    while whole in fit.term_index:
        whole += "*"
    names = pd.Index([*fit.term_index, whole], name="group")
    products = readers.T @ estimator.whitening.covariance**2 @ readers
    return pd.DataFrame(products, names, names.rename(None))


def rv(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    products = lg(fit)
    lengths = np.sqrt(np.diag(products))
    return (products / np.outer(lengths, lengths)).clip(upper=1.0)


def partial_directions(estimator: FactorEstimator) -> np.ndarray:
    """Return the weights that give the partial points: columns x (groups x dimensions)."""
    own = estimator.coded.member.T[:, :, None] * estimator.directions[:, None]
    return estimator.coded.count * own.reshape(len(own), -1)


def _by_group(fit: Fit, values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    columns = pd.MultiIndex.from_product([group_index(fit), frames.dim_index(fit.ndim)])
    return pd.DataFrame(values, index.copy(), columns)


def partial_scores(fit: Fit[FactorEstimator], chunk: Chunk, frame: pd.DataFrame) -> pd.DataFrame:
    found = fit.estimator.whitening.project(chunk, partial_directions(fit.estimator))
    return _by_group(fit, frames.on_rows(found, chunk.position, frame), frame.index)


def partial_categories(fit: Fit[FactorEstimator]) -> pd.DataFrame:
    estimator = fit.estimator
    rows, whitening = estimator.coding.is_category, estimator.whitening
    cross = whitening.covariance[rows] @ partial_directions(estimator)
    return _by_group(fit, cross / whitening.mean[rows, None], fit.index[rows])


def group_tables(fit: Fit[FactorEstimator]) -> list[Table]:
    errors = frames.wide(_errors(fit), group_index(fit))
    tables = [
        Table(
            "groups",
            "Groups, and their coordinates with standard errors",
            weights(fit).join(frames.with_errors(coordinates(fit), errors)),
            footnote="Each group is divided by its first eigenvalue. Share: of the total inertia. "
            "A coordinate is 1 if the dimension is the group's own first, and 0 if it is unrelated "
            "to the group.",
        )
    ]
    table, title = rv(fit), "RV coefficients: how alike the groups see the cases, from 0 to 1"
    if len(fit.terms) > _MOST_TABULATED:
        table = table.iloc[:-1, -1:]
    footnote = (
        "Descriptive: unrelated groups have a positive RV too, the more so in a small sample."
    )
    return [*tables, Table("rv", title, table, dict.fromkeys(table, ".3f"), footnote)]

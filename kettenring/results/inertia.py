"""Tables and plots for a fit whose parameters are points with masses."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kettenring.report.table import Arrays, Table
from kettenring.results import frames
from kettenring.results.fit import Fit
from kettenring.results.titles import term_titles

if TYPE_CHECKING:
    from matplotlib.axes import Axes


CONTRIBUTIONS_FIGURE = {
    "contributions": "Contributions to dimension 1, with the signs of the coordinates."
}


def point_masses(fit: Fit) -> pd.Series:
    return pd.Series(fit.estimator.points.masses, fit.index.copy(), name="mass", copy=True)


def inertia_shares(values: np.ndarray, total: float) -> pd.DataFrame:
    columns = {"estimate": values, "share": values / total, "cumulative": values.cumsum() / total}
    return pd.DataFrame(columns, frames.dim_index(len(values)))


def contributions_table(fit: Fit) -> Table:
    points = fit.estimator.points
    columns, cos2 = {"mass": points.masses, "share": points.inertia_shares}, points.cos2
    for dim, pair in enumerate(zip(points.contributions.T, cos2.T, strict=True), 1):
        columns[f"ctr{dim}"], columns[f"cos2_{dim}"] = pair
    columns["quality"] = cos2.sum(axis=1)
    return Table(
        "contributions",
        "Contributions and squared cosines",
        Arrays(columns, fit.index),
        formats={name: ".3f" for name in columns if name.startswith(("cos2", "quality"))},
        footnote="Inertia: the point's share of the total. Quality: the sum of its squared "
        "cosines.",
        headings={"share": "Inertia"},
    )


def contributing_rows(fit: Fit, axis: int) -> np.ndarray:
    """Return the points that contribute at least the average, side by side along the axis."""
    points = fit.estimator.points
    order = np.lexsort([fit.estimator.params[:, axis], points.sides])
    return order[(points.contributions[:, axis] >= (1 - 1e-9) * points.average)[order]]


def contributing_points(fit: Fit, axis: int) -> pd.DataFrame:
    points, rows = fit.estimator.points, contributing_rows(fit, axis)
    parts = (fit.estimator.params, points.contributions, points.cos2)
    estimate, contribution, cos2 = (each[:, axis] for each in parts)
    columns = {"estimate": estimate[rows], "contribution": contribution[rows], "cos2": cos2[rows]}
    return pd.DataFrame({"kind": ["coordinate"] * len(rows), **columns}, fit.index.take(rows))


def plot_contributions(
    fit: Fit, ax: Axes | None, *, dim: int = 1, top: int = 20, signed: bool = True
) -> Axes:
    from kettenring.report.plots.bars import bars

    axis, points = fit.axis(dim), fit.estimator.points
    values = points.signed_contributions if signed else points.contributions
    return bars(
        100 * frames.wide(values, fit.index).iloc[points.masses > 0, axis],
        xlabel=f"Contribution (%){', with the sign of the coordinate' if signed else ''}",
        title=f"Dimension {axis + 1}",
        reference=None if np.ptp(points.average) else 100 * points.average[0],
        reference_label="the average contribution",
        top=top,
        titles=term_titles(fit),
        ax=ax,
    )

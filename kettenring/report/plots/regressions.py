"""The two regressions of a pair of scored variables, and the curve of one axis on another."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from kettenring.report.plots import style


def regression_plot(
    means: Sequence[pd.DataFrame | None],
    correlation: float,
    *,
    names: Sequence[str],
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """Draw the mean of each standardized variable in each level of the other, and the two lines.

    `means` has a table for the levels of the horizontal variable and one for the vertical (or
    None), by level, with their `score`, the other variable's `mean`, and their `share`.
    """
    ax = style.new_axes(ax, height=5.2)
    keys: dict[str, Artist] = {}
    points, labels, colours = [], [], []
    for side, (table, colour, marker) in enumerate(
        zip(means, style.colours(2), style.markers(2), strict=True)
    ):
        if table is None:
            continue
        table, turn = table.sort_values("score"), slice(None, None, 1 - 2 * side)
        xy = table[["score", "mean"]].to_numpy()[:, turn]
        ends = table["score"].to_numpy()[[0, -1]]
        ax.plot(*[ends, correlation * ends][turn], color=colour, linestyle="--", linewidth=0.9)
        ax.plot(*xy.T, color=colour, linewidth=1.2)
        sizes = 12 + 90 * table["share"] / table["share"].max()
        key = f"Mean of {names[1 - side]} in each level of {names[side]}"
        keys[key] = ax.scatter(xy[:, 0], xy[:, 1], s=sizes, color=colour, marker=marker, zorder=3)
        points.append(xy)
        labels += style.short_labels(table.index, 16)
        colours += [colour] * len(table)
    style.zero_lines(ax)
    ax.margins(0.08)
    style.name_axes(ax, f"Score of {names[0]}", f"Score of {names[1]}", title=title)
    style.add_legend(ax, list(keys.values()), keys, beside=False)
    notes = [
        f"Dashed: the linear regressions (r = {correlation:.2f}). Larger marks hold more cases"
    ]
    style.place_labels(ax, np.vstack(points), labels, colours=colours, notes=notes)
    return ax


def add_curve(ax: Axes, label: str, x: np.ndarray, y: np.ndarray) -> Axes:
    """Draw a curve over a map, and name it in a legend."""
    lines = ax.plot(x, y, color=style.colours(2)[1], linewidth=1.6)
    style.add_legend(ax, lines, [label], beside=False)
    return ax

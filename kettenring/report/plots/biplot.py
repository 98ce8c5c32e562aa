"""Objects and the variables' loadings in one plane."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from kettenring.report.plots import rows, style

_COLOUR = "#222222"


def add_loadings(ax: Axes, loadings: pd.DataFrame, reach: float, notes: Sequence[str] = ()) -> Axes:
    """Draw a labelled arrow for each row of two loadings, so that a loading of 1 is `reach` long.

    The scale of the loadings stands along the top and the right.
    """
    xy = loadings.to_numpy(dtype=float) * reach
    ax.update_datalim(1.1 * xy)
    ax.autoscale_view()
    head = {"arrowstyle": "-|>", "color": _COLOUR, "linewidth": 1.1, "shrinkA": 0, "shrinkB": 0}
    for tip in xy:
        ax.annotate("", tuple(tip), (0, 0), arrowprops=head, zorder=5)
    scales = (lambda score: np.divide(score, reach), lambda loading: np.multiply(loading, reach))
    top = ax.secondary_xaxis("top", functions=scales)
    top.set_xlabel("Loading", fontsize=9)
    for axis in (top, ax.secondary_yaxis("right", functions=scales)):
        axis.set_ticks([-1, -0.5, 0, 0.5, 1])
        axis.tick_params(labelsize=8)
    style.place_labels(
        ax,
        xy,
        rows.category_labels(loadings.index, True),
        colours=[_COLOUR] * len(xy),
        segments=np.stack([np.zeros_like(xy), xy], axis=1),
        notes=notes,
    )
    return ax

"""What the kinds of correspondence analysis share: points with masses, and their inertia."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCALINGS = ("principal", "standard", "gifi")


@dataclass(frozen=True)
class Points:
    """The rows of `params` as weighted points. One with the mass 0 has no part in the axes."""

    masses: np.ndarray
    principal: np.ndarray  # coordinates, whatever the scaling of `params`
    distances: np.ndarray  # squared, from the origin in the whole space
    clouds: np.ndarray | None = None  # 0, 1...: the contributions add up to 1 within each


class Inertia(Result):
    """A result whose parameters are points with masses.

    A subclass gives `_find_points`, and puts `_contributions_table()` in its summary.
    """

    @property
    def masses(self) -> pd.Series:
        """The weight of each point, by (term, level)."""
        return pd.Series(self._points.masses, self._index.copy(), name="mass", copy=True)

    @property
    def contributions(self) -> pd.DataFrame:
        """Each point's part in the inertia of each dimension, as a fraction."""
        points = self._points
        parts = points.masses[:, None] * np.nan_to_num(points.principal) ** 2
        return frames.wide(self._fractions(parts), self._index)

    @property
    def signed_contributions(self) -> pd.DataFrame:
        """`contributions` with the signs of the coordinates."""
        return self.contributions * np.sign(np.nan_to_num(self._points.principal)) + 0.0

    @property
    def cos2(self) -> pd.DataFrame:
        """The share of each point's squared distance from the origin that a dimension shows."""
        points = self._points
        distances = np.where(points.distances > 1e-24, points.distances, np.nan)
        return frames.wide(points.principal**2 / distances[:, None], self._index)

    def _find_points(self) -> Points:
        raise NotImplementedError

    @cached_property
    def _points(self) -> Points:
        return self._find_points()

    @property
    def _clouds(self) -> np.ndarray:
        clouds = self._points.clouds
        return np.zeros(len(self._index), np.intp) if clouds is None else clouds

    def _fractions(self, parts: np.ndarray) -> np.ndarray:
        totals = np.column_stack([np.bincount(self._clouds, column) for column in parts.T])
        return parts / np.where(totals > 0, totals, np.nan)[self._clouds]

    def _contributions_table(self) -> Table:
        points, contributions, cos2 = self._points, self.contributions, self.cos2
        inertia = self._fractions((points.masses * np.nan_to_num(points.distances))[:, None])
        columns = {"mass": points.masses, "share": inertia[:, 0]}
        for dim, name in enumerate(contributions, 1):
            columns[f"ctr{dim}"], columns[f"cos2_{dim}"] = contributions[name], cos2[name]
        columns["quality"] = cos2.sum(axis=1, skipna=False)
        return Table(
            "contributions",
            "Contributions and squared cosines",
            pd.DataFrame(columns, index=self._index),
            formats={name: ".3f" for name in columns if name.startswith(("cos2", "quality"))},
            footnote="Inertia: the point's share of the total. Quality: the sum of its squared "
            "cosines.",
            headings={"share": "Inertia"},
        )

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"contributions": self._plot_contributions}

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        caption = "Contributions to dimension 1, with the signs of the coordinates."
        return [*super()._figures(), (caption, partial(self.plot, "contributions"))]

    def _plot_contributions(
        self, ax: Axes | None, *, dim: int = 1, top: int = 20, signed: bool = True
    ) -> Axes:
        from kettenring.report.plots.bars import bars

        axis, active = frames.dim_position(dim, self._ndim), self._points.masses > 0
        table = self.signed_contributions if signed else self.contributions
        sizes = set(np.bincount(self._clouds[active]).tolist())
        return bars(
            100 * table.iloc[active, axis],
            xlabel=f"Contribution (%){', with the sign of the coordinate' if signed else ''}",
            title=f"Dimension {axis + 1}",
            reference=100 / sizes.pop() if len(sizes) == 1 else None,
            reference_label="the average contribution",
            top=top,
            ax=ax,
        )

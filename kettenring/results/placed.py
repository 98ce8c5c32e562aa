"""Points that are placed on the axes without shaping them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError, listing
from kettenring.inference.plane import planes
from kettenring.inference.reliability import Support
from kettenring.inference.widening import Widening
from kettenring.results import frames
from kettenring.results.cloud import CANNOT_TURN, Cloud, spread_in
from kettenring.results.fit import Fit
from kettenring.results.frozen import Frozen
from kettenring.results.plane import map_widening, warn_of_plane
from kettenring.results.reliability import reach, reliability_table

_NO_PLANES = 'Release 0.1.0 stored these points. For align="plane", refit.'


@dataclass(frozen=True, eq=False)
class Placed:
    """Categories at their coordinates, and numbers at their correlations: points x dimensions."""

    index: pd.MultiIndex
    is_category: np.ndarray
    estimates: np.ndarray
    covariances: np.ndarray  # points x dimensions x dimensions
    correlations: np.ndarray
    statistic: np.ndarray
    pvalue: np.ndarray
    anova: pd.DataFrame
    df: float
    support: Support | None = None
    planes: np.ndarray | None = None  # see `aligned_covariances`
    doubts: tuple[np.ndarray, float, np.ndarray] | None = None  # see `detached`

    @property
    def errors(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diagonal(self.covariances, axis1=1, axis2=2), 0.0))

    def categories(self, values: np.ndarray) -> pd.DataFrame:
        return frames.wide(values[self.is_category], self.index[self.is_category])

    @property
    def can_align(self) -> bool:
        return self.planes is not None and self.planes.shape[1] > 0

    def spread(self, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        return spread_in(self.covariances[self.is_category], axes)

    def aligned(self, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        if self.planes is None:
            raise KettenringError(_NO_PLANES)
        number = planes(self.estimates.shape[1]).index((min(axes), max(axes)))
        return spread_in(self.planes[self.is_category, number], np.argsort(axes).tolist())

    def detached(self, fit: Fit, *, in_plane: bool = False) -> Placed:
        """Return the points with the figures of the fit's `Widening`, so as to do without the fit.

        If the `covariances` are already those `in_plane`, the first two axes cannot turn.
        """
        if (found := map_widening(fit)) is None:
            return self
        axes = range(self.estimates.shape[1])
        sharpness = np.array([[found.sharpness(axis, other) for other in axes] for axis in axes])
        gaps = np.append(np.inf, found.gaps[1:]) if in_plane else found.gaps
        return replace(self, doubts=(gaps, float(found.units), sharpness))

    def widening(self, fit: Fit | None = None) -> Widening | None:
        if fit is not None:
            return map_widening(fit)
        if self.doubts is None:
            return None
        gaps, units, sharpness = self.doubts
        return Widening(gaps, units, lambda axis, other: sharpness[axis, other])

    def cloud(self, fit: Fit | None = None) -> Cloud:
        """Return the categories. With the fit, their ellipses come with its warnings."""
        points = self.categories(self.estimates)
        own = self.support.take(self.is_category) if self.support else None
        if fit is None:
            aligned = self.aligned if self.can_align else None
            refusal = _NO_PLANES if self.planes is None else CANNOT_TURN
            return Cloud(points, self.spread, self.df, False, own, aligned, self.widening, refusal)
        return replace(placed_cloud(fit, points, own, lambda: self), df=self.df)

    def long(self, alpha: float, fit: Fit | None = None) -> pd.DataFrame:
        """With the fit, the table comes with its warnings."""
        if fit is not None:
            fit.warn_of_errors(on_axes=True)
        ndim, errors = self.estimates.shape[1], self.errors
        critical = np.broadcast_to(reach(self.support, self.df, alpha), errors.shape)
        if widening := self.widening(fit):
            critical = critical * widening.stretch(self.estimates, errors)
        index = frames.long_index(self.index, ndim)
        table = frames.wald_table(self.estimates.ravel(), errors.ravel(), critical.ravel(), index)
        numeric = np.repeat(~self.is_category, ndim)
        table.iloc[numeric] = frames.on_fisher_scale(table.iloc[numeric]).to_numpy()
        table.insert(0, "kind", np.where(numeric, "correlation", "coordinate"))
        return table.assign(statistic=self.statistic.ravel(), pvalue=self.pvalue.ravel())


def placed_cloud(
    fit: Fit, points: pd.DataFrame, support: Support | None, placed: Callable[[], Placed]
) -> Cloud:
    """Return supplementary categories, whose errors `placed` works out if they are asked for."""

    def spread(axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        fit.warn_of_errors(on_axes=True)
        return placed().spread(axes)

    def aligned(axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        warn_of_plane(fit, axes)
        return placed().aligned(axes)

    widening = partial(map_widening, fit)
    cloud = Cloud(points, spread, fit.sample.sampling.df, False, support, widening=widening)
    if not fit.estimator.can_turn:
        return cloud
    if "supplementary" in fit.kept and fit.kept["supplementary"].planes is None:
        return replace(cloud, refusal=_NO_PLANES)
    return replace(cloud, aligned=aligned)


class Supplementary(Frozen):
    """Terms that are placed on the axes without shaping them.

    A category lies at the centroid of its cases' object scores. The errors and ellipses count
    the uncertainty of the axes too. The tests ask whether a term is unrelated to the active ones.
    """

    _placed: Placed
    _fit: Fit | None  # for its warnings; it is not stored

    def __init__(self, placed: Placed, fit: Fit | None = None) -> None:
        self._set(_placed=placed, _fit=fit)

    @property
    def params(self) -> pd.DataFrame:
        """The coordinates of the categories, by (term, level)."""
        return self._placed.categories(self._placed.estimates)

    @property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        if self._fit is not None:
            self._fit.warn_of_errors(on_axes=True)
        return self._placed.categories(self._placed.errors)

    @property
    def reliability(self) -> pd.DataFrame:
        """The effective `cases` and `clusters` of each category, and if it is `reliable`."""
        placed = self._placed
        if placed.support is None:
            raise KettenringError(
                "Release 0.1.0 stored these points. For their reliability, refit."
            )
        return reliability_table(placed.support, placed.errors, placed.index)[placed.is_category]

    @property
    def cos2(self) -> pd.DataFrame:
        """The squared correlation of each category's indicator with the object scores.

        In an analysis of the indicator matrix, it is the share of the category's squared distance
        from the origin that the axis shows.
        """
        return self._placed.categories(self._placed.correlations**2)

    @property
    def test_values(self) -> pd.DataFrame:
        """How many standard errors each category lies from where a random group would."""
        return self._placed.categories(self._placed.statistic)

    @property
    def correlations(self) -> pd.DataFrame:
        """The correlations of the numeric columns with the object scores, by (term, level)."""
        return frames.wide(self._placed.estimates, self._placed.index)[~self._placed.is_category]

    @property
    def anova(self) -> pd.DataFrame:
        """One-way analysis of variance by (term, dim): `eta2`, and its F test."""
        return self._placed.anova.copy()

    def tidy(self, *, alpha: float = 0.05) -> pd.DataFrame:
        """Return coordinates and correlations, as `kind` says, with intervals and tests.

        The interval of a correlation is made on Fisher's z scale.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each estimate, with its labels in the first columns.
        """
        return self._placed.long(alpha, self._fit).reset_index()

    def ellipses(
        self,
        alpha: float = 0.05,
        dims: Sequence[int] = (1, 2),
        simultaneous: bool = False,
        *,
        align: str = "axes",
    ) -> pd.DataFrame:
        """Return a confidence ellipse for each category, as the fit does for the active ones.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        dims : pair of int
            The two dimensions, counted from 1.
        simultaneous : bool
            Whether the level holds for all points at once.
        align : {"axes", "plane"}
            Whether to count the turning of the axes within their plane, or to leave it out.

        Returns
        -------
        DataFrame
            `x`, `y`, `semi_major`, `semi_minor` and `angle`, for each point.
        """
        axes = frames.plane(dims, self._placed.estimates.shape[1])
        if not self._placed.is_category.any():
            raise KettenringError("No supplementary term has categories. For codes, write C(x).")
        cloud = replace(self._placed.cloud(), widening=partial(self._placed.widening, self._fit))
        table = cloud.ellipses(axes, alpha, simultaneous, align)
        if self._fit is not None and align == "plane" and len(axes) == 2:
            warn_of_plane(self._fit, axes)
        elif self._fit is not None:
            self._fit.warn_of_errors(on_axes=True)
        return table

    def __repr__(self) -> str:
        terms = listing(self._placed.index.unique("term"))
        return f"<Supplementary {terms}; see .params, .correlations, .anova and .tidy()>"


def stored_points(terms: Supplementary) -> dict[str, Placed]:
    """Return what is stored of supplementary terms, which is not their fit."""
    placed, fit = vars(terms)["_placed"], vars(terms)["_fit"]
    return {"points": placed if fit is None else placed.detached(fit)}

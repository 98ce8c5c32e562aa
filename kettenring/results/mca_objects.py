"""The cases of a multiple correspondence analysis: their coordinates, and what these give back."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.terms import pair_index
from kettenring.errors import KettenringError, check_choice, check_count
from kettenring.estimators.mca import Multiple
from kettenring.inference.sandwich import Bread
from kettenring.inference.supplementary import Objects, Turns
from kettenring.results import frames
from kettenring.results.sets import SetsResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PASSIVE, _NEW = "(passive)", "(new)"
_MAPS = {
    "both": "Symmetric map: distances between a case and a category have no meaning",
    "objects": "Each case lies at the weighted mean of its categories",
    "categories": "Each category lies at the centroid of its cases",
}


class MultipleObjects(SetsResult):
    """The half of an MCA result that deals with rows, supplementary terms and maps."""

    _estimator: Multiple

    @property
    def object_contributions(self) -> pd.DataFrame:
        """Each row's part in the inertia of each dimension, counts and weights included."""
        chunk = self._sample.unmerged("The contributions of the rows")
        parts = self._object_scores(chunk) ** 2 * chunk.masses
        frame = self._sample.data("The contributions of the rows")
        return self._on_frame(parts / parts.sum(axis=1, keepdims=True), chunk, frame)

    def object_cos2(self, new: Any = None, *, unseen: str = "raise") -> pd.DataFrame:
        """Return the squared cosines of the fitted rows, or of `new` ones as in `transform`."""
        estimator, (chunk, frame) = self._estimator, self._encoded(new, unseen)
        steps = estimator.weights * (1 / estimator.shares - 2)
        distances = self._whitening.layout.project(chunk, steps[:, None]) + estimator.mass.sum()
        return self._on_frame(estimator.principal_scores(chunk) ** 2 / distances, chunk, frame)

    def reconstruct(
        self,
        ndim: int | None = None,
        *,
        what: str = "indicators",
        new: Any = None,
        unseen: str = "raise",
    ) -> pd.DataFrame:
        """Approximate the data from the first dimensions. With all of them, it is exact.

        Parameters
        ----------
        ndim : int, optional
            The default is all that were fitted.
        what : {"indicators", "categories", "burt"}
            The indicator matrix, whose entries add up to 1 in each term but may stray outside
            [0, 1]; the level of each term that has the largest entry; or the `burt` table.
        new, unseen
            Other rows than the fitted ones, as in `transform`.
        """
        check_choice("what", what, ("indicators", "categories", "burt"))
        estimator, ndim = self._estimator, self._ndim if ndim is None else ndim
        check_count("ndim", ndim)
        frames.dim_position(ndim, self._ndim)
        standard, shares, plan = estimator.standard[:, :ndim], estimator.shares, estimator.plan
        if what == "burt":
            if new is not None:
                raise KettenringError("The Burt table has no rows of cases: leave out new=.")
            roots = estimator.roots if plan.form == "indicator" else np.sqrt(estimator.values)
            table = np.outer(shares, shares) * (1 + (standard * roots[:ndim]) @ standard.T)
            return pd.DataFrame(self.nobs * table, self._index.copy(), self._index.copy())
        if plan.form == "joint":
            raise KettenringError('A joint analysis fits tables, not rows. Pass what="burt".')
        chunk, frame = self._encoded(new, unseen)
        scores = estimator.principal_scores(chunk)[:ndim]
        if what == "indicators":
            fitted = frames.on_rows(
                shares[:, None] * (1 + standard @ scores), chunk.position, frame
            )
            return pd.DataFrame(fitted, frame.index, self._index.copy())
        columns = {}
        for term, block in zip(self._terms, estimator.coded.slices, strict=True):
            codes = np.full(len(frame), -1)
            fitted = shares[block, None] * (1 + standard[block] @ scores)
            codes[chunk.position] = fitted.argmax(axis=0)
            columns[term.name] = pd.Categorical.from_codes(codes, term.labels)
        return pd.DataFrame(columns, frame.index)

    def _encoded(self, new: Any, unseen: str) -> tuple[Chunk, pd.DataFrame]:
        data = self._sample.data("Scoring the fitted rows") if new is None else new
        return self._sample.encode(data, unseen)

    @property
    def _has_principal_scores(self) -> bool:
        return self._estimator.plan.scaling == "principal"

    def _object_scores(self, chunk: Chunk) -> np.ndarray:
        scores = super()._object_scores(chunk)
        if self._has_principal_scores:
            scores /= self._estimator.object_scale[:, None]
        return scores

    def _object_errors(self, chunk: Chunk) -> np.ndarray:
        if not self._has_principal_scores:
            return super()._object_errors(chunk)
        return self._estimator.principal_errors(self._checked_delta().linearization, chunk)

    @property
    def _supplementary_power(self) -> float:
        """The power of the inertia that takes a centroid of principal scores to `params`' scale."""
        plan = self._estimator.plan
        return plan.power - (1.0 if plan.form == "indicator" else 0.5)

    def _objects(self) -> Objects:
        estimator, features = self._estimator, super()._objects().features
        scale = estimator.values**self._supplementary_power
        return Objects(estimator.principal_scores, features, scale, standardize=False)

    def _turns(self) -> Turns:
        linear, values = self._checked_delta().linearization, self._estimator.values
        assert linear.directions is not None
        growth = Bread(self._supplementary_power * linear.values.matrix / values[:, None])
        return Turns(linear.scores, [linear.directions(dim) for dim in range(self._ndim)], growth)

    def _draw_map(
        self,
        ax: Axes | None,
        axes: Sequence[int],
        points: pd.DataFrame,
        regions: pd.DataFrame | None,
        label: str,
        supplementary: Sequence[str] = (),
    ) -> Axes:
        """Draw the passive categories hollow, as a group of their own."""
        passive = set(self._index[~self._estimator.plan.is_active])
        if not passive.isdisjoint(points.index):
            pairs = [
                (_PASSIVE, ": ".join(pair)) if pair in passive else pair for pair in points.index
            ]
            order = np.argsort([pair in passive for pair in points.index], kind="stable")
            points = points.set_axis(pair_index(pairs)).iloc[order]
            regions = None if regions is None else regions.set_axis(pair_index(pairs))
            supplementary = [*supplementary, _PASSIVE]
        return super()._draw_map(ax, axes, points, regions, label, supplementary)

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"biplot": self._plot_biplot}

    def _plot_biplot(
        self,
        ax: Axes | None,
        *,
        principal: str = "both",
        dims: Sequence[int] = (1, 2),
        new: Any = None,
    ) -> Axes:
        from kettenring.report.plots.objects import object_cloud

        check_choice("principal", principal, _MAPS)
        estimator, axes = self._estimator, frames.plane(dims, self._ndim)
        if len(axes) < 2:
            raise KettenringError('A biplot needs two dimensions. Try plot("objects").')
        if principal == "categories" and estimator.plan.form == "joint":
            raise KettenringError(
                'The categories of a joint analysis are not centroids. Pass principal="objects".'
            )
        stretch = {
            "both": np.sqrt(estimator.values),
            "objects": 1.0,
            "categories": np.sqrt(estimator.roots),
        }
        points = frames.wide(estimator.standard * stretch[principal], self._index)
        scale = estimator.object_scale[:, None] if principal == "categories" else 1.0
        if new is not None:
            chunk, frame = self._encoded(new, "raise")
            rows = self._on_frame(estimator.principal_scores(chunk) * scale, chunk, frame)
            if not rows.index.is_unique:
                raise KettenringError("The map labels new rows by their index: make it unique.")
            index = pair_index([(_NEW, str(name)) for name in rows.index])
            points = pd.concat([points, rows.set_axis(index)])
        chunk = self._sample.rows("Plotting objects")
        scores = estimator.principal_scores(chunk) * scale
        ax = object_cloud(scores[axes].T, chunk.masses, _MAPS[principal], ax)
        return self._draw_map(ax, axes, points, None, "", [_NEW])

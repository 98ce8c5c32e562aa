"""The result of nonlinear principal component analysis."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError
from kettenring.estimators.components import Components, ComponentsLinearization
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.provenance import Method
from kettenring.results.scaling import DE_LEEUW_1997, SingleScaling

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PrincalsResult(SingleScaling):
    """A principal component analysis of optimally scored variables.

    `params` has one column, the scores with mean 0 and variance 1. `dimensions` has the
    eigenvalues of their correlation matrix, and `scores` the components, with variance 1.
    The plots include "biplot", "loadings" and "transformations". The "map" puts each category on
    its variable's vector, at its score times the loadings.
    """

    _estimator: Components

    @property
    def loadings(self) -> pd.DataFrame:
        """The correlation of each scored variable with each component.

        ``tidy("loadings")`` has the standard errors.
        """
        return frames.wide(self._estimator.loadings, self._term_index)

    @property
    def variance_accounted(self) -> pd.DataFrame:
        """The share of each scored variable's variance in each component, and their `total`."""
        squares = self.loadings**2
        return squares.assign(total=squares.sum(axis=1))

    @property
    def _count(self) -> int:
        return len(self._estimator.values)

    @property
    def _loading_errors(self) -> np.ndarray:
        delta = self._checked_delta()
        assert isinstance(delta.linearization, ComponentsLinearization)
        return np.column_stack([bread.errors(delta.meat) for bread in delta.linearization.loadings])

    def _shares(self) -> dict[str, np.ndarray]:
        return {"share": self._estimator.values / len(self._terms)}

    def _glance(self) -> dict[str, Any]:
        return super()._glance() | {"ndim": self._count}

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        return super()._components() | {"loadings": self._loadings_table}

    def _loadings_table(self, alpha: float) -> pd.DataFrame:
        """Intervals for loadings, which are correlations, are made on Fisher's z scale."""
        index = pd.MultiIndex.from_product([self._term_index, frames.dim_index(self._count)])
        estimates, errors = self._estimator.loadings.ravel(), self._loading_errors.ravel()
        table = frames.wald_table(estimates, errors, self._critical(alpha), index)
        return frames.on_fisher_scale(table)

    def _relation_tables(self) -> list[Table]:
        errors = frames.wide(self._loading_errors, self._term_index)
        loadings = frames.with_errors(self.loadings, errors)
        return [
            Table("loadings", "Loadings, with standard errors", loadings),
            Table("variance_accounted", "Variance accounted for", self.variance_accounted),
            *super()._relation_tables(),
        ]

    def _method(self) -> Method:
        paragraph = (
            f"{self._scaling_sentence('nonlinear principal component analysis')} The scores "
            f"optimise {self._estimator.criterion.definition.removesuffix(', maximised')}."
        )
        return Method("Nonlinear principal component analysis", paragraph, (DE_LEEUW_1997,))

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        biplot = self._count > 1 and self._sample.frame is not None
        first = ("Objects, and the loadings of the variables.", partial(self.plot, "biplot"))
        return [
            first if biplot else ("Loadings of the variables.", partial(self.plot, "loadings")),
            *super()._figures(),
            ("Eigenvalues of the scored variables' correlations.", partial(self.plot, "scree")),
        ]

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"biplot": self._plot_biplot, "loadings": self._plot_loadings}

    def _plot_map(
        self,
        ax: Axes | None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        ellipses: bool = True,
        simultaneous: bool = False,
        supplementary: bool = True,
    ) -> Axes:
        axes, points, regions = frames.plane(dims, self._count), self._estimator.directions, None
        if ellipses:
            delta = self._checked_delta()
            assert delta.linearization.directions is not None
            breads = [delta.linearization.directions(axis) for axis in axes]
            regions = frames.ellipse_table(
                points[:, axes],
                np.column_stack([bread.errors(delta.meat) for bread in breads]),
                breads[0].covariances(delta.meat, breads[-1]) * (len(axes) - 1),
                self._index,
                alpha=alpha,
                df=self._sample.sampling.df,
                simultaneous=simultaneous,
            )
        label = frames.ellipse_label(alpha, simultaneous)
        table, names = frames.wide(points, self._index), []
        if supplementary and self._sample.design.supplementary:
            others = self._supplementary_points()
            table, names = pd.concat([table, others]), list(others.index.unique("term"))
            if regions is not None and names:
                regions = pd.concat(
                    [regions, self.supplementary.ellipses(alpha, dims, simultaneous)]
                )
        return self._draw_map(ax, axes, table, regions, label, names)

    def _plot_scree(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.intervals import scree

        values = self._estimator.spectrum.values
        table = self.dimensions.reindex(frames.dim_index(len(values))).assign(estimate=values)
        ylabel = "Eigenvalue of the scored variables"
        return scree(table, ylabel=ylabel, interval_label="95% interval", ax=ax)

    def _plot_loadings(self, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
        from kettenring.report.plots.bars import vectors

        axes = frames.plane(dims, self._count)
        return vectors(self.loadings.iloc[:, axes], axis_labels=self._axis_labels(axes), ax=ax)

    def _plot_biplot(
        self, ax: Axes | None, *, color: Hashable | None = None, dims: Sequence[int] = (1, 2)
    ) -> Axes:
        from kettenring.report.plots.biplot import add_loadings

        axes = frames.plane(dims, self._count)
        if len(axes) < 2:
            raise KettenringError('A biplot needs two dimensions. Use plot("loadings").')
        ax = self._plot_objects(ax, color=color, dims=dims)
        reach = float(np.clip(np.nanmax(np.abs(self.scores.iloc[:, axes])), 2.0, 4.0))
        return add_loadings(ax, self.loadings.iloc[:, axes], reach)

"""The result of multiple correspondence analysis."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError
from kettenring.inference.rotated import Unrotated
from kettenring.methods.mca import plots, tables
from kettenring.methods.mca.estimator import MCAEstimator
from kettenring.results import frames
from kettenring.results.inertia import contributing_points, point_masses
from kettenring.results.rotation import Rotatable
from kettenring.results.row_quality import row_contributions, row_cos2
from kettenring.sets.imputation.notes import with_imputation
from kettenring.sets.imputation.table import Completing
from kettenring.sets.other_errors import VariableSampling
from kettenring.sets.result import SETS, SetsResult
from kettenring.storage.trust import trusting


class MCAResult(SetsResult[MCAEstimator], Completing, Rotatable):
    """A multiple correspondence analysis.

    `params` holds the coordinates of the categories, `scores` those of the rows, and `dimensions`
    the principal inertias. `transform` places supplementary rows. A passive category has the mass
    0, and lies where its cases put it.
    """

    _outline = replace(
        SETS,
        wording=lambda fit: with_imputation(fit, tables.wording(fit)),
        notes=tables.fit_notes,
        tables=tables.summary_tables,
        summary_notes=lambda fit: [*SETS.summary_notes(fit), *tables.summary_notes(fit)],
        glance=tables.glance,
        plots=plots.kinds,
        figures=plots.figures,
        draw_map=plots.draw_with_passive,
        marks=contributing_points,
        supported=tables.supported,
    )

    @property
    def total_inertia(self) -> float:
        """The inertia of the table that was analysed.

        For the adjusted form it is the mean inertia of the tables between variables, and for the
        joint form that of the Burt table with the fitted diagonal blocks.
        """
        return self._fit.estimator.total_inertia

    @property
    def inertia(self) -> pd.DataFrame:
        """Every principal inertia that is not 0, whatever `ndim` is, with its shares.

        `share` and `cumulative` are parts of `total_inertia`. `share_benzecri` and
        `share_greenacre` count only what an axis has above the inertia 1/m of a lone variable.
        A joint analysis has its fitted dimensions only, and they have no shares of their own.
        """
        return tables.inertia(self._fit)

    @property
    def masses(self) -> pd.Series:
        """The weight of each point, by (term, level)."""
        return point_masses(self._fit)

    @property
    def contributions(self) -> pd.DataFrame:
        """Each point's part in the inertia of each dimension, as a fraction."""
        return frames.wide(self._fit.estimator.points.contributions, self._fit.index)

    @property
    def signed_contributions(self) -> pd.DataFrame:
        """`contributions` with the signs of the coordinates."""
        return frames.wide(self._fit.estimator.points.signed_contributions, self._fit.index)

    @property
    def cos2(self) -> pd.DataFrame:
        """The share of each point's squared distance from the origin that a dimension shows."""
        return frames.wide(self._fit.estimator.points.cos2, self._fit.index)

    @property
    def cronbach_alpha(self) -> pd.Series:
        """The reliability of each dimension's object scores, as a sum of scored items."""
        alpha = self._fit.estimator.cronbach_alpha
        return pd.Series(alpha, frames.dim_index(len(alpha)), name="cronbach_alpha")

    @property
    def burt(self) -> pd.DataFrame:
        """The cases in each pair of categories. Sampling weights are scaled to add up to `nobs`."""
        table, index = (self.nobs * self._fit.estimator.burt()).round(8) + 0.0, self._fit.index
        return pd.DataFrame(table, index.copy(), index.copy())

    @property
    def object_contributions(self) -> pd.DataFrame:
        """Each row's part in the inertia of each dimension, counts and weights included."""
        return row_contributions(self._fit)

    def object_cos2(
        self, new: Any = None, *, unseen: str = "raise", trust: bool = False
    ) -> pd.DataFrame:
        """Return the squared cosines of the fitted rows, or of `new` ones as in `transform`.

        Parameters
        ----------
        new : DataFrame, or anything else that `data` may be
            Rows with the columns of the formula.
        unseen : {"raise", "missing"}
            Whether to refuse a level that the fit did not see, or to take it as missing.
        trust : bool
            Let a fit that `load` opened run the expressions of its formula.

        Returns
        -------
        DataFrame
            A row for each case, with the columns dim1, dim2, ...
        """
        return row_cos2(self._fit, new, unseen, trust=trust)

    def reconstruct(
        self,
        ndim: int | None = None,
        *,
        what: str = "indicators",
        new: Any = None,
        unseen: str = "raise",
        trust: bool = False,
    ) -> pd.DataFrame:
        """Approximate the data from the first dimensions. With all of them, it is exact.

        Parameters
        ----------
        ndim : int, optional
            The default is all that were fitted.
        what : {"indicators", "categories", "burt"}
            The indicator matrix, whose entries add up to 1 in each term but may stray outside
            [0, 1]; the level of each term that has the largest entry; or the `burt` table.
        new, unseen, trust
            Other rows than the fitted ones, as in `transform`.

        Returns
        -------
        DataFrame
            A row for each case or, for the Burt table, for each category.

        Examples
        --------
        >>> from kettenring import datasets, mca
        >>> fit = mca("~ how + where", datasets.tea())
        >>> fit.reconstruct(what="categories").head(2)
               how        where
        0  tea bag  chain store
        1  tea bag  chain store
        """
        ndim = self._fit.ndim if ndim is None else ndim
        with trusting(trust):
            return tables.reconstruct(self._fit, ndim, what, new, unseen)

    def chi_square(self) -> pd.DataFrame:
        """Split the sum of the chi-squares of all pairs of terms over all the axes.

        An axis with the indicator inertia L has n (m L - 1)^2 / 2, so the last axes count as the
        first do. The parts are descriptive: they are not chi-square variables, and have no
        correction for a design. `test_independence` splits the same sum by pair.

        Returns
        -------
        DataFrame
            `statistic`, `share` and `cumulative`, by dimension.
        """
        return tables.chi_square(self._fit)

    def variable_sampling(self, *, alpha: float = 0.05) -> VariableSampling:
        """Return the errors if the terms, not the objects, are the sample (de Leeuw 1984).

        This is for a plain MCA of the indicator matrix, and it wants many terms. `scores_se`
        belongs to object scores with variance 1, whatever the scaling.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        VariableSampling
            The eigenvalues with their errors in `dimensions`, and the objects' errors in
            `scores_se`.
        """
        if self._fit.estimator.variant.form != "indicator":
            raise KettenringError('Sampling of variables is defined for form="indicator" only.')
        return super().variable_sampling(alpha=alpha)

    def _unrotated(self) -> Unrotated:
        variant, weights = self._fit.estimator.variant, self._fit.estimator.weights
        if variant.form != "indicator":
            raise KettenringError('Rotation is defined for form="indicator" only.')
        powers = np.full(len(weights), 0.5 - variant.power)
        return Unrotated(powers, weights, np.ones(len(weights), bool))

"""The results of `homals`, `lineals` and `kpl`."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd

from kettenring.errors import KettenringError
from kettenring.methods.homogeneity import plots, tables
from kettenring.methods.homogeneity.estimator.homals import Homals
from kettenring.methods.homogeneity.estimator.kpl import Kpl
from kettenring.methods.homogeneity.estimator.lineals import Lineals
from kettenring.results import frames
from kettenring.sets.other_errors import VariableSampling
from kettenring.sets.result import SETS, TRANSFORMED, SetsResult


class HomalsResult(SetsResult[Homals]):
    """A homogeneity analysis.

    `params` holds the category quantifications, and `dimensions` the mean discrimination. Under
    MCA1, a categorical variable that is neither restricted nor in a block has the centroids of
    the object scores as its quantifications. `discrimination` is the squared correlation of each
    quantified set with the object scores.
    """

    _outline = replace(
        TRANSFORMED,
        wording=tables.homals_wording,
        tables=tables.homals_tables,
        components=tables.homals_components,
        quantities=tables.homals_quantities,
        glance=lambda fit: {"loss": fit.estimator.loss} | SETS.glance(fit),
        plots=plots.homals_kinds,
        figures=plots.homals_figures,
    )

    @property
    def loss(self) -> float:
        """The mean squared distance from the objects to their sets' quantifications, in MCA1."""
        return self._fit.estimator.loss

    @property
    def discrimination_matrices(self) -> pd.DataFrame:
        """The covariances of each set's MCA1 quantifications, by (term, dim) and dimension.

        Their mean over the sets is diagonal, and holds the mean discriminations.
        """
        fit = self._fit
        index = pd.MultiIndex.from_product([fit.term_index, frames.dim_index(fit.ndim)])
        return frames.wide(fit.estimator.discrimination.reshape(-1, fit.ndim), index)

    @property
    def single_scores(self) -> pd.Series:
        """The one scoring, with variance 1, of each variable of rank one, by (variable, level).

        ``tidy("single_scores")`` has the standard errors.
        """
        return tables.single_scores(self._fit)

    @property
    def loadings(self) -> pd.DataFrame:
        """The correlation of each variable of rank one, as scored, with the object scores.

        ``tidy("loadings")`` has the standard errors.
        """
        return tables.loadings(self._fit)

    def variable_sampling(self, *, alpha: float = 0.05) -> VariableSampling:
        """Return the errors if the terms, not the objects, are the sample (de Leeuw 1984).

        This is for MCA1 without restrictions, and it wants many terms.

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
        if self._fit.estimator.standard or self._fit.estimator.is_restricted:
            raise KettenringError("Sampling of variables is defined for unrestricted MCA1 only.")
        return super().variable_sampling(alpha=alpha)


class LinealsResult(SetsResult[Lineals]):
    """Scores that make the regressions of all pairs of variables as linear as they can be.

    `params` holds one column of scores with mean 0 and variance 1, and `dimensions` the loss. The
    object scores are the standardized sum of the variates, each with the sign that agrees with
    the others.
    """

    _outline = replace(
        TRANSFORMED,
        wording=tables.lineals_wording,
        tables=tables.lineals_tables,
        components=lambda fit: {**TRANSFORMED.components(fit), "linearity": tables.long_linearity},
        plots=plots.lineals_kinds,
        figures=plots.lineals_figures,
    )

    @property
    def linearity(self) -> pd.DataFrame:
        """By (response, predictor): the squared correlation ratio `eta2`, `r2`, and `difference`.

        A regression is linear if its difference is 0, and the differences add up to the loss.
        ``tidy("linearity")`` has the standard errors.
        """
        return tables.linearity(self._fit)


class KPLResult(SetsResult[Kpl]):
    """Systems of scores that diagonalise the Burt matrix as nearly as they can.

    A system gives each variable one scoring, and so has a correlation matrix. `dimensions` holds
    the largest eigenvalues of all those matrices, divided by the number of variables so that they
    approximate the principal inertias of `mca`. `params` holds the scores, with variance 1, of
    each dimension's system. Two dimensions of one system differ only in the variables' signs.
    """

    _outline = replace(
        TRANSFORMED,
        wording=tables.kpl_wording,
        notes=lambda fit: [*tables.horseshoe_notes(fit), *fit.estimator.notes()],
        tables=tables.kpl_tables,
        glance=lambda fit: {"diagonal_share": fit.estimator.diagonal_share} | SETS.glance(fit),
        plots=plots.kpl_kinds,
        figures=plots.kpl_figures,
    )

    @property
    def diagonal_share(self) -> float:
        """The fit: the share of the inertia between variables that lies within the systems."""
        return self._fit.estimator.diagonal_share

    @property
    def eigenvalues(self) -> pd.DataFrame:
        """All eigenvalues in falling order, beside the principal inertias of MCA (`mca`).

        `system` and `component` say which eigenvalue of which correlation matrix each is.
        """
        return tables.eigenvalues(self._fit)

    @property
    def systems(self) -> pd.DataFrame:
        """The scores of every system, by (term, level). A term with no rank left has 0."""
        scores = self._fit.estimator.system_scores()
        names = [f"system{number + 1}" for number in range(scores.shape[1])]
        return pd.DataFrame(scores + 0.0, self._fit.index.copy(), names)

    @property
    def horseshoe(self) -> pd.DataFrame:
        """Whether each later dimension of MCA is only a curve of its dimension 1.

        Dimension d is compared with the polynomials of degree d (at most 5) in dimension 1.
        `share_objects` is the part of its object scores' variance that they explain, and
        `share_categories` the part of its category scores' variance that their centroids explain.
        `horseshoe` is true if those reach 1/4 and 2/3. `system` is the system that holds most of
        the dimension, and `share_system` how much.
        """
        return tables.horseshoe(self._fit)

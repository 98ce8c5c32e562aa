"""The result of homogeneity analysis."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.terms import pair_index
from kettenring.errors import KettenringError, in_words, listing, suggestion
from kettenring.estimators import homals_derived
from kettenring.estimators.homals import Homals
from kettenring.inference import derived
from kettenring.inference.diagnostics import exact_relation
from kettenring.inference.sandwich import Bread, meats
from kettenring.inference.supplementary import Objects, Turns
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.provenance import Method
from kettenring.results.scaling import DE_LEEUW_1997
from kettenring.results.sets import VariableSampling
from kettenring.results.transformations import Transformations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

GIFI_1990 = "Gifi, A. (1990). Nonlinear Multivariate Analysis. Chichester: Wiley."
_VAN_DER_BURG_1988 = (
    "van der Burg, E., de Leeuw, J. and Verdegaal, R. (1988). Homogeneity analysis with K sets of "
    "variables: an alternating least squares approach with optimal scaling features. "
    "Psychometrika, 53, 177-197."
)
_NORMALIZATIONS = (
    "MCA1: the object scores have variance 1",
    "MCA2: the quantifications have mean variance 1, and each object lies at the mean of its own",
)


class HomalsResult(Transformations):
    """A homogeneity analysis.

    `params` holds the category quantifications, and `dimensions` the mean discrimination. Under
    MCA1, a categorical variable that is neither restricted nor in a block has the centroids of
    the object scores as its quantifications.
    """

    _estimator: Homals
    _value_name = "Mean discrimination"
    _params_name = "Quantifications"

    def __init__(self, estimator: Homals, call: str, notes: Iterable[str]) -> None:
        if estimator.standard:
            self._set(_centroid_name="Centroids of the object scores, over the mean discrimination")
        notes = [*notes, *estimator.order_notes(), *exact_relation(estimator.values[0])]
        super().__init__(estimator, call, notes)

    @property
    def loss(self) -> float:
        """The mean squared distance from the objects to their sets' quantifications, in MCA1."""
        return float((1 - self._estimator.values).sum())

    @property
    def discrimination(self) -> pd.DataFrame:
        """The squared correlation of each quantified set with the object scores.

        Without restrictions it is the squared correlation ratio. `discrimination_matrices` has
        the whole matrix of each set, and ``tidy("discrimination")`` the standard errors.
        """
        matrices = self._estimator.discrimination
        return frames.wide(matrices.diagonal(axis1=1, axis2=2), self._term_index)

    @property
    def discrimination_matrices(self) -> pd.DataFrame:
        """The covariances of each set's MCA1 quantifications, by (term, dim) and dimension.

        Their mean over the sets is diagonal, and holds the mean discriminations.
        """
        index = pd.MultiIndex.from_product([self._term_index, frames.dim_index(self._ndim)])
        return frames.wide(self._estimator.discrimination.reshape(-1, self._ndim), index)

    @property
    def single_scores(self) -> pd.Series:
        """The one scoring, with variance 1, of each variable of rank one, by (variable, level).

        ``tidy("single_scores")`` has the standard errors.
        """
        found = self._singles()
        index = pair_index([(name, level) for name in found for level in found[name].part.labels])
        return pd.Series(
            np.concatenate([each.scores for each in found.values()]), index, name="score"
        )

    @property
    def loadings(self) -> pd.DataFrame:
        """The correlation of each variable of rank one, as scored, with the object scores.

        ``tidy("loadings")`` has the standard errors.
        """
        index = pd.Index(list(self._singles()), name="term")
        return frames.wide(homals_derived.loadings(self._estimator), index)

    def variable_sampling(self, *, alpha: float = 0.05) -> VariableSampling:
        """Return the errors if the terms, not the objects, are the sample (de Leeuw 1984).

        This is for MCA1 without restrictions, and it wants many terms.
        """
        if self._estimator.standard or self._estimator.is_restricted:
            raise KettenringError("Sampling of variables is defined for unrestricted MCA1 only.")
        return super().variable_sampling(alpha=alpha)

    @property
    def _has_eigenvalues(self) -> bool:
        return not self._estimator.is_restricted

    def _from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return values / len(self._terms)

    def _shares(self) -> dict[str, np.ndarray]:
        if not self._has_eigenvalues:
            return {}
        return {"share": self._estimator.values * len(self._terms) / self._whitening.ranks.sum()}

    def _singles(self) -> dict[str, homals_derived.Single]:
        found = homals_derived.singles(self._estimator)
        if not found:
            raise KettenringError("No variable has rank one. Use ordinal(x), or pass rank_one=.")
        names = [each.part.name for each in found]
        if len(set(names)) < len(names):  # a variable stands in two blocks
            names = [f"{self._index[each.columns.start][0]}: {each.part.name}" for each in found]
        return dict(zip(names, found, strict=True))

    @property
    def _spread(self) -> np.ndarray:
        """The standard deviations of the object scores."""
        return self._estimator.values ** (0.5 * self._estimator.standard)

    def _growth(self, sign: int = 1) -> Bread | None:
        """Return the derivatives of the logarithm of `_spread`, if that is estimated."""
        if not self._estimator.standard:
            return None
        values = self._checked_delta().linearization.values
        return Bread(sign * values.matrix / (2 * self._estimator.values[:, None]), values.start)

    def _object_scores(self, chunk: Chunk) -> np.ndarray:
        return super()._object_scores(chunk) * self._spread[:, None]

    def _object_errors(self, chunk: Chunk) -> np.ndarray:
        linear = self._checked_delta().linearization
        errors = derived.object_errors(self._estimator, linear, chunk, growth=self._growth())
        return errors * self._spread[:, None]

    def _objects(self) -> Objects:
        return replace(super()._objects(), scale=1 / self._spread)

    def _turns(self) -> Turns:
        return replace(super()._turns(), log_scale=self._growth(-1))

    def _linear_discrimination(self) -> derived.Derived:
        return homals_derived.discrimination(self._estimator, self._checked_delta().linearization)

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        names = ("single_scores", "loadings") if homals_derived.singles(self._estimator) else ()
        return super()._components() | {name: partial(self._single_table, name) for name in names}

    def _single_table(self, name: str, alpha: float) -> pd.DataFrame:
        index = getattr(self, name).index
        linear = self._checked_delta().linearization
        found = homals_derived.single_influence(self._estimator, linear)[name == "loadings"]
        errors = found.bread.errors(meats(self._sample, [found.scores])[0])
        if name == "loadings":
            index = pd.MultiIndex.from_product([index, frames.dim_index(self._ndim)])
        table = frames.wald_table(found.estimates, errors, self._critical(alpha), index)
        return table.clip(-1, 1).assign(std_error=errors) if name == "loadings" else table

    def _glance(self) -> dict[str, Any]:
        return {"loss": self.loss} | super()._glance()

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        loss = f"{self.loss:.4f}, of at most {self._ndim}"
        normalization = _NORMALIZATIONS[self._estimator.standard]
        return [call, ("Loss", loss), ("Normalization", normalization), *others]

    def _method(self) -> Method:
        estimator, design = self._estimator, self._sample.design
        given = in_words((term.name for term in design.given), 20)
        paragraph = (
            f"We quantified {in_words((term.name for term in design.terms), 20)} by homogeneity "
            "analysis with alternating least squares (Gifi 1990; de Leeuw, Michailides and Wang "
            f"1997){f', with {given} partialled out' if given else ''}. The normalization was "
            f"{_NORMALIZATIONS[estimator.standard]}."
        )
        references = [GIFI_1990, DE_LEEUW_1997]
        if estimator.is_restricted:
            names = in_words(self._singles(), 20)
            paragraph += f" All dimensions share one scoring (rank one) of {names}."
        if any(term.is_block for term in design.terms):
            paragraph += (
                " The variables of a set add up (van der Burg, de Leeuw and Verdegaal 1988)."
            )
            references.append(_VAN_DER_BURG_1988)
        return Method("Homogeneity analysis", paragraph, tuple(references))

    def _relation_tables(self) -> list[Table]:
        title = "Discrimination: squared correlation of each quantified set with the object scores"
        tables = [Table("discrimination", title, self.discrimination)]
        if homals_derived.singles(self._estimator):
            title = "Loadings: correlations of the variables of rank one with the object scores"
            tables.append(Table("loadings", title, self.loadings))
        return tables

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        figures = super()._figures()
        figures.append(("Discrimination of each set.", partial(self.plot, "discrimination")))
        return figures + (self._transformation_figures() if self._estimator.is_restricted else [])

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        plots = super()._plots()
        if self._ndim > 1 and len(self._whitening.layout.sizes):
            plots.update(stars=self._plot_stars, graph=self._plot_graph)
        if homals_derived.singles(self._estimator):
            plots["loadings"] = self._plot_loadings
        return plots

    def _plot_loadings(self, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
        from kettenring.report.plots.bars import vectors

        axes = frames.plane(dims, self._ndim)
        labels = [f"Correlation with dimension {axis + 1}" for axis in axes]
        return vectors(self.loadings.iloc[:, axes], axis_labels=labels, ax=ax)

    def _plot_stars(
        self, ax: Axes | None, *, term: str | None = None, dims: Sequence[int] = (1, 2)
    ) -> Axes:
        factors = [each for each in self._parts() if each[0].is_factor]
        names = [part.name for part, *_ in factors]
        chosen = [
            position
            for position, (part, written, _) in enumerate(factors)
            if term in (None, part.name, *written[0].columns.values())
        ]
        if not chosen:
            hint = suggestion(term, names) or f" It has {listing(names)}."
            raise KettenringError(f"The fit has no categorical variable {term!r}.{hint}")
        return self._draw_edges(ax, [names.index(term)] if term in names else chosen[:1], dims)

    def _plot_graph(self, ax: Axes | None, *, dims: Sequence[int] = (1, 2)) -> Axes:
        return self._draw_edges(ax, range(len(self._whitening.layout.sizes)), dims)

    def _draw_edges(self, ax: Axes | None, factors: Sequence[int], dims: Sequence[int]) -> Axes:
        """Join the objects to their levels of these categorical variables."""
        from kettenring.report.plots.stars import star_plot

        axes, layout = frames.plane(dims, self._ndim), self._whitening.layout
        if len(axes) < 2:
            raise KettenringError("This plot needs two dimensions, as in dims=(1, 2).")
        chunk, parts = self._sample.rows("Plotting objects"), list(self._parts())
        objects, parts = self._object_scores(chunk)[axes], [p for p in parts if p[0].is_factor]
        # A quantification in a block, or beside given terms, is an effect and not a position.
        is_position = not (self._sample.design.given or any(t.is_block for t in self._terms))
        centres, members = [], []
        pairs: list[tuple[str, str]] = []
        for factor in factors:
            (part, _, columns), codes = parts[factor], chunk.codes[factor].astype(np.intp)
            sums = [
                np.bincount(codes, chunk.masses * x, layout.sizes[factor]) for x in (1, *objects)
            ]
            centroids = np.column_stack(sums[1:]) / sums[0][:, None]
            centres.append(self._estimator.params[columns][:, axes] if is_position else centroids)
            members.append(codes + len(pairs))
            pairs += [(part.name, level) for level in part.labels]
        kind = "quantifications" if is_position else "centroids"
        return star_plot(
            objects.T,
            chunk.masses,
            np.array(members),
            pd.DataFrame(np.vstack(centres), pair_index(pairs)),
            axis_labels=self._axis_labels(axes),
            title=pairs[0][0] if len(factors) == 1 else "",
            note=f"Lines join the objects to their categories' {kind}",
            ax=ax,
        )

"""The result of the KPL diagonalisation, and its horseshoe diagnostic."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError, in_words
from kettenring.estimators.horseshoe import MOST_DEGREE, Curves, curves
from kettenring.estimators.kpl import Kpl
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.provenance import Method
from kettenring.results.scaling import DE_LEEUW_1997
from kettenring.results.transformations import Transformations
from kettenring.solvers.signs import agreeing, first_positive

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CURVED_CATEGORIES, _CURVED_OBJECTS = 2 / 3, 1 / 4  # shares from which a dimension is a curve
_SHOWN = 12


class KPLResult(Transformations):
    """Systems of scores that diagonalise the Burt matrix as nearly as they can.

    A system gives each variable one scoring, and so has a correlation matrix. `dimensions` holds
    the largest eigenvalues of all those matrices, divided by the number of variables so that they
    approximate the principal inertias of `mca`. `params` holds the scores, with variance 1, of
    each dimension's system. Two dimensions of one system differ only in the variables' signs.
    """

    _estimator: Kpl
    _curves: Curves

    def __init__(self, estimator: Kpl, call: str, notes: Iterable[str]) -> None:
        found = curves(estimator.sample, estimator.whitening, max(len(estimator.values), 2))
        self._set(_estimator=estimator, _curves=found)
        super().__init__(estimator, call, [*notes, *self._horseshoe_notes()])

    @property
    def diagonal_share(self) -> float:
        """The fit: the share of the inertia between variables that lies within the systems."""
        return self._estimator.problem.fit(self._estimator.rotations)

    @property
    def eigenvalues(self) -> pd.DataFrame:
        """All eigenvalues in falling order, beside the principal inertias of MCA (`mca`).

        `system` and `component` say which eigenvalue of which correlation matrix each is.
        """
        spectra, sets = self._estimator.spectra, len(self._terms)
        columns = {
            "estimate": spectra.values / sets,
            "system": spectra.systems + 1,
            "component": spectra.components + 1,
            "mca": np.maximum(self._spectrum, 0.0) / sets,
        }
        return pd.DataFrame(columns, frames.dim_index(len(spectra.values)))

    @property
    def systems(self) -> pd.DataFrame:
        """The scores of every system, by (term, level). A term with no rank left has 0."""
        estimator = self._estimator
        signs = np.array([agreeing(r) for r in estimator.problem.correlations(estimator.rotations)])
        scores = self._whitening.expand(estimator.systems * signs.T[estimator.blocks.owner])
        names = [f"system{number + 1}" for number in range(scores.shape[1])]
        return pd.DataFrame(scores * first_positive(scores) + 0.0, self._index.copy(), names)

    @property
    def horseshoe(self) -> pd.DataFrame:
        """Whether each later dimension of MCA is only a curve of its dimension 1.

        Dimension d is compared with the polynomials of degree d (at most 5) in dimension 1.
        `share_objects` is the part of its object scores' variance that they explain, and
        `share_categories` the part of its category scores' variance that their centroids explain.
        `horseshoe` is true if those reach 1/4 and 2/3. `system` is the system that holds most of
        the dimension, and `share_system` how much.
        """
        found, estimator = self._curves, self._estimator
        parts = estimator.blocks.sums(estimator.systems.T[..., None] * found.vectors)
        shares = (parts**2).sum(axis=1)
        columns = {
            "share_objects": found.objects,
            "share_categories": found.categories,
            "system": shares.argmax(axis=0) + 1,
            "share_system": shares.max(axis=0),
            "horseshoe": (found.objects >= _CURVED_OBJECTS)
            & (found.categories >= _CURVED_CATEGORIES),
        }
        return pd.DataFrame(columns, frames.dim_index(len(found.objects))).iloc[1:]

    def _horseshoe_notes(self) -> list[str]:
        table = self.horseshoe
        return [
            f"Horseshoe: dimension {str(dim).removeprefix('dim')} of MCA is mostly a curve of "
            f"dimension 1, which explains {row.share_categories:.0%} of its category scores and "
            f"{row.share_objects:.0%} of its object scores. It need not be a trait of its own: one "
            "strong trait gives such a curve, and so do a few distinct groups of cases."
            for dim, row in table[table["horseshoe"]].iterrows()
        ]

    def _shares(self) -> dict[str, np.ndarray]:
        table = self.eigenvalues.iloc[: self._ndim]
        share = self._estimator.values * len(self._terms) / self._whitening.ranks.sum()
        return {"share": share} | {name: table[name].to_numpy() for name in ("system", "component")}

    def _from_maxvar(self, values: np.ndarray) -> np.ndarray:
        return values / len(self._terms)

    def _glance(self) -> dict[str, Any]:
        return {"diagonal_share": self.diagonal_share} | super()._glance()

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        fit = f"{self.diagonal_share:.1%} of the inertia between variables lies within the systems"
        return [call, ("Fit", fit), *others]

    def _method(self) -> Method:
        design = self._sample.design
        terms = in_words((term.name for term in design.terms), 20)
        given = in_words((term.name for term in design.given), 20)
        paragraph = (
            f"We approximated the Burt matrix of {terms}"
            f"{f', with {given} partialled out,' if given else ''} by its KPL diagonalisation (de "
            "Leeuw, Michailides and Wang 1997). Each variable was given uncorrelated scorings, "
            "rotated so that the tables of all pairs were as nearly diagonal as possible in the "
            "least squares sense. The eigenvalues are those of the correlation matrices of "
            "matching scorings, divided by the number of variables."
        )
        return Method("KPL diagonalisation of the Burt matrix", paragraph, (DE_LEEUW_1997,))

    def _relation_tables(self) -> list[Table]:
        title, headings = "All eigenvalues, beside those of MCA", {"estimate": "KPL", "mca": "MCA"}
        tables = [Table("eigenvalues", title, self.eigenvalues, {}, "", _SHOWN, headings)]
        if len(self.horseshoe):
            footnote = (
                "Objects, categories: the share of their scores that a polynomial of dimension 1 "
                "explains. In system: the share of the dimension that lies in that system."
            )
            headings = {
                "share_objects": "Objects",
                "share_categories": "Categories",
                "share_system": "In system",
            }
            title = "Is a dimension of MCA only a curve of dimension 1?"
            tables.append(
                Table("horseshoe", title, self.horseshoe, {}, footnote, headings=headings)
            )
        return tables + super()._relation_tables()

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        figures = super()._figures()
        if self._sample.chunk is not None and len(self.horseshoe):
            caption = "The objects in MCA, with the parabola of dimension 2 on dimension 1."
            figures.append((caption, partial(self.plot, "horseshoe")))
        return figures

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        own = {"horseshoe": self._plot_horseshoe} if len(self._curves.objects) > 1 else {}
        return super()._plots() | own

    def _plot_horseshoe(self, ax: Axes | None, *, dim: int = 2) -> Axes:
        from kettenring.report.plots.maps import object_map
        from kettenring.report.plots.regressions import add_curve

        found, chunk = self._curves, self._sample.rows("Plotting objects")
        axis = frames.dim_position(dim, len(found.objects))
        if axis == 0:
            raise KettenringError("dim is the dimension to draw against dimension 1: 2 or more.")
        objects = self._whitening.project(chunk, found.directions[:, [0, axis]])
        labels = [f"Dimension {each + 1} of MCA" for each in (0, axis)]
        ax = object_map(pd.DataFrame(objects.T), weights=chunk.masses, axis_labels=labels, ax=ax)
        x = np.linspace(objects[0].min(), objects[0].max(), 200)
        y = np.polynomial.polynomial.polyval(x, found.coefficients[axis])
        y[np.abs(y) > 1.05 * np.abs(objects[1]).max()] = np.nan
        degree = min(axis + 1, MOST_DEGREE)
        label = f"Polynomial of degree {degree}: {found.objects[axis]:.0%} of the variance"
        return add_curve(ax, label, x, y)

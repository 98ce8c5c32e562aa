"""The result of scoring variables for linear regressions."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.errors import Caution, KettenringError, in_words, listing, suggestion
from kettenring.estimators.lineals import Lineals
from kettenring.inference.sandwich import Bread, meats
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.provenance import Method
from kettenring.results.scaling import DE_LEEUW_1997
from kettenring.results.transformations import Transformations

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DE_LEEUW_1988 = (
    "de Leeuw, J. (1988). Multivariate analysis with linearizable regressions. Psychometrika, 53, "
    "437-454."
)
_STATISTICS = ("eta2", "r2", "difference")
_MOST_TERMS = 40  # for the errors of all pairs
_SHOWN_PAIRS = 30


class LinealsResult(Transformations):
    """Scores that make the regressions of all pairs of variables as linear as they can be.

    `params` holds one column of scores with mean 0 and variance 1, and `dimensions` the loss. The
    object scores are the standardized sum of the variates, each with the sign that agrees with
    the others.
    """

    _estimator: Lineals
    _value_name = "Sum of the correlation ratios less the squared correlations"

    def __init__(self, estimator: Lineals, call: str) -> None:
        super().__init__(estimator, call, [*estimator.order_notes(), *_notes(estimator)])

    @property
    def linearity(self) -> pd.DataFrame:
        """By (response, predictor): the squared correlation ratio `eta2`, `r2`, and `difference`.

        A regression is linear if its difference is 0, and the differences add up to the loss.
        ``tidy("linearity")`` has the standard errors.
        """
        ratios, correlations = self._estimator.problem.tables(self._estimator.weights[:, 0])
        response, predictor = np.nonzero(~np.eye(len(ratios), dtype=bool))
        names = [self._term_index[response], self._term_index[predictor]]
        eta2, r2 = ratios[predictor, response], correlations[response, predictor] ** 2
        return pd.DataFrame(
            np.column_stack([eta2, r2, np.maximum(eta2 - r2, 0.0)]),
            pd.MultiIndex.from_arrays(names, names=["response", "predictor"]),
            list(_STATISTICS),
        )

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        return super()._components() | {"linearity": self._linearity_table}

    def _linearity_table(self, alpha: float) -> pd.DataFrame:
        if len(self._terms) > _MOST_TERMS:
            raise KettenringError(
                f"The errors of all pairs are limited to {_MOST_TERMS} terms. Use .linearity."
            )
        found = self._estimator.linearity(self._checked_delta().linearization)
        ratios, squares = np.split(found.bread.matrix, 2)
        bread = Bread(
            np.stack([ratios, squares, ratios - squares], axis=1).reshape(-1, len(ratios.T))
        )
        errors, wide = bread.errors(meats(self._sample, [found.scores])[0]), self.linearity
        rows = [(*pair, name) for pair in wide.index for name in _STATISTICS]
        index = pd.MultiIndex.from_tuples(rows, names=[*wide.index.names, "measure"])
        table = frames.wald_table(wide.to_numpy().ravel(), errors, self._critical(alpha), index)
        return table.clip(0, 1).assign(std_error=errors)

    def _method(self) -> Method:
        design = self._sample.design
        given = in_words((term.name for term in design.given), 20)
        paragraph = (
            f"We scored {in_words((term.name for term in design.terms), 20)} to make all bivariate "
            "regressions as linear as possible (de Leeuw 1988; de Leeuw, Michailides and Wang "
            f"1997){f', with {given} partialled out' if given else ''}. The loss was the sum, over "
            "all ordered pairs, of the squared correlation ratio less the squared correlation. It "
            "was minimised from the scores of a dimension of multiple correspondence analysis."
        )
        return Method("Linearised regressions", paragraph, (_DE_LEEUW_1988, DE_LEEUW_1997))

    def _convergence_tables(self) -> list[Table]:
        table = self.convergence[["converged", "iterations"]].reset_index(drop=True)
        return [Table("convergence", "Convergence", table)]

    def _relation_tables(self) -> list[Table]:
        table = Table(
            "linearity",
            "Squared correlation ratios and squared correlations",
            self.linearity,
            dict.fromkeys(_STATISTICS, ".4f"),
            "A regression is linear if the difference is 0.",
            _SHOWN_PAIRS,
            {"eta2": "Eta squared", "r2": "r squared"},
        )
        if len(table.frame) > _SHOWN_PAIRS:
            ranked = table.frame.sort_values("difference", ascending=False, kind="stable")
            table = replace(table, frame=ranked, title=f"{table.title}, least linear first")
        return [super()._relation_tables()[0], table]

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        figures = self._transformation_figures() or [
            ("Scores, with 95% intervals.", partial(self.plot, "scores"))
        ]
        if self._has_levels.any():
            caption = "The regressions of the least linear pair."
            figures.append((caption, partial(self.plot, "regression")))
        return figures

    @property
    def _has_levels(self) -> np.ndarray:
        """Whether each term has levels in which the others have means."""
        return self._whitening.layout.is_factor & (not self._sample.design.given)

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        own = {"regression": self._plot_regression} if self._has_levels.any() else {}
        return super()._plots() | own

    def _plot_regression(
        self, ax: Axes | None, *, x: str | None = None, y: str | None = None, scaled: bool = True
    ) -> Axes:
        from kettenring.report.plots.regressions import regression_plot

        pair, whitening = self._least_linear(x, y), self._whitening
        scores = self._estimator.coded.spread(self._estimator.params[:, 0])[:, pair]
        blocks = [whitening.layout.blocks[term] for term in pair]
        for side, block in enumerate(blocks):
            if not scaled and self._has_levels[pair[side]]:
                places, shares = np.arange(len(scores[block])), whitening.metric[block]
                places = places - shares @ places
                scores[block, side] = places / np.sqrt(shares @ places**2)
        cross, means = whitening.covariance @ scores, []
        for side, (term, block) in enumerate(zip(pair, blocks, strict=True)):
            shares = whitening.metric[block]
            columns = {"score": scores[block, side], "mean": cross[block, 1 - side] / shares}
            table = pd.DataFrame(columns | {"share": shares}, self._terms[term].labels)
            means.append(table if self._has_levels[term] else None)
        return regression_plot(
            means,
            float(scores[:, 0] @ cross[:, 1]),
            names=list(self._term_index[pair]),
            title="" if scaled else "With equally spaced levels",
            ax=ax,
        )

    def _least_linear(self, x: str | None, y: str | None) -> list[int]:
        """Return the least linear of the pairs that have these terms and can be drawn."""
        ratios, correlations = self._estimator.problem.tables(self._estimator.weights[:, 0])
        gaps = (ratios - correlations**2) * self._has_levels[:, None]
        allowed = np.logical_or.outer(self._has_levels, self._has_levels)
        allowed &= np.outer(self._named(x), self._named(y)) & ~np.eye(len(gaps), dtype=bool)
        if not allowed.any():
            raise KettenringError(
                "A regression plot needs two different terms, of which one is a categorical "
                "variable. Cut numbers with bins(x, 5)."
            )
        return list(divmod(int(np.where(allowed, gaps + gaps.T, -1).argmax()), len(gaps)))

    def _named(self, name: str | None) -> np.ndarray:
        """Mark the terms of this name or column; all, for None."""
        names = self._term_index
        if name in names:
            return np.asarray(names == name)
        written = self._sample.design.request.terms[: len(names)]
        found = np.array([name is None or name in term.columns for term in written])
        if not found.any():
            hint = suggestion(name, names) or f" It has {listing(names)}."
            raise KettenringError(f"The fit has no term {name!r}.{hint}")
        return found


def _notes(estimator: Lineals) -> list[str]:
    terms, notes = estimator.sample.design.terms, []
    if lines := [term.name for term in terms if term.coding == "numeric"]:
        notes.append(
            f"A numeric term enters as a line, so no bend in a regression on {listing(lines)} "
            "counts. Use bins(x, 5) or bs(x, df=4) to score it."
        )
    if estimator.kept < 0.5:
        notes.append(
            Caution(
                f"The scores keep only {estimator.kept:.0%} of the squared correlations of their "
                "start. Their regressions may be linear only because they are flat."
            )
        )
    return notes

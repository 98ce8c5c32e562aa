"""What is placed on the axes of a two-way table: further rows, columns and variables."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.crosstab import Crosstab, TableInput, as_table, texts
from kettenring.design.terms import pair_index
from kettenring.errors import Caution, KettenringError, check_choice, listing, suggestion, warn
from kettenring.estimators.correspondence import MOST_SCORES, Correspondence
from kettenring.estimators.further_points import FurtherPoints
from kettenring.estimators.two_way import dense, scale_factors
from kettenring.inference.sandwich import Bread
from kettenring.inference.scores import RowScores
from kettenring.inference.supplementary import Objects, Placement, Turns
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.provenance import as_cases
from kettenring.results.supplementary import Supplementary, SupplementaryTerms
from kettenring.results.two_way import TwoWayGeometry

SIDES = ("rows", "columns")
_BATCH_CELLS = 2_000_000


class TwoWaySupplementary(SupplementaryTerms, TwoWayGeometry):
    """A supplementary category lies among the rows.

    Without logarithms, it is the further row that its cases would make.
    """

    _table: TableInput | None

    @property
    def supplementary_rows(self) -> Supplementary:
        """The rows of `supplementary_rows=`: coordinates, errors, cosines and test values."""
        return self._extra(0)

    @property
    def supplementary_columns(self) -> Supplementary:
        """The columns of `supplementary_columns=`, as for the rows."""
        return self._extra(1)

    def project(self, table: Any, side: str = "rows") -> pd.DataFrame:
        """Place further rows or columns by the transition formula, in the scaling of `params`.

        The fitted table's own rows and columns come back as their coordinates.

        Parameters
        ----------
        table : DataFrame, array or sparse matrix
            Counts, laid out as the fitted table is. A frame is matched by its labels.
        side : {"rows", "columns"}
            Which of the two to place.
        """
        check_choice("side", side, SIDES)
        return self._project(table, SIDES.index(side), "raise")

    def describe(self, dim: int = 1) -> pd.DataFrame:
        """Return the rows and columns that mark a dimension, each from its negative end on.

        They are the active ones that contribute more than the average, and the supplementary
        ones whose test has p < 0.05. Active ones have no test: they made the axis.
        """
        axis = frames.dim_position(dim, self._ndim)
        tables = [self._marking(axis).assign(role="active")]
        for _, found, _ in self._groups():
            table = found._long(0.05).iloc[axis :: self._ndim].droplevel("dim")
            table = table[table["kind"] == "coordinate"].assign(cos2=found.cos2.iloc[:, axis])
            table = table.loc[table["pvalue"] < 0.05, ["estimate", "cos2", "statistic", "pvalue"]]
            tables.append(table.sort_values("estimate", kind="stable").assign(role="supplementary"))
        table = pd.concat(tables)
        table.insert(0, "role", table.pop("role"))
        return table

    def _groups(self) -> list[tuple[int, Supplementary, str]]:
        """Return each kind of supplementary point: its side, and what a map adds to its name."""
        groups = [(side, self._extra(side), " (supplementary)") for side in self._extra_sides()]
        if self._sample.design.supplementary and self._placement.is_category.any():
            groups.append((0, self.supplementary, ""))
        return groups

    def _project(self, data: Any, side: int, unseen: str) -> pd.DataFrame:
        check_choice("unseen", unseen, ("raise", "missing"))
        self._need_transition()
        variables = None if self._table is None else self._table.given.variables
        table = as_table(data, "What is placed", () if variables is None else variables.columns)
        table = table.T if side and not isinstance(data, pd.Series) else table
        table = self._matched(table, 1 - side, unseen)
        (table.T if side else table).checked()
        principal = np.full((len(table.rows), self._ndim), np.nan)
        for rows, points in self._further(table, side):
            principal[rows] = points.principal
        return frames.wide(principal * self._ratio(self._analysis.scaling), table.rows)

    def _matched(self, table: Crosstab, side: int, unseen: str) -> Crosstab:
        """Return the table with the fit's labels of one side as its columns, in their order."""
        active, names = self._labels(side).tolist(), texts(table.columns)
        known = active
        if self._table is not None:
            known = texts((self._table.given.rows, self._table.given.columns)[side])
        if isinstance(table.columns, pd.RangeIndex) and len(names) in (len(known), len(active)):
            names = known if len(names) == len(known) else active
        positions, allowed = {name: at for at, name in enumerate(names)}, set(known)
        if lacking := [name for name in active if name not in positions]:
            raise KettenringError(
                f"The table lacks the {SIDES[side]} {listing(map(repr, lacking))}. It needs all "
                f"{len(active):,} of the fit; write 0 where no case fell."
            )
        if unseen == "raise" and (new := [name for name in names if name not in allowed]):
            raise KettenringError(
                f"The fit did not see the {SIDES[side]} {listing(map(repr, new))}."
                f"{suggestion(new[0], known)} Leave them out."
            )
        if len(positions) < len(names):
            raise KettenringError(f"Some {SIDES[side]} of the table share a label. Add them up.")
        return table.take(np.arange(len(table.rows)), np.array([positions[n] for n in active]))

    def _need_transition(self) -> None:
        if not self._analysis.has_transition:
            raise KettenringError(
                "Further rows and columns are placed by the transition formula, which holds for "
                'loss="ls" without reference= or "| z" only.'
            )

    def _ratio(self, scaling: str) -> np.ndarray:
        """Return the factors from principal coordinates to a scaling."""
        singular = self._estimator.axes.singular
        return scale_factors(singular, scaling)[0] / singular

    def _further(self, table: Crosstab, side: int) -> Iterator[tuple[np.ndarray, FurtherPoints]]:
        """Yield the rows of a table that are not empty, in batches, with their positions."""
        estimator, filled = self._estimator, np.flatnonzero(table.counts.sum(axis=1) > 0)
        assert isinstance(estimator, Correspondence)
        width = max(len(table.columns), min(estimator.params.size, MOST_SCORES))
        for rows in np.array_split(filled, 1 + len(filled) * width // _BATCH_CELLS):
            counts = dense(table.counts[rows], "Placing") + estimator.pseudocount
            if self._analysis.model.logs and (empty := rows[(counts == 0).any(axis=1)]).size:
                names = listing(map(repr, texts(table.rows[empty])))
                raise KettenringError(
                    f"An empty cell has no logarithm, so {names} cannot be placed. Fit with "
                    "pseudocount=0.5."
                )
            if len(rows):
                yield rows, FurtherPoints(estimator, counts, side)

    def _extra_sides(self) -> list[int]:
        return [side for side in (0, 1) if self._table and len(self._table.extra[side].rows)]

    def _extra(self, side: int) -> Supplementary:
        """A further row is a sample of its own: its error adds to that of the axes."""
        if self._table is None or side not in self._extra_sides():
            raise KettenringError(
                f"The fit has none. With a table as input, name some in "
                f"supplementary_{SIDES[side]}=."
            )
        table, ratio = self._table.extra[side], self._ratio(self._analysis.scaling)
        principal, cosines, statistic = np.full((3, len(table.rows), self._ndim), np.nan)
        covariances = np.full((*principal.shape, self._ndim), np.nan)
        for rows, points in self._further(table, side):
            principal[rows] = points.principal
            cosines[rows] = _cosines(points.principal, points.distances)
            covariances[rows] = points.covariances(self._checked_delta())
            statistic[rows] = points.test_values(points.principal * ratio, covariances[rows])
        warn(self._extra_notes())
        return Supplementary(
            pair_index([(self._term_index[side], name) for name in texts(table.rows)]),
            np.ones(len(principal), dtype=bool),
            principal * ratio,
            covariances,
            cosines,
            statistic,
            2 * special.ndtr(-np.abs(statistic)),
            pd.DataFrame(),
            np.inf,
        )

    def _extra_notes(self) -> list[str]:
        if self._table is None or not self._extra_sides():
            return []
        notes: list[str] = []
        for kind, table in zip(SIDES, self._table.extra, strict=True):
            if empty := texts(table.rows[table.counts.sum(axis=1) == 0]):
                notes.append(
                    Caution(f"Empty supplementary {kind} have no place: {listing(empty)}.")
                )
        return notes

    @property
    def _has_coordinate_errors(self) -> bool:
        return bool(np.isfinite(self._errors.params).any())

    @property
    def _described_side(self) -> int:
        """A table's variables describe its rows, and so go with the row coordinates."""
        return 0 if self._table else 1

    def _objects(self) -> Objects:
        return self._side_objects(self._described_side)

    def _turns(self) -> Turns:
        linear, singular = self._checked_delta().linearization, self._estimator.axes.singular
        if not self._has_coordinate_errors:
            return Turns(linear.scores, [Bread(np.full((1, 1), np.nan))] * self._ndim)
        assert linear.directions is not None
        side, size = self._described_side, linear.scores.size
        block = self._sample.design.layout.blocks[side]
        breads = [
            Bread(linear.directions(dim).rows(block).padded(size)) for dim in range(self._ndim)
        ]
        factors, slopes = scale_factors(singular, self._analysis.scaling)
        growth = (slopes / factors - side / singular) / (2 * singular)
        return Turns(linear.scores, breads, Bread(growth[:, None] * linear.values.matrix))

    def _side_objects(self, side: int) -> Objects:
        """Score each case by the standard coordinate of its row, or of its column."""
        axes, layout = self._estimator.axes, self._sample.design.layout_of(side, side + 1)
        features = RowScores(layout.dense, layout.size)
        if not self._has_coordinate_errors:
            features = RowScores(lambda chunk: np.zeros((1, len(chunk))), 1)
        scale = self._ratio(self._analysis.scaling) * (1.0 if side else axes.singular)
        values = partial(layout.project, weights=axes.columns if side else axes.rows)
        return Objects(values, features, scale, standardize=False)

    @cached_property
    def _supplementary(self) -> Supplementary:
        found, placement = super()._supplementary, self._placement
        distances = np.full(len(placement.estimates), np.nan)
        if self._analysis.has_transition and not self._analysis.model.logs:
            block = self._sample.design.layout.blocks[1]
            sums = self._sample.reduce(
                partial(_by_column, placement.layout, self._estimator.shape[1])
            )
            rows = np.flatnonzero(placement.is_category)
            profiles = sums[rows] / sums[rows].sum(axis=1, keepdims=True)
            squares = (profiles - self._estimator.margins[block]) ** 2
            distances[rows] = squares @ (1 / self._estimator.mass[block])
        principal = placement.estimates / self._ratio(self._analysis.scaling)
        found = replace(found, _correlations=_cosines(principal, distances))
        if self._table is None:
            return found
        # A variable of the rows is related to them by definition. The tests ask about the columns.
        across = Placement(self._sample, self._side_objects(1))
        tests = {name: values.ravel() for name, values in across.anova().items() if name != "eta2"}
        statistic, pvalue = across.test_values()
        return replace(
            found, _statistic=statistic, _pvalue=pvalue, _anova=found.anova.assign(**tests)
        )

    def _all_notes(self) -> list[str]:
        return super()._all_notes() + self._extra_notes()

    def _components(self) -> dict[str, Callable[[float], pd.DataFrame]]:
        def long(side: int, alpha: float) -> pd.DataFrame:
            return self._extra(side)._long(alpha)

        own = {f"supplementary_{SIDES[side]}": partial(long, side) for side in self._extra_sides()}
        return super()._components() | own

    def _supplementary_tables(self) -> list[Table]:
        tables, scores = [], f"the coordinates of {self._term_index[self._described_side]}"
        for side in self._extra_sides():
            assert self._table is not None
            found = self._extra(side)
            table = frames.with_errors(found.params, found.bse)
            table.insert(0, "cases", as_cases(self._table.extra[side].counts.sum(axis=1)))
            headings = {f"test{dim}": f"Test {dim}" for dim in range(1, self._ndim + 1)}
            table[list(headings)] = found.test_values
            table["quality"] = found.cos2.sum(axis=1, min_count=1)
            tables.append(
                Table(
                    f"supplementary_{SIDES[side]}",
                    f"Supplementary {SIDES[side]}, with standard errors and test values",
                    table,
                    formats=dict.fromkeys(headings, ".2f"),
                    footnote="The errors take each as cases apart from those of the table. "
                    "Quality: the sum of the squared cosines.",
                    headings=headings,
                )
            )
        tested = f" The tests are of the coordinates of {self._term_index[1]}, among the cases."
        for each in super()._supplementary_tables():
            footnote = each.footnote + tested * bool(self._table)
            title = each.title.replace("the object scores", scores)
            tables.append(replace(each, title=title, footnote=footnote))
        return tables

    def _placed(
        self, scalings: Sequence[str], regions: Callable[[Supplementary], pd.DataFrame] | None
    ) -> list[tuple[pd.DataFrame, pd.DataFrame | None]]:
        """Return the points that a map shows hollow, in each side's scaling, with any ellipses."""
        placed = []
        for side, found, suffix in self._groups():
            index = pair_index([(term + suffix, level) for term, level in found.params.index])
            ratio = self._ratio(scalings[side]) / self._ratio(self._analysis.scaling)
            shapes = None
            if regions is not None and scalings[side] == self._analysis.scaling:
                shapes = regions(found).set_axis(index)
            placed.append(((found.params * ratio).set_axis(index), shapes))
        return placed


def _cosines(principal: np.ndarray, distances: np.ndarray) -> np.ndarray:
    return principal / np.sqrt(np.where(distances > 1e-24, distances, np.nan))[:, None]


def _by_column(layout: Layout, columns: int, chunk: Chunk) -> np.ndarray:
    """Sum the coded columns of `layout` within each column of the table."""
    sums = np.zeros((layout.size, columns))
    for batch in chunk.batches(layout.size):
        places = (np.arange(len(batch)), batch.codes[1])
        sums += layout.dense(batch) @ sparse.csr_array(
            (batch.masses, places), (len(batch), columns)
        )
    return sums

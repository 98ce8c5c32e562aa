"""What is placed on the axes of a two-way table: further rows, columns and variables."""

from __future__ import annotations

from collections.abc import Callable, Sequence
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
from kettenring.estimators.correspondence import Correspondence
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


class TwoWaySupplementary(SupplementaryTerms, TwoWayGeometry):
    """A supplementary category is a further row: the profile of its cases over the columns."""

    _table: TableInput | None
    _centroid_name = "Each is placed as a row, by the profile of its cases"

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
        principal = self._transition(table, side)[0]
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

    @property
    def _has_transition(self) -> bool:
        return self._analysis.loss == "ls" and self._analysis.is_marginal

    def _need_transition(self) -> None:
        if not self._has_transition:
            raise KettenringError(
                "Further rows and columns are placed by the transition formula, which holds for "
                'loss="ls" without reference= or "| z" only.'
            )

    def _ratio(self, scaling: str) -> np.ndarray:
        """Return the factors from principal coordinates to a scaling."""
        singular = self._estimator.axes.singular
        return scale_factors(singular, scaling)[0] / singular

    def _transition(self, table: Crosstab, side: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the principal coordinates of a table's rows, and their squared distances."""
        estimator = self._estimator
        assert isinstance(estimator, Correspondence)
        deviations, other = estimator.deviations, self._sample.design.layout.blocks[1 - side]
        metric, standard = estimator.mass[other], estimator.axes.standard[other]
        total = self.nobs + estimator.pseudocount * estimator.shape[0] * estimator.shape[1]
        filled = np.flatnonzero(table.counts.sum(axis=1) > 0)
        found = np.full((len(table.rows), self._ndim + 1), np.nan)
        for rows in np.array_split(filled, 1 + len(filled) * len(metric) // 2_000_000):
            counts = dense(table.counts[rows], "Placing") + estimator.pseudocount
            if self._analysis.model.logs and (empty := rows[(counts == 0).any(axis=1)]).size:
                raise KettenringError(
                    f"{listing(map(repr, texts(table.rows[empty])))} has an empty cell, which has "
                    "no logarithm. Fit with pseudocount=0.5."
                )
            if side:
                matrix = deviations.place_columns(counts / total)
            else:
                matrix = deviations.place_rows(counts / counts.sum(axis=1, keepdims=True))
            found[rows] = np.column_stack([(matrix * metric) @ standard, matrix**2 @ metric])
        return found[:, :-1], found[:, -1]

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
        principal, distances = self._transition(table, side)
        covariances = np.full((len(principal), self._ndim, self._ndim), np.nan)
        statistic = np.full(principal.shape, np.nan)
        if self._is_standard:
            cases = table.counts.sum(axis=1)
            cases = np.where(cases > 0, cases, np.nan)[:, None]
            profiles, statistic = dense(table.counts, "Placing") / cases, principal * np.sqrt(cases)
            scores = self._estimator.axes.standard[self._sample.design.layout.blocks[1 - side]]
            covariances = np.einsum("kj,js,jt->kst", profiles, scores, scores, optimize=True)
            covariances -= principal[:, :, None] * principal[:, None]
            covariances = covariances / cases[..., None] + self._axis_part(
                profiles, principal, side
            )
            covariances *= np.outer(ratio, ratio)
        warn(self._extra_notes())
        return Supplementary(
            pair_index([(self._term_index[side], name) for name in texts(table.rows)]),
            np.ones(len(principal), dtype=bool),
            principal * ratio,
            covariances,
            _cosines(principal, distances),
            statistic,
            2 * special.ndtr(-np.abs(statistic)),
            pd.DataFrame(),
            np.inf,
        )

    def _axis_part(self, profiles: np.ndarray, principal: np.ndarray, side: int) -> np.ndarray:
        """Return the covariance that fixed profiles have from the errors of the axes."""
        turns, meat = self._side_turns(1 - side), self._checked_delta().meat
        if not self._has_coordinate_errors:
            return np.array(np.nan)
        assert turns.log_scale is not None
        each = zip(turns.weights, principal.T, turns.log_scale.matrix, strict=True)
        moves = [Bread(profiles @ b.matrix + np.outer(f, growth)) for b, f, growth in each]
        return np.array([[s.covariances(meat, t) for s in moves] for t in moves]).T

    def _extra_notes(self) -> list[str]:
        if self._table is None or not self._extra_sides():
            return []
        notes = []
        for kind, table in zip(SIDES, self._table.extra, strict=True):
            if empty := texts(table.rows[table.counts.sum(axis=1) == 0]):
                notes.append(
                    Caution(f"Empty supplementary {kind} have no place: {listing(empty)}.")
                )
        if not self._is_standard:
            notes.append("Supplementary rows and columns have errors in the standard model only.")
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
        return self._side_turns(self._described_side, of_rows=bool(self._table))

    def _side_objects(self, side: int) -> Objects:
        """Score each case by the standard coordinate of its row, or of its column."""
        axes, layout = self._estimator.axes, self._sample.design.layout_of(side, side + 1)
        features = RowScores(layout.dense, layout.size)
        if not self._has_coordinate_errors:
            features = RowScores(lambda chunk: np.zeros((1, len(chunk))), 1)
        scale = self._ratio(self._analysis.scaling) * (1.0 if side else axes.singular)
        values = partial(layout.project, weights=axes.columns if side else axes.rows)
        return Objects(values, features, scale, standardize=False)

    def _side_turns(self, side: int, *, of_rows: bool = False) -> Turns:
        linear, singular = self._checked_delta().linearization, self._estimator.axes.singular
        if not self._has_coordinate_errors:
            return Turns(linear.scores, [Bread(np.full((1, 1), np.nan))] * self._ndim)
        assert linear.directions is not None
        block, size = self._sample.design.layout.blocks[side], linear.scores.size
        breads = [
            Bread(linear.directions(dim).rows(block).padded(size)) for dim in range(self._ndim)
        ]
        factors, slopes = scale_factors(singular, self._analysis.scaling)
        growth = (slopes / factors - (not of_rows) / singular) / (2 * singular)
        return Turns(linear.scores, breads, Bread(growth[:, None] * linear.values.matrix))

    @cached_property
    def _supplementary(self) -> Supplementary:
        found, placement = super()._supplementary, self._placement
        distances = np.full(len(placement.estimates), np.nan)
        if self._has_transition and not self._analysis.model.logs:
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
            table[list(headings)], table["quality"] = (
                found.test_values,
                found.cos2.sum(axis=1, min_count=1),
            )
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

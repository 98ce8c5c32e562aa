"""What is placed on the axes of a two-way table: further rows, columns and variables.

A supplementary category lies among the rows. Without logarithms, it is the further row that its
cases would make.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, special

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.sampling.designs import Sampling
from kettenring.design.scores import RowScores
from kettenring.design.terms import pair_index
from kettenring.errors import Caution, KettenringError, check_choice, listing, suggestion, warn
from kettenring.inference.reliability import Support
from kettenring.inference.sandwich import Bread
from kettenring.inference.supplementary import AxisDerivatives, ObjectFeatures, Placement
from kettenring.methods.ca.crosstab import Crosstab, as_table, texts
from kettenring.methods.ca.estimator import TwoWay, dense, scale_factors
from kettenring.methods.ca.further_points import FurtherPoints
from kettenring.methods.ca.least_squares import MOST_SCORES
from kettenring.report.table import Table
from kettenring.results import frames, supplementary
from kettenring.results.derived import Quantity, supplementary_quantities
from kettenring.results.fit import Fit, kept
from kettenring.results.frames import as_cases
from kettenring.results.placed import Placed, Supplementary
from kettenring.results.plane import map_turns
from kettenring.results.reliability import marked
from kettenring.results.ties import with_ties

SIDES = ("rows", "columns")
_BATCH_CELLS = 2_000_000


def side_labels(fit: Fit[TwoWay], side: int) -> pd.Index:
    term = fit.sample.design.terms[side]
    return pd.Index(term.labels, name=term.name)


def has_coordinate_errors(fit: Fit[TwoWay]) -> bool:
    return bool(np.isfinite(fit.quiet_errors.params).any())


def groups(fit: Fit[TwoWay]) -> list[Placed]:
    return [further_group(fit, side) for side in further_sides(fit)] + supplementary.placed_groups(
        fit
    )


def project(fit: Fit[TwoWay], data: Any, side: int, unseen: str) -> pd.DataFrame:
    check_choice("unseen", unseen, ("raise", "missing"))
    if not fit.estimator.analysis.has_transition:
        raise KettenringError(
            "Further rows and columns are placed by the transition formula, which holds for "
            'loss="ls" without reference= or "| z" only.'
        )
    variables = None if fit.details["table"] is None else fit.details["table"].given.variables
    table = as_table(data, "What is placed", () if variables is None else variables.columns)
    table = table.T if side and not isinstance(data, pd.Series) else table
    table = _matched(fit, table, 1 - side, unseen)
    (table.T if side else table).checked()
    principal = np.full((len(table.rows), fit.ndim), np.nan)
    for rows, points in _further(fit, table, side):
        principal[rows] = points.principal
    return frames.wide(principal * fit.estimator.ratio(), table.rows)


def _matched(fit: Fit[TwoWay], table: Crosstab, side: int, unseen: str) -> Crosstab:
    """Return the table with the fit's labels of one side as its columns, in their order."""
    active, names = side_labels(fit, side).tolist(), texts(table.columns)
    known = active
    if fit.details["table"] is not None:
        known = texts((fit.details["table"].given.rows, fit.details["table"].given.columns)[side])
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


def _further(fit: Fit, table: Crosstab, side: int) -> Iterator[tuple[np.ndarray, FurtherPoints]]:
    """Yield the rows of a table that are not empty, in batches, with their positions."""
    estimator, filled = fit.estimator, np.flatnonzero(table.counts.sum(axis=1) > 0)

    width = max(len(table.columns), min(estimator.params.size, MOST_SCORES))
    for rows in np.array_split(filled, 1 + len(filled) * width // _BATCH_CELLS):
        counts = dense(table.counts[rows], "Placing") + estimator.pseudocount
        if fit.estimator.analysis.model.logs and (empty := rows[(counts == 0).any(axis=1)]).size:
            names = listing(map(repr, texts(table.rows[empty])))
            raise KettenringError(
                f"An empty cell has no logarithm, so {names} cannot be placed. Fit with "
                "pseudocount=0.5."
            )
        if len(rows):
            yield rows, FurtherPoints(estimator, counts, side)


def further_sides(fit: Fit[TwoWay]) -> list[int]:
    table = fit.details["table"]
    return [side for side in (0, 1) if table and len(table.extra[side].rows)]


@kept("further")
def further_group(fit: Fit[TwoWay], side: int) -> Placed:
    """A further row is a sample of its own: its error adds to that of the axes."""
    if side not in further_sides(fit):
        raise KettenringError(
            f"The fit has none. With a table as input, name some in supplementary_{SIDES[side]}=."
        )
    table, ratio = fit.details["table"].extra[side], fit.estimator.ratio()
    principal, cosines, statistic = np.full((3, len(table.rows), fit.ndim), np.nan)
    covariances, own = np.full((2, *principal.shape, fit.ndim), np.nan)
    planes = np.full((len(principal), len(map_turns(fit).matrix), 2, 2), np.nan)
    for rows, points in _further(fit, table, side):
        principal[rows] = points.principal
        cosines[rows] = _cosines(points.principal, points.distances)
        covariances[rows], planes[rows] = points.covariances(fit.quiet_delta, map_turns(fit))
        own[rows] = points.own_covariances() * np.outer(ratio, ratio)
        statistic[rows] = points.test_values(points.principal * ratio, covariances[rows])
    warn(further_notes(fit))
    return Placed(
        pair_index([(fit.term_index[side], name) for name in texts(table.rows)]),
        np.ones(len(principal), dtype=bool),
        principal * ratio,
        covariances,
        cosines,
        statistic,
        2 * special.ndtr(-np.abs(statistic)),
        pd.DataFrame(),
        np.inf,
        _further_support(fit, side),
        with_ties(fit, f"supplementary_{SIDES[side]}", planes, own),
    )


def _further_support(fit: Fit[TwoWay], side: int) -> Support:
    cases = fit.details["table"].extra[side].counts.sum(axis=1)
    total = cases.sum() + fit.sample.sampling.nobs
    return Support.of(Sampling(total), np.tile(np.append(cases, total), (2, 1)))


def quantities(fit: Fit[TwoWay]) -> dict[str, Quantity]:
    """In the order of `groups`."""
    found = {
        f"supplementary_{SIDES[side]}": Quantity(pd.Index([]), partial(_redrawn, side))
        for side in further_sides(fit)
    }
    return found | supplementary_quantities(fit)


def _redrawn(side: int, fit: Fit) -> np.ndarray:
    """Place further rows or columns in a replicate. Their own counts are redrawn as Poisson."""
    table, rng = fit.details["table"].extra[side], fit.cache["rng"]
    counts = dense(table.counts, "Resampling")
    counts = (counts if rng is None else rng.poisson(counts)) + fit.estimator.pseudocount
    principal = FurtherPoints(fit.estimator, counts, side).principal
    return np.where(np.isfinite(principal), principal, np.nan) * fit.estimator.ratio()


def further_notes(fit: Fit[TwoWay]) -> list[str]:
    if not further_sides(fit):
        return []
    notes: list[str] = []
    for kind, table in zip(SIDES, fit.details["table"].extra, strict=True):
        if empty := texts(table.rows[table.counts.sum(axis=1) == 0]):
            notes.append(Caution(f"Empty supplementary {kind} have no place: {listing(empty)}."))
    return notes


def _described_side(fit: Fit) -> int:
    """A table's variables describe its rows, and so go with the row coordinates."""
    return 0 if fit.details["table"] else 1


def _axis_derivatives(fit: Fit[TwoWay]) -> AxisDerivatives:
    linear, singular = fit.quiet_delta.linearization, fit.estimator.axes.singular
    if not has_coordinate_errors(fit):
        return AxisDerivatives(linear.scores, [Bread(np.full((1, 1), np.nan))] * fit.ndim)
    assert linear.directions is not None
    side, size = _described_side(fit), linear.scores.size
    block = fit.sample.design.layout.blocks[side]
    breads = [Bread(linear.directions(dim).rows(block).padded(size)) for dim in range(fit.ndim)]
    factors, slopes = scale_factors(singular, fit.estimator.analysis.scaling)
    growth = (slopes / factors - side / singular) / (2 * singular)
    return AxisDerivatives(linear.scores, breads, Bread(growth[:, None] * linear.values.matrix))


def _side_features(fit: Fit[TwoWay], side: int) -> ObjectFeatures:
    """Score each case by the standard coordinate of its row, or of its column."""
    axes, layout = fit.estimator.axes, fit.sample.design.layout_of(side, side + 1)
    features = RowScores(layout.dense, layout.size)
    if not has_coordinate_errors(fit):
        features = RowScores(lambda chunk: np.zeros((1, len(chunk))), 1)
    scale = fit.estimator.ratio() * (1.0 if side else axes.singular)
    values = partial(layout.project, weights=axes.columns if side else axes.rows)
    return ObjectFeatures(values, features, scale, standardize=False)


def placement(fit: Fit[TwoWay]) -> tuple[Placement, Callable[[Fit], AxisDerivatives]]:
    return Placement(fit.sample, _side_features(fit, _described_side(fit))), _axis_derivatives


def place_terms(fit: Fit[TwoWay]) -> Placed:
    found, layout = supplementary.place_terms(fit), supplementary.placement(fit)[0].layout
    distances = np.full(len(found.estimates), np.nan)
    if fit.estimator.analysis.has_transition and not fit.estimator.analysis.model.logs:
        block = fit.sample.design.layout.blocks[1]
        sums = fit.sample.reduce(partial(_by_column, layout, fit.estimator.shape[1]))
        rows = np.flatnonzero(found.is_category)
        profiles = sums[rows] / sums[rows].sum(axis=1, keepdims=True)
        squares = (profiles - fit.estimator.margins[block]) ** 2
        distances[rows] = squares @ (1 / fit.estimator.mass[block])
    principal = found.estimates / fit.estimator.ratio()
    found = replace(found, correlations=_cosines(principal, distances))
    if fit.details["table"] is None:
        return found
    # A variable of the rows is related to them by definition. The tests ask about the columns.
    across = Placement(fit.sample, _side_features(fit, 1))
    tests = {name: values.ravel() for name, values in across.anova().items() if name != "eta2"}
    statistic, pvalue = across.test_values()
    return replace(found, statistic=statistic, pvalue=pvalue, anova=found.anova.assign(**tests))


def further_components(fit: Fit[TwoWay]) -> dict[str, Any]:
    def long(side: int, fit: Fit[TwoWay], alpha: float) -> pd.DataFrame:
        return further_group(fit, side).long(alpha, fit)

    return {f"supplementary_{SIDES[side]}": partial(long, side) for side in further_sides(fit)}


def placed_tables(fit: Fit[TwoWay]) -> list[Table]:
    tables, scores = [], f"the coordinates of {fit.term_index[_described_side(fit)]}"
    for side in further_sides(fit):
        found = Supplementary(further_group(fit, side))
        table = frames.with_errors(found.params, found.bse)
        table.insert(0, "cases", as_cases(fit.details["table"].extra[side].counts.sum(axis=1)))
        headings = {f"test{dim}": f"Test {dim}" for dim in range(1, fit.ndim + 1)}
        table[list(headings)] = found.test_values
        table["quality"] = found.cos2.sum(axis=1, min_count=1)
        tables.append(
            marked(
                Table(
                    f"supplementary_{SIDES[side]}",
                    f"Supplementary {SIDES[side]}, with standard errors and test values",
                    table,
                    formats=dict.fromkeys(headings, ".2f"),
                    footnote="The errors take each as cases apart from those of the table. "
                    "Quality: the sum of the squared cosines.",
                    headings=headings,
                ),
                _further_support(fit, side),
            )
        )
    tested = f" The tests are of the coordinates of {fit.term_index[1]}, among the cases."
    for each in supplementary.supplementary_tables(fit):
        footnote = each.footnote + tested * bool(fit.details["table"])
        title = each.title.replace("the object scores", scores)
        tables.append(replace(each, title=title, footnote=footnote))
    return tables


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

"""A two-way table as input: its labels, its checks, and its cells as a sample of cases."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from kettenring.design.levels import label
from kettenring.design.parser import parse
from kettenring.design.sample import Sample, prepare
from kettenring.design.values import as_floats, is_numeric
from kettenring.errors import Caution, KettenringError, listing, suggestion
from kettenring.io.base import Source
from kettenring.io.source import is_path, open_source
from kettenring.methods.ca.files import read_crosstable, without_margin

MOST_LEVELS = 2_000_000  # no matrix of rows by rows is built, so the usual limit does not hold
_COUNTS = "the table"  # the column of counts, as messages name it
_SEARCHED_CELLS = 1_000_000  # a margin of a larger sparse table is noted, but not taken out
_FRACTIONAL = Caution(
    "The cells are not whole numbers. The errors and tests take their sum as the number of cases, "
    "and so mean nothing for percentages, amounts or weighted counts."
)


@dataclass(frozen=True)
class Crosstab:
    """Counts, dense or sparse, with labels. They have not been checked."""

    counts: Any
    rows: pd.Index
    columns: pd.Index
    variables: pd.DataFrame | None = None  # columns that describe the rows, and hold no counts
    notes: tuple[str, ...] = ()

    @property
    def T(self) -> Crosstab:
        counts = self.counts.T.tocsr() if sparse.issparse(self.counts) else self.counts.T
        return Crosstab(counts, self.columns, self.rows)

    def take(self, rows: np.ndarray, columns: np.ndarray) -> Crosstab:
        variables = None if self.variables is None else self.variables.iloc[rows]
        counts = self.counts[rows][:, columns]
        return Crosstab(counts, self.rows[rows], self.columns[columns], variables, self.notes)

    def frame(self) -> pd.DataFrame:
        if sparse.issparse(self.counts):
            by_column = self.T.counts
            columns = (by_column[[j]].toarray()[0] for j in range(len(self.columns)))
            cells = pd.DataFrame(
                dict(enumerate(pd.arrays.SparseArray(c, fill_value=0.0) for c in columns))
            )
            return cells.set_axis(self.rows).set_axis(self.columns, axis=1)
        return pd.concat(
            [pd.DataFrame(self.counts, self.rows, self.columns), self.variables], axis=1
        )

    def checked(self, what: str = "The table") -> Crosstab:
        """Refuse a cell that is missing, infinite or negative."""
        values = self.counts.data if sparse.issparse(self.counts) else self.counts.ravel()
        bad = np.flatnonzero(~(np.isfinite(values) & (values >= 0)))
        if not len(bad):
            return self
        row, column = divmod(bad[0], len(self.columns))
        if sparse.issparse(self.counts):
            row = np.searchsorted(self.counts.indptr, bad[0], side="right") - 1
            column = self.counts.indices[bad[0]]
        value = "missing" if np.isnan(values[bad[0]]) else f"{values[bad[0]]:g}"
        raise KettenringError(
            f"{what} must hold counts that are finite and not negative, but the cell in row "
            f"{texts(self.rows)[row]!r}, column {texts(self.columns)[column]!r} is {value} "
            f"({len(bad):,} such in all). Correct it; if no case fell there, write 0."
        )


@dataclass(frozen=True)
class TableInput:
    """A table as it was given, and its supplementary rows and columns, each as rows."""

    given: Crosstab
    extra: tuple[Crosstab, Crosstab]


def texts(labels: Iterable[object]) -> list[str]:
    return [":".join(map(label, x)) if isinstance(x, tuple) else label(x) for x in labels]


def open_table(data: Any, supplementary: str | None = None) -> Crosstab | Source:
    """Return the table that `data` is, or else the source of its cases.

    Arrays, sparse matrices and files are tables. So is a frame whose columns all hold numbers,
    but for those of `supplementary` and perhaps, if two are left, a first column of labels.
    """
    if sparse.issparse(data) or isinstance(data, np.ndarray | list | tuple):
        return _from_array(data)
    if is_path(data) and supplementary is None:
        return _from_frame(read_crosstable(data), [])
    source = open_source(data)
    frame = source.frame
    if frame is None:
        return source
    written = () if supplementary is None else parse(supplementary, source.columns).terms
    described = list(dict.fromkeys(column for term in written for column in term.columns))
    others = [name for name in frame.columns if name not in described]
    holds_numbers = [is_numeric(frame[name]) or frame[name].isna().all() for name in others]
    if len(others) > 2:  # presence and absence; two such columns are cases
        flags = [pd.api.types.is_bool_dtype(frame[name]) for name in others]
        holds_numbers = [a or b for a, b in zip(holds_numbers, flags, strict=True)]
    if len(others) > 2 and not holds_numbers[0] and all(holds_numbers[1:]):
        if frame[others[0]].duplicated().any():
            return source
        frame = frame.set_index(others.pop(0))
    elif not all(holds_numbers):
        return source
    source.check_settled(others)
    table = _from_frame(frame, described)
    return replace(table, notes=(*source.notes, *_may_be_cases(table), *_may_be_labels(table)))


def as_table(data: Any, what: str, ignored: Iterable[Hashable] = ()) -> Crosstab:
    """Return `data` as a table, where nothing else would do. A Series is one row."""
    if isinstance(data, pd.Series):
        data = data.to_frame().T
    if isinstance(data, pd.DataFrame):
        data = data.drop(columns=list(ignored), errors="ignore")
    table = data if isinstance(data, Crosstab) else open_table(data)
    if not isinstance(table, Crosstab):
        raise KettenringError(f"{what} must be a table of counts, with numbers in every column.")
    return table


def _from_array(data: Any) -> Crosstab:
    try:
        if sparse.issparse(data):
            counts = sparse.csr_array(data, dtype=float, copy=True)
            counts.sum_duplicates()
        else:
            counts = np.array(np.ma.filled(np.ma.array(data, dtype=float), np.nan), ndmin=2)
    except (TypeError, ValueError) as error:
        raise KettenringError(
            f"The table must be a rectangle of numbers ({error}). For cases, pass a DataFrame."
        ) from None
    if counts.ndim != 2:
        raise KettenringError(
            f"The table must have two ways, not the shape {counts.shape}. Sum over the others, or "
            'pass its cells as a frame with "count ~ a + b | z".'
        )
    return Crosstab(counts, pd.RangeIndex(counts.shape[0]), pd.RangeIndex(counts.shape[1]))


def _from_frame(frame: pd.DataFrame, described: list[Hashable]) -> Crosstab:
    cells = frame.drop(columns=described) if described else frame
    counts = np.empty(cells.shape)
    for position, (_, column) in enumerate(cells.items()):
        counts[:, position] = np.nan if column.isna().all() else as_floats(column)
    variables = frame[described].copy() if described else None
    return Crosstab(counts, frame.index, cells.columns, variables, (*frame.attrs.get("notes", ()),))


def _may_be_cases(table: Crosstab) -> list[str]:
    counts, has_labels = table.counts, table.rows.dtype.kind not in "iu" or table.rows.name
    if has_labels or len(counts) < 10 or table.columns.dtype.kind in "iu":
        return []
    if 2 * len(np.unique(counts, axis=0)) > len(counts) and (counts == 0).any():
        return []
    if len(np.unique(counts)) > min(len(counts) / 2, 12):
        return []
    return [
        Caution(
            "The frame holds numbers only, so it was taken as a table of counts. If its rows are "
            'cases and its numbers are codes, give a formula such as "~ a + b", or use mca().'
        )
    ]


def _may_be_labels(table: Crosstab) -> list[str]:
    """Warn of a first column such as years or grades, in a frame that has no other row labels."""
    if not isinstance(table.rows, pd.RangeIndex) or table.rows.name or min(table.counts.shape) < 3:
        return []
    steps, name = np.diff(table.counts[:, 0]), table.columns[0]
    is_regular = len(steps) > 3 or not np.ptp(steps)
    if not (isinstance(name, str) and is_regular and ((steps > 0).all() or (steps < 0).all())):
        return []
    return [
        Caution(
            f"The first column, {name!r}, was taken as counts, but it runs in order as labels do. "
            "If it labels the rows, make it the index or turn it into text."
        )
    ]


def tabulated(
    given: Crosstab, extra_rows: Any, extra_columns: Any, supplementary: str | None, missing: str
) -> tuple[Sample, TableInput]:
    """Set aside what is supplementary, empty or a margin, and make each other cell a row."""
    extra = [_find(given.rows, extra_rows, "row"), _find(given.columns, extra_columns, "column")]
    sizes = zip(given.counts.shape, extra, strict=True)
    rows, columns = (np.delete(np.arange(size), left_out) for size, left_out in sizes)
    notes = list(given.notes)
    table = given.take(rows, columns).checked()
    inner = _inside_margins(table, notes)
    rows, columns, table = rows[inner[0]], columns[inner[1]], table.take(*inner)
    filled = [np.flatnonzero(table.counts.sum(axis=axis) > 0) for axis in (1, 0)]
    for kind, labels, kept in zip(
        ("rows", "columns"), (table.rows, table.columns), filled, strict=True
    ):
        if len(kept) < 2:
            raise KettenringError(
                f"The analysis needs at least two {kind} with counts, and the table has "
                f"{len(kept)}."
            )
        if empty := texts(labels.delete(kept)):
            notes.append(Caution(f"Empty {kind} were dropped: {listing(empty, 20)}."))
    rows, columns, table = rows[filled[0]], columns[filled[1]], table.take(*filled)
    sample = prepare(
        "~ .",
        _cells(table),
        freq=_COUNTS,
        supplementary=supplementary,
        missing=missing,
        limit=MOST_LEVELS,
    )
    beside = given.take(extra[0], columns).checked(), given.take(rows, extra[1]).checked().T
    notes += [_FRACTIONAL if f"counts in {_COUNTS}" in note else note for note in sample.notes]
    return replace(sample, notes=tuple(dict.fromkeys(notes))), TableInput(given, beside)


def _find(labels: pd.Index, wanted: Any, kind: str) -> np.ndarray:
    """Return the positions of some labels, which must be unique."""
    names = texts(labels)
    if repeated := [name for name, times in Counter(names).items() if times > 1]:
        raise KettenringError(
            f"The table has more than one {kind} labelled {listing(map(repr, repeated))}. Add "
            "them up, or give each its own label."
        )
    if wanted is None:
        return np.empty(0, np.intp)
    positions = {name: position for position, name in enumerate(names)}
    chosen = texts([wanted] if isinstance(wanted, str) or np.ndim(wanted) == 0 else wanted)
    for name in chosen:
        if name not in positions:
            hint = suggestion(name, names) or f" They are {listing(names)}."
            raise KettenringError(
                f"supplementary_{kind}s= names {name!r}, which is no {kind}.{hint}"
            )
    return np.array([positions[name] for name in dict.fromkeys(chosen)], np.intp)


def _inside_margins(table: Crosstab, notes: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows and columns that are not pasted totals."""
    counts = table.counts
    rows, columns = pd.Index(texts(table.rows)), pd.Index(texts(table.columns))
    if sparse.issparse(counts):
        if len(rows) * len(columns) > _SEARCHED_CELLS:
            return np.arange(len(rows)), np.arange(len(columns))
        counts = counts.toarray()
    found: list[str] = []
    frame = without_margin(pd.DataFrame(counts, rows, columns), "column", found)
    frame = without_margin(frame.T, "row", found).T
    notes += map(Caution, found)
    return rows.get_indexer(frame.index), columns.get_indexer(frame.columns)


def _cells(table: Crosstab) -> pd.DataFrame:
    cells = sparse.coo_array(table.counts)
    cells.eliminate_zeros()
    columns: dict[Hashable, Any] = {}
    if table.variables is not None:
        columns = {name: values.array.take(cells.row) for name, values in table.variables.items()}
    sides: dict[Hashable, Any] = {}
    for labels, codes, plain in (
        (table.rows, cells.row, "row"),
        (table.columns, cells.col, "column"),
    ):
        name = _name(labels.names, plain, [_COUNTS, *columns, *sides])
        ordered = bool(getattr(labels, "ordered", False))
        sides[name] = pd.Categorical.from_codes(codes, texts(labels), ordered=ordered)
    index = pd.MultiIndex(
        [side.categories for side in sides.values()], [cells.row, cells.col], names=list(sides)
    )
    return pd.DataFrame({**sides, _COUNTS: cells.data, **columns}, index)


def _name(names: Sequence[Hashable], plain: str, taken: list[Hashable]) -> str:
    name = plain if None in names else ":".join(map(str, names))
    while name in map(str, taken):
        name = plain if name != plain and plain not in taken else f"{name}_"
    return name

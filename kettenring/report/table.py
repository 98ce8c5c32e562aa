"""A table of results, and the one set of formatted cells that every format prints."""

from __future__ import annotations

import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import groupby, repeat
from typing import Any, NamedTuple

import pandas as pd

from kettenring.report import columns
from kettenring.report.labels import is_plain_text, printable

Row = tuple[str, ...]

_DIMENSION = re.compile(r"dim\d+")


class Arrays(NamedTuple):
    """What a DataFrame is made from. For a small table, making one costs as much as printing it."""

    columns: Mapping[str, Any]  # a list or an array for each
    labels: pd.Index | dict[str, list[str]]  # of the rows: an index, or each of its levels

    def frame(self) -> pd.DataFrame:
        if not isinstance(self.labels, dict):
            return pd.DataFrame(self.columns, self.labels)
        return pd.DataFrame({**self.labels, **self.columns}).set_index(list(self.labels))


@dataclass(frozen=True, eq=False)
class Table:
    """A titled frame of results.

    Columns are named in broom's vocabulary, which sets their headings and formats. They are taken
    as the user's own labels, and left as they are, if the column axis has a name or repeats the
    index (a correlation matrix). An unnamed default index is not shown.
    """

    name: str  # its key in `Summary.tables`, and its sheet in a workbook
    title: str
    content: pd.DataFrame | Arrays
    formats: Mapping[str, columns.Format] = field(default_factory=dict)  # see `format_cells`
    footnote: str = ""
    max_rows: int = 60  # a summary shortens a longer table; a document holds all of it
    headings: Mapping[str, str] = field(default_factory=dict)  # in place of the default ones

    @cached_property
    def frame(self) -> pd.DataFrame:
        return self.content.frame() if isinstance(self.content, Arrays) else self.content


class Column(NamedTuple):
    """A column's heading and kind. `name` is empty unless it is a word of our vocabulary."""

    heading: str
    name: str = ""
    numeric: bool = False


@dataclass(frozen=True)
class Grid:
    """A table as plain text cells. The first `stubs` columns label the rows."""

    title: str
    columns: tuple[Column, ...]
    stubs: int
    rows: tuple[Row, ...]
    openers: frozenset[int]  # the rows that open a term's group
    footnotes: tuple[str, ...]
    source: Table


def format_table(table: Table, *, shorten: bool = False) -> Grid:
    """Format a table's cells; with `shorten`, only about `max_rows` rows of them."""
    index, values = _contents(table)
    stubs, labels = row_labels(index)
    body, count = _describe_columns(table, index, values), len(labels)

    grouped = len(stubs) > 1
    groups = [list(range(count))] if count else []
    if grouped:
        firsts = [label[0] for label in labels]
        groups = [list(run) for _, run in groupby(range(count), firsts.__getitem__)]
    quotas = _quotas([len(group) for group in groups], table.max_rows if shorten else count)
    shown = [row for group, quota in zip(groups, quotas, strict=False) for row in group[:quota]]
    formatted = _cells(table, body, values, shown)

    rows: list[Row] = []
    openers = []
    for group, quota in zip(groups, quotas, strict=False):
        own = [labels[position] for position in group[:quota]]
        if grouped:
            own[1:] = [("", *label[1:]) for label in own[1:]]
            openers.append(len(rows))
        rows += map(operator.add, own, formatted)
        if quota < len(group):
            gap = [""] * (len(stubs) + len(body))
            gap[max(len(stubs) - 1, 0)] = f"... {len(group) - quota:,} more"
            rows.append(tuple(gap))

    footnotes = [table.footnote] if table.footnote else []
    if left_out := count - sum(quotas):
        last = f", and all after {labels[groups[len(quotas) - 1][0]][0]}" if grouped else ""
        footnotes.append(
            f"{left_out:,} of {count:,} rows are left out"
            f"{f' (those marked{last})' if len(quotas) < len(groups) else ''}; "
            f'.tables["{table.name}"] holds all.'
        )
    return Grid(
        printable(table.title),
        (*map(Column, stubs), *body),
        len(stubs),
        tuple(rows),
        frozenset(openers),
        tuple(map(printable, footnotes)),
        table,
    )


def _contents(table: Table) -> tuple[Any, list[columns.Values]]:
    """Return the index and the columns, however the table holds them."""
    if isinstance(content := table.content, Arrays):
        return content.labels, [columns.Values.of(*pair) for pair in content.columns.items()]
    parts = (content.columns.tolist(), content.to_numpy(object).T, content.dtypes.tolist())
    return content.index, list(map(columns.Values.of, *parts))


def _cells(
    table: Table, body: list[Column], values: list[columns.Values], rows: list[int]
) -> Iterator[tuple[str, ...]]:
    """Format some rows, without their labels."""
    names = [column.name for column in body]
    defaults = columns.default_formats(names, values)
    cells = [
        columns.format_cells(column, rows, table.formats.get(column.label, default))
        for column, default in zip(values, defaults, strict=True)
    ]
    columns.show_small_estimates(names, values, rows, cells)
    return zip(*cells, strict=True) if cells else repeat(())


def row_labels(index: pd.Index | dict[str, list[str]]) -> tuple[list[str], list[tuple[str, ...]]]:
    """Return the headings of an index's levels, and each row's labels in full."""
    if isinstance(index, pd.RangeIndex) and index.name is None:
        return [], [()] * len(index)
    headings, levels = [], []
    for name, labels in _levels(index):
        if name in (None, "dim") and labels and all(map(_DIMENSION.fullmatch, labels)):
            name, labels = "dim", [label.removeprefix("dim") for label in labels]
        headings.append("" if name is None else columns.heading(name))
        levels.append(labels)
    return headings, list(zip(*levels, strict=True))


def _levels(index: pd.Index | dict[str, list[str]]) -> Iterator[tuple[Any, list[str]]]:
    if isinstance(index, dict):
        yield from ((name, _texts(labels)) for name, labels in index.items())
    elif isinstance(index, pd.MultiIndex):
        for name, level, codes in zip(index.names, index.levels, index.codes, strict=True):
            distinct = [*_texts(level.tolist()), "NaN"]  # whose code is -1
            yield name, [distinct[code] for code in codes.tolist()]
    elif isinstance(index, pd.RangeIndex):
        yield index.name, list(map(str, index.tolist()))
    else:
        yield index.name, _texts(index.tolist())


def _texts(labels: list[Any]) -> list[str]:
    if set(map(type, labels)) == {str} and is_plain_text("".join(labels)):
        return labels
    return ["NaN" if columns.is_missing(each) else printable(each) for each in labels]


def _describe_columns(table: Table, index: Any, values: list[columns.Values]) -> list[Column]:
    labels, own_labels = [column.label for column in values], False
    if not isinstance(table.content, Arrays):
        is_square = len(labels) == len(index) and labels == index.tolist()
        own_labels = is_square or table.content.columns.name not in (None, "dim")
    described = []
    for label, column in zip(labels, values, strict=True):
        default = printable(label) if own_labels else columns.heading(label)
        heading = printable(table.headings.get(label, default))
        name = "" if own_labels else str(label)
        described.append(Column(heading, name, column.is_numeric))
    return described


def _quotas(sizes: list[int], limit: int) -> list[int]:
    """Share out `limit` rows evenly among groups. Only `limit` groups can have a row."""
    if sum(sizes) <= limit:
        return sizes
    sizes = sizes[: max(limit, 1)]
    cap = 1
    while cap < max(sizes) and sum(min(size, cap + 1) for size in sizes) <= limit:
        cap += 1
    # The line that stands for one hidden row might as well be that row.
    return [size if size <= cap + 1 else cap for size in sizes]

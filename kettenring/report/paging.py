"""Fitting a table to a page: the width of each column, and panels when it is too wide."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from kettenring.report.columns import follows
from kettenring.report.labels import Measure, display_width
from kettenring.report.table import Column, Grid, Row

GAP = 2
_NARROWEST_TEXT = 18
_WIDEST_HEADING_WORD = 14


@dataclass(frozen=True)
class Panel:
    """The row labels and some of the other columns of a grid, with their widths in characters."""

    title: str
    columns: list[Column]
    rows: list[Row]
    widths: list[int]
    openers: frozenset[int]


def split(grid: Grid, width: int, measure: Measure = display_width) -> list[Panel]:
    """Split a grid into panels no wider than `width`, wrapping text before it splits."""
    cells, natural = _widths(grid, measure)
    if _span(range(len(natural)), natural) - GAP <= width:
        return [Panel(grid.title, list(grid.columns), list(grid.rows), natural, grid.openers)]
    least = _least_widths(grid, width, measure, cells, natural)
    stubs = list(range(grid.stubs))
    room = width + GAP - sum(least[position] + GAP for position in stubs)

    units: list[list[int]] = []
    for position in range(grid.stubs, len(grid.columns)):
        joined = [*units[-1], position] if units else []
        if joined and follows(grid.columns[position].name) and _span(joined, least) <= room:
            units[-1] = joined
        else:
            units.append([position])

    parts = _pack(units, least, room)
    # Even out the panels, so that the last is not left with one column.
    while len(parts) > 1 and len(tighter := _pack(units, least, room - 1)) == len(parts):
        if room <= 0:
            break
        parts, room = tighter, room - 1

    panels = []
    for number, part in enumerate(parts):
        shown = stubs + part
        panels.append(
            Panel(
                f"{grid.title} (continued)" if number else grid.title,
                [grid.columns[position] for position in shown],
                list(grid.rows) if len(parts) == 1 else [_part_of(row, shown) for row in grid.rows],
                _widen([least[p] for p in shown], [natural[p] for p in shown], width),
                grid.openers,
            )
        )
    return panels


def _part_of(row: Row, shown: list[int]) -> Row:
    return tuple(row[position] for position in shown)


def _widths(grid: Grid, measure: Measure) -> tuple[list[int], list[int]]:
    """Return the width of each column's cells, and that at which nothing in it wraps."""
    cells = [0] * len(grid.columns)
    for position, texts in enumerate(zip(*grid.rows, strict=True)):
        is_plain = measure is display_width and "".join(texts).isascii()
        cells[position] = max(map(len, texts) if is_plain else map(measure, set(texts)))
    pairs = zip(cells, grid.columns, strict=True)
    return cells, [max(own, measure(column.heading), 1) for own, column in pairs]


def _least_widths(
    grid: Grid, width: int, measure: Measure, cells: list[int], natural: list[int]
) -> list[int]:
    least = []
    for position, column in enumerate(grid.columns):
        word = max(map(measure, column.heading.split()), default=0)
        if position < grid.stubs:
            floor = min(_NARROWEST_TEXT, width // (2 * grid.stubs) - GAP)
        elif column.numeric:
            floor = min(max(cells[position], min(word, _WIDEST_HEADING_WORD), 1), width // 3)
            # A long label above short numbers would otherwise become a tower of syllables.
            floor = max(floor, min(natural[position] // 4, _WIDEST_HEADING_WORD))
        else:
            floor = _NARROWEST_TEXT
        least.append(min(natural[position], floor))
    return least


def _span(positions: Iterable[int], widths: list[int]) -> int:
    return sum(widths[position] + GAP for position in positions)


def _pack(units: list[list[int]], widths: list[int], room: int) -> list[list[int]]:
    parts: list[list[int]] = [[]]
    for unit in units:
        if parts[-1] and _span(parts[-1] + unit, widths) > room:
            parts.append([])
        parts[-1] += unit
    return parts


def _widen(widths: list[int], natural: list[int], width: int) -> list[int]:
    """Hand the spare room, a character at a time, to the narrowest column that still wraps."""
    wrapping = [p for p in range(len(widths)) if widths[p] < natural[p]]
    for _ in range(width + GAP - sum(widths) - GAP * len(widths)):
        if not wrapping:
            break
        widths[narrowest := min(wrapping, key=widths.__getitem__)] += 1
        if widths[narrowest] == natural[narrowest]:
            wrapping.remove(narrowest)
    return widths

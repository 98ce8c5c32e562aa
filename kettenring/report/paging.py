"""Fitting a table to a page: the width of each column, and panels when it is too wide."""

from __future__ import annotations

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


def split(grid: Grid, width: int, measure: Measure = display_width) -> list[Panel]:
    """Split a grid into panels no wider than `width`, wrapping text before it splits."""
    natural, least = _width_ranges(grid, width, measure)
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
            )
        )
    return panels


def _part_of(row: Row, shown: list[int]) -> Row:
    return Row(tuple(row.cells[position] for position in shown), row.opens_group)


def _width_ranges(grid: Grid, width: int, measure: Measure) -> tuple[list[int], list[int]]:
    """Return the width at which nothing in each column wraps, and the least that it may get."""
    natural, least = [], []
    for position, column in enumerate(grid.columns):
        texts = {row.cells[position] for row in grid.rows}
        is_plain = measure is display_width and "".join(texts).isascii()
        cells = max(map(len if is_plain else measure, texts), default=0)
        word = max(map(measure, column.heading.split()), default=0)
        natural.append(max(cells, measure(column.heading), 1))
        if position < grid.stubs:
            floor = min(_NARROWEST_TEXT, width // (2 * grid.stubs) - GAP)
        elif column.numeric:
            floor = min(max(cells, min(word, _WIDEST_HEADING_WORD), 1), width // 3)
            # A long label above short numbers would otherwise become a tower of syllables.
            floor = max(floor, min(natural[-1] // 4, _WIDEST_HEADING_WORD))
        else:
            floor = _NARROWEST_TEXT
        least.append(min(natural[-1], floor))
    return natural, least


def _span(positions: list[int], widths: list[int]) -> int:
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
    if sum(natural) + GAP * (len(natural) - 1) <= width:
        return natural
    for _ in range(width + GAP - sum(widths) - GAP * len(widths)):
        wrapping = [p for p in range(len(widths)) if widths[p] < natural[p]]
        if not wrapping:
            break
        widths[min(wrapping, key=widths.__getitem__)] += 1
    return widths

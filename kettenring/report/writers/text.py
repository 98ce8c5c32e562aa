"""Plain text, at most 100 columns wide."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import zip_longest

from kettenring.report.labels import display_width, pad, wrap
from kettenring.report.paging import GAP, Panel, split
from kettenring.report.table import Grid
from kettenring.report.writers.base import Facts

WIDTH = 100
_WIDEST_FACT_LABEL = 30


class TextWriter:
    def __init__(self) -> None:
        self._lines: list[str] = []

    def title(self, text: str) -> None:
        lines = wrap(text, WIDTH)
        self._lines += [*lines, "=" * max(map(display_width, lines))]

    def heading(self, text: str) -> None:
        self._lines += ["", *wrap(text, WIDTH)]

    def facts(self, facts: Facts) -> None:
        left = min(max(display_width(label) for label, _ in facts) + 1, _WIDEST_FACT_LABEL)
        for label, text in facts:
            cells = [wrap(f"{label}:", left), wrap(text, WIDTH - left - GAP)]
            self._lines += _side_by_side(cells, [left, 0], [False, False])

    def warning(self, text: str) -> None:
        self._lines += ["", *_hanging("Warning: ", text)]

    def table(self, grid: Grid) -> None:
        for panel in split(grid, WIDTH):
            rule = "-" * (sum(panel.widths) + GAP * (len(panel.widths) - 1))
            self.heading(panel.title)
            headings = [tuple(column.heading for column in panel.columns)]
            self._lines += [rule, *_rows(headings, panel, to_bottom=True), rule]
            self._lines += _rows(panel.rows, panel)
            self._lines.append(rule)
        for footnote in grid.footnotes:
            self._lines += wrap(footnote, WIDTH)

    def items(self, items: Sequence[str]) -> None:
        for item in items:
            self._lines += _hanging("- ", item)

    def fragment(self) -> str:
        return "\n".join(map(str.rstrip, self._lines))


def _hanging(lead: str, text: str) -> list[str]:
    first, *rest = wrap(text, WIDTH - len(lead))
    return [lead + first, *(" " * len(lead) + line for line in rest)]


def _rows(rows: list[tuple[str, ...]], panel: Panel, to_bottom: bool = False) -> list[str]:
    pairs = zip(panel.columns, panel.widths, strict=True)
    template = (" " * GAP).join(f"%{width if own.numeric else -width}s" for own, width in pairs)
    lines, length = [], sum(panel.widths) + GAP * (len(panel.widths) - 1)
    for cells in rows:
        line = template % cells
        fits = line.isascii() and len(line) == length
        lines += [line] if fits else _wrapped_row(cells, panel, to_bottom)
    return lines


def _wrapped_row(cells: Sequence[str], panel: Panel, to_bottom: bool) -> list[str]:
    wrapped = [wrap(cell, width) for cell, width in zip(cells, panel.widths, strict=True)]
    if to_bottom:
        height = max(map(len, wrapped), default=0)
        wrapped = [[""] * (height - len(lines)) + lines for lines in wrapped]
    return _side_by_side(wrapped, panel.widths, [column.numeric for column in panel.columns])


def _side_by_side(cells: list[list[str]], widths: list[int], right: list[bool]) -> list[str]:
    return [
        (" " * GAP).join(map(pad, parts, widths, right))
        for parts in zip_longest(*cells, fillvalue="")
    ]

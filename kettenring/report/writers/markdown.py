"""Markdown with pipe tables, escaped so that CommonMark, GitHub and MkDocs read it alike."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from kettenring.report.labels import display_width, pad
from kettenring.report.table import Grid
from kettenring.report.writers.base import Facts
from kettenring.report.writers.images import image_bytes, image_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WIDEST_PADDING = 40
# Not every dialect lets a backslash escape these. A tilde before a space is inert.
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", "$": "&#36;", "~": "&#126;", "\\": "&#92;"}
_SPECIAL = re.compile(r"[&<>$\\`*_\[\]{}|#]|~(?! )")


def escape(text: str) -> str:
    """Escape text that stands inside a line."""
    return _SPECIAL.sub(lambda match: _ENTITIES.get(match[0], "\\" + match[0]), text.strip())


def _block(text: str) -> str:
    """Escape text that starts a line, where it could also open a list."""
    return re.sub(r"^(\d+(?=[.)](?: |$))|(?=[-+]))", r"\1\\", escape(text))


class MarkdownWriter:
    """Write a fragment or, given the name of a file, a document with its figures beside it."""

    def __init__(self, name: str = "") -> None:
        self._name = name
        self._blocks: list[str] = []
        self._images: dict[str, bytes] = {}

    def title(self, text: str) -> None:
        self._blocks.append(f"{'#' if self._name else '##'} {escape(text)}")

    def heading(self, text: str) -> None:
        self._blocks.append(f"{'##' if self._name else '###'} {escape(text)}")

    def facts(self, facts: Facts) -> None:
        self._blocks.append("\n".join(f"- **{escape(a)}:** {escape(b)}" for a, b in facts))

    def warning(self, text: str) -> None:
        self._blocks.append(f"> **Warning:** {escape(text)}")

    def table(self, grid: Grid) -> None:
        right = [column.numeric for column in grid.columns]
        rows = [[escape(column.heading) for column in grid.columns]]
        rows += [[escape(cell) for cell in row] for row in grid.rows]
        widths = [
            min(max(3, *map(display_width, cells)), _WIDEST_PADDING)
            for cells in zip(*rows, strict=True)
        ]
        rule = [
            "-" * (width - 1) + ":" if numeric else ":" + "-" * (width - 1)
            for width, numeric in zip(widths, right, strict=True)
        ]
        rows.insert(1, rule)
        self._blocks += [
            f"**{escape(grid.title)}**",
            "\n".join(_line(map(pad, row, widths, right)) for row in rows),
            *map(_block, grid.footnotes),
        ]

    def items(self, items: Sequence[str]) -> None:
        self._blocks.append("\n".join(f"- {_block(item)}" for item in items))

    def contents(self) -> None:
        """Viewers of Markdown make their own from the headings."""

    def section(self, title: str, new_page: bool) -> None:
        self.heading(title)

    def paragraph(self, text: str) -> None:
        self._blocks.append(_block(text))

    def figure(self, figure: Figure, caption: str, tallest: float, joined: bool) -> None:
        number = len(self._images) + 1
        name = image_name(self._name, number, "png")
        self._images[name] = image_bytes(figure, "png")
        self._blocks += [f"![Figure {number}]({name})", _block(caption)]

    def fragment(self) -> str:
        return "\n\n".join(self._blocks) + "\n"

    def files(self) -> dict[str, bytes]:
        return {**self._images, self._name: self.fragment().encode()}


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"

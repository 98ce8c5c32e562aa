"""An Excel workbook, through XlsxWriter: the text on the first sheet, then a sheet a table."""

from __future__ import annotations

import io
import math
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kettenring.errors import KettenringError
from kettenring.io.extras import require
from kettenring.report.columns import is_missing, is_number
from kettenring.report.labels import display_width, printable, wrap
from kettenring.report.table import Grid, row_labels
from kettenring.report.writers.base import Facts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FIRST_SHEET = "Summary"
_LONGEST_SHEET_NAME = 31
_HEADING_ROW = 2
_LABEL_WIDTH, _TEXT_WIDTH, _WIDEST_COLUMN = 24, 110, 60
_POINTS_A_LINE = 15
_WARNING = {"bg_color": "#FBEFE5", "font_color": "#8A3C00", "bold": True}


class ExcelWriter:
    def __init__(self, name: str) -> None:
        self._name = name
        self._buffer = io.BytesIO()
        self._book = require("xlsxwriter", "excel").Workbook(self._buffer, {"in_memory": True})
        self._formats: dict[tuple[tuple[str, Any], ...], Any] = {}
        self._front = self._book.add_worksheet(_FIRST_SHEET)
        self._front.set_column(0, 0, _LABEL_WIDTH)
        self._front.set_column(1, 1, _TEXT_WIDTH)
        self._front.hide_gridlines(2)
        self._front.fit_to_pages(1, 0)
        self._row = 0
        self._warned = False

    def title(self, text: str) -> None:
        self._text(self._front, 0, 0, text, bold=True, font_size=14)
        self._row = 2

    def heading(self, text: str) -> None:
        self._text(self._front, self._row + 1, 0, text, bold=True, font_size=12)
        self._row += 2

    def facts(self, facts: Facts) -> None:
        for label, text in facts:
            self._line(label, text)

    def warning(self, text: str) -> None:
        self._warned = True
        self._line("Warning", text, **_WARNING)

    def table(self, grid: Grid) -> None:
        sheet = self._book.add_worksheet(self._sheet_name(grid.source.name))
        self._line(f"Sheet {sheet.name}", grid.title)
        self._text(sheet, 0, 0, grid.title, bold=True, font_size=12)
        if self._warned:
            pointer = f"Read the warnings on the sheet {_FIRST_SHEET}."
            self._text(sheet, 1, 0, pointer, font_color=_WARNING["font_color"], bold=True)

        frame = grid.source.frame
        labels = row_labels(frame.index)[1]
        for position, column in enumerate(grid.columns):
            align = "right" if column.numeric else "left"
            self._text(
                sheet, _HEADING_ROW, position, column.heading, bold=True, bottom=1, align=align
            )
            shown = [row[position] for row in grid.rows]
            values: list[Any]
            if position < grid.stubs:
                # Every row names its term, so that sorting and filtering work.
                shown = [label[position] for label in labels]
                values = list(shown)
            else:
                values = frame.iloc[:, position - grid.stubs].tolist()
            for row, (value, text) in enumerate(zip(values, shown, strict=True), _HEADING_ROW + 1):
                if is_number(value) and math.isfinite(float(value)):
                    style = self._format(num_format=_number_format(text))
                    self._check(sheet.write_number(row, position, value, style))
                elif not is_missing(value):
                    self._text(sheet, row, position, text, align=align)
            widest = max(map(display_width, [column.heading, *shown]))
            sheet.set_column(position, position, min(max(widest + 3, 10), _WIDEST_COLUMN))
        for row, footnote in enumerate(grid.footnotes, _HEADING_ROW + len(frame) + 2):
            self._text(sheet, row, 0, footnote, italic=True)
        sheet.freeze_panes(_HEADING_ROW + 1, grid.stubs)
        sheet.fit_to_pages(1, 0)
        sheet.repeat_rows(_HEADING_ROW)

    def items(self, items: Sequence[str]) -> None:
        for item in items:
            self._line("", item)

    def contents(self) -> None:
        """The first sheet names each of the others."""

    def section(self, title: str, new_page: bool) -> None:
        self.heading(title)

    def paragraph(self, text: str) -> None:
        self._line("", text)

    def figure(self, figure: Figure, caption: str, tallest: float, joined: bool) -> None:
        """A workbook holds no figures."""

    def files(self) -> dict[str, bytes]:
        self._book.close()
        return {self._name: self._buffer.getvalue()}

    def _line(self, label: str, text: str, **style: Any) -> None:
        # Excel does not fit the height of a row that another program wrote.
        lines = max(len(wrap(label, _LABEL_WIDTH)), len(wrap(text, _TEXT_WIDTH)))
        self._front.set_row(self._row, min(_POINTS_A_LINE * lines, 409))
        for position, cell in enumerate((label, text)):
            self._text(
                self._front, self._row, position, cell, text_wrap=True, valign="top", **style
            )
        self._row += 1

    def _text(self, sheet: Any, row: int, column: int, text: str, **style: Any) -> None:
        """Write text that stays text, even when its cell is edited."""
        cell_format = self._format(quote_prefix=True, **style)
        if text.startswith("<r>") and text.endswith("</r>"):
            # XlsxWriter would pass this through as markup, unless it comes in pieces.
            self._check(sheet.write_rich_string(row, column, "<", "r", text[2:], cell_format))
        elif text:
            self._check(sheet.write_string(row, column, text, cell_format))

    def _check(self, status: int) -> None:
        if status:
            raise KettenringError(
                f"{self._name!r} would pass Excel's limits of 1,048,576 rows, 16,384 columns and "
                "32,767 characters a cell. Write the report as .html instead."
            )

    def _format(self, **style: Any) -> Any:
        key = tuple(sorted(style.items()))
        if key not in self._formats:
            self._formats[key] = self._book.add_format(style)
        return self._formats[key]

    def _sheet_name(self, name: str) -> str:
        """Return a name that Excel allows and that no sheet has yet."""
        base = re.sub(r"[\[\]:*?/\\']", "_", printable(name)) or "table"
        taken = {"history", *(sheet.name.lower() for sheet in self._book.worksheets())}
        candidate, number = base[:_LONGEST_SHEET_NAME], 1
        while candidate.lower() in taken:
            number += 1
            candidate = f"{base[: _LONGEST_SHEET_NAME - 5]} {number}"
        return candidate


def _number_format(shown: str) -> str:
    """Return Excel's format for a number that the other documents show as `shown`."""
    match = re.fullmatch(r"(<?)[-+]?[\d,]+(\.\d+)?(%|e[-+]\d+)?", shown)
    if not match:
        return "General"
    bound, fraction, tail = match.groups("")
    if bound:
        return "0.000%" if tail == "%" else "0.0E+00"
    decimals = re.sub(r"\d", "0", fraction)
    return f"0{decimals}E+00" if tail.startswith("e") else f"#,##0{decimals}{tail}"

"""A Word document, through python-docx."""

from __future__ import annotations

import datetime
import io
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from kettenring.io.extras import require
from kettenring.report.labels import type_width
from kettenring.report.paging import GAP, Panel, split
from kettenring.report.table import Grid
from kettenring.report.writers.base import Facts
from kettenring.report.writers.images import image_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An A4 page, in points.
_PAGE_WIDTH, _PAGE_HEIGHT, _MARGIN = 595, 842, 62
_TEXT_WIDTH = _PAGE_WIDTH - 2 * _MARGIN
_TEXT_HEIGHT = _PAGE_HEIGHT - 2 * _MARGIN
_POINTS_A_CHARACTER = 5.5
_LONGEST_UNBROKEN_TABLE = 30
_TWIPS_A_POINT = 20

_BUILT_IN_SIZES = {"Normal": 10.0, "Title": 18, "Heading 1": 13, "Caption": 9}
# The styles that we add: their base, size in points, and space before and after.
_STYLES = {
    "Table Text": ("Normal", 9, 1, 1),
    "Table Number": ("Table Text", 9, 1, 1),
    "Table Title": ("Normal", 10, 12, 3),
    "Footnote": ("Normal", 8.5, 3, 3),
    "Fact": ("Normal", 10, 0, 2),
    "Warning": ("Normal", 10, 6, 6),
}


class WordWriter:
    def __init__(self, name: str) -> None:
        self._name = name
        self._docx = require("docx", "word")
        self._points = self._docx.shared.Pt
        self._document = self._docx.Document()
        self._style_ids: dict[str, str] = {}
        self._set_up_page()
        self._set_up_styles()

    def title(self, text: str) -> None:
        self._document.add_heading(text, 0)
        properties = self._document.core_properties
        properties.title, properties.author, properties.comments = text[:255], "", ""
        properties.created = properties.modified = datetime.datetime.now(datetime.UTC)

    def heading(self, text: str) -> None:
        self._document.add_heading(text, 1)

    def facts(self, facts: Facts) -> None:
        indent = min(_TEXT_WIDTH / 3, 14 + 6.2 * max(type_width(label) for label, _ in facts))
        for label, text in facts:
            paragraph = self._document.add_paragraph(style="Fact")
            paragraph.paragraph_format.left_indent = self._points(indent)
            paragraph.paragraph_format.first_line_indent = self._points(-indent)
            paragraph.add_run(label).bold = True
            paragraph.add_run(f"\t{text}")

    def warning(self, text: str) -> None:
        paragraph = self._document.add_paragraph(style="Warning")
        paragraph.add_run("Warning: ").bold = True
        paragraph.add_run(text)

    def table(self, grid: Grid) -> None:
        for panel in split(grid, int(_TEXT_WIDTH / _POINTS_A_CHARACTER) - GAP, type_width):
            self._document.add_paragraph(panel.title, "Table Title")
            if panel.columns:
                self._panel(panel, has_footnote=bool(grid.footnotes))
        for footnote in grid.footnotes:
            self._document.add_paragraph(footnote, "Footnote")

    def items(self, items: Sequence[str]) -> None:
        for item in items:
            self._document.add_paragraph(item, "List Bullet")

    def contents(self) -> None:
        """Word's navigation pane lists the headings."""

    def section(self, title: str, new_page: bool) -> None:
        self._document.add_heading(title, 1).paragraph_format.page_break_before = new_page or None

    def paragraph(self, text: str) -> None:
        self._document.add_paragraph(text)

    def figure(self, figure: Figure, caption: str, tallest: float, joined: bool) -> None:
        width, height = figure.get_size_inches()
        if joined:
            before = self._document.paragraphs[-1].paragraph_format
            before.keep_with_next = before.keep_together = True
        paragraph = self._document.add_paragraph()
        paragraph.paragraph_format.keep_with_next = True
        picture = paragraph.add_run().add_picture(
            io.BytesIO(image_bytes(figure, "png")),
            width=self._points(min(0.92 * _TEXT_WIDTH, tallest * _TEXT_HEIGHT * width / height)),
        )
        picture._inline.docPr.set("descr", caption)
        self._document.add_paragraph(caption, "Caption").paragraph_format.keep_with_next = joined

    def files(self) -> dict[str, bytes]:
        buffer = io.BytesIO()
        self._document.save(buffer)
        return {self._name: buffer.getvalue()}

    def _set_up_page(self) -> None:
        page = self._document.sections[0]
        page.page_width, page.page_height = map(self._points, (_PAGE_WIDTH, _PAGE_HEIGHT))
        page.left_margin = page.right_margin = self._points(_MARGIN)
        page.top_margin = page.bottom_margin = self._points(_MARGIN)
        footer = page.footer.paragraphs[0]
        footer.alignment = self._docx.enum.text.WD_ALIGN_PARAGRAPH.CENTER
        self._child(footer._p, "fldSimple", instr="PAGE").append(footer.add_run("1")._r)

    def _set_up_styles(self) -> None:
        styles = self._document.styles
        for name, size in _BUILT_IN_SIZES.items():
            styles[name].font.size = self._points(size)
            styles[name].font.color.rgb = self._docx.shared.RGBColor(0, 0, 0)
        styles["Normal"].font.name = "Calibri"
        styles["Normal"].paragraph_format.line_spacing = 1
        styles["Normal"].paragraph_format.space_after = self._points(6)
        styles["Heading 1"].paragraph_format.space_before = self._points(14)
        styles["Heading 1"].paragraph_format.space_after = self._points(4)
        bullets = styles["List Bullet"].element.get_or_add_pPr()
        for tight in bullets.findall(self._docx.oxml.ns.qn("w:contextualSpacing")):
            bullets.remove(tight)
        styles["List Bullet"].paragraph_format.space_after = self._points(3)
        styles["Caption"].font.bold = False
        for name, (base, size, before, after) in _STYLES.items():
            style = styles.add_style(name, self._docx.enum.style.WD_STYLE_TYPE.PARAGRAPH)
            style.base_style, style.font.size = styles[base], self._points(size)
            if name == "Warning":  # The schema wants borders and shading ahead of spacing.
                properties = style.element.get_or_add_pPr()
                border = self._child(properties, "pBdr")
                self._child(border, "left", val="single", sz=24, space=6, color="D55E00")
                self._child(properties, "shd", val="clear", fill="FBEFE5")
            style.paragraph_format.space_before = self._points(before)
            style.paragraph_format.space_after = self._points(after)
            style.paragraph_format.line_spacing = 1
            self._style_ids[name] = style.style_id
        right = self._docx.enum.text.WD_ALIGN_PARAGRAPH.RIGHT
        styles["Table Number"].paragraph_format.alignment = right
        styles["Table Title"].font.bold = True
        styles["Table Title"].paragraph_format.keep_with_next = True

    def _panel(self, panel: Panel, has_footnote: bool) -> None:
        """Build the rows as elements, since python-docx's own cells take milliseconds each."""
        table = self._document.add_table(0, len(panel.columns))
        table.autofit = False
        widths = [(count + GAP) * _POINTS_A_CHARACTER for count in panel.widths]
        # Short columns get slack where there is room, for wide letters and bold headings.
        slack = min(8, max(_TEXT_WIDTH - sum(widths), 0) / len(widths))
        widths = [width + slack for width in widths]
        for column, width in zip(table.columns, widths, strict=True):
            column.width = self._points(width)

        rows = [[column.heading for column in panel.columns], *panel.rows]
        last = len(rows) - 1
        for number, cells in enumerate(rows):
            row = self._child(table._tbl, "tr")
            properties = self._child(row, "trPr")
            self._child(properties, "cantSplit")
            if number == 0:
                self._child(properties, "tblHeader")
            rules = {"top": 8, "bottom": 4} if number == 0 else {}
            if number > 1 and number - 1 in panel.openers:
                rules["top"] = 2
            if number == last:
                rules["bottom"] = 8
            keep = has_footnote if number == last else last <= _LONGEST_UNBROKEN_TABLE or not number
            for text, column, width in zip(cells, panel.columns, widths, strict=True):
                cell = self._cell(row, width, rules, "top" if number else "bottom")
                self._cell_text(cell, text, column.numeric, bold=not number, keep=keep)

    def _cell(self, row: Any, width: float, rules: dict[str, int], align: str) -> Any:
        cell = self._child(row, "tc")
        properties = self._child(cell, "tcPr")
        self._child(properties, "tcW", w=round(width * _TWIPS_A_POINT), type="dxa")
        if rules:
            borders = self._child(properties, "tcBorders")
            for side, size in rules.items():
                self._child(
                    borders, side, val="single", sz=size, color="BBBBBB" if size < 4 else "000000"
                )
        self._child(properties, "vAlign", val=align)
        return cell

    def _cell_text(self, cell: Any, text: str, numeric: bool, bold: bool, keep: bool) -> None:
        paragraph = self._child(cell, "p")
        properties = self._child(paragraph, "pPr")
        style = self._style_ids["Table Number" if numeric else "Table Text"]
        self._child(properties, "pStyle", val=style)
        if keep:
            self._child(properties, "keepNext")
        run = self._child(paragraph, "r")
        if bold:
            self._child(self._child(run, "rPr"), "b")
        run.add_t(text)

    def _child(self, parent: Any, tag: str, **attributes: object) -> Any:
        """Append an element of WordprocessingML."""
        name = self._docx.oxml.ns.qn
        values = {name(f"w:{key}"): str(value) for key, value in attributes.items()}
        child = parent.makeelement(name(f"w:{tag}"), values)
        parent.append(child)
        return child

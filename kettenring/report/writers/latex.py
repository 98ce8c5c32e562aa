"""LaTeX: a fragment to paste into a paper, or an article with its figures beside it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

from kettenring.report.labels import wrap
from kettenring.report.paging import Panel, split
from kettenring.report.table import Grid
from kettenring.report.writers.base import Facts
from kettenring.report.writers.images import image_bytes, image_name
from kettenring.report.writers.latex_text import (
    GLYPH_MACRO,
    escape,
    lacks_substitute,
    printed_width,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The digits of \small type that fit across the standard article, and across our own page.
_FRAGMENT_WIDTH = 72
_PAGE_WIDTH = 98
_LONGEST_UNBROKEN_TABLE = 30

_NEEDS = r"% Needs \usepackage[T1]{fontenc} and \usepackage{booktabs,longtable}."
_PREAMBLE = r"""\documentclass[10pt,a4paper]{article}
\ifdefined\Umathchar
  \usepackage{fontspec}
  % For scripts other than Latin, name a font that has them: \setmainfont{Noto Serif CJK SC}
\else
  \usepackage[T1]{fontenc}
  \IfFileExists{lmodern.sty}{\usepackage{lmodern}}{}
\fi
\usepackage[margin=22mm]{geometry}
\usepackage{booktabs,longtable,graphicx}
\setlength{\parindent}{0pt}
\setlength{\parskip}{0.5em}
\setlength{\emergencystretch}{3em}
\raggedbottom"""
_CODE_POINTS = (
    "A character that the font lacks is printed as its Unicode number, in square brackets. To "
    "print it as itself, name a font in the preamble and compile with LuaLaTeX or XeLaTeX."
)


class LatexWriter:
    """Write a fragment or, given the name of a file, an article."""

    def __init__(self, name: str = "") -> None:
        self._name = name
        self._width = _PAGE_WIDTH if name else _FRAGMENT_WIDTH
        self._blocks: list[str] = []
        self._images: dict[str, bytes] = {}

    def title(self, text: str) -> None:
        self._blocks.append(rf"\{'section' if self._name else 'subsection'}*{{{escape(text)}}}")

    def heading(self, text: str) -> None:
        self._blocks.append(rf"\{'' if self._name else 'sub'}subsection*{{{escape(text)}}}")

    def facts(self, facts: Facts) -> None:
        share = min(0.3, (max(printed_width(label) for label, _ in facts) + 2) * 1.3 / self._width)
        rows = [
            rf"\raggedright\textbf{{{escape(label)}}} & \raggedright {escape(text)}\tabularnewline"
            for label, text in facts
        ]
        columns = rf"@{{}}p{{{share:.2f}\linewidth}}@{{\ }}p{{{0.98 - share:.2f}\linewidth}}@{{}}"
        self._add(rf"\begin{{longtable}}[l]{{{columns}}}", *rows, r"\end{longtable}")
        # A longtable takes a table's number even when it has no caption.
        self._blocks[-1] += r"\addtocounter{table}{-1}"

    def warning(self, text: str) -> None:
        self._add(
            r"\noindent\fbox{\parbox{\dimexpr\linewidth-2\fboxsep-2\fboxrule}{\raggedright",
            rf"\textbf{{Warning:}} {escape(text)}}}}}\par\smallskip",
        )

    def table(self, grid: Grid) -> None:
        panels = split(grid, self._width, printed_width)
        for panel in panels:
            self._panel(panel, grid.footnotes if panel is panels[-1] else ())

    def items(self, items: Sequence[str]) -> None:
        lines = [rf"\item {escape(item)}" for item in items]
        self._add(r"\begin{itemize}\raggedright\setlength{\itemsep}{0pt}", *lines, r"\end{itemize}")

    def contents(self) -> None:
        """A few pages need none, and it would take a second run of LaTeX."""

    def section(self, title: str, new_page: bool) -> None:
        if new_page:
            self._blocks.append(r"\clearpage")
        self.heading(title)

    def paragraph(self, text: str) -> None:
        self._blocks.append(escape(text))

    def figure(self, figure: Figure, caption: str, tallest: float, joined: bool) -> None:
        name = image_name(self._name, len(self._images) + 1, "pdf")
        self._images[name] = image_bytes(figure, "pdf")
        if joined:
            self._blocks[-1] = rf"{{\interlinepenalty=10000 {self._blocks[-1]}\par}}\nopagebreak"
        size = rf"width=0.92\linewidth,height={tallest}\textheight,keepaspectratio"
        self._add(
            r"\noindent\begin{minipage}{\linewidth}",
            rf"\includegraphics[{size}]{{{name}}}\par",
            rf"{{\small {escape(caption)}\par}}",
            r"\end{minipage}\par" + (r"\nopagebreak" if joined else r"\medskip"),
        )

    def fragment(self) -> str:
        return f"{_NEEDS}\n{self._body()}"

    def files(self) -> dict[str, bytes]:
        text = f"{_PREAMBLE}\n\\begin{{document}}\n{self._body()}\n\\end{{document}}\n"
        return {**self._images, self._name: text.encode()}

    def _body(self) -> str:
        body = "\n\n".join(self._blocks) + "\n"
        if any(map(lacks_substitute, set(body))):
            body += f"\n{{\\footnotesize {_CODE_POINTS}\\par}}\n"
        return f"{GLYPH_MACRO}\n\n{body}" if r"\glyphor" in body else body

    def _add(self, *lines: str) -> None:
        self._blocks.append("\n".join(lines))

    def _panel(self, panel: Panel, footnotes: Sequence[str]) -> None:
        kinds = [self._column_kind(panel, position) for position in range(len(panel.columns))]
        headings = " & ".join(
            _heading(column.heading, width, column.numeric)
            for column, width in zip(panel.columns, panel.widths, strict=True)
        )
        rows = []
        for number, row in enumerate(panel.rows):
            if number and number in panel.openers:
                rows.append(r"\addlinespace[0.3em]")
            rows.append(" & ".join(map(_cell, row, kinds)) + r" \tabularnewline")

        columns = f"@{{}}{''.join(kinds) or 'l'}@{{}}"
        head = [r"\toprule", rf"{headings} \tabularnewline", r"\midrule"]
        title = rf"\textbf{{{escape(panel.title)}}}"
        notes = [rf"{{\footnotesize {escape(text)}\par}}" for text in footnotes]
        setup = r"\small\setlength{\tabcolsep}{4.5pt}\setlength{\parskip}{0pt}\raggedright"
        if _height(panel) <= _LONGEST_UNBROKEN_TABLE:
            self._add(
                rf"\medskip\noindent\begin{{minipage}}{{\linewidth}}{setup}",
                rf"{title}\par\smallskip",
                rf"\begin{{tabular}}{{{columns}}}",
                *head,
                *rows,
                r"\bottomrule",
                r"\end{tabular}\par\smallskip",
                *notes,
                r"\end{minipage}\par\medskip",
            )
            return
        # The title is a row of no width, so that no page break can part it from the table.
        box = rf"\rlap{{\parbox[b]{{\linewidth}}{{\raggedright {title}\strut}}}}"
        self._add(
            rf"{{{setup}\setlength{{\LTpost}}{{0.3em}}",
            rf"\begin{{longtable}}[l]{{{columns}}}",
            rf"\multicolumn{{{len(kinds)}}}{{@{{}}l}}{{{box}}} \tabularnewline",
            *head,
            r"\endhead",
            r"\bottomrule",
            r"\endfoot",
            *rows,
            r"\end{longtable}\addtocounter{table}{-1}",
            *notes,
            r"}\medskip",
        )

    def _column_kind(self, panel: Panel, position: int) -> str:
        width = panel.widths[position]
        if any(printed_width(row[position]) > width for row in panel.rows):
            return rf"p{{{width / self._width:.3f}\linewidth}}"
        return "r" if panel.columns[position].numeric else "l"


def _height(panel: Panel) -> int:
    """Estimate the lines that a panel's rows take."""
    return sum(
        max(
            len(wrap(cell, width, printed_width))
            for cell, width in zip(row, panel.widths, strict=True)
        )
        for row in panel.rows
    )


def _heading(text: str, width: int, numeric: bool) -> str:
    lines = [escape(line) for line in wrap(text, width, printed_width)]
    if len(lines) == 1:
        return lines[0]
    stacked = r"\\".join(lines)
    return rf"\begin{{tabular}}[b]{{@{{}}{'r' if numeric else 'l'}@{{}}}}{stacked}\end{{tabular}}"


def _cell(text: str, kind: str) -> str:
    if kind == "r":
        return re.sub(r"^-", "$-$", escape(text))
    return escape(text) if kind == "l" else rf"\raggedright\hspace{{0pt}}{escape(text)}"

"""HTML: a fragment for notebooks, or a page that needs no other file."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from html import escape as escape_markup
from typing import TYPE_CHECKING

from kettenring.report.paging import Panel, split
from kettenring.report.table import Grid
from kettenring.report.writers.base import Facts
from kettenring.report.writers.images import image_bytes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The characters of table text that fit across a printed page.
_WIDTH = 96
_PAGE_HEIGHT = 243  # millimetres of text on Letter paper, which is shorter than A4

# Colours are inherited or translucent, so that a notebook's dark theme works too.
_STYLE = """\
.kettenring table { border-collapse: collapse; margin: 1.4em 0 0.4em; font-size: 0.92em;
  font-variant-numeric: tabular-nums; border-top: 1.5px solid; border-bottom: 1.5px solid;
  min-width: min(26em, 100%); }
.kettenring caption { caption-side: top; text-align: left; font-weight: 600; color: inherit;
  padding: 0 0 0.35em; }
.kettenring th, .kettenring td { padding: 0.15em 0.55em; text-align: left; vertical-align: top;
  white-space: pre-wrap; }
.kettenring thead th { border-bottom: 1px solid; vertical-align: bottom; font-weight: 600; }
.kettenring tbody th { font-weight: normal; }
.kettenring .number { text-align: right; }
.kettenring td.number, .kettenring .brief { white-space: pre; }
.kettenring .long, .kettenring dd, .kettenring p, .kettenring li { overflow-wrap: anywhere; }
.kettenring .long { min-width: 7em; }
.kettenring tr.group > * { border-top: 1px solid #8884; }
.kettenring .scroll { overflow-x: auto; }
.kettenring .footnote { font-size: 0.85em; margin: 0.2em 0; opacity: 0.8; }
.kettenring dl { display: grid; grid-template-columns: fit-content(30%) 1fr; gap: 0.15em 1.2em; }
.kettenring dt { font-weight: 600; float: none; width: auto; padding: 0; }
.kettenring dd { margin: 0; float: none; width: auto; padding: 0; white-space: pre-wrap; }
.kettenring .warning { border-left: 4px solid #d55e00; background: #d55e0018; margin: 0.6em 0;
  padding: 0.5em 0.8em; }
"""

_PAGE_STYLE = """\
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
  max-width: 54em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.6em; line-height: 1.2; overflow-wrap: anywhere; }
h2 { font-size: 1.2em; margin: 1.8em 0 0.5em; border-bottom: 1px solid #ccc; }
figure { margin: 1.5em 0; }
img { max-width: 100%; height: auto; }
figcaption { font-size: 0.92em; }
nav ol { list-style: none; padding: 0; margin: 0; display: flex; flex-wrap: wrap; gap: 0 1.2em; }
nav a { color: #005a8e; text-decoration: none; }
li { margin: 0.25em 0; }
@media screen and (min-width: 82em) {
  nav { position: fixed; top: 2.5em; left: calc(50% - 42em); width: 13em; }
  nav ol { display: block; }
}
@page { margin: 18mm; }
@media print {
  body { font-size: 9.5pt; max-width: none; margin: 0; padding: 0; }
  h2, caption { break-after: avoid; }
  tr, figure, .warning, .short, .joined { break-inside: avoid; }
  .footnote { break-before: avoid; }
  .kettenring .scroll { overflow-x: visible; }
  figure { margin: 0.8em 0; }
  h2 { margin-top: 1.2em; }
  img { max-height: var(--tallest); max-width: 92%; }
  .new-page { break-before: page; }
  nav { display: none; }
}
"""


def escape(text: str) -> str:
    """Escape text. A notebook would read ``$5-$10`` as mathematics, unless elements part them."""
    return escape_markup(text).replace("$", "<span>$</span>")


class HtmlWriter:
    """Write a fragment or, given the name of a file, a page."""

    def __init__(self, name: str = "") -> None:
        self._name = name
        self._title = ""
        self._parts: list[str] = []
        self._links: list[str] = []
        self._contents_at = self._section_at = 0
        self._is_joining = False

    def title(self, text: str) -> None:
        self._title = text
        tag = "h1" if self._name else "h3"
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def heading(self, text: str) -> None:
        tag = "h2" if self._name else "h4"
        self._parts.append(f"<{tag}>{escape(text)}</{tag}>")

    def facts(self, facts: Facts) -> None:
        pairs = [f"<dt>{escape(label)}</dt><dd>{escape(text)}</dd>" for label, text in facts]
        self._parts += ["<dl>", *pairs, "</dl>"]

    def warning(self, text: str) -> None:
        self._parts.append(f'<p class="warning"><strong>Warning:</strong> {escape(text)}</p>')

    def table(self, grid: Grid) -> None:
        for panel in split(grid, _WIDTH):
            headings = "".join(
                _cell("th", column.heading, column.numeric, ' scope="col"')
                for column in panel.columns
            )
            self._parts += [
                f'<div class="scroll{" short" if len(panel.rows) <= 20 else ""}"><table>',
                f"<caption>{escape(panel.title)}</caption>",
                f"<thead><tr>{headings}</tr></thead>",
                "<tbody>",
                *(_row(number, panel, grid.stubs) for number in range(len(panel.rows))),
                "</tbody></table></div>",
            ]
        self._parts += [f'<p class="footnote">{escape(text)}</p>' for text in grid.footnotes]
        if self._is_joining:
            self._parts.insert(self._section_at, '<div class="joined">')
            self._parts.append("</div>")
            self._is_joining = False

    def items(self, items: Sequence[str]) -> None:
        self._parts += ["<ul>", *(f"<li>{escape(item)}</li>" for item in items), "</ul>"]

    def contents(self) -> None:
        self._contents_at = len(self._parts)

    def section(self, title: str, new_page: bool) -> None:
        anchor, kind = f"section-{len(self._links) + 1}", ' class="new-page"' * new_page
        self._links.append(f'<li><a href="#{anchor}">{escape(title)}</a></li>')
        self._section_at, self._is_joining = len(self._parts), False
        self._parts.append(f'<h2 id="{anchor}"{kind}>{escape(title)}</h2>')

    def paragraph(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def figure(self, figure: Figure, caption: str, tallest: float, joined: bool) -> None:
        data = base64.b64encode(image_bytes(figure, "svg")).decode()
        height, self._is_joining = tallest * _PAGE_HEIGHT, joined
        self._parts.append(
            f'<figure style="--tallest: {height:.0f}mm">'
            f'<img alt="{escape_markup(caption)}" src="data:image/svg+xml;base64,{data}">'
            f"<figcaption>{escape(caption)}</figcaption></figure>"
        )

    def fragment(self) -> str:
        opening = '<div class="kettenring tex2jax_ignore mathjax_ignore">'
        return "\n".join([opening, f"<style>\n{_STYLE}</style>", *self._parts, "</div>"])

    def files(self) -> dict[str, bytes]:
        page = [
            "<!DOCTYPE html>",
            '<html lang="en">',
            "<head>",
            '<meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape_markup(self._title)}</title>",
            f"<style>\n{_STYLE}{_PAGE_STYLE}</style>",
            "</head>",
            '<body class="kettenring">',
            *self._parts[: self._contents_at],
            f'<nav aria-label="Contents"><ol>{"".join(self._links)}</ol></nav>',
            *self._parts[self._contents_at :],
            "</body>",
            "</html>\n",
        ]
        return {self._name: "\n".join(page).encode()}


def _row(number: int, panel: Panel, stubs: int) -> str:
    row = panel.rows[number]
    cells = "".join(
        _cell("th", text, False, ' scope="row"')
        if position < stubs
        else _cell("td", text, column.numeric)
        for position, (text, column) in enumerate(zip(row, panel.columns, strict=True))
    )
    return f'<tr class="group">{cells}</tr>' if number in panel.openers else f"<tr>{cells}</tr>"


def _cell(tag: str, text: str, numeric: bool, scope: str = "") -> str:
    long_word = max(map(len, text.split()), default=0) > 18
    brief = len(text) <= 10 and not (numeric and tag == "td")
    classes = " ".join(["number"] * numeric + ["long"] * long_word + ["brief"] * brief)
    attribute = f' class="{classes}"' if classes else ""
    return f"<{tag}{scope}{attribute}>{escape(text)}</{tag}>"

"""Read one file of delimited text, a block at a time, into cells that have no type yet."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Mapping
from itertools import chain, repeat, zip_longest

import numpy as np

from kettenring.errors import Caution, KettenringError, listing
from kettenring.io import tidy_text
from kettenring.io.cells import (
    Cells,
    CellType,
    Evidence,
    NumberCells,
    TextCells,
    examine,
    plain_numbers,
    shown_mark,
)
from kettenring.io.encoding import detect_encoding
from kettenring.io.extent import count_footnotes, find_layout, find_separator, totals
from kettenring.io.files import File
from kettenring.io.options import SEPARATORS, Options
from kettenring.io.records import Block, RawCells, plain_lines, read_blocks, read_text

BLOCK_BYTES = 4 * 2**20
_SAMPLE_BYTES = 2**20
_SAMPLE_ROWS = 1000


class Part(dict[str, Cells]):
    """The cells of some rows, by column."""

    def __init__(self, cells: Mapping[str, Cells], numbers: np.ndarray) -> None:
        super().__init__(cells)
        self.numbers = numbers  # of the rows in their file


class DelimitedFile:
    """A CSV or similar file, laid out from its first rows."""

    def __init__(self, file: File, options: Options) -> None:
        self.file, self.options = file, options
        self.encoding, notes = detect_encoding(file, options.encoding)
        self.notes = dict.fromkeys(notes)
        self.skip = set(options.skip_rows)
        if self.skip:
            self._note(f"Skipped the rows asked for: {listing(sorted(self.skip))}.")
        self.sep = self._separator()
        rows = self._first_rows()
        self.layout = layout = find_layout(file.name, rows, options)
        self.notes |= dict.fromkeys(layout.notes)

        body = [row for number, row in rows.items() if number > layout.header_row]
        body = body[:-1] if totals(body[-1]) else body
        columns = chain(zip_longest(*body, fillvalue=""), repeat(()))
        missing = options.missing
        samples = {
            n: set(c).difference(missing) for n, c in zip(layout.names, columns, strict=False)
        }
        self.sample = {name: examine(levels) for name, levels in samples.items()}
        self.shown = shown_mark(self.sample.values())
        #: Columns of so many distinct numbers that it pays to convert them without a look at each.
        self.measured = {n for n in samples if len(samples[n]) > 200 and self.sample[n].marks}
        self._last_row_is_total: bool | None = None

    def _note(self, note: str) -> None:
        self.notes[note] = None

    def _separator(self) -> str:
        text = plain_lines(next(read_text(self.file, self.encoding, _SAMPLE_BYTES))[0])
        if re.match(rb'\s*(<\?xml|<!doctype|<html|<table|%PDF|\[\s*\{|\{\s*")', text, re.I):
            raise KettenringError(
                f"{self.file.name} holds HTML, XML, PDF or JSON, not a table of delimited text. "
                "Save it as CSV."
            )
        if declared := re.match(rb'"?sep=([ -~\t])"?\n', text):  # Excel's convention
            self.skip.add(1)
            return self.options.sep or declared[1].decode()
        if self.options.sep:
            return self.options.sep
        sep = find_separator(text, spaces=self.file.suffix not in (".csv", ".tsv"))
        if sep != ("\t" if self.file.suffix in (".tsv", ".tab") else ","):
            word = next(word for word, character in SEPARATORS.items() if character == sep)
            self._note(f"Took the separator to be a {word}. The option sep sets another.")
        return sep

    def _first_rows(self) -> dict[int, list[str]]:
        rows: dict[int, list[str]] = {}
        header = min(self.options.header_rows, default=0)
        for block in read_blocks(self.file, self.encoding, self.sep, _SAMPLE_BYTES):
            for row in np.flatnonzero(~block.blank()).tolist():
                number = block.first + row
                if number >= header and number not in self.skip:
                    rows[number] = block.cells(row)
                if len(rows) == _SAMPLE_ROWS:
                    return rows
            if len(rows) >= 10:
                break
        return rows

    def parts(
        self, names: Collection[str], as_text: Collection[str], whole: bool = False
    ) -> Iterator[Part]:
        """Yield the named columns, block by block; those in `as_text` never as numbers.

        With `whole`, the parts are to be joined as plain text, and need no codes.
        """
        positions = {name: j for j, name in enumerate(self.layout.names)}
        measured, missing = self.measured.difference(as_text), self.options.missing
        blank_rows, ragged_rows, examples = 0, 0, list[int]()
        swallowing: list[int] = []
        # Each column of a block has a fixed cost, so a very wide table gets larger blocks.
        size = BLOCK_BYTES * min(1 + len(names) // 2000, 8)
        before: dict[str, Evidence] = {}  # what the first part showed, if it is mostly text

        def shortcut(lines: bytes) -> tidy_text.TidyRows | None:
            return tidy_text.parse(lines, self.sep, len(positions), missing) if before else None

        whole = whole and self.sep != " " and tidy_text.is_available()
        offer = shortcut if whole and len(names) < 2000 else None
        if offer and len(names) <= 50:  # smaller blocks stay in the cache
            size //= 4
        after = max(self.skip, default=0)
        for block in read_blocks(self.file, self.encoding, self.sep, size, offer, after):
            if isinstance(block, tidy_text.TidyRows):
                cells: dict[str, Cells] = {}
                for name in names:
                    at = positions[name]
                    found = self._numbers(name, block.raw(at)) if name in measured else None
                    cells[name] = found or block.cells(at, before[name])
                yield Part(cells, block.first + np.arange(len(block)))
                continue
            numbers = block.first + np.arange(len(block))
            keep = (numbers > self.layout.header_row) & ~np.isin(numbers, list(self.skip))
            blank = block.blank()
            blank_rows += int((keep & blank).sum())
            keep &= ~blank
            if block.last:
                self._drop_footer(block, keep)
            ragged = self._check_widths(block, keep)
            ragged_rows += len(ragged)
            swallowing += numbers[keep & block.swallowing()].tolist()
            examples += numbers[ragged[: 5 - len(examples)]].tolist()
            if len(rows := np.flatnonzero(keep)):
                columns = zip(
                    names, block.columns(rows, [positions[n] for n in names]), strict=True
                )
                cells = {name: self._cells(name, raw, name in measured) for name, raw in columns}
                if whole and sum(not c.evidence.marks for c in cells.values()) > len(positions) / 2:
                    before, whole = {name: c.evidence for name, c in cells.items()}, False
                yield Part(cells, numbers[rows])
        if blank_rows:
            self._note(f"Skipped {blank_rows:,} blank row{'s' * (blank_rows > 1)}.")
        if swallowing:
            self._note(
                Caution(
                    f"A quoted cell in row {listing(swallowing)} runs over lines that look like "
                    "rows of the table. If its quote is a stray one, those rows were lost: remove "
                    "it, and read the file again."
                )
            )
        if ragged_rows:
            done = "Skipped" if self.options.ragged == "skip" else "Filled with missing values"
            self._note(
                Caution(
                    f"{done} the rows that do not fit the header, {ragged_rows:,} in all: "
                    f"{listing(examples)}{', ...' * (ragged_rows > len(examples))}."
                )
            )

    def _check_widths(self, block: Block, keep: np.ndarray) -> np.ndarray:
        """Return the rows with too few or too many cells, and unmark those to be skipped."""
        width, policy = len(self.layout.names), self.options.ragged
        wrong = keep & (block.widths < self.layout.least)
        for row in np.flatnonzero(keep & (block.widths > width)).tolist():
            wrong[row] = any(block.cells(row)[width:])
        refused = wrong & (block.widths > width) if policy == "fill" else wrong
        if policy == "skip":
            keep &= ~wrong
        elif refused.any():
            row = refused.argmax()
            found = block.widths[row]
            fill = ", or to 'fill' to take the absent cells as missing" if found < width else ""
            raise KettenringError(
                f"Row {block.first + row:,} of {self.file.name} has {found} "
                f"cell{'s' * int(found > 1)} where the header has {width}: "
                f"{self.sep.join(block.cells(row))[:60]!r}. Mend the row, or set the option "
                f"ragged to 'skip' to leave such rows out{fill}. The options sep and header_row "
                "help if the table was misread."
            )
        return np.flatnonzero(wrong)

    def _cells(self, name: str, raw: RawCells, is_measured: bool) -> Cells:
        if is_measured and (numbers := self._numbers(name, raw)):
            return numbers
        return TextCells(*raw.factorize(self.sep), self.options.missing)

    def _numbers(self, name: str, raw: RawCells) -> NumberCells | None:
        return plain_numbers(raw.fixed_width(), self.sample[name], self.options.missing)

    def _drop_footer(self, block: Block, keep: np.ndarray) -> None:
        """Unmark remarks below the table, and then a last row that holds its column sums."""
        rows = np.flatnonzero(keep)
        if not len(rows):
            return
        end = int(rows[-1]) + 1
        tail = [block.cells(row) for row in range(max(rows[0], end - 30), end)]
        if count := count_footnotes(tail, self.layout.least):
            keep[end - count :] = False
            remark = "".join(tail[-count])[:40]
            self._note(
                f"Skipped the remarks below the table, from row {block.first + end - count:,} "
                f"({remark!r})."
            )
        last = int(np.flatnonzero(keep)[-1])
        row = block.cells(last)[: len(self.layout.names)]
        if self._last_row_is_total is None and (found := totals(row)):
            self._last_row_is_total = True  # so that the check itself reads only the rows above
            self._last_row_is_total = self._check_total(block.first + last, row, *found)
        if self._last_row_is_total:
            keep[last] = False

    def _check_total(self, number: int, row: list[str], word: int, figures: list[int]) -> bool:
        names = self.layout.names
        label = names[word]
        sums, rows = dict.fromkeys(figures, 0.0), 0
        wanted = [label, *(names[j] for j in figures)]
        for part in self.parts(wanted, as_text=wanted):
            texts = {name: each for name, each in part.items() if isinstance(each, TextCells)}
            if row[word] in texts[label].levels:
                return False  # an answer like any other
            rows += len(texts[label].codes)
            for j in figures:
                sums[j] += self._sum(texts[names[j]])
        stated = {j: self._sum(TextCells(np.zeros(1, int), [row[j]], ())) for j in figures}
        agree = [bool(np.isclose(sums[j], stated[j], rtol=1e-6)) for j in figures]
        # Among many columns of small codes, one may match by chance.
        if rows > 1 and sum(agree) >= len(agree) / 2:
            self._note(f"Skipped row {number:,} ({row[word]!r}), which holds the column sums.")
            return True
        self._note(
            Caution(
                f"Row {number:,} is labelled {row[word]!r}, but does not hold the column sums, so "
                "it was read as data. The option skip_rows leaves it out."
            )
        )
        return False

    def _sum(self, column: TextCells) -> float:
        """Add up cells, taking a mark before three digits for thousands unless shown otherwise."""
        marks = column.evidence.marks
        if not marks:
            return np.nan
        shown = self.options.decimal or self.shown
        usual = "." if self.sep == "," or "," in column.evidence.signs else ","
        mark = (shown or usual) if len(marks) == 2 else max(marks)
        return float(np.nansum(column.read(CellType("float", mark))))

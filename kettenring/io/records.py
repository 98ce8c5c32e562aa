"""Cut delimited text into blocks of whole rows, and those into cells.

The parser of pandas pads short rows and, when it reads only some columns, cuts long ones, both in
silence; and it takes "007" for 7 even in a categorical. So cells are found here, with array
operations on the bytes, and only the distinct cells of a column ever become Python strings.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError
from kettenring.io.files import File
from kettenring.io.options import MAX_ROW_BYTES

_QUOTE, _NEWLINE, _SPACE = b'"\n '
#: Cells up to this many bytes are handled as 64-bit words. `_MASKS[k]` keeps the first k bytes.
_SHORT = 64
_MASKS = np.array([2 ** (8 * k) - 1 for k in range(9)], "<u8")


def read_text(file: File, encoding: str, size: int) -> Iterator[tuple[bytes, bool]]:
    """Yield pieces of the text as UTF-8 with plain line ends, and whether each is the last."""
    with file.open() as stream:
        reader = io.TextIOWrapper(stream, encoding, newline=None)
        try:
            piece = reader.read(size).removeprefix("\ufeff")
            # A short end joins the piece before it, so that the last piece holds any footer.
            while len(following := reader.read(size)) == size:
                yield piece.encode(), False
                piece = following
        except UnicodeError as error:
            raise KettenringError(
                f"{file.name} is not in the encoding {encoding}: {error}. Name the right one "
                "with the option encoding."
            ) from error
        piece = (piece + following).removesuffix("\x1a")
        yield (piece.removesuffix("\n") + "\n").encode(), True


def split_cells(text: str, sep: str) -> list[str]:
    """Return the trimmed cells of one row."""
    if '"' in text:
        return [cell.strip() for cell in _csv_cells(text, sep)]
    return [cell.strip() for cell in text.split(sep) if cell or sep != " "] or [""]


def _csv_cells(text: str, sep: str) -> list[str]:
    if len(text) > csv.field_size_limit():
        csv.field_size_limit(len(text))
    return next(csv.reader([text], delimiter=sep, skipinitialspace=True))


def _unquote(cell: str, sep: str) -> str:
    body = cell.lstrip(" ")
    if not body.startswith('"'):
        return cell
    padding = cell[: -len(body)]
    if body.endswith('"') and body.count('"') == 2:
        return padding + body[1:-1]
    return padding + _csv_cells(body, sep)[0]


class Block:
    """Whole rows of text. Row `i` is `data[starts[i]:ends[i]]`, and is numbered `first + i`."""

    def __init__(self, data: bytes, sep: str, first: int = 1, last: bool = False) -> None:
        self.data, self.sep, self.first, self.last = data + bytes(_SHORT), sep, first, last
        codes = np.frombuffer(data, np.uint8)
        stops = (codes == _NEWLINE) | (codes == ord(sep))
        if sep == " ":  # a run of spaces is one separator, and none at the start of a row
            stops &= ~((codes == _SPACE) & np.concatenate([[True], stops[:-1]]))
        positions = np.flatnonzero(stops)
        self._quoted = positions[:0]
        if b'"' in data:
            outside = _outside_quotes(data, sep, positions)
            positions, self._quoted = positions[outside], positions[~outside]
        #: Cell `k` of the block lies between `bounds[k]` and `bounds[k + 1]`.
        self.bounds = np.concatenate([[-1], positions], dtype=np.int32)
        row_bounds = np.concatenate([[0], np.flatnonzero(codes[positions] == _NEWLINE) + 1])
        self.first_cells, self.widths = row_bounds[:-1], np.diff(row_bounds)
        self.starts, self.ends = self.bounds[row_bounds[:-1]] + 1, self.bounds[row_bounds[1:]]
        #: The start of a row that the next block completes.
        self.rest = data[self.bounds[row_bounds[-1]] + 1 :]

    def __len__(self) -> int:
        return len(self.ends)

    def cells(self, row: int) -> list[str]:
        """Return the trimmed cells of a row."""
        return split_cells(self.data[self.starts[row] : self.ends[row]].decode(), self.sep)

    def blank(self) -> np.ndarray:
        """Mark the rows in which every cell is empty."""
        codes = np.frombuffer(self.data, np.uint8)
        filler = np.isin(np.arange(256), list(f'{self.sep}\n\t "\xa0'.encode()))
        rows = np.arange(len(self))
        for offset in range(12):  # most rows give themselves away at once
            rows = rows[filler[codes[np.minimum(self.starts[rows] + offset, self.ends[rows])]]]
        blank = self.starts == self.ends
        rows = rows[~blank[rows]]
        blank[rows] = [not any(self.cells(row)) for row in rows]
        return blank

    def swallowing(self) -> np.ndarray:
        """Mark the rows whose quotes hold what could be whole rows, as after a stray quote."""
        rows = np.searchsorted(self.ends, self._quoted)
        is_newline = np.frombuffer(self.data, np.uint8)[self._quoted] == _NEWLINE
        lines, stops = (np.bincount(rows, w, len(self))[: len(self)] for w in (is_newline, None))
        return (lines > 0) & (self.widths > 1) & (stops == lines * self.widths)

    def column(self, rows: np.ndarray, position: int) -> RawCells:
        """Return the cells at one position of the given rows, empty where a row is too short."""
        cells = self.first_cells[rows] + position
        starts = self.bounds.take(cells, mode="clip") + 1
        lengths = self.bounds.take(cells + 1, mode="clip") - starts
        if position >= self.widths.min():
            lengths[self.widths[rows] <= position] = 0
        return RawCells(self, starts, lengths)


@dataclass
class RawCells:
    """The bytes of one column of a block."""

    block: Block
    starts: np.ndarray
    lengths: np.ndarray

    def words(self) -> list[np.ndarray] | None:
        """Return the cells' first, second, ... eight bytes as integers, or None if one is long."""
        longest = max(int(self.lengths.max()), 1)
        if longest > _SHORT:
            return None
        data = self.block.data
        anywhere = np.ndarray(len(data) - 7, "<u8", data, strides=(1,))
        return [
            anywhere[self.starts + offset] & _MASKS.take(self.lengths - offset, mode="clip")
            for offset in range(0, longest, 8)
        ]

    def fixed_width(self) -> np.ndarray | None:
        """Return the cells as an array of byte strings, or None if one is long."""
        words = self.words()
        return None if words is None else np.column_stack(words).view(f"S{8 * len(words)}").ravel()

    def factorize(self) -> tuple[np.ndarray, list[str]]:
        """Return a code for each row, and the texts of the codes without their quotes."""
        if (words := self.words()) is None:
            codes, distinct = pd.factorize(np.array(self._slices(slice(None)), dtype=object))
        else:
            codes, keys = pd.factorize(words[0])
            example = _examples(codes, len(keys))
            for word in words[1:]:
                if (word[example][codes] != word).any():  # the earlier bytes do not tell all
                    further, more = pd.factorize(word)
                    codes, keys = pd.factorize(codes * len(more) + further)
                    example = _examples(codes, len(keys))
            distinct = self._slices(example)
        joined = b"\0".join(distinct).decode()
        texts = joined.split("\0")
        return codes, [_unquote(t, self.block.sep) for t in texts] if '"' in joined else texts

    def _slices(self, rows: np.ndarray | slice) -> list[bytes]:
        data = self.block.data
        spans = zip(self.starts[rows].tolist(), self.lengths[rows].tolist(), strict=True)
        return [data[start : start + length] for start, length in spans]


def _examples(codes: np.ndarray, count: int) -> np.ndarray:
    """Return a row for each code."""
    rows = np.empty(count, np.intp)
    rows[codes] = np.arange(len(codes))
    return rows


def _outside_quotes(data: bytes, sep: str, positions: np.ndarray) -> np.ndarray:
    """Mark the positions outside quotes. These open only at a cell's start, unlike in 5'10"."""
    codes = np.frombuffer(data, np.uint8)
    toggles = np.flatnonzero(codes == _QUOTE)
    before = codes[toggles[::2] - 1][int(toggles[0] == 0) :]
    if not ((before == ord(sep)) | (before == _NEWLINE) | (before == _QUOTE)).all():
        cell = rb'(?<![^%s\n]) *+(")(?:[^"]++|"")*+("?)' % re.escape(sep.encode())
        toggles = np.array([m.start(group) for m in re.finditer(cell, data) for group in (1, 2)])
    return np.searchsorted(toggles, positions) % 2 == 0


def read_blocks(file: File, encoding: str, sep: str, size: int) -> Iterator[Block]:
    """Yield the file as blocks of about `size` characters."""
    rest, first = b"", 1
    for piece, last in read_text(file, encoding, size):
        block = Block(rest + piece.replace(b"\0", b" "), sep, first, last)  # NUL is padding
        rest, first = block.rest, first + len(block)
        if len(rest) > MAX_ROW_BYTES:
            raise KettenringError(
                f"Row {first:,} of {file.name} is over the limit of {MAX_ROW_BYTES // 2**20} MiB "
                "for a row. Look there for a quote that is never closed."
            )
        if last and rest:
            raise KettenringError(
                f"Row {first:,} of {file.name} opens a quote that is never closed: "
                f"{rest[:60].decode(errors='ignore')!r}. Close it or remove it."
            )
        if len(block):
            yield block

"""Cut delimited text into blocks of whole rows, and count the cells of each row.

The parser of pandas pads short rows and, when it reads only some columns, cuts long ones, both in
silence. So the rows are measured here first, with array operations on the bytes.
"""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from kettenring.errors import KettenringError
from kettenring.io.files import File
from kettenring.io.options import MAX_ROW_BYTES

_QUOTE, _NEWLINE, _SPACE = b'"\n '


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
    if '"' not in text:
        cells = text.split() if sep == " " else text.split(sep)
    else:
        if len(text) > csv.field_size_limit():
            csv.field_size_limit(2 * MAX_ROW_BYTES)
        cells = next(csv.reader([text], delimiter=sep, skipinitialspace=True))
    return [cell.strip() for cell in cells]


@dataclass
class Block:
    """Whole rows of text. Row `i` is `data[starts[i]:ends[i]]`, numbered `first + i`."""

    data: bytes
    sep: str
    starts: np.ndarray
    ends: np.ndarray
    widths: np.ndarray
    padded: bool
    first: int = 1
    last: bool = False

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

    def select(self, keep: np.ndarray) -> bytes:
        """Return the text of the marked rows."""
        edges = np.flatnonzero(np.diff(keep, prepend=False, append=False))
        spans = zip(self.starts[edges[::2]], self.ends[edges[1::2] - 1] + 1, strict=True)
        return b"".join(self.data[start:end] for start, end in spans)


def measure(data: bytes, sep: str) -> Block:
    """Find the whole rows in text that begins at the start of a row."""
    codes = np.frombuffer(data, np.uint8)
    breaks, seps = codes == _NEWLINE, codes == ord(sep)
    if b'"' in data:
        outside = ~_quoted(data, codes, sep)
        breaks &= outside
        seps &= outside
    if sep == " ":  # a run of spaces is one separator, and none at the start of a row
        seps[1:] &= ~(seps | breaks)[:-1]
        seps[:1] = False
    padded = sep != " " and b" " in data and ((seps | breaks)[:-1] & (codes[1:] == _SPACE)).any()
    ends = np.flatnonzero(breaks)
    starts = np.concatenate([[0], ends + 1])
    widths = np.add.reduceat(seps[: starts[-1]], starts[:-1], dtype=np.int32) + 1
    return Block(data, sep, starts[:-1], ends, widths, bool(padded))


def _quoted(data: bytes, codes: np.ndarray, sep: str) -> np.ndarray:
    """Mark the bytes within quotes. A quote opens only at the start of a cell, unlike in 5'10"."""
    toggles = codes == _QUOTE
    openers = np.flatnonzero(toggles)[::2]
    if not np.isin(codes[openers[openers > 0] - 1], [ord(sep), _NEWLINE, _QUOTE]).all():
        cell = rb'(?<![^%s\n]) *+(")(?:[^"]++|"")*+("?)' % re.escape(sep.encode())
        toggles = np.zeros(len(codes) + 1, bool)
        toggles[[m.start(group) for m in re.finditer(cell, data) for group in (1, 2)]] = True
    return np.logical_xor.accumulate(toggles[: len(codes)])


def read_blocks(file: File, encoding: str, sep: str, size: int) -> Iterator[Block]:
    """Yield the file as blocks of about `size` characters."""
    rest, first = b"", 1
    for piece, last in read_text(file, encoding, size):
        block = measure(rest + piece.replace(b"\0", b" "), sep)  # NUL is padding
        block.first, block.last = first, last
        first += len(block)
        rest = block.data[block.ends[-1] + 1 :] if len(block) else block.data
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

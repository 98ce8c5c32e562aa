"""Cut delimited text into blocks of whole rows, and those into cells.

The parser of pandas pads short rows and, when it reads only some columns, cuts long ones, both in
silence; and it takes "007" for 7 even in a categorical. So cells are found here, with array
operations on the bytes, and only the distinct cells of a column ever become Python strings.
"""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from kettenring.errors import KettenringError
from kettenring.io.files import File
from kettenring.io.options import MAX_ROW_BYTES
from kettenring.io.threads import in_threads

_QUOTE, _NEWLINE, _SPACE = b'"\n '
#: Cells up to this many bytes are handled as 64-bit words.
_SHORT = 64
PADDING = bytes(_SHORT)
#: `_MASKS[n][k]` keeps the first k bytes of n words.
_MASKS = [(255 * np.tri(8 * n + 1, 8 * n, -1, np.uint8)).view("<u8") for n in range(9)]
_MIXER = np.uint64(0x9E3779B97F4A7C15)
_FEW_ROWS = 100  # up to which plain Python is quicker than arrays

Shortcut = Callable[[bytes], Any]


def read_text(file: File, encoding: str | None, size: int) -> Iterator[tuple[bytes, bool]]:
    """Yield pieces of the text as UTF-8, and whether each is the last. None ends inside a CRLF.

    Without an `encoding`, the file is known to be valid UTF-8, and a piece may end inside a letter.
    """
    decoder = codecs.getincrementaldecoder(encoding)() if encoding else None

    def recoded(raw: bytes, is_last: bool) -> bytes:
        try:
            return decoder.decode(raw, is_last).encode() if decoder else raw
        except UnicodeError as error:
            raise KettenringError(
                f"{file.name} is not in the encoding {encoding}: {error}. Name the right one "
                "with the option encoding."
            ) from error

    with file.open() as stream:
        piece = recoded(stream.read(size), False).removeprefix(codecs.BOM_UTF8)
        # A short end joins the piece before it, so that the last piece holds any footer.
        while len(following := stream.read(size)) == size:
            yield piece.removesuffix(b"\r"), False
            piece = b"\r" * piece.endswith(b"\r") + recoded(following, False)
        piece = (piece + recoded(following + stream.read(), True)).removesuffix(b"\x1a")
        yield piece if piece.endswith(b"\n") else piece + b"\n", True


def plain_lines(text: bytes) -> bytes:
    """End all lines with a line feed alone."""
    if b"\r" not in text:
        return text
    translator = io.IncrementalNewlineDecoder(None, translate=True)  # quicker than two replacements
    return translator.decode(text.decode("latin-1"), True).encode("latin-1")


def split_cells(text: str, sep: str) -> list[str]:
    """Return the trimmed cells of one row."""
    if '"' in text:
        return [cell.strip() for cell in _csv_cells(text, sep)]
    cells = text.split(sep)
    return list(map(str.strip, filter(None, cells) if sep == " " else cells)) or [""]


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
        self.data, self.sep, self.first, self.last = data + PADDING, sep, first, last
        codes = np.frombuffer(data, np.uint8)
        stops = codes == _NEWLINE
        stops |= codes == ord(sep)
        if sep == " ":  # a run of spaces is one separator, and none at the start of a row
            stops &= ~((codes == _SPACE) & np.concatenate([[True], stops[:-1]]))
        positions = np.flatnonzero(stops)
        self._quoted = positions[:0]
        if b'"' in data:
            outside = _outside_quotes(data, sep, positions)
            positions, self._quoted = positions[outside], positions[~outside]
        #: Cell `k` of the block lies between `bounds[k]` and `bounds[k + 1]`.
        self.bounds = np.concatenate([[-1], positions], dtype=np.int32)
        row_bounds = np.concatenate([[0], np.flatnonzero(codes.take(positions) == _NEWLINE) + 1])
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

    def columns(self, rows: np.ndarray, positions: list[int]) -> Iterator[RawCells]:
        """Yield the cells at each position of the given rows, empty where a row is too short."""
        first, widths = self.first_cells[rows], self.widths[rows]
        shortest = int(widths.min())
        edges = None
        if len(positions) > shortest / 4:  # one sweep then costs less than one for each column
            edges = sliding_window_view(self.bounds, shortest + 1)[first].T.copy()
        for position in positions:
            if edges is not None and position < shortest:
                starts, ends = edges[position] + 1, edges[position + 1]
            else:
                starts = self.bounds.take(first + position, mode="clip") + 1
                ends = self.bounds.take(first + position + 1, mode="clip")
                ends = np.where(widths > position, ends, starts)
            yield RawCells(self.data, starts, ends - starts)


@dataclass
class RawCells:
    """The bytes of one column. The data end with `PADDING`."""

    data: bytes
    starts: np.ndarray
    lengths: np.ndarray

    def words(self) -> np.ndarray | None:
        """Return each cell as a row of 64-bit integers, or None if one is long."""
        count = (max(int(self.lengths.max()), 1) + 7) // 8
        if count * 8 > _SHORT:
            return None
        kind = "<u8" if count == 1 else f"V{8 * count}"
        anywhere = np.ndarray(len(self.data) - 8 * count + 1, kind, self.data, strides=(1,))
        words = anywhere[self.starts.astype(np.intp)].view("<u8").reshape(-1, count)
        words &= _MASKS[count].take(self.lengths, axis=0)
        return words

    def fixed_width(self) -> np.ndarray | None:
        """Return the cells as an array of byte strings, or None if one is long."""
        words = self.words()
        return None if words is None else words.view(f"S{8 * words.shape[1]}").ravel()

    def factorize(self, sep: str) -> tuple[np.ndarray, list[str]]:
        """Return a code for each row, and the texts of the codes without their quotes."""
        words = self.words() if len(self.starts) > _FEW_ROWS else None
        if words is not None and (found := _distinct_rows(words)):
            codes, distinct = found[0], self._slices(found[1])
        else:
            known: dict[bytes, int] = {}
            codes = np.array([known.setdefault(c, len(known)) for c in self._slices(slice(None))])
            distinct = list(known)
        joined = b"\0".join(distinct).decode()
        texts = joined.split("\0")
        return codes, [_unquote(t, sep) for t in texts] if '"' in joined else texts

    def _slices(self, rows: np.ndarray | slice) -> list[bytes]:
        data = self.data
        spans = zip(self.starts[rows].tolist(), self.lengths[rows].tolist(), strict=True)
        return [data[start : start + length] for start, length in spans]


def _distinct_rows(words: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Return a code for each row and a row for each code, or None if two rows hash alike."""
    key = words[:, 0]
    for word in words.T[1:]:
        key = key * _MIXER + word
    codes, keys = pd.factorize(key, size_hint=1024)
    # Codes count up as they first occur, which for a few answers is within the first rows.
    early = codes[:256] if codes[:256].max() == len(keys) - 1 else codes
    examples = np.empty(len(keys), np.intp)
    examples[early] = np.arange(len(early))
    if words.shape[1] > 1 and not np.array_equal(words[examples].take(codes, axis=0), words):
        return None
    return codes, examples


def _outside_quotes(data: bytes, sep: str, positions: np.ndarray) -> np.ndarray:
    """Mark the positions outside quotes. These open only at a cell's start, unlike in 5'10"."""
    codes = np.frombuffer(data, np.uint8)
    toggles = np.flatnonzero(codes == _QUOTE)
    before = codes[toggles[::2] - 1][int(toggles[0] == 0) :]
    if not ((before == ord(sep)) | (before == _NEWLINE) | (before == _QUOTE)).all():
        cell = rb'(?<![^%s\n]) *+(")(?:[^"]++|"")*+("?)' % re.escape(sep.encode())
        toggles = np.array([m.start(group) for m in re.finditer(cell, data) for group in (1, 2)])
    return np.searchsorted(toggles, positions) % 2 == 0


def _whole_lines(pieces: Iterator[tuple[bytes, bool]], size: int) -> Iterator[tuple[bytes, bool]]:
    """Cut the pieces anew at line ends, with a short one at each end of the file."""
    rest, edge = b"", size // 16
    for number, (piece, last) in enumerate(pieces):
        limits = [len(piece)] if number else [edge, len(piece)]
        if last:  # any footer stands above the blank rows at the end
            limits = [max(len(piece.rstrip(b' \t\r\n",;|')) - edge, 0)] if number else []
        start = 0
        for limit in limits:
            if end := piece.rfind(b"\n", start, limit) + 1:
                yield b"".join([rest, memoryview(piece)[start:end]]), False
                rest, start = b"", end
        rest += piece[start:]
        if last or len(rest) > size:  # an endless line must not pile up here
            yield rest, last
            rest = b""


def _tried(
    pieces: Iterator[tuple[bytes, bool]], shortcut: Shortcut
) -> Iterator[tuple[bytes, bool, Any]]:
    """Have threads try the shortcut on the pieces ahead, but for the first and the last."""

    def attempt(each: tuple[bytes, bool]) -> tuple[bytes, bool, Any]:
        piece, last = each
        is_fit = not last and piece.endswith(b"\n") and len(piece) <= MAX_ROW_BYTES
        return piece, last, shortcut(piece) if is_fit else None

    yield *next(pieces), None
    yield from in_threads(attempt, pieces)


def read_blocks(
    file: File,
    encoding: str | None,
    sep: str,
    size: int,
    shortcut: Shortcut | None = None,
    after: int = 0,
) -> Iterator[Any]:
    """Yield the file as a `Block` for about every `size` bytes.

    `shortcut` is offered the lines between the file's start and its footer. The rows that it makes
    of them, if any, take the place of a block, provided that they follow the row `after`.
    """
    rest, first = b"", 1
    pieces = read_text(file, encoding, size)
    plain = ((*each, None) for each in pieces)
    for piece, last, rows in _tried(_whole_lines(pieces, size), shortcut) if shortcut else plain:
        # With a rest, the piece starts inside a row, and the shortcut has misread it.
        if rows and not rest and first > after:
            rows.first, first = first, first + len(rows)
            yield rows
            continue
        text = plain_lines(piece).replace(b"\0", b" ")  # NUL is padding
        block = Block(rest + text, sep, first, last)
        rest, first = block.rest, first + len(block)
        lengths = np.append(block.ends - block.starts, len(rest))
        if lengths.max() > MAX_ROW_BYTES:
            row = block.first + int((lengths > MAX_ROW_BYTES).argmax())
            raise KettenringError(
                f"Row {row:,} of {file.name} is over the limit of {MAX_ROW_BYTES // 2**20} MiB "
                "for a row. Look there for a quote that is never closed."
            )
        if last and rest:
            raise KettenringError(
                f"Row {first:,} of {file.name} opens a quote that is never closed: "
                f"{rest[:60].decode(errors='ignore')!r}. Close it or remove it."
            )
        if len(block):
            yield block

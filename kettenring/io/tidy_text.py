"""A quicker way through tidy stretches of a text file, where pandas keeps its text in Arrow.

The cells go straight into the arrays that pandas wants. That is trusted only with lines that must
come out as in `records`; anything unusual is handed back.
"""

from __future__ import annotations

import codecs
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from kettenring.io.cells import ArrowCells, Evidence, TextCells
from kettenring.io.extras import require
from kettenring.io.records import PADDING, RawCells

_QUOTE, _NEWLINE, _RETURN, _SPACE, _LAST_ASCII = b'"\n\r ~'
_BEGINS_SPACE = np.isin(np.arange(256), [*range(_SPACE + 1), 194, 225, 226, 227])  # in UTF-8


def is_available() -> bool:
    """Tell whether pandas holds text as Arrow arrays, as version 3 does with pyarrow installed."""
    return getattr(pd.Index(["text"]).dtype, "storage", "") == "pyarrow"


class TidyRows:
    """Whole rows of one width, each on one line, as one Arrow array: column after column.

    All columns are checked at once, as threads gain little on many short steps.
    """

    def __init__(self, array: Any, width: int, missing: tuple[str, ...]) -> None:
        self.first = 1  # the number of the first row, once it is known
        self._array, self._rows, self._missing = array, len(array) // width, missing
        self._text, self._offsets = text, offsets = _buffers(array)
        is_absent, is_na = _absent(text, offsets, missing)
        self._nulled = _with_nulls(array, is_absent)
        marked = is_absent, is_na, _may_be_padded(text, offsets)
        by_column = [each.reshape(width, -1).any(axis=1) for each in marked]
        self._found = np.transpose(by_column).tolist()

    def __len__(self) -> int:
        return self._rows

    def may_be_blank(self) -> bool:
        """Tell whether some row has no cell that starts with more than space."""
        blank = np.ones(len(self), bool)
        for position in range(len(self._array) // len(self)):
            offsets = self._bounds(position)
            start = self._text.take(offsets[:-1], mode="clip")
            blank &= (offsets[1:] == offsets[:-1]) | _BEGINS_SPACE.take(start)
            if not blank.any():
                return False
        return True

    def raw(self, position: int) -> RawCells:
        offsets = self._bounds(position)
        text = self._text[offsets[0] : offsets[-1]].tobytes() + PADDING
        return RawCells(text, offsets[:-1] - offsets[0], np.diff(offsets))

    def cells(self, position: int, before: Evidence) -> TextCells | ArrowCells:
        """Return a column, given what earlier rows showed of it."""
        column = position * len(self), len(self)
        if not before.marks:  # it is text, whatever follows
            array = self._nulled.slice(*column)
            has_absent, has_na, may_be_padded = self._found[position]
            gaps = _gaps(has_absent, has_na)
            if before.is_final and not may_be_padded:
                return ArrowCells(array, gaps)
            levels = array.unique().drop_null().to_pylist()
            seen = TextCells(np.arange(len(levels)), levels, self._missing)
            if seen.levels == levels:
                return ArrowCells(array, seen.evidence + Evidence(signs=gaps.signs))
        coded = self._array.slice(*column).dictionary_encode()
        return TextCells(coded.indices.to_numpy(), coded.dictionary.to_pylist(), self._missing)

    def _bounds(self, position: int) -> np.ndarray:
        return self._offsets[position * len(self) :][: len(self) + 1]


@cache
def _gaps(has_absent: bool, has_na: bool) -> Evidence:
    """Return the evidence of a text column whose words are of no more interest."""
    return Evidence(frozenset(), frozenset(["missing"] * has_absent + ["na"] * has_na))


def parse(lines: bytes, sep: str, width: int, missing: tuple[str, ...]) -> TidyRows | None:
    """Return the rows of some whole lines, or None if they are not all tidy."""
    if b"\0" in lines or lines.startswith(codecs.BOM_UTF8):
        return None
    array = (_quoted_cells if b'"' in lines else _bare_cells)(lines, sep, width)
    if array is None:
        return None
    rows = TidyRows(array, width, missing)
    return None if rows.may_be_blank() else rows


def _bare_cells(lines: bytes, sep: str, width: int) -> Any:
    """Without quotes, the lines are already an array in which cells and separators take turns."""
    offsets = _turns(lines, sep, width)
    if offsets is None:
        return None
    arrow, compute = require("pyarrow", "parquet"), require("pyarrow.compute", "parquet")
    buffers = [None, arrow.py_buffer(offsets), arrow.py_buffer(lines)]
    turns = arrow.Array.from_buffers(arrow.large_string(), len(offsets) - 1, buffers)
    rows = np.arange(0, len(turns), 2 * width, dtype=np.int32)
    order = np.add.outer(np.arange(0, 2 * width, 2, dtype=np.int32), rows).ravel()
    return compute.take(turns, order, boundscheck=False, memory_pool=arrow.system_memory_pool())


def _turns(lines: bytes, sep: str, width: int) -> np.ndarray | None:
    """Return where each cell starts and ends, or None unless every line has `width` of them."""
    codes = np.frombuffer(lines, np.uint8)
    stops = codes == _NEWLINE
    rows = np.count_nonzero(stops)
    stops |= codes == ord(sep)
    ends = np.flatnonzero(stops)
    line_ends = ends[width - 1 :: width]
    if len(ends) != rows * width or (codes[line_ends] != _NEWLINE).any():
        return None
    offsets = np.empty(2 * len(ends) + 1, np.int64)
    offsets[0], offsets[1::2] = 0, ends
    np.add(ends, 1, out=offsets[2::2])
    if b"\r" in lines:
        has_return = codes[line_ends - 1] == _RETURN
        if has_return.sum() != np.count_nonzero(codes == _RETURN):
            return None
        offsets[2 * width - 1 :: 2 * width] -= has_return
    return offsets


def _quoted_cells(lines: bytes, sep: str, width: int) -> Any:
    arrow, csv = require("pyarrow", "parquet"), require("pyarrow.csv", "parquet")
    names = [str(position) for position in range(width)]
    types, pool = dict.fromkeys(names, arrow.large_string()), arrow.system_memory_pool()
    try:
        table = csv.read_csv(
            arrow.BufferReader(lines),
            csv.ReadOptions(use_threads=False, column_names=names, block_size=len(lines) + 1),
            csv.ParseOptions(delimiter=sep, ignore_empty_lines=False),
            # Arrow's own search for nulls takes half as long again as all its parsing.
            csv.ConvertOptions(column_types=types, check_utf8=False, strings_can_be_null=False),
            memory_pool=pool,
        )
    except arrow.ArrowInvalid:
        return None
    chunks = [chunk for column in table.columns for chunk in column.chunks]
    return arrow.concat_arrays(chunks, pool) if all(map(_quotes_are_plain, chunks)) else None


def _buffers(array: Any) -> tuple[np.ndarray, np.ndarray]:
    _, offsets, text = array.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(array) + 1)
    return np.frombuffer(text if bounds[-1] else b"\0", np.uint8, max(bounds[-1], 1)), bounds


def _quotes_are_plain(array: Any) -> bool:
    """Rule out cells of several lines, and quotes after padding, which Arrow takes for text."""
    text, offsets = _buffers(array)
    if text.min() <= _RETURN and ((text == _NEWLINE) | (text == _RETURN)).any():
        return False
    return not ((text == _QUOTE).any() and (text.take(offsets[:-1], mode="clip") == _SPACE).any())


def _absent(
    text: np.ndarray, offsets: np.ndarray, missing: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Mark the cells that stand for missing, and those of them that are "NA"."""
    is_absent = offsets[1:] == offsets[:-1]
    is_na = np.zeros_like(is_absent)
    for code in (each.encode() for each in missing if each):
        if (text == code[0]).any():
            cells = np.flatnonzero(np.diff(offsets) == len(code))
            for place, byte in enumerate(code):
                cells = cells[text[offsets[cells] + place] == byte]
            is_absent[cells], is_na[cells] = True, code == b"NA"
    return is_absent, is_na


def _with_nulls(array: Any, is_absent: np.ndarray) -> Any:
    if not is_absent.any():
        return array
    arrow = require("pyarrow", "parquet")
    present = arrow.py_buffer(~np.packbits(is_absent, bitorder="little"))
    return arrow.Array.from_buffers(array.type, len(array), [present, *array.buffers()[1:]])


def _may_be_padded(text: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Mark the cells that may be padded, by their first and last bytes."""
    if text.view(np.int8).min() > _SPACE:  # plain ASCII without any space, which is quicker to see
        return np.zeros(len(offsets) - 1, bool)
    first, last = text.take(offsets[:-1], mode="clip"), text.take(offsets[1:] - 1, mode="clip")
    found = (first <= _SPACE) | (last <= _SPACE)
    cells = np.flatnonzero((first | last) > _LAST_ASCII)
    for places in offsets[cells], offsets[cells + 1] - 2, offsets[cells + 1] - 3:
        found[cells] |= _BEGINS_SPACE.take(text.take(places, mode="clip"))
    return found

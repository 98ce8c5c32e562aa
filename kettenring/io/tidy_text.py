"""A quicker way through tidy stretches of a text file, where pandas keeps its text in Arrow.

Arrow's parser makes the very arrays that pandas wants. It is trusted only with lines that it must
read as `records` does; anything unusual is handed back.
"""

from __future__ import annotations

import codecs
from dataclasses import dataclass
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


@dataclass
class TidyRows:
    """Whole rows of one width, none blank and each on one line, as Arrow arrays by column."""

    columns: list[Any]
    first: int = 1  # the number of the first row, once it is known

    def __len__(self) -> int:
        return len(self.columns[0])

    def raw(self, position: int) -> RawCells:
        text, offsets = _buffers(self.columns[position])
        return RawCells(text.tobytes() + PADDING, "", offsets[:-1], np.diff(offsets))

    def cells(
        self, position: int, before: Evidence, missing: tuple[str, ...]
    ) -> TextCells | ArrowCells:
        """Return a column, given what earlier rows showed of it."""
        array = self.columns[position]
        if not before.marks:  # it is text, whatever follows
            text, offsets = _buffers(array)
            array, signs = _without_missing(array, text, offsets, missing)
            if before.is_final and _is_trimmed(text, offsets):
                return ArrowCells(array, Evidence(before.marks, signs))
            levels = array.unique().drop_null().to_pylist()
            seen = TextCells(np.arange(len(levels)), levels, missing)
            if seen.levels == levels:
                return ArrowCells(array, seen.evidence + Evidence(signs=signs))
        coded = self.columns[position].dictionary_encode()
        return TextCells(coded.indices.to_numpy(), coded.dictionary.to_pylist(), missing)


def parse(lines: bytes, sep: str, width: int) -> TidyRows | None:
    """Return the rows of some whole lines, or None if they are not all tidy."""
    if b"\0" in lines or lines.startswith(codecs.BOM_UTF8):
        return None
    arrow, csv = require("pyarrow", "parquet"), require("pyarrow.csv", "parquet")
    names = [str(position) for position in range(width)]
    types = dict.fromkeys(names, arrow.large_string())
    quote = '"' if b'"' in lines else False
    try:
        table = csv.read_csv(
            arrow.BufferReader(lines),
            csv.ReadOptions(use_threads=False, column_names=names, block_size=len(lines) + 1),
            csv.ParseOptions(delimiter=sep, quote_char=quote, ignore_empty_lines=False),
            # Arrow's own search for nulls takes half as long again as all its parsing.
            csv.ConvertOptions(column_types=types, check_utf8=False, strings_can_be_null=False),
            memory_pool=arrow.system_memory_pool(),
        )
    except arrow.ArrowInvalid:
        return None
    chunked = table.columns
    if any(column.num_chunks != 1 for column in chunked):
        return None
    columns = [column.chunk(0) for column in chunked]
    if quote and not all(map(_quotes_are_plain, columns)):
        return None
    blank = np.ones(len(table), bool)
    for column in columns:
        text, offsets = _buffers(column)
        start = text.take(offsets[:-1], mode="clip")
        blank &= (offsets[1:] == offsets[:-1]) | _BEGINS_SPACE.take(start)
        if not blank.any():
            return TidyRows(columns)
    return None


def _buffers(array: Any) -> tuple[np.ndarray, np.ndarray]:
    _, offsets, text = array.buffers()
    bounds = np.frombuffer(offsets, np.int64, len(array) + 1)
    return np.frombuffer(text if bounds[-1] else b"\0", np.uint8, max(bounds[-1], 1)), bounds


def _without_missing(
    array: Any, text: np.ndarray, offsets: np.ndarray, missing: tuple[str, ...]
) -> tuple[Any, frozenset[str]]:
    """Make null the cells that stand for missing, and return the signs of `Evidence` on those."""
    is_present, signs = offsets[1:] != offsets[:-1], set()
    for code in (each.encode() for each in missing if each):
        if (text == code[0]).any():
            rows = np.flatnonzero(np.diff(offsets) == len(code))
            for place, byte in enumerate(code):
                rows = rows[text[offsets[rows] + place] == byte]
            is_present[rows] = False
            signs |= {"na"} if code == b"NA" and len(rows) else set()
    if is_present.all():
        return array, frozenset()
    arrow = require("pyarrow", "parquet")
    buffers = [arrow.py_buffer(np.packbits(is_present, bitorder="little")), *array.buffers()[1:]]
    return arrow.Array.from_buffers(array.type, len(array), buffers), frozenset({"missing", *signs})


def _quotes_are_plain(array: Any) -> bool:
    """Rule out cells of several lines, and quotes after padding, which Arrow takes for text."""
    text, offsets = _buffers(array)
    if text.min() <= _RETURN and ((text == _NEWLINE) | (text == _RETURN)).any():
        return False
    return not ((text == _QUOTE).any() and (text.take(offsets[:-1], mode="clip") == _SPACE).any())


def _is_trimmed(text: np.ndarray, offsets: np.ndarray) -> bool:
    """Tell by their first and last bytes that no cells are padded."""
    if text.view(np.int8).min() > _SPACE:  # plain ASCII without any space, which is quicker to see
        return True

    def at(positions: np.ndarray) -> np.ndarray:
        return text.take(positions, mode="clip")

    last = at(offsets[1:] - 1)
    if _BEGINS_SPACE.take(at(offsets[:-1])).any() or last.min() <= _SPACE:
        return False
    ends = offsets[1:][last > _LAST_ASCII]
    return not any(_BEGINS_SPACE.take(at(ends - width)).any() for width in (2, 3))

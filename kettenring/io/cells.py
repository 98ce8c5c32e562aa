"""Decide whether a column of text holds numbers, and convert it.

Each part of a column gives `Evidence`, which adds up, so the decision does not depend on how the
rows are cut into parts. The work is done on the distinct values.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kettenring.errors import Caution, listing
from kettenring.io.frames import spell_out
from kettenring.io.options import Doubt, about

_GAPS = " \xa0\u202f\u2009'\u2019"
_OTHER = {".": ",", ",": "."}
_FEW_STRAYS, _FEW_NUMBERS = 3, 500


def _number(mark: str) -> str:
    group = f"[{_OTHER[mark]}{_GAPS}]"
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    whole = rf"\d++|[1-9]\d{{0,2}}(?:{group}\d{{3}})+{lakhs}"
    finite = rf"(?:(?:{whole})(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eE][-+]?\d++)?"
    return rf"(?:[-+\u2212]?(?:{finite}|[iI]nf(?:inity)?)|NaN|nan)"


_FLAGS = re.ASCII | re.MULTILINE
_ALL_NUMBERS = {mark: re.compile(rf"(?:{_number(mark)}\n)*+", _FLAGS) for mark in _OTHER}
_ALL_PLAIN_INTEGERS = re.compile(r"(?:-?[1-9]\d{0,14}+\n|0\n)++", _FLAGS)
_ALL_PLAIN_DECIMALS = re.compile(r"(?:-?(?:0|[1-9]\d{0,14}+)(?:\.\d{1,15}+)?\n)++", _FLAGS)
_POINT_PROVED = re.compile(r"\.(?!\d{3}$)", _FLAGS)  # a point that cannot group thousands
_ANY_NUMBER = re.compile(f"(?:{_number('.')}|{_number(',')})", _FLAGS)
_STRAY = re.compile(rf"^(?!{_ANY_NUMBER.pattern}$).+$", _FLAGS)
_SIGNS = {
    "digit": r"\d",
    "code": r"^(?:0\d|\d{16,}$)",  # leading zeros, or more digits than a float keeps
    "measure": r"^\D?(?:0|[1-9]\d*+)[.,]\d",
    "bare": r"^\D?\d{1,3}$",
    "real": r"[eEnN]|\d{16}",
    "gap": f"[{_GAPS}]",
    ".": r"\.",
    ",": ",",
}
_BARE = re.compile(_SIGNS["bare"], _FLAGS)


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number with either decimal mark."""
    return bool(_ANY_NUMBER.fullmatch(cell))


@dataclass(frozen=True)
class Evidence:
    """What the cells of a column, or of a part of one, show about its type."""

    marks: frozenset[str] = frozenset(".,")  # decimal marks under which every cell is a number
    signs: frozenset[str] = frozenset()  # keys of _SIGNS, and others such as "missing" and "padded"
    strays: tuple[str, ...] = ()  # the first few cells that are no number at all
    example: str = ""  # the first number with a mark or a gap in it

    @property
    def is_final(self) -> bool:
        """Whether the column has so many words that no further cell changes its type or notes."""
        return len(self.strays) > _FEW_STRAYS

    def __add__(self, other: Evidence) -> Evidence:
        strays = tuple(dict.fromkeys(self.strays + other.strays))[: _FEW_STRAYS + 1]
        example = self.example or other.example
        return Evidence(self.marks & other.marks, self.signs | other.signs, strays, example)


def examine(levels: Collection[str]) -> Evidence:
    """Gather the evidence in the distinct cells of a column, trimmed and none missing."""
    text = "\n".join([*levels, ""])
    if text.count("\n") != len(levels):
        text = "".join(level.replace("\n", "\\n") + "\n" for level in levels)
    signs = {"many"} if len(levels) > 20 else set()
    if _ALL_PLAIN_INTEGERS.fullmatch(text):
        signs |= {"digit", "bare"} if _BARE.search(text) else {"digit"}
        return Evidence(signs=frozenset(signs))
    if _ALL_PLAIN_DECIMALS.fullmatch(text) and _POINT_PROVED.search(text):
        signs |= {"digit", "measure", "."} | ({"bare"} if _BARE.search(text) else set())
        example = next(level for level in levels if "." in level)
        return Evidence(frozenset("."), frozenset(signs), example=example)
    marks = frozenset(mark for mark in _OTHER if _ALL_NUMBERS[mark].fullmatch(text))
    strays = () if marks else tuple(m[0] for m in islice(_STRAY.finditer(text), _FEW_STRAYS + 1))
    if len(strays) > _FEW_STRAYS:
        return Evidence(marks, strays=strays)
    if strays:
        text = _STRAY.sub("", text)
    signs |= {sign for sign, pattern in _SIGNS.items() if re.search(pattern, text, _FLAGS)}
    marked = re.search(f"^.*[.,{_GAPS}].*$", text, _FLAGS)
    return Evidence(marks, frozenset(signs), strays, marked[0] if marked else "")


class Convention(NamedTuple):
    """What is known of a file's numbers before any one column is looked at."""

    sep: str
    given: str | None  # the decimal mark that the user named
    shown: str | None  # the decimal mark that the first rows prove


def shown_mark(columns: Iterable[Evidence]) -> str | None:
    """Return the decimal mark that some columns prove, a point if both are proved."""
    proved = {mark for column in columns if len(column.marks) == 1 for mark in column.marks}
    return max(proved, default=None)


class CellType(NamedTuple):
    """How to read a column: as "text", "int" or "float", and with which decimal mark."""

    kind: str
    mark: str = "."


def settle(name: str, evidence: Evidence, convention: Convention) -> tuple[CellType, list[str]]:
    """Choose the reading of a column, with notes on what was guessed."""
    signs, example = evidence.signs, evidence.example
    marks = evidence.marks & {convention.given} if convention.given else evidence.marks
    if marks == {","} and convention.shown == "." and not convention.given:
        marks = frozenset()  # in a file of decimal points, "1,2" is a list of answers
    if "declared" in signs or ("code" in signs and "measure" not in signs):
        return CellType("text"), _text_notes(name, evidence, codes=True)
    if not marks or ("real" in signs and "digit" not in signs):
        return CellType("text"), _text_notes(name, evidence, codes=False)

    mark, kind = max(marks), str
    if len(marks) == 2 and signs & {".", ","}:  # every mark has three digits after it
        seen = "." if "." in signs else ","
        if convention.shown or convention.sep == ",":
            mark = convention.shown or "."
        elif "bare" in signs:  # 15 beside 1.234: three decimals would have been 15.000
            mark, kind = _OTHER[seen], Caution
        else:
            doubt = (
                f"{about(name)} in {example!r}, {seen!r} may mark decimals or thousands, so the "
                "column was left as text. Settle it with the option decimal: '.' or ','."
            )
            return CellType("text"), [Doubt(doubt)]
    elif mark == "," and convention.sep == ",":
        kind = Caution
    real = mark in signs or signs & {"real", "missing"} or "digit" not in signs
    reading = CellType("float" if real else "int", mark)
    if not signs & {",", "gap", _OTHER[mark]} or convention.given == mark == ",":
        return reading, []
    note = (
        f"{about(name)} read with {mark!r} as the decimal mark, so {example!r} is "
        f"{to_numbers([example], mark)[0]:.15g}. The option decimal sets the mark."
    )
    return reading, [kind(note)]


def _text_notes(name: str, evidence: Evidence, codes: bool) -> list[str]:
    signs, notes = evidence.signs, []
    if "na" in signs:
        notes.append(f"{about(name)} 'NA' was read as missing. The option na_values changes that.")
    if codes or "digit" not in signs or evidence.is_final:
        return notes
    # A few small integers beside a word are usually answers; measurements seldom are.
    kind = Caution if signs & {"many", "measure"} else str
    if evidence.strays:
        strays = listing(repr(stray[:40]) for stray in evidence.strays)
        cause = f"{strays} beside numbers. The option na_values names values that mean missing."
    else:
        cause = "numbers that do not share the file's decimal mark. The option decimal sets it."
    return [*notes, kind(f"{about(name)} read as text, because it holds {cause}")]


def to_numbers(cells: list[str], mark: str) -> np.ndarray:
    """Convert cells that are all numbers under this decimal mark."""
    text = "\n".join(cells).replace("\u2212", "-")
    for group in _OTHER[mark] + _GAPS:
        text = text.replace(group, "")
    return np.fromiter(map(float, text.replace(mark, ".").split()), float, len(cells))


@cache
def missing_numbers(missing: tuple[str, ...]) -> list[float]:
    """Return the missing-value codes that are numbers, so that -99 matches -99.0 too."""
    return [float(code) for code in missing if re.fullmatch(r"-?\d+(\.\d+)?", code)]


class TextCells:
    """A part of a column as text: its distinct cells, and a code for each row."""

    def __init__(self, codes: np.ndarray, found: list[str], missing: tuple[str, ...]) -> None:
        levels = list(map(str.strip, found))
        signs = {"padded"} if levels != found else set()
        absent = set(missing).intersection(levels)
        if absent or signs or len(set(levels)) < len(levels):
            trimmed = np.array(levels, dtype=object)
            trimmed[[level in absent for level in levels]] = None
            recoded, distinct = pd.factorize(trimmed)
            codes, levels = recoded[codes], distinct.tolist()
            signs |= {"missing"} if absent else set()
            signs |= {"na"} if "NA" in absent else set()
        self.codes: np.ndarray = codes.astype(np.int8 if len(levels) < 2**7 else np.int32)
        self.levels, self.missing, self.evidence = levels, missing, examine(levels)
        if signs:
            self.evidence += Evidence(signs=frozenset(signs))

    def __len__(self) -> int:
        return len(self.codes)

    def read(self, reading: CellType) -> Any:
        """Return the values, with text as a categorical."""
        if reading.kind == "text":
            return pd.Categorical.from_codes(self.codes, self.levels, validate=False)
        numbers = to_numbers(self.levels, reading.mark)
        if reading.kind == "int":
            return numbers.astype(np.int64)[self.codes]
        for code in missing_numbers(self.missing):
            numbers[numbers == code] = np.nan
        return np.concatenate([numbers, [np.nan]])[self.codes]


@dataclass
class NumberCells:
    """A part of a column that holds nothing but plainly written numbers."""

    values: np.ndarray
    evidence: Evidence

    def __len__(self) -> int:
        return len(self.values)

    def read(self, reading: CellType) -> Any:
        """Return the values."""
        return self.values.astype(np.int64) if reading.kind == "int" else self.values


@dataclass
class ArrowCells:
    """A part of a column that is known to be text, with nothing to trim or to make missing."""

    array: Any
    evidence: Evidence

    def __len__(self) -> int:
        return len(self.array)

    def read(self, reading: CellType) -> Any:
        """Return the values."""
        return pd.array(self.array, dtype="str")


Cells = TextCells | NumberCells | ArrowCells


def join_cells(parts: list[Cells], reading: CellType) -> Any:
    """Return the values of a whole column, with text as plain text."""
    if reading.kind != "text":
        return np.concatenate([part.read(reading) for part in parts])
    if not any(isinstance(part, ArrowCells) for part in parts):
        return _join_text(parts)
    arrays = [part.array if isinstance(part, ArrowCells) else _in_arrow(part) for part in parts]
    return pd.array(sys.modules["pyarrow"].chunked_array(arrays), dtype="str")


def _in_arrow(part: Any) -> Any:
    arrow = sys.modules["pyarrow"]
    levels = arrow.array(part.levels, arrow.large_string())
    return levels.take(arrow.array(part.codes, mask=part.codes < 0))


def _join_text(parts: list[Any]) -> Any:
    """Parts mostly repeat each other's levels, so convert these once."""
    known: dict[str, int] = {}
    codes = []
    for part in parts:
        places = [known.setdefault(level, len(known)) for level in part.levels]
        codes.append(np.array([*places, -1], np.int32).take(part.codes))
    return spell_out(pd.Index(list(known) or [""]), np.concatenate(codes)).array


def plain_numbers(
    cells: np.ndarray | None, sample: Evidence, missing: tuple[str, ...]
) -> NumberCells | None:
    """Convert byte strings like those of the sample, or return None if some need a closer look."""
    if cells is None:
        return None
    absent = np.isin(cells, [code.encode() for code in missing])
    present = cells[~absent]
    codes = present.view(np.uint8).reshape(len(present), cells.itemsize)
    signs = {"digit", "many", "missing"} if absent.any() else {"digit", "many"}
    if len(sample.marks) == 1 and "measure" in sample.signs:
        (mark,) = marks = sample.marks
        if present.tobytes().translate(None, b"\x000123456789+-eE" + mark.encode()):
            return None
        codes[codes == ord(mark)] = ord(".")
        signs, example = signs | {"measure", mark}, sample.example
    else:
        marks, example = frozenset(".,"), ""
        lengths = np.count_nonzero(codes, axis=1)
        padded = (codes[:, 0] == ord("0")) & (lengths > 1)
        if present.tobytes().translate(None, b"\x000123456789") or (padded | (lengths > 15)).any():
            return None
        signs |= {"bare"} if (lengths <= 3).any() else set()
    values = np.full(len(cells), np.nan)
    try:
        values[~absent] = _floats(present)
    except ValueError:
        return None
    values[np.isin(values, missing_numbers(missing))] = np.nan
    return NumberCells(values, Evidence(marks, frozenset(signs), example=example))


def _floats(cells: np.ndarray) -> np.ndarray:
    """Convert byte strings. Arrow rounds them as Python does, and is several times as fast."""
    if len(cells) > _FEW_NUMBERS and (arrow := sys.modules.get("pyarrow")):
        return arrow.array(cells).cast(arrow.float64()).to_numpy()
    return np.fromiter(map(float, cells.tolist()), float, len(cells))

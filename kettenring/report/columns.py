"""What the name of a column says about its heading and its number format."""

from __future__ import annotations

import math
import re
import statistics
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from kettenring.report.labels import is_plain_text, printable

Format = str | Callable[[Any], str]

_HEADINGS = {
    "std_error": "Std. error",
    "conf_low": "CI lower",
    "conf_high": "CI upper",
    "df": "df",
    "df_resid": "Residual df",
    "df_denom": "Denominator df",
    "pvalue": "p-value",
    "pvalue_holm": "Holm p-value",
    "share_benzecri": "Benzécri share",
    "share_greenacre": "Greenacre share",
    "cos2": "Squared cosine",
    "deff": "Design effect",
    "dim": "Dimension",
    "n": "n",
    "nobs": "Cases",
}
_NUMBERED = {"dim": "Dim", "se": "SE", "ctr": "Contrib.", "cos2": "Cos²"}
_NUMBERED_NAME = re.compile(r"(cos2(?=_)|[a-z]+(?:_[a-z]+)*)_?(\d+)")
_PVALUE = re.compile(r"pvalue(_\w+|\d+)?")
_SHARE = re.compile(r"(\w+_)?(share|cumulative|contribution|ctr)(_\w+|\d+)?")
_COUNT = re.compile(r"df(_\w+)?|n(_\w+)?|nobs|count|cases|levels|rank|missing|iterations")
_ERROR = re.compile(r"std_error|se\d+")
_MINUS_ZERO = re.compile(r"-[0.]+(%|e\+00)?(?!\S)")
# The columns of a family are on one scale, and so get the same number of decimals.
_FAMILIES = (re.compile(r"estimate|std_error|conf_low|conf_high"), re.compile(r"(dim|se)\d+"))

_MOST_DECIMALS = 6
_LARGEST_FIXED = 1e9
_NOISE = 1e-12


class Values(NamedTuple):
    """A column as a plain list, which is far quicker to go through than a Series."""

    label: Any
    items: list[Any]
    is_integer: bool
    is_numeric: bool  # it holds numbers only, whatever its dtype
    sizes: np.ndarray  # the absolute values of its finite numbers

    @classmethod
    def of(cls, label: Any, cells: Any, dtype: Any = None) -> Values:
        """Take a list or an array, and the dtype of its column if that is another."""
        if isinstance(cells, list):
            if all(type(cell) is str for cell in cells):
                return cls(label, cells, False, False, np.zeros(0))
            cells = np.array(cells)
        dtype = cells.dtype if dtype is None else dtype
        if isinstance(cells, pd.arrays.IntegerArray):
            cells = cells.to_numpy(float, na_value=np.nan)
        is_numeric, present = dtype.kind in "iuf", cells
        if isinstance(cells.dtype, np.dtypes.ObjectDType):
            present = cells[pd.notna(cells)]
        if isinstance(dtype, np.dtypes.ObjectDType):
            is_numeric = len(present) > 0 and all(map(is_number, present))
        sizes = np.abs(present.astype(float)) if is_numeric else np.zeros(0)
        return cls(label, cells.tolist(), dtype.kind in "iu", is_numeric, sizes[np.isfinite(sizes)])


def heading(name: object) -> str:
    """Turn a column name such as ``std_error`` or ``dim1`` into a heading."""
    return _heading(printable(name))


@lru_cache(maxsize=256)
def _heading(text: str) -> str:
    if text in _HEADINGS:
        return _HEADINGS[text]
    if match := _NUMBERED_NAME.fullmatch(text):
        return f"{_NUMBERED.get(match[1]) or heading(match[1])} {match[2]}"
    if re.fullmatch(r"[a-z]{2,}([_ ][a-z]+)*", text):
        return text.replace("_", " ").capitalize()
    return text


def follows(name: str) -> bool:
    """Tell whether a column must stay beside the one before it, as an error by its estimate."""
    return name == "conf_high" or bool(_ERROR.fullmatch(name))


def is_share(name: str) -> bool:
    """Tell whether a column holds fractions that are read as percentages."""
    return bool(_SHARE.fullmatch(name))


def is_number(value: object) -> bool:
    return not isinstance(value, (str, bool)) and isinstance(value, (float, int, Real))


def is_missing(value: object) -> bool:
    if type(value) in (str, float):
        return value != value
    return bool(pd.api.types.is_scalar(value) and pd.isna(value))


def default_formats(names: Sequence[str], columns: Sequence[Values]) -> list[Format]:
    """Choose a format for each column from its name, its dtype and the size of its numbers."""
    formats: dict[int, Format] = {}
    families: dict[object, list[int]] = {}
    for position, (name, column) in enumerate(zip(names, columns, strict=True)):
        form, is_count, family = _meaning(name)
        if not column.is_numeric:
            formats[position] = _anything
        elif form:
            formats[position] = form
        elif column.is_integer or (is_count and not (column.sizes % 1).any()):
            formats[position] = _whole
        families.setdefault(family or position, []).append(position)
    for members in families.values():
        if not formats.keys() >= set(members):
            found = _real_formats([(names[each], columns[each].sizes) for each in members])
            formats = dict(zip(members, found, strict=True)) | formats
    return [formats[position] for position in range(len(names))]


@lru_cache(maxsize=256)
def _meaning(name: str) -> tuple[Format | None, bool, object]:
    """Return the format that a name calls for, whether it is that of a count, and its family."""
    form = _pvalue if _PVALUE.fullmatch(name) else _percentage if is_share(name) else None
    family = next((each for each in _FAMILIES if each.fullmatch(name)), None)
    return form, bool(_COUNT.fullmatch(name)), family


def format_cells(column: Values, rows: list[int], form: Format) -> list[str]:
    """Apply a format: a function, a specification (``".2f"``) or a template (``"{:.2f}"``)."""
    if isinstance(form, str):
        form = (form if "{" in form else f"{{:{form}}}").format
    values = [column.items[row] for row in rows]
    if len(column.sizes) == len(column.items):  # all are finite numbers
        cells = list(map(form, values))
    else:
        cells = [_any_cell(value, column.is_numeric, form) for value in values]
    joined = " ".join(cells)
    if _MINUS_ZERO.search(joined):
        for row, text in enumerate(cells):
            if _MINUS_ZERO.fullmatch(text) and is_number(values[row]):
                cells[row] = text[1:]
    return cells if is_plain_text(joined) else list(map(printable, cells))


def _any_cell(value: Any, numeric: bool, form: Callable[[Any], str]) -> str:
    """Format a value that may be missing or infinite."""
    if is_missing(value):
        return "NaN" if numeric else ""
    if is_number(value) and math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    return form(value)


def show_small_estimates(
    names: Sequence[str], columns: Sequence[Values], rows: list[int], cells: list[list[str]]
) -> None:
    """Rewrite in scientific form an estimate that, with its error, is too small for its column.

    So it is with the coefficient of a number in large units, such as income, among scores.
    `cells` has the texts of the `rows`, column by column.
    """
    for name, errors in zip(names, cells, strict=True):
        own = ["estimate", "conf_low", "conf_high"]
        own = own if name == "std_error" else [name.replace("se", "dim")]
        if not (_ERROR.fullmatch(name) and own[0] in names):
            continue
        estimates = columns[names.index(own[0])].items
        for line, (row, error) in enumerate(zip(rows, errors, strict=True)):
            if error.startswith("<") and abs(estimates[row]) < 100 * float(error[1:]):
                for position in (names.index(each) for each in [name, *own] if each in names):
                    (cells[position][line],) = format_cells(columns[position], [row], ".2e")


def _real_formats(family: list[tuple[str, np.ndarray]]) -> list[Format]:
    """Choose those of columns on one scale, from their names and the sizes of their numbers."""
    largest = [sizes.max(initial=0) for _, sizes in family]
    noise = _NOISE * max(largest)
    wanted = [_decimals(name, sizes[sizes > noise]) for name, sizes in family]
    decimals = max((d for d in wanted if d is not None and d <= _MOST_DECIMALS), default=3)
    formats: list[Format] = []
    for (name, _), own, top in zip(family, wanted, largest, strict=True):
        if (own or 0) > _MOST_DECIMALS or top >= _LARGEST_FIXED:
            formats.append(".2e")
        elif _ERROR.fullmatch(name):
            formats.append(partial(_error, f",.{decimals}f", 10.0**-decimals, noise))
        else:
            formats.append(f",.{decimals}f")
    return formats


def _decimals(name: str, size: np.ndarray) -> int | None:
    """Give a typical standard error two significant digits, and a column's largest value three."""
    if not size.size:
        return None
    largest = size.max()
    if _ERROR.fullmatch(name):
        needed = 1 - math.floor(math.log10(statistics.median(size.tolist())))
    else:
        needed = 2 - math.floor(math.log10(largest))
    usual = 1 if largest >= 1000 else 2 if name == "statistic" or largest >= 100 else 3
    return max(needed, usual)


def _error(form: str, unit: float, noise: float, value: float) -> str:
    """Never print a standard error as zero unless it is."""
    return f"<{unit:{form}}" if noise < value <= unit / 2 else format(value, form)


def _whole(value: float) -> str:
    return f"{round(value):,}"


def _pvalue(value: float) -> str:
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def _percentage(value: float) -> str:
    return "<0.1%" if _NOISE < value < 0.0005 else f"{value:.1%}"


def _anything(value: Any) -> str:
    """Format a cell of a column that holds text, truth values or a mixture."""
    if type(value) is str:
        return value
    if isinstance(value, (bool, np.bool_)):
        return "yes" if value else "no"
    if is_number(value):
        whole = value % 1 == 0 and abs(value) < 1e15
        return f"{round(value):,}" if whole else f"{value:,.6g}"
    return str(value)

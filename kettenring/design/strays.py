"""Point out the columns that a formula's dot takes in, but that are no answers."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd

from kettenring.design.formula import quoted
from kettenring.design.reading import Request
from kettenring.errors import Caution, KettenringError, listing
from kettenring.io.base import Source
from kettenring.io.exports import is_bookkeeping

_ROWS = 1000  # that are looked at
_LEAST = 10  # values, to tell anything by
_RECORDS = "the survey tool's own records"
_DOT = re.compile(r"(?<![\w.)])\.(?![\w.])")
_QUOTED = re.compile(r"""`[^`]*`|"[^"]*"|'[^']*'""")
_MOMENT = r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}(?:$|[ T,]+\d)"
_IDENTIFIER = re.compile(r"(?i:(?:^|[\W_])id$)|[a-z]I[dD]$")


@contextmanager
def strays_named(formula: str, source: Source, request: Request) -> Iterator[list[str]]:
    """Give a warning of such columns, if any, and add it to an error that they may cause."""
    notes = list(_notes(formula, source, request))
    try:
        yield notes
    except KettenringError as error:
        error.args = (" ".join([str(error), *notes]),)
        raise


def _notes(formula: str, source: Source, request: Request) -> Iterator[str]:
    if source.frame is None or not _DOT.search(_QUOTED.sub("", formula)):
        return
    written = {*re.findall(r"`([^`]*)`", formula), *re.findall(r"[\w.]+", _QUOTED.sub("", formula))}
    taken = {column for term in request.fitted for column in term.columns}
    kinds: dict[str, list[str]] = {}
    for name, dtype in zip(source.columns, source.dtypes, strict=True):
        if name in taken and str(name) not in written and (kind := _kind(name, dtype, source)):
            kinds.setdefault(kind, []).append(str(name))
    if kinds:
        found = "; ".join(f"{kind} ({listing(names, 20)})" for kind, names in kinds.items())
        rest = "".join(f" - {quoted(name)}" for names in kinds.values() for name in names)
        before, bar, given = formula.partition(" | ")
        yield Caution(
            f"The dot takes in columns that seem to be no answers: {found}. To leave them out, "
            f'write "{before.strip()}{rest}{bar}{given}".'
        )


def _kind(name: Hashable, dtype: object, source: Source) -> str | None:
    assert source.frame is not None
    is_own = is_bookkeeping(str(name), source.notes)
    if isinstance(dtype, pd.CategoricalDtype) and len(dtype.categories) <= _LEAST / 2:
        return _RECORDS if is_own else None
    column = source.frame[name]
    if column.dtype.kind in "iuf" and not (is_own or _IDENTIFIER.search(str(name))):
        if column.dtype.kind == "f":
            return None
        # Of other numbers, only a count of the rows gives itself away.
        start = column.array[:_ROWS].to_numpy(float, na_value=-1)
        is_count = len(start) > 2 * _LEAST and start[0] in (0, 1) and (np.diff(start) == 1).all()
        return "identifiers" if is_count else None
    values = column.array if len(column) <= _ROWS else column.array[:_ROWS]
    values = values[~absent] if (absent := values.isna()).any() else values
    if len(values) >= _LEAST and not isinstance(values[0], list | dict | set | np.ndarray):
        share = len(values.unique()) / len(values)
        if share > 0.5 and column.dtype.kind == "M":
            return "timestamps"
        if share > 0.5 and isinstance(values[0], str):
            texts = pd.Series(values).astype(str)
            if texts.str.match(_MOMENT).mean() > 0.9:
                return "timestamps"
            if texts.str.count(r"\s+").mean() >= 2:
                return "free text"
        if share > 0.95 and column.dtype.kind not in "mb":
            return "identifiers" if len(values) > min(len(column), _ROWS) / 2 else "free text"
    return _RECORDS if is_own else None

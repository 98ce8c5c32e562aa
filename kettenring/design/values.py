"""Evaluate the parts of terms on a frame, as integer codes or as numbers."""

from __future__ import annotations

import re
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.answers import memberships, ticked
from kettenring.design.formula import Variable, as_written, quoted
from kettenring.design.levels import MISSING, Order, label
from kettenring.errors import KettenringError
from kettenring.storage.trust import check_trusted

MAX_CATEGORIES = 12_000
_MAX_REPEATED_ROWS = 5_000_000
_PLAIN_CALL = re.compile(r"\w+\(_column\d+_(, [^_]*)?\)")
_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")


@dataclass(frozen=True)
class Factor:
    """Codes into `keys`, -1 where missing. A key has one label for each crossed variable."""

    codes: np.ndarray
    keys: list[tuple[str, ...]]
    orders: tuple[Order, ...]

    @property
    def absent(self) -> np.ndarray:
        return self.codes < 0


@dataclass(frozen=True)
class Numbers:
    """Columns x rows, NaN where missing."""

    values: np.ndarray

    @property
    def absent(self) -> np.ndarray:
        return np.isnan(self.values[0])


def too_many_levels(name: str, levels: int, limit: int) -> KettenringError:
    return KettenringError(
        f"{name!r} has {levels:,} distinct values, and the limit is {limit:,} categories in all. "
        f'If it is an identifier, leave it out ("~ . - {quoted(name)}"); if it is a '
        "measurement, cut it with bins()."
    )


def as_factor(column: pd.Series, name: str, limit: int, *, is_text: bool = False) -> Factor:
    """Code any column by its distinct values. `is_text` disowns a categorical's order."""
    if getattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered", False):
        column = column.array.__arrow_array__().to_pandas()  # an ordered Arrow dictionary
    if isinstance(array := column.array, pd.Categorical):
        array = array.remove_unused_categories() if len(array.categories) > limit else array
        codes, values = array.codes, array.categories
    else:
        try:
            codes, values = pd.factorize(column)
        except TypeError as error:
            raise KettenringError(f"{name!r} holds values that are no labels ({error}).") from None
        codes, is_text = codes.astype(np.min_scalar_type(-len(values) - 1)), True
    if len(values) > limit:
        raise too_many_levels(name, len(values), limit)
    labels = [label(value) for value in values.tolist()]
    numeric = pd.api.types.infer_dtype(values) in (*_NUMBER_KINDS, "boolean", "datetime64")
    if is_text:
        order = Order(numeric=numeric)
    else:
        order = Order(frozenset([tuple(dict.fromkeys(labels))]), column.dtype.ordered, numeric)
    if len(set(labels)) < len(labels):
        twice = next(text for text in labels if labels.count(text) > 1)
        raise KettenringError(
            f"{name!r} holds {twice} in two types, such as number and text. Give the column one "
            "type, for example with .astype(str)."
        )
    return Factor(codes, [(text,) for text in labels], (order,))


def cross(factors: list[Factor], name: str, limit: int, *, keep_missing: bool) -> Factor:
    """Code the observed combinations. With `keep_missing`, missing is a level like the others."""
    if keep_missing:
        factors = [_with_missing_level(factor) for factor in factors]
    joint = factors[0]
    for factor in factors[1:]:
        present = ~(joint.absent | factor.absent)
        width = len(factor.keys)
        codes = np.full(len(present), -1, dtype=np.int32)
        pairs = joint.codes[present].astype(np.int64) * width + factor.codes[present]
        codes[present], found = pd.factorize(pairs)
        if len(found) > limit:
            raise too_many_levels(name, len(found), limit)
        keys = [joint.keys[pair // width] + factor.keys[pair % width] for pair in found]
        joint = Factor(codes, keys, joint.orders + factor.orders)
    return joint


def _with_missing_level(factor: Factor) -> Factor:
    if not factor.absent.any():
        return factor
    keys = factor.keys if (MISSING,) in factor.keys else [*factor.keys, (MISSING,)]
    codes = factor.codes.astype(np.min_scalar_type(-len(keys) - 1))
    codes[factor.absent] = keys.index((MISSING,))
    return Factor(codes, keys, factor.orders)


def is_numeric(column: pd.Series) -> bool:
    if column.dtype == object:
        return pd.api.types.infer_dtype(column) in _NUMBER_KINDS
    return column.dtype.kind in "iuf"


def as_floats(column: pd.Series, *, copy: bool = True) -> np.ndarray:
    if column.dtype == object:
        column = column.where(column.notna(), np.nan)
    elif isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":  # the quick way
        return np.asarray(column.array).astype(float, copy=copy)
    return column.to_numpy(dtype=float, na_value=np.nan, copy=copy)


def evaluate(
    variable: Variable,
    frame: pd.DataFrame,
    rows: np.ndarray | None,
    state: dict[str, Any],
    *,
    categorical: bool,
    is_text: bool,
    limit: int,
) -> Factor | Numbers:
    """Evaluate a variable. An expression is run on `rows` only, and is missing elsewhere."""
    if variable.answers is not None:
        return _answers(variable, frame)
    first = next(iter(variable.columns.values()))
    present = None
    if variable.code is None:
        result = frame[first]
    else:
        present = complete_rows(frame, list(variable.columns.values()))
        present = present if rows is None else present & rows
        result = _run(variable, frame, np.flatnonzero(present), state)
        is_text = is_text and "levels=" not in variable.code
    categorical = categorical or variable.function in ("C", "ordinal")
    if isinstance(result, pd.Series) and (categorical or not is_numeric(result)):
        if not categorical and result.dtype.kind in "mMc":
            raise KettenringError(
                f"{variable.name!r} has the type {result.dtype}. Make it a number, or write "
                f"C({as_written(variable)}) to take its values as categories."
            )
        factor = as_factor(result, variable.name, limit, is_text=is_text)
        return Factor(_spread(factor.codes, present, -1), factor.keys, factor.orders)
    if categorical:
        raise KettenringError(f"{variable.name} gives numbers where categories are needed.")
    values = as_floats(result, copy=False)[None] if isinstance(result, pd.Series) else result.T
    bad = np.isinf(values) if present is None else ~np.isfinite(values)
    if bad.any():
        row = np.flatnonzero(_spread(bad.any(axis=0), present, False))[0]
        raise KettenringError(
            f"{variable.name} is not finite in row {frame.index[row]}, where {first} is "
            f"{frame[first].iloc[row]}. Correct the value, or mark it as missing."
        )
    return Numbers(_spread(values, present, np.nan))


def _answers(variable: Variable, frame: pd.DataFrame) -> Factor | Numbers:
    assert variable.answers is not None
    if variable.answers.kind in ("ticks", "indicators"):
        raise KettenringError(f"{variable.name} cannot stand here. Make it one column beforehand.")
    levels: tuple[str, ...] = ("no", "yes")
    if variable.answers.kind in ("box", "option"):
        codes = ticked(variable, frame).astype(np.int8)
    else:
        shares, levels = memberships(variable, frame), variable.answers.levels
        if variable.answers.kind == "fuzzy":
            return Numbers(shares)
        codes = np.where(np.isnan(shares[0]), -1, shares.argmax(axis=0))
    return Factor(codes, [(level,) for level in levels], (Order(frozenset([levels])),))


def learn(variable: Variable, frame: pd.DataFrame, count: np.ndarray) -> dict[str, Any]:
    """Learn an expression's knots, edges or centre, as if each row stood `count` times."""
    state: dict[str, Any] = {}
    rows = np.flatnonzero((count > 0) & complete_rows(frame, list(variable.columns.values())))
    _run(variable, frame, rows, state)
    if any(state.values()) and (count[rows] != 1).any():
        total = count[rows].sum()
        is_whole = not (count[rows] % 1).any() and total <= _MAX_REPEATED_ROWS
        stand_ins = min(100 * len(rows), _MAX_REPEATED_ROWS)  # where counts cannot be repeated
        ends = np.rint(np.cumsum(count[rows]) * (1 if is_whole else stand_ins / total))
        repeats = np.maximum(np.diff(ends, prepend=0), 1).astype(int)
        state = {}
        _run(variable, frame, np.repeat(rows, repeats), state)
    return state


def is_by_row(
    variable: Variable, frame: pd.DataFrame, rows: np.ndarray | None, state: dict[str, Any]
) -> bool:
    """Whether some rows get the same values alone as together, unlike in ``I(x - x.mean())``."""
    from kettenring.design.transforms import FUNCTIONS

    if variable.function in FUNCTIONS and _PLAIN_CALL.fullmatch(variable.code or ""):
        return True
    present = complete_rows(frame, list(variable.columns.values()))
    found = np.flatnonzero(present if rows is None else present & rows)
    found = found[:: max(len(found) // 200, 1)]
    together = np.asarray(_run(variable, frame, found, dict(state)))
    singles = np.arange(len(found))[:: max(len(found) // 10, 1), None]
    for some in (*singles, np.arange(len(found) // 2)):
        try:
            alone = np.asarray(_run(variable, frame, found[some], dict(state)))
        except KettenringError:
            return False
        if together.dtype.kind == alone.dtype.kind == "f" and len(some):
            is_same = np.allclose(alone, together[some], rtol=1e-9, atol=1e-12, equal_nan=True)
        else:
            is_same = list(map(label, alone)) == list(map(label, together[some]))
        if not is_same:
            return False
    return True


def complete_rows(frame: pd.DataFrame, columns: list[Hashable]) -> np.ndarray:
    present = np.ones(len(frame), dtype=bool)
    for column in columns:
        present &= frame[column].notna().to_numpy()
    return present


def _run(
    variable: Variable, frame: pd.DataFrame, rows: np.ndarray, state: dict[str, Any]
) -> pd.Series | np.ndarray:
    from kettenring.design.transforms import run  # with formulaic, which is slow to import

    assert variable.code is not None
    if variable.refusal:
        raise KettenringError(variable.refusal)
    if not isinstance(variable, Variable) or variable.is_from_file:
        check_trusted(variable.name, variable.code)
    names = dict(variable.scope)
    for alias, name in variable.columns.items():
        column = frame[name].iloc[rows].reset_index(drop=True)
        if is_numeric(column) and variable.function not in ("C", "ordinal"):
            column = pd.Series(as_floats(column), name=name)
        names[alias] = column
    try:
        result = run(variable.code, names, state)
        if np.ndim(result) == 0 or len(result) != len(rows):
            raise ValueError("it does not give one value a row")
        return pd.Series(result) if np.ndim(result) == 1 else np.asarray(result, dtype=float)
    except Exception as error:  # the formula is the user's own Python, and may raise anything
        if not len(rows):
            return pd.Series([], dtype=float)
        reason = str(error).rstrip(".")
        raise KettenringError(f"Cannot evaluate {variable.name}: {reason}.") from error


def _spread(values: np.ndarray, present: np.ndarray | None, fill: float) -> np.ndarray:
    if present is None:
        return values
    spread = np.full((*values.shape[:-1], len(present)), fill, dtype=values.dtype)
    spread[..., present] = values
    return spread

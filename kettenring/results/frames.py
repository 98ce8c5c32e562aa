"""The labelled tables that all results share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.errors import KettenringError

RAISE_NDIM = "Raise ndim= to have more."


def dim_index(count: int) -> pd.Index:
    return _dim_names(count).rename("dim")


@lru_cache(maxsize=32)
def _dim_names(count: int) -> pd.Index:
    return pd.Index([f"dim{dim + 1}" for dim in range(count)])


def wide(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Return a copy of the values with a column for each dimension."""
    columns = _dim_names(values.shape[1]).copy()
    return pd.DataFrame(values + 0.0, index=index.copy(), columns=columns)


def long_index(index: pd.MultiIndex, count: int) -> pd.MultiIndex:
    """Return (term, level, dim) in the order of ``params.to_numpy().ravel()``."""
    codes = [np.repeat(each, count) for each in index.codes]
    return pd.MultiIndex(
        [*index.levels, dim_index(count)],
        [*codes, np.tile(np.arange(count), len(index))],
        names=[*index.names, "dim"],
        verify_integrity=False,
    )


def wald_table(
    estimates: np.ndarray, errors: np.ndarray, critical: Any, index: pd.Index, **more: Any
) -> pd.DataFrame:
    """Return estimates with their intervals. `more` adds columns, or replaces those."""
    low, high = estimates - critical * errors, estimates + critical * errors
    columns = {"estimate": estimates, "std_error": errors, "conf_low": low, "conf_high": high}
    return pd.DataFrame(columns | more, index=index)


def on_fisher_scale(table: pd.DataFrame) -> pd.DataFrame:
    """Remake the intervals of a `wald_table` of correlations on Fisher's z scale."""
    estimates = table["estimate"].to_numpy()
    inside = np.clip(estimates, -1 + 1e-12, 1 - 1e-12)
    ends = {
        end: np.tanh(np.arctanh(inside) + (table[end].to_numpy() - estimates) / (1 - inside**2))
        for end in ("conf_low", "conf_high")
    }
    return table.assign(**ends)


def interleaved(estimates: np.ndarray, errors: np.ndarray) -> dict[str, np.ndarray]:
    """Name the columns dim1, se1, dim2, se2..."""
    columns = {}
    for dim, pair in enumerate(zip(estimates.T + 0.0, errors.T, strict=True), 1):
        columns[f"dim{dim}"], columns[f"se{dim}"] = pair
    return columns


def with_errors(estimates: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """Interleave two `wide` tables."""
    return pd.DataFrame(interleaved(estimates.to_numpy(), errors.to_numpy()), estimates.index)


def on_rows(values: np.ndarray, positions: np.ndarray | None, frame: pd.DataFrame) -> np.ndarray:
    """Spread values (dimensions x rows in use) over all rows of the frame, with NaN elsewhere."""
    spread = np.full((len(frame), len(values)), np.nan)
    spread[positions] = values.T
    return spread


def on_frame(values: np.ndarray, chunk: Chunk, frame: pd.DataFrame) -> pd.DataFrame:
    return wide(on_rows(values, chunk.position, frame), frame.index)


def dim_position(dim: int | str, count: int, remedy: str = RAISE_NDIM) -> int:
    """Return the position of a dimension given as 1 or as "dim1"."""
    name = f"dim{dim}" if isinstance(dim, Integral) else dim
    if not isinstance(name, str) or name not in dim_index(count):
        raise KettenringError(
            f"There is no dimension {dim!r}: the fit has {count}, counted from 1. {remedy}"
        )
    return int(name.removeprefix("dim")) - 1


def plane(dims: Sequence[int], count: int, remedy: str = RAISE_NDIM) -> list[int]:
    """Return the positions of two dimensions. A fit with one has only that for its first plane."""
    if np.ndim(dims) != 1 or len(dims) != 2 or dims[0] == dims[1]:
        raise KettenringError(f"dims must be two different dimensions, as (1, 2), not {dims!r}.")
    if count == 1 and tuple(dims) == (1, 2):
        return [0]
    return [dim_position(dim, count, remedy) for dim in dims]


def as_cases(cases: Any) -> Any:
    """Return counts as integers, if they are whole. NaN stands for a column that has no count."""
    counts = np.array(cases, dtype=float)
    known = np.where(is_absent := np.isnan(counts), 0, counts)
    return (
        counts if (known % 1).any() else pd.arrays.IntegerArray(known.astype(np.int64), is_absent)
    )

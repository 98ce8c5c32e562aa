"""The labelled tables that all results share."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from numbers import Integral

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError
from kettenring.inference.intervals import check_alpha, critical_value, ellipse_axes, ellipse_radius


def dim_index(count: int) -> pd.Index:
    return _dim_names(count).rename("dim")


@lru_cache(maxsize=32)
def _dim_names(count: int) -> pd.Index:
    return pd.Index([f"dim{dim + 1}" for dim in range(count)])


def wide(values: np.ndarray, index: pd.Index) -> pd.DataFrame:
    """Return a copy of the values with a column for each dimension."""
    columns = dim_index(values.shape[1]).rename(None)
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
    estimates: np.ndarray, errors: np.ndarray, critical: float, index: pd.Index
) -> pd.DataFrame:
    low, high = estimates - critical * errors, estimates + critical * errors
    columns = {"estimate": estimates, "std_error": errors, "conf_low": low, "conf_high": high}
    return pd.DataFrame(columns, index=index)


def on_fisher_scale(table: pd.DataFrame) -> pd.DataFrame:
    """Remake the intervals of a `wald_table` of correlations on Fisher's z scale."""
    estimates = table["estimate"].to_numpy()
    inside = np.clip(estimates, -1 + 1e-12, 1 - 1e-12)
    ends = {
        end: np.tanh(np.arctanh(inside) + (table[end].to_numpy() - estimates) / (1 - inside**2))
        for end in ("conf_low", "conf_high")
    }
    return table.assign(**ends)


def with_errors(estimates: pd.DataFrame, errors: pd.DataFrame) -> pd.DataFrame:
    """Interleave the columns as dim1, se1, dim2, se2..."""
    columns = {}
    for name in estimates:
        columns[name] = estimates[name].to_numpy()
        columns[name.replace("dim", "se")] = errors[name].to_numpy()
    return pd.DataFrame(columns, index=estimates.index)


def on_rows(values: np.ndarray, positions: np.ndarray | None, frame: pd.DataFrame) -> np.ndarray:
    """Spread values (dimensions x rows in use) over all rows of the frame, with NaN elsewhere."""
    spread = np.full((len(frame), len(values)), np.nan)
    spread[positions] = values.T
    return spread


def dim_position(dim: int | str, count: int) -> int:
    """Return the position of a dimension given as 1 or as "dim1"."""
    name = f"dim{dim}" if isinstance(dim, Integral) else dim
    if not isinstance(name, str) or name not in dim_index(count):
        raise KettenringError(
            f"There is no dimension {dim!r}: the fit has {count}, counted from 1. Raise ndim= to "
            "have more."
        )
    return int(name.removeprefix("dim")) - 1


def plane(dims: Sequence[int], count: int) -> list[int]:
    """Return the positions of two dimensions. A fit with one has only that for its first plane."""
    if np.ndim(dims) != 1 or len(dims) != 2 or dims[0] == dims[1]:
        raise KettenringError(f"dims must be two different dimensions, as (1, 2), not {dims!r}.")
    return [0] if count == 1 and tuple(dims) == (1, 2) else [dim_position(d, count) for d in dims]


def ellipse_table(
    centres: np.ndarray,
    errors: np.ndarray,
    covariances: np.ndarray,
    index: pd.Index,
    *,
    alpha: float,
    df: float,
    simultaneous: bool,
) -> pd.DataFrame:
    """Return ellipses for points with two coordinates, or for one, intervals as flat ellipses."""
    check_alpha(alpha)
    reach = ellipse_radius if centres.shape[1] == 2 else critical_value
    radius = reach(alpha / len(index) if simultaneous else alpha, df)
    x, y = np.pad(centres, ((0, 0), (0, 2 - centres.shape[1]))).T
    var_x, var_y = np.pad(errors**2, ((0, 0), (0, 2 - errors.shape[1]))).T
    axes = ellipse_axes(var_x, var_y, covariances, radius)
    return pd.DataFrame({"x": x, "y": y, **axes}, index=index.copy())


def ellipse_label(alpha: float, simultaneous: bool, source: str = "confidence") -> str:
    kind = "simultaneous" if simultaneous else "pointwise"
    return f"{100 * (1 - alpha):g}% {kind} {source} ellipses"

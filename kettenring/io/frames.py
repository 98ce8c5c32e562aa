"""Polars frames, Arrow tables and dicts of columns as pandas frames."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError


def is_instance(data: object, module: str, *classes: str) -> bool:
    """Test for a class of an optional library without importing that library."""
    loaded = sys.modules.get(module)
    return loaded is not None and isinstance(data, tuple(getattr(loaded, c) for c in classes))


def to_pandas(data: Any) -> pd.DataFrame:
    """Return any table held in memory as a pandas frame."""
    if isinstance(data, pd.DataFrame):
        return data
    if is_instance(data, "polars", "DataFrame", "LazyFrame"):
        return pd.DataFrame({column.name: _from_polars(column) for column in data.lazy().collect()})
    if is_instance(data, "pyarrow", "Table", "RecordBatch"):
        return from_arrow(data)
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(dict(data))
        except (ValueError, TypeError) as error:
            raise KettenringError(
                f"data is a dict, but not one of columns of equal length: {error}."
            ) from error
    raise KettenringError(
        "data must be a pandas, Polars, Arrow or Dask table, a dict of columns, or the path of a "
        f"file or folder, not {type(data).__name__}. Wrap an array as "
        "pandas.DataFrame(array, columns=[...]), and read an open file with read_table."
    )


def _from_polars(column: Any) -> Any:
    """Convert a column through numpy, since Polars' own `to_pandas` needs pyarrow."""
    polars = sys.modules["polars"]
    if column.dtype == polars.Enum:
        codes = column.to_physical().cast(polars.Int64).fill_null(-1).to_numpy()
        return pd.Categorical.from_codes(codes, column.dtype.categories.to_list(), ordered=True)
    if column.dtype in (polars.String, polars.Categorical):
        # A Polars Categorical lists its levels as they happened to appear, so it is plain text.
        text = column.cast(polars.String)
        levels = polars.Enum(text.drop_nulls().unique())
        coded = _from_polars(text.cast(levels))
        return coded.categories.array.take(coded.codes, allow_fill=True)
    if column.null_count() and (column.dtype == polars.Boolean or column.dtype.is_integer()):
        masked = pd.array(column.fill_null(strategy="zero").to_numpy())
        masked[column.is_null().to_numpy()] = pd.NA
        return masked
    if column.dtype == polars.Decimal:
        return column.cast(polars.Float64).to_numpy()
    if column.dtype == polars.Datetime and column.dtype.time_zone:
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(column.dtype.time_zone)
    if column.dtype.is_nested():
        return pd.Series(column.to_list(), dtype=object)
    return np.asarray(column.to_numpy())


def from_arrow(table: Any) -> pd.DataFrame:
    """Convert an Arrow table."""
    return table.to_pandas(date_as_object=False)

"""The functions that a formula may call: formulaic's, and those that make categories."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib import import_module
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS
from formulaic.utils.stateful_transforms import stateful_eval, stateful_transform

from kettenring.design.formula import Module
from kettenring.design.scales import is_no_answer
from kettenring.errors import Caution, KettenringError, check_count, listing, warn


def categories(x: pd.Series, levels: Sequence[object] | None = None) -> pd.Series:
    """``C(x)``: categories, in the order of `levels` if that is given."""
    if levels is None:
        return x
    x = pd.Series(x).astype(object)
    others = x[~x.isin(list(levels))].unique()
    if len(others):
        raise KettenringError(f"levels= leaves out {listing(map(repr, others))}. Add them")
    return pd.Series(pd.Categorical(x, categories=list(levels), ordered=True))


def ordinal(x: pd.Series, levels: Sequence[object] | None = None) -> pd.Series:
    """``ordinal(x)``. A "don't know" that `levels` leaves out is a missing value."""
    if levels is None:
        return x
    x = pd.Series(x).astype(object)
    aside = [each for each in x.unique() if each not in list(levels) and is_no_answer(str(each))]
    return categories(x[~x.isin(aside)], levels).set_axis(x.index[~x.isin(aside)]).reindex(x.index)


@stateful_transform
def bins(x: pd.Series, breaks: int | Sequence[float] = 5, _state: Any = None) -> pd.Categorical:
    """``bins(x, 5)``: quantile bins, or bins between given edges, each closed on the right."""
    values = np.asarray(x, dtype=float)
    if isinstance(breaks, int | np.integer):
        if breaks < 2:
            raise KettenringError("it needs 2 bins or more")
        if "edges" not in _state:
            inner, top = np.quantile(values, np.arange(1, breaks) / breaks), values.max()
            # A heap at the maximum gets a bin of its own.
            inner[inner >= top] = values.max(where=values < top, initial=-np.inf)
            _state["edges"] = np.unique([-np.inf, *inner, np.inf]).tolist()
        edges = np.array(_state["edges"])
    else:
        edges = np.asarray(breaks, dtype=float)
        if edges.ndim != 1 or len(edges) < 3 or not (edges[1:] > edges[:-1]).all():
            raise KettenringError("it needs a number of bins, or 3 or more edges that rise")
        outside = values[(values < edges[0]) | (values > edges[-1])]
        if outside.size:
            raise KettenringError(
                f"the value {outside[0]:g} lies outside the edges. Widen them; np.inf is allowed"
            )
    codes = np.searchsorted(edges[1:-1], values, side="left")
    return pd.Categorical.from_codes(codes, _interval_labels(edges), ordered=True)


def _interval_labels(edges: np.ndarray) -> list[str]:
    for digits in range(4, 18):
        ends = [np.format_float_positional(e, digits, fractional=False, trim="-") for e in edges]
        if len(set(ends)) == len(ends):
            break
    labels = [f"({low}, {high}]" for low, high in pairwise(ends)]
    labels[0] = f"<={ends[1]}" if np.isinf(edges[0]) else f"[{ends[0]}, {ends[1]}]"
    if np.isinf(edges[-1]):
        labels[-1] = f">{ends[-2]}"
    return labels


@stateful_transform
def bs(x: pd.Series, *args: Any, _state: Any = None, **options: Any) -> np.ndarray:
    """Formulaic's B-splines, which here continue past the fitted range, with a warning."""
    values = np.asarray(x, dtype=float)
    if "extrapolation" not in options:
        options["extrapolation"] = "extend"
        low, high = _state.get("lower_bound", -np.inf), _state.get("upper_bound", np.inf)
        if ((values < low) | (values > high)).any():
            name = getattr(x, "name", "a spline's variable")
            warn([Caution(f"Values of {name} outside {low:g} to {high:g} are extrapolated.")])
    basis = TRANSFORMS["bs"](values, *args, _state=_state, **options)
    return np.column_stack(list(basis.values()))


@stateful_transform
def monotone(
    x: pd.Series,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    degree: int = 2,
    _state: Any = None,
) -> np.ndarray:
    """``monotone(x, df=4)``: I-splines (Ramsay 1988), which rise for nonnegative coefficients."""
    if pd.Series(x).dtype.kind not in "iufb":
        raise KettenringError("it needs numbers. For ordered categories, use ordinal()")
    if "inner" not in _state:
        _state["inner"] = _inner_knots(np.asarray(x, dtype=float), df, knots, degree)
    basis = bs(x, knots=_state["inner"], degree=degree, extrapolation="clip", _state=_state)
    return np.cumsum(basis[:, ::-1], axis=1)[:, ::-1]


def _inner_knots(
    values: np.ndarray, df: int | None, knots: Sequence[float] | None, degree: int
) -> list[float]:
    """Return quantiles of the values or, where ties make those coincide, of the distinct values."""
    check_count("degree", degree)
    distinct = np.unique(values)
    if knots is None:
        df = degree + 2 if df is None else df
        check_count("df", df, degree)
        edges = np.quantile(values, shares := np.linspace(0, 1, df - degree + 2))
        knots = list((edges if np.diff(edges).all() else np.quantile(distinct, shares))[1:-1])
    elif df is not None:
        raise KettenringError("give df or knots, but not both")
    inner, low, high = np.unique(np.asarray(knots, dtype=float)), distinct[0], distinct[-1]
    if len(distinct) <= degree + len(knots):
        raise KettenringError(
            f"{len(distinct)} distinct values are too few for {degree + len(knots)} degrees of "
            "freedom. Lower df, or use ordinal()"
        )
    if not ((low < inner) & (inner < high)).all():
        raise KettenringError(f"the knots must lie inside the data's range, {low:g} to {high:g}")
    return inner.tolist()


_FROM_FORMULAIC = ("np", "log", "log10", "log2", "exp", "cc", "cr", "cs", "center", "poly", "scale")
FUNCTIONS: dict[str, Any] = {name: TRANSFORMS[name] for name in (*_FROM_FORMULAIC, "I")} | {
    "C": categories,
    "bins": bins,
    "bs": bs,
    "monotone": monotone,
    "ordinal": ordinal,
}


def run(code: str, names: Mapping[str, Any], state: dict[str, Any]) -> Any:
    """Evaluate an expression. Transforms learn into an empty `state`, and replay a full one."""
    loaded = {k: import_module(v.name) if isinstance(v, Module) else v for k, v in names.items()}
    with np.errstate(all="ignore"):
        result = stateful_eval(code, FUNCTIONS | loaded, None, state, None)
    result = getattr(result, "__wrapped__", result)
    return np.column_stack(list(result.values())) if isinstance(result, dict) else result

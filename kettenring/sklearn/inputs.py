"""What a transformer is given, checked."""

from __future__ import annotations

from collections.abc import Container, Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, validate_data

from kettenring.design.levels import MISSING, label
from kettenring.design.terms import Part
from kettenring.errors import Caution, KettenringError, listing, warn


def checked_frame(estimator: Any, X: Any, *, reset: bool) -> pd.DataFrame:
    """Check the input as scikit-learn does, but keep the types of a frame's columns."""
    if not isinstance(X, pd.DataFrame) or X.empty:
        least = 2 if reset else 1
        values = check_array(
            np.array(X, dtype=object) if isinstance(X, list) else X,
            dtype=None,
            ensure_all_finite=False,
            ensure_min_samples=least,
            ensure_min_features=least,
            estimator=estimator,
        )
        frame = pd.DataFrame(values).infer_objects()
    else:
        frame = X
    validate_data(estimator, X, reset=reset, skip_check_array=True)
    default = [f"x{column}" for column in range(estimator.n_features_in_)]
    return frame.set_axis(list(getattr(estimator, "feature_names_in_", default)), axis=1)


def unused_name(name: str, taken: Container[str]) -> str:
    while name in taken:
        name += "_"
    return name


def weight_column(
    sample_weight: Any, frame: pd.DataFrame
) -> tuple[dict[str, pd.Series], pd.DataFrame]:
    """Return the weights, if any, under a name that the frame lacks, and the rows that have one."""
    if sample_weight is None:
        return {}, frame
    weights, rows = np.asarray(sample_weight, dtype=float), len(frame)
    if weights.shape != (rows,):
        raise KettenringError(f"sample_weight needs the shape ({rows},), not {weights.shape}.")
    if not weights.any():
        raise KettenringError("sample_weight is zero for every row. Give some row a weight.")
    name = unused_name("sample_weight", frame)
    return {name: pd.Series(weights, frame.index, name=name)}, frame[weights > 0]


def constant_columns(used: pd.DataFrame, *, gaps_vary: bool = True) -> list[str]:
    """Return the columns to leave out, with a warning."""
    counts = used.nunique(dropna=not gaps_vary)
    constant = [name for name in used if counts[name] <= 1]
    if len(used.columns) - len(constant) < 2:
        raise KettenringError("At least two columns must vary in the training rows.")
    if constant:
        warn([Caution(f"Constant in the training rows, and left out: {listing(constant)}.")])
    return constant


def set_columns(estimator: Any, sets: Any) -> dict[str, list[int]]:
    """Return the positions of each set's columns, from their sizes, positions or names."""
    size = estimator.n_features_in_
    sets = [1] * size if sets is None else sets
    if not isinstance(sets, Mapping):
        if all(isinstance(each, Integral) for each in sets):
            if sum(sets) != size:
                raise KettenringError(f"The sizes in sets add up to {sum(sets)}, not {size}.")
            sets = np.split(np.arange(size), np.cumsum(sets)[:-1])
        sets = {f"set{k}": own for k, own in enumerate(sets, 1)}
    names = getattr(estimator, "feature_names_in_", [])
    places = {key: at for keys in (range(size), names) for at, key in enumerate(keys)}
    if unknown := [column for own in sets.values() for column in own if column not in places]:
        raise KettenringError(f"sets has columns that X lacks: {listing(unknown)}.")
    return {str(name): [places[c] for c in own] for name, own in sets.items()}


def level_scores(part: Part, column: pd.Series, centred: np.ndarray, unseen: str) -> np.ndarray:
    """Look up each row's level. One that the fit did not see gets the mean, which is 0."""
    known = part.codes or {}
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    names = [MISSING if pd.isna(level) else label(level) for level in levels]
    rows = np.array([max(known.get((name,), -1), -1) for name in names])
    if unseen == "raise" and (rows < 0).any():
        found = listing(repr(names[k]) for k in np.flatnonzero(rows < 0))
        raise KettenringError(
            f"{part.name!r} has levels that the fit did not see: {found}. Pass "
            'unseen="ignore" to score those rows by their other columns.'
        )
    return np.pad(centred, ((0, 1), (0, 0)))[rows[codes]]

"""Sets that come as separate tables: a dict or list of them, or a frame with two levels of columns.

They are joined into one frame, and each becomes a block. No formula text is made of their names.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.formula import Parsed, Variable, WrittenTerm
from kettenring.design.parser import named_columns, parse
from kettenring.errors import KettenringError, listing
from kettenring.io.frames import to_pandas

Members = dict[str, Any]  # a frame for each set, and a Series for each single column


def _is_table(value: Any) -> bool:
    shape = getattr(value, "shape", None)
    if shape is None and isinstance(value, list | tuple):  # rows of numbers, as nested lists
        return len(value) > 0 and all(isinstance(row, list | tuple) for row in value)
    return isinstance(shape, tuple) and len(shape) > 1


def has_two_levels(data: Any) -> bool:
    return isinstance(data, pd.DataFrame) and data.columns.nlevels == 2


def are_tables(data: Any) -> bool:
    """Tell a dict or list of tables from a dict of columns, whose cells may be lists."""
    values = data.values() if isinstance(data, Mapping) else data
    is_several = isinstance(data, Mapping | list | tuple)
    return is_several and any(_is_table(each) and hasattr(each, "shape") for each in values)


def names_sets(formula: Any, frame: pd.DataFrame) -> bool:
    """Whether a formula names the upper level of a frame's columns, not the columns themselves."""
    try:
        return bool(named_columns(formula, list(frame.columns.unique(0))))
    except KettenringError:
        return False


def matched(data: Any, names: Sequence[str] = ()) -> Members:
    """Return the sets by name, all on one index. A list takes `names`, or set1, set2..."""
    if has_two_levels(data):
        found = {str(name): data[name] for name in data.columns.unique(0)}
    elif isinstance(data, Mapping):
        found = {str(name): each for name, each in data.items()}
        if len(found) < len(data):
            raise KettenringError(f"Two sets have one name, among {listing(map(repr, data))}.")
    else:
        names = names if len(names) == len(data) else [f"set{j + 1}" for j in range(len(data))]
        found = dict(zip(names, data, strict=True))
    indexed = [name for name, each in found.items() if isinstance(each, pd.DataFrame | pd.Series)]
    members = {name: _as_pandas(name, each) for name, each in found.items()}
    first = indexed[0] if indexed else next(iter(members))
    index = members[first].index
    for name, each in members.items():
        if name in indexed and not each.index.equals(index):
            _check_same_rows({first: index, name: each.index})
            members[name] = each.loc[index]
        elif len(each) != len(index):
            raise KettenringError(
                f"The sets need the same rows, but {first!r} has {len(index):,} and {name!r} has "
                f"{len(each):,}. Each set has the cases in its rows."
            )
        elif name not in indexed:
            each.index = index
    return members


def _as_pandas(name: str, value: Any) -> pd.DataFrame | pd.Series:
    if isinstance(value, pd.DataFrame | pd.Series):
        found = value
    elif hasattr(value, "columns"):
        found = to_pandas(value)
    else:
        array = value.toarray() if hasattr(value, "toarray") else value
        if np.ndim(array) not in (1, 2):
            raise KettenringError(
                f"The set {name!r} must be a table of rows by columns, but it has "
                f"{np.ndim(array)} dimensions."
            )
        found = pd.Series(array) if np.ndim(array) == 1 else pd.DataFrame(array, copy=False)
        found = found.infer_objects() if getattr(array, "dtype", object) == "O" else found
    if found.ndim == 2 and not found.shape[1]:
        raise KettenringError(f"The set {name!r} has no columns. Leave it out.")
    if found.ndim == 2 and not found.columns.is_unique:
        twice = found.columns[found.columns.duplicated()].unique()
        raise KettenringError(f"The set {name!r} has several columns named {listing(twice)}.")
    return found


def _check_same_rows(indexes: Mapping[str, pd.Index]) -> None:
    (one, first), (other, second) = indexes.items()
    remedy = "Frames are matched by index; pass arrays to match them by position."
    for name, index in indexes.items():
        if not index.is_unique:
            twice = listing(index[index.duplicated()].unique())
            raise KettenringError(
                f"The indexes of {one!r} and {other!r} differ, and {name!r} repeats the rows "
                f"{twice}. {remedy}"
            )
    lacks = [
        f"{name!r} lacks the rows {listing(rows)}"
        for name, rows in ((other, first[~first.isin(second)]), (one, second[~second.isin(first)]))
        if len(rows)
    ]
    if lacks:
        raise KettenringError(f"The sets need the same rows, but {' and '.join(lacks)}. {remedy}")


def column_names(members: Members) -> dict[str, list[str]]:
    """Name each column. One whose name is no text, or is not unique, gets its set's in front."""
    own = {name: each.columns.tolist() for name, each in members.items() if each.ndim == 2}
    times = Counter(c for columns in own.values() for c in columns if isinstance(c, str))
    times.update(name for name in members if name not in own)
    return {
        name: [c if times.get(c) == 1 else f"{name}.{c}" for c in columns]
        for name, columns in own.items()
    }


def join(
    formula: str, members: Members, supplementary: str | None, design: Iterable[Hashable | None]
) -> tuple[Parsed, Parsed | None, pd.DataFrame]:
    """Return both formulas, which name sets, as blocks of the columns of one frame.

    `design` has the names of the weights and the like, which stay single columns.
    """
    reserved = [name for name in design if isinstance(name, str) and name in members]
    single = {name: members[name] for name in reserved if members[name].shape[1:] == (1,)}
    members = members | {name: each.iloc[:, 0] for name, each in single.items()}
    names, sets = column_names(members), list(members)

    def blocks(terms: Sequence[WrittenTerm]) -> tuple[WrittenTerm, ...]:
        return tuple(_block(term, names) for term in terms)

    def as_blocks(text: str, taken: list[Any]) -> Parsed:
        found = parse(text, sets, taken)
        taken += [c for term in (*found.left, *found.terms, *found.given) for c in term.columns]
        return Parsed(text, replace(found, terms=blocks(found.terms), given=blocks(found.given)))

    named = [] if supplementary is None else named_columns(supplementary, sets, reserved)
    taken: list[Any] = reserved + named
    active = as_blocks(formula, taken)
    rest = [name for name in taken if name not in named]
    extra = None if supplementary is None else as_blocks(supplementary, rest)
    return active, extra, _side_by_side(members, names)


def _block(term: WrittenTerm, names: Mapping[str, list[str]]) -> WrittenTerm:
    """Put each set that a term names in as its columns."""
    parts: list[tuple[Variable, ...]] = []
    for part in term.parts:
        sets = [column for variable in part for column in variable.columns.values()]
        if not any(name in names for name in sets):
            parts.append(part)
        elif len(part) > 1 or part[0].code or part[0].answers:
            raise KettenringError(
                f"{term.name} treats a whole set as a column. Code the set's columns beforehand: "
                "a column of text, or a pd.Categorical, is categorical."
            )
        else:
            parts += [(Variable(column, {"_column0_": column}),) for column in names[str(sets[0])]]
    return term if tuple(parts) == term.parts else WrittenTerm(term.name, tuple(parts), True)


def _side_by_side(members: Members, names: Mapping[str, Sequence[Hashable]]) -> pd.DataFrame:
    index = next(iter(members.values())).index
    pieces = [
        (each.set_axis(names[name], axis=1) if each.ndim == 2 else each.rename(name)).set_axis(
            pd.RangeIndex(len(index))
        )
        for name, each in members.items()
    ]
    return pd.concat(pieces, axis=1).set_axis(index)


def names_as_fitted(name: str, table: pd.DataFrame, fitted: Sequence[Hashable]) -> list[Hashable]:
    """Return the fit's names for the columns of a set. Those of an array go by their order."""
    known, columns = set(fitted), table.columns.tolist()
    found = [f"{name}.{c}" if f"{name}.{c}" in known else c for c in columns]
    if isinstance(table.columns, pd.RangeIndex) and not known.issubset(found):
        if len(columns) != len(fitted):
            raise KettenringError(
                f"The set {name!r} had {len(fitted):,} columns in the fit, but now has "
                f"{len(columns):,}."
            )
        return list(fitted)
    return found


def as_fitted(data: Any, terms: Sequence[WrittenTerm]) -> Any:
    """Join new rows that come as sets, under the names of the fit. Other data stay as they are."""
    fitted = {term.name: list(dict.fromkeys(term.columns)) for term in terms}
    is_flat = any(isinstance(column, tuple) for term in terms for column in term.columns)
    if not (are_tables(data) or (has_two_levels(data) and not is_flat)):
        return data
    members, every = matched(data, list(fitted)), [c for own in fitted.values() for c in own]
    names = {
        name: names_as_fitted(name, each, fitted[name])
        if name in fitted
        else [c if c in every and f"{name}.{c}" not in every else f"{name}.{c}" for c in each]
        for name, each in members.items()
        if each.ndim == 2
    }
    return _side_by_side(members, names)

"""Read a two-way table of counts with row labels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from kettenring.errors import Caution, KettenringError
from kettenring.io.cells import is_number
from kettenring.io.extent import TOTAL
from kettenring.io.options import Options
from kettenring.io.read import open_path


def read_crosstable(path: Any, **options: Any) -> pd.DataFrame:
    """Read a cross-table: labels in the first column, and numbers in all the others.

    Takes the options of `read_table`. Margins that are labelled as totals and hold the sums are
    left out. Empty cells stay missing. The notes are in ``attrs["notes"]``, not yet issued.
    """
    source = open_path(path, Options(**options), stream=False)
    frame = source.frame
    assert frame is not None
    notes = [note for note in source.notes if "as row names" not in note]
    if isinstance(frame.index, pd.RangeIndex) and len(notes) == len(source.notes):
        first = frame.columns[0]
        if pd.api.types.is_numeric_dtype(frame[first]):
            notes.append(
                Caution(f"Took the numbers in the first column, {first!r}, as row labels.")
            )
        frame = frame.set_index(first)
    source.check_settled(frame.columns)
    remedy = "For data with one case in a row, give a formula such as '~ a + b'."
    for name, values in frame.items():
        if not pd.api.types.is_numeric_dtype(values):
            texts = values.dropna().astype(str)
            example = next((text for text in texts if not is_number(text)), texts.iloc[0])
            raise KettenringError(
                f"{source.name} is not a cross-table of counts: column {name!r} holds "
                f"{example!r}. {remedy}"
            )
    if frame.index.hasnans or frame.index.has_duplicates:
        repeated = frame.index[frame.index.duplicated()]
        fault = "an empty label" if frame.index.hasnans else f"the label {str(repeated[0])!r} twice"
        raise KettenringError(
            f"{source.name} is not a cross-table: its first column has {fault}. {remedy}"
        )
    frame = without_margin(without_margin(frame, "column", notes).T, "row", notes).T
    if frame.shape[1] < 2:
        raise KettenringError(
            f"{source.name} has fewer than two columns of counts beside its row labels. {remedy}"
        )
    frame.attrs = {"notes": notes, "labels": source.labels}
    return frame


def without_margin(table: pd.DataFrame, kind: str, notes: list[str]) -> pd.DataFrame:
    """Drop a first or last column that is named as a total, and is one."""
    cells, names = table.to_numpy(), table.columns.tolist()
    cells = np.where(pd.isna(cells), np.nan, cells).astype(float)
    for name in dict.fromkeys([*names[-1:], *names[:1]]):
        position = names.index(name)
        rest = np.nansum(np.delete(cells, position, axis=1), axis=1)
        adds_up = len(names) > 2 and np.allclose(rest, cells[:, position])
        if TOTAL.fullmatch(str(name)) and adds_up:
            notes.append(f"Skipped the {kind} {name!r}, which holds the sums of the others.")
            return table.drop(columns=name)
        if adds_up:
            notes.append(
                Caution(
                    f"The {kind} {name!r} is the sum of the others. If it is a margin, remove it."
                )
            )
        elif TOTAL.fullmatch(str(name)) and not any(repr(name) in note for note in notes):
            notes.append(
                Caution(f"The {kind} {name!r} is not the sum of the others, so it was kept.")
            )
    return table

"""One interface to all data: a sum over partitions of rows."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import pandas as pd

from kettenring.errors import KettenringError, listing
from kettenring.io.frames import to_pandas

Total = TypeVar("Total")


class Source(ABC):
    """A table that can be summed over, whether or not it fits in memory.

    Attributes
    ----------
    columns : list
        The column names, all different.
    name : str
        The path as given, or "data".
    notes : tuple of str
        What the reader guessed or skipped. A stream adds to them as it reads.
    labels : dict
        Variable labels, by column.
    frame : DataFrame or None
        The whole table, if it is in memory.
    text : frozenset
        Columns of plain text that partitions hold as categoricals for speed. The order of their
        categories means nothing, unlike that of any other categorical.
    """

    frame: pd.DataFrame | None = None
    text: frozenset[Any] = frozenset()

    def __init__(
        self,
        columns: Iterable[Any],
        name: str = "data",
        notes: Iterable[str] = (),
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.columns = list(columns)
        self.name = name
        self.notes = tuple(notes)
        self.labels = dict(labels or {})
        index = pd.Index(self.columns, tupleize_cols=False)
        if index.has_duplicates:
            repeated = listing(map(repr, index[index.duplicated()].unique()))
            raise KettenringError(
                f"{name} has more than one column named {repeated}. Give each its own name."
            )

    @abstractmethod
    def reduce(self, function: Callable[[pd.DataFrame], Total], columns: Iterable[Any]) -> Total:
        """Add up `function(partition)`, in row order, over partitions that hold these columns."""


class FrameSource(Source):
    """A table in memory, which is its own single partition."""

    frame: pd.DataFrame

    def __init__(self, frame: pd.DataFrame, name: str = "data") -> None:
        # `attrs` is anyone's to write, so take only what has the shape that read_table gives it.
        notes, labels = frame.attrs.get("notes"), frame.attrs.get("labels")
        super().__init__(
            frame.columns,
            name,
            [note for note in notes if isinstance(note, str)] if isinstance(notes, list) else (),
            labels if isinstance(labels, dict) else None,
        )
        self.frame = frame

    def reduce(self, function: Callable[[pd.DataFrame], Total], columns: Iterable[Any]) -> Total:
        return function(self.frame)


def open_source(data: Any) -> Source:
    """Return the source for whatever a user may pass as `data`."""
    if isinstance(data, Source):
        return data
    return FrameSource(to_pandas(data))

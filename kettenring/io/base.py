"""One interface to all data: a sum over partitions of rows."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

import pandas as pd

from kettenring.errors import KettenringError, listing
from kettenring.io.options import Doubt, about

Total = TypeVar("Total")
_ABOUT = ("Column '", 'Column "')
_REMARK = re.compile(r"""Column ('[^']*'|"[^"]*"): (.*)""", re.DOTALL)


class Source(ABC):
    """A table that can be summed over, whether or not it fits in memory."""

    frame: pd.DataFrame | None = None  # the whole table, if it is in memory
    #: Columns that, where a partition holds them as categoricals, are so only for speed: the order
    #: of their categories means nothing. Any other categorical has a declared order.
    text: frozenset[Any] = frozenset()
    options: Mapping[str, Any] = {}  # that the file was read with
    #: The columns that were given short names, by their headers in the file.
    aliases: Mapping[str, str] = {}

    def __init__(
        self,
        columns: Iterable[Any],
        name: str = "data",
        notes: Iterable[str] = (),
        labels: Mapping[str, str] | None = None,
    ) -> None:
        self.columns = list(columns)
        self.name = name  # the path as given, or "data"
        self.notes = tuple(notes)  # what the reader guessed or skipped; a stream adds as it reads
        self.labels = dict(labels or {})  # of the variables, by column
        check_names(name, self.columns)

    @cached_property
    def dtypes(self) -> list[Any]:
        """Those of the columns, if the table is in memory."""
        return [] if self.frame is None else self.frame.dtypes.tolist()

    def notes_on(self, columns: Iterable[Any]) -> tuple[str, ...]:
        """Return the notes on the whole table and on these columns, not those on the others."""
        used = tuple(map(about, columns))
        return _merged(n for n in self.notes if n.startswith(used) or not n.startswith(_ABOUT))

    def check_settled(self, columns: Iterable[Any]) -> None:
        """Refuse to use a column whose numbers the reader could not settle."""
        for note in self.notes_on(columns):
            if isinstance(note, Doubt):
                raise KettenringError(note)

    def as_named_in(self, *texts: Any) -> Source:
        """Return the table with the file's own headers on the columns that the texts call so.

        A text is a formula, or the name of one column.
        """
        if not self.aliases:
            return self
        names = [text for text in texts if isinstance(text, str)]
        for text in filter(lambda text: "~" in text or "+" in text or "`" in text, list(names)):
            found = re.findall(r"""`([^`]*)`|"[^"]*"|'[^']*'|([\w.]++)(?![(=])""", text)
            names += map("".join, found)
        headers = {self.aliases[n]: n for n in names if n in self.aliases and n not in self.columns}
        headers = {column: header for column, header in headers.items() if column in self.columns}
        if not headers:
            return self
        renamed = Renamed(self, headers)
        if self.frame is not None:
            renamed.frame = self.frame.rename(columns=headers)
        return renamed

    @abstractmethod
    def reduce(self, function: Callable[[pd.DataFrame], Total], columns: Iterable[Any]) -> Total:
        """Add up `function(partition)`, in row order, over partitions that hold these columns."""


class Renamed(Source):
    """Another source, with other names for some of its columns."""

    def __init__(self, source: Source, names: dict[str, str]) -> None:
        labels = {column: text for column, text in source.labels.items() if column not in names}
        super().__init__([names.get(c, c) for c in source.columns], source.name, (), labels)
        self._source, self._names = source, names
        self.text = frozenset(names.get(column, column) for column in source.text)
        self.notes, self.options = source.notes, source.options

    def _original(self, columns: Iterable[Any]) -> list[Any]:
        back = {new: old for old, new in self._names.items()}
        return [back.get(column, column) for column in columns]

    def notes_on(self, columns: Iterable[Any]) -> tuple[str, ...]:
        return self._source.notes_on(self._original(columns))

    def reduce(self, function: Callable[[pd.DataFrame], Total], columns: Iterable[Any]) -> Total:
        return self._source.reduce(
            lambda frame: function(frame.rename(columns=self._names)), self._original(columns)
        )


def with_file_rows(
    function: Callable[[pd.DataFrame], Total],
    frame: pd.DataFrame,
    numbers: Callable[[], pd.Index] | None = None,
) -> Total:
    """Apply a pure function to rows of a file, so that its errors name them as the file does.

    Without `numbers` the file has no header, and its rows count from 1.
    """
    try:
        return function(frame)
    except KettenringError as error:
        if not isinstance(frame.index, pd.RangeIndex) or not re.search(r"\brows? \d", str(error)):
            raise
    return function(frame.set_axis(numbers() if numbers else frame.index + 1))


def check_names(table: str, columns: list[Any]) -> None:
    """Refuse columns that share a name."""
    if repeated := [name for name, count in Counter(columns).items() if count > 1]:
        raise KettenringError(
            f"{table} has more than one column named {listing(map(repr, repeated))}. Give each "
            "its own name."
        )


class FrameSource(Source):
    """A table in memory, which is its own single partition."""

    frame: pd.DataFrame

    def __init__(self, frame: pd.DataFrame, name: str = "data") -> None:
        # `attrs` is anyone's to write, so take only what has the shape that read_table gives it.
        notes, labels = frame.attrs.get("notes"), frame.attrs.get("labels")
        super().__init__(
            frame.columns.tolist(),
            name,
            [note for note in notes if isinstance(note, str)] if isinstance(notes, list) else (),
            labels if isinstance(labels, dict) else None,
        )
        self.frame = frame
        if isinstance(aliases := frame.attrs.get("aliases"), dict):
            self.aliases = aliases

    def reduce(self, function: Callable[[pd.DataFrame], Total], columns: Iterable[Any]) -> Total:
        # A column that is no longer text has been settled by the user.
        if any(isinstance(note, Doubt) for note in self.notes):
            self.check_settled(filter(self._is_text, columns))
        return function(self.frame)

    def _is_text(self, column: Any) -> bool:
        dtype = self.frame[column].dtype
        return pd.api.types.is_object_dtype(dtype) or isinstance(dtype, pd.StringDtype)


class FileTable(FrameSource):
    """A file that was read whole."""

    def __init__(
        self, frame: pd.DataFrame, name: str, numbers: Callable[[], pd.Index] | None = None
    ) -> None:
        super().__init__(frame, name)
        self._numbers = numbers

    def reduce(self, function: Callable[[pd.DataFrame], Total], columns: Iterable[Any]) -> Total:
        numbered = partial(with_file_rows, function, numbers=self._numbers)
        return super().reduce(numbered, columns)


def _merged(notes: Iterable[str]) -> tuple[str, ...]:
    """Give once a remark that is made of several columns. Warnings stay as they are."""
    columns: dict[str, list[str]] = {}
    firsts: dict[str, str] = {}
    for note in notes:
        found = _REMARK.fullmatch(note) if type(note) is str else None
        name, remark = found.groups() if found else ("", note)
        firsts.setdefault(remark, note)
        columns.setdefault(remark, []).extend([name] if found else [])
    return tuple(
        f"Columns {', '.join(names)}: {remark}" if len(names) > 1 else firsts[remark]
        for remark, names in columns.items()
    )

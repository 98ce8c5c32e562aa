"""CSV files as a source whose columns have one type throughout."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError, listing
from kettenring.io.base import Total, with_file_rows
from kettenring.io.cells import (
    Cells,
    CellType,
    Convention,
    Evidence,
    NumberCells,
    TextCells,
    join_cells,
    settle,
)
from kettenring.io.delimited import DelimitedFile, Part
from kettenring.io.extent import Extent
from kettenring.io.files import File
from kettenring.io.options import Options, about
from kettenring.io.stream import FileStream, check_same_columns


class CsvStream(FileStream):
    """One or more files of delimited text.

    A column's type depends on all its cells, and a pass to learn it would double the work. So the
    first sum goes ahead on the evidence so far. If later rows overturn a type, that sum is dropped
    and done again, which is safe because the function is pure.
    """

    def __init__(self, name: str, files: list[File], options: Options, notes: list[str]) -> None:
        self._files = [DelimitedFile(file, options) for file in files]
        first = self._files[0]
        columns = [_variables(each) for each in self._files]
        check_same_columns(files, columns)
        super().__init__(files, columns[0], name, notes, first.layout.labels)
        self.aliases = first.layout.aliases
        layouts = [each.layout for each in self._files]
        if (corner := first.layout.row_names) is not None and all(
            layout.row_names == corner for layout in layouts
        ):
            self.row_names = (first.layout.names[corner],)
        self.text = frozenset([*self.row_names, *self.columns])  # text files declare no order
        self._spare = [first.layout.names[j] for j in first.layout.spare]
        self._convention = Convention(first.sep, options.decimal, first.shown)
        self._opening_notes = notes
        self._evidence: dict[str, Evidence] = {}  # of the columns that were read to the end
        self._update({})

    @property
    def layout(self) -> Extent:
        """Where the table lies in the first file."""
        return self._files[0].layout

    def declare_text(self, codes: list[str], others: list[str]) -> None:
        """Take note of columns whose numbers are stored as text. Those of `codes` stay text."""
        signs = {**dict.fromkeys(codes, "declared"), **dict.fromkeys(others, "retyped")}
        self._update({name: Evidence(signs=frozenset([sign])) for name, sign in signs.items()})

    def _reading(self, name: str, evidence: Evidence) -> CellType:
        return settle(name, evidence, self._convention)[0]

    def _parts(self, names: list[str], whole: bool = False) -> Iterator[Part]:
        for each in self._files:
            spare = [each.layout.names[j] for j in each.layout.spare]
            spare = [name for name in spare if name not in self.columns]
            present = set(each.layout.names)
            stored = [name for name in names if name in present]
            for part in each.parts([*stored, *spare], self._as_text, whole):
                self._check_spare(each.file, {name: part[name] for name in spare})
                rows = len(part.numbers)
                for name in set(names) - set(stored):
                    key = [each.file.keys[name] or ""]
                    part[name] = TextCells(np.zeros(rows, int), key, each.options.missing)
                yield part

    def _check_spare(self, file: File, part: dict[str, Cells]) -> None:
        for name, cells in part.items():
            if isinstance(cells, TextCells) and cells.levels:
                raise KettenringError(
                    f"In {file.name}, {name.replace('_', ' ')} has no name and starts empty, but "
                    f"later holds {cells.levels[0][:40]!r}. Name it in the header, or mend the row."
                )

    def _sum(self, function: Callable[[pd.DataFrame], Total], columns: list[str]) -> Total:
        evidence = {name: self._evidence.get(name, Evidence()) for name in columns}
        settled = all(name in self._evidence for name in columns)
        total: Any = None
        readings: dict[str, CellType] = {}
        failure: Exception | None = None
        overturned, rows = False, 0
        for part in self._progress(self._parts(columns), lambda part: len(part[columns[0]])):
            evidence = {name: evidence[name] + part[name].evidence for name in columns}
            latest = {name: self._reading(name, evidence[name]) for name in columns}
            overturned |= bool(readings) and latest != readings
            readings = latest
            # Only the text of a column can be read as text, not numbers made from it.
            overturned |= any(
                readings[name].kind == "text" and not isinstance(part[name], TextCells)
                for name in columns
            )
            start, rows = rows, rows + len(part[columns[0]])
            if overturned or failure:
                continue
            partition = pd.DataFrame(
                {name: part[name].read(readings[name]) for name in columns},
                index=pd.RangeIndex(start, rows),
                copy=False,
            )
            numbers = part.numbers
            del part
            try:
                value = with_file_rows(function, partition, partial(pd.Index, numbers))
                total = value if start == 0 else total + value
            except KettenringError as error:
                if settled:
                    raise
                failure = error  # it may be due to a type that later rows overturn
        self._check_rows(rows)
        self._update(evidence)
        if overturned:
            return self._sum(function, columns)
        if failure:
            self.check_settled(columns)
            raise failure
        return total

    def _whole_columns(self, names: list[str]) -> dict[str, Any]:
        """Hold all cells until the types are settled, which spares a frame for each part."""
        parts = list(self._progress(self._parts(names, True), lambda part: len(part.numbers)))
        self._check_rows(len(parts))
        distinct = {name: dict.fromkeys(part[name].evidence for part in parts) for name in names}
        evidence = {n: sum(distinct[n], self._evidence.get(n, Evidence())) for n in names}
        self._update(evidence)
        if any(isinstance(part[n], NumberCells) for part in parts for n in self._as_text):
            return self._whole_columns(names)
        return {
            name: join_cells([part.pop(name) for part in parts], self._reading(name, seen))
            for name, seen in evidence.items()
        }

    def _check_rows(self, rows: int) -> None:
        if not rows:
            raise KettenringError(f"No rows of data are left in {self.name}. Check the options.")

    def row_numbers(self) -> pd.Index:
        """Read the files again, for the number that each row has in its file."""
        numbers: list[str] = []
        for each in self._files:
            place = f" of {each.file.name}" if len(self._files) > 1 else ""
            numbers += (f"{row}{place}" for part in each.parts((), ()) for row in part.numbers)
        return pd.Index(numbers)

    def _update(self, evidence: dict[str, Evidence]) -> None:
        """Record what a whole pass showed, and write the notes anew."""
        self._evidence |= evidence
        notes, text = list(self._opening_notes), set()
        places: dict[str, list[str]] = {}
        for each in self._files:
            for note in each.notes:
                places.setdefault(note, []).append(each.file.name)
        for note, names in places.items():
            everywhere = len(names) == len(self._files)
            notes.append(note if everywhere else type(note)(f"In {listing(names, 3)}: {note}"))
        if self._spare:
            notes.append("Skipped the empty columns that have no name.")
        if padded := [name for name, seen in self._evidence.items() if "padded" in seen.signs]:
            notes.append(f"Trimmed the spaces around cells in {listing(padded)}.")
        variables = set(self.columns)
        for name, seen in self._evidence.items():
            reading, remarks = settle(name, seen, self._convention)
            if "retyped" in seen.signs and reading.kind != "text":
                remarks.append(f"{about(name)} cells stored as text were read as numbers.")
            if "declared" in seen.signs and seen.marks:
                remarks.append(
                    f"{about(name)} kept as text, as its cells are stored. The option decimal "
                    "makes them numbers."
                )
            notes += remarks if name in variables else []
            text |= {name} if reading.kind == "text" else set()
        self.notes, self._as_text = tuple(dict.fromkeys(notes)), frozenset(text)


def _variables(each: DelimitedFile) -> list[str]:
    layout = each.layout
    hidden = {layout.row_names, *layout.spare}
    names = [name for j, name in enumerate(layout.names) if j not in hidden]
    return [*names, *(key for key in each.file.keys if key not in names)]

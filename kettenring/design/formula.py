"""The terms of a formula as written, and the names of columns in it."""

from __future__ import annotations

import keyword
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from kettenring.errors import KettenringError, listing, suggestion

ALIAS = re.compile(r"_column(\d+)_")  # stands for a column in the code of an expression


@dataclass(frozen=True)
class Module:
    """A module that a formula uses, held by name so that the fit can be pickled."""

    name: str


@dataclass(frozen=True)
class Answers:
    """How `ticks()` or `indicators()` reads its columns. See `design.answers`."""

    kind: str  # as written: "ticks", "indicators"; as settled: "box", "option", "one-hot", "fuzzy"
    levels: tuple[str, ...] = ()  # what counts as a tick, or the level of each column
    option: str = ""  # sep= or name=
    known: tuple[str, ...] = ()  # all options of a cell, held by the first of them

    @property
    def is_tick(self) -> bool:
        return self.kind in ("box", "option")


@dataclass(frozen=True)
class Variable:
    """A column, or a Python expression of columns."""

    name: str
    columns: Mapping[str, Hashable]  # by their names in `code`
    code: str | None = None
    function: str | None = None  # the outermost call, such as "ordinal"
    scope: Mapping[str, Any] = field(default_factory=dict)  # the caller's names that `code` uses
    is_from_file: bool = False  # so that `code` is run only with trust=True
    refusal: str = ""  # why a saved fit cannot run it at all
    answers: Answers | None = None

    @property
    def needed(self) -> list[Hashable]:
        """The columns in which a blank is a missing value."""
        is_tick = self.answers is not None and self.answers.is_tick
        return [] if is_tick else list(self.columns.values())


@dataclass(frozen=True)
class WrittenTerm:
    """One set as written: a sum of parts, each part one variable or several crossed."""

    name: str
    parts: tuple[tuple[Variable, ...], ...]
    is_block: bool = False

    @property
    def columns(self) -> list[Hashable]:
        return [c for part in self.parts for variable in part for c in variable.columns.values()]


@dataclass(frozen=True)
class Formula:
    """``left ~ terms | given``."""

    left: tuple[WrittenTerm, ...]
    terms: tuple[WrittenTerm, ...]
    given: tuple[WrittenTerm, ...]


class Parsed(str):
    """The text of a formula whose terms are already known. `parse` returns those."""

    formula: Formula

    def __new__(cls, text: str, formula: Formula) -> Parsed:
        parsed = super().__new__(cls, text)
        parsed.formula = formula
        return parsed


def find_column(name: object, columns: Sequence[Hashable], where: str) -> Hashable:
    """Return the one column that is, or prints as, `name`."""
    found = [column for column in columns if str(column) == str(name)]
    if len(found) > 1:
        raise KettenringError(f"The data have {len(found)} columns named {name!r}. Rename them.")
    if not found:
        hint = suggestion(name, columns) or f" The columns are {listing(columns, 12)}."
        raise KettenringError(f"Unknown column {name!r} in {where}.{hint}")
    return found[0]


def quoted(column: Hashable) -> str:
    """Return a column's name as advice must write it in a formula. It is never parsed here."""
    name = str(column)
    return name if name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def as_written(variable: Variable) -> str:
    """Return a variable as advice must write it, with backticks where a name needs them."""
    if variable.code is None:
        return quoted(variable.name)
    return ALIAS.sub(lambda match: quoted(variable.columns[match[0]]), variable.code)

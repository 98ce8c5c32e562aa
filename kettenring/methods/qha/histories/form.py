"""Which form a table of histories has, and which columns play which part."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.answers import settle
from kettenring.design.formula import Variable, WrittenTerm, find_column
from kettenring.design.parser import parse
from kettenring.design.values import MAX_CATEGORIES, Factor, Numbers, evaluate
from kettenring.errors import Caution, KettenringError, listing
from kettenring.io.base import FrameSource
from kettenring.methods.qha.histories.clock import Clock, learn_clock
from kettenring.methods.qha.histories.sequences import split_sequences

_FORMS = (
    '"state ~ time | id" for a row at each change of state, "state ~ start + stop | id" for '
    'spells, "~ wave1 + wave2 + ..." for a column a wave, or '
    '"~ sequence" for text such as A-A-B'
)


@dataclass(frozen=True)
class Form:
    """How to read a table of histories. It is learnt once, and replayed on new histories."""

    clock: Clock
    states: tuple[tuple[Variable, ...], ...]  # one, or one for each wave; each may be crossed
    identifier: Hashable | None  # None: each row of a wide panel is an individual
    start: Variable | None = None
    stop: Variable | None = None
    waves: np.ndarray | None = None  # when each wave begins
    rounds: np.ndarray | None = None  # the times of long data that look like a panel
    end: float | None = None
    end_column: Hashable | None = None
    learnt: dict[str, dict[str, Any]] = field(default_factory=dict)  # by expressions
    is_inclusive: bool = False  # whether a stop is the last unit of time in the state
    unit: str = ""  # that unit, once the stops have shown it

    @property
    def is_sequence(self) -> bool:
        """Whether one column holds all waves, as in A-A-B."""
        return self.start is None and len(self.states) == 1

    @property
    def columns(self) -> list[Hashable]:
        variables = [*(v for part in self.states for v in part), self.start, self.stop]
        named = [c for variable in variables if variable for c in variable.columns.values()]
        others = [c for c in (self.identifier, self.end_column) if c is not None]
        return list(dict.fromkeys(named + others))

    @property
    def state_name(self) -> str:
        return "state" if self.start is None else self.wave_names[0]

    @property
    def wave_names(self) -> list[str]:
        if self.is_sequence and self.waves is not None:
            return self.clock.texts(self.waves)
        return [":".join(variable.name for variable in part) for part in self.states]

    @property
    def time_name(self) -> str:
        return "Time" if self.start is None or self.stop is not None else self.start.name

    def evaluated(
        self, variable: Variable, frame: pd.DataFrame, *, categorical: bool
    ) -> Factor | Numbers:
        state = self.learnt.setdefault(variable.name, {})
        return evaluate(
            variable,
            frame,
            None,
            state,
            categorical=categorical,
            is_text=False,
            limit=MAX_CATEGORIES,
        )

    def times(self, variable: Variable, frame: pd.DataFrame) -> pd.Series:
        """Return a time as the user wrote it: a column, or a numeric expression such as an age."""
        if variable.code is None:
            return frame[next(iter(variable.columns.values()))]
        values = self.evaluated(variable, frame, categorical=False)
        if not isinstance(values, Numbers) or len(values.values) > 1:
            raise KettenringError(f"The time {variable.name} must give one number a row.")
        return pd.Series(values.values[0], name=variable.name)

    def ending(self, end: Any, columns: Sequence[Hashable]) -> Form:
        """Return the form with another `end`: the name of a column, or a time."""
        if _names_column(end, columns):
            return replace(self, end=None, end_column=find_column(end, columns, "end="))
        try:
            value = self.clock.read(end, "end=")
        except KettenringError:
            if isinstance(end, str) and not re.match(r"\d", end):
                find_column(end, columns, "end=")
            raise
        if np.ndim(end) or not np.isfinite(value).all():
            raise KettenringError("end= takes one finite time, or the name of a column.")
        return replace(self, end=float(value[0]), end_column=None)


def learn_form(
    formula: str,
    frame: pd.DataFrame,
    reserved: Sequence[Hashable],
    *,
    end: Any,
    times: Any,
    dayfirst: bool | None,
    is_inclusive: bool = False,
) -> tuple[Form, list[str]]:
    """Tell the form from the formula. A dot in a wide panel leaves out the `reserved` columns."""
    columns = list(frame.columns)
    ends = [find_column(end, columns, "end=")] if _names_column(end, columns) else []
    written = parse(formula, columns, [*reserved, *ends])
    (left, terms), settled = settle([written.left, written.terms], FrameSource(frame))
    written = replace(written, left=left, terms=terms)
    is_long = len(written.left) == 1 and len(written.terms) in (1, 2) and len(written.given) == 1
    is_wide = not written.left and len(written.terms) > 0 and len(written.given) < 2
    if not (is_long or is_wide) or any(term.is_block for term in written.left + written.terms):
        raise KettenringError(f"Cannot read {formula!r} as histories. Write {_FORMS}.")
    if is_long and _subtracts(formula):
        raise KettenringError(
            f"In {formula!r}, the minus sign removes a term. To subtract, write I(time - origin), "
            "or for dates I((time - origin).dt.days)."
        )
    identifier = None
    if written.given:
        if _one(written.given[0]).code:
            raise KettenringError(f"The right of | in {formula!r} must be one column, of names.")
        identifier = written.given[0].columns[0]
    states = tuple(term.parts[0] for term in written.left or written.terms)
    form = Form(Clock("numbers"), states, identifier, is_inclusive=is_inclusive)
    if form.is_sequence and is_wide:
        column = _one(written.terms[0])
        codes = None if column.code else split_sequences(frame[written.terms[0].columns[0]])[0]
        if codes is None or len(codes) < 2:
            raise KettenringError(f"Cannot read {formula!r} as histories. Write {_FORMS}.")
        form = replace(form, waves=np.arange(1.0, len(codes) + 1))
    if is_wide:
        form, notes = _with_waves(form, times, [frame[name] for name in ends], dayfirst)
    elif times is not None:
        raise KettenringError(f"times= is for a wide panel, but {formula!r} names its own times.")
    else:
        start, *stop = map(_one, written.terms)
        sources = [form.times(each, frame) for each in (start, *stop)]
        if sources[0].isna().all():
            raise KettenringError(f"The time {start.name!r} is missing in every row.")
        clock, notes = learn_clock(sources + [frame[name] for name in ends], dayfirst)
        form = replace(form, clock=clock, start=start, stop=stop[0] if stop else None)
    return form if end is None else form.ending(end, columns), settled + notes


def _names_column(end: Any, columns: Sequence[Hashable]) -> bool:
    return isinstance(end, str) and end in map(str, columns)


def _subtracts(formula: str) -> bool:
    """Whether a formula without a dot has a minus sign outside names and calls."""
    text, count = re.sub(r"`[^`]*`|\{[^}]*\}", "x", formula), 1
    while count:
        text, count = re.subn(r"(?<=[\w(])\([^()]*\)", "", text)
    return bool(re.search(r"-\s*[^\s\d]", text)) and not re.search(r"[~+(]\s*\.(?!\w)", text)


def _one(term: WrittenTerm) -> Variable:
    if term.is_block or len(term.parts[0]) > 1:
        raise KettenringError(
            f"{term.name} must be one column. Combine the columns in the data beforehand."
        )
    return term.parts[0][0]


def _with_waves(
    form: Form, times: Any, ends: list[pd.Series], dayfirst: bool | None
) -> tuple[Form, list[str]]:
    names = form.wave_names
    if times is None:
        numbers = [re.findall(r"\d+", name) for name in names]
        waves = np.array([float(each[-1]) if each else np.nan for each in numbers])
        source = "the numbers in their names"
        is_shuffled = all(len(each) == 1 for each in numbers) and (np.diff(waves) < 0).any()
        if not (waves[1] > waves[0] and form.clock.following(waves) is not None):
            waves, source = np.arange(1.0, len(names) + 1), "the order of the formula"
        note = (
            f"The waves were put at the times {listing(form.clock.texts(waves), 4)}, from "
            f"{source}. Pass times= to place them otherwise."
        )
        if form.is_sequence:
            note = f"The sequences have up to {len(names)} positions, taken as the times 1, 2, ..."
        elif is_shuffled:
            note = Caution(f"The numbers in the waves' names do not rise: {listing(names)}. {note}")
        return replace(form, waves=waves), [note]
    if np.ndim(times) != 1 or len(times) != len(names) or pd.isna(list(times)).any():
        raise KettenringError(f"times= needs a time for each of the {len(names)} waves.")
    clock, notes = learn_clock([pd.Series(list(times), name="times="), *ends], dayfirst)
    waves = clock.read(list(times), "times=")
    if not (np.isfinite(waves).all() and (np.diff(waves) > 0).all()):
        raise KettenringError(f"times= must rise in the order of the waves: {listing(names)}.")
    return replace(form, clock=clock, waves=waves), notes

"""From a formula and data to the histories of a sample of individuals."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.formula import find_column
from kettenring.design.levels import MISSING
from kettenring.design.parser import named_columns
from kettenring.design.sample import Sample, prepare
from kettenring.design.survey.columns import Survey
from kettenring.design.survey.plan import as_design
from kettenring.design.values import as_floats, is_numeric
from kettenring.errors import Caution, KettenringError, check_choice, listing, suggestion, warn
from kettenring.io.base import Source
from kettenring.io.options import Options
from kettenring.io.read import open_path
from kettenring.io.source import open_source
from kettenring.methods.qha.histories import periods
from kettenring.methods.qha.histories.form import Form, learn_form
from kettenring.methods.qha.histories.reader import Reader, refusal
from kettenring.methods.qha.histories.spells import Spells

# A column of the individuals that is missing for those who are not used. As a term after the bar
# it drops them from the fit, and leaves them in the sampling design.
_OBSERVED = "share of the time observed"


@dataclass(frozen=True)
class Histories:
    """The spells of a sample of individuals, within the window that the breaks span.

    `sample` has a row for each individual, and its `Chunk.position` is `Spells.person`.
    """

    sample: Sample
    form: Form
    spells: Spells
    states: tuple[str, ...]
    breaks: np.ndarray
    periods: tuple[str, ...]
    missing: str
    varying: frozenset[Hashable]  # columns that are not in `individuals`

    @property
    def unobserved(self) -> int:
        """The state that stands for unobserved time, or -1 if there is none."""
        is_state = self.missing == "category" and MISSING in self.states
        return self.states.index(MISSING) if is_state else -1

    @property
    def individuals(self) -> pd.DataFrame:
        """The columns that are constant within each history, indexed by the individuals."""
        return self.sample.data("Listing individuals").drop(columns=_OBSERVED)

    def read(self, new: Any, end: Any, unseen: str) -> tuple[Spells, pd.DataFrame]:
        """Read other histories as these were read. Return their spells and their individuals."""
        check_choice("unseen", unseen, ("raise", "missing"))
        frame = _whole(new)[1]
        form = self.form
        if end is not None:  # which says until when they were observed, whatever rows they lack
            form = replace(form.ending(end, list(frame.columns)), rounds=None)
        found = {find_column(c, list(frame.columns), "the new data"): c for c in form.columns}
        reader = Reader(form, frame.rename(columns=found), is_new=True)
        code = {state: position for position, state in enumerate(self.states)}
        table = np.array([code.get(state, -1) for state in reader.states], dtype=np.int32)
        spells = reader.spells.clipped(*self.breaks[[0, -1]])
        strangers = [reader.states[k] for k in np.unique(spells.state[table[spells.state] < 0])]
        if strangers and unseen == "raise":
            raise KettenringError(
                f"The fit did not see the states {listing(map(repr, strangers))}."
                f'{suggestion(strangers[0], self.states)} Pass unseen="missing" to treat them as '
                "unobserved."
            )
        spells = replace(spells, state=table[spells.state])
        spells = spells.take(spells.state >= 0)
        warn(reader.notes)
        missing = "drop" if self.missing == "raise" else self.missing
        spells = _with_rule(spells, self.breaks, missing, self.unobserved)
        return spells, _constant_columns(reader)[0]


def prepare_histories(
    formula: str,
    data: Any,
    options: Mapping[str, Any],
    *,
    breaks: Any,
    spacing: str,
    by_wave: bool,
    default_periods: int,
    end: Any,
    times: Any,
    dayfirst: bool | None,
    is_inclusive: bool,
    supplementary: str | None,
    missing: str,
) -> Histories:
    """Read the histories, fix their window and its periods, and draw up their individuals.

    `options` names the columns of `freq`, `weights`, `strata` and `cluster`, and holds `design`.
    Without `breaks`, a panel gets a period for each wave if `by_wave`, and other data get
    `default_periods`.
    """
    check_choice("missing", missing, ("passive", "category", "drop", "raise"))
    check_choice("spacing", spacing, ("equal", "quantile"))
    source, frame = _whole(data, formula, supplementary, *options.values())
    columns = list(frame.columns)
    design = {
        option: find_column(name, columns, f"{option}=")
        for option, name in options.items()
        if isinstance(name, str | int) and option != "design"
    }
    named = list(design.values())
    if options.get("design") is not None:
        named += Survey.of(as_design(options["design"]), columns).columns
    if supplementary is not None:
        named += named_columns(supplementary, columns, named)
    form, notes = learn_form(
        formula, frame, named, end=end, times=times, dayfirst=dayfirst, is_inclusive=is_inclusive
    )
    source.reduce(len, form.columns + named)  # refuses columns whose numbers are in doubt
    edges = periods.given_breaks(breaks, form.clock, spacing)
    if edges is not None and end is None and form.stop is None and form.waves is None:
        form = replace(form, end=float(edges[-1]))
        notes.append(
            f"The histories were taken to end at the last break, {form.clock.text(edges[-1])}. "
            "Pass end= if they were observed for less long."
        )
    reader = source.reduce(partial(Reader, form), form.columns + named)
    form, notes = reader.form, [*source.notes_on(form.columns + named), *notes, *reader.notes]
    spells, window = _within(reader, edges, notes)
    notes += periods.quiet_stretch(spells, window, form.clock)

    observed = spells.total(spells.duration) / np.ptp(window)
    notes += _unobserved_notes(reader, spells.gaps(*window), observed, missing)
    states = list(dict.fromkeys([*reader.states, MISSING]))
    spells = _with_rule(spells, window, missing, states.index(MISSING))
    if not len(spells):
        raise KettenringError(
            'No history covers the whole window. Use missing="passive", or narrow it with breaks=.'
        )
    observed[spells.total(np.ones(len(spells))) == 0] = np.nan
    individuals, varying = _constant_columns(reader, named)
    _check_design(individuals, design)
    individuals[_OBSERVED] = observed
    sample = prepare(
        f"~ 0 | `{_OBSERVED}`",
        individuals,
        least_terms=0,
        supplementary=supplementary,
        **options,
    )
    spells, states = _occupied_states(spells, states, notes)

    labels = None
    if edges is None:
        by_wave = by_wave and breaks is None and spacing == "equal"
        if by_wave and form.waves is not None:
            edges, labels = _wave_periods(form, window)
        elif by_wave and (waves := periods.wave_breaks(spells)) is not None:
            edges = waves
        elif spacing == "equal":
            edges = periods.equal_breaks(window, breaks or default_periods, form.clock)
        else:
            chunk = sample.rows("Placing the breaks")
            mass = np.bincount(chunk.position, chunk.masses, spells.people)  # type: ignore[arg-type]
            edges, more = periods.quantile_breaks(spells, mass, breaks or default_periods, window)
            notes += more
    notes += [note for note in sample.notes if _OBSERVED not in note]
    sample = replace(
        sample, notes=tuple(notes), name=source.name, variable_labels=dict(source.labels)
    )
    labels = labels or periods.period_labels(edges, form.clock)
    return Histories(sample, form, spells, tuple(states), edges, tuple(labels), missing, varying)


def _whole(data: Any, *texts: Any) -> tuple[Source, pd.DataFrame]:
    is_path = isinstance(data, str | PathLike)
    source = open_path(data, Options(), stream=False) if is_path else open_source(data)
    source = source.as_named_in(*texts)
    if source.frame is None:
        raise KettenringError(
            "Histories need all rows of an individual together, so qha cannot stream. Load the "
            "data into a DataFrame (read_table, or .compute() for Dask)."
        )
    if source.frame.empty:
        raise KettenringError("The data have no rows.")
    return source, source.frame


def _within(
    reader: Reader, breaks: np.ndarray | None, notes: list[str]
) -> tuple[Spells, np.ndarray]:
    """Return the spells within the window, and its ends."""
    whole = reader.spells
    if not len(whole):
        raise KettenringError(
            "No individual spends any time in a known state. Check the states, the times and end=."
        )
    span = np.array([whole.start.min(), whole.stop.max()])
    if breaks is None:
        return whole, span
    spells = whole.clipped(breaks[0], breaks[-1])
    if not len(spells):
        first, last = map(reader.form.clock.text, span)
        raise KettenringError(f"The histories run from {first} to {last}, outside breaks=.")
    outside = 1 - spells.duration.sum() / whole.duration.sum()
    if outside > 1e-9:
        notes.append(
            f"{outside:.1%} of the observed time lies outside the breaks, and is not used."
        )
    return spells, breaks[[0, -1]]


def _with_rule(spells: Spells, breaks: np.ndarray, missing: str, unobserved: int) -> Spells:
    """Make unobserved time a state, or remove the histories that have any, as `missing` asks."""
    if missing == "category" and unobserved >= 0:
        return spells.filled(breaks[0], breaks[-1], unobserved)
    if missing == "drop":
        return spells.take(~np.isin(spells.person, spells.gaps(breaks[0], breaks[-1]).person))
    return spells


def _unobserved_notes(
    reader: Reader, gaps: Spells, observed: np.ndarray, missing: str
) -> Iterator[str]:
    if not len(gaps):
        return
    if missing == "raise":
        start, stop = (reader.form.clock.text(times[0]) for times in (gaps.start, gaps.stop))
        remedy = 'Pass missing="passive", "category" or "drop" to go on.'
        raise refusal(reader.ids, gaps.person, f"is not observed from {start} to {stop}", remedy)
    partial, unseen = pd.unique(gaps.person), np.flatnonzero(observed == 0)
    dropped = {"drop": partial, "passive": unseen}.get(missing, unseen[:0])
    if len(dropped):
        share = len(dropped) / len(observed)
        why = "incomplete histories" if missing == "drop" else "having no time in the window"
        yield (Caution if share > 0.5 else str)(
            f"Of {len(observed):,} individuals, {share:.1%} were dropped for {why}: "
            f"{listing(reader.ids[dropped], 3)}."
        )
    if len(partial) > len(dropped):
        rule = (
            f"Unobserved time is a state of its own, {MISSING}."
            if missing == "category"
            else "Each is scored on the time observed, and weighs in proportion to it."
        )
        yield (
            f"{len(partial) - len(dropped):,} of {len(observed):,} individuals enter late, drop "
            f"out or have gaps. {rule}"
        )


def _occupied_states(
    spells: Spells, states: list[str], notes: list[str]
) -> tuple[Spells, list[str]]:
    occupied = np.bincount(spells.state, minlength=len(states)) > 0
    kept = [state for state, is_occupied in zip(states, occupied, strict=True) if is_occupied]
    if unused := [state for state in states if state not in {*kept, MISSING}]:
        notes.append(f"States in which nobody spends any time were dropped: {listing(unused)}.")
    if len(kept) < 2:
        raise KettenringError(f"Everybody is always in the state {kept[0]!r}: nothing varies.")
    return replace(spells, state=(np.cumsum(occupied, dtype=np.int32) - 1)[spells.state]), kept


def _wave_periods(form: Form, window: np.ndarray) -> tuple[np.ndarray, list[str]]:
    assert form.waves is not None
    inside = np.flatnonzero((form.waves >= window[0]) & (form.waves < window[1]))
    return np.append(form.waves[inside], window[1]), [form.wave_names[wave] for wave in inside]


def _check_design(individuals: pd.DataFrame, design: Mapping[str, Hashable]) -> None:
    """Refuse bad weights and design columns here, where an error can name the individual."""
    for option, name in design.items():
        column = individuals[name]
        is_bad = column.isna().to_numpy()
        if option in ("freq", "weights") and is_numeric(column):
            is_bad = ~np.isfinite(as_floats(column)) | (as_floats(column) < 0)
        if len(bad := np.flatnonzero(is_bad)):
            value = column.iloc[bad[0]]
            problem = f"has {'no value' if pd.isna(value) else f'the value {value}'} in {name!r}"
            remedy = f"Correct that for {option}=, or remove the history."
            raise refusal(individuals.index, bad, problem, remedy)


def _constant_columns(
    reader: Reader, needed: list[Hashable] | None = None
) -> tuple[pd.DataFrame, frozenset[Hashable]]:
    """Return what describes the individuals, and the other columns. `needed` ones must."""
    needed, person, frame = needed or [], reader.person, reader.frame
    kept, varying = {}, set()
    for name in [c for c in frame.columns if c in needed or c not in reader.form.columns]:
        column, rows = frame[name], np.zeros(len(reader.ids), dtype=np.intp)
        try:
            codes = pd.factorize(column)[0]
        except TypeError:  # cells such as lists, which cannot be compared
            codes = np.arange(len(column))
        known = np.flatnonzero(codes >= 0)
        rows[person] = np.arange(len(person))
        rows[person[known]] = known  # a value given in one row holds for the whole history
        others = known[codes[known] != codes[rows][person[known]]]
        if not len(others):
            kept[name] = column.array.take(rows)
        elif name in needed:
            values = column.iloc[[others[0], rows[person[others[0]]]]].tolist()
            raise refusal(
                reader.ids,
                person[others],
                f"has more than one value of {name!r}: {values[0]!r} and {values[1]!r}",
                "Weights, design columns and supplementary variables describe whole individuals. "
                "Use one value, such as the first.",
            )
        else:
            varying.add(name)
    return pd.DataFrame(kept, index=reader.ids), frozenset(varying)

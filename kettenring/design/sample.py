"""From a formula and data to coded rows that can be summed over."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from kettenring.design.answers import settle
from kettenring.design.census import Census, take_census
from kettenring.design.chunk import Chunk
from kettenring.design.constants import constant_terms, without_constants
from kettenring.design.formula import WrittenTerm, find_column
from kettenring.design.joining import as_fitted
from kettenring.design.learnt import learnt_notes
from kettenring.design.notes import amount, coding_notes, forgotten_counts
from kettenring.design.parser import named_columns, parse
from kettenring.design.reading import Reading, Request
from kettenring.design.sampling.build import build_sampling, surveyed
from kettenring.design.sampling.designs import Sampling
from kettenring.design.sampling.totals import unit_totals
from kettenring.design.scores import RowScores
from kettenring.design.slips import check_tick_boxes, one_hot_columns
from kettenring.design.strays import strays_named
from kettenring.design.survey.columns import Survey
from kettenring.design.survey.plan import as_design
from kettenring.design.terms import Design, build_design
from kettenring.design.values import MAX_CATEGORIES
from kettenring.design.whitening import Whitening
from kettenring.errors import KettenringError, check_choice, listing, warn
from kettenring.io.base import Source
from kettenring.io.source import open_source
from kettenring.storage.withheld import needs_rows

Total = TypeVar("Total")


@dataclass(frozen=True)
class Sample:
    """The cases of a fit: in memory as one `Chunk`, or in a stream that is read for each sum.

    A fit that was saved without its rows has neither.
    """

    design: Design
    sampling: Sampling
    dropped: float
    notes: tuple[str, ...]
    name: str
    variable_labels: dict[Any, str]
    frame: pd.DataFrame | None = None
    chunk: Chunk | None = None
    stream: Source | None = None
    evaluated: dict[str, Any] = field(default_factory=dict)  # when saved, so as to run no formula

    def reduce(self, function: Callable[[Chunk], Total]) -> Total:
        """Return the sum of `function` over the chunks. A chunk may be long, or empty."""
        if self.chunk is not None:
            return function(self.chunk)
        if self.stream is None:
            raise self._lack("This")
        coded = partial(_apply_coded, function, self.design, self.sampling)
        return self.stream.reduce(coded, self.design.request.columns)

    def meat(self, scores: RowScores) -> np.ndarray:
        """Return the covariance of the mean scores under the sampling design."""
        return self.meats([scores])[0]

    def meats(self, scores: Sequence[RowScores]) -> list[np.ndarray]:
        return self.sampling.meats(self.reduce, [self.counted(each) for each in scores])

    def mean(self, scores: RowScores) -> np.ndarray:
        return self.reduce(partial(unit_totals, scores, pooled=True)).mean

    def rows(self, purpose: str) -> Chunk:
        """Return all rows at once, for work that cannot stream. Equal rows may be merged."""
        if self.chunk is None:
            raise self._lack(purpose)
        return self.chunk

    def data(self, purpose: str) -> pd.DataFrame:
        """Return the fitted frame, for work that cannot stream."""
        if self.frame is None:
            raise self._lack(purpose)
        return self.frame

    def encode(self, data: Any, unseen: str = "raise") -> tuple[Chunk, pd.DataFrame]:
        """Code any rows for scoring. `Chunk.position` says which rows of the frame have a code."""
        check_choice("unseen", unseen, ("raise", "missing"))
        source = open_source(as_fitted(data, self.design.request.fitted))
        frame = source.as_named_in(*self.design.request.columns).frame
        if frame is None:
            raise _cannot_stream("Scoring rows")
        request = self.design.request.for_new_rows(in_subset=frame is self.frame)
        columns = list(frame.columns)
        renamed = {find_column(name, columns, "the new data"): name for name in request.columns}
        rows = frame.rename(columns=renamed)
        if self.frame is not None and frame is not self.frame and request.expressions:
            _check_replayable(request, self.frame, rows)
        chunk, notes = self.design.encode(request.read(rows), unseen)
        warn(notes)
        return chunk, frame

    def coded_rows(self, new: Any, unseen: str = "raise") -> tuple[Chunk, pd.DataFrame]:
        """Return `encode` of `new` rows, or for None of the fitted ones."""
        if new is None and "scored" in self.evaluated:
            return self.evaluated["scored"], self.data("Scoring the fitted rows")
        return self.encode(self.data("Scoring the fitted rows") if new is None else new, unseen)

    def unmerged(self, purpose: str) -> Chunk:
        """Return the rows in use as they stand in the frame, each with its position."""
        if "unmerged" in self.evaluated:
            return self.evaluated["unmerged"]
        reading = self.design.request.read(self.data(purpose))
        return _code(self.design, self.sampling, reading)

    # A sample whose gaps were imputed overrides the methods from here to `has_gaps`.

    def counted(self, scores: RowScores) -> RowScores:
        """Return the scores with all that a row does to their mean, through other rows too."""
        return scores

    def refilled(self, chunk: Chunk) -> Chunk | None:
        """Return a replicate's rows as its own masses would fill them, or None if that fails."""
        return chunk

    def as_observed(self, whitening: Whitening) -> tuple[Sample, Whitening]:
        """Return what a test of association may use: nothing that was filled from the axes."""
        return self, whitening

    def as_read(self, chunk: Chunk) -> tuple[Design, Chunk]:
        """Return rows without their filled cells, and a coding that has gaps as a category."""
        return self.design, chunk

    def filled(self, chunk: Chunk) -> Chunk:
        """Undo `as_read`."""
        return chunk

    def with_gaps_out(self, sizes: np.ndarray, rows: Chunk | None = None) -> np.ndarray:
        """Return the columns' sizes in all or some rows, with no filled cell taken as a case."""
        return sizes

    def has_gaps(self, chunk: Chunk) -> np.ndarray:
        """Mark the rows that hold a filled cell."""
        return np.zeros(len(chunk), dtype=bool)

    def _lack(self, purpose: str) -> KettenringError:
        return _cannot_stream(purpose) if self.stream else KettenringError(needs_rows(purpose))


def prepare(
    formula: str,
    data: Any,
    *,
    freq: Hashable | None = None,
    weights: Hashable | None = None,
    strata: Hashable | None = None,
    cluster: Hashable | None = None,
    design: Any = None,
    supplementary: str | None = None,
    missing: str = "drop",
    categorical: bool = False,
    pool: float = 0.0,
    least_terms: int = 2,
    limit: int = MAX_CATEGORIES,
) -> Sample:
    """Parse the formula, take a census of the data, and code the rows.

    With `categorical`, numeric columns of active terms are categories. "passive" missing values
    are coded as a category, and it is for the model to set that category aside. So are those to
    "impute", until the model fills them.
    """
    check_choice("missing", missing, ("drop", "category", "passive", "impute", "raise"))
    options = {"freq": freq, "weights": weights, "strata": strata, "cluster": cluster}
    source = open_source(data).as_named_in(formula, supplementary, *options.values())
    survey = None if design is None else _survey(design, options, source.columns)
    request, settled = _request(formula, supplementary, source, options, least_terms, survey)
    request = replace(
        request, missing=missing, categorical=categorical, limit=limit, text=source.text
    )
    request, frame = surveyed(request, source), source.frame
    if frame is None and missing == "impute":
        raise _cannot_stream('missing="impute"')
    if frame is not None:
        # pandas 3 copies on write, so there a shallow copy is safe from the caller's later edits.
        frame = frame.copy(deep=int(pd.__version__.split(".")[0]) < 3)
    with strays_named(formula, source, request) as strays:
        while True:  # a term that is left out may give back the rows that it lacked
            request, reading, census = _take_census(source, request)
            coding = build_design(census, pool)
            if not (constant := constant_terms(census, coding)):
                break
            request, note = without_constants(
                request, constant, formula, source.columns, least_terms, census.missing
            )
            settled.append(note)
    sampling = build_sampling(census)
    notes = (*source.notes_on(request.columns), *strays, *settled)
    notes += (*coding_notes(census, coding), *learnt_notes(request), *sampling.notes)
    sample = Sample(coding, sampling, census.dropped, notes, source.name, dict(source.labels))
    if frame is None or reading is None:
        return replace(sample, stream=source)
    if missing == "impute":  # the model codes the rows as it fills them
        return replace(sample, frame=frame, notes=(*notes, *one_hot_columns(source, request)))
    chunk = _code(coding, sampling, reading)
    chunk = chunk.merged() if coding.terms else chunk
    notes += (*forgotten_counts(frame, coding, chunk), *one_hot_columns(source, request))
    return replace(sample, frame=frame, chunk=chunk, notes=notes)


def _take_census(source: Source, request: Request) -> tuple[Request, Reading | None, Census]:
    """Count the rows. If they are in memory, the expressions first learn from them."""
    if source.frame is None:
        reading, census = None, source.reduce(partial(_count, request), request.columns)
    else:
        if request.expressions:
            request = replace(request, states=source.reduce(request.learn, request.columns))
        reading = source.reduce(request.read, request.columns)
        census = take_census(request, reading)
    check_tick_boxes(census)
    _check_rows_left(census)
    return request, reading, census


def _survey(design: Any, options: dict[str, Any], columns: list[Hashable]) -> Survey:
    """Find a design's columns, and enter its first stage among the `options`."""
    if twice := [f"{name}=" for name in options if name != "freq" and options[name] is not None]:
        raise KettenringError(
            f"design= cannot be used together with {listing(twice)}. Name those columns in "
            "survey_design(), so that the design stands in one place."
        )
    survey = Survey.of(as_design(design), columns)
    plan = survey.plan
    options.update(weights=plan.weights, strata=plan.strata, cluster=next(iter(plan.cluster), None))
    return survey


def _request(
    text: str,
    supplementary: str | None,
    source: Source,
    options: dict[str, Any],
    least_terms: int,
    survey: Survey | None,
) -> tuple[Request, list[str]]:
    columns = source.columns
    for option, name in options.items():
        if name is not None:
            if not isinstance(name, str | int):
                raise KettenringError(
                    f"{option}= takes the name of a column, not a {type(name).__name__}. Add the "
                    "values to the data first."
                )
            options[option] = find_column(name, columns, f"{option}=")
    reserved = [name for name in options.values() if name is not None]
    reserved += survey.columns if survey else []
    formula = parse(text, columns, reserved)
    extra: tuple[WrittenTerm, ...] = ()
    if supplementary is not None:
        # A dot in either formula leaves out what the other one names.
        for side in (formula.left, formula.given):
            reserved += [column for term in side for column in term.columns]
        formula = parse(text, columns, reserved + named_columns(supplementary, columns, reserved))
        reserved += [column for term in formula.terms for column in term.columns]
        written = parse(supplementary, columns, reserved)
        if written.left or written.given or not written.terms:
            raise KettenringError(f'Write supplementary= as "~ a + b", not {supplementary!r}.')
        extra = written.terms
    if formula.left:
        (count,), *others = (part[:1] for term in formula.left for part in term.parts)
        if others or count.code or len(formula.left[0].columns) > 1:
            raise KettenringError(f"The left of ~ in {text!r} must be one column, of counts.")
        if options["freq"] not in (None, formula.left[0].columns[0]):
            raise KettenringError(
                f"The counts are given twice, as {count.name!r} and as freq={options['freq']!r}."
            )
        options["freq"] = formula.left[0].columns[0]
    (active, given, extra), notes = settle([formula.terms, formula.given, extra], source)
    terms = active + given + extra
    names = [term.name for term in terms]
    if twice := {name for name in names if names.count(name) > 1}:
        raise KettenringError(
            f"{listing(sorted(twice))} stands twice among the terms. Use it once."
        )
    if len(active) < least_terms:
        found = f"only one, {names[0]}" if active else "none"
        raise KettenringError(
            f'The analysis needs at least two sets, as in "~ a + b", but {text!r} has {found}.'
        )
    return Request(terms, len(active), len(given), survey=survey, **options), notes


def _check_rows_left(census: Census) -> None:
    if census.cases > 0:
        return
    if census.dropped:
        worst = (f"{name} ({amount(cases)})" for name, cases in census.missing.most_common())
        raise KettenringError(
            f"No rows are left after dropping those with missing values in {listing(worst)}. "
            'Leave such terms out, or pass missing="category".'
        )
    raise KettenringError("No rows are left: the data are empty, or every count or weight is 0.")


def _check_replayable(request: Request, fitted: pd.DataFrame, new: pd.DataFrame) -> None:
    names = request.whole_column_expressions(fitted)
    if names and not new[request.columns].equals(fitted[request.columns]):
        raise _needs_whole_column(names, "be replayed on new rows")


def _needs_whole_column(names: list[str], use: str) -> KettenringError:
    return KettenringError(
        f"{listing(names)} depends on the whole column, so it cannot {use}. Compute it as a column "
        "beforehand. In memory, center(), scale() and bins() remember what they learn."
    )


def _count(request: Request, frame: pd.DataFrame) -> Census:
    reading = request.read(frame)
    if names := request.whole_column_expressions(frame):
        raise _needs_whole_column(names, "stream")
    return take_census(request, reading)


def _code(design: Design, sampling: Sampling, reading: Reading) -> Chunk:
    return sampling.with_units(design.encode(reading)[0], reading)


def _apply_coded(
    function: Callable[[Chunk], Total],
    design: Design,
    sampling: Sampling,
    frame: pd.DataFrame,
) -> Total:
    return function(_code(design, sampling, design.request.read(frame)).merged())


def _cannot_stream(purpose: str) -> KettenringError:
    return KettenringError(
        f"{purpose} needs all rows at once, so it cannot stream. Load the data, or a part of "
        "them, into a DataFrame (read_table, or .compute() for Dask)."
    )

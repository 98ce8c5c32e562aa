"""What a user should know about how the data were coded, and slips that they may have made."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from kettenring.design.census import Census, LevelCensus, NumberCensus
from kettenring.design.chunk import Chunk
from kettenring.design.formula import quoted
from kettenring.design.levels import POOLED, lookalikes
from kettenring.design.slips import scale_notes, several_ticks
from kettenring.design.terms import Design, Part, parts_of
from kettenring.design.values import as_floats, is_numeric
from kettenring.errors import Caution, listing

_COUNT_NAMES = {"count", "counts", "freq", "frequency", "frequencies", "n"}


def amount(cases: float) -> str:
    """Format a number of cases, which fractional counts can make fractional."""
    return f"{cases:,.2f}".removesuffix(".00")


def coding_notes(census: Census, design: Design) -> Iterator[str]:
    request = census.request
    if census.fractional:
        yield Caution(
            f"The counts in {request.freq} are not whole numbers, and the errors take their sum "
            "as the sample size. If they are sampling weights, pass them as weights=."
        )
    fitted = {variable.name for part in parts_of(request.fitted) for variable in part}
    inside = [f"{name} ({amount(n)})" for name, n in census.missing.items() if name in fitted]
    outside = [f"{name} ({amount(n)})" for name, n in census.missing.items() if name not in fitted]
    if census.dropped:
        share = census.dropped / census.eligible
        kind = Caution if share > 0.5 else str
        yield kind(
            f"{amount(census.dropped)} cases ({share:.1%}) were dropped for missing values in "
            f"{listing(inside)}."
        )
    elif inside:
        roles = {"passive": "are passive", "impute": "are imputed"}
        role = roles.get(request.missing, "form a category of their own")
        yield f"Missing values {role} in {listing(inside)}."
    if outside:
        yield f"Missing values are shown apart for the supplementary {listing(outside)}."
    parts = [part for term in design.all_terms for part in term.parts]
    few = []
    for variables, part, counted in zip(parts_of(request.terms), parts, census.parts, strict=True):
        if isinstance(counted, LevelCensus):
            yield from _level_notes(part, counted)
        elif isinstance(counted, NumberCensus) and variables[0].code is None:
            few += [part.name] if len(counted.whole_values or ()) > 2 else []
    yield from several_ticks(census)
    yield from scale_notes(census, design)
    if few:
        yield (
            f"Numeric with few whole values, and entered linearly: {listing(few)}. If the values "
            f"are codes of categories, write C({quoted(few[0])})."
        )


def _level_notes(part: Part, census: LevelCensus) -> Iterator[str]:
    assert part.codes is not None
    used = [key for key, cases in census.cases.items() if cases > 0]
    for position, order in enumerate(census.orders):
        seen = {key[position] for key in used}
        levels = order.arrange(key[position] for key in census.cases)
        if unused := [text for text in levels if text not in seen]:
            yield f"Unused levels of {part.name} were dropped: {listing(unused)}."
        if alike := lookalikes(text for text in levels if text in seen):
            groups = (" and ".join(map(ascii, group)) for group in alike)
            yield Caution(
                f"Levels of {part.name} differ only in case, spacing, a final stop or Unicode "
                f"form, and were kept apart: {listing(groups)}. Recode them if they are the same "
                "answer."
            )
    if len(census.orders) > 1 and any(order.numeric for order in census.orders):
        yield f"{part.name} takes its numbers as categories. For a product, write I(x * y)."
    pooled = [":".join(key) for key in used if part.labels[part.codes[key]] == POOLED]
    if len(pooled) > 1:
        note = f"Rare levels of {part.name} were pooled as {POOLED}: {listing(pooled, 12)}."
        scale, *others = census.orders
        places = [k for k, text in enumerate(scale.arrange(k[0] for k in used)) if text in pooled]
        if (scale.ordered or scale.numeric) and not others and np.ptp(places) >= len(places):
            note = Caution(f"{note} They are no neighbours: on a scale, merge each with its own.")
        yield note


def forgotten_counts(frame: pd.DataFrame, design: Design, chunk: Chunk) -> Iterator[str]:
    """Warn of a frequency table that was passed as if its rows were cases."""
    request, layout = design.request, design.layout
    if request.freq is not None or not len(layout.sizes):
        return
    options = set(request.design_columns)
    cells = math.prod(layout.sizes.tolist())
    is_grid = each_once = False
    if len(layout.sizes) > 1 and cells <= 4 * len(frame):
        flat = np.ravel_multi_index(chunk.codes[layout.factors], layout.sizes)
        times = np.bincount(flat, chunk.count, cells)
        is_grid, each_once = times.min() == times.max(), times.max() == 1
    used = set(request.columns)
    for position, name in enumerate(frame.columns.tolist()):
        is_unused = name not in used
        is_named = str(name).casefold() in _COUNT_NAMES and name not in options
        if (each_once and (is_unused or is_named)) or (is_named and _is_table(frame, is_grid)):
            column = frame.iloc[:, position]
            values = as_floats(column) if is_numeric(column) else np.array([-1.0])
            is_whole = np.isfinite(values).all() and not (values % 1).any()
            if is_whole and values.min() >= 0 and values.max() > 1:
                written = quoted(name)
                yield Caution(
                    f"The data look like a frequency table, but each row was taken as one case. "
                    f'If {name} holds the counts, write "{written} ~ ..." or pass freq={name!r}.'
                )
                return
    if is_grid and each_once:
        yield Caution(
            "Every combination of levels occurs exactly once. If the data are a frequency table, "
            'give its counts, as in "count ~ ...".'
        )


def _is_table(frame: pd.DataFrame, is_grid: bool) -> bool:
    """Whether the rows could be the cells of a table with more variables than the formula has."""
    labels = frame.head(10_000).select_dtypes(exclude="number")
    return is_grid or (labels.shape[1] > 1 and not labels.astype(str).duplicated().any())

"""Columns that want ``ticks()``, ``indicators()`` or another order, and the term to write."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator

import numpy as np
import pandas as pd

from kettenring.design.answers import ROUNDING, separator, split, stem
from kettenring.design.census import Census, LevelCensus
from kettenring.design.formula import as_written, quoted
from kettenring.design.levels import MISSING, are_bands
from kettenring.design.reading import Request
from kettenring.design.scales import is_no_answer, scale_order
from kettenring.design.terms import Design, parts_of
from kettenring.design.values import as_floats, is_numeric
from kettenring.errors import Caution, KettenringError, listing
from kettenring.io.base import Source

_ROWS = 2_000  # or levels, that are looked at


def check_tick_boxes(census: Census) -> None:
    """Refuse columns of one value or a blank, if the blanks would drop all who did not tick."""
    request, boxes = census.request, []
    if request.missing != "drop":
        return
    plain = set(_plain_columns(request))
    for (variable, *_), counted in zip(parts_of(request.terms), census.parts, strict=True):
        if not (plain.issuperset(variable.columns.values()) and census.missing[variable.name]):
            continue
        if isinstance(counted, LevelCensus):
            boxes += [variable.name] if len(counted.cases) == 1 else []
        elif counted is not None and counted.whole_values == {1.0}:
            boxes.append(variable.name)
    if len(boxes) > 1:
        raise KettenringError(
            f"{listing(boxes)} each hold one value or a blank, so they are constant once the "
            f"blanks are dropped. If they are tick boxes, write ticks({_arguments(boxes)})."
        )


def several_ticks(census: Census) -> Iterator[str]:
    """Warn of a column whose levels are combinations of a few options."""
    for variables, counted in zip(parts_of(census.request.terms), census.parts, strict=True):
        if len(variables) > 1 or variables[0].code or not isinstance(counted, LevelCensus):
            continue
        cells = [text for (text,) in counted.cases]
        sep = separator(cells[:_ROWS])
        if not any(sep in cell for cell in cells[:_ROWS]):
            continue
        lists = [split(cell, sep) for cell in cells[:_ROWS]]
        alone = {each[0] for each in lists if len(each) == 1}
        first, later = (Counter(o for each in lists for o in each[s]) for s in np.s_[:1, 1:])
        # An option stands first in some cells and later in others, unlike in "Paris, France".
        shifting = [o for o in later if o in first and not o.isdigit()]
        combined = sum(len(each) > 1 and bool(alone.intersection(each[1:])) for each in lists)
        if len(shifting) > 1 and (combined > 1 or len(lists) > len(first | later)):
            yield Caution(
                f"The cells of {variables[0].name} seem to list several answers, and each of the "
                f"{len(cells):,} combinations was taken as a category. For a yes/no term for each "
                f"option, write ticks({quoted(variables[0].name)})."
            )


def one_hot_columns(source: Source, request: Request) -> Iterator[str]:
    """Warn of neighbouring terms that add up to 1 in every row."""
    assert source.frame is not None
    if all(isinstance(dtype, pd.CategoricalDtype | pd.StringDtype) for dtype in source.dtypes):
        return
    head = source.frame.head(_ROWS)
    groups: list[list[Hashable]] = []
    run: list[tuple[Hashable, np.ndarray]] = []
    for name in _plain_columns(request):
        column = head[name]
        is_number = is_numeric(column) or column.dtype.kind == "b"
        values = np.nan_to_num(as_floats(column)) if is_number else np.array([-1.0])
        if values.min() < 0 or not 0 < values.max() <= 1:
            run = []
            continue
        run.append((name, values))
        while (total := np.sum([each for _, each in run], axis=0)).max() > 1 + ROUNDING:
            run.pop(0)
        is_whole = np.abs(total - 1) <= ROUNDING
        names = [each for each, _ in run]
        least = 0.8 if stem(names) else 1.0  # the other rows may be missing answers
        if len(run) > 1 and is_whole.mean() >= least and (is_whole | (total == 0)).all():
            groups = [group for group in groups if group[-1] not in names] + [names]
    if groups and len(head) >= 20:
        terms = " + ".join(f"indicators({_arguments(group)})" for group in groups)
        yield Caution(
            "Some columns add up to 1 in each row, as the levels of one answer do, but each was "
            f"taken as a variable of its own. To take them together, write {terms}."
        )


def scale_notes(census: Census, design: Design) -> Iterator[str]:
    """Say which order ordinal() took from labels, and what became of a "don't know"."""
    orders, apart, ranked = defaultdict(list), defaultdict(list), []
    parts = (part for term in design.all_terms for part in term.parts)
    pieces = zip(parts_of(census.request.terms), parts, census.parts, strict=True)
    for (variable, *_), part, counted in pieces:
        if not (part.monotone and isinstance(counted, LevelCensus)):
            continue
        name = listing(variable.columns.values())
        levels = [text for text in part.labels if text != MISSING]
        others = [t for (t,), n in counted.cases.items() if n and t != MISSING and is_no_answer(t)]
        if not counted.orders[0].deliberate:
            if not are_bands(levels):
                orders[" < ".join(levels)].append(name)
            for text in others:
                apart[text].append(name)
        elif others:
            levels = [text for text in levels if text not in others]
            ranked.append((name, others, f"ordinal({_arguments([name])}, levels={levels})"))
        elif not (counted.orders[0].ordered or counted.orders[0].numeric):
            usual = scale_order(levels) or levels
            if levels not in (usual, usual[::-1]):
                yield Caution(
                    f"{part.name} keeps the order of its categories, {' < '.join(levels)}. "
                    f"For the usual one, write {as_written(variable)[:-1]}, levels={usual})."
                )
    for order, names in orders.items():
        yield f"ordinal() took the order {order} for {listing(names)}."
    if apart:
        names = list(dict.fromkeys(name for each in apart.values() for name in each))
        role = "passive" if census.request.missing == "passive" else "free of the order"
        yield (
            f"The answers {listing(map(repr, apart))} are no points of a scale. In "
            f"{listing(names)} their cases stay, in the level {MISSING}, which is {role}."
        )
    if ranked:
        _, others, advice = ranked[0]
        yield Caution(
            f"{listing(map(repr, others))} was ranked as a point of the scale in "
            f"{listing(name for name, _, _ in ranked)}, as the given order has it. To make it a "
            f"missing value, leave it out of the levels, as in {advice}."
        )


def _plain_columns(request: Request) -> Iterator[Hashable]:
    """Yield the columns that are active terms by themselves."""
    for term in request.terms[: request.n_active]:
        variable, *crossed = term.parts[0]
        if not (term.is_block or crossed or variable.answers or variable.code):
            yield from term.columns


def _arguments(names: list[str] | list[Hashable]) -> str:
    return ", ".join(map(quoted, names))

"""The design: how each term is coded, learnt from a census and replayed on any rows."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from kettenring.design.census import Census, LevelCensus, NumberCensus, PartCensus
from kettenring.design.chunk import Chunk, Layout
from kettenring.design.formula import Variable, WrittenTerm, as_written
from kettenring.design.levels import MISSING, POOLED, are_bands
from kettenring.design.reading import Reading, Request
from kettenring.design.scales import is_no_answer, likely_order, scale_order
from kettenring.design.values import Factor, Numbers, too_many_levels
from kettenring.errors import Caution, KettenringError, listing, suggestion

_ABSENT, _UNSEEN, _UNUSED = -1, -2, -3


@dataclass(frozen=True)
class Part:
    """A categorical variable, with an indicator for each level, or some numeric columns.

    Fuzzy indicators are numeric columns that are not shifted, with the `cases` of their levels.
    If missing values are kept, the last label is `MISSING`: one more level, or for numbers an
    indicator beside columns that hold their mean in those rows.
    """

    name: str
    labels: tuple[str, ...]
    cases: tuple[float, ...] = ()  # by level
    codes: Mapping[tuple[str, ...], int] | None = None  # None for numbers
    shift: np.ndarray | None = None  # the numbers' mean, taken off to keep their sums accurate
    span: tuple[float, ...] = ()  # their least and greatest value
    ordered: bool = False  # whether a map joins the levels by a line
    monotone: bool = False  # ordinal(): scores rise; monotone(): coefficients are nonnegative

    @property
    def is_factor(self) -> bool:
        return self.codes is not None

    @property
    def is_fuzzy(self) -> bool:
        return self.codes is None and bool(self.cases)

    @property
    def has_missing(self) -> bool:
        return self.labels[-1] == MISSING

    @property
    def coding(self) -> str:
        if self.is_factor:
            return "ordinal" if self.monotone else "categorical"
        if self.monotone or self.is_fuzzy:
            return "monotone spline" if self.monotone else "fuzzy"
        return "numeric" if len(self.labels) - self.has_missing == 1 else "numeric basis"


@dataclass(frozen=True)
class Term:
    """One set of coded columns."""

    name: str
    parts: tuple[Part, ...]
    is_block: bool = False

    @property
    def labels(self) -> list[str]:
        if not self.is_block:
            return list(self.parts[0].labels)
        return [
            part.name if label == part.name and not part.is_factor else f"{part.name}[{label}]"
            for part in self.parts
            for label in part.labels
        ]

    @property
    def coding(self) -> str:
        kinds = ", ".join(dict.fromkeys(part.coding for part in self.parts))
        return f"block of {len(self.parts)} ({kinds})" if self.is_block else kinds


def label_index(terms: Sequence[Term]) -> pd.MultiIndex:
    """Return the (term, level) of each coded column."""
    pairs = [(term.name, label) for term in terms for label in term.labels]
    return pair_index(pairs)


def pair_index(pairs: Sequence[tuple[str, str]]) -> pd.MultiIndex:
    """Return a (term, level) index whose terms count as sorted in the order they stand in."""
    levels, codes = [], []
    for side in (0, 1):
        known: dict[str, int] = {}
        codes.append(np.array([known.setdefault(pair[side], len(known)) for pair in pairs], int))
        levels.append(pd.Index(list(known)))
    return pd.MultiIndex(levels, codes, names=["term", "level"], verify_integrity=False)


@dataclass(frozen=True)
class Design:
    """The coding of the active, given (partialled out) and supplementary terms, in that order."""

    request: Request
    all_terms: tuple[Term, ...]

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.all_terms[: self.request.n_active]

    @property
    def given(self) -> tuple[Term, ...]:
        return self.all_terms[self.request.n_active : len(self.request.fitted)]

    @property
    def supplementary(self) -> tuple[Term, ...]:
        return self.all_terms[len(self.request.fitted) :]

    @property
    def is_imputed(self) -> bool:
        """Whether gaps are filled, so that a chunk holds each active column as a number."""
        return self.request.missing == "impute"

    @cached_property
    def is_level(self) -> np.ndarray:
        """For each coded column of the active terms, whether it is a level of a factor."""
        parts = (part for term in self.terms for part in term.parts)
        return np.array([part.is_factor for part in parts for _ in part.labels], dtype=bool)

    @cached_property
    def passive(self) -> list[int]:
        """The active terms whose last column marks missing values that stand at the mean score.

        An analysis of categories alone has none: it sets such a category aside by its weight.
        """
        if self.request.missing != "passive" or self.request.categorical:
            return []
        for term in self.terms + self.given:
            keys = (
                key for part in term.parts for key, code in (part.codes or {}).items() if code >= 0
            )
            has_gaps = any(part.has_missing for part in term.parts)
            is_crossed = any(len(key) > 1 and MISSING in key for key in keys)
            if is_crossed or (has_gaps and (term.is_block or self.given)):
                raise KettenringError(
                    f"{term.name} has missing values, which cannot be passive in a block, in a "
                    'crossed term or in a formula with |. Use missing="category" or "drop".'
                )
        return [j for j, term in enumerate(self.terms) if term.parts[0].has_missing]

    @cached_property
    def layout(self) -> Layout:
        """The coded columns of the active terms."""
        return self.layout_of(0, len(self.terms))

    @cached_property
    def fitted_layout(self) -> Layout:
        """The coded columns of the active terms, then of the given ones."""
        return self.layout_of(0, len(self.request.fitted))

    def layout_of(self, first: int, stop: int) -> Layout:
        """Return the layout of ``all_terms[first:stop]``."""
        spelt_out = len(self.terms) * self.is_imputed
        terms = [
            [(part, part.is_factor and position >= spelt_out) for part in term.parts]
            for position, term in enumerate(self.all_terms[:stop])
        ]
        before = [pair for term in terms[:first] for pair in term]
        first_factor = sum(has_codes for _, has_codes in before)
        first_number = sum(len(part.labels) for part, has_codes in before if not has_codes)
        offsets, sizes, bounds = [], [], [0]
        numeric: list[int] = []
        column = 0
        for term in terms[first:]:
            for part, has_codes in term:
                if has_codes:
                    offsets.append(column)
                    sizes.append(len(part.labels))
                else:
                    numeric += range(column, column + len(part.labels))
                column += len(part.labels)
            bounds.append(column)
        return Layout(
            slice(first_factor, first_factor + len(sizes)),
            np.array(offsets, dtype=np.intp),
            np.array(sizes, dtype=np.intp),
            slice(first_number, first_number + len(numeric)),
            np.array(numeric, dtype=np.intp),
            np.array(bounds, dtype=np.intp),
        )

    def encode(self, reading: Reading, unseen: str = "raise") -> tuple[Chunk, list[str]]:
        """Code the rows in use. Rows that cannot be coded are left out, and the notes say so."""
        parts = [part for term in self.all_terms for part in term.parts][: len(reading.values)]
        widest = max((len(part.labels) for part in parts), default=1)
        rows = len(reading.used)
        codes = np.empty((sum(p.is_factor for p in parts), rows), np.min_scalar_type(-widest - 1))
        numbers = np.empty((sum(len(p.labels) for p in parts if not p.is_factor), rows))
        keep = reading.used.copy()
        notes: list[str] = []
        factor = number = 0
        for part, value in zip(parts, reading.values, strict=True):
            if part.is_factor:
                assert isinstance(value, Factor)
                notes += _encode_levels(part, value, codes[factor], reading.used, unseen)
                lost = codes[factor] < 0
                factor += 1
            else:
                lost = _encode_numbers(part, value, numbers[number : number + len(part.labels)])
                number += len(part.labels)
            if not lost.any():
                continue
            if (lost & keep & value.absent).any():
                notes.append(
                    Caution(f"Rows that lack {part.name} have no score: the fit had none.")
                )
            keep &= ~lost
        position = np.arange(rows, dtype=np.int32 if rows < 2**31 else np.int64)
        chunk = Chunk(codes, numbers, reading.count, reading.weight, position=position)
        return (chunk if keep.all() else chunk.take(np.flatnonzero(keep))), notes


def _encode_levels(
    part: Part, factor: Factor, out: np.ndarray, rows: np.ndarray, unseen: str
) -> list[str]:
    assert part.codes is not None
    table = [part.codes.get(key, _UNUSED if MISSING in key else _UNSEEN) for key in factor.keys]
    if table == list(range(len(table))):
        out[:] = factor.codes
        return []
    out[:] = np.array([*table, _ABSENT], dtype=out.dtype)[factor.codes]
    notes: list[str] = []
    for code in {_UNSEEN, _UNUSED}.intersection(table):
        hit = (out == code) & rows
        found = [":".join(factor.keys[level]) for level in np.unique(factor.codes[hit])]
        if found and code == _UNSEEN and unseen == "raise":
            raise KettenringError(
                f"{part.name!r} has levels that the fit did not see: {listing(map(repr, found))}."
                f'{suggestion(found[0], part.labels)} Pass unseen="missing" to treat them as '
                "missing."
            )
        if found and code == _UNSEEN and part.has_missing:
            out[hit] = len(part.labels) - 1
        elif found and code == _UNUSED:
            notes.append(
                Caution(f"{part.name} had no case at {listing(found)}: those rows have no score.")
            )
    return notes


def _encode_numbers(part: Part, value: Factor | Numbers, out: np.ndarray) -> np.ndarray:
    """Fill `out`, and return the rows that cannot be coded."""
    assert part.shift is not None
    absent = value.absent
    if isinstance(value, Factor) and not all(MISSING in key for key in value.keys):
        raise KettenringError(f"{part.name!r} was numeric in the fit, but now holds categories.")
    if isinstance(value, Factor):
        absent = np.ones_like(absent)
    else:
        np.subtract(value.values, part.shift[:, None], out=out[: len(part.shift)])
    out[:, absent] = 0.0
    if part.has_missing:
        out[-1] = absent
        return np.zeros_like(absent)
    return absent


def build_design(census: Census, pool: float = 0.0) -> Design:
    """Settle the coding. Levels of active terms with under `pool` of the cases are merged."""
    request = census.request
    counted = iter(census.parts)
    terms = []
    for position, written in enumerate(request.terms):
        rare = pool * census.cases if position < request.n_active else 0.0
        parts = tuple(_part(variables, next(counted), rare) for variables in written.parts)
        terms.append(Term(written.name, parts, written.is_block))
    sizes = {term.name: len(term.labels) for term in terms}
    if sum(sizes.values()) > request.limit:
        largest = max(sizes, key=sizes.__getitem__)
        if 2 * sizes[largest] > request.limit:
            raise too_many_levels(largest, sizes[largest], request.limit)
        raise KettenringError(
            f"The terms have {sum(sizes.values()):,} categories, and the limit is "
            f"{request.limit:,}. The largest is {largest!r}, with {sizes[largest]:,}. Leave some "
            "terms out, or merge levels."
        )
    active = (part for term in terms[: request.n_active] for part in term.parts)
    if request.missing == "impute" and (
        empty := [p.name for p in active if p.labels == (MISSING,)]
    ):
        raise KettenringError(f"{empty[0]!r} is missing in every row that is used. Leave it out.")
    factors = [part for term in terms for part in term.parts if part.is_factor]
    return Design(request.with_factors(frozenset(part.name for part in factors)), tuple(terms))


def parts_of(terms: Sequence[WrittenTerm]) -> Iterator[tuple[Variable, ...]]:
    return (part for term in terms for part in term.parts)


def _part(variables: tuple[Variable, ...], census: PartCensus, rare: float) -> Part:
    name = ":".join(variable.name for variable in variables)
    if len(variables) > 1 and any(v.function in ("ordinal", "monotone") for v in variables):
        raise KettenringError(
            f"{name} cannot keep an order within combinations. Cross C(x), or add the variables "
            "in a block()."
        )
    function = variables[0].function
    if isinstance(census, LevelCensus):
        return _factor_part(name, census, rare, variables[0] if function == "ordinal" else None)
    if not isinstance(census, NumberCensus) or not census.cases:
        raise KettenringError(f"{name!r} is missing in every row that is used. Leave it out.")
    if variables[0].answers is not None:
        return _fuzzy_part(name, variables[0].answers.levels, census)
    width = len(census.total)
    labels = [name] if width == 1 else [f"basis {column + 1}" for column in range(width)]
    shift = np.where(census.low == census.high, census.low, census.total / census.cases)
    return Part(
        name,
        (*labels, MISSING) if census.absent else tuple(labels),
        shift=shift,
        span=(census.low.min(), census.high.max()),
        monotone=function == "monotone",
    )


def _fuzzy_part(name: str, levels: tuple[str, ...], census: NumberCensus) -> Part:
    if unused := [level for level, high in zip(levels, census.high, strict=True) if not high]:
        raise KettenringError(
            f"No case in use has a share in the level {listing(unused)} of {name}. Leave that "
            "column out of indicators()."
        )
    cases = tuple(census.total.tolist())
    if census.absent:
        levels, cases = (*levels, MISSING), (*cases, census.absent)
    return Part(name, levels, cases, shift=np.zeros(len(census.total)), span=(0.0, 1.0))


def _on_scale(variable: Variable, keys: list[tuple[str, ...]]) -> dict[tuple[str, ...], str]:
    """Label the levels of a rating scale, in its order. What is no answer counts as missing."""
    answers = [text for (text,) in keys if text != MISSING and not is_no_answer(text)]
    order = scale_order(answers)
    if order is None:
        raise KettenringError(
            f"{variable.name} needs to know the order of the levels, which are not those of a "
            "rating scale that it knows. Put them in order, lowest first, in "
            f"{as_written(variable)[:-1]}, levels={likely_order(answers)}), or make the column a "
            "pd.Categorical(..., categories=[...], ordered=True)."
        )
    return {(text,): text for text in order} | {k: MISSING for k in keys if k[0] not in order}


def _factor_part(name: str, census: LevelCensus, rare: float, scaled: Variable | None) -> Part:
    ordinal = scaled is not None
    ranks = [
        {text: rank for rank, text in enumerate(order.arrange(key[i] for key in census.cases))}
        for i, order in enumerate(census.orders)
    ]
    keys = [key for key, cases in census.cases.items() if cases > 0]
    keys.sort(key=lambda key: [rank[text] for rank, text in zip(ranks, key, strict=True)])
    labels = {key: ":".join(key) for key in keys}
    if len(set(labels.values())) < len(keys):  # the levels themselves hold colons
        labels = {key: ":".join(map(repr, key)) for key in keys}
    if scaled is not None and not census.orders[0].deliberate:
        labels = _on_scale(scaled, keys)
    scarce = [key for key in keys if census.cases[key] < rare and key != (MISSING,)]
    if len(scarce) > 1 and not ordinal:
        labels |= dict.fromkeys(scarce, POOLED)
    order = sorted(dict.fromkeys(labels.values()), key=lambda t: (t == MISSING, t == POOLED))
    position = {text: code for code, text in enumerate(order)}
    codes = {key: position[labels[key]] if key in labels else _UNUSED for key in census.cases}
    cases = np.bincount([codes[key] for key in keys], [census.cases[key] for key in keys])
    answers = [text for text in order if text not in (MISSING, POOLED)]
    bands = are_bands(answers)
    ordered = len(census.orders) == 1 and (ordinal or census.orders[0].ordered or bands)
    return Part(name, tuple(order), tuple(cases), codes, ordered=ordered, monotone=ordinal)

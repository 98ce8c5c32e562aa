"""What must be known of all rows before any is coded: levels, means, strata and clusters."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from itertools import compress

import numpy as np
import pandas as pd

from kettenring.design.chunk import BATCH_ROWS
from kettenring.design.levels import Order
from kettenring.design.reading import Reading, Request
from kettenring.design.values import Factor, Numbers, too_many_levels
from kettenring.errors import KettenringError

FEW_VALUES = 10
_FEW_LEVELS = 12  # up to which a comparison with each beats a bincount


@dataclass(frozen=True)
class LevelCensus:
    """Cases in use by level. A level with no case occurs only in rows that are not in use."""

    cases: dict[tuple[str, ...], float]
    orders: tuple[Order, ...]

    def __add__(self, other: LevelCensus) -> LevelCensus:
        cases = self.cases | {k: self.cases.get(k, 0) + n for k, n in other.cases.items()}
        orders = tuple(a + b for a, b in zip(self.orders, other.orders, strict=True))
        return LevelCensus(cases, orders)


@dataclass(frozen=True)
class NumberCensus:
    """Sums and ranges over the rows in use, by column."""

    cases: float
    total: np.ndarray
    low: np.ndarray
    high: np.ndarray
    absent: float  # cases
    whole_values: frozenset[float] | None  # all distinct values, if they are few and whole

    def __add__(self, other: NumberCensus) -> NumberCensus:
        whole = None
        if self.whole_values is not None and other.whole_values is not None:
            whole = self.whole_values | other.whole_values
        return NumberCensus(
            self.cases + other.cases,
            self.total + other.total,
            np.minimum(self.low, other.low),
            np.maximum(self.high, other.high),
            self.absent + other.absent,
            whole if whole is not None and len(whole) <= FEW_VALUES else None,
        )


PartCensus = LevelCensus | NumberCensus | None  # None: no row gave evidence


@dataclass(frozen=True)
class Census:
    """Sums over a partition. Those of two partitions add up to the census of both."""

    request: Request
    parts: tuple[PartCensus, ...]
    cases: float  # in use
    sampled: float  # in use or not
    dropped: float  # for missing values
    missing: Counter[str]
    weight_sums: np.ndarray  # of the weights and their squares, over the cases in use
    fractional: bool  # whether some count is not whole
    units: pd.DataFrame | None  # cases sampled, cases in use and their mass, by (stratum, cluster)

    @property
    def eligible(self) -> float:
        """The cases that were sampled, and are not outside the design's subset."""
        return self.sampled - (self.request.survey.outside if self.request.survey else 0.0)

    def __add__(self, other: Census) -> Census:
        units = None
        if self.units is not None:
            units = pd.concat([self.units, other.units]).groupby(level=[0, 1]).sum()
        names = [term.name for term in self.request.terms for _ in term.parts]
        pairs = zip(names, self.parts, other.parts, strict=True)
        return Census(
            self.request,
            tuple(_add(name, a, b, self.request.limit) for name, a, b in pairs),
            self.cases + other.cases,
            self.sampled + other.sampled,
            self.dropped + other.dropped,
            self.missing + other.missing,
            self.weight_sums + other.weight_sums,
            self.fractional or other.fractional,
            units,
        )


def take_census(request: Request, reading: Reading) -> Census:
    used, count = reading.used, reading.count
    sampled = np.broadcast_to(1.0, len(used)) if count is None else count
    plain = count is None and used.all()
    cases = sampled if plain else sampled * used
    parts = tuple(
        _count_levels(value, None if plain else cases)
        if isinstance(value, Factor)
        else _sum_numbers(value, cases)
        for value in reading.values
    )
    total, weight = float(cases.sum()), reading.weight
    units = None
    if reading.units is not None:
        mass = cases if weight is None else cases * weight
        units = pd.DataFrame({"sampled": sampled, "used": cases, "mass": mass}, index=reading.units)
        units = units[sampled > 0].groupby(level=[0, 1]).sum()
    return Census(
        request,
        parts,
        total,
        float(sampled.sum()),
        float(sampled[~reading.complete].sum()),
        reading.missing,
        np.array([total if weight is None else (cases * weight**k).sum() for k in (1, 2)]),
        count is not None and bool((count % 1).any()),
        units,
    )


def _count_levels(factor: Factor, cases: np.ndarray | None) -> LevelCensus | None:
    rows, used = np.zeros((2, len(factor.keys)))
    for start in range(0, len(factor.codes), BATCH_ROWS):  # so that the wide codes stay in cache
        batch = slice(start, start + BATCH_ROWS)
        codes = factor.codes[batch]
        if len(rows) <= _FEW_LEVELS and codes.itemsize == 1 and len(codes) > BATCH_ROWS / 16:
            seen = np.array([np.count_nonzero(codes == level) for level in range(len(rows))])
        else:
            seen = _by_level(codes, None, len(rows))
        rows += seen
        used += seen if cases is None else _by_level(codes, cases[batch], len(rows))
    found = dict(compress(zip(factor.keys, used.tolist(), strict=True), rows.tolist()))
    return LevelCensus(found, factor.orders) if found else None


def _by_level(codes: np.ndarray, cases: np.ndarray | None, levels: int) -> np.ndarray:
    return np.bincount(np.add(codes, 1, dtype=np.intp), cases, levels + 1)[1:]


def _sum_numbers(numbers: Numbers, cases: np.ndarray) -> NumberCensus | None:
    absent = numbers.absent
    rows = (cases > 0) & ~absent
    values, own = (numbers.values, cases) if rows.all() else (numbers.values[:, rows], cases[rows])
    if not cases.any():
        return None
    whole = None
    if len(values) == 1 and len(np.unique(values[0, :200])) <= FEW_VALUES:
        distinct = pd.unique(values[0])
        whole = frozenset(distinct) if len(distinct) <= FEW_VALUES else None
        whole = None if (distinct % 1).any() else whole
    low, high = values.min(axis=1, initial=np.inf), values.max(axis=1, initial=-np.inf)
    return NumberCensus(
        float(own.sum()), values @ own, low, high, float(cases[absent].sum()), whole
    )


def _add(name: str, first: PartCensus, second: PartCensus, limit: int) -> PartCensus:
    if first is None or second is None:
        return first or second
    if isinstance(first, NumberCensus) and isinstance(second, NumberCensus):
        return first + second
    if isinstance(first, LevelCensus) and isinstance(second, LevelCensus):
        both = first + second
        if len(both.cases) > limit:
            raise too_many_levels(name, len(both.cases), limit)
        return both
    raise KettenringError(
        f"{name!r} holds numbers in some partitions and categories in others. Give it one type, "
        "or wrap it in C()."
    )

"""What levels are called, and the order they stand in."""

from __future__ import annotations

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

MISSING = "(missing)"
POOLED = "(other)"

_NUMBER = re.compile(r"((?:(?<![\w)\]])(?<![\w)\]] )-)?\d+(?:,\d{3})*(?:\.\d+)?)")
_BAND = re.compile(r"[<>]=? ?\d[\d.,]*|\d[\d.,]* ?(\+|(-|\u2013|to) ?\d[\d.,]*)")


def label(value: object) -> str:
    """Return a level's text. 1 and 1.0 are one level, since a missing value makes floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value)


def natural_key(text: str) -> tuple[Any, ...]:
    """Sort by the numbers within the text: ``<5``, ``5-9``, ``10-14``, ``>14``."""
    if re.fullmatch(r"-?[\d.]+e[-+]\d+", text) and text.count(".") < 2:
        return ([("", float(text)), ("", -np.inf)], 0, text)
    bound = re.match(r"[<>]=? ?(?=-?\d)", text)
    side = 0 if bound is None else -1 if text[0] == "<" else 1
    pieces = _NUMBER.split(text[bound.end() if bound else 0 :].casefold())
    numbers = [float(piece.replace(",", "")) for piece in pieces[1::2]]
    return (list(zip(pieces[::2], [*numbers, -np.inf], strict=True)), side, text)


def are_bands(labels: Iterable[str]) -> bool:
    """Whether all labels read as ranges of numbers, such as ``10-15`` and ``90+``."""
    return all(_BAND.fullmatch(text) for text in labels)


def lookalikes(labels: Iterable[str]) -> list[list[str]]:
    """Group the labels that differ only in case, spacing, Unicode form or a final stop."""
    groups = defaultdict(list)
    for text in labels:
        plain = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
        groups[plain.removesuffix(".")].append(text)
    return [group for group in groups.values() if len(group) > 1]


@dataclass(frozen=True)
class Order:
    """What a column's type says about its levels. Orders from a table's partitions add up."""

    declared: frozenset[tuple[str, ...]] = frozenset()  # lists of a categorical's categories
    ordered: bool = False
    numeric: bool = False

    def __add__(self, other: Order) -> Order:
        return Order(
            self.declared | other.declared,
            self.ordered or other.ordered,
            self.numeric or other.numeric,
        )

    @property
    def deliberate(self) -> bool:
        """Whether someone chose this order: it is not what sorting text would give."""
        chosen = any(list(each) != sorted(each) for each in self.declared)
        return self.ordered or self.numeric or chosen

    def arrange(self, seen: Iterable[str]) -> list[str]:
        """Return the declared levels and those seen, in order, with the missing level last."""
        labels = {*seen, *(text for each in self.declared for text in each)}
        arranged = self._declared_order() or []
        arranged += sorted(labels.difference(arranged), key=natural_key)
        return sorted(arranged, key=lambda text: text == MISSING)

    def _declared_order(self) -> list[str] | None:
        if len(self.declared) == 1:
            return list(next(iter(self.declared)))
        if not self.deliberate:
            return None
        sorter: TopologicalSorter[str] = TopologicalSorter()
        for each in sorted(self.declared):
            for earlier, later in pairwise(each):
                sorter.add(later, earlier)
        arranged: list[str] = []
        try:
            sorter.prepare()
        except CycleError:  # the partitions disagree
            return None
        while sorter.is_active():
            ready = sorted(sorter.get_ready(), key=natural_key)
            arranged += ready
            sorter.done(*ready)
        return arranged

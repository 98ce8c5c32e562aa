"""A design's columns in the data: how rows are read, and what all rows together show."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from kettenring.design.formula import Variable, find_column
from kettenring.design.parser import parse
from kettenring.design.survey.plan import SurveyDesign, replicate_scales
from kettenring.design.survey.raking import Raking, cell_codes
from kettenring.design.survey.stages import Stage, stage_columns
from kettenring.design.values import Factor, as_floats, evaluate, is_numeric
from kettenring.errors import KettenringError, listing

_TRUTH = {"true": True, "false": False, "1": True, "0": False}


@dataclass(frozen=True)
class Groups:
    """All sampled cases, in use or not, by leaf and cell. The weights are before calibration."""

    leaf: np.ndarray
    cell: np.ndarray
    cases: np.ndarray
    weights: np.ndarray
    squares: np.ndarray  # of the weights


@dataclass(frozen=True)
class SurveyRows:
    """What the design says of each row of a partition."""

    inside: np.ndarray | None = None  # the subset
    factor: np.ndarray | None = None  # of the weight
    keys: np.ndarray | None = None  # the leaf above the cell
    replicates: np.ndarray | None = None  # replicates x rows, whole and calibrated


@dataclass(frozen=True)
class Survey:
    """A design with the data's own names. The fields after `subset` come from all the rows.

    A leaf is the smallest unit above the cases, and a cell a combination of the margins' levels.
    """

    plan: SurveyDesign
    subset: Variable | None = None
    outside: float = 0.0  # the cases that the subset leaves out
    leaves: pd.MultiIndex | None = None
    leaf_weights: np.ndarray | None = None  # if the weights follow from the population counts
    stages: tuple[Stage, ...] = ()
    groups: Groups | None = None
    raking: Raking | None = None
    factors: np.ndarray | None = None  # of each cell's weights
    replicate_factors: np.ndarray | None = None  # replicates x cells
    rank: int = 0  # of the replicate weights
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, plan: SurveyDesign, columns: Sequence[Hashable]) -> Survey:
        def found(option: str, names: Sequence[Hashable]) -> tuple[Hashable, ...]:
            return tuple(find_column(name, columns, f"{option}=") for name in names)

        single = {
            option: found(option, [name])[0]
            for option in ("weights", "strata")
            if (name := getattr(plan, option)) is not None
        }
        plan = replace(
            plan,
            **single,  # type: ignore[arg-type]
            cluster=found("cluster", plan.cluster),
            fpc=found("fpc", plan.fpc),
            calibrate=tuple(replace(m, names=found("calibrate", m.names)) for m in plan.calibrate),
            replicates=found("replicates", _replicate_names(plan, columns)),
        )
        if plan.replicates:
            replicate_scales(plan)
        return cls(plan, None if plan.subset is None else _subset(plan.subset, columns))

    @property
    def columns(self) -> list[Hashable]:
        plan = self.plan
        names = [plan.weights, plan.strata, *plan.cluster, *plan.fpc, *plan.replicates]
        names += [name for margin in plan.calibrate for name in margin.names]
        names += self.subset.columns.values() if self.subset else ()
        return [name for name in dict.fromkeys(names) if name is not None]

    @property
    def has_stages(self) -> bool:
        """Whether the variance needs more than strata and clusters drawn with replacement."""
        plan = self.plan
        is_plain = plan.variance == "linearized" and plan.lonely == "adjust"
        return not plan.replicates and bool(plan.fpc or plan.calibrate or not is_plain)

    def inside(self, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of the subset, and those for which it is missing."""
        if self.subset is None:
            return np.ones(len(frame), bool), np.zeros(len(frame), bool)
        try:
            value = evaluate(self.subset, frame, None, {}, categorical=True, is_text=False, limit=9)
        except KettenringError as error:
            raise _no_condition(self.plan, f"It failed: {error}") from None
        assert isinstance(value, Factor)
        seen = {value.keys[code][0] for code in np.unique(value.codes[~value.absent])}
        if odd := sorted(text for text in seen if text.lower() not in _TRUTH):
            raise _no_condition(self.plan, f"It has the values {listing(odd)}.")
        truth = [_TRUTH.get(key[0].lower(), False) for key in value.keys]
        return np.array([*truth, False])[value.codes], value.absent

    def identifiers(self, frame: pd.DataFrame) -> list[np.ndarray]:
        """Return each row's stratum, and its cluster at each stage."""
        found = []
        for name in (self.plan.strata, *stage_columns(self.plan)):
            column = pd.Series(np.zeros(len(frame), np.int8)) if name is None else frame[name]
            if column.isna().any():
                raise KettenringError(
                    f"The design's column {name!r} is missing in rows "
                    f"{listing(frame.index[column.isna()])}. Fill it in, or remove those rows."
                )
            found.append(np.asarray(column))
        return found

    def replicates(self, frame: pd.DataFrame, weight: np.ndarray) -> np.ndarray:
        """Return the whole replicate weights, before calibration. They may be negative."""
        found = np.empty((len(self.plan.replicates), len(frame)))
        for row, name in zip(found, self.plan.replicates, strict=True):
            row[:] = finite(frame, name, "replicate weights")
        return found if self.plan.combined else np.multiply(found, weight, out=found)

    def read(self, frame: pd.DataFrame, weight: np.ndarray | None) -> SurveyRows:
        leaf = cell = np.zeros(len(frame), np.intp)
        factor = replicates = None
        if self.leaves is not None:
            paths = self.identifiers(frame)[: self.leaves.nlevels]
            leaf = self.leaves.get_indexer(pd.MultiIndex.from_arrays(paths))
        if self.leaf_weights is not None:
            factor = self.leaf_weights[leaf]
        if self.raking is not None and self.factors is not None:
            cells = self.raking.cells  # a row with the count 0 may have none of them
            cell = cells.searchsorted(cell_codes(self.plan.calibrate, frame)).clip(
                0, len(cells) - 1
            )
            factor = self.factors[cell] * (1.0 if factor is None else factor)
        if self.plan.replicates and weight is not None:
            replicates = self.replicates(frame, weight)
            if self.replicate_factors is not None:
                for row, factors in zip(replicates, self.replicate_factors, strict=True):
                    row *= factors[cell]
        return SurveyRows(
            self.inside(frame)[0] if self.subset else None,
            factor,
            np.array([leaf, cell]) if self.stages else None,
            replicates,
        )


def finite(frame: pd.DataFrame, name: Hashable, what: str) -> np.ndarray:
    column = frame[name]
    if not is_numeric(column) and column.notna().any():
        raise KettenringError(
            f"The {what} in {name!r} must be numbers, but the column has the type {column.dtype}."
        )
    values = as_floats(column, copy=False)
    if not np.isfinite(values).all():
        raise KettenringError(
            f"The {what} in {name!r} are missing or infinite in rows "
            f"{listing(frame.index[~np.isfinite(values)])}. Fill them in, or remove those rows."
        )
    return values


def _replicate_names(plan: SurveyDesign, columns: Sequence[Hashable]) -> Sequence[Hashable]:
    names: Sequence[Hashable] = plan.replicates
    if isinstance(plan.replicates, str):
        names = [column for column in columns if re.fullmatch(plan.replicates, str(column))]
    if plan.replicates and len(names) < 2:
        raise KettenringError(
            f"replicates={plan.replicates!r} finds {'one column' if names else 'no columns'}, and "
            r'needs two or more. A pattern must match whole names, as r"rep\d+" does.'
        )
    if str(plan.weights) in map(str, names):
        raise KettenringError(f"replicates= includes {plan.weights!r}, the whole sample's weight.")
    return names


def _subset(text: str, columns: Sequence[Hashable]) -> Variable:
    if text.isidentifier() or text in map(str, columns):
        return Variable(text, {"_column0_": find_column(text, columns, "subset=")})
    try:
        terms = parse(f"~ I({text})", columns, columns).terms
    except KettenringError as error:
        raise KettenringError(f"Cannot read subset={text!r}. {error}") from None
    if len(terms) != 1 or len(terms[0].parts[0]) != 1:
        raise KettenringError(f"subset={text!r} must be one expression.")
    return terms[0].parts[0][0]


def _no_condition(plan: SurveyDesign, reason: str) -> KettenringError:
    return KettenringError(
        f"subset={plan.subset!r} must be true or false in each row, as "
        f"\"(age >= 18) & (sex == 'f')\" is. {reason}"
    )

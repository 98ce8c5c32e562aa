"""Linearisation for several stages, finite populations and calibrated weights.

Each stage adds the spread of its units' totals within their parents. Under calibration the totals
are those of residuals from the regression on the margins (Deville and Sarndal 1992), and a row
that is not in use has a residual too.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.factored import plus_product
from kettenring.design.sampling.blocks import MeatBlocks, root_blocks, root_kurtosis
from kettenring.design.sampling.designs import (
    ROOT_CELLS,
    CaseSampling,
    ClusterSampling,
    Draw,
    damped,
    meat_of,
    stratum_factors,
)
from kettenring.design.sampling.totals import Reduce, UnitTotals, each_of, sum_by, unit_totals
from kettenring.design.scores import RowScores
from kettenring.design.survey.columns import Groups, Survey
from kettenring.design.survey.stages import Stage
from kettenring.errors import KettenringError

LEAF, CELL = 0, 1  # the rows of `Chunk.keys`


@dataclass(frozen=True, kw_only=True)
class StagedCases(CaseSampling):
    """Cases within strata, with a finite population, calibration or a rule for lonely ones."""

    survey: Survey

    @property
    def case_factors(self) -> None:
        return None

    @property
    def assumption(self) -> str:
        plan, stages = self.survey.plan, len(self.survey.stages)
        drawn = super().assumption
        if plan.fpc:
            where = (
                f"{min(len(plan.fpc), stages)} of {stages} stages" if stages > 1 else "one stage"
            )
            drawn = f"with a finite population correction at {where}"
        return drawn + ", and with residuals from the calibration margins" * bool(plan.calibrate)

    def meats(self, reduce: Reduce, scores: Sequence[RowScores]) -> list[np.ndarray]:
        all_sums = reduce(partial(each_of, [partial(self._sums, each) for each in scores]))
        return list(map(self._meat, scores, all_sums))

    def bootstrap(self, chunk: Chunk, rng: np.random.Generator, half: bool) -> Draw:
        """Resample each stage, shrunk by its share of the variance, and calibrate again."""
        survey, rows = self.survey, len(chunk)
        leaf, cell, cases, weights = self._all_cases(chunk)
        stages = []
        unit = leaf
        for stage in reversed(survey.stages):
            if stage.parent is None:
                stages.append((stage, leaf, cases, np.arange(len(leaf))))
            else:
                stages.append((stage, stage.parent, np.ones(len(stage.parent)), unit))
                unit = stage.parent[unit]
        draws = [(_stage_draw(*each[:3], rng, half), each[3]) for each in stages]

        def draw() -> tuple[np.ndarray, float]:
            mass, damping = damped(weights, weights * sum(f()[unit] for f, unit in draws))
            if survey.raking is not None:
                try:
                    sums = np.bincount(cell, mass, len(survey.raking.cells))
                    mass = mass * survey.raking.factors(sums)[cell]
                except KettenringError:  # it is counted among the replicates that failed
                    mass = np.zeros(len(mass))
            return mass[:rows], damping

        return draw

    @property
    def _by_case(self) -> bool:
        return self.survey.stages[-1].parent is None

    @property
    def _groups(self) -> Groups:
        assert self.survey.groups is not None
        return self.survey.groups

    def _all_cases(self, chunk: Chunk) -> tuple[np.ndarray, ...]:
        """Return leaf, cell, cases and original weight: of the rows, then of each group's rest."""
        assert chunk.keys is not None
        groups, factors, group = self._groups, self.survey.factors, group_of(self._groups, chunk)
        weights = chunk.masses / (1.0 if factors is None else factors[chunk.keys[CELL]])
        rest = (groups.cases - np.bincount(group, chunk.counts, len(groups.leaf))).round().clip(0)
        unused = (groups.weights - np.bincount(group, weights, len(rest))).clip(0) * (rest > 0)
        mine, theirs = (
            (*chunk.keys, chunk.counts, weights),
            (groups.leaf, groups.cell, rest, unused),
        )
        return tuple(map(np.concatenate, zip(mine, theirs, strict=True)))

    def _sums(self, scores: RowScores, chunk: Chunk) -> Any:
        """Sum the scores by leaf and by cell; and if cases were drawn, under squared weights."""
        is_raked = self.survey.raking is not None
        by_cell = partial(_totals, CELL, scores) if is_raked else _nothing
        parts: list[Callable[[Chunk], Any]] = [partial(_totals, LEAF, scores), by_cell]
        if self._by_case:
            assert chunk.keys is not None
            weight = 1.0 if chunk.weight is None else chunk.weight
            inflation = self.survey.stages[-1].inflation[chunk.keys[LEAF]]
            squared = chunk.reweighted(chunk.masses * weight * inflation)
            parts += [lambda _: scores.moments(squared), lambda _: by_cell(squared)]
        return each_of(parts, chunk)

    def _meat(self, scores: RowScores, sums: Any) -> np.ndarray:
        totals, fitted = self._residuals(sums)
        parts = [self._case_meat(sums, totals, fitted)] if self._by_case else []
        parts += [meat_of(scores, root) for root in self._stage_roots(totals)]
        return sum(parts[1:], parts[0])

    def _residuals(self, sums: Any) -> tuple[np.ndarray, np.ndarray | None]:
        """Return each leaf's part in the error of the mean scores, and each cell's fitted value."""
        from scipy.sparse import csr_array

        survey, groups = self.survey, self._groups
        totals = sums[LEAF].centred(groups.leaf.max() + 1)
        if survey.raking is None or survey.factors is None:
            return totals, None
        by_cell = sums[CELL].centred(len(survey.factors)) / survey.factors[:, None]
        fitted = survey.raking.fitted(np.bincount(groups.cell, groups.weights), by_cell)
        calibrated = groups.weights * survey.factors[groups.cell]
        return totals - csr_array((calibrated, (groups.leaf, groups.cell))) @ fitted, fitted

    def _stage_roots(self, totals: np.ndarray) -> Iterator[np.ndarray]:
        """Yield, for each stage of clusters, a matrix T for which T'T is its part of the meat."""
        for stage in reversed(self.survey.stages):
            if stage.parent is not None:
                above = sum_by(stage.parent, totals, len(stage.draws))
                root = totals - (above * stage.centring[:, None])[stage.parent]
                yield root * np.sqrt(stage.inflation)[stage.parent, None]
                totals = above

    def _case_meat(self, sums: Any, totals: np.ndarray, fitted: np.ndarray | None) -> np.ndarray:
        stage, groups, factors = self.survey.stages[-1], self._groups, self.survey.factors
        leaves, _, squares, cells = sums
        mean, mass = leaves.mean, leaves.mass
        shift = (squares.mass * mean / 2 - squares.sums) / mass**2
        centres = totals * -(stage.inflation * stage.centring)[:, None]
        pairs = [(shift, mean), (mean, shift), (totals, centres)]  # each (A, B) adds A'B
        if fitted is not None and factors is not None:
            own = (cells.totals[:, -1:] * mean - cells.totals[:, :-1]) / mass
            sizes = np.bincount(groups.cell, groups.squares * stage.inflation[groups.leaf])
            pairs += [(own, fitted[cells.units]), (fitted[cells.units], own)]
            pairs += [(fitted, fitted * (sizes * factors**2)[:, None])]
        left, right = (np.vstack(each) for each in zip(*pairs, strict=True))
        return plus_product(squares.products / mass**2, left.T, right)


@dataclass(frozen=True, kw_only=True)
class StagedClusters(StagedCases, ClusterSampling):
    """The same with one or more stages of clusters."""

    def meat_blocks(
        self, reduce: Reduce, scores: RowScores, parts: Sequence[slice], is_merged: bool
    ) -> MeatBlocks:
        """Where the meat is too large, take the clusters as drawn with replacement."""
        is_held = self._by_case and self.can_hold(scores, is_merged)
        if not is_held and (self._by_case or len(self._groups.leaf) * scores.size > ROOT_CELLS):
            return ClusterSampling.meat_blocks(self, reduce, scores, parts, is_merged)
        sums = reduce(partial(self._sums, scores))
        roots = list(self._stage_roots(self._residuals(sums)[0]))
        unequal = root_kurtosis(roots[-1], parts)  # the units of the first stage
        if is_held:
            meat = self._meat(scores, sums)
            return MeatBlocks((meat[part, part] for part in parts), unequal, self.df)
        return MeatBlocks(root_blocks(np.vstack(roots), parts), unequal, self.df)


def group_of(groups: Groups, chunk: Chunk) -> np.ndarray:
    """Return the position of each row among the groups, which are in order."""
    assert chunk.keys is not None
    cells = groups.cell.max() + 1
    return np.searchsorted(
        groups.leaf * cells + groups.cell, chunk.keys[LEAF] * cells + chunk.keys[CELL]
    )


def _totals(key: int, scores: RowScores, chunk: Chunk) -> UnitTotals:
    assert chunk.keys is not None
    return unit_totals(scores, replace(chunk, unit=chunk.keys[key]))


def _nothing(chunk: Chunk) -> float:
    return 0.0


def _stage_draw(
    stage: Stage, parent: np.ndarray, sizes: np.ndarray, rng: np.random.Generator, half: bool
) -> Callable[[], np.ndarray]:
    """Return a function that draws the relative change in the weight of each unit of a stage."""
    members = np.split(np.argsort(parent, kind="stable"), np.cumsum(np.bincount(parent))[:-1])

    def draw() -> np.ndarray:
        changes = np.zeros(len(parent))
        for each, share in zip(members, stage.share, strict=True):
            if share > 0:
                changes[each] = np.sqrt(share) * (stratum_factors(sizes[each], rng, half) - 1)
        return changes

    return draw

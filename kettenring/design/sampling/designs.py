"""Simple random samples, and stratified samples of cases or of clusters."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk, Layout
from kettenring.design.factored import Factored, plus_product
from kettenring.design.moments import Moments
from kettenring.design.reading import Reading
from kettenring.design.sampling.blocks import MeatBlocks, case_kurtosis
from kettenring.design.sampling.sizes import effective_sizes
from kettenring.design.sampling.totals import Reduce, each_of, in_groups, sum_by, unit_totals
from kettenring.design.scores import RowScores
from kettenring.errors import Caution

FEW_CLUSTERS = 20.0  # degrees of freedom of the design
DOMINATED, _UNEQUAL = 50.0, 0.7  # effective clusters, and their share of all clusters
_EXACT_SCORES, _EXACT_WORK = 3_000, 1e11
ROOT_CELLS = 30_000_000

# Draws the masses of a bootstrap sample, and the factor by which their change was damped.
Draw = Callable[[], tuple[np.ndarray, float]]


@dataclass(frozen=True)
class Sampling:
    """A simple random sample, and the base of the other designs."""

    is_simple: ClassVar[bool] = True  # whether the cases are exchangeable
    variance: ClassVar[str] = "delta method"  # what its errors are called

    nobs: float
    df: float = np.inf
    effective_share: float = 1.0  # Kish's effective sample size over the number of cases
    description: str = "simple random sample"
    notes: tuple[str, ...] = ()

    @property
    def effective_cases(self) -> float:
        return self.nobs * self.effective_share

    @property
    def test_df(self) -> float:
        """The degrees of freedom of a meat, which are finite in a simple sample too."""
        return min(self.df, max(self.nobs - 1, 1))

    @property
    def case_factors(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Each stratum's inflation and centring, if the meat is a plain sum over the cases."""
        return (np.ones(1), np.zeros(1)) if self.is_simple else None

    @property
    def assumption(self) -> str:
        """What linearisation takes the design to be, for a report."""
        return "with first-stage units taken as drawn with replacement"

    @property
    def error_notes(self) -> list[str]:
        """Warnings that the design is too small for its errors."""
        return []

    def effective_sizes(self, reduce: Reduce, layout: Layout) -> np.ndarray:
        """Return effective cases above clusters, for each coded column and the whole sample."""
        return effective_sizes(reduce, layout, clustered=False)

    def point_df(self, clusters: np.ndarray, whole: float) -> np.ndarray:
        """Return the most degrees of freedom of points that lie in some of `whole` clusters."""
        return (clusters - 1) * min(self.df / (whole - 1), 1.0)

    def with_units(self, chunk: Chunk, reading: Reading) -> Chunk:
        """Add to coded rows what the design must know of them."""
        found = {name: getattr(reading.survey, name) for name in ("keys", "replicates")}
        rows = slice(None) if len(chunk) == len(reading.used) else chunk.position
        return replace(chunk, **{k: each[:, rows] for k, each in found.items() if each is not None})

    def meats(self, reduce: Reduce, scores: Sequence[RowScores]) -> list[np.ndarray]:
        """Return the covariance of each set of mean scores, in one pass over the rows."""
        return self.simple_meats(reduce, scores)

    def simple_meats(self, reduce: Reduce, scores: Sequence[RowScores]) -> list[np.ndarray]:
        """Return what a simple random sample of as many cases would give."""
        totals = reduce(partial(each_of, [each.moments for each in scores]))
        cases = self.nobs if self.is_simple else self.nobs - 1
        return [total.into_meat(cases) for total in totals]

    def meat_blocks(
        self, reduce: Reduce, scores: RowScores, parts: Sequence[slice], is_merged: bool
    ) -> MeatBlocks | None:
        """Return the diagonal blocks of a meat that may be too large to hold, if that is feasible.

        Rows that are merged into cells cannot be dealt into groups, which large meats need.
        """
        if self.can_hold(scores, is_merged):
            (meat,) = self.meats(reduce, [scores])
            kurtosis = case_kurtosis(reduce, scores, parts, self.nobs)
            return MeatBlocks((meat[part, part] for part in parts), kurtosis, self.df)
        return None if is_merged else self.grouped_blocks(reduce, scores, parts, None)

    def can_hold(self, scores: RowScores, is_merged: bool) -> bool:
        """Whether a meat that sums over single cases is small enough to work out."""
        is_quick = is_merged or self.nobs * scores.size**2 <= _EXACT_WORK
        return scores.size <= _EXACT_SCORES and is_quick

    def bootstrap(self, chunk: Chunk, rng: np.random.Generator, half: bool) -> Draw:
        """Return a function that draws one resample. Plain `replicates` need no damping."""
        draw = self.replicates(chunk, rng, half)
        return lambda: (draw(), 1.0)

    def replicates(
        self, chunk: Chunk, rng: np.random.Generator, half: bool
    ) -> Callable[[], np.ndarray]:
        """Return a function that draws the masses of one bootstrap sample, or half sample."""
        counts, rows = chunk.counts, len(chunk)
        if half:  # Hartigan (1971): each case is kept with probability 1/2
            return lambda: rng.binomial(counts.astype(np.int64), 0.5).astype(float)
        if chunk.count is None:
            return lambda: np.bincount(rng.integers(rows, size=rows), minlength=rows).astype(float)
        cases, shares = round(counts.sum()), counts / counts.sum()
        return lambda: rng.multinomial(cases, shares).astype(float)

    def grouped_blocks(
        self,
        reduce: Reduce,
        scores: RowScores,
        parts: Sequence[slice],
        units: int | None,
        most: int = 2000,
    ) -> MeatBlocks:
        """Return `meat_blocks` roughly, from random groups of the cases or of so many clusters."""
        groups = min(most, ROOT_CELLS // scores.size, max(round(self.nobs), 2))
        of_unit = None if units is None else np.random.default_rng(0).permutation(units) % groups
        stratum, draws, df = np.zeros(groups, np.intp), np.array([float(groups)]), groups - 1.0
        design = ClusterSampling(self.nobs, min(self.df, df), stratum=stratum, draws=draws)
        return design.meat_blocks(in_groups(reduce, groups, of_unit), scores, parts, False)


@dataclass(frozen=True, kw_only=True)
class CaseSampling(Sampling):
    """Weighted cases, drawn one by one and with replacement within strata.

    `Chunk.unit` numbers the strata. Cases dropped from the fit stay in the design, as in the
    analysis of a subpopulation.
    """

    is_simple: ClassVar[bool] = False
    variance: ClassVar[str] = "Taylor linearisation"

    stratum: np.ndarray  # of each unit
    draws: np.ndarray  # cases, or clusters, drawn in each stratum
    units: pd.MultiIndex | None = None  # (stratum, cluster)

    @property
    def case_factors(self) -> tuple[np.ndarray, np.ndarray] | None:
        return self._inflation, self._centring

    def with_units(self, chunk: Chunk, reading: Reading) -> Chunk:
        chunk = super().with_units(chunk, reading)
        if self.units is None or reading.units is None:
            return chunk
        return replace(chunk, unit=self.units.get_indexer(reading.units)[chunk.position])

    def meats(self, reduce: Reduce, scores: Sequence[RowScores]) -> list[np.ndarray]:
        parts = [partial(f, each) for f in (unit_totals, self._squares) for each in scores]
        sums, found = reduce(partial(each_of, parts)), []
        for totals, squares in zip(sums, sums[len(scores) :], strict=False):
            offset, strata = squares.mean - totals.mean, totals.centred(len(self.draws))
            share = squares.mass / totals.mass**2
            left = np.vstack(
                [offset * share, strata * -(self._inflation * self._centring)[:, None]]
            )
            meat = squares.into_meat(1 / share)
            found.append(plus_product(meat, left.T, np.vstack([offset, strata])))
        return found

    def replicates(
        self, chunk: Chunk, rng: np.random.Generator, half: bool
    ) -> Callable[[], np.ndarray]:
        unit = np.zeros(len(chunk), np.intp) if chunk.unit is None else chunk.unit
        (stratum, sizes, unit), masses = self._drawn_units(unit, chunk.counts), chunk.masses
        members = np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1])

        def draw() -> np.ndarray:
            factors = np.empty(len(stratum))
            for each in members:
                factors[each] = stratum_factors(sizes[each], rng, half)
            return masses * factors[unit]

        return draw

    def _drawn_units(self, unit: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the stratum and the size of what is resampled, and which of those each row is.

        Here that is each row, and in each stratum one more for the cases that are not in use.
        """
        unused = np.maximum(self.draws - np.bincount(unit, counts, len(self.draws)), 0)
        stratum = np.concatenate([unit, np.arange(len(unused))])
        return stratum, np.concatenate([counts, unused.round()]), np.arange(len(unit))

    @property
    def _inflation(self) -> np.ndarray:
        return np.where(self.draws > 1, self.draws / np.maximum(self.draws - 1, 1e-9), 1.0)

    @property
    def _centring(self) -> np.ndarray:
        """The factor from a stratum's total to its centre. A lone unit has the overall mean."""
        return (self.draws > 1) / self.draws

    def _squares(self, scores: RowScores, chunk: Chunk) -> Moments:
        inflation = self._inflation[0 if chunk.unit is None else chunk.unit]
        weight = 1.0 if chunk.weight is None else chunk.weight
        return scores.moments(chunk.reweighted(chunk.masses * weight * inflation))


@dataclass(frozen=True, kw_only=True)
class ClusterSampling(CaseSampling):
    """Clusters, drawn with replacement within strata. `Chunk.unit` numbers the clusters."""

    effective_clusters: float = np.inf  # Kish's, from their weights in the fit

    @property
    def case_factors(self) -> None:
        return None

    @property
    def error_notes(self) -> list[str]:
        note = (
            f"The design has only {self.df:g} degrees of freedom, so its errors are rough, and "
            "tests with many degrees of freedom are unreliable."
        )
        return [Caution(note)] * (self.df < FEW_CLUSTERS) + self._dominance()

    def _dominance(self) -> list[str]:
        effective, count = self.effective_clusters, len(self.stratum)
        note = (
            f"A few clusters dominate: the {count:,} have the weight of {effective:.0f} equal "
            "ones. Linearised intervals are then too short. Use "
            'design=survey_design(..., variance="jackknife").'
        )
        return [Caution(note)] if effective < min(DOMINATED, _UNEQUAL * count) else []

    def effective_sizes(self, reduce: Reduce, layout: Layout) -> np.ndarray:
        return effective_sizes(reduce, layout, clustered=True)

    def meats(self, reduce: Reduce, scores: Sequence[RowScores]) -> list[np.ndarray]:
        return list(map(meat_of, scores, self._roots(reduce, scores)))

    def meat_blocks(
        self, reduce: Reduce, scores: RowScores, parts: Sequence[slice], is_merged: bool
    ) -> MeatBlocks:
        if len(self.stratum) * scores.size > ROOT_CELLS:
            return self.grouped_blocks(reduce, scores, parts, len(self.stratum))
        (root,) = self._roots(reduce, [scores])
        return MeatBlocks.of_root(root, parts, self.df)

    def _roots(self, reduce: Reduce, scores: Sequence[RowScores]) -> Iterator[np.ndarray]:
        """Yield matrices T (clusters x scores) for which T'T is the meat."""
        for totals in reduce(partial(each_of, [partial(unit_totals, each) for each in scores])):
            root = totals.centred(len(self.stratum))
            if len(self.draws) > 1:  # the parts of all strata together add up to 0
                sums = sum_by(self.stratum, root, len(self.draws))
                root -= (sums * self._centring[:, None])[self.stratum]
            root *= np.sqrt(self._inflation)[self.stratum, None]
            yield root

    def _drawn_units(self, unit: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
        return self.stratum, np.ones(len(self.stratum)), unit


def meat_of(scores: RowScores, root: np.ndarray) -> np.ndarray:
    """Return T'T for the root T."""
    is_low = scores.is_sparse and len(root) < scores.size / 2
    return Factored.product(root.T, root) if is_low else root.T @ root


def damped(masses: np.ndarray, changes: np.ndarray) -> tuple[np.ndarray, float]:
    """Add as much of the changes as leaves no mass negative, and return that share too.

    The estimates' changes are then divided by it, as in Fay's method.
    """
    fall = np.divide(-changes, masses, out=np.zeros(len(masses)), where=masses > 0).max()
    damping = 1.0 if fall < 1 + 1e-9 else 0.9 / fall
    moved = masses + damping * changes
    return np.where(moved > 1e-9 * masses, moved, 0.0), float(damping)


def stratum_factors(sizes: np.ndarray, rng: np.random.Generator, half: bool) -> np.ndarray:
    """Return factors for the weights with mean 1, that give a total its design variance."""
    drawn, safe = round(sizes.sum()), np.where(sizes > 0, sizes, 1)
    if drawn <= 1:  # as in linearisation, a lone cluster varies about the overall mean
        return np.full(len(sizes), 2.0 * rng.integers(2))
    if half:
        kept = drawn // 2
        taken = rng.multivariate_hypergeometric(sizes.astype(np.int64), kept)
        return 1 + np.sqrt(kept / (drawn - kept)) * (taken / safe * drawn / kept - 1)
    # Rao and Wu (1988): one draw fewer than the stratum had
    return rng.multinomial(drawn - 1, sizes / sizes.sum()) / safe * drawn / (drawn - 1)

"""What each point rests on, and what that means for its interval.

A category's point is much like the mean of its own cases. The sandwich divides their squares by
their number k, where k - 1 would be unbiased, and the result has k - 1 degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.sampling.designs import Sampling
from kettenring.design.scores import RowScores
from kettenring.errors import Caution, KettenringError, listing
from kettenring.inference.intervals import critical_value, ellipse_radius
from kettenring.inference.sandwich import Bread, Linearization

FEW_CASES, FEW_CLUSTERS = 10.0, 8.0  # effective ones, under which a point is marked
_MANY_CASES = 2_000  # effective ones, past which a value's error is taken as well known
_LONE = 2.5  # effective clusters, under which a category's own variance is all but unknown


@dataclass(frozen=True)
class Support:
    """The effective cases and clusters of some points. Without clusters, each case is one."""

    cases: np.ndarray
    clusters: np.ndarray
    df: np.ndarray
    stretch: np.ndarray  # the factor for a standard error that corrects for leverage
    all_cases: float = np.inf  # of the whole sample

    @classmethod
    def of(cls, sampling: Sampling, sizes: np.ndarray) -> Support:
        """`sizes` has cases above clusters, for each point and then for the whole sample."""
        units, whole = sizes[1, :-1], max(sizes[1, -1], 2.0)
        enough = np.maximum(units, 2.0)
        stretch = np.sqrt(np.maximum(enough / (enough - 1) * (whole - 1) / whole, 1.0))
        df = sampling.point_df(enough, whole)
        return cls(sizes[0, :-1], units, df, stretch, sampling.effective_cases)

    @property
    def reliable(self) -> np.ndarray:
        return (self.cases > FEW_CASES - 1e-9) & (self.clusters > FEW_CLUSTERS - 1e-9)

    def take(self, rows: np.ndarray | slice) -> Support:
        arrays = ("cases", "clusters", "df", "stretch")
        return replace(self, **{name: getattr(self, name)[rows] for name in arrays})

    def reach(self, alpha: float, df: Any, axes: int = 1, simultaneous: bool = False) -> np.ndarray:
        """Return the standard errors to the edge of each point's region on 1 or 2 axes.

        `df` is the design's: one number, or one for each point. Far out in the tails, the errors
        that all points share through the axes count too, as if with sqrt(n) degrees of freedom.
        """
        own = np.minimum(self.df, np.sqrt(self.all_cases)) if simultaneous else self.df
        df = np.minimum(df, np.maximum(own, axes + 1))
        alpha = alpha / len(own) if simultaneous else alpha
        return self.stretch * (ellipse_radius if axes == 2 else critical_value)(alpha, df)

    def notes(self, labels: Iterable[tuple[str, str]], kind: str, most: float = 1.0) -> list[str]:
        """Name the thin points. Warn of lone ones, and if the thin ones' share is over `most`."""
        if self.reliable.all():
            return []
        names = [term if term == level else f"{term} {level}" for term, level in labels]
        few_cases = self.cases <= FEW_CASES - 1e-9
        is_whole = self.cases > self.all_cases - 1e-6
        lone = (self.clusters < _LONE) & ~few_cases & ~is_whole
        notes: list[str] = []

        def found(rows: np.ndarray, sizes: np.ndarray) -> str:
            order = np.flatnonzero(rows)[np.argsort(sizes[rows], kind="stable")]
            return listing(f"{names[row]} ({round(sizes[row], 1):g})" for row in order)

        if few_cases.any():
            note = (
                f"Thin {kind}, with under {FEW_CASES:g} effective cases: "
                f"{found(few_cases, self.cases)}. Their intervals are widened, and stay rough. "
            )
            if few_cases.mean() > most:
                rest = "Their ellipses may be too small, so consider merging them. You can still"
                notes.append(Caution(f"{note}{rest} read the values, and any other points."))
            else:
                notes.append(f"{note}Any other points can be read as usual.")
        if (few := ~self.reliable & ~few_cases & ~lone & ~is_whole).any():
            notes.append(
                f"Some {kind} lie in under {FEW_CLUSTERS:g} effective clusters: "
                f"{found(few, self.clusters)}. Their intervals are widened, and stay rough."
            )
        if lone.any():
            note = (
                f"Some {kind} lie in one or two effective clusters: {found(lone, self.clusters)}. "
                "They cannot be told from those clusters, so their intervals may be far too "
                "narrow. Any other points can be read as usual."
            )
            notes.append(Caution(note))
        return notes


def value_df(sampling: Sampling, df: Any, kurtosis: np.ndarray | None = None) -> Any:
    """Limit the design's `df` for a value, whose variance rests on fourth moments.

    Where a few cases carry a dimension, its error is itself uncertain. Satterthwaite's rule would
    give 2n / (kurtosis - 1), but a sample that lacks such cases understates the kurtosis too.
    """
    divisor = 4.0 if kurtosis is None else np.fmax(kurtosis - 1, 4.0)
    return np.minimum(df, np.maximum(sampling.effective_cases / divisor, 3.0))


def value_kurtosis(sample: Sample, linear: Linearization) -> np.ndarray | None:
    """Return that of the cases' influence on each value, if the sample is small."""
    if sample.sampling.effective_cases > _MANY_CASES or not np.isfinite(linear.values.matrix).any():
        return None
    sums = sample.reduce(partial(_power_sums, sample.counted(linear.scores), linear.values))
    _, mean, square, cube, fourth = sums / sums[0]
    variance = square - mean**2
    central = fourth - 4 * mean * cube + 6 * mean**2 * square - 3 * mean**4
    return central / np.where(variance > 1e-6 * square, variance, np.nan) ** 2


def _power_sums(scores: RowScores, bread: Bread, chunk: Chunk) -> np.ndarray:
    sums = np.zeros((5, len(bread.matrix)))
    for batch in chunk.batches(max(scores.size, scores.width)):
        influence = bread.matrix @ scores.function(batch)[bread.columns]
        square = influence * influence
        powers = [np.ones_like(square), influence, square, square * influence, square * square]
        sums += np.array(powers) @ batch.masses
    return sums


def coded_sizes(sample: Sample) -> np.ndarray:
    """Return cases above clusters, for each coded column of all terms and for the whole sample."""
    design, sampling = sample.design, sample.sampling
    if not sampling.is_simple:
        try:
            layout = design.layout_of(0, len(design.all_terms))
            return sample.with_gaps_out(sampling.effective_sizes(sample.reduce, layout))
        except KettenringError:  # an old pickle of a stream has no rows, and did not keep these
            pass
    parts = [part for term in design.all_terms for part in term.parts]
    counts = [
        count
        for part in parts
        for count in (part.cases if part.is_factor else [sampling.nobs] * len(part.labels))
    ]
    sizes = np.append(counts, sampling.nobs) * sampling.effective_share
    return sample.with_gaps_out(np.tile(sizes, (2, 1)))

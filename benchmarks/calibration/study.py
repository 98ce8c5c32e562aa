"""One row of the calibration table, and how to run it."""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kettenring import KettenringWarning


@dataclass(frozen=True)
class Study:
    """A method in a setting.

    `replicate` draws one sample and returns, by name, the share of its intervals that cover the
    truth ("values", "scores", "ellipses") or of its tests that reject. An interval that is NaN
    counts as NaN. It also returns "warned": whether the fit gave a warning.
    """

    method: str
    setting: str
    n: int
    replicate: Callable[[np.random.Generator], dict[str, float]]
    regular: bool = True  # whether large-sample theory should hold

    def run(self, replicates: int) -> pd.DataFrame:
        """Return a row for each replicate. Methods in one setting see the same samples."""
        seed = zlib.crc32(f"{self.setting} {self.n}".encode())
        draws = (np.random.default_rng([seed, each]) for each in range(replicates))
        return pd.DataFrame([self.replicate(rng) for rng in draws], dtype=float)


@contextmanager
def recorded_warnings() -> Iterator[list[warnings.WarningMessage]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", KettenringWarning)
        yield caught


def covered(low: object, high: object, truth: np.ndarray) -> float:
    """Return the share of the intervals that hold the truth, among those that are given."""
    lows, highs = np.ravel(np.asarray(low)), np.ravel(np.asarray(high))
    given = highs > lows
    hits = (lows <= np.ravel(truth)) & (np.ravel(truth) <= highs)
    return float(hits[given].mean()) if given.any() else np.nan


def misses(study: Study, shares: pd.Series) -> list[str]:
    """Return the measures that miss the targets stated in docs/calibration.md."""
    errors = shares.drop("warned").dropna()
    errors = errors.where(errors.index.str.contains("size"), 1 - errors).round(6)
    missed = []
    if study.regular and study.n >= 1000:
        missed += list(errors.index[(errors < 0.035) | (errors > 0.065)])
        missed += ["warned"] * bool(shares["warned"] >= 0.05)
    missed += ["warned"] * bool((errors > 0.1).any() and shares["warned"] < 0.8)
    return missed

"""The size of the test of dimension 1 where it rests on its limit alone: at that rule's bounds."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.calibration.study import Study, recorded_warnings
from kettenring import mca
from kettenring.results.base import view
from kettenring.sets.dimensions import dimension_tests


def replicate(items: int, counts: list[int], rng: np.random.Generator) -> dict[str, float]:
    """Shuffle the answers to each item, so that every sample has the same margins."""
    answers = np.tile(np.arange(len(counts)).repeat(counts), (items, 1))
    with recorded_warnings():
        fit = mca(pd.DataFrame(rng.permuted(answers, axis=1).T), ndim=1)
        return {"size": dimension_tests(view(fit), most=1)["pvalue"].iloc[0] <= 0.05}


STUDIES = [
    Study("mca 1", name, sum(counts), partial(replicate, items, counts), replicates=4_000)
    for name, items, counts in [
        ("15 items of 3 levels", 15, [25, 25, 150]),
        ("50 items of 5 levels", 50, [40] * 5),
        ("20 items of 5 levels", 20, [60] * 5),
        ("30 binary items", 30, [31, 269]),
        ("15 items of 3 levels", 15, [55, 55, 890]),
        ("30 binary items", 30, [125, 4_875]),
    ]
]

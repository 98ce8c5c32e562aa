"""The size at 5% of the tests of dimensions in pca, famd and mfa. The nulls are `real_tests`'."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration import real_tests
from benchmarks.calibration.real_tests import DESIGNS, DRAWS, Found, classes, draw, item_names
from benchmarks.calibration.study import Study
from kettenring import famd, mfa, pca
from kettenring.methods.factor.dimensions import dimension_tests
from kettenring.results.base import view

NAMES = ("hobbies", "epi", "ability")  # held out, and with 16 items or more


def _pca(name: str, ndim: int, design: str, n: int, rng: np.random.Generator) -> Any:
    frame = draw(classes(name, ndim, None, True), design, n, rng)
    return pca("~ matching('^x')", frame, ndim=1, **DESIGNS[design])


def _famd(name: str, ndim: int, design: str, n: int, rng: np.random.Generator) -> Any:
    """The first eight items are crossed in pairs, as categories."""
    frame = draw(classes(name, ndim, None, True), design, n, rng)
    for k in range(4):
        frame[f"x{k}"] = pd.Categorical(10 * frame[f"x{k}"] + frame.pop(f"x{k + 4}"))
    return famd("~ matching('^x')", frame, ndim=1, **DESIGNS[design])


def _mfa(name: str, ndim: int, design: str, n: int, rng: np.random.Generator) -> Any:
    """Sums of neighbouring items give each group dimensions of its own."""
    frame = draw(classes(name, ndim, None, True), design, n, rng)
    groups = [item_names(frame)[start::3] for start in range(3)]
    sums = {
        k: v for own in groups for k, v in zip(own, frame[own].to_numpy().T.cumsum(0), strict=True)
    }
    formula = " + ".join(f"block({', '.join(own)})" for own in groups)
    return mfa(f"~ {formula}", frame.assign(**sums), ndim=1, **DESIGNS[design])


def _unscaled(name: str, ndim: int, design: str, n: int, rng: np.random.Generator) -> Any:
    """Twelve unrelated items with the margin of one real item, plus `ndim` traits."""
    codes, labels = classes(name, 0, 1, True)
    frame = draw((codes.repeat(12, axis=0), labels), design, n, rng)
    loadings = np.cos(np.outer(np.arange(ndim), np.pi * (np.arange(12) + 0.5) / 12))
    numbers = frame.to_numpy(float)
    numbers[:, :12] += codes.std() * rng.normal(size=(n, ndim)) @ loadings
    frame = pd.DataFrame(numbers, columns=frame.columns)
    return pca("~ matching('^x')", frame, ndim=1, scale=False, **DESIGNS[design])


def _tests(method: str, name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    found = {}
    for dim in (1, 2, 3):
        fit = view(METHODS[method](name, dim - 1, design, n, rng))
        tests = dimension_tests(fit, count=DRAWS, rng=rng, most=dim)
        found[f"{method} {dim}"] = real_tests.last_test(tests, dim)
    return found


METHODS: dict[str, Callable[..., Any]] = {
    "pca": _pca,
    "unscaled pca": _unscaled,
    "famd": _famd,
    "mfa": _mfa,
}
STUDIES = [
    Study(
        method,
        name + design,
        300,
        partial(real_tests.replicate, _tests, method, name, design, 300),
        replicates=667,
    )
    for method in METHODS
    for design in DESIGNS
    for name in NAMES
]

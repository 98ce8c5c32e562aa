"""The size of every test at 5%, on null hypotheses that are built from real populations.

The people of a population are cut into classes on its first axes, and each answer is drawn from a
random member of the class. So the items keep their margins, and k + 1 classes give exactly k
dimensions. The test of a later dimension counts only where it is reached: where all before it
rejected.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.real import HELD_OUT, population
from benchmarks.calibration.study import Study, recorded_warnings
from kettenring import ca, gcca, mca
from kettenring.results.base import view
from kettenring.sets.dimensions import dimension_tests

CLUSTER_SIZE, SHARED = 5, 0.6  # the chance that a case gives its cluster's answer
FEW = 6  # items, for the tests of scores
DRAWS = 150  # from a null distribution that is simulated
PERMUTED: dict[str, Any] = {"method": "permutation", "n_resamples": 19}  # the fewest for 5%
DESIGNS: dict[str, dict[str, Any]] = {
    "": {},
    ", weighted": {"weights": "w"},
    ", clustered": {"weights": "w", "cluster": "psu"},
}
_SPREADS = {"": 0.0, ", weighted": 0.6, ", clustered": 0.4}  # of the weights' logarithms
Found = dict[str, Any]  # by test, one p-value or several. NaN is a test that was not reached.


@cache
def classes(name: str, ndim: int, most: int | None, numeric: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return the codes as items x people, and each person's class, by k-means on the axes."""
    real = population(name)
    items = real.rows[list(real.items[:most])]
    codes = np.array([items[item].cat.codes for item in items])
    columns = codes.T if numeric else pd.get_dummies(items).to_numpy(float)
    spreads = columns.var(axis=0) if numeric else columns.mean(axis=0)
    scaled = (columns - columns.mean(axis=0)) / np.sqrt(np.maximum(spreads, 1e-12))
    axes, labels = (
        np.linalg.svd(scaled, full_matrices=False)[0][:, :ndim],
        np.zeros(len(items), int),
    )
    for dim, axis in enumerate(axes.T, 1):
        axis = axis * np.sign((axis**3).sum())
        largest = labels == np.bincount(labels).argmax()
        labels[largest & (axis > np.median(axis[largest]))] = dim
    for _ in range(20):
        centres = np.array([axes[labels == each].mean(axis=0) for each in range(ndim + 1)])
        labels = ((axes[:, None] - centres) ** 2).sum(axis=2).argmin(axis=1)
    return codes, labels


def draw(
    source: tuple[np.ndarray, np.ndarray], design: str, n: int, rng: np.random.Generator
) -> pd.DataFrame:
    """Draw the items x0, x1, ... In a cluster, the class and every other item are alike."""
    (codes, labels), first = source, np.arange(n) // CLUSTER_SIZE * CLUSTER_SIZE
    own, is_clustered = rng.choice(labels, n), "cluster" in DESIGNS[design]
    own = np.where(rng.random(n) < SHARED, own[first], own) if is_clustered else own
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    people = order[(sizes.cumsum() - sizes)[own] + rng.integers(sizes[own], size=(len(codes), n))]
    answers = np.take_along_axis(codes, people, axis=1)
    if is_clustered:
        copies = (rng.random(answers[::2].shape) < SHARED) & (own == own[first])
        answers[::2] = np.where(copies, answers[::2, first], answers[::2])
    return with_design({f"x{item}": row for item, row in enumerate(answers)}, design, n, rng)


def with_design(items: dict, design: str, n: int, rng: np.random.Generator) -> pd.DataFrame:
    psu, weights = np.arange(n) // CLUSTER_SIZE, rng.lognormal(0, _SPREADS[design], n)
    return pd.DataFrame(items | {"psu": psu, "w": weights})


def item_names(frame: pd.DataFrame) -> list[str]:
    """Return the items that vary."""
    return [name for name in frame if name[0] == "x" and np.ptp(frame[name].to_numpy())]


def last_test(tests: pd.DataFrame, dim: int) -> float:
    """Return the p-value of a dimension, if it is reached. One that has no test is not rejected."""
    pvalues = np.append(np.nan_to_num(tests["pvalue"], nan=1.0), np.ones(dim))
    return pvalues[dim - 1] if (pvalues[: dim - 1] <= 0.05).all() else np.nan


def _formula(frame: pd.DataFrame, *more: str) -> str:
    return "~ " + " + ".join([*(f"C({name})" for name in item_names(frame)), *more])


def _table(frame: pd.DataFrame) -> pd.DataFrame:
    """Add the two variables of a table. Items with two answers are crossed, to have four."""
    a, b = (frame[x] if frame[x].max() > 1 else 2 * frame[x] + frame[y] for x, y in _PAIRS)
    return frame.assign(a=a, b=b)


_PAIRS = ("x0", "x1"), ("x2", "x3")
_SETS = "~ block(x0, x1) + block(x2, x3)"


def dimensions(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    found = {}
    for dim in (1, 2, 3):
        frame = draw(classes(name, dim - 1, None, False), design, n, rng)
        fit = mca("~ " + " + ".join(item_names(frame)), frame, ndim=1, **DESIGNS[design])
        tests = dimension_tests(view(fit), count=DRAWS, rng=rng, most=dim)
        found[f"mca {dim}"] = last_test(tests, dim)
    return found


def independence(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    frame = draw(classes(name, 0, None, False), design, n, rng)
    fit = mca("~ " + " + ".join(item_names(frame)), frame, ndim=1, **DESIGNS[design])
    test = fit.test_independence()
    return {"independence": test.pvalue, "pairwise": test.pairwise["pvalue"].dropna()}


def independence_of_many(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    """Each item is asked three times, with answers that are unrelated."""
    codes, labels = classes(name, 0, None, False)
    frame = draw((np.tile(codes, (3, 1)), labels), design, n, rng)
    fit = mca("~ " + " + ".join(item_names(frame)), frame, ndim=1, **DESIGNS[design])
    return {f"independence of {3 * len(codes)} items": fit.test_independence().pvalue}


def two_sets(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    options = DESIGNS[design]
    none, one, line = (
        _table(draw(classes(name, ndim, 4, numeric), design, n, rng))
        for ndim, numeric in [(0, False), (1, False), (1, True)]
    )
    first, second = (ca("~ a + b", frame, ndim=1, **options) for frame in (none, one))
    unrelated, related = (gcca(_SETS, frame, ndim=1, **options) for frame in (none, line))
    found = {
        "ca 1": last_test(first.test_dimensions(), 1),
        "ca 2": last_test(second.test_dimensions(), 2),
        "numbers 1": last_test(unrelated.test_dimensions(), 1),
        "numbers 2": last_test(related.test_dimensions(), 2),
        "tau": first.test_tau().pvalue,
    }
    if not design:
        found["tau, catanova"] = first.test_tau(method="catanova").pvalue
        found |= unrelated.test_multivariate()["pvalue"].to_dict()
    return found


def scores(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    """A term that is unrelated to the rest, and a common answer that is split by a coin."""
    frame, options = draw(classes(name, 1, FEW, False), design, n, rng), DESIGNS[design]
    others = _table(draw(classes(name, 0, 4, False), design, n, rng))
    common = [str(level) for level in others["a"].value_counts().index[:2]]
    mode = frame["x0"].mode()[0]
    frame["x0"] = frame["x0"].mask((frame["x0"] == mode) & (rng.random(n) < 0.5), -1)
    frame, twins = frame.assign(u=others["a"], v=others["b"]), ["-1", str(mode)]
    fit = gcca(_formula(frame, "C(u)"), frame, ndim=1, **options)
    placed = mca(_formula(frame), frame, ndim=1, supplementary="~ C(u) + v", **options)
    values = placed.supplementary.tidy()["pvalue"]
    return {
        "partial": fit.test_partial_independence()["pvalue"].iloc[-1],
        "merge": fit.test_merge("C(x0)", twins).pvalue,
        "merge unrelated": fit.test_merge("C(u)", common).pvalue,
        "wald": placed.wald_test({("C(x0)", twins[0], 1): 1, ("C(x0)", twins[1], 1): -1}).pvalue,
        "test value": values.iloc[:-1].dropna(),
        "test value of a number": values.iloc[-1],
        "anova": placed.supplementary.anova["pvalue"].iloc[0],
    }


def others(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    """The smallest eigenvalue, items that are independent given the class, and a further row."""
    options, (codes, labels) = DESIGNS[design], classes(name, 1, 4, False)
    frame = draw(classes(name, 0, FEW, False), design, n, rng)
    smallest = gcca(_formula(frame), frame, ndim=1, criterion="minvar", **options)
    frame = draw((np.vstack([codes[:3], labels]), labels), design, n, rng)
    given = gcca("~ C(x0) + C(x1) + C(x2) | C(x3)", frame, ndim=1, **options)
    found = {
        "minvar 1": last_test(smallest.test_dimensions(n_resamples=DRAWS, rng=rng), 1),
        "independence, partialled": given.test_independence().pvalue,
    }
    if not design:  # a fifth of the cases form a further row, whatever their own
        frame = _table(draw((codes, labels), design, n, rng))
        table = pd.crosstab(frame["a"].astype(str).mask(frame.index < n // 5, "new"), frame["b"])
        rows = ca(table, ndim=1, supplementary_rows=["new"]).supplementary_rows
        found["test value of a row"] = rows.tidy()["pvalue"].iloc[0]
    return found


def permutations(name: str, design: str, n: int, rng: np.random.Generator) -> Found:
    none, one = (_table(draw(classes(name, ndim, 4, False), design, n, rng)) for ndim in (0, 1))
    fit, table = mca(_formula(none), none, ndim=1), ca("~ a + b", none, ndim=1)
    three = mca("~ x0 + x2 + u", one.assign(u=none["a"]), ndim=1)
    test = fit.test_independence(**PERMUTED, rng=rng)
    first = dimension_tests(view(fit), "permutation", count=19, rng=rng, most=1)
    found = {
        "independence": test.pvalue,
        "pairwise": test.pairwise["pvalue"],
        "partial": three.test_partial_independence(**PERMUTED, rng=rng)["pvalue"].iloc[-1],
        "mca 1": last_test(first, 1),
        "ca 1": last_test(table.test_dimensions(**PERMUTED, rng=rng), 1),
        "tau": table.test_tau(**PERMUTED, rng=rng).pvalue,
    }
    return {f"{test}, permuted": pvalue for test, pvalue in found.items()}


def replicate(tests: Callable[..., Found], *arguments: Any) -> dict[str, float]:
    with recorded_warnings():
        found = tests(*arguments)
    rates = {}
    for name, pvalues in found.items():
        is_reached = not np.isnan(pvalues).all()
        rates[f"size {name}"] = np.mean(pvalues <= 0.05) if is_reached else np.nan
        rates[f"reached {name}"] = is_reached
    return rates


def study(tests: Callable[..., Found], name: str, design: str, n: int, count: int) -> Study:
    run = partial(replicate, tests, name, design, n)
    return Study(tests.__name__, name + design, n, run, replicates=count)


_SETTINGS = [(design, n) for design in ("", ", clustered") for n in (150, 300, 1_000)]
STUDIES = [
    study(tests, name, design, n, 500 if n == 300 else 250 if n > 300 else 100)
    for tests in (dimensions, independence, two_sets, scores, others, permutations)
    for design, n in [*_SETTINGS, (", weighted", 300)]
    for name in HELD_OUT
    if not (design and tests is permutations) and (n == 300 or tests is not others)
] + [
    study(tests, "bfi", design, 300, 1_000)
    for tests in (dimensions, independence, independence_of_many)
    for design in DESIGNS
]

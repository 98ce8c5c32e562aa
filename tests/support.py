"""Data and checks that tests of several layers share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from kettenring.results.base import view
from kettenring.results.supplementary import placement

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CRITERIA = ["maxvar", "sumcor", "ssqcor", "genvar", "minvar"]
SUICIDE = "count ~ gender + age + method"


def reference(name):
    path = REFERENCE / name
    return json.loads(path.read_text()) if path.suffix == ".json" else pd.read_csv(path)


def survey(rows=400, seed=0):
    """Categorical (a, b, c, d, g) and numeric (x, y, z) variables of two traits, with a design."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, rows))

    def trait(one, two):
        return one * first + two * second + rng.normal(size=rows)

    def cut(values, levels):
        return np.array(list("pqrstu"))[pd.qcut(values, levels, labels=False)]

    return pd.DataFrame(
        {
            "a": cut(trait(1.2, 0.3), 3),
            "b": cut(trait(0.9, -0.8), 4),
            "c": cut(trait(0.7, 0.9), 4),
            "d": cut(trait(1.0, 0.0), 5),
            "g": np.where(trait(0.6, 0.2) > 0.4, "yes", "no"),
            "x": 50 + 10 * trait(0.8, 0.5),
            "y": np.exp(trait(0.5, -0.6) / 2),
            "z": trait(0.4, 0.4),
            "count": rng.integers(1, 4, rows).astype(float),
            "w": rng.uniform(0.5, 3, rows),
            "stratum": rng.integers(4, size=rows),
            "psu": rng.integers(10, size=rows),
        }
    )


def numerical_influence(statistic, frame, row, step=1e-3):
    """Differentiate `statistic(frame)` by the count of one row, times the number of cases."""
    ends = []
    for sign in (1, -1):
        count = frame["count"].to_numpy(dtype=float, copy=True)
        count[row] += sign * step
        ends.append(np.asarray(statistic(frame.assign(count=count))))
    return (ends[0] - ends[1]) / (2 * step) * frame["count"].sum()


def analytic_influence(fit, scores, bread, row):
    """Return the influence of one row of the fitted frame, from row scores and their bread."""
    chunk = view(fit).sample.unmerged("The test")
    one = chunk.take(np.flatnonzero(chunk.position == row))
    centred = scores.function(one)[:, 0] - view(fit).sample.mean(scores)
    return bread.matrix @ centred[bread.columns]


def assert_influence_matches(make_fit, frame, rows=(0, 7, 23), tolerance=1e-6):
    """Check the influence on parameters and values. `make_fit` must take counts from "count"."""
    fit = make_fit(frame)
    linear = view(fit).estimator.linearize()

    def estimates(data):
        estimator = make_fit(data)._fit.estimator
        return np.concatenate([*estimator.params.T, estimator.values])

    for row in rows:
        breads = (*linear.params, linear.values)
        analytic = np.concatenate([analytic_influence(fit, linear.scores, b, row) for b in breads])
        assert np.isfinite(analytic).all()
        numerical = numerical_influence(estimates, frame, row)
        scale = np.abs(numerical).max()
        np.testing.assert_allclose(analytic, numerical, rtol=0, atol=tolerance * scale)


def aligned(frame, target):
    """Return the columns of `frame` with the signs that agree with `target`: one sign a column."""
    values, target = np.asarray(frame), np.asarray(target)
    return values * np.where(np.nansum(values * target, axis=0) < 0, -1, 1)


def placement_of(fit):
    return placement(view(fit))[0]


def placement_influence(fit):
    found, derivatives = placement(view(fit))
    return found.influence(derivatives(view(fit)))

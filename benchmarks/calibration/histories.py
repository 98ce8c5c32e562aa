"""Coverage of qha's eigenvalues and bands, in populations whose solution is known."""

from __future__ import annotations

from functools import cache, partial
from itertools import product

import numpy as np
import pandas as pd
from scipy.interpolate import BSpline
from scipy.linalg import eigh
from scipy.optimize import brentq

from benchmarks.calibration.study import Study, covered, recorded_warnings
from kettenring import qha

RATES = (1.2, 1.8)  # of leaving the states a and b
DECAY = sum(RATES)
TIMES = np.array([0.1, 0.45, 0.8])
MOVES = np.array([[0.85, 0.10, 0.05], [0.20, 0.65, 0.15], [0.05, 0.25, 0.70]])
FIRST, WAVES, LENGTHS = np.array([0.5, 0.3, 0.2]), 4, {2: 0.15, 3: 0.15, 4: 0.7}
PANEL = "~ " + " + ".join(f"wave{wave}" for wave in range(WAVES))


def markov(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a stationary two-state Markov process on [0, 1], with a row for each change."""
    person, time = np.arange(n), np.zeros(n)
    state, rows = (rng.random(n) < RATES[0] / DECAY).astype(int), []
    while len(person):
        rows.append((person, time, state))
        time = time + rng.exponential(1 / np.take(RATES, state))
        person, time, state = person[time < 1], time[time < 1], 1 - state[time < 1]
    person, time, state = map(np.concatenate, zip(*rows, strict=True))
    states = pd.Categorical.from_codes(state, ["a", "b"])
    return pd.DataFrame({"id": person, "time": time, "state": states})


def markov_exact(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return two eigenvalues of the process, and its eigenfunctions at some times.

    The states at two times have the correlation exp(-DECAY |s - t|). That kernel's eigenfunctions
    are cos(w u) and sin(w u) with u = t - 1/2, and the eigenvalues 2 DECAY / (DECAY^2 + w^2).
    """
    even = brentq(lambda w: w * np.sin(w / 2) - DECAY * np.cos(w / 2), 0, np.pi)
    odd = brentq(lambda w: w * np.cos(w / 2) + DECAY * np.sin(w / 2), np.pi, 2 * np.pi)
    first = np.cos(even * (times - 0.5)) / np.sqrt((1 + np.sin(even) / even) / 2)
    second = np.sin(odd * (times - 0.5)) / np.sqrt((1 - np.sin(odd) / odd) / 2)
    return 2 * DECAY / (DECAY**2 + np.array([even, odd]) ** 2), np.column_stack([first, second])


def markov_in_basis(times: np.ndarray, periods: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the same within a basis, by the midpoint rule on a fine grid."""
    grid = (np.arange(400 * periods) + 0.5) / (400 * periods)
    knots = np.pad(np.linspace(0, 1, periods + 1), degree, mode="edge")
    basis, at = (BSpline.design_matrix(x, knots, degree).toarray() for x in (grid, times))
    kernel = np.exp(-DECAY * np.abs(grid[:, None] - grid)) / len(grid) ** 2
    values, vectors = eigh(basis.T @ kernel @ basis, basis.T @ basis / len(grid))
    return values[:-3:-1], at @ vectors[:, :-3:-1]


@cache
def markov_truth(basis: str, periods: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues, and the encodings at `TIMES` by (time, state) and dimension."""
    if basis == "exact":
        values, functions = markov_exact(TIMES)
    else:
        values, functions = markov_in_basis(TIMES, periods, 3 * (basis == "bspline"))
    odds = np.sqrt(RATES[0] / RATES[1])
    states = np.array([odds, -1 / odds])  # the indicator of a, standardized
    return values, (functions[:, None] * states[:, None] * np.sqrt(values)).reshape(-1, 2)


def panel(n: int, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a three-state panel with drop-out, in weighted clusters that share their first state."""
    cluster = np.arange(n) // 5
    chances = FIRST[::-1]  # the rarest first state is drawn most often
    states = [rng.choice(3, cluster[-1] + 1, p=chances)[cluster]]
    for _ in range(WAVES - 1):
        states.append((rng.random((n, 1)) > MOVES[states[-1]].cumsum(axis=1)[:, :2]).sum(axis=1))
    length = rng.choice(list(LENGTHS), n, p=list(LENGTHS.values()))
    waves = {f"wave{w}": np.where(w < length, each, np.nan) for w, each in enumerate(states)}
    return pd.DataFrame(waves).assign(weight=(FIRST / chances)[states[0]], cluster=cluster)


@cache
def panel_truth() -> tuple[np.ndarray, np.ndarray]:
    """Fit every possible history, with its probability as a count."""
    rows = []
    for length, chance in LENGTHS.items():
        for path in product(range(3), repeat=length):
            count = 1e9 * chance * FIRST[path[0]] * MOVES[path[:-1], path[1:]].prod()
            rows.append({f"wave{w}": state for w, state in enumerate(path)} | {"count": count})
    with recorded_warnings():
        fit = qha(PANEL, pd.DataFrame(rows), freq="count")
        return fit.dimensions["estimate"].to_numpy(), fit.encoding().to_numpy()


def coverage(
    fit, times: np.ndarray | None, values: np.ndarray, truth: np.ndarray, *, jointly: bool = False
) -> dict:
    """With `jointly`, also count the simultaneous bands of state a that hold at all the times."""
    bands, dimensions = fit.bands(times), fit.dimensions
    target = truth * np.sign((truth * bands["estimate"].to_numpy().reshape(-1, 2)).sum(axis=0))
    low, high = dimensions["conf_low"].to_numpy(), dimensions["conf_high"].to_numpy()
    found = {
        "value 1": covered(low[0], high[0], values[0]),
        "value 2": covered(low[1], high[1], values[1]),
        "bands": covered(bands["conf_low"], bands["conf_high"], target),
    }
    if jointly:
        bands, own = fit.bands(times, states=["a"], simultaneous=True), target[::2].ravel()
        hits = (bands["conf_low"] <= own) & (own <= bands["conf_high"])
        found["simultaneous"] = hits.groupby(level="dim").all().mean()
    return found


def markov_replicate(basis: str, periods: int, n: int, rng: np.random.Generator) -> dict:
    with recorded_warnings() as caught:
        fit = qha("state ~ time | id", markov(n, rng), end=1, basis=basis, breaks=periods)
        found = coverage(fit, TIMES, *markov_truth(basis, periods), jointly=basis == "bspline")
    return found | {"warned": bool(caught)}


def panel_replicate(n: int, rng: np.random.Generator) -> dict:
    with recorded_warnings() as caught:
        fit = qha(PANEL, panel(n, rng), weights="weight", cluster="cluster")
        found = coverage(fit, None, *panel_truth())
    return found | {"warned": bool(caught)}


_CHOSEN = [
    *(
        (f"qha, {basis}", "two-state Markov", 1_000, partial(markov_replicate, basis, periods))
        for basis, periods in (("step", 4), ("bspline", 2), ("exact", 1))
    ),
    ("qha, step", "panel, drop-out, clusters", 2_000, panel_replicate),
]
STUDIES = [
    Study(method, setting, n, partial(replicate, n), replicates=100)
    for method, setting, n, replicate in _CHOSEN
]

"""The benchmark of qualitative harmonic analysis: 10 spells an individual, in 20 intervals."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kettenring import qha

SPELLS, INTERVALS, STATES = 10, 20, 6


def make(individuals: int) -> pd.DataFrame:
    """Return a row for each change of state. Each individual favours one end of the states."""
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 40, (individuals, SPELLS)), axis=1)
    times[:, 0] = 0.0
    liking = rng.normal(size=(individuals, 1)) * np.linspace(-1, 1, STATES)
    states = np.full((individuals, SPELLS), -1)
    for spell in range(SPELLS):
        appeal = liking + rng.gumbel(size=liking.shape)
        appeal[np.arange(STATES) == states[:, [spell - 1]]] = -np.inf  # every row is a change
        states[:, spell] = appeal.argmax(axis=1)
    return pd.DataFrame(
        {
            "id": np.repeat(np.arange(individuals), SPELLS),
            "time": times.ravel(),
            "state": pd.Categorical.from_codes(states.ravel(), list("abcdef")),
        }
    )


def fit(data: pd.DataFrame, basis: str = "step") -> pd.DataFrame:
    """Fit two dimensions, and return the standard errors so that their cost counts too."""
    return qha("state ~ time | id", data, breaks=INTERVALS, end=40, basis=basis).bse

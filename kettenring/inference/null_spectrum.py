"""The MAXVAR eigenvalues under complete independence (de Leeuw 1984)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kettenring.inference.resampling import Draws
from kettenring.solvers.blocks import Blocks


def gaussian_eigenvalues(ranks: np.ndarray, cases: float, draws: Draws) -> np.ndarray:
    """Draw the eigenvalues, in falling order, as draws x dimensions.

    Off their diagonal blocks, the whitened moments tend to independent normals Z with variance
    1 / n. But the three correlations among three sets have the third moment 1 / n^2, not 0, which
    raises the first eigenvalue: for four sets and n = 1,000, enough to make a 5% test reject 8%.
    Adding Z^2 / 3 off the diagonal blocks gives the draws that moment.
    """
    owner = Blocks(ranks).owner
    below = owner[:, None] > owner
    lower = np.zeros(below.shape)
    values = np.empty((draws.count, len(owner)))
    entries = np.count_nonzero(below)
    for draw in draws.progress("Null eigenvalues"):
        lower[below] = draws.rng.standard_normal(entries) / np.sqrt(cases)
        normal = lower + lower.T
        values[draw] = np.linalg.eigvalsh((lower + normal @ normal / 3) * below, UPLO="L")[::-1]
    return 1 + values


def limit_densities(ranks: np.ndarray, cases: float) -> pd.DataFrame:
    """Return the densities that the eigenvalues approach when there are many small sets.

    With tau = rank / n they follow Marchenko and Pastur's law, on (1 +- sqrt(tau))^2. The
    semicircle, on 1 +- 2 sqrt(tau), is its limit for small tau. Both laws give the eigenvalues
    the variance tau; here tau leaves out the diagonal blocks, which do not vary.
    """
    tau = (ranks.sum() - (ranks**2).sum() / ranks.sum()) / cases
    low, high = (1 - np.sqrt(tau)) ** 2, (1 + np.sqrt(tau)) ** 2
    x = np.linspace(max(1 - 2 * np.sqrt(tau), 1e-3), high, 500)
    curves = {
        "Marchenko-Pastur": np.sqrt(np.maximum((high - x) * (x - low), 0)) / (2 * np.pi * tau * x),
        "Semicircle": np.sqrt(np.maximum(4 * tau - (x - 1) ** 2, 0)) / (2 * np.pi * tau),
    }
    return pd.DataFrame(curves, index=x)

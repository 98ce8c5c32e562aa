"""The MAXVAR eigenvalues under complete independence (de Leeuw 1984)."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kettenring.inference.resampling import Draws
from kettenring.solvers.blocks import Blocks


def gaussian_eigenvalues(ranks: np.ndarray, cases: float, draws: Draws) -> np.ndarray:
    """Draw the eigenvalues, in falling order, as draws x dimensions.

    Off their diagonal blocks, the whitened moments are independent normals with variance 1 / n.
    """
    owner = Blocks(ranks).owner
    below = owner[:, None] > owner
    matrix = np.zeros(below.shape)
    values = np.empty((draws.count, len(owner)))
    entries = np.count_nonzero(below)
    for draw in draws.progress("Null eigenvalues"):
        matrix[below] = draws.rng.standard_normal(entries)
        values[draw] = np.linalg.eigvalsh(matrix, UPLO="L")[::-1]
    return 1 + values / np.sqrt(cases)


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

"""Which of a fit's points can be trusted: their table, their marks and their intervals."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from kettenring.inference.intervals import critical_value
from kettenring.inference.reliability import FEW_CASES, FEW_CLUSTERS, Support
from kettenring.report.table import Arrays, Table
from kettenring.results.fit import Fit


def support(fit: Fit) -> Support:
    return fit.support


def supplementary_support(fit: Fit) -> Support:
    count = sum(len(term.labels) for term in fit.sample.design.supplementary)
    return Support.of(fit.sample.sampling, fit.sizes[:, -count - 1 :])


def reliability_table(found: Support, errors: np.ndarray, index: pd.Index) -> pd.DataFrame:
    reliable = found.reliable & np.isfinite(errors).any(axis=1)
    columns = {"cases": found.cases, "clusters": found.clusters, "reliable": reliable}
    return pd.DataFrame(columns, index.copy())


def reach(found: Support | None, df: Any, alpha: float) -> np.ndarray:
    """Return the standard errors to the ends of each interval, to broadcast over points x axes."""
    if found is None:
        return np.asarray(critical_value(alpha, df))
    return np.atleast_2d(found.reach(alpha, np.transpose(df))).T


def marked(table: Table, found: Support | None) -> Table:
    """Mark the thin points in a table that has a row for each."""
    if found is None or found.reliable.all():
        return table
    marks, content = np.where(found.reliable, "", "thin").tolist(), table.content
    if isinstance(content, Arrays):
        content = Arrays({**content.columns, "mark": marks}, content.labels)
    else:
        content = content.assign(mark=marks)
    few = f"{FEW_CASES:g} effective cases"
    few += f" or {FEW_CLUSTERS:g} clusters" * bool((found.clusters < found.cases - 1e-6).any())
    footnote = f"{table.footnote} Thin: under {few}, so its errors are rough.".lstrip()
    return replace(table, content=content, footnote=footnote)

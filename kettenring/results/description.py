"""What marks each dimension of a result that has sets."""

from __future__ import annotations

import numpy as np
import pandas as pd

from kettenring.errors import listing
from kettenring.inference.estimator import SetsEstimator
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.supplementary import SupplementaryTerms

_NAMED = 5  # categories on each side of a dimension, in the summary


class Description(SupplementaryTerms):
    """A result that names the categories and numbers at the two ends of each dimension."""

    _estimator: SetsEstimator
    _marked_by = "cos2"  # the column of `_active_points` that ranks them
    _marking_rule = "columns that correlate with the object scores"

    def describe(self, dim: int = 1) -> pd.DataFrame:
        """Return what marks a dimension: coordinates, then correlations, each in rising order.

        The active rows are those above the average in `contribution` or, for a method without
        contributions, in `cos2`. They have no test: they made the axis. The supplementary rows
        are those whose test has p < 0.05. As `kind` says, `estimate` is a category's coordinate
        or a number's correlation with the object scores.
        """
        axis = frames.dim_position(dim, self._estimator.directions.shape[1])
        table = self._active_points(axis)
        strength = table[self._marked_by]
        table = table[strength >= (1 - 1e-9) * strength.mean()].assign(role="active")
        if self._sample.design.supplementary:
            found = self.supplementary
            others = found._long(0.05).xs(f"dim{axis + 1}", level="dim")
            others = others[["kind", "estimate", "statistic", "pvalue"]]
            others = others.assign(cos2=found._correlations[:, axis] ** 2, role="supplementary")
            table = pd.concat([table, others[others["pvalue"] < 0.05]])
        table.insert(0, "role", table.pop("role"))
        return table.sort_values(["kind", "estimate"])

    def _active_points(self, axis: int) -> pd.DataFrame:
        """Place the active columns as supplementary ones would be."""
        estimator, whitening = self._estimator, self._estimator.whitening
        cross = whitening.covariance @ estimator.directions[:, axis] * estimator.object_scale[axis]
        metric = np.where(whitening.metric > 0, whitening.metric, np.nan)
        is_category = np.isin(np.arange(len(cross)), whitening.layout.indicators)
        variances = metric * np.where(metric < 1 - 1e-12, 1 - metric, np.nan) ** is_category
        correlations = cross / np.sqrt(variances)
        centroids = cross / metric * self._objects().scale[axis]
        columns = {
            "kind": np.where(is_category, "coordinate", "correlation"),
            "estimate": np.where(is_category, centroids, correlations),
            "cos2": correlations**2,
        }
        return pd.DataFrame(columns, self._index.copy())

    def _description_table(self, discrimination: pd.DataFrame) -> Table:
        rows = {}
        for dim, name in enumerate(discrimination, 1):
            table = self.describe(dim)
            terms = discrimination[name].sort_values(ascending=False, kind="stable")
            rows[name, "terms"] = listing(terms.index[terms >= terms.mean() - 1e-9], _NAMED)
            is_active = (table["role"] == "active").to_numpy()
            strength = np.where(is_active, table[self._marked_by], table["cos2"])
            order = np.argsort(-strength, kind="stable")
            names = np.array([t if t == level else f"{t}: {level}" for t, level in table.index])
            for side, sign in (("negative", -1), ("positive", 1)):
                own = order[sign * table["estimate"].to_numpy()[order] > 0]
                rows[name, side] = listing(names[own[is_active[own]]], _NAMED) or "none"
                if others := listing(names[own[~is_active[own]]], _NAMED):
                    rows[name, f"{side}, supplementary"] = others
        index = pd.MultiIndex.from_tuples(rows, names=["dim", "aspect"])
        footnote = (
            f"Terms that discriminate, and {self._marking_rule}, more than the average; strongest "
            "first. See describe()."
        )
        frame = pd.DataFrame({"marked_by": list(rows.values())}, index)
        return Table("description", "Description of the dimensions", frame, footnote=footnote)

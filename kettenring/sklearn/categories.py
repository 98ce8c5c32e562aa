"""MCA as a transformer."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_array, check_is_fitted

from kettenring.design.levels import MISSING, label
from kettenring.errors import KettenringError, check_choice, listing
from kettenring.methods.mca.api import mca
from kettenring.results.base import view
from kettenring.sklearn.base import Decomposition
from kettenring.sklearn.inputs import checked_frame, constant_columns, level_scores, weight_column


class MCA(Decomposition):
    """Turn categorical columns into object scores, named mca0, mca1...

    Every column is categorical, numbers too. A column that is constant in the training rows is
    left out, with a warning.

    Parameters
    ----------
    n_components : int
        The number of dimensions, capped at those that have inertia.
    scaling : {"principal", "standard", "gifi"}
        Principal scores have the inertias as their variances, and the others have variance 1.
    missing : {"category", "passive", "impute", "drop", "raise"}
        As in `kettenring.mca`. "drop" fits the complete rows, and still transforms all; "raise"
        refuses a missing value in both steps.
    pool : float
        Merge the levels of a column that each hold under this share of the cases.
    unseen : {"ignore", "raise"}
        What `transform` does with a level, or a missing value, that the fit has no category for.
        "ignore" gives that column its mean part in the scores, which is 0, or imputes it.

    Attributes
    ----------
    result_ : MCAResult
        The whole analysis, with its summary and plots. It holds the training rows.
    n_components_ : int
    explained_variance_, explained_variance_ratio_ : ndarray
        The principal inertias, and their raw shares.
    n_features_in_ : int
    feature_names_in_ : ndarray
        Only if the columns had names.

    Examples
    --------
    >>> from kettenring import datasets
    >>> from kettenring.sklearn import MCA
    >>> MCA(3).fit_transform(datasets.wg93()[["A", "B", "C", "D"]]).shape
    (871, 3)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        scaling: str = "principal",
        missing: str = "category",
        pool: float = 0.0,
        unseen: str = "ignore",
    ) -> None:
        self.n_components = n_components
        self.scaling = scaling
        self.missing = missing
        self.pool = pool
        self.unseen = unseen

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> MCA:
        """Find the axes. `y` is not used, and `sample_weight` holds sampling weights.

        Parameters
        ----------
        X : DataFrame or array
            A row for each case.
        y : array, optional
            The target, as a pipeline passes it.
        sample_weight : array, optional
            A sampling weight for each row.

        Returns
        -------
        self
            The fitted transformer.
        """
        check_choice("unseen", self.unseen, ("ignore", "raise"))
        frame = self._frame(X, reset=True)
        design, used = weight_column(sample_weight, frame)
        if self.missing == "drop":
            used = used.dropna()
        constant = constant_columns(used, gaps_vary=self.missing != "impute")
        # For each column, a value of each level, the commonest first.
        self._values = {
            name: used[name].value_counts(dropna=False).index.tolist() for name in frame
        }
        frame, column = frame.drop(columns=constant).assign(**design), next(iter(design), None)
        options: dict[str, Any] = {"scaling": self.scaling, "missing": self.missing}
        self._keep(mca(frame, ndim=self.n_components, weights=column, pool=self.pool, **options))
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the object scores of any rows.

        Parameters
        ----------
        X : DataFrame or array
            A row for each case.

        Returns
        -------
        ndarray
            A row for each case, and a column for each score.
        """
        check_is_fitted(self)
        frame, estimator = self._frame(X, reset=False), view(self.result_).estimator
        if self.missing == "impute":
            unseen = "raise" if self.unseen == "raise" else "missing"
            return self.result_.transform(frame, unseen=unseen).to_numpy()
        weights, scores = self._weights(), np.zeros((len(frame), self.n_components_))
        for term, block in zip(estimator.sample.design.terms, estimator.coded.slices, strict=True):
            centred = weights[block] - estimator.shares[block] @ weights[block]
            scores += level_scores(term.parts[0], frame[term.name], centred, self.unseen)
        return scores

    def inverse_transform(self, X: Any) -> np.ndarray:
        """Return the likeliest level of each column, by its regression on the scores.

        With all dimensions this undoes `transform`. Pooled levels come back as their commonest.

        Parameters
        ----------
        X : array
            Scores, as `transform` gives them.

        Returns
        -------
        ndarray
            A row for each case, with the columns that were fitted.
        """
        check_is_fitted(self)
        scores, weights, estimator = check_array(X), self._weights(), view(self.result_).estimator
        if scores.shape[1] != self.n_components_:
            raise KettenringError(f"X needs {self.n_components_} columns, not {scores.shape[1]}.")
        cross = estimator.whitening.covariance @ weights
        shares = estimator.shares + scores @ np.linalg.pinv(weights.T @ cross) @ cross.T
        found = {name: [values[0]] * len(scores) for name, values in self._values.items()}
        for term, block in zip(estimator.sample.design.terms, estimator.coded.slices, strict=True):
            known, levels = term.parts[0].codes or {}, {}
            for value in reversed(self._values[term.name]):
                levels[known.get((MISSING if pd.isna(value) else label(value),))] = value
            found[term.name] = [levels[code] for code in shares[:, block].argmax(axis=1)]
        return pd.DataFrame(found, dtype=object).to_numpy()

    def _weights(self) -> np.ndarray:
        estimator = view(self.result_).estimator
        is_principal = estimator.variant.scaling == "principal"
        return estimator.directions * (1.0 if is_principal else estimator.object_scale)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = self.missing != "raise"
        return tags

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        frame = checked_frame(self, X, reset=reset)
        if self.missing == "raise":
            absent = frame.isna().any() | frame.isin([np.inf, -np.inf]).any()
            if absent.any():
                raise KettenringError(
                    f"The data have NaN or inf in {listing(frame.columns[absent])}. Pass "
                    'missing="category" to keep those rows.'
                )
        return frame

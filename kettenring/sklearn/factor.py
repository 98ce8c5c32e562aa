"""PCA, FAMD and MFA as transformers."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from kettenring.errors import KettenringError, check_choice, listing
from kettenring.methods.factor.api import famd, mfa, pca
from kettenring.results.base import view
from kettenring.sklearn.base import Decomposition
from kettenring.sklearn.inputs import (
    checked_frame,
    constant_columns,
    level_scores,
    set_columns,
    weight_column,
)


class _Components(Decomposition):
    """A transformer from complete rows to their principal coordinates."""

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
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
        check_choice("unseen", getattr(self, "unseen", "raise"), ("ignore", "raise"))
        frame = self._frame(X, reset=True).reset_index(drop=True)
        design, used = weight_column(sample_weight, frame)
        constant = constant_columns(used)
        options = {"ndim": self.n_components, "weights": next(iter(design), None)}
        self._keep(self._analyse(frame, constant, design, options))
        return self

    def transform(self, X: Any) -> np.ndarray:
        """Return the principal coordinates of any rows.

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
        scores, start = np.zeros((len(frame), self.n_components_)), 0
        for part in (part for term in estimator.sample.design.terms for part in term.parts):
            own = slice(start, start := start + len(part.labels))
            weights, column = estimator.directions[own], frame[part.name]
            centre = estimator.whitening.mean[own] @ weights
            if part.is_factor:
                scores += level_scores(part, column, weights - centre, self.unseen)
            else:
                scores += (column.to_numpy(float)[:, None] - part.shift) @ weights - centre
        return scores

    def _analyse(self, frame: pd.DataFrame, constant: list, design: dict, options: dict) -> Any:
        return famd(frame.drop(columns=constant).assign(**design), **options)

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        frame = checked_frame(self, X, reset=reset)
        if (absent := frame.isna().any() | frame.isin([np.inf, -np.inf]).any()).any():
            raise KettenringError(
                f"The data have NaN or inf in {listing(frame.columns[absent])}. Put an imputer "
                "before this step."
            )
        return frame

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = hasattr(self, "unseen")
        return tags


class PCA(_Components):
    """Turn numeric columns into principal components, by `kettenring.pca`.

    Parameters
    ----------
    n_components : int
        The number of dimensions, capped at those that have variance.
    scale : bool
        Give each column the variance 1. scikit-learn's own PCA does not.

    Attributes
    ----------
    result_ : PCAResult
        The whole analysis, with its errors and plots. It holds the training rows.
    n_components_ : int
    explained_variance_, explained_variance_ratio_ : ndarray
        The eigenvalues, and their shares.
    """

    def __init__(self, n_components: int = 2, *, scale: bool = True) -> None:
        self.n_components = n_components
        self.scale = scale

    def _frame(self, X: Any, *, reset: bool) -> pd.DataFrame:
        return super()._frame(X, reset=reset).astype(float)

    def _analyse(self, frame: pd.DataFrame, constant: list, design: dict, options: dict) -> Any:
        return pca(frame.drop(columns=constant).assign(**design), scale=self.scale, **options)


class FAMD(_Components):
    """Turn numeric and categorical columns into principal components, by `kettenring.famd`.

    It has the attributes of `PCA`.

    Parameters
    ----------
    n_components, unseen
        As in `MCA`.
    """

    def __init__(self, n_components: int = 2, *, unseen: str = "ignore") -> None:
        self.n_components = n_components
        self.unseen = unseen


class MFA(_Components):
    """Turn groups of columns into principal components, by `kettenring.mfa`.

    It has the attributes of `PCA`.

    Parameters
    ----------
    n_components, unseen
        As in `MCA`.
    sets : list or dict, optional
        The groups, as in `GCCA`. A column may be in one only.
    scale : bool or dict
        As in `kettenring.mfa`.
    """

    def __init__(
        self, n_components: int = 2, *, sets: Any = None, scale: Any = True, unseen: str = "ignore"
    ) -> None:
        self.n_components = n_components
        self.sets = sets
        self.scale = scale
        self.unseen = unseen

    def _analyse(self, frame: pd.DataFrame, constant: list, design: dict, options: dict) -> Any:
        sets = set_columns(self, self.sets)
        if len(used := [at for own in sets.values() for at in own]) > len(set(used)):
            raise KettenringError("sets has a column in two groups. Keep it in one.")
        groups = {
            name: frame.iloc[:, own].drop(columns=constant, errors="ignore")
            for name, own in sets.items()
        }
        groups = {name: group for name, group in groups.items() if not group.empty}
        return mfa(groups | design, scale=self.scale, **options)

"""GCCA and regularised GCCA as transformers."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import (
    BaseEstimator,
    TransformerMixin,
)
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from kettenring.errors import KettenringError
from kettenring.methods.gcca.api import gcca
from kettenring.methods.rgcca.api import rgcca
from kettenring.sklearn.inputs import set_columns, unused_name


class _Sets(TransformerMixin, BaseEstimator):
    """A transformer from sets of numeric columns to their variates, side by side."""

    sets: Any
    result_: Any

    def transform(self, X: Any) -> np.ndarray:
        """Return the variates of any rows, set after set. A set that drops out has 0.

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
        sets = self._split(validate_data(self, X, reset=False, dtype=float))
        return np.nan_to_num(np.hstack(self._variates(sets)))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """Return a name for each set and dimension, as "set1_dim1".

        Parameters
        ----------
        input_features : list of str, optional
            The names of the input columns, which the result does not depend on.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        names = (f"{name}_{dim}" for name in self._outputs() for dim in self.result_.params)
        return np.array(list(names), dtype=object)

    def _outputs(self) -> list[str]:
        return list(self.columns_)

    def _variates(self, sets: dict[str, np.ndarray]) -> list[pd.DataFrame]:
        return [self.result_.transform(each, set=name) for name, each in sets.items()]

    def _split(self, values: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[:, own] for name, own in self.columns_.items()}

    def _training_sets(self, X: Any, least: int) -> dict[str, Any]:
        limits = {"ensure_min_samples": 2, "ensure_min_features": least}
        values = validate_data(self, X, dtype=float, **limits)
        self.columns_ = set_columns(self, self.sets)
        names: Any = getattr(self, "feature_names_in_", [])
        split = self._split(values)
        if not len(names):
            return split
        return {k: pd.DataFrame(each, columns=names[self.columns_[k]]) for k, each in split.items()}


class GCCA(_Sets):
    """Turn sets of numeric columns into their canonical variates, by `kettenring.gcca`.

    Parameters
    ----------
    n_components : int
        The number of dimensions, capped at what the ranks allow.
    sets : list or dict, optional
        The sizes of consecutive sets, or for each set its columns, by position or by name. The
        default is a set for each column.
    criterion, deflation, n_starts
        As in `kettenring.gcca`.

    Attributes
    ----------
    result_ : GCCAResult
        The whole analysis. It holds the training rows.
    columns_ : dict
        The positions of each set's columns.
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        sets: Any = None,
        criterion: str = "maxvar",
        deflation: str | None = None,
        n_starts: int = 10,
    ) -> None:
        self.n_components = n_components
        self.sets = sets
        self.criterion = criterion
        self.deflation = deflation
        self.n_starts = n_starts

    def fit(self, X: Any, y: Any = None) -> GCCA:
        """Find the weights. `y` is not used.

        Parameters
        ----------
        X : DataFrame or array
            A row for each case.
        y : array, optional
            The target, as a pipeline passes it.

        Returns
        -------
        self
            The fitted transformer.
        """
        options = {name: getattr(self, name) for name in ("criterion", "deflation", "n_starts")}
        self.result_ = gcca(self._training_sets(X, 2), ndim=self.n_components, **options)
        return self


class RGCCA(_Sets):
    """Turn sets of numeric columns into regularised or sparse variates, by `kettenring.rgcca`.

    Parameters
    ----------
    n_components, sets
        As in `GCCA`.
    response : bool
        Make `y` a last set, to which alone the others are linked. It is categorical unless it
        holds floats. `transform` does not need it.
    superblock : bool
        Link each set to all columns together. `transform` then gives the superblock's variates.
    scheme, tau, connection, sparsity, scale, block_scale, deflation, n_starts
        As in `kettenring.rgcca`.

    Attributes
    ----------
    result_ : RGCCAResult
    columns_ : dict

    Examples
    --------
    >>> from kettenring import datasets
    >>> from kettenring.sklearn import RGCCA
    >>> RGCCA(sets=[5, 3, 10, 9]).fit_transform(datasets.wine().iloc[:, 2:29]).shape
    (21, 8)
    """

    def __init__(
        self,
        n_components: int = 2,
        *,
        sets: Any = None,
        response: bool = False,
        superblock: bool = False,
        scheme: str = "factorial",
        tau: Any = "optimal",
        connection: Any = None,
        sparsity: Any = None,
        scale: bool = True,
        block_scale: str | None = "inertia",
        deflation: str = "variates",
        n_starts: int = 10,
    ) -> None:
        self.n_components = n_components
        self.sets = sets
        self.response = response
        self.superblock = superblock
        self.scheme = scheme
        self.tau = tau
        self.connection = connection
        self.sparsity = sparsity
        self.scale = scale
        self.block_scale = block_scale
        self.deflation = deflation
        self.n_starts = n_starts

    def fit(self, X: Any, y: Any = None) -> RGCCA:
        """Find the weights. `y` is used only with `response`.

        Parameters
        ----------
        X : DataFrame or array
            A row for each case.
        y : array, optional
            The target, as a pipeline passes it.

        Returns
        -------
        self
            The fitted transformer.
        """
        options = self.get_params()
        ndim, has_response, _ = (options.pop(k) for k in ("n_components", "response", "sets"))
        sets, name = self._training_sets(X, 1 if has_response else 2), None
        if has_response:
            if y is None:
                raise KettenringError("RGCCA requires y to be passed, but the target y is None.")
            name = unused_name("response", sets)
            target = pd.DataFrame(check_array(y, dtype=None, ensure_2d=False)).infer_objects()
            sets[name] = target.apply(lambda c: c if c.dtype.kind == "f" else c.astype("category"))
        self.result_ = rgcca(sets, ndim=ndim, response=name, **options)
        return self

    def _outputs(self) -> list[str]:
        return ["superblock"] if self.superblock else super()._outputs()

    def _variates(self, sets: dict[str, np.ndarray]) -> list[pd.DataFrame]:
        return [self.result_.transform(sets)] if self.superblock else super()._variates(sets)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = bool(self.response)
        return tags

"""The result of resampling a fit."""

from __future__ import annotations

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from scipy import special

from kettenring.errors import Caution, listing, warn
from kettenring.inference.intervals import critical_value
from kettenring.inference.resampling import Draws, Replicates, resample
from kettenring.report.summary import Summary, Table
from kettenring.results import frames
from kettenring.results.frozen import Frozen

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from kettenring.results.base import Result
    from kettenring.results.estimates import Estimates


class BootstrapResult(Frozen):
    """Replicates of a fit, aligned with it in the order and the signs of their dimensions.

    A replicate that loses a category is fitted without it, and counts for all other categories.
    One that loses a whole term or dimension, or does not converge, is left out. Both are noted.
    """

    _fit: Result
    _replicates: Replicates
    _half: bool

    def __init__(self, fit: Estimates, n_resamples: int, rng: Any, *, half: bool) -> None:
        replicates = resample(fit._sample, fit._estimator, Draws(n_resamples, rng), half=half)
        self._set(_fit=cast("Result", fit), _replicates=replicates, _half=half)
        warn(self._notes())

    @property
    def n_resamples(self) -> int:
        """The number of replicates that were fitted."""
        return len(self._replicates.values)

    @property
    def params(self) -> pd.DataFrame:
        """The estimates of the original fit."""
        return self._fit.params

    @property
    def bse(self) -> pd.DataFrame:
        """The standard deviations of the replicates."""
        with _lost_categories():
            return frames.wide(np.nanstd(self._replicates.params, axis=0, ddof=1), self._fit._index)

    @property
    def bias(self) -> pd.DataFrame:
        """The mean of the replicates, less the estimates."""
        with _lost_categories():
            return np.nanmean(self._replicates.params, axis=0) - self.params

    @property
    def dimensions(self) -> pd.DataFrame:
        """The value of each dimension, with its error, 95% percentile interval and bias."""
        estimates, values = self._fit._estimator.values, self._replicates.values
        table = frames.wald_table(
            estimates, values.std(axis=0, ddof=1), 0.0, frames.dim_index(len(estimates))
        )
        table["conf_low"], table["conf_high"] = self._percentiles(values, 0.05)
        return table.assign(bias=values.mean(axis=0) - estimates)

    @property
    def replicates(self) -> pd.DataFrame:
        """The aligned parameters, with a row for each replicate and (term, level, dim) across."""
        columns = frames.long_index(self._fit._index, self._fit._ndim)
        flat = self._replicates.params.reshape(self.n_resamples, -1)
        return pd.DataFrame(flat, columns=columns, copy=True)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals by (term, level, dim)."""
        replicates = self.replicates
        low, high = self._percentiles(replicates.to_numpy(), alpha)
        return pd.DataFrame({"conf_low": low, "conf_high": high}, index=replicates.columns)

    def ellipses(
        self, alpha: float = 0.05, dims: Sequence[int] = (1, 2), simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return ellipses as the fit does, from the covariance of the replicates."""
        axes = frames.plane(dims, self._fit._ndim)
        errors, covariances = self.bse.to_numpy()[:, axes], np.zeros(len(self._fit._index))
        if len(axes) == 2:
            with _lost_categories():
                total = np.nanvar(self._replicates.params[..., axes].sum(axis=2), axis=0, ddof=1)
            covariances = (total - (errors**2).sum(axis=1)) / 2
        return frames.ellipse_table(
            self._fit._estimator.params[:, axes],
            errors,
            covariances,
            self._fit._index,
            alpha=alpha,
            df=self._fit._sample.sampling.df,
            simultaneous=simultaneous,
        )

    def summary(self) -> Summary:
        """Return the dimensions and the parameters with their resampling errors."""
        fit, kind = self._fit, "half samples" if self._half else "bootstrap replicates"
        errors = f"{self.n_resamples:,} {kind}; {fit._sample.sampling.description}"
        facts = [(name, errors if name == "Errors" else text) for name, text in fit._facts()]
        scores = frames.with_errors(self.params, self.bse)
        tables = [
            Table(
                "dimensions", "Dimensions", self.dimensions, footnote="95% percentile intervals."
            ),
            Table("scores", f"{fit._params_name}, with standard errors", scores),
        ]
        return Summary(fit._method().title, facts, tables, [*fit._notes, *self._notes()])

    def plot(
        self,
        ax: Axes | None = None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> Axes:
        """Draw the category map with the ellipses of the replicates."""
        label = frames.ellipse_label(
            alpha, simultaneous, "half-sample" if self._half else "bootstrap"
        )
        regions, axes = (
            self.ellipses(alpha, dims, simultaneous),
            frames.plane(dims, self._fit._ndim),
        )
        return self._fit._draw_map(ax, axes, self.params, regions, label)

    def __repr__(self) -> str:
        return f"<BootstrapResult: {self.n_resamples:,} replicates of {self._fit._call}>"

    def _percentiles(self, replicates: np.ndarray, alpha: float) -> np.ndarray:
        # With few clusters, take the percentiles as far out as t is beyond the normal.
        tail = special.ndtr(-critical_value(alpha, self._fit._sample.sampling.df))
        with _lost_categories():
            return np.nanquantile(replicates, [tail, 1 - tail], axis=0)

    def _notes(self) -> list[str]:
        replicates, notes = self._replicates, []
        if replicates.failed:
            notes.append(
                f"{replicates.failed:,} replicates lost a term or a dimension, or did not "
                "converge, and were left out. The errors may therefore be off."
            )
        lost = np.isnan(replicates.params[..., 0]).sum(axis=0)
        lost[np.isnan(self._fit._estimator.params[:, 0])] = 0
        if lost.any():
            index = self._fit._index
            names = (f"{' '.join(index[k])} ({lost[k]:,})" for k in np.flatnonzero(lost))
            notes.append(
                f"Some replicates lost a category: {listing(names)}. Its errors rest on the other "
                "replicates, and are too small if it is lost often."
            )
        if replicates.reordered > 0.05 * self.n_resamples:
            notes.append(
                f"The dimensions came in another order in {replicates.reordered:,} replicates, so "
                "they are not well separated. Errors after matching understate that."
            )
        low, high = np.quantile(replicates.values, [0.05, 0.95], axis=0)
        spread = (high - low) / (2 * critical_value(0.1, np.inf))  # if they were normal
        if self.n_resamples >= 50 and (replicates.values.std(axis=0) > 2 * spread + 1e-8).any():
            notes.append(
                "A few extreme replicates inflate the errors, the ellipses and the bias. The "
                "percentile intervals are moved less."
            )
        return [Caution(note) for note in notes]


@contextmanager
def _lost_categories() -> Iterator[None]:
    """A category that nearly all replicates lose gets NaN and a note, not numpy's warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield

"""The result of resampling a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from kettenring.errors import KettenringError, check_choice, warn
from kettenring.inference.intervals import critical_value, value_interval
from kettenring.inference.plane import planes, procrustes
from kettenring.inference.reliability import value_df
from kettenring.inference.resampling import Draws, Replicates, lost_categories, resample
from kettenring.report.summary import Summary
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.bootstrap_notes import replicate_notes
from kettenring.results.choice import MapOptions
from kettenring.results.cloud import ALIGNMENTS, CANNOT_TURN, Cloud, spread_in
from kettenring.results.derived import deriver
from kettenring.results.estimates import tie_effects
from kettenring.results.fit import Fit
from kettenring.results.frozen import Frozen
from kettenring.results.maps import plot_clouds
from kettenring.results.placed import Placed, Supplementary
from kettenring.results.plane import active_widening, plane_notes, warn_of_unwidened
from kettenring.results.reliability import marked, reach
from kettenring.results.tables import facts
from kettenring.storage.files import save

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOUBT = 0.5  # the error of an estimated bias, over its size


class BootstrapResult(Frozen):
    """Replicates of a fit, aligned with it in the order and the signs of their dimensions.

    With ``align="plane"`` they keep their order, and are turned or mirrored to lie closest to the
    fit: in the plane of `dims` for ellipses, and otherwise in that of the first two dimensions.

    A replicate that loses a category is fitted without it, and counts for all other categories.
    One that loses a whole term or dimension, or does not converge, is left out. Both are noted.
    """

    _fit: Fit
    _replicates: Replicates
    _half: bool
    _in_plane: bool = False

    def __init__(self, fit: Fit, draws: Draws, *, half: bool, align: str = "axes") -> None:
        check_choice("align", align, ALIGNMENTS)
        in_plane = align == "plane" and fit.estimator.map.shape[1] > 1
        if in_plane and not fit.estimator.can_turn:
            raise KettenringError(CANNOT_TURN)
        derive = deriver(fit, fit.outline.quantities(fit))
        replicates = resample(
            fit.sample, fit.estimator, draws, half=half, derive=derive, reorder=not in_plane
        )
        self._set(_fit=fit, _replicates=replicates, _half=half, _in_plane=in_plane)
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
        with lost_categories():
            return frames.wide(np.nanstd(self._drawn("params"), axis=0, ddof=1), self._fit.index)

    @property
    def selection_frequencies(self) -> pd.DataFrame:
        """The share of the replicates in which each parameter is not 0, for a sparse fit."""
        return frames.wide((np.nan_to_num(self._replicates.params) != 0).mean(0), self._fit.index)

    @property
    def bias(self) -> pd.DataFrame:
        """The mean of the replicates, less the estimates."""
        with lost_categories():
            return np.nanmean(self._drawn("params"), axis=0) - self.params

    @property
    def dimensions(self) -> pd.DataFrame:
        """The value of each dimension, with its error, a bias-corrected 95% interval and bias."""
        return self._dimensions(0.05)

    @property
    def replicates(self) -> pd.DataFrame:
        """The aligned parameters, with a row for each replicate and (term, level, dim) across."""
        columns = frames.long_index(self._fit.index, self._fit.ndim)
        flat = self._drawn("params").reshape(self.n_resamples, -1)
        return pd.DataFrame(flat, columns=columns, copy=True)

    @property
    def supplementary(self) -> Supplementary:
        """The supplementary terms as the fit has them, with errors from the replicates."""
        if "supplementary" not in self._replicates.further:
            raise KettenringError(
                "No supplementary terms were resampled: the fit has none, or is of histories."
            )
        return Supplementary(self._placed()["supplementary"])

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return percentile intervals by (term, level, dim).

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each estimate, with the two ends of its interval.
        """
        fit, drawn = self._fit, self._drawn("params")
        # For few cases or clusters, take the percentiles as far out as t is beyond the normal.
        tails = special.ndtr(-reach(fit.support, fit.sample.sampling.df, alpha))
        with lost_categories():  # on average, k / (count + 1) lies below the kth of the replicates
            ends = [
                np.nanquantile(drawn[:, row], [tail, 1 - tail], axis=0, method="weibull")
                for row, tail in enumerate(tails[:, 0])
            ]
        low, high = np.hstack(ends)
        if widening := active_widening(fit, fit.ndim):
            params, errors = fit.estimator.params, self.bse.to_numpy()
            growth = widening.stretch(params, errors, in_plane=self._in_plane).ravel() - 1
            low, high = low - growth * (high - low) / 2, high + growth * (high - low) / 2
        index = frames.long_index(fit.index, fit.ndim)
        return pd.DataFrame({"conf_low": low, "conf_high": high}, index=index)

    def ellipses(
        self, alpha: float = 0.05, dims: Sequence[int] = (1, 2), simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return ellipses as the fit does, from the covariance of the replicates.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        dims : pair of int
            The two dimensions, counted from 1.
        simultaneous : bool
            Whether the level holds for all points at once.

        Returns
        -------
        DataFrame
            `x`, `y`, `semi_major`, `semi_minor` and `angle`, for each point.
        """
        cloud = self._cloud(self._map_name if self._in_plane else "params")
        axes = self._fit.plane(dims, cloud.points.shape[1])
        if self._in_plane and len(axes) == 2 and sorted(axes) != [0, 1]:
            warn(plane_notes(self._fit, axes))
        return cloud.ellipses(axes, alpha, simultaneous, "plane" if self._in_plane else "axes")

    def tidy(self, component: str = "params", *, alpha: float = 0.05) -> pd.DataFrame:
        """Return a long table, as the fit's `tidy` does.

        Beside "params" and "dimensions" there are, where the fit has them, "supplementary" (and
        its rows and columns, for a table), "loadings", "equations" and "coefficients".

        Parameters
        ----------
        component : str
            The part of the fit.
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            A row for each estimate, with its labels in the first columns.
        """
        further = [name for name in self._replicates.further if name != "map"]
        check_choice("component", component, ("params", "dimensions", *further))
        if component == "dimensions":
            return self._dimensions(alpha).reset_index()
        if component.startswith("supplementary"):
            return self._placed()[component].long(alpha).reset_index()
        if component == "loadings" and not self._in_plane:
            warn_of_unwidened(self._fit, component)
        if component != "params":
            return self._further(component, alpha).reset_index()
        wide = {"estimate": self.params, "std_error": self.bse}
        columns, intervals = (
            {k: v.to_numpy().ravel() for k, v in wide.items()},
            self.conf_int(alpha),
        )
        return pd.DataFrame(columns | dict(intervals), intervals.index).reset_index()

    def summary(self) -> Summary:
        """Return the dimensions, the parameters and what follows, with their resampling errors.

        Returns
        -------
        Summary
            It prints as text, and has its DataFrames in `tables`.
        """
        fit, kind = self._fit, "half samples" if self._half else "bootstrap replicates"
        turned = ", each turned in the first plane" * self._in_plane
        scores, footnote = (
            frames.with_errors(self.params, self.bse),
            "95% intervals, less the bias.",
        )
        title = f"{fit.wording.params_name}, with standard errors"
        tables = [
            Table("dimensions", "Dimensions", self.dimensions, footnote=footnote),
            marked(Table("scores", title, scores), fit.support),
        ]
        for name, placed in self._placed().items():
            wide = (frames.wide(each, placed.index) for each in (placed.estimates, placed.errors))
            title = f"{name.replace('_', ' ').capitalize()}, with standard errors"
            tables.append(marked(Table(name, title, frames.with_errors(*wide)), placed.support))
        tables += [
            Table(name, name.capitalize(), self._further(name, 0.05), footnote=footnote)
            for name in self._replicates.further
            if not name.startswith(("map", "supplementary"))
        ]
        head = facts(fit, f"{self.n_resamples:,} {kind}{turned}")
        return Summary(fit.wording.title, head, tables, [*fit.notes, *self._notes()])

    def plot(
        self,
        kind: str | Axes | None = "map",
        ax: Axes | None = None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        simultaneous: bool = False,
        terms: str | Sequence[str] | None = None,
        top: int | str | None = None,
    ) -> Axes:
        """Draw the "map" with the ellipses of the replicates. The Axes may stand in first place.

        Parameters
        ----------
        kind : {"map"}
            The only kind.
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        dims : pair of int
            The two dimensions, counted from 1.
        alpha : float
            One minus the confidence level.
        simultaneous : bool
            Whether the level holds for all points at once.
        terms : str or list of str, optional
            Label only these terms.
        top : int or "all", optional
            Label this many points, by contribution.

        Returns
        -------
        matplotlib.axes.Axes
            The Axes that were drawn on.
        """
        if isinstance(kind, str):
            check_choice("kind", kind, ["map"])
        elif kind is not None:
            ax = kind
        source = "half-sample" if self._half else "bootstrap"
        options = MapOptions(
            dims=dims, alpha=alpha, simultaneous=simultaneous, terms=terms, top=top
        )
        return plot_clouds(self._fit, ax, self._clouds(), options, source)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the replicates and their fit, without any row, for `kettenring.load`.

        Parameters
        ----------
        path : str or path
            The file to write.
        """
        save(self, path, rows=False)

    def __repr__(self) -> str:
        return f"<BootstrapResult: {self.n_resamples:,} replicates of {self._fit.call}>"

    @property
    def _map_name(self) -> str:
        return "map" if "map" in self._replicates.further else "params"

    def _drawn(self, name: str, axes: Sequence[int] = (0, 1)) -> np.ndarray:
        """Return the replicates of "params" or a further quantity, turned if that was asked."""
        found = {"params": self._replicates.params, **self._replicates.further}
        drawn, estimator, axes = found[name], self._fit.estimator, list(axes)
        if not self._in_plane or drawn.ndim < 3 or drawn.shape[2] < 2 or len(axes) < 2:
            return drawn
        turns = procrustes(found[self._map_name][..., axes], estimator.map[:, axes], estimator.mass)
        turned = drawn.copy()
        turned[..., axes] = drawn[..., axes] @ turns
        return turned

    def _cloud(self, name: str) -> Cloud:
        def spread(axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
            return spread_in(_covariances(self._drawn(name, axes)), axes)

        fit, aligned = self._fit, spread if self._in_plane else None
        points = frames.wide(fit.estimator.map, fit.index) if name == "map" else fit.params
        df, widening = fit.sample.sampling.df, partial(active_widening, fit, points.shape[1])
        return Cloud(points, spread, df, True, fit.support, aligned, widening)

    def _clouds(self) -> list[Cloud]:
        active = self._cloud(self._map_name)
        others = [each.cloud() for each in self._placed().values() if each.is_category.any()]
        if self._in_plane:
            others = [replace(each, spread=each.aligned) for each in others]
        return [
            active,
            *(each for each in others if each.points.shape[1] == active.points.shape[1]),
        ]

    def _placed(self) -> dict[str, Placed]:
        """Return the fit's groups of supplementary points, with the replicates' covariances."""
        names = [name for name in self._replicates.further if name.startswith("supplementary")]
        groups = self._fit.outline.placed_groups(self._fit) if names else []
        found = {}
        for name, placed in zip(names, groups, strict=True):
            pairs = planes(placed.estimates.shape[1]) if self._in_plane else []
            turned = [_covariances(self._drawn(name, pair)[..., pair]) for pair in pairs]
            each = np.stack(turned, axis=1) if turned else np.empty((len(placed.index), 0, 2, 2))
            drawn = replace(placed, covariances=_covariances(self._drawn(name)), planes=each)
            found[name] = drawn.detached(self._fit, in_plane=self._in_plane)
        return found

    def _critical(self, alpha: float, kurtosis: np.ndarray | None = None) -> Any:
        sampling = self._fit.sample.sampling
        return critical_value(alpha, value_df(sampling, sampling.df, kurtosis))

    def _dimensions(self, alpha: float) -> pd.DataFrame:
        estimator, values = self._fit.estimator, self._replicates.values
        estimates, errors = estimator.values, values.std(axis=0, ddof=1)
        bias = values.mean(axis=0) - estimates
        table = frames.wald_table(estimates, errors, 0.0, frames.dim_index(len(estimates)))
        has_errors = estimator.neighbours is not None  # which the gaps have called for
        critical = self._critical(alpha, self._fit.quiet_errors.kurtosis if has_errors else None)
        # Resampling understates how close eigenvalues push each other apart.
        doubt = np.sqrt(errors**2 + (_DOUBT * bias) ** 2 + 1.5 * tie_effects(self._fit)[1])
        # Where the estimates jump, a sample that lies beside a jump takes it for a bias.
        trusted = bias if estimator.is_smooth else bias / 2
        low, high = estimator.value_interval(doubt, trusted, critical)
        return table.assign(conf_low=low, conf_high=high, bias=bias)

    def _further(self, name: str, alpha: float) -> pd.DataFrame:
        fit, drawn = self._fit, self._drawn(name)
        quantity, estimates = fit.outline.quantities(fit)[name], self._replicates.centres[name]
        index = quantity.index
        if estimates.ndim == 2 and isinstance(index, pd.MultiIndex):
            index = frames.long_index(index, estimates.shape[1])
        elif estimates.ndim == 2:
            index = pd.MultiIndex.from_product([index, frames.dim_index(estimates.shape[1])])
        with lost_categories():
            errors, bias = np.nanstd(drawn, axis=0, ddof=1), np.nanmean(drawn, axis=0) - estimates
        estimates, errors, bias = estimates.ravel(), errors.ravel(), bias.ravel()
        low, high = value_interval(
            estimates,
            np.hypot(errors, _DOUBT * bias),
            bias,
            self._critical(alpha),
            log_scale=False,
            bounds=quantity.bounds,
        )
        return frames.wald_table(estimates, errors, 0.0, index).assign(conf_low=low, conf_high=high)

    def _notes(self) -> list[str]:
        return replicate_notes(self._fit, self._replicates, self._in_plane)


def _covariances(drawn: np.ndarray) -> np.ndarray:
    """From replicates x points x axes to points x axes x axes. A replicate may lack a point."""
    with lost_categories():
        centred = np.nan_to_num(drawn - np.nanmean(drawn, axis=0))
    counts = np.isfinite(drawn).sum(axis=0) - 1.0
    return (
        np.einsum("rks,rkt->kst", centred, centred)
        / np.where(counts > 0, counts, np.nan)[..., None]
    )

"""The result of qualitative harmonic analysis: its summary, notes and plots."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.histories.periods import wave_breaks
from kettenring.design.histories.spells import runs
from kettenring.design.terms import pair_index
from kettenring.errors import Caution, KettenringError, listing
from kettenring.estimators.harmonic.base import Harmonic
from kettenring.inference.diagnostics import FEW_CLUSTERS, THIN, tied_axes
from kettenring.report.summary import Table
from kettenring.results import frames
from kettenring.results.histories import HistoryTables
from kettenring.results.provenance import Method, as_cases

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DEVILLE_SAPORTA_1983 = (
    "Deville, J.-C. and Saporta, G. (1983). Correspondence analysis, with an extension towards "
    "nominal time series. Journal of Econometrics, 22, 169-189."
)
TIMING = 0.2  # the share of an eigenvalue that when individuals are observed may explain
_MOST_ELLIPSES = 30  # that a map draws unasked
_MOST_ROWS = 100  # of the encodings in a summary
_IMAGE = (1000, 720)  # the most histories that a plot shows, and its points in time
_PARAMS = {
    "step": "Encodings",
    "bspline": "Spline coefficients of the encodings",
    "exact": "Mean encodings",
}


class QHAResult(HistoryTables):
    """A qualitative harmonic analysis.

    `params` is indexed by (period, state), or for splines by (basis function, state). The
    individuals' `scores` have variance 1, and a state's `encoding` at a time is the mean score of
    those who are in it then. `dimensions` holds the eigenvalues: the share of the scores' variance
    that the current state explains, on average over time.

    Beside the shared kinds, `plot` draws "encodings", "histories" and "coverage". Its "map" joins
    each state's points through time.
    """

    _degree: int

    def __init__(
        self, estimator: Harmonic, basis: str, degree: int, call: str, notes: Iterable[str]
    ) -> None:
        histories = estimator.histories
        self._set(_basis=basis, _degree=degree, _params_name=_PARAMS[basis])
        self._set(_centroid_name="Mean scores, less that of all individuals")
        terms: Sequence[str] = histories.periods
        if basis == "bspline":
            terms = [f"basis {j + 1}" for j in range(len(terms) + degree)]
        pairs = zip(*np.divmod(estimator.kept, estimator.states), strict=True)
        index = pair_index([(terms[term], histories.states[state]) for term, state in pairs])
        notes = [*notes, *tied_axes(estimator.neighbours), *_data_notes(estimator)]
        if estimator.is_loose.any():
            names = listing(f"{state} in {term}" for term, state in index[estimator.is_loose])
            notes.append(
                "Some splines barely meet the time in which their state is occupied, so their "
                f"coefficients mean little: {names}. Read encoding() and bands() instead."
            )
        super().__init__(histories.sample, estimator, index, call, notes)

    def _shares(self) -> dict[str, np.ndarray]:
        return {"share": self._estimator.values / self.total_inertia}

    def _glance(self) -> dict[str, Any]:
        histories = self._histories
        sizes = {"states": len(histories.states), "periods": len(histories.periods)}
        return {"basis": self._basis, **sizes, "total_inertia": self.total_inertia}

    @property
    def _basis_text(self) -> str:
        count = len(self._histories.periods)
        periods = f"{count:,} period{'s' * (count > 1)}"
        return {
            "step": f"step functions on {periods}",
            "bspline": f"B-splines of degree {self._degree} on {periods}",
            "exact": f"exact, and summarised over {periods}",
        }[self._basis]

    @property
    def _window_text(self) -> str:
        return " to ".join(map(self._histories.form.clock.text, self._histories.breaks[[0, -1]]))

    def _facts(self) -> list[tuple[str, str]]:
        call, *others = super()._facts()
        histories = self._histories
        observed = self.coverage["share"] @ np.diff(histories.breaks) / np.ptp(histories.breaks)
        text = f"{len(histories.states)} states from {self._window_text}; {observed:.1%} observed"
        return [call, ("Histories", text), ("Encodings", self._basis_text), *others]

    def _method(self) -> Method:
        histories = self._histories
        rule = {
            "passive": " An individual was scored on the time observed, and weighted by it.",
            "category": " Unobserved time was taken as one more state.",
            "drop": " Incomplete histories were left out.",
        }
        is_complete = (self.coverage["share"] > 1 - 1e-9).all() and not self._sample.dropped
        paragraph = (
            f"We described the histories of {histories.form.state_name} from {self._window_text} "
            "by qualitative harmonic analysis (Deville and Saporta 1983). It gives each individual "
            "a score of which the current state explains as much as possible, on average over "
            "time, and encodes each state at each time by the mean score of those in it. The "
            f"encodings were {self._basis_text}.{'' if is_complete else rule[histories.missing]} "
            "The individual is the unit of the standard errors."
        )
        return Method("Qualitative harmonic analysis", paragraph, (DEVILLE_SAPORTA_1983,))

    def _tables(self) -> list[Table]:
        def contributions(what: str) -> pd.DataFrame:
            return self.contributions_by(what).rename(columns=lambda dim: f"ctr{dim[3:]}")

        by_state, by_period = contributions("state"), contributions("period")
        by_state.insert(
            0, "share", self._estimator.by_period(self._estimator.cell_mass).sum(axis=0)
        )
        by_period = pd.concat([self.coverage[["cases", "share"]], by_period], axis=1)
        footnote = "Observed: the share of the individuals' time in which their state is known."
        return [
            self._dimensions_table(),
            Table("states", "Contributions by state", by_state, headings={"share": "Time"}),
            Table(
                "periods",
                "Coverage and contributions by period",
                by_period,
                footnote=footnote,
                headings={"share": "Observed"},
            ),
            self._params_table(),
            *self._supplementary_tables(),
        ]

    def _params_table(self, **leading: Any) -> Table:
        """List each state through time, so that a shortened table still shows every state."""
        table, states = super()._params_table(**leading), len(self._histories.states)
        frame = table.frame.iloc[np.argsort(self._estimator.kept % states, kind="stable")]
        names = ["state", "function" if self._basis == "bspline" else "period"]
        return replace(table, frame=frame.swaplevel().rename_axis(names), max_rows=_MOST_ROWS)

    def _description(self) -> list[Table]:
        estimator = self._estimator
        cases = pd.DataFrame(estimator.by_period(estimator.cell_cases), self._period_index)
        cases = cases.apply(as_cases).set_axis(
            pd.Index(self._histories.states, name="state"), axis=1
        )
        title = "Individuals who are in each state at some time of each period"
        return [Table("occupants", title, cases, footnote="Not weighted."), *super()._description()]

    def _figures(self) -> list[tuple[str, Callable[[Axes], Any]]]:
        own = {
            "coverage": "The share of the individuals in each state, over time.",
            "encodings": "The encodings of the states in dimension 1, with 95% pointwise bands.",
            "map": "The path of each state through time.",
            "histories": "The histories, in order of their scores in dimension 1.",
        }
        figures = [(caption, partial(self.plot, kind)) for kind, caption in own.items()]
        return [*figures, *super()._figures()[2:]]

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {
            "encodings": self._plot_encodings,
            "histories": self._plot_histories,
            "coverage": self._plot_coverage,
        }

    @property
    def _colours(self) -> dict[str, str]:
        from kettenring.report.plots.histories import state_colours

        return state_colours(self._histories.states)

    @property
    def _time_label(self) -> str:
        form = self._histories.form
        return form.time_name + " (days)" * (form.clock.kind == "durations")

    def _fine_times(self, count: int) -> np.ndarray:
        breaks = self._histories.breaks
        return np.linspace(breaks[0], breaks[-1], count + 1)

    def _plot_map(  # type: ignore[override]
        self,
        ax: Axes | None,
        *,
        dims: Sequence[int] = (1, 2),
        alpha: float = 0.05,
        ellipses: bool | None = None,
        simultaneous: bool = False,
    ) -> Axes:
        if ellipses is None:
            is_few = self._basis != "bspline" and len(self._index) <= _MOST_ELLIPSES
            ellipses = is_few or simultaneous or alpha != 0.05
        regions = self.ellipses(alpha, dims, simultaneous) if ellipses else None
        label = frames.ellipse_label(alpha, simultaneous)
        return self._draw_map(ax, frames.plane(dims, self._ndim), self.params, regions, label)

    def _draw_map(
        self,
        ax: Axes | None,
        axes: Sequence[int],
        points: pd.DataFrame,
        regions: pd.DataFrame | None,
        label: str,
        supplementary: Sequence[str] = (),
    ) -> Axes:
        from kettenring.report.plots.histories import paths

        if supplementary or len(axes) < 2:
            return super()._draw_map(ax, axes, points, regions, label, supplementary)
        curves, firm = None, ~self._estimator.is_loose
        points, regions = points[firm], None if regions is None else regions[firm]
        if self._basis == "bspline" and regions is None:  # the curves, not their coefficients
            states, times = self._histories.states, self._fine_times(200)
            curves = {s: self._estimator.encoding(k, times)[:, axes] for k, s in enumerate(states)}
            points = self._encoding(self._histories.breaks, self._state_codes(None)).dropna()
        return paths(
            points.iloc[:, list(axes)],
            self._colours,
            curves=curves,
            ellipses=regions,
            ellipse_label=label + " of the spline coefficients" * (self._basis == "bspline"),
            axis_labels=self._axis_labels(axes),
            ax=ax,
        )

    def _plot_encodings(
        self,
        ax: Axes | None,
        *,
        dim: int = 1,
        states: Sequence[object] | None = None,
        alpha: float = 0.05,
        bands: bool = True,
        simultaneous: bool = False,
    ) -> Axes:
        from kettenring.report.plots.histories import encodings

        axis, codes = frames.dim_position(dim, self._ndim), self._state_codes(states)
        times = self._histories.breaks if self._basis == "step" else None
        if self._basis == "exact":
            times = wave_breaks(self._histories.spells)
        steps, notes = times is not None, []
        times = self._fine_times(100) if times is None else times
        if bands:
            table = self._bands(times, codes, [axis], alpha, simultaneous).droplevel("dim")
            kind = "simultaneous" if simultaneous else "pointwise"
            notes = [f"{100 * (1 - alpha):g}% {kind} bands", *self._thin_bands(table)]
            notes = notes if table["std_error"].notna().any() else ["Bands are not available"]
        else:
            table = self._encoding(times, codes).iloc[:, axis].to_frame("estimate")
        if table["estimate"].isna().any():
            notes.append("A curve breaks off where nobody is in the state")
        names = (self._time_label, f"Encoding in dimension {axis + 1}")
        return encodings(table, self._colours, steps=steps, names=names, notes=notes, ax=ax)

    def _plot_histories(self, ax: Axes | None, *, dim: int = 1) -> Axes:
        from kettenring.report.plots.histories import sorted_histories

        axis, estimator = frames.dim_position(dim, self._ndim), self._estimator
        used, spells = np.flatnonzero(estimator.weights), self._histories.spells
        shown = used[np.argsort(estimator.scores[used, axis], kind="stable")]
        most, width = _IMAGE
        notes = []
        if len(used) > most or np.ptp(estimator.weights[used]):
            shares = np.cumsum(estimator.weights[shown])
            shown = shown[np.searchsorted(shares, (np.arange(most) + 0.5) / most)]
            notes = [f"The rows are the histories at {most:,} evenly spaced quantiles of the score"]
        firsts = np.searchsorted(spells.person, shown)
        counts = np.searchsorted(spells.person, shown, "right") - firsts
        part, middles = spells.take(runs(firsts, counts)), self._fine_times(2 * width)[1::2]
        left, right = (np.searchsorted(middles, times) for times in (part.start, part.stop))
        image, rows = np.full(len(shown) * width, -1), np.repeat(np.arange(len(shown)), counts)
        image[runs(rows * width + left, right - left)] = np.repeat(part.state, right - left)
        names = (self._time_label, f"Individuals, by their score in dimension {axis + 1}")
        window, grid = self.breaks[[0, -1]], image.reshape(-1, width)
        return sorted_histories(grid, window, self._colours, names=names, notes=notes, ax=ax)

    def _plot_coverage(self, ax: Axes | None) -> Axes:
        from kettenring.report.plots.histories import coverage

        return coverage(self._occupancy, self.breaks, self._colours, xlabel=self._time_label, ax=ax)

    def _plot_objects(
        self, ax: Axes | None, *, color: Hashable | None = None, dims: Sequence[int] = (1, 2)
    ) -> Axes:
        if color in self._histories.varying:
            raise KettenringError(
                f"{color!r} changes within histories, so it cannot colour whole individuals."
            )
        return super()._plot_objects(ax, color=color, dims=dims)


def _data_notes(estimator: Harmonic) -> Iterator[str]:
    histories, sampling = estimator.histories, estimator.histories.sample.sampling
    names = np.array([f"{s} in {period}" for period in histories.periods for s in histories.states])
    cases = estimator.cell_cases
    if not cases.all():
        yield f"No encoding exists where nobody is in the state: {listing(names[cases == 0], 8)}."
    thin = np.flatnonzero((cases > 0) & (cases * sampling.effective_share < THIN))
    if len(thin):
        found = listing(
            f"{names[k]} ({cases[k]:g})" for k in thin[np.argsort(cases[thin], kind="stable")]
        )
        kind = "effective cases" if sampling.effective_share < 0.999 else "cases"
        yield Caution(
            f"Some states are thin, with under {THIN:g} {kind}: {found}. Their errors are "
            "unreliable, and they can distort the axes. Consider merging states or periods."
        )
    if sampling.is_clustered and sampling.df < FEW_CLUSTERS:
        yield Caution(
            f"The design has only {sampling.df:g} degrees of freedom, so its errors are rough."
        )
    shares = estimator.time_shares
    if (shares > TIMING).any():
        found = listing(f"{dim + 1} ({shares[dim]:.0%})" for dim in np.flatnonzero(shares > TIMING))
        yield Caution(
            f"When individuals are observed, whatever their states, explains much of dimension "
            f"{found}. Narrow the window with breaks=, count time from each individual's own "
            'origin, or pass missing="drop".'
        )

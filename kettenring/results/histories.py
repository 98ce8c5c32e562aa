"""What a harmonic analysis offers as tables: encodings in time, scores, and descriptions."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.histories.sample import Histories
from kettenring.design.histories.spells import Spells, rounding
from kettenring.design.levels import label
from kettenring.design.terms import pair_index
from kettenring.errors import Caution, KettenringError, check_choice, listing, suggestion, warn
from kettenring.estimators.harmonic.base import Harmonic, ratio
from kettenring.inference.diagnostics import THIN
from kettenring.inference.intervals import check_alpha
from kettenring.inference.sandwich import Bread
from kettenring.inference.supplementary import Objects, Turns
from kettenring.results import frames
from kettenring.results.inertia import Inertia, Points
from kettenring.results.objects import ObjectScores
from kettenring.results.provenance import as_cases
from kettenring.results.supplementary import SupplementaryTerms

_SIMULATIONS = 20_000  # of the largest deviation within a simultaneous band


class HistoryTables(SupplementaryTerms, Inertia, ObjectScores):
    """The members of `QHAResult` that return numbers."""

    _estimator: Harmonic
    _basis: str

    @property
    def breaks(self) -> pd.Index:
        """The times that bound the periods."""
        return self._histories.form.clock.show(self._histories.breaks).rename("time")

    @property
    def total_inertia(self) -> float:
        """The sum of all eigenvalues, fitted or not."""
        return self._estimator.total_inertia

    @property
    def scores(self) -> pd.DataFrame:
        """The score of each individual, or NaN for one without time in use.

        The scores have mean 0 and variance 1, when weighted by the time observed.
        """
        return self._scored(self._histories.spells, self._histories.individuals.index)

    def transform(self, new: Any, *, end: Any = None, unseen: str = "raise") -> pd.DataFrame:
        """Return the scores of other histories, from the time that they spend in the fit's window.

        Parameters
        ----------
        new : DataFrame, or anything else that `data` may be
            Histories in the form of the fitted ones.
        end : time or str, optional
            As for `qha`. The default is the fit's.
        unseen : {"raise", "missing"}
            Whether to refuse a state that the fit did not see, or to take it as unobserved.
        """
        spells, individuals = self._histories.read(new, end, unseen)
        return self._scored(spells, individuals.index)

    def augment(
        self, new: Any = None, *, se_fit: bool = False, end: Any = None, unseen: str = "raise"
    ) -> pd.DataFrame:
        """Return a row for each individual, with the columns that describe them and their scores.

        With `se_fit`, columns se1, ... hold how the score of that history would vary over fits to
        other samples. The other arguments are those of `transform`.
        """
        if new is None and end is not None:
            raise KettenringError("end= is for new histories. Pass them too.")
        spells, individuals = self._histories.spells, self._histories.individuals
        if new is not None:
            spells, individuals = self._histories.read(new, end, unseen)
        added = self._scored(spells, individuals.index)
        if se_fit:
            errors = self._estimator.score_errors(spells, self._checked_delta())
            added = frames.with_errors(added, frames.wide(errors, individuals.index))
        while added.columns.isin(individuals.columns).any():
            added = added.add_prefix(".")
        return individuals.assign(**{name: added[name].to_numpy() for name in added})

    def encoding(
        self, times: Any = None, *, states: Sequence[object] | None = None
    ) -> pd.DataFrame:
        """Evaluate the encoding functions: the mean score of those in a state at a time.

        Parameters
        ----------
        times : time or list of times, optional
            Any within the window. The default is the middle of each period.
        states : list, optional
            The default is all states.

        Returns
        -------
        DataFrame
            By (time, state) and dimension. NaN, with a warning, where nobody is in the state.
        """
        when, codes = self._times(times), self._state_codes(states)
        table = self._encoding(when, codes)
        warn(self._encoding_notes(table.iloc[:, 0], when, codes))
        return table

    def bands(
        self,
        times: Any = None,
        *,
        states: Sequence[object] | None = None,
        dims: Sequence[int] | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """Return `encoding` with its standard errors and confidence bands.

        Parameters
        ----------
        times, states
            As for `encoding`.
        dims : list of int, optional
            The default is all dimensions.
        alpha : float
            One minus the level of the bands.
        simultaneous : bool
            Whether each band, of one state and dimension, should hold at all `times` at once.

        Returns
        -------
        DataFrame
            By (time, state, dim): `estimate`, `std_error`, `conf_low`, `conf_high`, and the `cases`
            in that state during the period (for the exact basis, at that instant).
        """
        when, codes = self._times(times), self._state_codes(states)
        chosen = range(1, self._ndim + 1) if dims is None else np.atleast_1d(dims).tolist()
        axes = [frames.dim_position(dim, self._ndim) for dim in chosen]
        table = self._bands(when, codes, axes, alpha, simultaneous)
        notes = self._encoding_notes(table["estimate"].iloc[:: len(axes)], when, codes)
        warn([*notes, *self._thin_bands(table)])
        return table

    @property
    def contributions(self) -> pd.DataFrame:
        """Each parameter's part in the eigenvalue of each dimension, as a fraction."""
        return frames.wide(self._inertias[1] / self._estimator.values, self._index)

    def contributions_by(self, what: str = "state") -> pd.DataFrame:
        """Return the part of each "state", or each "period", in each eigenvalue, as a fraction."""
        check_choice("what", what, ("state", "period"))
        cells = self._estimator.by_period(self._inertias[0] / self._estimator.values)
        if what == "state":
            return frames.wide(cells.sum(axis=0), pd.Index(self._histories.states, name="state"))
        return frames.wide(cells.sum(axis=1), self._period_index)

    @property
    def discrimination(self) -> pd.DataFrame:
        """How much of the scores the state explains in each period: a squared correlation ratio.

        It is the mean squared encoding, over the mean squared score of those who are observed.
        """
        estimator = self._estimator
        squares = estimator.weights[:, None] * estimator.scores[:, : self._ndim] ** 2
        parts = (self._inertias[0], estimator.spent.T @ squares)
        between, total = (estimator.by_period(part).sum(axis=1) for part in parts)
        return frames.wide(ratio(between, total, np.nan), self._period_index)

    @property
    def coverage(self) -> pd.DataFrame:
        """For each period, the `cases` who are observed in it, and the `share` of their time.

        The share is weighted, and is of the time that all the individuals in use could give.
        """
        estimator, breaks = self._estimator, self.breaks
        known = np.tile(self._is_known, len(self._period_index))
        entries = estimator.spent[:, np.flatnonzero(known)].tocoo()
        period = entries.col // self._is_known.sum()
        seen = np.zeros((len(estimator.cases), len(self._period_index)), dtype=bool)
        seen[entries.row, period] = True
        cases = [estimator.cases[column].sum() for column in seen.T]
        share = np.minimum(self._occupancy[:, self._is_known].sum(axis=1), 1.0)
        columns = {"start": breaks[:-1], "stop": breaks[1:], "cases": as_cases(cases)}
        return pd.DataFrame(columns | {"share": share}, index=self._period_index)

    def time_spent(self) -> pd.DataFrame:
        """Return the time that each individual spends in each (period, state). Dates give days."""
        histories, estimator = self._histories, self._estimator
        cells = pair_index([(p, state) for p in histories.periods for state in histories.states])
        values = estimator.spent.toarray() * estimator.unit
        return pd.DataFrame(values, histories.individuals.index, cells)

    def transitions(self, start: Any, stop: Any, *, normalize: bool = False) -> pd.DataFrame:
        """Cross the states at two times, among the individuals who are observed at both.

        Parameters
        ----------
        start, stop : time
            The end of the window stands for the moment just before it.
        normalize : bool
            Divide the (weighted) counts by the row totals, to give transition probabilities.
        """
        histories, chunk = self._histories, self._sample.rows("The transition table")
        if np.ndim(start) or np.ndim(stop) or start is None or stop is None:
            raise KettenringError("A transition table is between two single times.")
        last = histories.breaks[-1] - rounding(histories.breaks)
        first, second = (
            histories.spells.at(time, before=bool(time >= last))[chunk.position]
            for time in (self._times(each)[0] for each in (start, stop))
        )
        both, size = (first >= 0) & (second >= 0), len(histories.states)
        table = np.bincount(first[both] * size + second[both], chunk.masses[both], size**2)
        table = table.reshape(size, size)
        if normalize:
            table = ratio(table, table.sum(axis=1, keepdims=True), np.nan)
        elif not (table % 1).any():
            table = table.astype(np.int64)
        index = pd.Index(histories.states)
        return pd.DataFrame(table, index.rename("from"), index.rename("to"))

    @property
    def _histories(self) -> Histories:
        return self._estimator.histories

    @property
    def _period_index(self) -> pd.Index:
        return pd.Index(self._histories.periods, name="period")

    @property
    def _is_known(self) -> np.ndarray:
        """Mark the states other than the one that stands for unobserved time."""
        return np.arange(len(self._histories.states)) != self._histories.unobserved

    @property
    def _occupancy(self) -> np.ndarray:
        """The mean share of the individuals in each state: periods x states."""
        estimator = self._estimator
        lengths = np.diff(self._histories.breaks)[:, None] / estimator.unit
        return estimator.by_period(estimator.cell_mass) / lengths

    @cached_property
    def _inertias(self) -> tuple[np.ndarray, np.ndarray]:
        return self._estimator.inertias()

    def _find_points(self) -> Points:
        estimator = self._estimator
        return Points(estimator.masses, estimator.params, estimator.distances())

    def _objects(self) -> Objects:
        return self._estimator.objects()

    def _turns(self) -> Turns:
        return self._estimator.turns(self._checked_delta().linearization)

    def _scored(self, spells: Spells, index: pd.Index) -> pd.DataFrame:
        scores, lacking = self._estimator.score(spells)
        if lacking.any():
            note = (
                f"Some individuals ({listing(index[lacking], 3)}) spend time in a "
                "state when it has no encoding. They are scored on the rest of their time."
            )
            warn([Caution(note)])
        return frames.wide(scores, index)

    def _times(self, times: Any) -> np.ndarray:
        breaks, clock = self._histories.breaks, self._histories.form.clock
        if times is None:
            return (breaks[:-1] + breaks[1:]) / 2
        when = clock.read(list(times) if np.ndim(times) else times, "the time asked for")
        # Dates are shown to the millisecond, so one that came from `breaks` may be off by that.
        slack = rounding(breaks) if clock.kind == "numbers" else 1e-3 / 86_400
        outside = ~((breaks[0] - slack <= when) & (when <= breaks[-1] + slack))
        if outside.any() or not len(when):
            found = f", unlike {listing(np.atleast_1d(times)[outside])}" if len(when) else ""
            raise KettenringError(
                f"Give times within the window of the fit, from {clock.text(breaks[0])} to "
                f"{clock.text(breaks[-1])}{found}."
            )
        nearest = breaks[np.searchsorted((breaks[:-1] + breaks[1:]) / 2, when)]
        return np.where(np.abs(when - nearest) <= slack, nearest, when)

    def _state_codes(self, states: Iterable[object] | None) -> list[int]:
        known = self._histories.states
        if states is None:
            return list(range(len(known)))
        names = list(dict.fromkeys(map(label, states if np.ndim(states) else [states])))  # type: ignore[arg-type]
        for name in names or [""]:
            if name not in known:
                hint = suggestion(name, known) or f" The states are {listing(known, 12)}."
                raise KettenringError(f"The fit has no state {name!r}.{hint}")
        return [known.index(name) for name in names]

    def _grid_index(self, times: np.ndarray, codes: list[int], *more: pd.Index) -> pd.MultiIndex:
        histories = self._histories
        states = pd.Index([histories.states[code] for code in codes], name="state")
        levels = [histories.form.clock.show(times).rename("time"), states, *more]
        coded = [level.factorize() for level in levels]  # in the order given, not sorted
        grid = np.meshgrid(*(positions for positions, _ in coded), indexing="ij")
        return pd.MultiIndex(
            [values for _, values in coded],
            [each.ravel() for each in grid],
            names=[level.name for level in levels],
        )

    def _encoding(self, times: np.ndarray, codes: list[int]) -> pd.DataFrame:
        values = np.stack([self._estimator.encoding(code, times) for code in codes], axis=1)
        return frames.wide(values.reshape(-1, self._ndim), self._grid_index(times, codes))

    def _bands(
        self, times: np.ndarray, codes: list[int], axes: list[int], alpha: float, simultaneous: bool
    ) -> pd.DataFrame:
        check_alpha(alpha)
        estimator, delta, shape = self._estimator, self._checked_delta(), (len(times), len(codes))
        estimates, errors, critical, cases = np.full((4, *shape, len(axes)), np.nan)
        for k, code in enumerate(codes):
            estimates[:, k] = estimator.encoding(code, times)[:, axes]
            cases[:, k] = estimator.cases_at(code, times)[:, None]
            exists = np.isfinite(estimates[:, k, 0])
            for d, axis in enumerate(axes if exists.any() else []):
                bread, meat = estimator.encoding_moves(code, times[exists], axis, delta)
                errors[exists, k, d] = bread.errors(meat)
                critical[:, k, d] = self._critical(alpha)
                if simultaneous and np.isfinite(errors[exists, k, d]).all():
                    largest = _largest_deviation(bread, meat, alpha, self._sample.sampling.df)
                    critical[:, k, d] = max(largest, self._critical(alpha))
        index = self._grid_index(times, codes, frames.dim_index(self._ndim)[axes])
        table = frames.wald_table(estimates.ravel(), errors.ravel(), critical.ravel(), index)  # type: ignore[arg-type]
        return table.assign(cases=as_cases(cases.ravel()))

    def _encoding_notes(self, values: pd.Series, times: np.ndarray, codes: list[int]) -> list[str]:
        rows, columns = np.nonzero(values.isna().to_numpy().reshape(len(times), -1))
        if not len(rows):
            return []
        histories = self._histories
        texts = histories.form.clock.texts(times)
        found = (
            f"{histories.states[codes[k]]} at {texts[t]}"
            for t, k in zip(rows, columns, strict=True)
        )
        return [Caution(f"No encoding exists where nobody is in the state: {listing(found)}.")]

    def _thin_bands(self, table: pd.DataFrame) -> list[str]:
        cases = table["cases"].to_numpy(dtype=float) * self._sample.sampling.effective_share
        thin = (cases < THIN) & table["estimate"].notna().to_numpy()
        if not thin.any():
            return []
        states = listing(table.index.get_level_values("state")[thin].unique())
        return [
            Caution(
                f"The bands are unreliable where under {THIN:g} cases are in a state: {states}."
            )
        ]


def _largest_deviation(bread: Bread, meat: np.ndarray, alpha: float, df: float) -> float:
    """Return the quantile of the largest |t| among correlated estimates, by seeded simulation."""
    variances, axes = np.linalg.eigh(meat)
    root = np.unique(bread.matrix, axis=0) @ (axes * np.sqrt(np.maximum(variances, 0.0)))
    root = ratio(root, np.linalg.norm(root, axis=1, keepdims=True))
    rng, largest = np.random.default_rng(0), []
    for _ in range(20):
        draws = rng.normal(size=(len(meat), _SIMULATIONS // 20))
        largest.append(np.abs(root @ draws).max(axis=0))
    scale = 1.0 if np.isinf(df) else np.sqrt(rng.chisquare(df, _SIMULATIONS) / df)
    return float(np.quantile(np.concatenate(largest) / scale, 1 - alpha))

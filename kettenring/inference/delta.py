"""The delta method for a fitted estimator."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from kettenring.design.sampling.replicated import Replicated
from kettenring.inference.diagnostics import separation_within
from kettenring.inference.estimator import Estimator
from kettenring.inference.plane import planes, turns
from kettenring.inference.refits import OwnErrors, Refits
from kettenring.inference.reliability import value_kurtosis
from kettenring.inference.sandwich import Bread, Derived
from kettenring.inference.separation import bend, close_axes, later_gaps
from kettenring.solvers.eigen import TIE


@dataclass(frozen=True)
class Errors:
    """The part of the delta method that is small enough to keep."""

    params: np.ndarray
    values: np.ndarray
    bias: np.ndarray  # of the values
    notes: tuple[str, ...]
    on_axes: tuple[str, ...] = ()  # those of the notes that concern the single axes only
    gaps: np.ndarray | None = None  # between `Estimator.neighbours`, in their standard errors
    df: np.ndarray | None = None  # of ``params.ravel()`` and the values, if not the design's
    kurtosis: np.ndarray | None = None  # see `value_kurtosis`


class Delta:
    """An estimator's linearization with its meat. Making one runs pass 2.

    Under a design of replicates, the errors of its `own` estimates come from `refits`.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.sample, self.estimator = estimator.sample, estimator
        self.linearization = linear = estimator.linearize()
        scores = [linear.scores, *filter(None, [linear.gaps])]
        self._sampled, *self._gap_meat = self.sample.meats(scores)
        added = estimator.added_meat(linear.scores)
        self.meat = self._sampled if added is None else self._sampled + added
        sampling, self.refits = self.sample.sampling, None
        self.own = OwnErrors(linear.params, linear.values, self.meat)
        if isinstance(sampling, Replicated):
            self.refits = Refits(estimator, sampling, linear)
            self.own = self.refits.own

    def errors(self) -> Errors:
        linear, estimator, meat = self.linearization, self.estimator, self.meat
        params = np.column_stack([self.own.errors(bread) for bread in self.own.params])
        gaps, on_axes = self.gaps(), estimator.diagnose(linear, meat, params)
        if gaps is not None:
            cases, bends = self.sample.sampling.effective_cases, self._bends(gaps, params)
            on_axes[:0] = close_axes(gaps, bends, cases, estimator.can_turn, estimator.is_widened)
        values = self.own.errors(self.own.values)
        bias = linear.bias(meat) if linear.bias else np.zeros_like(values)
        df, lost = (self.refits.df, self.refits.notes) if self.refits else (None, [])
        notes = (*linear.notes, *lost, *on_axes)
        kurtosis = value_kurtosis(self.sample, linear)
        return Errors(params, values, bias, notes, tuple(on_axes), gaps, df, kurtosis)

    @cached_property
    def turns(self) -> Bread:
        """The derivatives of the map's angle in each plane; none, if it cannot be rotated."""
        estimator, linear = self.estimator, self.linearization
        if not estimator.can_turn:
            return Bread(np.empty((0, 1)))
        breads = estimator.map_breads(linear)
        return turns(estimator.map, estimator.mass, breads, linear.scores.size)

    def _bends(self, gaps: np.ndarray, errors: np.ndarray) -> list[int]:
        """Return the `bend` of each two successive fitted axes."""
        estimator, ndim = self.estimator, len(self.estimator.values)
        is_plain = estimator.can_turn and not estimator.has_one_scoring
        if not (is_plain or estimator.is_widened) or not np.isfinite(errors).all():
            return list(2 * (gaps[: ndim - 1] < separation_within(self.sample)))
        variances, inertias = estimator.mass @ errors**2, estimator.mass @ estimator.params**2
        if not is_plain:  # the errors of one scoring are free of the turn
            rest = max(variances[0] / inertias[0], 1 / self.sample.sampling.effective_cases)
            return [bend(turn, turn + rest) for turn in 1 / (4 * gaps[: ndim - 1] ** 2 + 1e-12)]
        return [
            bend(turn, variances[[a, b]].sum() / inertias[[a, b]].sum())
            for (a, b), turn in zip(planes(ndim), self.turns.covariances(self.meat), strict=True)
            if b == a + 1
        ]

    def gaps(self) -> np.ndarray | None:
        """Return those between successive eigenvalues, in their standard errors."""
        if not self._gap_meat or self.estimator.neighbours is None:
            return None
        errors = np.sqrt(np.maximum(self._gap_meat[0].diagonal(), 1e-300))
        gaps = np.abs(np.diff(self.estimator.neighbours))
        gaps = np.where(gaps < TIE, 0.0, gaps / errors)
        later = self.estimator.eigenvalues if gaps[-1] < 2.5 else None  # to suggest another ndim
        return gaps if later is None else later_gaps(gaps, later)

    def covariance(self) -> np.ndarray:
        """Return the covariance of ``params.ravel()``."""
        breads = self.own.params
        size, ndim = self.estimator.params.shape
        covariance = np.empty((size, ndim, size, ndim))
        for s in range(ndim):
            for t in range(s + 1):
                block = self.own.covariance(breads[s], breads[t])
                covariance[:, s, :, t] = block if s != t else (block + block.T) / 2
                covariance[:, t, :, s] = covariance[:, s, :, t].T
        return covariance.reshape(size * ndim, -1)

    def derived_errors(self, derived: Derived) -> np.ndarray:
        """Return the standard errors of what follows from the fit, by a pass over the rows."""
        meat = self.sample.meat(derived.scores)
        added = self.estimator.added_meat(derived.scores)
        return derived.bread.errors(meat if added is None else meat + added)

    def design_effects(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances of the parameters and values over those of a simple sample."""
        linear = self.linearization
        scores = self.sample.counted(linear.scores)
        (simple,) = self.sample.sampling.simple_meats(self.sample.reduce, [scores])
        ratios = []
        own = (*self.own.params, self.own.values)
        for bread, refitted in zip((*linear.params, linear.values), own, strict=True):
            reference = bread.covariances(simple)
            actual = (
                self.own.covariances(refitted) if self.refits else bread.covariances(self._sampled)
            )
            ratios.append(actual / np.where(reference > 1e-20, reference, np.nan))
        return np.column_stack(ratios[:-1]), ratios[-1]

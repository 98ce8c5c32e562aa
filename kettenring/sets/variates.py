"""The sets' variates, with the loadings, cross-loadings and redundancy that explain them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.joining import are_tables, has_two_levels
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores
from kettenring.design.terms import Design
from kettenring.errors import KettenringError, check_choice
from kettenring.inference.estimator import Estimator
from kettenring.inference.sandwich import Bread, Derived
from kettenring.io.source import open_source
from kettenring.results import frames
from kettenring.results.base import Result
from kettenring.results.fit import Fit, kept
from kettenring.results.plane import warn_of_unwidened
from kettenring.sets.estimator import SetsEstimator
from kettenring.sets.structure import (
    Movement,
    Structure,
    sets_movement,
    sets_structure,
    unit_readers,
)
from kettenring.storage.trust import trusting

E = TypeVar("E", bound=Estimator, covariant=True)

PARTS = ("loadings", "standardized_weights", "cross_loadings", "redundancy")
_AT_ONCE = 1_000  # estimates whose joint covariance is held
_QUICK = 2e9  # products that a fit may spend on a table's errors, unasked, before it is saved


@dataclass(frozen=True)
class Variates:
    """Where a family's variates come from, and the tables that follow."""

    structure: Callable[[Fit], Structure]
    movement: Callable[[Fit, int], Movement | None]  # None where there are no errors
    of_rows: Callable[[Fit, Chunk], np.ndarray]  # sets x dimensions x rows
    # The weights (a set's columns x dimensions) and the offsets that give its variates alone.
    alone: Callable[[Fit, int], tuple[np.ndarray, np.ndarray]]

    def table(self, fit: Fit, part: str) -> pd.DataFrame:
        found, every = self.structure(fit), range(len(self.structure(fit).names))
        if part == "loadings":
            return frames.wide(found.loadings(found.correlations).T, fit.index)
        if part == "standardized_weights":
            return frames.wide(found.weights.T, fit.index)
        values = np.array(
            [[_across(found, part, dim, k) for k in every] for dim in range(fit.ndim)]
        )
        return _by_set(fit, found, part, values)

    def components(self) -> dict[str, Callable[[Fit, float], pd.DataFrame]]:
        return {part: _Component(self, part) for part in PARTS}


@dataclass(frozen=True)
class _Component:
    """One of those tables with its errors, as `tidy` returns it."""

    source: Variates
    part: str

    def __call__(self, fit: Fit, alpha: float) -> pd.DataFrame:
        table, part = self.source.table(fit, self.part), self.part
        errors = kept("structure")(partial(_errors, self.source))(fit, part).ravel()
        warn_of_unwidened(fit, part, of_scores=True)
        index = frames.long_index(table.index, fit.ndim)
        long = frames.wald_table(table.to_numpy().ravel(), errors, fit.critical(alpha), index)
        if part == "redundancy":
            return long.assign(**{end: long[end].clip(0, 1) for end in ("conf_low", "conf_high")})
        return long if part == "standardized_weights" else frames.on_fisher_scale(long)

    def is_costly(self, fit: Fit) -> bool:
        """Whether the errors take too long to work out only so that a file has them."""
        rows = fit.nobs if fit.sample.chunk is None else len(fit.sample.chunk)
        passes = 1 if self.part in PARTS[:2] else len(fit.terms)
        is_long = passes * rows * (len(fit.index) * fit.ndim) ** 2 > _QUICK
        return is_long and bool(np.isfinite(fit.quiet_errors.params).any())


def _across(found: Structure, part: str, dim: int, k: int) -> np.ndarray:
    correlations = found.correlations[dim, :, k]
    return correlations if part == "cross_loadings" else found.means(correlations**2, dim, k)


def _by_set(fit: Fit, found: Structure, part: str, values: np.ndarray) -> pd.DataFrame:
    """Label an array of dimensions x the variates' sets x (columns, or their sets)."""
    flat, count = values.T.reshape(-1, len(values)), len(found.names)
    if part == "redundancy":
        codes = np.divmod(np.arange(count**2), count)
        return frames.wide(flat, pd.MultiIndex([found.names] * 2, codes, names=["term", "set"]))
    column, other = np.divmod(np.arange(len(flat)), count)
    index = pd.MultiIndex(
        [*fit.index.levels, found.names],
        [*(codes[column] for codes in fit.index.codes), other],
        names=[*fit.index.names, "set"],
    )
    is_other = index.get_level_values("term") != index.get_level_values("set")
    return frames.wide(flat[is_other], index[is_other])


def influence(
    found: Structure, movement: Movement, part: str, dim: int, sets: Sequence[int]
) -> Any:
    """Return each row's influence on a part's estimates for the variates of some sets."""
    every = slice(0, len(movement.covariance))

    def function(chunk: Chunk) -> np.ndarray:
        centred, moves, pieces = movement.columns(chunk), movement.moves(chunk), []
        for k in sets:
            wanted = found.members[k] if part in PARTS[:2] else every
            moved, weights = movement.influence(centred, k, moves[k], wanted)
            if part == "redundancy":
                moved = found.means(2 * found.correlations[dim, :, k, None] * moved, dim, k)
            pieces.append(weights if part == "standardized_weights" else moved)
        return np.vstack(pieces)

    return RowScores(function, sum(_sizes(found, part)[k] for k in sets), movement.width)


def _sizes(found: Structure, part: str) -> list[int]:
    if part in PARTS[:2]:
        return [own.stop - own.start for own in found.members]
    return [found.correlations.shape[1 if part == "cross_loadings" else 2]] * len(found.names)


def _errors(source: Variates, fit: Fit, part: str) -> np.ndarray:
    found = source.structure(fit)
    sizes = _sizes(found, part)
    errors = np.full((fit.ndim, sum(sizes)), np.nan)
    group = np.cumsum([0, *sizes[:-1]]) // _AT_ONCE
    for dim in range(fit.ndim):
        if (movement := source.movement(fit, dim)) is not None:
            groups = (np.flatnonzero(group == each).tolist() for each in np.unique(group))
            scores = (influence(found, movement, part, dim, sets) for sets in groups)
            errors[dim] = np.concatenate([influence_errors(fit, each) for each in scores])
    if part not in PARTS[:2]:
        errors = _by_set(fit, found, part, errors.reshape(fit.ndim, len(sizes), -1)).to_numpy().T
    return np.where(source.table(fit, part).isna(), np.nan, errors.T)


def influence_errors(fit: Fit, moved: RowScores) -> np.ndarray:
    """Return the errors of the estimates on which each row has this influence. It may be NaN."""
    first = fit.sample.reduce(lambda chunk: np.isnan(moved.function(chunk.take(slice(1)))).sum(1))
    known = replace(moved, function=lambda chunk: np.nan_to_num(moved.function(chunk)))
    errors = fit.delta.derived_errors(
        Derived(np.zeros(moved.size), known, Bread(np.eye(moved.size)))
    )
    return np.where(first > 0, np.nan, errors)


@kept("sets_structure", stored=False)
def _sets_structure(fit: Fit[SetsEstimator]) -> Structure:
    return sets_structure(fit.estimator)


def _of_rows(fit: Fit[SetsEstimator], chunk: Chunk) -> np.ndarray:
    readers = np.stack([unit_readers(fit.estimator, dim) for dim in range(fit.ndim)], axis=2)
    found = fit.estimator.whitening.project(chunk, readers.reshape(len(readers), -1))
    return found.reshape(*readers.shape[1:], -1)


def _alone(fit: Fit[SetsEstimator], k: int) -> tuple[np.ndarray, np.ndarray]:
    own, whitening = fit.estimator.coded.slices[k], fit.estimator.whitening
    weights = np.column_stack([unit_readers(fit.estimator, dim)[own, k] for dim in range(fit.ndim)])
    given = -whitening.given_basis @ (whitening.slopes[own].T @ weights)
    weights = np.vstack([weights, given])
    return weights, np.append(whitening.mean[own], whitening.mean[len(fit.index) :]) @ weights


SETS_VARIATES = Variates(
    _sets_structure,
    lambda fit, dim: sets_movement(fit.estimator, fit.delta.linearization, dim),
    _of_rows,
    _alone,
)


class VariatesResult(Result[E]):
    """A fit that gives each set a variate in each dimension."""

    _variates: ClassVar[Variates] = SETS_VARIATES

    @property
    def variates(self) -> pd.DataFrame:
        """Each set's own variate, with mean 0 and variance 1. The columns are (set, dim)."""
        fit, names = self._fit, self._variates.structure(self._fit).names
        chunk, frame = fit.sample.coded_rows(None)
        found = self._variates.of_rows(fit, chunk)
        tables = [frames.on_frame(each, chunk, frame) for each in found]
        return pd.concat(tables, axis=1, keys=names, names=["set", "dim"])

    @property
    def loadings(self) -> pd.DataFrame:
        """The correlation of each column, or category, with the variate of its own set.

        ``tidy("loadings")`` has the standard errors.
        """
        return self._variates.table(self._fit, "loadings")

    @property
    def cross_loadings(self) -> pd.DataFrame:
        """The correlation of each column with the variate of each other `set`.

        ``tidy("cross_loadings")`` has the standard errors.
        """
        return self._variates.table(self._fit, "cross_loadings")

    @property
    def redundancy(self) -> pd.DataFrame:
        """The share of a `term`'s standardized variance that the variate of a `set` explains.

        It is the mean squared loading where the two are the same, and otherwise the mean squared
        cross-loading: the index of Stewart and Love. ``tidy("redundancy")`` has the errors.
        """
        return self._variates.table(self._fit, "redundancy")

    @property
    def standardized_weights(self) -> pd.DataFrame:
        """The weights that take each set's columns, of variance 1, to its variate of variance 1.

        ``tidy("standardized_weights")`` has the standard errors.
        """
        return self._variates.table(self._fit, "standardized_weights")

    def transform(
        self, new: Any, *, set: str | None = None, unseen: str = "raise", trust: bool = False
    ) -> pd.DataFrame:
        """Return the object scores of any rows, or the variates of one set.

        Parameters
        ----------
        new : DataFrame, or anything else that `data` may be
        set : str, optional
            The name of a set. Then `new` needs only that set's columns, and any that are
            partialled out. An array stands for the set's columns in their order.
        unseen : {"raise", "missing"}
            What to do with a level that the fit did not see. A missing value gives NaN, unless
            the fit had a category for it.
        trust : bool
            Let a fit that `load` opened run the expressions of its formula, such as ``C(x)``.
            They are Python code from the file, so trust only a file whose maker you trust.

        Returns
        -------
        DataFrame
            A row for each case, with the columns dim1, dim2, ...
        """
        if set is None:
            return super().transform(new, unseen=unseen, trust=trust)
        fit, names = self._fit, [term.name for term in self._fit.terms]
        if set not in names and set in self._variates.structure(fit).names:
            raise KettenringError(f"The {set} needs all sets. Call transform() without set=.")
        check_choice("set", set, names)
        weights, offsets = self._variates.alone(fit, names.index(set))
        sample = _only(fit.sample, names.index(set))
        if not (are_tables(new) or has_two_levels(new)):
            table = new if isinstance(new, np.ndarray) else open_source(new).frame
            new = new if table is None else {set: table[:, None] if table.ndim == 1 else table}
        with trusting(trust):
            chunk, frame = sample.encode(new, unseen)
        found = sample.design.fitted_layout.project(chunk, weights) - offsets[:, None]
        return frames.on_frame(found, chunk, frame)


def _only(sample: Sample, k: int) -> Sample:
    """Return the sample with the coding of one set, and of the terms that are partialled out."""
    design, request = sample.design, sample.design.request
    written = (request.terms[k], *request.fitted[request.n_active :])
    request = replace(request, terms=written, n_active=1)
    return replace(sample, design=Design(request, (design.terms[k], *design.given)))

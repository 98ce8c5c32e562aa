"""The one read-only view of a fit, from which all tables, tests and plots are made."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd

from kettenring.design.sample import Sample
from kettenring.design.terms import Term
from kettenring.errors import warn
from kettenring.inference.delta import Delta, Errors
from kettenring.inference.estimator import Estimator
from kettenring.inference.intervals import critical_value
from kettenring.inference.reliability import Support, coded_sizes, value_df
from kettenring.report.scene import Scene
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.cloud import Cloud

if TYPE_CHECKING:
    from matplotlib.axes import Axes

E = TypeVar("E", bound=Estimator, covariant=True)
Function = TypeVar("Function", bound=Callable[..., Any])


@dataclass(frozen=True)
class Wording:
    """What a method calls itself and its numbers."""

    title: str
    paragraph: str  # that a user could put in a paper
    references: Sequence[str] = ()
    facts: Sequence[tuple[str, str]] = ()  # lines for the head of the summary
    value_name: str = "Eigenvalue"  # of `dimensions["estimate"]`
    params_name: str = "Scores"
    centroid_name: str = "Centroids of the object scores"  # of supplementary categories
    short_name: str = ""  # beside other fits, if not the function's name
    errors: str = ""  # where they come from, if not from the delta method
    untested: str = "this fit has no test of the number of dimensions"  # if none is `supported`


@dataclass(frozen=True)
class Outline:
    """What a family lists for its result. Each entry is a function of the `Fit`.

    Start from `results.base.BASIC` or `sets.result.SETS`, and replace what differs.
    """

    wording: Callable[[Fit], Wording]
    notes: Callable[[Fit], Iterable[str]]  # known, and warned of, as soon as the fit is made
    tables: Callable[[Fit], list[Table]]  # of the summary
    summary_notes: Callable[[Fit], list[str]]  # that belong to those tables
    data_tables: Callable[[Fit], list[Table]]  # with which a report describes the data
    components: Callable[[Fit], Mapping[str, Callable[[Fit, float], pd.DataFrame]]]  # of `tidy`
    glance: Callable[[Fit], dict[str, Any]]
    plots: Callable[[Fit], Mapping[str, Callable[..., Axes]]]  # by kind: f(fit, ax, *, options)
    figures: Callable[[Fit], dict[str, str]]  # the captions of a report, by kind of plot
    clouds: Callable[[Fit], list[Cloud]]  # the points of the map, the active ones first
    draw_map: Callable[[Fit, Axes | None, Scene], Axes]  # see `maps.draw_map`
    score: Callable[..., Any]  # see `scoring.score_rows`
    omissions: Callable[[Fit], Mapping[str, Callable[[Fit], pd.DataFrame]]]  # of `leave_out`
    marks: Callable[[Fit, int], pd.DataFrame]  # the active points that mark an axis
    placement: Callable[[Fit], Any]  # see `supplementary.among_objects`
    place: Callable[[Fit], Any]  # see `supplementary.place_terms`
    placed_groups: Callable[[Fit], list[Any]]  # all that is supplementary, as `Placed`
    supported: Callable[[Fit], int | None]  # the dimensions above chance, if there is a test
    quantities: Callable[[Fit], Mapping[str, Any]]  # that resampling follows: see `Quantity`
    # If the objects are the rows of a table: its counts, 0 where not active, and its columns.
    table: Callable[[Fit], tuple[Any, pd.Index] | None] = lambda fit: None


def kept(name: str, *, stored: bool = True) -> Callable[[Function], Function]:
    """Compute a function of a fit, and of plain arguments by position, only once.

    Use it for all that takes a pass over the rows. What is `stored` goes into a saved fit under
    this name, and so is there without the rows. The caller must not change what it gets.
    The value must not refer to the fit, or its memory would wait for the garbage collector.
    """

    def decorate(function: Any) -> Any:
        @wraps(function)
        def once(fit: Fit, *arguments: object) -> Any:
            store, key = fit.kept if stored else fit.cache, " ".join(map(str, (name, *arguments)))
            if key not in store:
                store[key] = function(fit, *arguments)
            return store[key]

        return once

    return decorate


@dataclass(frozen=True, eq=False)
class Fit(Generic[E]):
    """An estimator with its labels. The errors are computed on first use."""

    outline: Outline
    estimator: E
    index: pd.MultiIndex  # of the parameters
    call: str
    notes: tuple[str, ...]
    details: Mapping[str, Any]  # what the family needs to know of the call
    kept: dict[str, Any] = field(default_factory=dict)
    cache: dict[str, Any] = field(default_factory=dict)

    @property
    def sample(self) -> Sample:
        return self.estimator.sample

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.sample.design.terms

    @property
    def term_index(self) -> pd.Index:
        return pd.Index([term.name for term in self.terms], name="term")

    @property
    def nobs(self) -> int | float:
        cases = self.sample.sampling.nobs
        return int(cases) if cases.is_integer() else cases

    @property
    def ndim(self) -> int:
        """The columns of the parameters."""
        return self.estimator.params.shape[1]

    @property
    def params(self) -> pd.DataFrame:
        return frames.wide(self.estimator.params, self.index)

    @property
    def bse(self) -> pd.DataFrame:
        return frames.wide(self.errors.params, self.index)

    @cached_property
    def wording(self) -> Wording:
        return self.outline.wording(self)

    @property
    def errors(self) -> Errors:
        """The errors, once their warnings are out."""
        self.warn_of_errors(on_axes=True)
        return self.kept["errors"]

    @property
    def quiet_errors(self) -> Errors:
        """The errors, for a caller that gives those warnings which concern its own use."""
        if "errors" not in self.kept:
            self.kept["errors"] = self.quiet_delta.errors()
            self.cache["unwarned"] = self.kept["errors"].notes
        return self.kept["errors"]

    @property
    def delta(self) -> Delta:
        """The delta method, once its warnings are out."""
        _ = self.errors
        return self.quiet_delta

    @cached_property
    def quiet_delta(self) -> Delta:
        return Delta(self.estimator)

    def warn_of_errors(self, *, on_axes: bool) -> None:
        """Give the warnings about all errors, and perhaps those about the single axes."""
        errors = self.quiet_errors
        notes = self.cache.get("unwarned", ())  # a loaded fit gave them before it was saved
        self.warn_once(note for note in notes if on_axes or note not in errors.on_axes)
        if "unwarned" in self.cache:
            self.warn_once(self.support_notes)

    def warn_once(self, notes: Iterable[str]) -> None:
        warned = self.cache.setdefault("warned", set())
        fresh = [note for note in notes if note not in warned]
        warned.update(fresh)
        warn(fresh)

    @property
    def sizes(self) -> np.ndarray:
        """See `coded_sizes`."""
        if "sizes" not in self.kept:
            self.kept["sizes"] = coded_sizes(self.sample)
        return self.kept["sizes"]

    @cached_property
    def support(self) -> Support:
        """That of the parameters. One that is no coded column rests on the whole sample."""
        count = len(self.index)
        is_coded = sum(len(term.labels) for term in self.terms) == count
        columns = np.arange(count) if is_coded else np.full(count, -1)
        if is_coded and (passive := self.sample.design.passive):  # whose score is not estimated
            columns[self.sample.design.layout.bounds[1:][passive] - 1] = -1
        return Support.of(self.sample.sampling, self.sizes[:, np.append(columns, -1)])

    @property
    def most_thin(self) -> float:
        """The share of thin categories past which they are warned of, and not only noted.

        With two terms, a thin category shows few of the places where it could lie.
        """
        return 0.1 if len(self.terms) == 2 and not self.estimator.is_widened else 0.5

    @cached_property
    def support_notes(self) -> list[str]:
        return self.support.notes(self.index, "categories", self.most_thin)

    @cached_property
    def gaps(self) -> np.ndarray | None:
        """Between successive eigenvalues, in their standard errors. Format 1 did not store them."""
        if (gaps := self.quiet_errors.gaps) is None and self.estimator.neighbours is not None:
            if "gaps" not in self.kept and self.sample.chunk is not None:
                self.kept["gaps"] = self.quiet_delta.gaps()
            return self.kept.get("gaps")
        return gaps

    @property
    def params_df(self) -> Any:
        """The design's degrees of freedom for each parameter, or one number for all."""
        df, params = self.quiet_errors.df, self.estimator.params
        return self.sample.sampling.df if df is None else df[: params.size].reshape(params.shape)

    @property
    def values_df(self) -> Any:
        errors, sampling = self.quiet_errors, self.sample.sampling
        df = sampling.df if errors.df is None else errors.df[self.estimator.params.size :]
        return value_df(sampling, df, errors.kurtosis)

    @property
    def all_notes(self) -> list[str]:
        """The notes on the fit, and on its errors."""
        return list(dict.fromkeys([*self.notes, *self.errors.notes, *self.support_notes]))

    def critical(self, alpha: float) -> float:
        return critical_value(alpha, self.sample.sampling.df)

    def axis(self, dim: int | str, count: int | None = None) -> int:
        """Return the position of a dimension, among the columns of the parameters or `count`."""
        return frames.dim_position(dim, count or self.ndim, self._remedy(count))

    def plane(self, dims: Sequence[int], count: int | None = None) -> list[int]:
        return frames.plane(dims, count or self.ndim, self._remedy(count))

    def _remedy(self, count: int | None) -> str:
        if self.estimator.has_one_scoring and (count or self.ndim) == 1:
            return "Each variable has one scoring, which serves all components."
        if any(note.startswith("ndim=") for note in self.notes):
            return "The data allow no more."
        return frames.RAISE_NDIM

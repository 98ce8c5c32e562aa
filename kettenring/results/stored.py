"""How results are stored, and what a fit works out before it is saved."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from itertools import permutations
from typing import Any

from kettenring.errors import KettenringError
from kettenring.results import comparison, estimates, supplementary
from kettenring.results.base import Result
from kettenring.results.bootstrap import BootstrapResult
from kettenring.results.cloud import Cloud
from kettenring.results.fit import Fit, Outline
from kettenring.results.placed import Placed, Supplementary, stored_points
from kettenring.results.rotation import RotatedResult
from kettenring.results.segments.finding import Partition
from kettenring.results.segments.result import Segments
from kettenring.results.shifts import Shifts
from kettenring.storage.files import quietly
from kettenring.storage.kinds import Kind, declare, kind_named, kind_of

MOST_PARAMETERS = 3_000  # whose covariance a file holds: 72 MB


def attempt(function: Callable[..., Any], *arguments: Any) -> None:
    """Call a function for what it keeps. What the fit refuses, the loaded fit refuses too."""
    with suppress(KettenringError):
        function(*arguments)


def keep_spreads(cloud: Cloud) -> None:
    """Work out a cloud's errors on each axis and in each plane."""
    axes = range(cloud.points.shape[1])
    for plane in (*permutations(axes, 1), *permutations(axes, 2)) if cloud.spread else ():
        attempt(cloud.spread, list(plane))  # type: ignore[arg-type]
        if cloud.aligned and len(plane) == 2:
            attempt(cloud.aligned, list(plane))


def figure_of_rows(kind: str) -> Callable[[Fit, bool], None]:
    """Return a `keep` which has a report without the rows say that it lacks this figure."""

    def keep(fit: Fit, rows: bool) -> None:
        if not rows and (caption := fit.outline.figures(fit).get(kind)):
            fit.kept["figures_of_rows"] = {**fit.kept.get("figures_of_rows", {}), kind: caption}

    return keep


def _saved_fit(original: Fit, rows: bool) -> Fit:
    """Return a copy that has kept all that it would need the rows for."""
    if rows:
        original.sample.data("Saving the rows")
    _ = original.errors  # these warn once, so that is for the original to do
    fit, kind = copy(original), _method(original.outline)
    vars(fit).update(kept=dict(fit.kept), cache={})
    result = kind.build({"fit": fit})
    with quietly():
        result.summary()
        for component, table in fit.outline.components(fit).items():
            if not getattr(table, "is_costly", lambda fit: False)(fit):
                attempt(result.tidy, component)
        for dim in range(len(fit.estimator.values)):
            attempt(supplementary.describe, fit, dim + 1)
        for ask in (fit.outline.glance, fit.outline.figures, estimates.design_effects):
            attempt(ask, fit)
        for cloud in (estimates.params_cloud(fit), *fit.outline.clouds(fit)):
            keep_spreads(cloud)
        if fit.estimator.params.size <= MOST_PARAMETERS:
            fit.kept["covariance"] = estimates.covariance(fit)
        for each in kind.lineage:
            fit = (each.keep(fit, rows) if each.keep else None) or fit
    return fit


def _results(cls: Any = Result) -> Iterator[Any]:
    for child in cls.__subclasses__():
        yield from (*_results(child), child)


def _outline(cls: Any) -> Outline:
    return cls._outline


def _method(outline: Outline) -> Kind:
    """Return the kind of result that has this outline."""
    kinds = (kind_of(cls) for cls in _results() if _outline(cls) is outline)
    if kind := next((kind for kind in kinds if kind and kind.name), None):
        return kind
    raise TypeError("Declare the result in the stored.py of its family.")


declare(
    "method",
    Outline,
    "name",
    take=lambda outline: {"name": _method(outline).name},
    make=lambda name: _outline(kind_named(name).cls),
)
declare(
    "fit",
    Fit,
    "method=outline estimator index call notes details kept",
    scratch={"cache": dict},
    saving=_saved_fit,
)
declare("", Result, "_fit")
declare("shifts", Shifts, "_fit _by _cases _maps _covariances _support _source _test _notes")
declare("bootstrap", BootstrapResult, "_fit _replicates _half _in_plane")
declare(
    "placed_points",
    Placed,
    "index is_category estimates covariances correlations statistic pvalue anova df support planes "
    "doubts",
)
declare("rotated", RotatedResult)
declare("segments", Segments, "_fit partition=_found")
declare(
    "partition",
    Partition,
    "sizes centres assigning profiles stability within explained top branches clusters is_chosen "
    "is_consolidated distinct cells resamples",
    rows="labels typical",
)
declare(
    "supplementary",
    Supplementary,
    "points=_placed",
    take=stored_points,
    make=lambda points: Supplementary(points),
)
declare(
    "three_decimals",
    comparison.three_decimals,
    take=lambda _: {},
    make=lambda: comparison.three_decimals,
    in_files=False,
)

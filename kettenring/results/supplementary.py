"""The terms of `supplementary=` in a result: their tables, maps and notes."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from kettenring.design.terms import label_index
from kettenring.errors import Caution, KettenringError, listing, warn
from kettenring.inference.supplementary import AxisDerivatives, Placement
from kettenring.report.table import Table
from kettenring.results import frames
from kettenring.results.choice import MapOptions, map_plot
from kettenring.results.cloud import Cloud
from kettenring.results.fit import Fit, kept
from kettenring.results.frames import as_cases
from kettenring.results.maps import draw_map, map_scene, plot_clouds
from kettenring.results.numbers import correlation_cloud, has_numbers, number_clouds
from kettenring.results.placed import Placed, placed_cloud
from kettenring.results.plane import map_turns
from kettenring.results.reliability import marked, supplementary_support
from kettenring.results.ties import with_ties

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@kept("placement", stored=False)
def placement(fit: Fit) -> tuple[Placement, Callable[[Fit], AxisDerivatives]]:
    return fit.outline.placement(fit)


def among_objects(fit: Fit) -> tuple[Placement, Callable[[Fit], AxisDerivatives]]:
    """Return where the terms lie among the object scores, and how to linearize the axes."""
    found = Placement(fit.sample, fit.estimator.object_features())
    return found, lambda fit: fit.estimator.axis_derivatives(fit.quiet_delta.linearization)


@kept("supplementary_points")
def _positions(fit: Fit) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the coordinates, and the correlations, without the cost of their errors."""
    found = placement(fit)[0]
    table = frames.wide(found.estimates, label_index(fit.sample.design.supplementary))
    return table[found.is_category], table[~found.is_category]


def place_terms(fit: Fit) -> Placed:
    (found, derivatives), terms = placement(fit), fit.sample.design.supplementary
    levels = [[term.name for term in terms], frames.dim_index(found.estimates.shape[1])]
    index = pd.MultiIndex.from_product(levels, names=["term", "dim"])
    covariances, planes = found.covariances(derivatives(fit), map_turns(fit))
    return Placed(
        label_index(terms),
        found.is_category,
        found.estimates,
        covariances,
        found.correlations,
        *found.test_values(),
        pd.DataFrame({name: values.ravel() for name, values in found.anova().items()}, index),
        fit.sample.sampling.df,
        supplementary_support(fit),
        with_ties(fit, "supplementary", planes),
    )


@kept("supplementary")
def placed_terms(fit: Fit) -> Placed:
    if not fit.sample.design.supplementary:
        raise KettenringError(
            'The fit has no supplementary terms. Name some, as in supplementary="~ age + sex".'
        )
    warn(supplementary_notes(fit))
    return fit.outline.place(fit)


def placed_groups(fit: Fit) -> list[Placed]:
    return [placed_terms(fit)] if fit.sample.design.supplementary else []


def supplementary_clouds(fit: Fit) -> list[Cloud]:
    if not fit.sample.design.supplementary or (points := _positions(fit)[0]).empty:
        return []
    own = supplementary_support(fit).take(
        label_index(fit.sample.design.supplementary).isin(points.index)
    )
    return [placed_cloud(fit, points, own, lambda: placed_terms(fit))]


def supplementary_notes(fit: Fit) -> list[str]:
    parts = [part for term in fit.sample.design.supplementary for part in term.parts]
    if not parts:
        return []
    labels = label_index(fit.sample.design.supplementary)
    notes = supplementary_support(fit).notes(labels, "supplementary categories")
    constant = [
        part.name
        for part in parts
        if (len(part.labels) == 1 if part.is_factor else part.span[0] == part.span[1])
    ]
    if constant:
        notes.append(Caution(f"Constant supplementary terms have no test: {listing(constant)}."))
    return notes


def supplementary_components(fit: Fit) -> dict[str, Callable[[Fit, float], pd.DataFrame]]:
    own: dict[str, Callable[[Fit, float], pd.DataFrame]] = {
        "supplementary": lambda fit, alpha: placed_terms(fit).long(alpha, fit),
        "anova": lambda fit, alpha: placed_terms(fit).anova,
    }
    return own if fit.sample.design.supplementary else {}


def supplementary_tables(fit: Fit) -> list[Table]:
    terms = fit.sample.design.supplementary
    if not terms:
        return []
    found, tables = placed_terms(fit), []
    estimates, errors = (frames.wide(v, found.index) for v in (found.estimates, found.errors))
    table = frames.with_errors(estimates, errors)
    tests = {f"test{dim + 1}": values for dim, values in enumerate(found.statistic.T)}
    formats = dict.fromkeys(tests, ".2f")
    table, category = table.assign(**tests), found.is_category
    if category.any():
        parts = [part for term in terms for part in term.parts]
        cases = [n for part in parts for n in part.cases or [np.nan] * len(part.labels)]
        rows = table[category]
        rows.insert(0, "cases", as_cases(np.array(cases)[category]))
        footnote = (
            f"{fit.wording.centroid_name}. The errors count the uncertainty of the axes. A test "
            "value beyond about 2 in size sets the category apart from a random group."
        )
        title = "Supplementary categories, with standard errors and test values"
        own = found.support.take(category) if found.support else None
        tables.append(marked(Table("supplementary", title, rows, formats, footnote), own))
    if not category.all():
        title = "Supplementary numbers: correlations with the object scores"
        footnote = "Among the cases that have the number. Test: t statistic."
        rows = table[~category]
        tables.append(Table("supplementary_numbers", title, rows, formats, footnote))
    corrected = "" if fit.sample.sampling.is_simple else " Rao-Scott corrected."
    anova = Table(
        "anova",
        "Supplementary terms: one-way analysis of variance of the object scores",
        found.anova,
        footnote=f"Null hypothesis: the term is unrelated to the active ones.{corrected}",
        headings={"eta2": "Eta squared", "statistic": "F"},
    )
    return [*tables, anova]


def supplementary_plots(fit: Fit) -> dict[str, Callable[..., Axes]]:
    own = {"supplementary": _plot_supplementary, "circle": _plot_circle}
    if fit.sample.design.supplementary:
        return own
    return {"circle": _plot_circle} if has_numbers(fit) else {}


def supplementary_figures(fit: Fit) -> dict[str, str]:
    figures = {}
    if supplementary_clouds(fit):
        figures["supplementary"] = "The supplementary categories, with 95% confidence regions."
    if fit.sample.design.supplementary and _positions(fit)[1].notna().any(axis=None):
        figures["circle"] = "Correlations of the numbers with the object scores, with 95% regions."
    return figures


@map_plot
def _plot_supplementary(fit: Fit, ax: Axes | None, options: MapOptions) -> Axes:
    if not (clouds := supplementary_clouds(fit)):
        raise KettenringError('No supplementary term has categories. Try plot("circle").')
    return plot_clouds(fit, ax, clouds, options)


@map_plot
def _plot_circle(fit: Fit, ax: Axes | None, options: MapOptions) -> Axes:
    clouds = number_clouds(fit)
    if fit.sample.design.supplementary and not (points := _positions(fit)[1]).empty:
        clouds.append(correlation_cloud(fit, points, lambda: placed_terms(fit)))
    if not clouds:
        raise KettenringError('No supplementary term is numeric. Try plot("supplementary").')
    scene = map_scene(fit, clouds, options)
    labels = [f"Correlation with dimension {axis + 1}" for axis in scene.axes]
    return draw_map(fit, ax, replace(scene, axis_labels=labels))


def describe(fit: Fit, dim: int) -> pd.DataFrame:
    """Return the active points that mark a dimension, and the supplementary ones that stand out."""
    axis = fit.axis(dim, len(fit.estimator.values))
    tables = [fit.outline.marks(fit, axis).assign(role="active")]
    for found in fit.outline.placed_groups(fit):
        table = found.long(0.05).xs(f"dim{axis + 1}", level="dim")
        table = table.assign(cos2=found.correlations[:, axis] ** 2, role="supplementary")
        table = table.loc[:, ["kind", "estimate", "cos2", "statistic", "pvalue", "role"]]
        tables.append(table[table["pvalue"] < 0.05].sort_values("estimate", kind="stable"))
    table = pd.concat(tables) if len(tables) > 1 else tables[0]
    table.insert(0, "role", table.pop("role"))
    if "kind" not in tables[0]:  # sides that are not comparable stay apart, and have no numbers
        kinds = table.get("kind", pd.Series(index=table.index, dtype=object))
        return table[(kinds != "correlation").to_numpy()].drop(columns="kind", errors="ignore")
    return table.take(np.lexsort([table["estimate"].to_numpy(), table["kind"].to_numpy(str)]))

"""The plan of a report: findings, a section a dimension, methods, and an appendix."""

from __future__ import annotations

import inspect
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from kettenring.errors import Caution, KettenringError
from kettenring.report.document import Block, Document, Facts, Items, Picture, Section
from kettenring.report.labels import wrap
from kettenring.report.table import Table
from kettenring.results import findings
from kettenring.results.estimates import long_params
from kettenring.results.fit import Fit
from kettenring.results.provenance import inference_method, versions
from kettenring.results.tables import facts, summary_notes

_MOST_FINDINGS = 3  # dimensions that page one describes
_MOST_ROWS = 10  # of a table in the main part
_OF_THE_RECORD = ("terms", "description", "convergence", "inertia")  # tables, however short
_NARROW = {"conf_low": "Lower", "conf_high": "Upper", "contribution": "Contrib.", "cos2": "Cos²"}
_FIRST = "dimension 1"  # in the caption of a figure that can be drawn for each dimension
_SCREE_HEIGHT, _PAGE_HEIGHT = 2.4, 11.0  # inches, before a figure is scaled to the text's width
_LINE_LENGTH, _LINES_A_PAGE = 88, 54  # of the findings, in the widest of the formats
_BELOW_TITLE, _HALF_PAGE, _LEAST_MAP = 0.86, 0.5, 0.35  # shares of a page's height


def report_of(fit: Fit, title: str | None = None, added: Sequence[Section] = ()) -> Document:
    """Lay out a fit's report from its `Outline`. Any `added` sections stand before the methods.

    Of the outline's figures, the map or else the first leads. One whose caption names dimension 1,
    and whose plot has ``dim=1``, is drawn for each dimension. Short tables stay in the main part.
    """
    check_title(title)
    tables = {table.name: table for table in fit.outline.tables(fit)}
    inference, sources = inference_method(
        fit.sample.sampling, fit.errors, is_tested="independence" in tables
    )
    references = sorted({*fit.wording.references, *sources}, key=str.casefold)
    notes = summary_notes(fit)
    warnings = [note for note in notes if isinstance(note, Caution)]
    lost = fit.kept.get("figures_of_rows", {})
    figures = _Figures(fit, {k: v for k, v in fit.outline.figures(fit).items() if k not in lost})

    axes = range(len(fit.estimator.values))
    found = _findings(fit, len(warnings))
    main = [
        Section("Findings", [Items(found), *figures.lead(found), *warnings]),
        Section("How many dimensions", [*figures.take("scree"), *_take(tables, "dimensions")]),
        *(Section(f"Dimension {a + 1}", _dimension(fit, a, figures.of_axis(a))) for a in axes),
        Section("Supplementary terms", [*_groups(fit), *figures.take("supplementary")]),
    ]
    spare = figures.take("scores", "contributions", "discrimination", "circle", tallest=0.85)
    short = [n for n, t in tables.items() if len(t.frame) <= _MOST_ROWS and n not in _OF_THE_RECORD]
    main += [
        Section("Further results", [*figures.take(*figures.captions), *_take(tables, *short)]),
        *added,
        Section("Methods", _methods(fit, inference)),
        Section("Notes", _items([note for note in notes if not isinstance(note, Caution)])),
        Section("References", _items(references)),
        Section("To reproduce", [Facts([("Call", fit.call), *versions(), *_left_out(lost)])]),
    ]
    appendix = [
        Section("Appendix: data", [*_take(tables, "terms"), *fit.outline.data_tables(fit)]),
        Section("Appendix: tables", list(tables.values())),
        Section("Appendix: figures", spare),
    ]
    return Document(title or fit.wording.title, subtitle(fit, title), main, appendix)


def check_title(title: object) -> None:
    if title is not None and not isinstance(title, str):
        raise KettenringError(f"title must be text, not {title!r}.")


def subtitle(fit: Fit, title: str | None) -> str:
    method, stem = f"{fit.wording.title}. " if title else "", findings.shared_stem(fit)
    return f"{method}Cases: {findings.cases_line(fit)}." + f" Questions: {stem}" * bool(stem)


class _Figures:
    """The figures of an outline. Each is handed out once."""

    def __init__(self, fit: Fit, captions: dict[str, str]) -> None:
        self.fit, self.captions, self.plots = fit, captions, fit.outline.plots(fit)
        self._is_plane = "map" in captions and fit.outline.clouds(fit)[0].points.shape[1] > 1
        self._lead = self.take("map" if "map" in captions else next(iter(captions), ""))
        if self._is_plane and "supplementary" in captions and self._default("map", "supplementary"):
            # Those points have a map of their own.
            self._lead = [replace(self._lead[0], draw=self._draw("map", supplementary=False))]
        by_axis = [
            k for k, text in captions.items() if _FIRST in text and self._default(k, "dim") == 1
        ]
        # The scores of all points are the last resort: there may be hundreds.
        self._kind = min(by_axis, key=lambda kind: kind == "scores", default="")
        self._caption = captions.pop(self._kind, "")

    def lead(self, sentences: Sequence[str]) -> list[Picture]:
        """Return the first figure, in the room that some sentences leave on page one."""
        lines = sum(len(wrap(sentence, _LINE_LENGTH)) + 0.25 for sentence in sentences)
        room = round(max(_BELOW_TITLE - lines / _LINES_A_PAGE, _LEAST_MAP), 2)
        # A plane is drawn to fit, since its labels would be lost if it were scaled down.
        height = min(room, _HALF_PAGE + 0.1) * _PAGE_HEIGHT if self._is_plane else None
        return [replace(picture, height=height, tallest=room) for picture in self._lead]

    def take(self, *kinds: str, tallest: float = _HALF_PAGE) -> list[Picture]:
        return [
            Picture(
                self.captions.pop(k),
                self._draw(k),
                _SCREE_HEIGHT if k == "scree" else None,
                tallest,
            )
            for k in kinds
            if k in self.captions
        ]

    def of_axis(self, axis: int) -> list[Picture]:
        if not self._kind or axis >= self.fit.ndim:
            return []
        caption = self._caption.replace(_FIRST, f"dimension {axis + 1}")
        if self._default(self._kind, "top"):
            draw = self._draw(self._kind, dim=axis + 1, top=_MOST_ROWS)
            return [Picture(caption, draw, tallest=0.45, joined=True)]
        return [Picture(caption, self._draw(self._kind, dim=axis + 1), tallest=0.7)]

    def _default(self, kind: str, option: str) -> Any:
        parameter = inspect.signature(self.plots[kind]).parameters.get(option)
        return parameter and parameter.default

    def _draw(self, kind: str, **options: Any) -> partial:
        return partial(self.plots[kind], self.fit, **options)


def _take(tables: dict[str, Table], *names: str) -> list[Table]:
    return [tables.pop(name) for name in names if name in tables]


def _items(lines: Sequence[str]) -> list[Items]:
    return [Items(lines)] if lines else []


def _findings(fit: Fit, warnings: int) -> list[str]:
    axes = range(min(len(fit.estimator.values), _MOST_FINDINGS))
    sound = [axis for axis in axes if not findings.is_chance(fit, axis)]
    lines = [
        findings.dimensions_sentence(fit),
        *(findings.axis_sentence(fit, axis) for axis in axes[: len(sound) + 1] if sound),
        findings.groups_sentence(fit, sound),
        findings.separation_sentence(fit, sound),
        findings.reliability_sentence(fit),
        f"Read the warning{'s' * (warnings > 1)} below before you quote a number." * bool(warnings),
    ]
    return [line for line in lines if line]


def _dimension(fit: Fit, axis: int, pictures: list[Picture]) -> list[Block]:
    if findings.is_chance(fit, axis):
        return [findings.axis_sentence(fit, axis)]
    text = f"{findings.axis_sentence(fit, axis)} {findings.separation_sentence(fit, [axis])}"
    if findings.marks(fit, axis).empty:
        return list(pictures)
    return [text.strip(), *pictures, _marks_table(fit, axis)]


def _marks_table(fit: Fit, axis: int) -> Table:
    found = findings.marks(fit, axis)
    turns = found.groupby(found["estimate"] > 0).cumcount().to_numpy()  # so that both ends show
    table = found.iloc[np.argsort(turns, kind="stable")[:_MOST_ROWS]].sort_values("estimate")
    kinds = table.get("kind", pd.Series("coordinate", table.index))
    table = table.drop(columns="kind", errors="ignore")
    footnote = f"Of the {len(found)} points above the average, the strongest at each end."
    footnote = footnote if len(found) > len(table) else "The points above the average."
    params = long_params(fit, 0.05).iloc[min(axis, fit.ndim - 1) :: fit.ndim].droplevel("dim")
    params = params.reindex(table.index)
    if np.allclose(params["estimate"], table["estimate"]):
        table.insert(1, "conf_low", params["conf_low"])
        table.insert(2, "conf_high", params["conf_high"])
        footnote += f" {fit.wording.params_name}, with 95% intervals."
    else:
        meanings = {
            "coordinate": " A category lies at the centroid of its cases' object scores.",
            "correlation": " A number lies at its correlation with the object scores.",
        }
        footnote += "".join(meanings[kind] for kind in kinds.unique())
    thin = set(findings.unreliable_points(fit))
    if not thin.isdisjoint(table.index):
        footnote += " †: too few cases or clusters for a reliable interval."
    names = [findings.point_name(fit, *point) + " †" * (point in thin) for point in table.index]
    table = table.set_axis(pd.Index(names, name="point"))
    title = f"What marks dimension {axis + 1}"
    return Table(f"dimension{axis + 1}", title, table, {"cos2": ".3f"}, footnote, headings=_NARROW)


def _groups(fit: Fit) -> list[Block]:
    tests = len(findings.relations(fit))
    axes = [a for a in range(len(fit.estimator.values)) if not findings.is_chance(fit, a)]
    if not tests or not axes:
        return []
    found = pd.concat([findings.related(fit, axis) for axis in axes])
    if found.empty:
        return [findings.groups_sentence(fit, axes)]
    table = found.sort_values("pvalue", kind="stable").iloc[:_MOST_ROWS]
    table = table.sort_values("axis", kind="stable")
    labels = [
        [f"dim{a + 1}" for a in table["axis"]],
        [findings.term_title(fit, t) for t in table["term"]],
    ]
    table = table.set_axis(pd.MultiIndex.from_arrays(labels, names=["dim", "term"]))
    footnote = (
        f"Holm's p-values allow for all {tests:,} tests of a term on a dimension. The ends name "
        "the outermost categories that have enough cases, and differ from a random group."
    )
    if len(found) > len(table):
        footnote += f" These are the clearest {len(table)} of {len(found)}; the appendix has all."
    table = table[["negative", "positive", "eta2", "pvalue_holm"]].dropna(axis=1, how="all")
    headings = {"eta2": "Eta squared", "negative": "Negative end", "positive": "Positive end"}
    title = "Supplementary terms that go with a dimension"
    return [Table("related", title, table, {"eta2": ".3f"}, footnote, headings=headings)]


def _methods(fit: Fit, inference: str) -> list[Block]:
    lines = [(label, text) for label, text in facts(fit) if label != "Call"]
    return [f"{fit.wording.paragraph} {inference}".strip(), Facts(lines)]


def _left_out(captions: dict[str, str]) -> list[tuple[str, str]]:
    why = "The fit was saved without its rows. A report needs rows=True for this figure:"
    return [("Left out", f"{why} {caption}") for caption in captions.values()]

"""The lines and tables that most summaries and reports have."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.notes import amount
from kettenring.design.terms import pair_index
from kettenring.errors import check_choice
from kettenring.inference.intervals import critical_value
from kettenring.report.summary import Summary
from kettenring.report.table import Arrays, Table
from kettenring.results import frames
from kettenring.results.estimates import convergence, design_effects, dimension_columns, value_doubt
from kettenring.results.fit import Fit
from kettenring.results.frames import as_cases
from kettenring.results.reliability import marked


def summary_notes(fit: Fit) -> list[str]:
    """Return every warning and note of a summary, once."""
    return list(dict.fromkeys([*fit.all_notes, *fit.outline.summary_notes(fit)]))


def summary_of(fit: Fit, names: str | Sequence[str] | None = None) -> Summary:
    """Return the summary, with all its tables or the named ones."""
    tables = {table.name: table for table in fit.outline.tables(fit)}
    chosen = list(tables) if names is None else np.ravel(names).tolist()
    for name in chosen:
        check_choice("tables", name, tables)
    picked = [tables[name] for name in dict.fromkeys(chosen)]
    return Summary(fit.wording.title, facts(fit), picked, summary_notes(fit))


def facts(fit: Fit, errors: str = "") -> list[tuple[str, str]]:
    """Return the head of a summary. `errors` says where those come from, if not from the fit."""
    sample = fit.sample
    dropped = f"{amount(sample.dropped)} dropped" if sample.dropped else "none dropped"
    how = errors or fit.wording.errors or sample.sampling.variance
    return [
        ("Call", fit.call),
        *fit.wording.facts,
        ("Cases", f"{amount(fit.nobs)} used, {dropped}"),
        ("Errors", f"{how}; {sample.sampling.description}"),
    ]


def dimensions_table(fit: Fit) -> Table:
    errors, bias = doubt = value_doubt(fit)
    table = Arrays(dimension_columns(fit, 0.05, doubt), frames.dim_index(len(errors)))
    footnote = f"Estimate: {fit.wording.value_name[0].lower()}{fit.wording.value_name[1:]}."
    if np.isfinite(errors).any():
        footnote += " 95% intervals" + (", corrected for bias" if np.nan_to_num(bias).any() else "")
        is_widened = (np.abs(bias) > critical_value(0.05, fit.values_df) * errors).any()
        footnote += " and widened to reach the estimate." if is_widened else "."
    return Table("dimensions", "Dimensions", table, footnote=footnote)


def params_table(fit: Fit, **leading: Any) -> Table:
    table = Arrays(leading | frames.interleaved(fit.estimator.params, fit.errors.params), fit.index)
    footnote = ""
    if not fit.sample.sampling.is_simple:
        effects = design_effects(fit)[0]
        if np.isfinite(effects).any():
            low, middle, high = np.nanquantile(effects, [0, 0.5, 1])
            footnote = f"Design effects: median {middle:.2f}, from {low:.2f} to {high:.2f}."
    title = f"{fit.wording.params_name}, with standard errors"
    return marked(Table("scores", title, table, footnote=footnote), fit.support)


def convergence_tables(fit: Fit) -> list[Table]:
    if not fit.estimator.records:
        return []
    table = convergence(fit).drop(columns=["history", "error"]).dropna(axis=1, how="all")
    if len(table) == 1:  # one run of the solver found all dimensions
        table = table.reset_index(drop=True)
    footnote = "Certified: proved to be the global optimum." if "certified" in table else ""
    return [Table("convergence", "Convergence", table, footnote=footnote)]


def data_tables(fit: Fit) -> list[Table]:
    """Describe the data: the cases in each category, and the mean of each numeric variable."""
    sample = fit.sample
    parts = {part.name: part for term in sample.design.all_terms for part in term.parts}
    pairs, means = [], {}
    cases: list[float] = []
    for name, part in parts.items():
        if part.is_factor:
            pairs += [(name, level) for level in part.labels]
            cases += part.cases
        elif part.shift is not None and len(part.shift) == 1:
            means[name] = (part.shift[0], *part.span)
    tables = []
    if pairs:
        frame = pd.DataFrame({"cases": as_cases(cases)}, index=pair_index(pairs))
        frame["share"] = frame["cases"] / sample.sampling.nobs
        footnote = "" if sample.design.request.weights is None else "Not weighted."
        tables.append(Table("frequencies", "Categorical variables", frame, footnote=footnote))
    if means:
        frame = pd.DataFrame(means, index=["mean", "minimum", "maximum"]).T.rename_axis("term")
        tables.append(Table("numbers", "Numeric variables", frame))
    return tables

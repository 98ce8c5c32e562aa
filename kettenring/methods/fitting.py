"""From the shared options to a sample and a solver's settings."""

from __future__ import annotations

import os
from collections.abc import Hashable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from kettenring.design.joining import Members, are_tables, has_two_levels, join, matched, names_sets
from kettenring.design.sample import Sample, prepare
from kettenring.design.survey.columns import Survey
from kettenring.design.survey.plan import as_design
from kettenring.design.values import MAX_CATEGORIES
from kettenring.errors import KettenringError, check_choice, check_count
from kettenring.inference.resampling import generator
from kettenring.methods.options import TermOptions
from kettenring.solvers.ascent import ALGORITHMS, Settings

_FURTHER_WAYS = {
    "passive": "mca, homals, princals and optimal_scaling",
    "impute": "mca, pca, famd and mfa",
}


def capped(asked: int, found: int) -> list[str]:
    """Note that the data have fewer dimensions than were asked for."""
    if found >= asked:
        return []
    return [f"ndim={asked} was capped at {found}: the rank of the terms allows no more dimensions."]


def sample_of(
    formula: Any,
    data: Any,
    options: Mapping[str, Any],
    *,
    passive: bool = False,
    impute: bool = False,
    **more: Any,
) -> Sample:
    """Read and code the data. The flags say which further ways with gaps the method has."""
    checked_missing(options, *["passive"] * passive, *["impute"] * impute)
    shared = {name: options[name] for name in TermOptions.__annotations__}
    members = (
        None if more.get("categorical") and has_two_levels(formula) else sets_of(formula, data)
    )
    formula, data = formula_and_data(formula, data)
    if members is not None:
        if (
            size := sum(each.shape[1] for each in members.values() if each.ndim > 1)
        ) > MAX_CATEGORIES:
            raise KettenringError(
                f"The sets have {size:,} columns, and the limit is {MAX_CATEGORIES:,}. Use rgcca, "
                "which takes any number of numeric columns."
            )
        reserved = _design_columns(options, list(members))
        formula, shared["supplementary"], data = join(
            formula, members, shared["supplementary"], reserved
        )
    return prepare(formula, data, **shared, **more)


def sets_of(formula: Any, data: Any) -> Members | None:
    """Return the sets, if the data come as several tables.

    Two levels of columns are sets, unless a formula is given that names none of them.
    """
    given = formula if data is None else data
    is_named = has_two_levels(given) and (
        data is None or formula is None or names_sets(formula, data)
    )
    return matched(given) if is_named or are_tables(given) else None


def _design_columns(options: Mapping[str, Any], columns: list[Hashable]) -> list[Any]:
    names = [options[name] for name in ("freq", "weights", "strata", "cluster")]
    if options["design"] is not None:
        plan = as_design(options["design"])
        names += [plan.weights, plan.strata, *plan.cluster, *Survey.of(plan, columns).columns]
    return names


def checked_missing(options: Mapping[str, Any], *further: str) -> str:
    for way, methods in _FURTHER_WAYS.items():
        if options["missing"] == way and way not in further:
            raise KettenringError(
                f'missing="{way}" is for {methods}. Use missing="category" or "drop".'
            )
    check_choice("missing", options["missing"], ("drop", "category", *further, "raise"))
    return options["missing"]


def formula_and_data(formula: Any, data: Any) -> tuple[str, Any]:
    """Let data alone stand for all their columns."""
    if data is not None:
        return "~ ." if formula is None else formula, data
    is_formula = isinstance(formula, str) and "~" in formula
    if formula is None or (is_formula and not os.path.exists(os.path.expanduser(formula))):
        raise KettenringError(
            'The method needs data: a table, or a file that exists. Pass ("~ a + b", data), or the '
            "data alone for all their columns."
        )
    return "~ .", formula


def search_of(options: Mapping[str, Any]) -> tuple[Settings, np.random.Generator]:
    """Check the options of a solver that has random starts."""
    return settings_of(options), generator(options.get("rng"))


def settings_of(options: Mapping[str, Any]) -> Settings:
    """Check the options of a solver. A method without `n_starts` has one start."""
    algorithm, n_starts = options.get("algorithm", "auto"), options.get("n_starts", 1)
    max_iter, tol = options["max_iter"], options["tol"]
    check_choice("algorithm", algorithm, ALGORITHMS)
    check_count("n_starts", n_starts)
    check_count("max_iter", max_iter)
    if not (isinstance(tol, Real) and 1e-14 <= float(tol) < 1):
        raise KettenringError(f"tol must lie between 1e-14 and 1, not {tol!r}.")
    return Settings(algorithm, n_starts, max_iter, float(tol))

"""The subcommands and their options. A test holds these tables to the functions' signatures."""

from __future__ import annotations

import json
from argparse import ArgumentTypeError, BooleanOptionalAction
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

Options = dict[str, dict[str, Any]]  # by the function's keyword, what `add_argument` takes


def number_or_text(text: str) -> int | float | str:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


def several(text: str) -> Any:
    """Read values between commas, or a JSON list or object."""
    if not text.startswith(("[", "{")):
        return [each.strip() for each in text.split(",") if each.strip()]
    try:
        return json.loads(text)
    except ValueError as error:
        raise ArgumentTypeError(f"{text!r} is not JSON: {error}") from None


def _numbers(text: str) -> list[Any]:
    return [number_or_text(each) if isinstance(each, str) else each for each in several(text)]


def _breaks(text: str) -> Any:
    return int(text) if text.isdecimal() else _numbers(text)


def _rank_one(text: str) -> Any:
    return {"true": True, "false": False}.get(text.lower(), several(text))


def _value(metavar: str, help: str, type: Callable[[str], Any] = str) -> dict[str, Any]:
    return {"metavar": metavar, "help": help, "type": type}


def _choice(choices: str, help: str, type: Callable[[str], str] = str.lower) -> dict[str, Any]:
    return {"choices": choices.split(), "help": help, "type": type}


READER: Options = {
    "input_format": _choice("csv excel parquet spss stata sas r", "default: detected"),
    "sep": _value("CHAR", "the character between cells, or tab"),
    "decimal": _value("CHAR", "the decimal mark: . or ,"),
    "encoding": _value("NAME", "such as utf-8 or cp1250"),
    "sheet": _value("NAME", "a sheet or R data frame: its name, or its number from 1"),
    "header_row": _value("N", "the row of column names, from 1; 0 if there is none", int),
    "skip_rows": _value("LIST", "rows to leave out, as in 2,3", _numbers),
    "na_values": _value("LIST", "values that mean missing, in place of NA", several),
    "ragged": _choice("raise fill skip", "for rows that do not fit the header"),
    "duplicates": _choice("raise rename", "for columns of one name"),
}

SAMPLING: Options = {
    "freq": _value("COLUMN", 'counts; the same as "COLUMN ~ ..."'),
    "weights": _value("COLUMN", "sampling weights"),
    "strata": _value("COLUMN", "strata"),
    "cluster": _value("COLUMN", "first-stage clusters"),
}

_TERMS: Options = {
    "supplementary": _value("FORMULA", "terms to place on the axes without shaping them"),
    "missing": _choice("drop category raise", "for missing values; default: drop"),
}
_ANY_MISSING = "drop category passive raise"
_NDIM: Options = {"ndim": _value("N", "the number of dimensions; default: 2", int), **_TERMS}
_SCALING: Options = {"scaling": _choice("principal standard gifi", "default: principal")}
_ITERATIONS: Options = {
    "max_iter": _value("N", "the most iterations", int),
    "tol": _value("X", "the tolerance for convergence", float),
}
_STARTS: Options = {"n_starts": _value("N", "starts, against local optima", int), **_ITERATIONS}
_ASCENT: Options = {
    "algorithm": _choice("auto cyclic simultaneous", "update one set at a time, or all at once"),
    **_STARTS,
}


@dataclass(frozen=True)
class Command:
    title: str
    options: Options
    examples: tuple[str, ...]
    needs_formula: bool = True


COMMANDS = {
    "gcca": Command(
        "generalized canonical correlation",
        {
            "criterion": _choice("maxvar sumcor ssqcor genvar minvar lafosse", "default: maxvar"),
            "p": _value("X", "for sumcor, the power of the robust l_p form: 1 < p <= 2", float),
            **_NDIM,
            **_ASCENT,
        },
        (
            '"count ~ gender + age + method" data/suicide.csv --criterion sumcor',
            '"~ race + age + gender" data/nhanes.csv --weights weight --strata stratum \\\n'
            "      --cluster psu --format json",
        ),
    ),
    "mca": Command(
        "multiple correspondence analysis",
        {
            **_NDIM,
            "missing": _choice(_ANY_MISSING, "for missing values; default: drop"),
            "form": _choice("indicator burt adjusted joint", "default: indicator"),
            **_SCALING,
            "passive": _value("LIST", 'levels that shape no axis, or {"term": [...]}', several),
            "term_weights": _value("JSON", 'weights by term, as in {"a": 2}', several),
            "pool": _value("X", "merge the levels that each hold under this share", float),
            **_ITERATIONS,
        },
        (
            '"~ . - sex - age - edu" data/wg93.csv --report report.html',
            '"~ A + B + C + D" data/wg93.csv --supplementary "~ C(age)" --plot map.png',
        ),
        needs_formula=False,
    ),
    "ca": Command(
        "correspondence analysis of two variables, or of a cross-table",
        {
            "model": _choice(
                "standard log gaussian nonsymmetric nonsymmetric_log", "default: standard"
            ),
            "loss": _choice("ls ml l1 minimax", "default: ls"),
            "partial": _choice("daudin yanai explained", 'with "| z"; default: daudin'),
            "reference": _value("FILE", "a cross-table to compare with, in place of independence"),
            **_NDIM,
            **_SCALING,
            "supplementary_rows": _value("LIST", "labels of a cross-table's rows", several),
            "supplementary_columns": _value("LIST", "labels of its columns", several),
            "pseudocount": _value("X", "cases to add to every cell of a log model", float),
            **_STARTS,
        },
        ("data/smoke.csv", '"count ~ age + method" data/suicide.csv --loss ml --format csv'),
        needs_formula=False,
    ),
    "optimal_scaling": Command(
        "scores that optimise an aspect of the correlations",
        {
            "aspect": _value("ASPECT", 'a criterion, or a call such as "eigen(2)" or "smc(y)"'),
            **_TERMS,
            **_ASCENT,
        },
        ('"~ C(A) + C(B) + ordinal(edu)" data/wg93.csv --aspect "smc(A)"',),
    ),
    "princals": Command(
        "nonlinear principal components",
        {**_NDIM, **_ASCENT},
        ('"~ ordinal(A) + ordinal(B) + ordinal(C) + ordinal(D)" data/wg93.csv',),
    ),
    "homals": Command(
        "homogeneity analysis, and OVERALS",
        {
            **_NDIM,
            "rank_one": _value("LIST", "variables that get one scoring, or true", _rank_one),
            "normalization": _choice("mca1 mca2", "default: mca1"),
            **_STARTS,
        },
        ('"~ C(A) + C(B) + C(edu)" data/wg93.csv --rank-one edu',),
    ),
    "lineals": Command(
        "scores that make all regressions linear",
        {
            "start": _value("N", "the MCA dimension to start from; default: 1", int),
            **_TERMS,
            **_ITERATIONS,
        },
        ('"~ C(A) + C(B) + C(C)" data/wg93.csv',),
    ),
    "kpl": Command(
        "the KPL diagonalisation, with a horseshoe diagnostic",
        {**_NDIM, **_STARTS},
        ('"~ C(A) + C(B) + C(C)" data/wg93.csv',),
    ),
    "qha": Command(
        "qualitative harmonic analysis of histories",
        {
            "breaks": _value("N|LIST", "the number of periods, or their bounds", _breaks),
            "end": _value("TIME|COLUMN", "when the histories end", number_or_text),
            "basis": _choice("step bspline exact", "default: step"),
            "spacing": _choice("equal quantile", "of a number of periods; default: equal"),
            "degree": _value("N", "of the B-splines; default: 3", int),
            "times": _value("LIST", "when each wave of a wide panel begins", _numbers),
            "dayfirst": {"action": BooleanOptionalAction, "help": "01/02/2024 is in February"},
            **_NDIM,
            "missing": _choice(_ANY_MISSING, "for unobserved time; default: passive"),
        },
        ('"occupation ~ year | id" data/occupations.csv --end 1988 --breaks 4',),
    ),
}

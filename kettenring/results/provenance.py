"""Where a result comes from: its call, its data, its methods and the software."""

from __future__ import annotations

import inspect
import json
import platform
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from os import PathLike, fspath
from typing import Any

import numpy as np
import pandas as pd

from kettenring._version import __version__
from kettenring.design.sample import Sample
from kettenring.design.sampling import Sampling
from kettenring.design.terms import pair_index
from kettenring.errors import callers_names
from kettenring.inference.delta import Errors
from kettenring.io.source import Source
from kettenring.report.summary import Table

DE_LEEUW_1984 = (
    "de Leeuw, J. (1984). Statistical properties of multiple correspondence analysis. Paper "
    "presented at New Multivariate Methods in Statistics, Bowdoin College, Brunswick, Maine."
)


@dataclass(frozen=True)
class Method:
    title: str
    paragraph: str
    references: tuple[str, ...]


def describe_call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """Write out a call from its `locals()`, without the arguments that have their defaults."""
    pieces = []
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        value, default = arguments[name], parameter.default
        if value is not default and not (type(value) is type(default) and value == default):
            text = _literal(value)
            pieces.append(text if position == 0 else f"{name}={text}")
    return f"{function.__name__}({', '.join(pieces)})"


def _literal(value: Any) -> str:
    if isinstance(value, str | PathLike):
        return json.dumps(fspath(value), ensure_ascii=False)
    if isinstance(value, np.generic) or (isinstance(value, np.ndarray) and value.ndim == 1):
        value = value.tolist()
    if isinstance(value, np.random.Generator):
        return "rng"
    if isinstance(value, Source):
        options = "".join(f", {name}={_literal(each)}" for name, each in value.options.items())
        return f"read_table({_literal(value.name)}{options})" if options else _literal(value.name)
    if (
        not hasattr(type(value), "shape")
        and not hasattr(type(value), "columns")
        and not _is_columns(value)
    ):
        return repr(value)
    visible = callers_names()  # a table goes by the name that it has where the call was made
    names = [name for name, each in visible.items() if each is value]
    return next((name for name in names if not name.startswith("_")), "data")


def _is_columns(value: Any) -> bool:
    return isinstance(value, Mapping) and any(np.ndim(each) > 0 for each in value.values())


def versions() -> list[tuple[str, str]]:
    others = (f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "formulaic"))
    software = f"kettenring {__version__}, Python {platform.python_version()}, {', '.join(others)}"
    return [("Software", software)]


def inference_method(sampling: Sampling, errors: Errors) -> Method:
    """Describe how the errors were made."""
    software = f"The analysis used kettenring {__version__}."
    if np.isnan(errors.params).all():
        return Method("", software, ())
    text = "Standard errors and confidence ellipses come from the delta method (de Leeuw 1984)"
    if sampling.is_simple:
        return Method("", f"{text}, for a simple random sample. {software}", (DE_LEEUW_1984,))
    return Method(
        "",
        f"{text}, by Taylor linearisation for the sampling design ({sampling.description}), with "
        "first-stage units taken as drawn with replacement. Tests of independence have a "
        f"second-order correction (Rao and Scott 1984). {software}",
        (
            DE_LEEUW_1984,
            "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency "
            "tables with cell proportions estimated from survey data. Annals of Statistics, 12, "
            "46-60.",
        ),
    )


def data_tables(sample: Sample) -> list[Table]:
    """Describe the data: the cases in each category, and the mean of each numeric variable."""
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


def as_cases(cases: Any) -> Any:
    """Return counts as integers, if they are whole. NaN stands for a column that has no count."""
    counts = np.array(cases, dtype=float)
    return counts if (np.nan_to_num(counts) % 1).any() else pd.array(counts, dtype="Int64")

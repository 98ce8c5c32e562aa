"""Where a result comes from: its call, its methods and the software."""

from __future__ import annotations

import inspect
import json
import platform
from collections.abc import Callable, Mapping
from importlib.metadata import version
from os import PathLike, fspath
from typing import Any

import numpy as np

from kettenring._version import __version__
from kettenring.design.joining import are_tables
from kettenring.design.sampling.designs import Sampling
from kettenring.design.sampling.replicated import Replicated
from kettenring.design.survey.plan import as_design
from kettenring.errors import callers_names
from kettenring.inference.delta import Errors
from kettenring.io.base import Source

DE_LEEUW_1984 = (
    "de Leeuw, J. (1984). Statistical properties of multiple correspondence analysis. Paper "
    "presented at New Multivariate Methods in Statistics, Bowdoin College, Brunswick, Maine."
)

DE_LEEUW_1997 = (
    "de Leeuw, J., Michailides, G. and Wang, D. Y. (1997). Correspondence and component analysis. "
    "UCLA Department of Statistics Papers."
)
DEVILLE_SAPORTA_1983 = (
    "Deville, J.-C. and Saporta, G. (1983). Correspondence analysis, with an extension towards "
    "nominal time series. Journal of Econometrics, 22, 169-189."
)


def describe_call(function: Callable[..., Any], arguments: Mapping[str, Any]) -> str:
    """Write out a call from its `locals()`, without the arguments that have their defaults."""
    pieces, given = [], {**arguments, **arguments.get("options", {})}
    for position, (name, parameter) in enumerate(inspect.signature(function).parameters.items()):
        value, default = given[name], parameter.default
        if value is not default and not (type(value) is type(default) and value == default):
            text = repr(as_design(value)) if name == "design" else _literal(value)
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
    if isinstance(value, list | tuple) and are_tables(value):
        return f"[{', '.join(map(_literal, value))}]"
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


def inference_method(
    sampling: Sampling, errors: Errors, *, is_tested: bool = True
) -> tuple[str, tuple[str, ...]]:
    """Describe how the errors and any test of independence were made, with references."""
    software = f"The analysis used kettenring {__version__}."
    if np.isnan(errors.params).all():
        return (software, ())
    text = "Standard errors and confidence ellipses come from the delta method (de Leeuw 1984)"
    if sampling.is_simple:
        return (f"{text}, for a simple random sample. {software}", (DE_LEEUW_1984,))
    design = f"the sampling design ({sampling.description})"
    text = f"{text}, by Taylor linearisation for {design}, {sampling.assumption}."
    if isinstance(sampling, Replicated):
        text = (
            f"For {design}, the standard errors and confidence ellipses of the estimates come from "
            f"{sampling.method}. Other errors come from the delta method (de Leeuw 1984), with the "
            "variance over the same replicates."
        )
    if not is_tested:
        return (f"{text} {software}", (DE_LEEUW_1984,))
    return (
        f"{text} Tests of independence have a second-order correction (Rao and Scott 1984). "
        f"{software}",
        (
            DE_LEEUW_1984,
            "Rao, J. N. K. and Scott, A. J. (1984). On chi-squared tests for multiway contingency "
            "tables with cell proportions estimated from survey data. Annals of Statistics, 12, "
            "46-60.",
        ),
    )

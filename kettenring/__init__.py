"""Generalized canonical correlation and its relatives, with standard errors.

Names load on first use, so that the command's help answers without the numeric stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kettenring._version import __version__
from kettenring.errors import KettenringError, KettenringWarning

if TYPE_CHECKING:
    from kettenring import datasets
    from kettenring.io.read import read_table
    from kettenring.models.gcca import gcca

__all__ = [
    "KettenringError",
    "KettenringWarning",
    "__version__",
    "datasets",
    "gcca",
    "read_table",
]

_SUBMODULES = ("aspects", "datasets")
_HOMES = {
    "gcca": "models.gcca",
    "read_table": "io.read",
}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

"""Generalized canonical correlation and its relatives, with standard errors.

Names load on first use, so that the command's help answers without the numeric stack.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from kettenring._version import __version__
from kettenring.errors import KettenringError, KettenringWarning

if TYPE_CHECKING:
    from kettenring import aspects, datasets
    from kettenring.io.read import read_table
    from kettenring.models.ca import ca
    from kettenring.models.gcca import gcca
    from kettenring.models.homals import homals
    from kettenring.models.kpl import kpl
    from kettenring.models.lineals import lineals
    from kettenring.models.mca import mca
    from kettenring.models.optimal_scaling import optimal_scaling
    from kettenring.models.princals import princals
    from kettenring.models.qha import qha
    from kettenring.results.comparison import compare

__all__ = [
    "KettenringError",
    "KettenringWarning",
    "__version__",
    "aspects",
    "ca",
    "compare",
    "datasets",
    "gcca",
    "homals",
    "kpl",
    "lineals",
    "mca",
    "optimal_scaling",
    "princals",
    "qha",
    "read_table",
]

_SUBMODULES = ("aspects", "datasets")
# Every other function has a module of its name in `models`.
_HOMES = {"compare": "results.comparison", "read_table": "io.read"}


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name in __all__:
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, f'models.{name}')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)

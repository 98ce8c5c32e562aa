"""Optional libraries, imported when first needed."""

from __future__ import annotations

import importlib
from types import ModuleType

from kettenring.errors import KettenringError

_DISTRIBUTIONS = {
    "dask": "dask[dataframe,distributed]",
    "docx": "python-docx",
    "python_calamine": "python-calamine",
    "sklearn": "scikit-learn",
}


def require(module: str, extra: str) -> ModuleType:
    """Import a module that belongs to an extra, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        library = _DISTRIBUTIONS.get(package, package)
        raise KettenringError(
            f"This needs the library {library}, which could not be imported ({error}). "
            f'Install it with `pip install "{library}"`, or with `pip install ".[{extra}]"` '
            "in a checkout of kettenring."
        ) from error

"""Immutability and the stored form of results."""

from __future__ import annotations

from functools import cached_property
from typing import Any

from kettenring.errors import KettenringError

FORMAT = 1  # of a pickled result. A change to what is stored needs a new number and a migration.


class Frozen:
    """An object whose attributes are set once, through `_set`."""

    _kept_caches: tuple[str, ...] = ()  # cached properties that are small enough to store

    def _set(self, **attributes: Any) -> None:
        self.__dict__.update(attributes)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A result cannot be changed, so {name} cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A result cannot be changed, so {name} cannot be deleted.")

    def __getstate__(self) -> dict[str, Any]:
        def is_stored(name: str) -> bool:
            is_cache = isinstance(getattr(type(self), name, None), cached_property)
            return name in self._kept_caches or not is_cache

        return {"format": FORMAT} | {k: v for k, v in self.__dict__.items() if is_stored(k)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state["format"] > FORMAT:
            raise KettenringError(
                "This result was stored by a later kettenring. Upgrade to open it."
            )
        self._set(**{name: value for name, value in state.items() if name != "format"})

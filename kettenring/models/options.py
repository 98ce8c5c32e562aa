"""Checks and notes for the options that several models share."""

from __future__ import annotations

from numbers import Real

from kettenring.errors import KettenringError, check_choice, check_count
from kettenring.solvers.ascent import ALGORITHMS, Settings


def solver_settings(algorithm: str, n_starts: int, max_iter: int, tol: float) -> Settings:
    check_choice("algorithm", algorithm, ALGORITHMS)
    check_count("n_starts", n_starts)
    check_count("max_iter", max_iter)
    if not (isinstance(tol, Real) and 1e-14 <= tol < 1):
        raise KettenringError(f"tol must lie between 1e-14 and 1, not {tol!r}.")
    return Settings(algorithm, n_starts, max_iter, tol)


def not_passive(missing: str) -> str:
    if missing == "passive":
        raise KettenringError('missing="passive" is for mca. Use missing="category" or "drop".')
    return missing


def capped(asked: int, found: int) -> list[str]:
    """Note that the data have fewer dimensions than were asked for."""
    if found >= asked:
        return []
    return [f"ndim={asked} was capped at {found}: the rank of the terms allows no more dimensions."]

"""Intervals and ellipses from estimates and their covariances."""

from __future__ import annotations

from numbers import Real

import numpy as np
from scipy import special

from kettenring.errors import KettenringError


def check_alpha(alpha: float) -> None:
    if not (isinstance(alpha, Real) and 0 < alpha < 1):
        raise KettenringError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")


def critical_value(alpha: float, df: float) -> float:
    """Return the two-sided quantile of t, or of the normal distribution for infinite `df`."""
    check_alpha(alpha)
    return -float(special.ndtri(alpha / 2) if np.isinf(df) else special.stdtrit(df, alpha / 2))


def value_interval(
    values: np.ndarray,
    errors: np.ndarray,
    bias: np.ndarray,
    critical: float,
    *,
    log_scale: bool,
    bounds: tuple[float, float],
) -> tuple[np.ndarray, np.ndarray]:
    """Return intervals around the values less their bias, widened if need be to hold the values."""
    below, above = -bias - critical * errors, -bias + critical * errors
    below, above = np.minimum(below, 0.0), np.maximum(above, 0.0)
    if log_scale:
        scale = np.maximum(values, 1e-300)
        low, high = (values * np.exp(np.minimum(end / scale, 700)) for end in (below, above))
    else:
        low, high = values + below, values + above
    return np.clip(low, *bounds), np.clip(high, *bounds)


def ellipse_radius(alpha: float, df: float) -> float:
    """Return the Mahalanobis radius of a region in the plane: chi-square, or Hotelling's T."""
    check_alpha(alpha)
    if np.isinf(df):
        return float(np.sqrt(-2 * np.log(alpha)))
    return float(np.sqrt(df * np.expm1(-2 * np.log(alpha) / (df - 1)))) if df > 1 else np.nan


def ellipse_axes(
    var_x: np.ndarray, var_y: np.ndarray, cov: np.ndarray, radius: float
) -> dict[str, np.ndarray]:
    """Return the half axes, and the angle in degrees from the x axis to the major one."""
    middle, spread = (var_x + var_y) / 2, np.hypot((var_x - var_y) / 2, cov)
    return {
        "semi_major": radius * np.sqrt(middle + spread),
        "semi_minor": radius * np.sqrt(np.maximum(middle - spread, 0.0)),
        "angle": np.degrees(np.arctan2(2 * cov, var_x - var_y) / 2),
    }

"""The points of a map, with their confidence regions."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from kettenring.errors import KettenringError, check_choice
from kettenring.inference.intervals import check_alpha, critical_value, ellipse_axes, ellipse_radius
from kettenring.inference.reliability import Support
from kettenring.inference.sandwich import Bread
from kettenring.inference.widening import Widening

# From one or two axes to the errors on those, and each point's covariance between them.
Spread = Callable[[Sequence[int]], tuple[np.ndarray, np.ndarray]]

ALIGNMENTS = ("axes", "plane")
CANNOT_TURN = (
    'align="plane" needs a map that can be rotated as a whole, as those of mca, ca, homals and '
    "princals can. This method scales or solves each dimension on its own, so a rotated map would "
    'be no solution. Use align="axes".'
)


@dataclass(frozen=True)
class Cloud:
    """Labelled points in all dimensions. A `Spread` is worked out only when it is asked for."""

    points: pd.DataFrame
    spread: Spread | None = None
    # Of the errors: one number, or a function that gives them as points x dimensions.
    df: float | Callable[[], np.ndarray] = np.inf
    is_active: bool = True
    support: Support | None = None
    aligned: Spread | None = None  # up to a rotation in the plane of the two axes
    widening: Callable[[], Widening | None] = lambda: None
    refusal: str = CANNOT_TURN  # why there is no `aligned`

    @property
    def can_align(self) -> bool:
        """Whether `ellipses` takes align="plane"."""
        return self.aligned is not None

    @property
    def reliable(self) -> np.ndarray:
        """For each point, whether it has enough cases and clusters for its ellipse."""
        return np.ones(len(self.points), bool) if self.support is None else self.support.reliable

    def ellipses(
        self, axes: Sequence[int], alpha: float, simultaneous: bool, align: str = "axes"
    ) -> pd.DataFrame:
        """Return ellipses in the plane of two axes, or for one, intervals as flat ellipses."""
        check_alpha(alpha)
        check_choice("align", align, ALIGNMENTS)
        in_plane = align == "plane" and len(axes) == 2
        if (spread := self.aligned if in_plane else self.spread) is None:
            raise KettenringError(self.refusal)
        errors, covariances = spread(axes)
        if widening := self.widening():
            errors = widening.of_ellipses(
                self.points.to_numpy(), errors, axes, in_plane=in_plane, simultaneous=simultaneous
            )
        radius = self._radius(axes, alpha, simultaneous)
        padding = ((0, 0), (0, 2 - len(axes)))
        x, y = np.pad(self.points.to_numpy()[:, axes], padding).T
        var_x, var_y = np.pad(errors**2, padding).T
        shapes = ellipse_axes(var_x, var_y, covariances * (len(axes) - 1), radius)
        return pd.DataFrame({"x": x, "y": y, **shapes}, index=self.points.index.copy())

    def _radius(self, axes: Sequence[int], alpha: float, simultaneous: bool) -> np.ndarray:
        df = self.df()[:, axes].min(axis=1) if callable(self.df) else self.df
        if self.support is not None:
            return self.support.reach(alpha, df, len(axes), simultaneous)
        reach = ellipse_radius if len(axes) == 2 else critical_value
        return reach(alpha / len(self.points) if simultaneous else alpha, df)


def spread_of(breads: Sequence[Bread], meat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return a `Spread` from the bread of each of its axes."""
    errors = np.column_stack([bread.errors(meat) for bread in breads])
    return errors, breads[0].covariances(meat, breads[-1])


def matrices(errors: np.ndarray, across: np.ndarray) -> np.ndarray:
    """Return points x 2 x 2, from a `Spread` on two axes."""
    return np.array([[errors[:, 0] ** 2, across], [across, errors[:, 1] ** 2]]).T


def spread_in(covariances: np.ndarray, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return a `Spread` from the points' covariance matrices."""
    variances = np.diagonal(covariances, axis1=1, axis2=2)[:, axes]
    return np.sqrt(np.maximum(variances, 0.0)), covariances[:, axes[0], axes[-1]]

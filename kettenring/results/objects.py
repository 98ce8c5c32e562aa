"""Object scores, for results whose cases are the rows of a frame."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.formula import find_column
from kettenring.errors import KettenringError
from kettenring.results import frames
from kettenring.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ObjectScores(Result):
    """A result that gives each row a score."""

    @property
    def scores(self) -> pd.DataFrame:
        """The object scores, on the data's own index. A row that was dropped has NaN."""
        return self.transform(self._sample.data("Scoring the fitted rows"))

    def transform(self, new: Any, *, unseen: str = "raise") -> pd.DataFrame:
        """Return the object scores of any rows, with the coding that the fit learnt.

        Parameters
        ----------
        new : DataFrame, or anything else that `data` may be
        unseen : {"raise", "missing"}
            What to do with a level that the fit did not see. A missing value gives NaN, unless
            the fit had a category for it.
        """
        chunk, frame = self._sample.encode(new, unseen)
        return self._on_frame(self._object_scores(chunk), chunk, frame)

    def augment(
        self, new: Any = None, *, se_fit: bool = False, unseen: str = "raise"
    ) -> pd.DataFrame:
        """Return the fitted data, or `new` rows, with their object scores as columns dim1, ...

        With `se_fit`, columns se1, ... hold the standard error of each row's score: how it would
        vary, for that profile of answers, over fits to other samples. The added columns get a
        leading dot if the data have those names already.
        """
        data = self._sample.data("Scoring the fitted rows") if new is None else new
        chunk, frame = self._sample.encode(data, unseen)
        added = self._on_frame(self._object_scores(chunk), chunk, frame)
        if se_fit:
            errors = self._on_frame(self._object_errors(chunk), chunk, frame)
            added = frames.with_errors(added, errors)
        while added.columns.isin(frame.columns).any():
            added = added.add_prefix(".")
        return frame.assign(**{name: added[name].to_numpy() for name in added})

    def _object_scores(self, chunk: Chunk) -> np.ndarray:
        batches = list(chunk.batches()) or [chunk]
        return np.hstack([self._estimator.object_scores(batch) for batch in batches])

    def _object_errors(self, chunk: Chunk) -> np.ndarray:
        raise KettenringError("The object scores of this method have no standard errors.")

    @staticmethod
    def _on_frame(values: np.ndarray, chunk: Chunk, frame: pd.DataFrame) -> pd.DataFrame:
        return frames.wide(frames.on_rows(values, chunk.position, frame), frame.index)

    def _plots(self) -> dict[str, Callable[..., Axes]]:
        return super()._plots() | {"objects": self._plot_objects}

    def _plot_objects(
        self, ax: Axes | None, *, color: Hashable | None = None, dims: Sequence[int] = (1, 2)
    ) -> Axes:
        from kettenring.report.plots.objects import object_map

        scores, frame = self.scores, self._sample.data("Plotting objects")
        axes, request = frames.plane(dims, scores.shape[1]), self._sample.design.request
        amounts = [name for name in (request.freq, request.weights) if name is not None]
        mass = frame[amounts].astype(float).prod(axis=1)
        kept = scores.iloc[:, 0].notna().to_numpy() & (mass.to_numpy() > 0)
        groups = None if color is None else frame[find_column(color, frame.columns, "color=")][kept]
        return object_map(
            scores.iloc[kept, axes],
            groups=groups,
            weights=mass[kept] if amounts else None,
            axis_labels=self._axis_labels(axes),
            ax=ax,
        )

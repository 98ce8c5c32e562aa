"""Resampling: the same fit, with other weights."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from kettenring.design.sample import Sample
from kettenring.errors import KettenringError, check_count
from kettenring.inference.estimator import Estimator, Replicate


def generator(rng: Any) -> np.random.Generator:
    """Take `rng` as SciPy does, but let None be a fixed seed, so that results are reproducible."""
    try:
        return np.random.default_rng(0 if rng is None else rng)
    except (TypeError, ValueError):
        raise KettenringError(f"rng must be a seed or a numpy Generator, not {rng!r}.") from None


class Draws:
    """A number of random draws, and their source."""

    def __init__(self, n_resamples: int, rng: Any) -> None:
        check_count("n_resamples", n_resamples, 2)
        self.count, self.rng = n_resamples, generator(rng)

    def side_stream(self) -> np.random.Generator:
        """Return another source, whose use leaves these draws as they are."""
        return np.random.default_rng(deepcopy(self.rng).integers(2**63))

    def progress(self, title: str) -> Iterable[int]:
        """Count the draws, with a bar if they take long and standard error is a terminal."""
        from tqdm import tqdm

        return tqdm(range(self.count), desc=title, delay=2, leave=False, disable=None)


@dataclass(frozen=True)
class Replicates:
    params: np.ndarray  # replicates x parameters x columns
    values: np.ndarray  # replicates x dimensions
    failed: int
    reordered: int
    further: dict[str, np.ndarray] = field(default_factory=dict)  # replicates first
    centres: dict[str, np.ndarray] = field(default_factory=dict)  # those of the fit itself

    def spread(self, axes: Sequence[int]) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of the parameters on some axes, and their covariance between two."""
        with lost_categories():
            variances = np.nanvar(self.params[..., axes], axis=0, ddof=1)
            total = np.nanvar(self.params[..., axes].sum(axis=2), axis=0, ddof=1)
        return np.sqrt(variances), (total - variances.sum(axis=1)) / 2


def resample(
    sample: Sample,
    estimator: Estimator,
    draws: Draws,
    *,
    half: bool,
    derive: Callable[..., dict[str, np.ndarray]] = lambda *_: {},
    reorder: bool = True,
) -> Replicates:
    """Refit bootstrap samples, or half samples, and align each with the fit.

    ``derive(replicate, rows, rng)`` gives further estimates. Without `reorder` the dimensions keep
    their order, and `reordered` counts the replicates in which a later one entered the first plane.
    """
    chunk = sample.rows("Resampling")
    if half and (chunk.counts % 1).any():
        raise KettenringError("Half-sampling needs counts that are whole numbers.")
    draw = sample.sampling.bootstrap(chunk, draws.rng, half)
    centres = derive(Replicate(estimator.params, estimator.values), chunk, None)
    further: dict[str, list[np.ndarray]] = {name: [] for name in centres}
    params, values, reordered, rng = [], [], 0, draws.side_stream()
    for _ in draws.progress("Half samples" if half else "Bootstrap"):
        mass, damping = draw()
        rows = sample.refilled(chunk.reweighted(mass)) if mass.any() else None
        if rows is None or (replicate := estimator.refit(rows)) is None:
            continue
        aligned, moved = align(estimator, replicate, reorder)
        params.append(_undamped(aligned.params, estimator.params, damping))
        values.append(_undamped(aligned.values, estimator.values, damping))
        for name, found in derive(aligned, rows, rng).items():
            further[name].append(_undamped(found, centres[name], damping))
        reordered += moved
    if len(params) < 2:
        raise KettenringError(
            "Hardly any replicate could be fitted: they lose whole terms or dimensions, or do not "
            "converge. Merge thin categories, or fit fewer dimensions."
        )
    failed, stacked = draws.count - len(params), {k: np.array(v) for k, v in further.items()}
    return Replicates(np.array(params), np.array(values), failed, reordered, stacked, centres)


def _undamped(found: np.ndarray, centre: np.ndarray, damping: float) -> np.ndarray:
    return found if damping == 1 else centre + (found - centre) / damping


def align(
    estimator: Estimator, replicate: Replicate, reorder: bool = True
) -> tuple[Replicate, bool]:
    """Match a replicate's dimensions and signs to the fit's; say whether their order changed."""
    fitted = np.where(np.isnan(estimator.params), 0.0, estimator.params)
    target = fitted * estimator.mass[:, None]
    params, values = replicate.params, replicate.values
    known, order = np.where(np.isnan(params), 0.0, params), np.arange(target.shape[1])
    if estimator.ordered_axes:
        lengths = np.sqrt(estimator.mass @ known**2) + 1e-300
        congruence = np.abs(target.T @ known) / lengths
        if (congruence.argmax(axis=1) != order).any():
            from scipy.optimize import linear_sum_assignment

            congruence /= np.sqrt((target * fitted).sum(axis=0))[:, None]
            order = linear_sum_assignment(congruence, maximize=True)[1]
        taken = order if reorder else np.arange(len(order))
        params, known, values = params[:, taken], known[:, taken], values[taken]
    groups = estimator.sign_groups
    if groups is None:
        agreement = (target * known).sum(axis=0)
    else:
        agreement = np.column_stack([np.bincount(groups, each) for each in (target * known).T])
        agreement = agreement[groups]
    moved = bool((order != np.arange(len(order))).any() if reorder else order[:2].max() > 1)
    return Replicate(np.where(agreement < 0, -params, params), values), moved


@contextmanager
def lost_categories() -> Iterator[None]:
    """A category that nearly all replicates lose gets NaN and a note, not numpy's warning."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        yield

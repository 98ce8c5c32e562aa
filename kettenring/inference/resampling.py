"""Resampling: the same fit, with other weights."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.sampling import Sampling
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


def resample(sample: Sample, estimator: Estimator, draws: Draws, *, half: bool) -> Replicates:
    """Refit bootstrap samples, or half samples, and align each with the fit."""
    chunk = sample.rows("Resampling")
    draw = _sampler(chunk, sample.sampling, draws.rng, half)
    params, values, reordered = [], [], 0
    for _ in draws.progress("Half samples" if half else "Bootstrap"):
        mass = draw()
        replicate = estimator.refit(chunk.reweighted(mass)) if mass.any() else None
        if replicate is not None:
            aligned, moved = _align(estimator, replicate)
            params.append(aligned.params)
            values.append(aligned.values)
            reordered += moved
    if len(params) < 2:
        raise KettenringError(
            "Hardly any replicate could be fitted: they lose whole terms or dimensions, or do not "
            "converge. Merge thin categories, or fit fewer dimensions."
        )
    return Replicates(np.array(params), np.array(values), draws.count - len(params), reordered)


def _sampler(
    chunk: Chunk, sampling: Sampling, rng: np.random.Generator, half: bool
) -> Callable[[], np.ndarray]:
    """Return a function that draws the masses of one replicate."""
    counts, rows = chunk.counts, len(chunk)
    if half and (counts % 1).any():
        raise KettenringError("Half-sampling needs counts that are whole numbers.")
    if sampling.is_simple:
        if half:  # Hartigan (1971): each case is kept with probability 1/2
            return lambda: rng.binomial(counts.astype(np.int64), 0.5).astype(float)
        if chunk.count is None:
            return lambda: np.bincount(rng.integers(rows, size=rows), minlength=rows).astype(float)
        cases, shares = round(counts.sum()), counts / counts.sum()
        return lambda: rng.multinomial(cases, shares).astype(float)
    assert sampling.stratum is not None and sampling.draws is not None
    unit = np.zeros(rows, np.intp) if chunk.unit is None else chunk.unit
    if sampling.is_clustered:
        stratum, sizes = sampling.stratum, np.ones(len(sampling.stratum))
    else:  # each row, and in each stratum one more for the cases that are not in use
        unused = np.maximum(sampling.draws - np.bincount(unit, counts, len(sampling.draws)), 0)
        stratum = np.concatenate([unit, np.arange(len(unused))])
        sizes, unit = np.concatenate([counts, unused.round()]), np.arange(rows)
    members = np.split(np.argsort(stratum, kind="stable"), np.cumsum(np.bincount(stratum))[:-1])
    masses = chunk.masses

    def draw() -> np.ndarray:
        factors = np.empty(len(stratum))
        for each in members:
            factors[each] = _stratum_factors(sizes[each], rng, half)
        return masses * factors[unit]

    return draw


def _stratum_factors(sizes: np.ndarray, rng: np.random.Generator, half: bool) -> np.ndarray:
    """Return factors for the weights with mean 1, that give a total its design variance."""
    drawn, safe = round(sizes.sum()), np.where(sizes > 0, sizes, 1)
    if drawn <= 1:  # as in linearisation, a lone cluster varies about the overall mean
        return np.full(len(sizes), 2.0 * rng.integers(2))
    if half:
        kept = drawn // 2
        taken = rng.multivariate_hypergeometric(sizes.astype(np.int64), kept)
        return 1 + np.sqrt(kept / (drawn - kept)) * (taken / safe * drawn / kept - 1)
    # Rao and Wu (1988): one draw fewer than the stratum had
    return rng.multinomial(drawn - 1, sizes / sizes.sum()) / safe * drawn / (drawn - 1)


def _align(estimator: Estimator, replicate: Replicate) -> tuple[Replicate, bool]:
    """Match a replicate's dimensions and signs to the fit's; say whether their order changed."""
    target = np.nan_to_num(estimator.params) * estimator.mass[:, None]
    params, values = replicate.params, replicate.values
    known, order = np.where(np.isnan(params), 0.0, params), np.arange(target.shape[1])
    if estimator.ordered_axes:
        lengths = np.sqrt(estimator.mass @ known**2) + 1e-300
        congruence = np.abs(target.T @ known) / lengths
        if (congruence.argmax(axis=1) != order).any():
            from scipy.optimize import linear_sum_assignment

            congruence /= np.sqrt((target * np.nan_to_num(estimator.params)).sum(axis=0))[:, None]
            order = linear_sum_assignment(congruence, maximize=True)[1]
        params, known, values = params[:, order], known[:, order], values[order]
    groups = estimator.sign_groups
    if groups is None:
        agreement = (target * known).sum(axis=0)
    else:
        agreement = np.column_stack([np.bincount(groups, each) for each in (target * known).T])
        agreement = agreement[groups]
    moved = bool((order != np.arange(len(order))).any())
    return Replicate(np.where(agreement < 0, -params, params), values), moved

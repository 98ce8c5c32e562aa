"""Tests of independence, and the eigenvalues under it (de Leeuw 1984)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from kettenring.design.chunk import Chunk
from kettenring.design.sample import Sample
from kettenring.design.scores import RowScores, indicator_scores
from kettenring.design.whitening import Whitening
from kettenring.errors import Caution, KettenringError, in_words
from kettenring.inference.hypothesis import Columns, HypothesisTest, monte_carlo_pvalue, upper_tail
from kettenring.inference.pair_scores import correct_pairs
from kettenring.inference.permutation import permuted
from kettenring.inference.rao_scott import TOO_MANY_CELLS, Correction, correct
from kettenring.inference.resampling import Draws
from kettenring.inference.row_noise import RowNoise
from kettenring.inference.unequal_units import for_unequal_units
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import extreme

CLEAR_OF_NOISE = 3.5  # see `partial_independence`
_FEW_LEVELS = 100
_TOLERATED = 0.05  # standard deviations by which the mean of a chi-square may be off


def needs_correction(sample: Sample) -> bool:
    """Residuals from the given terms vary with those terms, so they need it as designs do.

    So do gaps at the mean in several terms, which may well fall in the same rows.
    """
    design = sample.design
    has_gaps = design.is_imputed or len(design.passive) > 1
    return not sample.sampling.is_simple or bool(design.given) or has_gaps


def pair_inertias(whitened: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """Return the sum of squared canonical correlations of each pair: chi-square over n."""
    largest, squares = np.diff(bounds).argmax(), np.zeros((len(bounds) - 1, bounds[-1]))
    for term, (start, stop) in enumerate(pairwise(bounds)):
        if term != largest:  # whose pairs follow by symmetry
            squares[term] = np.square(whitened[start:stop]).sum(axis=0)
    squares = np.add.reduceat(squares, bounds[:-1], axis=1)
    squares[largest] = squares[:, largest]
    return squares[np.triu_indices(len(squares), 1)]


def pair_correction(sample: Sample, whitening: Whitening) -> Correction | None:
    """Return the Rao-Scott correction of each pair's statistic, and last that of their sum."""
    sample, whitening = sample.as_observed(whitening)
    return correct_pairs(sample, whitening)


def complete_independence(
    sample: Sample,
    whitening: Whitening,
    draws: Draws | None = None,
    rows: Callable[[], RowNoise] | None = None,
) -> HypothesisTest:
    """Sum the chi-squares of all pairs of terms. With `draws`, refer them to permutations.

    `pairwise` gets bare `Columns`, in the order of `triu_indices`, for the caller to label.
    `rows` gives the observed rows, for a caller that keeps them.
    """
    sample, whitening = sample.as_observed(whitening)
    rows = rows or partial(RowNoise.of, sample, whitening)
    names = [term.name for term in sample.design.terms]
    first, second = np.triu_indices(len(names), 1)

    def statistics(whitened: np.ndarray) -> np.ndarray:
        pairs = sample.sampling.nobs * pair_inertias(whitened, whitening.bounds)
        return np.append(pairs, pairs.sum())

    def correction() -> Correction | None:
        found = correct_pairs(sample, whitening)
        return found and for_unequal_units(sample, whitening, found, rows)

    df = whitening.ranks[first] * whitening.ranks[second]
    table, reference, df_denom = _test_table(
        sample,
        statistics(whitening.compact),
        np.append(df, df.sum()),
        correction,
        np.array([statistics(s) for s in permuted(sample, whitening, draws)]) if draws else None,
    )
    pairs = {name: column[:-1] for name, column in table.items()}
    null = f"{in_words(names)} are mutually independent"
    if sample.design.given:
        given = in_words(term.name for term in sample.design.given)
        null = f"{in_words(names)} are uncorrelated once {given} is partialled out"
    statistic, df, pvalue = (table[name][-1].item() for name in ("statistic", "df", "pvalue"))
    cases = sample.sampling.nobs
    if reference == "chi-square" and len(names) > 2 and np.sqrt(df / 2) > _TOLERATED * cases:
        # The exact mean is df n / (n - 1), which tells once df is large beside n.
        pvalue = float(upper_tail(np.array(statistic * (cases - 1) / cases), df, np.inf))
        reference = "statistic (n - 1) / n against chi-square"
    return HypothesisTest(statistic, df, pvalue, null, reference, df_denom, pairs)


def partial_independence(
    sample: Sample,
    whitening: Whitening,
    dim: int,
    draws: Draws | None = None,
    known: np.ndarray | None = None,
) -> tuple[Columns, list[str]]:
    """Test each term against all others by its part in a MAXVAR dimension: de Leeuw's (16).

    With the eigenvalue L and unit eigenvector v, the statistic is n |v_j|^2 (L - 1)^2 / L. It
    needs L to be well clear of 1. Under complete independence the eigenvalues stray from 1 by
    about 2 sqrt(rank / n), which sets the scale for the warning. v may be `known` from the fit.
    """
    sample, whitening = sample.as_observed(whitening)
    blocks, cases = Blocks(whitening.ranks), sample.sampling.nobs
    if blocks.count == 2:  # the hypotheses coincide, and under them no eigenvalue is clear of 1
        pairs = complete_independence(sample, whitening, draws).pairwise
        assert pairs is not None
        return {name: column.repeat(2) for name, column in pairs.items()}, []

    def solve(whitened: np.ndarray, vector: Any = None) -> tuple[float, np.ndarray, np.ndarray]:
        if vector is None:
            vector = extreme(whitened, dim + 1, blocks)[1][:, dim]
        value = vector @ whitened @ vector
        return value, vector, cases * blocks.sums(vector**2) * (value - 1) ** 2 / value

    if dim >= len(blocks.owner):
        raise KettenringError(f"There are only {len(blocks.owner)} dimensions to test in.")
    value, vector, statistic = solve(whitening.compact, known)

    def correction() -> Correction | None:
        return correct(sample, _partial_scores(whitening, vector / np.sqrt(value)), blocks.slices)

    null_draws = None
    if draws:
        by_term = [
            [solve(each)[2][term] for each in permuted(sample, whitening, draws, term)]
            for term in range(blocks.count)
        ]
        null_draws = np.transpose(by_term)
    table = _test_table(sample, statistic, blocks.sizes, correction, null_draws)[0]
    effect = pd.Series(table["design_effect"]).mean() if "design_effect" in table else 1.0
    if draws or not abs(value - 1) < CLEAR_OF_NOISE * np.sqrt(effect * len(vector) / cases):
        return table, []
    remedy = "" if needs_correction(sample) else ' Use method="permutation".'
    return table, [
        Caution(
            f"The partial independence tests are unreliable: dimension {dim + 1} stands too little "
            f"above chance, so they reject too often.{remedy}"
        )
    ]


def _partial_scores(whitening: Whitening, vector: np.ndarray) -> RowScores:
    """Return each set's whitened columns times the sum of the other sets' variates."""
    blocks, layout = Blocks(whitening.ranks), whitening.layout
    if whitening.is_categorical and layout.sizes.max() <= _FEW_LEVELS:
        from scipy.sparse import block_diag

        scores, at = whitening.expand(vector), np.arange(layout.size)
        terms = [(at, -scores)]  # each test needs only its own block of the meat
        by_level = indicator_scores(layout, scores[:, None], len(at), at[None], terms, within=True)
        return by_level.then(block_diag([basis.T for basis in whitening.bases], "csr"))

    def function(chunk: Chunk) -> np.ndarray:
        columns = whitening.whitened_columns(chunk)
        parts = (blocks.member * vector) @ columns
        return columns * (parts.sum(axis=0) - parts)[blocks.owner]

    return RowScores(function, len(vector), layout.size)


def _test_table(
    sample: Sample,
    statistic: np.ndarray,
    df: np.ndarray,
    correction: Callable[[], Correction | None],
    null_draws: np.ndarray | None,
) -> tuple[Columns, str, float]:
    """Return the columns of some tests, and the reference and `df_denom` of the last."""
    table = {"statistic": statistic, "df": df}
    if null_draws is not None:
        pvalue = monte_carlo_pvalue(statistic, null_draws)
        return table | {"pvalue": pvalue}, f"{len(null_draws):,} permutations", np.inf
    if not needs_correction(sample):
        return table | {"pvalue": upper_tail(statistic, df, np.inf)}, "chi-square", np.inf
    found = correction()
    if found is None:
        return table | {"pvalue": np.full(len(df), np.nan)}, TOO_MANY_CELLS, np.nan
    statistic = statistic / found.scale
    pvalue = upper_tail(statistic, found.df, found.df_denom)
    table = {"statistic": statistic, "df": found.df, "pvalue": pvalue}
    return (
        table | {"design_effect": found.design_effect},
        found.reference,
        float(found.df_denom[-1]),
    )


def limit_densities(ranks: np.ndarray, cases: float) -> pd.DataFrame:
    """Return the densities that the eigenvalues approach when there are many small sets.

    With tau = rank / n they follow Marchenko and Pastur's law, on (1 +- sqrt(tau))^2. The
    semicircle, on 1 +- 2 sqrt(tau), is its limit for small tau. Both laws give the eigenvalues
    the variance tau; here tau leaves out the diagonal blocks, which do not vary.
    """
    tau = (ranks.sum() - (ranks**2).sum() / ranks.sum()) / cases
    low, high = (1 - np.sqrt(tau)) ** 2, (1 + np.sqrt(tau)) ** 2
    x = np.linspace(max(1 - 2 * np.sqrt(tau), 1e-3), high, 500)
    curves = {
        "Marchenko-Pastur": np.sqrt(np.maximum((high - x) * (x - low), 0)) / (2 * np.pi * tau * x),
        "Semicircle": np.sqrt(np.maximum(4 * tau - (x - 1) ** 2, 0)) / (2 * np.pi * tau),
    }
    return pd.DataFrame(curves, index=x)

"""Every way of counting gives the plain product of the coded columns."""

import numpy as np
import pandas as pd
import pytest

from kettenring import gcca, mca
from kettenring.design import scores
from kettenring.design.counting import is_wide
from kettenring.design.moments import moments, projected, several_moments
from kettenring.design.sample import prepare
from kettenring.design.scores import RowScores
from kettenring.results.base import view
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.eigen import extreme, spectrum
from tests.support import survey


def coded(rows, sizes):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({f"v{k}": rng.integers(n, size=rows) for k, n in enumerate(sizes)})
    return frame.astype("category").assign(w=rng.uniform(1, 2, rows))


@pytest.mark.parametrize("rows", [200, 40_000])
@pytest.mark.parametrize("weights", [None, "w"])
def test_moments_equal_the_dense_product(rows, weights):
    frame = coded(rows, [5, 5, 5, 2, 64, 130, 3])
    frame.insert(2, "x", np.random.default_rng(1).normal(size=rows))
    sample = prepare("~ .", frame, weights=weights)
    layout, chunk = sample.design.layout, sample.chunk
    found, columns = moments(layout, chunk), layout.dense(chunk)
    np.testing.assert_allclose(found.products, (columns * chunk.masses) @ columns.T, atol=1e-8)
    np.testing.assert_allclose(found.sums, columns @ chunk.masses, atol=1e-8)
    slopes = np.random.default_rng(2).normal(size=(layout.size, 2))
    np.testing.assert_allclose(projected(layout, chunk, slopes), slopes.T @ columns, atol=1e-10)


@pytest.mark.parametrize("count", [1, 2, 6])
def test_many_items_are_counted_in_panels(count, monkeypatch):
    monkeypatch.setattr("kettenring.design.moments.STRIDE", 1500)
    monkeypatch.setattr("kettenring.design.counting._SHORT", 0)
    sample = prepare("~ .", coded(2000, [5, 2, 7, 3] * 12 + [40, 100, 4, 4]), weights="w")
    layout, chunk = sample.design.layout, sample.chunk
    assert is_wide(layout, len(chunk))
    masses = [None, *np.random.default_rng(1).normal(size=(count - 1, len(chunk)))]
    columns = layout.dense(chunk)
    for found, mass in zip(several_moments(layout, chunk, masses), masses, strict=True):
        expected = (columns if mass is None else columns * mass) @ columns.T
        np.testing.assert_allclose(found.products, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("sizes", "ndim"), [([4, 5, 3, 6], 6), ([3, 520, 4], 2), ([200, 150], 2), ([4] * 70, 2)]
)
def test_counted_scores_equal_their_dense_product(sizes, ndim, monkeypatch):
    monkeypatch.setattr(scores, "_ROWS", 2000)
    monkeypatch.setattr(scores, "_STRIP", 100)
    monkeypatch.setattr(scores, "STRIDE", 3000)
    fit = mca(coded(5000, sizes), weights="w", ndim=ndim)
    counted, chunk = view(fit).estimator.linearize().scores, view(fit).sample.chunk
    found = counted.moments(chunk).covariance()
    expected = RowScores(counted.function, counted.size).moments(chunk)
    expected = expected.products / expected.mass - np.outer(expected.mean, expected.mean)
    np.testing.assert_allclose(found, expected, atol=1e-10)


@pytest.mark.parametrize("weights", [None, "w"])
def test_partly_counted_scores_equal_their_dense_product(weights):
    frame = survey(3000)
    fit = view(gcca("~ a + g + b + d", frame, "genvar", ndim=3, weights=weights))
    counted = fit.estimator.linearize().scores
    assert isinstance(counted, scores.PartlyCounted)
    found = counted.moments(fit.sample.chunk)
    expected = RowScores(counted.function, counted.size).moments(fit.sample.chunk)
    np.testing.assert_allclose(found.products, expected.products, atol=1e-8)
    np.testing.assert_allclose(found.sums, expected.sums, atol=1e-8)


@pytest.mark.parametrize("sizes", [[4, 3, 2], [100, 110], [260, 5, 4], [400, 350, 300]])
@pytest.mark.parametrize("sense", [1, -1])
def test_each_eigensolver_finds_the_extreme_pairs(sizes, sense):
    blocks = Blocks(np.array(sizes))
    noise = np.random.default_rng(0).normal(scale=0.01, size=(sum(sizes),) * 2)
    matrix = np.eye(sum(sizes)) + (noise + noise.T) * (blocks.owner[:, None] != blocks.owner)
    expected = np.linalg.eigvalsh(matrix)[::-1]
    values, vectors = extreme(matrix, 3, blocks, sense=sense)
    np.testing.assert_allclose(values, expected[::sense][:3], atol=1e-10)
    np.testing.assert_allclose(matrix @ vectors, vectors * values, atol=1e-10)
    np.testing.assert_allclose(spectrum(matrix, blocks).all_values, expected, atol=1e-10)

import numpy as np
import pytest

from kettenring import gcca
from kettenring.design.scores import RowScores
from kettenring.results.base import view
from tests.support import (
    CRITERIA,
    analytic_influence,
    assert_influence_matches,
    numerical_influence,
    survey,
)

FORMULAS = [
    "count ~ a + b + c + g",
    "count ~ a + x + block(y, z, b) + c",
    "count ~ b + c + block(x, y) | g + z",
    "count ~ block(a, g, a) + block(x, I(2 * x), y) + c:g + d",
    "count ~ a:g + b + c | g",
]


@pytest.mark.parametrize("formula", FORMULAS)
@pytest.mark.parametrize("criterion", CRITERIA)
def test_influence_equals_central_differences(criterion, formula):
    if criterion == "minvar":  # g in two sets would give the eigenvalue 0
        formula = formula.replace("c:g", "c")

    def fit(data):
        return gcca(formula.replace("c:g", "c:bins(z, [-9, 0, 9])"), data, criterion, ndim=3)

    assert_influence_matches(fit, survey(), rows=(0, 7))


@pytest.mark.parametrize("formula", FORMULAS[:3])
def test_influence_on_gaps_equals_central_differences(formula):
    data = survey()
    fit = gcca(formula, data)
    linear = view(fit).estimator.linearize()
    bread = type(linear.values)(np.eye(2))
    numerical = numerical_influence(
        lambda d: np.diff(gcca(formula, d)._fit.estimator.neighbours), data, 5
    )
    np.testing.assert_allclose(analytic_influence(fit, linear.gaps, bread, 5), numerical, rtol=1e-6)


def test_weighted_burt_tables_give_the_same_meat_as_dense_rows():
    fit = gcca("count ~ a + b + c + d + g", survey(3000), weights="w")
    scores, chunk = view(fit).estimator.linearize().scores, view(fit).sample.chunk
    dense = RowScores(scores.function, scores.size).moments(chunk)
    counted = scores.moments(chunk)
    np.testing.assert_allclose(counted.products, dense.products, atol=1e-8)
    np.testing.assert_allclose(counted.sums, dense.sums, atol=1e-8)


def test_one_huge_set_gives_the_same_fit_as_the_full_eigenproblem(monkeypatch):
    data = survey(6000).assign(many=lambda d: (d.x.rank() // 25).astype(int).astype(str))
    reduced = gcca("~ many + a + b", data)
    errors = reduced.bse
    assert view(reduced).estimator.maxvar.left_out > 200
    monkeypatch.setattr("kettenring.solvers.eigen.is_lopsided", lambda blocks: False)
    full = gcca("~ many + a + b", data)
    np.testing.assert_allclose(reduced.params, full.params, atol=1e-9)
    np.testing.assert_allclose(errors, full.bse, rtol=1e-8)
    np.testing.assert_allclose(reduced.dimensions, full.dimensions, rtol=1e-8)


@pytest.mark.parametrize("formula", ["count ~ a + b + c", "count ~ a + block(x, z) + y"])
def test_the_bias_of_an_eigenvalue_is_half_its_second_derivative(formula):
    rows, step = 25, 1e-3
    data = survey(rows).assign(count=1.0)
    fit, curvature = gcca(formula, data), 0.0
    for row in range(rows):
        change = step * (rows * (data.index == row) - 1)
        ends = [gcca(formula, data.assign(count=1 + sign * change)) for sign in (1, -1)]
        curvature += (
            sum(view(e).estimator.values for e in ends) - 2 * view(fit).estimator.values
        ) / step**2
    np.testing.assert_allclose(view(fit).errors.bias, curvature / (2 * rows**2), rtol=1e-3)

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

from kettenring import KettenringWarning, gcca
from kettenring.solvers.blocks import Blocks
from kettenring.solvers.criteria import CRITERIA as CRITERIA_BY_NAME, EigenSum
from kettenring.solvers.stationary import Problem
from tests.support import survey

FORMULA = "count ~ a + b + c + d"
KETTENRING = ["sumcor", "ssqcor", "genvar"]


def rough_table(seed):
    cells = pd.DataFrame(itertools.product("pqrs", repeat=4), columns=list("abcd"))
    return cells.assign(count=np.random.default_rng(seed).gamma(0.3, 60, 256).round())


@pytest.mark.parametrize("name", KETTENRING)
def test_gradient_and_curvature_equal_central_differences(name):
    rng, criterion, step = np.random.default_rng(0), CRITERIA_BY_NAME[name], 1e-6
    r = np.corrcoef(rng.normal(size=(4, 9)))
    change = (half := rng.normal(size=(4, 4))) + half.T
    up, down = r + step * change, r - step * change
    slope = (criterion.value(up) - criterion.value(down)) / (2 * step)
    assert (criterion.gradient(r) * change).sum() == pytest.approx(slope, rel=1e-7)
    bend = (criterion.gradient(up) - criterion.gradient(down)) / (2 * step)
    np.testing.assert_allclose(criterion.curvature(r)(change), bend, atol=1e-7)


@pytest.mark.parametrize("name", KETTENRING)
def test_both_algorithms_improve_at_every_step_and_reach_one_optimum(name):
    for seed in range(8):
        values = []
        for algorithm in ("cyclic", "simultaneous"):
            fit = gcca(FORMULA, rough_table(seed), name, algorithm=algorithm, ndim=1, n_starts=30)
            history = CRITERIA_BY_NAME[name].sense * np.array(fit.convergence["history"].iloc[0])
            assert fit.converged and (np.diff(history) > -1e-11).all()
            values.append(fit.glance()["dim1"].item())
        assert values[0] == pytest.approx(values[1], rel=1e-9)


@pytest.mark.parametrize("name", KETTENRING)
def test_a_general_optimiser_does_no_better(name):
    table, criterion = rough_table(3), CRITERIA_BY_NAME[name]
    codes = np.indices((4,) * 4).reshape(4, -1)

    def loss(scores):
        variates = np.take_along_axis(scores.reshape(4, 4), codes, axis=1)
        covariance = np.cov(variates, fweights=table["count"].astype(int))
        scale = np.sqrt(covariance.diagonal())
        return -criterion.sense * criterion.value(covariance / np.outer(scale, scale))

    rng = np.random.default_rng(0)
    best = min(minimize(loss, rng.normal(size=16)).fun for _ in range(3))
    found = -criterion.sense * gcca(FORMULA, table, name).glance()["dim1"].item()
    assert found == pytest.approx(best, abs=1e-6) and found <= best + 1e-9


def test_several_starts_escape_local_optima():
    gains = []
    for seed in range(30):
        one, many = (
            gcca(FORMULA, rough_table(seed), "genvar", ndim=1, n_starts=n) for n in (1, 10)
        )
        gains.append(one.glance()["dim1"].item() - many.glance()["dim1"].item())
        if gains[-1] > 1e-8:
            assert many.convergence["starts_at_best"].item() < 10
    assert min(gains) > -1e-12 and max(gains) > 1e-5


def test_the_sumcor_certificate_is_given_only_to_global_optima():
    assert gcca("~ a + b + c", survey(), "sumcor").convergence["certified"].all()
    # Three variates that all correlate negatively: the bound cannot be reached by signs alone.
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal(np.zeros(3), 1.4 * np.eye(3) - 0.4, 500)
    fit = gcca("~ .", pd.DataFrame(values, columns=list("xyz")), "sumcor")
    signs = np.array(list(itertools.product((1, -1), repeat=3)))
    best = ((signs @ np.corrcoef(values.T)) * signs).sum(axis=1).max()
    assert fit.dimensions["estimate"].item() == pytest.approx(best)
    assert not fit.convergence["certified"].item()


def test_a_fit_that_does_not_converge_warns_and_has_no_errors():
    with pytest.warns(KettenringWarning, match="did not converge"):
        fit = gcca(FORMULA, rough_table(0), "ssqcor", max_iter=1)
    assert not fit.converged
    assert fit.bse.isna().all(axis=None)
    assert any("max_iter" in note for note in fit.summary().notes)


@pytest.mark.parametrize("criterion", [EigenSum(2), EigenSum(7), CRITERIA_BY_NAME["ssqcor"]])
def test_few_cases_give_the_gradient_from_a_short_root(criterion):
    rng, blocks = np.random.default_rng(0), Blocks(np.full(18, 3))
    root = np.hstack([np.linalg.qr(rng.normal(size=(6, 3)))[0] for _ in range(blocks.count)])
    problem = Problem(root.T @ root, blocks, criterion, np.empty((54, 0)))
    weights = problem.feasible(rng.normal(size=(4, 54)))
    r = np.array([blocks.correlations(problem.whitened, each) for each in weights])
    found = problem.gradient(weights, None)  # so it cannot be from the correlations
    np.testing.assert_allclose(found @ r, criterion.gradient(r) @ r, atol=1e-10)

"""What every method's result has in common."""

import gc
import inspect
import pickle
import re
import warnings
import weakref
from functools import cache

import numpy as np
import pandas as pd
import pytest

import kettenring
from kettenring import KettenringError, KettenringWarning
from kettenring.report.plots.style import detached_axes
from kettenring.results.base import view
from tests.support import ROOT, survey

LABELS = {"p": "<script>", "q": "=1+1", "r": "a_b & $c$", "s": "<25"}
DATA = survey(600).replace({"b": LABELS}).set_axis(np.arange(600) // 2)
DATA = DATA.assign(**{text: (DATA["b"] == text) * DATA["y"] for text in LABELS.values()})
METHODS = {
    "gcca": "~ a + b + c",
    "rgcca": "~ a + b + c",
    "mca": "~ a + b + c",
    "ca": "~ b + c",
    "pca": "~ x + y + z + `<script>` + `=1+1` + `a_b & $c$` + `<25`",
    "famd": "~ a + b + c + x + y + z + `<25` + `=1+1` + `<script>`",
    "mfa": "~ block(a, b) + block(x, y, z) + block(c, `<25`, `=1+1`, `<script>`, name='m')",
    "optimal_scaling": "~ a + b + c",
    "princals": "~ a + b + c + d",
    "homals": "~ a + b + c",
    "lineals": "~ a + b + c",
    "kpl": "~ a + b + c",
    "qha": "~ b + c + d",
}
ESTIMATES = ["estimate", "std_error", "conf_low", "conf_high"]

pytestmark = pytest.mark.parametrize("name", METHODS)


def fit_of(name, data=DATA, **options):
    return getattr(kettenring, name)(METHODS[name], data=data, **options)


fitted = cache(fit_of)


def test_tables_share_one_vocabulary(name):
    fit = fitted(name)
    dims = [f"dim{k + 1}" for k in range(fit.params.shape[1])]
    assert fit.nobs == len(DATA)
    assert fit.converged is True
    assert list(fit.params) == list(fit.bse) == dims
    assert list(fit.params.index.names) == ["term", "level"]
    assert fit.params.index.equals(fit.bse.index)
    assert list(fit.dimensions)[:4] == ESTIMATES
    assert list(fit.tidy()) == ["term", "level", "dim", *ESTIMATES]
    assert list(fit.conf_int()) == ESTIMATES[2:]
    assert len(fit.glance()) == 1
    assert len(fit.ellipses()) == len(fit.params)
    np.testing.assert_allclose(
        np.diag(fit.cov_params()), fit.bse.to_numpy().ravel() ** 2, atol=1e-14
    )
    for component in ["params", "dimensions", *view(fit).outline.components(view(fit))]:
        assert set(ESTIMATES) <= set(fit.tidy(component))


@pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")
def test_a_dropped_fit_frees_its_memory_at_once(name):
    has_more = "supplementary" in inspect.signature(getattr(kettenring, name)).parameters
    gc.disable()
    try:
        fit = fit_of(name, **({"supplementary": "~ w"} if has_more else {}))
        str(fit.summary())
        alive = weakref.ref(view(fit).estimator)
        del fit
        assert alive() is None
    finally:
        gc.enable()


def test_transform_of_the_data_gives_the_scores(name):
    fit = fitted(name)
    assert fit.scores.index.equals(DATA.index)
    pd.testing.assert_frame_equal(fit.transform(DATA), fit.scores)
    pd.testing.assert_frame_equal(fit.transform(DATA.iloc[[5]]), fit.scores.iloc[[5]])
    assert len(fit.augment()) == len(DATA)


def test_counts_equal_cases_in_any_order(name):
    cases = DATA.iloc[np.repeat(np.arange(len(DATA)), DATA["count"].astype(int))]
    counted, listed = fit_of(name, freq="count"), fit_of(name, cases.sample(frac=1, random_state=1))
    for member in ("params", "bse", "dimensions"):
        pd.testing.assert_frame_equal(getattr(counted, member), getattr(listed, member), atol=1e-6)


def test_the_scale_of_sampling_weights_changes_nothing(name):
    design = {"weights": "w", "strata": "stratum", "cluster": "psu"}
    one, other = (fit_of(name, DATA.assign(w=DATA["w"] * k), **design) for k in (1, 1e4))
    pd.testing.assert_frame_equal(one.tidy(), other.tidy(), atol=1e-6)
    assert "Taylor linearisation" in one.summary().as_text()


def test_a_result_is_immutable_and_leaves_the_data_alone(name):
    data = DATA.copy()
    fit = fit_of(name, data)
    pd.testing.assert_frame_equal(data, DATA)
    with pytest.raises(AttributeError):
        fit.nobs = 3
    params, scores = fit.params, fit.scores.copy()
    params.iloc[0, 0] = 99.0
    data.iloc[:, :3] = "p"
    assert fit.params.iloc[0, 0] != 99.0
    pd.testing.assert_frame_equal(fit.scores, scores)


def test_a_result_pickles_whole(name):
    fit = fitted(name)
    text = fit.summary().as_text()
    assert pickle.loads(pickle.dumps(fit)).summary().as_text() == text
    replicates = pickle.loads(pickle.dumps(fit.bootstrap(5, rng=1)))
    pd.testing.assert_frame_equal(replicates.bse, fit.bootstrap(5, rng=1).bse)


def test_the_summary_fits_the_page_and_labels_stay_text(name):
    summary = fitted(name).summary()
    assert max(map(len, summary.as_text().splitlines())) <= 100
    assert all(label in summary.as_text() for label in LABELS.values())
    assert "<script>" not in summary.as_html()
    assert "a_b" not in summary.as_latex()


def test_every_warning_stands_in_the_summary(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", KettenringWarning)
        notes = fit_of(name, DATA.head(45)).summary().notes
    issued = {str(each.message) for each in caught if each.category is KettenringWarning}
    assert issued
    assert issued <= set(notes)


def test_every_plot_draws_on_the_given_axes(name):
    fit = fitted(name)
    for kind in view(fit).outline.plots(view(fit)):
        figure, ax = detached_axes()
        assert fit.plot(kind, ax).figure is figure
        assert any(each.has_data() for each in figure.findobj(type(ax))), kind
    with pytest.raises(KettenringError, match="'map'"):
        fit.plot("pie")


def test_the_report_has_its_parts(name, tmp_path):
    fitted(name).report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(part in page for part in ("Methods", "References", "To reproduce", "Figure 1"))
    assert "<script" not in page


def test_every_public_member_is_documented(name):
    manual = " ".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    result = type(fitted(name))
    for member in (each for each in dir(result) if not each.startswith("_")):
        assert inspect.getdoc(getattr(result, member)), member
        assert re.search(rf"[`.]{member}\b", manual), member

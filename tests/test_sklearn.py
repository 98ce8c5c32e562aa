"""The scikit-learn transformer."""

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringError, KettenringWarning, mca
from tests.support import survey

pytest.importorskip("sklearn")

from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from kettenring.sklearn import MCA

DATA = survey()
ITEMS = DATA[list("abcd")].assign(b=DATA["b"].mask(DATA.index % 9 == 0))


@pytest.mark.parametrize("missing", ["category", "raise"])
def test_it_passes_the_checks_of_scikit_learn(missing):
    results = check_estimator(MCA(missing=missing), on_fail=None, on_skip=None)
    assert len(results) > 40
    failed = {r["check_name"]: str(r["exception"]) for r in results if r["status"] == "failed"}
    # In older scikit-learn this check centres integers in place, and fails before it calls us.
    if "Cannot cast ufunc 'subtract'" in failed.get("check_positive_only_tag_during_fit", ""):
        del failed["check_positive_only_tag_during_fit"]
    assert failed == {}


@pytest.mark.parametrize("scaling", ["principal", "standard"])
@pytest.mark.parametrize("missing", ["category", "passive"])
def test_it_gives_the_scores_of_mca(scaling, missing):
    options = {"scaling": scaling, "missing": missing, "pool": 0.05}
    items = ITEMS.assign(d=DATA["d"].mask(DATA.index < 6, "x").mask(DATA.index > 390, "y"))
    fit = mca(items.assign(w=DATA["w"]), weights="w", **options)
    transformer = MCA(**options).fit(items, sample_weight=DATA["w"])
    np.testing.assert_allclose(transformer.transform(items), fit.scores, atol=1e-10)
    np.testing.assert_allclose(transformer.explained_variance_ratio_, fit.dimensions["share"])


def test_an_unseen_level_gets_the_mean_of_its_column():
    transformer, row = MCA().fit(ITEMS), ITEMS.iloc[[1]]
    everyone = pd.concat([row] * len(ITEMS)).assign(a=ITEMS["a"].to_numpy())
    found = transformer.transform(row.assign(a="new"))
    np.testing.assert_allclose(found[0], transformer.transform(everyone).mean(axis=0))
    with pytest.raises(KettenringError, match="'new'"):
        MCA(unseen="raise").fit(ITEMS).transform(row.assign(a="new"))


def test_a_constant_column_is_left_out_with_a_warning():
    with pytest.warns(KettenringWarning, match="left out: same"):
        found = MCA(1).fit_transform(ITEMS.assign(same="x"))
    np.testing.assert_allclose(found, MCA(1).fit_transform(ITEMS))


def test_it_works_in_a_tuned_pipeline_with_frames():
    pipeline = make_pipeline(MCA().set_output(transform="pandas"), LogisticRegression())
    search = GridSearchCV(pipeline, {"mca__n_components": [1, 2]}, cv=3, scoring="roc_auc")
    search.fit(ITEMS, DATA["g"])
    assert search.best_score_ > 0.6
    assert search.best_estimator_[0].transform(ITEMS).columns[0] == "mca0"

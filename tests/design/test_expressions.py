"""A formula's own Python: what it may do, and what cannot be replayed."""

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringError, gcca
from tests.support import survey

DATA = survey()


@pytest.mark.parametrize("missing", ["drop", "category"])
def test_missing_values_that_an_expression_makes_count_as_any_others(missing):
    written = gcca("~ a + pd.cut(x, [40, 50, 60, 200])", DATA, missing=missing)
    data = DATA.assign(band=pd.cut(DATA["x"], [40, 50, 60, 200]))
    computed = gcca("~ a + band", data, missing=missing)
    assert written.nobs == computed.nobs
    np.testing.assert_allclose(written.bse, computed.bse)
    with pytest.raises(KettenringError, match="is missing in rows"):
        gcca("~ a + pd.cut(x, [40, 50, 60, 200])", DATA, missing="raise")


@pytest.mark.parametrize(
    "term", ["I(x - x.mean())", "x.rank()", "I(x > x.median())", "pd.qcut(x, 3, labels=False)"]
)
def test_what_depends_on_the_whole_column_is_fitted_but_not_replayed(term, tmp_path, monkeypatch):
    fit = gcca(f"~ a + {term}", DATA)
    pd.testing.assert_frame_equal(fit.transform(DATA.copy()), fit.scores)
    with pytest.raises(KettenringError, match="depends on the whole column"):
        fit.transform(DATA.head(4))
    monkeypatch.setattr("kettenring.io.read.STREAM_CSV_BYTES", 0)
    DATA.to_csv(tmp_path / "data.csv")
    with pytest.raises(KettenringError, match="cannot stream"):
        gcca(f"~ a + {term}", tmp_path / "data.csv")


@pytest.mark.parametrize(
    "term", ["I(x / y)", "scale(np.log(y))", "bs(np.log(y), df=4)", "b.str.upper()", "I(x > 50)"]
)
def test_what_works_row_by_row_is_replayed(term):
    fit = gcca(f"~ a + {term}", DATA)
    pd.testing.assert_frame_equal(fit.transform(DATA.head(4)), fit.scores.head(4))


def test_a_heap_at_the_maximum_gets_its_own_bin():
    fit = gcca("~ a + bins(x, 2)", DATA.assign(x=np.minimum(DATA["psu"], 2)))
    assert list(fit.params.loc["bins(x, 2)"].index) == ["<=1", ">1"]


def test_an_arrow_dictionary_inside_pandas_keeps_its_order():
    arrow = pytest.importorskip("pyarrow")
    table = arrow.table(DATA.assign(a=pd.Categorical(DATA["a"], ["r", "p", "q"], ordered=True)))
    fit = gcca("~ a + b", table.to_pandas(types_mapper=pd.ArrowDtype))
    assert list(fit.params.loc["a"].index) == ["r", "p", "q"]

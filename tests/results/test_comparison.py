import numpy as np
import pytest

from kettenring import KettenringError, compare, gcca, mca
from tests.support import survey

DATA = survey()


def test_fits_stand_side_by_side_with_their_errors():
    first, second = gcca("~ a + b + c", DATA), gcca("~ a + b + d", DATA, "ssqcor", ndim=1)
    tables = compare(first, second).tables
    assert list(tables["dim1"]) == ["MAXVAR", "MAXVAR SE", "SSQCOR", "SSQCOR SE"]
    assert list(tables["dim2"]) == ["MAXVAR", "MAXVAR SE"]
    np.testing.assert_array_equal(tables["dim1"]["SSQCOR SE"].dropna(), second.bse["dim1"])
    assert tables["dim1"].loc["d", "MAXVAR"].isna().all()
    assert tables["dimensions"].loc[("SSQCOR", "dim1"), "estimate"] == second.dimensions.iloc[0, 0]


def test_a_dimension_is_turned_to_agree_and_a_note_says_so():
    data = DATA.assign(minus=-DATA["x"])
    summary = compare(*(gcca(f"~ {name} + a + b", data, ndim=1) for name in ("x", "minus")))
    table = summary.tables["dim1"].loc["a"]
    np.testing.assert_allclose(table["MAXVAR (1)"], table["MAXVAR (2)"])
    assert "Dimension 1 is reversed for MAXVAR (2), to agree." in summary.notes


def test_warnings_keep_the_name_of_their_fit():
    summary = compare(mca("~ a + d", DATA), mca("~ a + d", DATA.head(40)), names=["all", "few"])
    assert any(note.startswith("few: Thin categories") for note in summary.notes)


def test_what_cannot_be_compared_is_refused():
    fit = gcca("~ a + b", DATA)
    with pytest.raises(KettenringError, match="two or more"):
        compare([fit, fit])
    with pytest.raises(KettenringError, match="2 different names"):
        compare(fit, fit, names=["same", "same"])
    with pytest.raises(KettenringError, match="in common"):
        compare(fit, gcca("~ c + d", DATA))


def test_the_units_of_a_number_decide_neither_signs_nor_digits():
    fits = [gcca("~ a + d + x", DATA.assign(x=DATA["x"] * k), ndim=1) for k in (1e-3, -1e-3, 1e4)]
    summary = compare(*fits)
    table = summary.tables["dim1"].loc["a"]
    np.testing.assert_allclose(table["MAXVAR (1)"], table["MAXVAR (2)"])
    small = fits[2].params.loc["x"].iloc[0, 0]
    assert f"{small:.1e}" in summary.as_text()
    assert f"{small:.2e}" in fits[2].summary().as_text()

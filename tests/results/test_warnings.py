"""Results that look fine, and are not."""

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringWarning, ca, datasets, gcca, homals, qha


@pytest.mark.parametrize("method", [gcca, homals])
def test_disconnected_groups_get_a_warning(method):
    data = pd.DataFrame({"a": list("ppqqrrss") * 20, "b": list("wxxwyzzy") * 20}).iloc[3:]
    with pytest.warns(KettenringWarning, match="agree exactly in dimension 1"):
        method("~ a + b", data, ndim=1)


def test_numeric_row_labels_that_are_taken_as_counts_get_a_warning():
    men = datasets.occupations()
    table = pd.crosstab(men["year"], men["occupation"])
    with pytest.warns(KettenringWarning, match="first column, 'year', was taken as counts"):
        ca(table.reset_index())
    assert not any("as counts" in note for note in ca(table.reset_index(drop=True)).summary().notes)


def test_a_likelihood_near_its_boundary_names_the_cells():
    table = [[31, 32, 37, 23, 13], [40, 61, 82, 94, 27], [3, 44, 67, 89, 20], [0, 18, 22, 69, 51]]
    fit = ca(np.array([*table, [0, 4, 5, 7, 32]]), loss="ml", ndim=1)
    with pytest.warns(KettenringWarning, match=r"cells \(3, 0\), \(4, 0\) are all but 0"):
        fit.tidy()


def test_replicates_that_dominate_the_errors_get_a_warning():
    with pytest.warns(KettenringWarning, match="extreme replicates"):
        ca("~ A + B", datasets.wg93(), loss="ml", ndim=1).bootstrap(100)


def test_the_interval_of_a_determinant_stays_under_one():
    data = pd.DataFrame({"a": list("xxyyzz"), "b": list("pqpqqq"), "c": list("uuvvuv")})
    assert gcca("~ a + b + c", data, "genvar", ndim=1).dimensions["conf_high"].item() <= 1


def test_periods_of_dates_begin_on_the_days_that_name_them():
    men = datasets.occupations()
    fit = qha("married ~ day | id", men.assign(day=men["year"].astype(str) + "-01-01"), breaks=5)
    assert (fit.breaks == fit.breaks.normalize()).all()

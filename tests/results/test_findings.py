"""The digest and the report's sentences say what the numbers say, and no more."""

import re
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from statsmodels.stats.multitest import multipletests

import kettenring as k
from kettenring.report.document import Section
from kettenring.results import digest, findings
from kettenring.results.base import view
from kettenring.results.reporting import report_of
from tests.report.tea import tea_fit
from tests.results.test_contract import DATA, METHODS, fitted
from tests.support import ROOT


def page_one(fit):
    return " ".join(report_of(view(fit)).sections[0].blocks[0].lines)


def noise(seed, rows=300, columns=5):
    return pd.DataFrame(np.random.default_rng(seed).integers(3, size=(rows, columns))).add_prefix(
        "x"
    )


@pytest.mark.parametrize("name", METHODS)
def test_a_digest_is_one_screen_and_the_same_without_the_rows(name, tmp_path):
    fit = fitted(name)
    lines = str(fit).splitlines()
    assert len(lines) <= 40 and max(map(len, lines)) <= 100
    assert str(fit) == fit.summary(brief=True).as_text()
    assert "Dimension 1" in fit._repr_html_() and "<script" not in fit._repr_html_()
    fit.save(tmp_path / "fit")
    loaded = k.load(tmp_path / "fit")
    assert str(loaded) == str(fit)
    assert page_one(loaded) == page_one(fit)


def test_the_digest_has_the_numbers_the_ends_and_the_warnings_of_the_fit():
    fit = tea_fit()
    text, first = " ".join(str(fit).split()), fit.dimensions.iloc[0]
    assert "{estimate:.3f} (95% CI {conf_low:.3f} to {conf_high:.3f})".format(**first) in text
    assert f"{view(fit).outline.supported(view(fit))} dimensions" in text
    for axis in range(2):
        signed = fit.signed_contributions.iloc[:, axis]
        low, high = findings.ends(view(fit), axis)
        assert low.startswith(" = ".join(signed.idxmin())) and low in text
        assert high.startswith(" = ".join(signed.idxmax())) and high in text
    small = k.mca("~ a + b + c", DATA.head(45))
    cautions = [note for note in small.summary().notes if isinstance(note, k.errors.Caution)]
    assert cautions and small.summary(brief=True).notes == cautions


def test_printing_neither_warns_nor_uses_a_warning_up():
    fit = k.mca("~ .", noise(0).iloc[:80])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert "Warning:" in repr(fit)
    with pytest.warns(k.KettenringWarning):
        _ = fit.bse


def test_printing_loads_no_plotting_library():
    code = (
        "import sys, kettenring as k; print(k.mca(k.datasets.wg93()));"
        "assert not {'matplotlib', 'plotly'} & set(sys.modules)"
    )
    assert b"Positive" in subprocess.check_output([sys.executable, "-c", code], cwd=ROOT)


@pytest.mark.parametrize("method", ["mca", "gcca", "ca", "princals", "homals"])
def test_printing_a_streamed_fit_reads_no_row(method, tmp_path, monkeypatch):
    monkeypatch.setattr("kettenring.io.read.STREAM_CSV_BYTES", 0)
    path = tmp_path / "rows.csv"
    DATA.to_csv(path, index=False)
    fit = getattr(k, method)(METHODS[method], path, weights="w", supplementary="~ g")
    away = path.rename(tmp_path / "away.csv")
    text = repr(fit)
    away.rename(path)
    assert "Positive" in text and "95% CI" not in text and "brief=True" in text
    assert "95% CI" in fit.summary(brief=True).as_text()


def test_printing_a_large_fit_works_out_no_errors(monkeypatch):
    fit = k.mca("~ .", noise(1, rows=500, columns=240))
    monkeypatch.setattr(type(view(fit).estimator), "linearize", pytest.fail)
    assert "Positive" in repr(fit) and "brief=True" in repr(fit)


def test_a_digest_that_fails_says_so_and_does_not_raise(monkeypatch):
    monkeypatch.setattr(digest, "digest", lambda *_, **__: 1 / 0)
    assert "ZeroDivisionError" in repr(k.mca("~ .", noise(0)))


def test_noise_is_not_interpreted():
    fit = k.mca("~ .", noise(2))
    assert "support no dimension" in page_one(fit) and "opposes" not in page_one(fit)
    assert "may be chance" in str(fit) and "Negative" not in str(fit)


def test_close_axes_and_thin_points_are_named_on_page_one():
    text = page_one(tea_fit())
    assert re.search(r"Dimensions 1 and 2\b.* not well separated", text)
    assert "price = p_cheap" in text.partition("Too few cases")[2]
    assert "not well separated" not in page_one(k.mca(k.datasets.suicide()))


def test_groups_are_named_only_after_allowing_for_all_tests():
    fit = tea_fit()
    anova = fit.supplementary.anova
    holm = pd.Series(multipletests(anova["pvalue"], method="holm")[1], anova.index)
    table = findings.relations(view(fit))
    found = table.set_index(["term", (table["axis"] + 1).map("dim{}".format)])
    np.testing.assert_allclose(found["pvalue_holm"], holm[found.index])
    named = {(t, f"dim{a + 1}") for a in (0, 1) for t in findings.related(view(fit), a)["term"]}
    assert named == set(holm.index[holm < 0.05]) < set(anova.index[anova["pvalue"] < 0.05])
    men_first = fit.supplementary.params.loc[("sex", "M"), "dim1"] < 0
    assert f"sex: {'M vs F' if men_first else 'F vs M'}" in page_one(fit)
    falls = fit.supplementary.correlations.loc[("age", "age"), "dim2"] < 0
    assert f"age: {'high vs low' if falls else 'low vs high'}" in page_one(fit)


def test_forty_random_groups_give_no_finding():
    data = pd.concat([k.datasets.wg93().iloc[:, :4], noise(3, 871, 40).astype(str)], axis=1)
    fit = k.mca("~ A + B + C + D", data, supplementary="~ " + " + ".join(data.columns[4:]))
    assert (fit.supplementary.anova["pvalue"] < 0.05).any()
    assert "No supplementary term is shown to go with" in page_one(fit)


def test_a_summary_has_the_tables_that_were_picked_and_all_notes():
    fit = fitted("mca")
    picked = fit.summary(tables=["scores", "dimensions"])
    assert list(picked.tables) == ["scores", "dimensions"]
    assert picked.notes == fit.summary().notes
    assert list(fit.summary(tables="inertia").tables) == ["inertia"]
    with pytest.raises(k.KettenringError, match="Did you mean 'scores'"):
        fit.summary(tables=["score"])
    with pytest.raises(k.KettenringError, match="not both"):
        fit.summary(tables="scores", brief=True)


@pytest.mark.parametrize("name", METHODS)
def test_a_report_leads_with_a_figure_and_loses_no_table_or_note(name):
    fit = fitted(name)
    document = report_of(view(fit), "Mine", [Section("Segments", ["Three."])])
    titles = [section.title for section in document.sections]
    assert document.title == "Mine" and titles[0] == "Findings" and "Dimension 1" in titles
    assert titles[titles.index("Methods") - 1] == "Segments"
    assert hasattr(document.sections[0].blocks[1], "draw")
    blocks = [b for section in (*document.sections, *document.appendix) for b in section.blocks]
    assert set(fit.summary().tables) <= {getattr(block, "name", "") for block in blocks}
    text = [line for block in blocks for line in getattr(block, "lines", [block])]
    assert all(note in text for note in fit.summary().notes)
    with pytest.raises(k.KettenringError, match="title must be text"):
        report_of(view(fit), 3)


def test_variables_go_by_the_labels_of_their_file(tmp_path):
    data = k.datasets.wg93().astype(float)
    labels = {"B": "Science does more harm than good", "sex": "Sex of the respondent"}
    pyreadstat.write_sav(data, tmp_path / "wg93.sav", column_labels=labels)
    fit = k.mca("~ A + B + C + D", tmp_path / "wg93.sav", supplementary="~ C(sex)")
    for text in (" ".join(str(fit).split()), page_one(fit), fit.explore().as_html()):
        assert all(label in text for label in labels.values())


def test_the_stem_of_a_battery_is_said_once():
    stem = "How far do you agree with this statement?"
    items = ["We trust it too much.", "It does harm.", "Change is bad.", "It solves problems."]
    fit = k.mca(k.datasets.wg93().iloc[:, :4].set_axis([f"{stem} {x}" for x in items], axis=1))
    sentences = page_one(fit)
    assert stem not in sentences and "It does harm" in sentences
    assert stem in report_of(view(fit)).subtitle
    assert str(fit).partition("Warning")[0].count(stem) == 1


@pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")
@pytest.mark.parametrize("method", [k.mca, k.pca])
def test_an_imputed_fit_marks_the_dimensions_that_its_observed_answers_do_not_support(method):
    rng = np.random.default_rng(0)
    answers = pd.DataFrame(rng.normal(size=(300, 1)) + rng.normal(size=(300, 6)) > 0, dtype=float)
    fit = method(answers.add_prefix("x").mask(rng.random((300, 6)) < 0.08), missing="impute")
    assert list(fit.test_dimensions()["pvalue"].iloc[:2] <= 0.05) == [True, False]
    marked = [line[:11] for line in str(fit).splitlines() if "may be chance" in line]
    assert marked == ["Dimension 2"]


@pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")
@pytest.mark.parametrize(("method", "is_named"), [(k.gcca, True), (k.rgcca, False)])
def test_the_methods_name_rao_and_scott_only_where_a_test_has_their_correction(method, is_named):
    data = noise(0).assign(w=np.linspace(1, 3, 300))
    report = report_of(view(method("block(x0, x1) + block(x2, x3)", data, weights="w")))
    sections = {section.title: section.blocks for section in report.sections}
    assert ("Rao and Scott" in sections["Methods"][0]) == is_named
    assert ("Rao, J." in str(sections["References"])) == is_named

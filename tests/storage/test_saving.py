"""A saved fit does what the original does, or says that it needs the rows."""

import copy
import inspect
import pickle
import pickletools
import re
import warnings
import zipfile

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import kettenring as k
from kettenring import aspects
from kettenring.design import transforms
from tests.released import cases, observe

OF_ROWS = {"scores", "augment", "leave_out", "object_contributions", "object_cos2", "time_spent"}
OF_ROWS |= {"variates", "segment", "rotate"}
PLOTS_OF_ROWS = {"objects", "influence", "stars", "graph", "histories", "horseshoe"}


@pytest.fixture
def reload(tmp_path):
    def reload(fit, **options):
        fit.save(tmp_path / "fit", **options)
        return k.load(tmp_path / "fit")

    return reload


def assert_same(found, expected, where=""):
    if isinstance(expected, pd.DataFrame):
        pd.testing.assert_frame_equal(found, expected, rtol=1e-7, atol=1e-10, obj=where)
    elif isinstance(expected, k.Supplementary):
        assert_same(found.tidy(), expected.tidy(), where)
    elif isinstance(expected, k.InducedCorrelations):
        assert_same(found.cov, expected.cov, where)
    elif isinstance(expected, k.VariableSampling):
        assert_same(found.dimensions, expected.dimensions, where)
    else:
        assert str(found) == str(expected), where


def uses(fit):
    """Yield each member that needs no argument, and some calls with them, as Python."""
    for name in set(dir(fit)) - {"plot", "bootstrap", "augment"}:
        member = getattr(type(fit), name, None)
        if isinstance(member, property):
            yield name
        elif inspect.isfunction(member) and not name.startswith("_"):
            _, *parameters = inspect.signature(member).parameters.values()
            if all(each.default is not each.empty for each in parameters):
                yield f"{name}()"
    yield from (f"tidy({name!r}, alpha=0.1)" for name in choices(fit.tidy))
    yield from ("ellipses(dims=(2, 1))", "describe(2)", "test_partial_independence(2)")
    yield from ("induced_correlations(2, method='isserlis')", "test_tau('catanova')")
    yield from ("bands(simultaneous=True)", "bands([1981.3, 1988])", "encoding(1984.5)")
    (term, first), (_, second) = fit.params.index[:2]
    yield f"test_merge({term!r}, {[first, second]})"
    yield f"wald_test({ {(term, first, 1): 1} })"


def choices(method):
    return re.findall(r"'(\w+)'", observe.refusal(method, "?").partition("one of")[2])


def assert_does_the_same(loaded, fit, calls, of_rows=()):
    for call in calls:
        try:
            expected = eval(f"fit.{call}", {"fit": fit})
        except (k.KettenringError, AttributeError):  # it does not apply
            continue
        if call.partition("(")[0] in of_rows:
            with pytest.raises(k.KettenringError, match="rows=True"):
                eval(f"fit.{call}", {"fit": loaded})
        else:
            assert_same(eval(f"fit.{call}", {"fit": loaded}), expected, call)


def data_of(name):
    return next(each for each in cases.CASES[name][1] if isinstance(each, pd.DataFrame))


def forbid_expressions(monkeypatch):
    monkeypatch.setattr(transforms, "run", lambda *_: pytest.fail("An expression was run."))


@pytest.mark.parametrize("name", cases.CASES)
def test_a_fit_without_its_rows(name, reload):
    fit, data = cases.fit(name), data_of(name)
    loaded = reload(reload(fit))
    assert type(loaded) is type(fit)
    of_rows = OF_ROWS | ({"reconstruct"} if name.startswith("mca") else set())
    is_table = name.startswith("ca") and "A" not in data
    of_rows -= {"scores", "segment"} if is_table else set()
    assert_does_the_same(loaded, fit, uses(fit), of_rows)
    if not is_table:
        assert_same(loaded.transform(data, trust=True), fit.transform(data))
    with pytest.raises(k.KettenringError, match="rows=True"):
        loaded.bootstrap(3)
    with pytest.raises(k.KettenringError, match="rows=True"):
        reload(loaded, rows=True)


@pytest.mark.parametrize("name", cases.CASES)
def test_a_fit_with_its_rows_runs_no_expression(name, reload, monkeypatch):
    fit = cases.fit(name)
    calls = [*uses(fit), "bootstrap(3).bse", "leave_out('category')", "leave_out('variable')"]
    calls += ["augment(se_fit=True).filter(regex='^(dim|se)[0-9]')", "transitions(1981, 1985)"]
    loaded = reload(reload(fit, rows=True), rows=True)
    assert_does_the_same(loaded, fit, calls)  # which would be refused if it ran one
    forbid_expressions(monkeypatch)
    assert len(loaded.scores) and reload(loaded).params.equals(fit.params)


DRAWN = [
    *("gcca terms", "gcca design", "mca joint", "ca further", "ca cases", "ca yanai", "ca l1"),
    *("optimal_scaling boxcox", "princals ordinal", "homals rank_one", "lineals", "kpl"),
    *("qha step", "qha bspline", "qha exact"),
]


@pytest.mark.parametrize("name", DRAWN)
def test_plots(name, reload):
    def drawn(fit, kind):
        ax = fit.plot(kind, Figure().subplots())
        panels = [each for top in ax.figure.axes for each in (top, *top.child_axes)]
        return [(*each.get_xlim(), *each.get_ylim(), len(each.get_children())) for each in panels]

    fit = cases.fit(name)
    bare, whole = reload(fit), reload(fit, rows=True)
    for kind in choices(fit.plot):
        try:
            expected = drawn(fit, kind)
        except k.KettenringError:
            continue
        if kind in PLOTS_OF_ROWS or (kind == "biplot" and not name.startswith("ca")):
            with pytest.raises(k.KettenringError, match="rows=True"):
                drawn(bare, kind)
            np.testing.assert_allclose(drawn(whole, kind), expected, err_msg=kind)
        else:
            np.testing.assert_allclose(drawn(bare, kind), expected, err_msg=kind)


@pytest.mark.parametrize("name", ["gcca ordinal", "princals ordinal", "kpl", "qha step"])
def test_a_report_is_the_same_but_for_the_figures_that_it_names(name, reload, tmp_path):
    def lines(fit):
        fit.report(tmp_path / "report.md")
        text = (tmp_path / "report.md").read_text("utf-8")
        return set(re.sub(r"Figure \d+|report\S*\.(png|svg)", "", text).splitlines())

    before, after = lines(cases.fit(name)), lines(reload(cases.fit(name)))
    notices = [line for line in after - before if "rows=True" in line]
    assert len(notices) == (name != "gcca ordinal")
    assert all(line.strip("*![]()").lstrip(". ")[:20] in notices[0] for line in before - after)


def test_each_plane_of_many_dimensions(reload):
    fit = k.mca(cases.FOUR, cases.survey(), ndim=4, supplementary="~ sex")
    calls = ["ellipses(dims=(4, 2))", "supplementary.ellipses(dims=(3, 4))", "describe(4)"]
    assert_does_the_same(reload(fit), fit, calls)


def test_new_rows_need_trust_for_an_expression_only(reload):
    data, edges = cases.survey(), [0, 3, 6, 12]  # noqa: F841
    fit = k.mca("~ C(A) + B + bins(x, edges) + bins(pd.to_numeric(y), 3)", data)
    loaded = reload(fit, rows=True)
    for call in ("transform(new", "augment(new", "object_cos2(new", "reconstruct(new=new"):
        for each in (loaded, copy.deepcopy(loaded)):
            names = {"fit": each, "new": data.head()}
            found = eval(f"fit.{call}, trust=True)", names)
            with pytest.raises(k.KettenringError, match=r"Python code.*trust=True"):
                eval(f"fit.{call})", names)
            assert_same(found, eval(f"fit.{call})", names | {"fit": fit}))
    with pytest.raises(k.KettenringError, match="trust=True"):
        loaded.plot("biplot", new=data.head())
    assert loaded.plot("biplot", new=data.head(), trust=True).has_data()
    with pytest.raises(k.KettenringError, match="True or False"):
        loaded.transform(data, trust="no")
    plain = k.mca(cases.ITEMS, data, supplementary="~ C(sex)")
    assert_same(reload(plain).transform(data), plain.scores)


def test_new_histories_need_trust_for_an_expression(reload):
    men = cases.careers()
    fit = k.qha("married ~ I(year - 1980) | id", men, end=8, supplementary="~ C(ethnicity)")
    with pytest.raises(k.KettenringError, match="trust=True"):
        reload(fit).transform(men)
    assert_same(reload(fit).augment(men, trust=True), fit.augment(men))
    assert_same(reload(fit, rows=True).leave_out(), fit.leave_out())


def test_what_cannot_be_replayed_says_why(reload):
    data, squash = cases.survey(), np.tanh  # noqa: F841
    lookup = dict(zip(data["x"], data["y"], strict=True))  # noqa: F841
    for term, message in [
        ("squash(x - 4)", "your squash, which a file cannot hold"),
        ("I(x - x.mean())", "whole column"),
        ("I(x.map(lookup))", "your lookup.*rows=True"),
    ]:
        fit = k.gcca(f"~ A + B + {term}", data)
        whole = reload(fit, rows=True)
        assert_same(whole.scores, fit.scores)
        for loaded in (reload(fit), reload(whole)):
            assert_same(loaded.summary(), fit.summary())
            with pytest.raises(k.KettenringError, match=message):
                loaded.transform(data.head(), trust=True)
    assert_same(whole.transform(data.head(), trust=True), fit.transform(data.head()))


def test_the_functions_of_an_aspect_are_not_saved(reload):
    aspect = aspects.custom(lambda r: (r**4).sum(), lambda r: 4 * r**3)
    fit = k.optimal_scaling(cases.ITEMS, cases.survey(), aspect)
    assert_does_the_same(reload(fit), fit, uses(fit), OF_ROWS)
    whole = reload(fit, rows=True)
    assert_does_the_same(whole, fit, set(uses(fit)) - {"leave_out()"})
    with pytest.raises(k.KettenringError, match="your own aspect"):
        whole.bootstrap(3)
    assert_same(copy.deepcopy(fit).bootstrap(3).bse, fit.bootstrap(3).bse)


def unpacked(fit, path, **options):
    fit.save(path, **options)
    with zipfile.ZipFile(path) as file:
        return b"".join(map(file.read, file.namelist()))


def people(size):
    rng, data = np.random.default_rng(0), cases.survey()
    data = data.sample(size, replace=True, random_state=0)
    names = [f"Secret{number}" for number in range(size)]
    more = {"x": data["x"] + rng.random(size), "y": data["y"] + rng.random(size), "name": names}
    clusters = [f"Secret place {number // 5}" for number in range(size)]
    return data.assign(psu=clusters, **more).set_axis([f"{name} row" for name in names])


def spells(size):
    rng, ids = np.random.default_rng(0), np.repeat([f"Secret{n}" for n in range(size)], 3)
    times = np.sort(rng.random((size, 3)) * [0, 1, 1]).ravel()
    data = pd.DataFrame({"id": ids, "t": times, "state": rng.choice(list("abc"), 3 * size)})
    data.loc[:2, "state"] = None  # one who is dropped, and so named in a note
    data.loc[3:5, "id"] = "secret2"  # and one who looks like another
    return data.assign(psu=ids, name=ids)


def panel(size):
    data = spells(size).assign(t=np.tile([0, 1, 2], size))
    return data.drop(index=10)  # one who skips a wave


PRIVATE = {
    "mca": lambda n: k.mca(cases.ITEMS, people(n), weights="w", cluster="psu"),
    "merged": lambda n: k.ca("~ A + B", people(n)),
    "lp": lambda n: k.gcca("~ x + y + sex", people(n), "sumcor", p=1.5, ndim=1, n_starts=1),
    "splines": lambda n: k.princals("~ monotone(x) + A + B", people(n), supplementary="~ y"),
    "boxcox": lambda n: k.optimal_scaling("~ monotone(x) + y + w", people(n), aspects.boxcox(1)),
    "homals": lambda n: k.homals("~ block(ordinal(A), x) + B + C", people(n), cluster="psu"),
    "kpl": lambda n: k.kpl(cases.ITEMS, people(n), weights="w"),
    "step": lambda n: k.qha("state ~ t | id", spells(n), end=1, breaks=3, cluster="psu"),
    "exact": lambda n: k.qha("state ~ t | id", spells(n), end=1, breaks=3, basis="exact"),
    "panel": lambda n: k.qha("state ~ t | id", panel(n), end=3, basis="exact"),
    "bootstrap": lambda n: k.qha("state ~ t | id", spells(n), end=1, breaks=3).bootstrap(5),
}


@pytest.mark.parametrize("name", PRIVATE)
def test_a_file_names_nobody_and_does_not_grow_with_the_rows(name, tmp_path):
    small, large = (unpacked(PRIVATE[name](size), tmp_path / "fit") for size in (1500, 5100))
    assert b"ecret" not in small + large
    assert len(large) - len(small) < 3600  # under a byte for each further row


def test_the_notes_of_histories_lose_the_names_only(reload):
    fit = PRIVATE["panel"](400)
    named = [note for note in fit.summary().notes if "ecret" in note]
    changed = [note for note in reload(fit).summary().notes if note not in fit.summary().notes]
    assert len(named) == len(changed) == 3
    assert [(type(n), n[:40]) for n in named] == [(type(n), n[:40]) for n in changed]
    assert_same(reload(fit, rows=True).summary(), fit.summary())


def test_the_exact_basis_without_waves_has_some_times_only(reload):
    fit = PRIVATE["exact"](200)
    loaded = reload(fit)
    assert_does_the_same(loaded, fit, ["encoding()", "bands()", "bands(fit.breaks)", "cos2"])
    assert loaded.plot("encodings").figure.axes
    for call in (lambda: loaded.encoding(0.123), lambda: loaded.transform(spells(20))):
        with pytest.raises(k.KettenringError, match="rows=True"):
            call()


def test_with_rows_only_the_columns_in_use_are_saved(tmp_path, reload):
    data = people(300).reset_index(drop=True)
    data.attrs = {"labels": {"name": "Secret label", "A": "Science"}, "other": "Secret"}
    fit = k.mca(cases.ITEMS, data, weights="w")
    assert b"Secret" not in unpacked(fit, tmp_path / "fit", rows=True)
    assert list(reload(fit, rows=True).augment()) == ["A", "B", "C", "w", "dim1", "dim2"]
    assert_same(pickle.loads(pickle.dumps(fit)).augment(), fit.augment())


def test_a_streamed_fit_is_saved_without_its_file(tmp_path, reload, monkeypatch):
    monkeypatch.setattr("kettenring.io.read.STREAM_CSV_BYTES", 0)
    monkeypatch.chdir(tmp_path)
    people(300).to_csv("rows.csv")
    fit = k.mca(cases.ITEMS, "rows.csv", cluster="psu")
    assert names_in(pickle.dumps(fit)) == {"kettenring.storage.pickles"}
    assert_same(pickle.loads(pickle.dumps(fit)).bse, fit.bse)
    with pytest.raises(k.KettenringError, match="cannot stream"):
        fit.save("fit", rows=True)
    content, text = unpacked(fit, "fit"), str(fit.summary())
    assert b"Secret" not in content and tmp_path.name.encode() not in content
    (tmp_path / "rows.csv").unlink()
    assert str(k.load("fit").summary()) == text


def test_saving_warns_once_and_loading_repeats_the_warnings(tmp_path):
    def warned(call):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            call()
        return [str(each.message) for each in caught]

    fit, twin = (k.mca(cases.FOUR, cases.survey().head(60)) for _ in range(2))
    expected = warned(lambda: twin.bse)
    assert expected and warned(lambda: fit.save(tmp_path / "fit")) == expected
    assert warned(lambda: (fit.save(tmp_path / "fit"), fit.bse)) == []
    repeated = warned(lambda: k.load(tmp_path / "fit"))
    assert set(expected) <= set(repeated) and len(set(repeated)) == len(repeated)


def test_a_bootstrap_is_saved(reload):
    replicates = cases.fit("gcca design").bootstrap(10)
    assert_does_the_same(reload(replicates), replicates, ["replicates", "summary()", "ellipses()"])


def names_in(content):
    texts = (text for _, text, _ in pickletools.genops(content) if isinstance(text, str))
    return {text for text in texts if text.startswith("kettenring")}


@pytest.mark.parametrize("name", sorted(set(cases.objects()) - {"Aspect"}))
def test_a_pickle_names_one_function(name):
    value = cases.objects()[name]
    assert names_in(pickle.dumps(value, 4)) == {"kettenring.storage.pickles"}
    for twin in (copy.deepcopy(value), *(pickle.loads(pickle.dumps(value, p)) for p in (0, 5))):
        assert type(twin) is type(value) and repr(twin) == repr(value)


def test_a_comparison_pickles():
    table = k.compare(cases.fit("gcca maxvar"), cases.fit("gcca sumcor"))
    assert names_in(pickle.dumps(table)) == {"kettenring.storage.pickles"}
    assert_same(pickle.loads(pickle.dumps(table)), table)


def test_pickling_computes_no_errors(monkeypatch):
    fit = k.mca(cases.ITEMS, cases.survey())
    with monkeypatch.context() as patch:
        patch.setattr("kettenring.results.fit.Delta", lambda _: pytest.fail("Errors computed."))
        twin = pickle.loads(pickle.dumps(fit))
    assert_same(twin.bse, fit.bse)

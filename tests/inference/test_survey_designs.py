"""`survey_design` against R's survey, against refits by hand, and on bad input."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest

import kettenring
from kettenring import KettenringError, KettenringWarning, datasets, load, mca, survey_design
from kettenring.cli import main
from kettenring.io.stream import FileStream
from kettenring.results.base import view
from tests.support import REFERENCE, ROOT, aligned, reference, survey

pytestmark = pytest.mark.filterwarnings("ignore::kettenring.KettenringWarning")

FIGURES = reference("designs/figures.json")
TWOSTAGE = reference("designs/twostage.csv.gz").assign(
    lone=lambda d: d["stratum"].where(d["psu"] != 1, 0),
    M=lambda d: 2 * d.groupby("stratum")["psu"].transform("size"),
    sure=lambda d: d["N1"].where(d["stratum"] != 1, 4),
)
ITEMS, INSIDE = "~ q1 + q2 + q3 + q4", "(q1 != 'a') | (sex == 'f')"
MARGINS = FIGURES["lin_sim_raked"]["population"]
CASES = {"weights": "weight", "strata": "stratum"}
CLUSTERS = CASES | {"cluster": "psu"}
STAGES = CASES | {"cluster": ["psu", "ssu"], "fpc": ["N1", "N2"]}
JACKKNIFE = CLUSTERS | {"variance": "jackknife"}
FURTHER = {
    "cases_fpc": CASES | {"fpc": "M"},
    "cases_raked_subset": CASES | {"fpc": "M", "calibrate": MARGINS, "subset": INSIDE},
    "clusters_subset": CLUSTERS | {"subset": INSIDE},
    "clusters_raked_subset": CLUSTERS | {"calibrate": MARGINS, "subset": INSIDE},
    "weights_from_fpc": STAGES | {"weights": None},
    "certainty_units": STAGES | {"fpc": ["sure", "N2"]},
    "jackknife": JACKKNIFE,
    "jackknife_fpc": JACKKNIFE | {"fpc": "N1", "mse": False},
    "jackknife_raked_subset": JACKKNIFE | {"calibrate": MARGINS, "subset": INSIDE},
    **{r: CLUSTERS | {"strata": "lone", "lonely": r} for r in ("adjust", "average", "certainty")},
}


def first(fit):
    return fit.dimensions.iloc[0][["estimate", "std_error"]].to_numpy(dtype=float)


def with_replicates(frame, count=12, seed=1):
    """Add Fay's replicate weights, from random halves of the clusters."""
    halves = np.random.default_rng(seed).choice([0.5, 1.5], (count, 40))
    factors = halves[:, frame["stratum"] * 10 + frame["psu"]]
    return frame.assign(**{f"r{k}": frame["w"] * each for k, each in enumerate(factors)})


DATA = with_replicates(survey())
FAY = {"weights": "w", "replicates": r"r\d+", "kind": "fay", "rho": 0.5, "mse": True}
UNITS = {"weights": "w", "strata": "stratum", "cluster": "psu"}
RAKED = {"calibrate": {"g": {"yes": 0.5, "no": 0.5}}, "subset": "z > -1.5"}
DESIGNS = {
    "replicates": FAY | RAKED,
    "jackknife": UNITS | RAKED | {"variance": "jackknife"},
    "clusters": UNITS | RAKED,
    "cases": RAKED,
}


@pytest.mark.parametrize("mse", [False, True])
@pytest.mark.parametrize("name", [name for name in FIGURES if name.startswith("rep_")])
def test_replicate_weights_match_r(name, mse):
    entry = FIGURES[name]
    kind = entry["type"].lower()
    design = survey_design(
        weights="weight",
        replicates=r"rep\d+",
        kind=kind,
        rho=entry.get("rho"),
        rscales=entry["rscales"] if kind == "jkn" else None,
        mse=mse,
    )
    data = reference(f"designs/{entry['data']}.gz")
    fit = mca("~ " + " + ".join(entry["columns"]), data, design=design)
    expected = [entry["estimate"], entry["se_mse" if mse else "se"]]
    np.testing.assert_allclose(first(fit), expected, rtol=1e-9)
    assert view(fit).sample.sampling.df == entry["degf"]


@pytest.mark.parametrize("name", [name for name in FIGURES if name.startswith("lin_")])
def test_linearisation_matches_r(name):
    """Raking has the weights of R's rake(), and the errors of its calibrate()."""
    entry, given = FIGURES[name], FIGURES[name]["design"]
    design = survey_design(
        **CASES, cluster=given["ids"], fpc=given.get("fpc"), calibrate=entry.get("population")
    )
    fit = mca(ITEMS, TWOSTAGE, design=design)
    error = FIGURES.get(f"{name}_calibrate", entry)["se"]
    np.testing.assert_allclose(first(fit), [entry["estimate"], error], rtol=1e-8)
    sample = view(fit).sample
    np.testing.assert_allclose(sample.chunk.weight[:5], entry["weights_first_rows"], rtol=1e-9)
    assert sample.sampling.df == entry["degf"]


@pytest.mark.parametrize("name", FURTHER)
def test_further_designs_match_r(name):
    expected = reference("designs/cases.csv").set_index("design").loc[name]
    fit = mca(ITEMS, TWOSTAGE, design=FURTHER[name])
    np.testing.assert_allclose(first(fit), expected, rtol=1e-7)


def test_the_cases_within_clusters_need_no_column():
    named = mca(ITEMS, TWOSTAGE, design=STAGES)
    unnamed = mca(ITEMS, TWOSTAGE, design=STAGES | {"cluster": "psu"})
    np.testing.assert_allclose(named.bse, unnamed.bse, rtol=1e-9)


def test_a_last_stage_of_clusters_counts_their_totals():
    doubled = pd.concat([TWOSTAGE, TWOSTAGE], ignore_index=True)
    once, twice = (mca(ITEMS, data, design=STAGES) for data in (TWOSTAGE, doubled))
    np.testing.assert_allclose(once.bse, twice.bse, rtol=1e-9)
    np.testing.assert_allclose(
        *(fit.test_independence().pvalue for fit in (once, twice)), rtol=1e-6
    )


def test_the_short_way_is_the_same_design():
    short, long = mca("~ a + b + c", DATA, **UNITS), mca("~ a + b + c", DATA, design=UNITS)
    pd.testing.assert_frame_equal(short.tidy(), long.tidy())


@pytest.mark.parametrize(("kind", "scale"), [("sdr", 4 / 12), ("jk2", 1.0), ("brr", 1 / 12)])
def test_every_error_is_the_spread_of_separate_fits(kind, scale):
    fit = mca("~ a + b + c", DATA, design=FAY | {"kind": kind, "rho": None})
    others = [mca("~ a + b + c", DATA, weights=f"r{k}").params for k in range(12)]
    moves = np.array([aligned(each, fit.params) - fit.params for each in others])
    flat = moves.reshape(12, -1)
    np.testing.assert_allclose(fit.cov_params(), scale * flat.T @ flat, atol=1e-12)
    np.testing.assert_allclose(fit.bse, np.sqrt(scale * (moves**2).sum(axis=0)), atol=1e-10)


def test_factors_give_what_whole_weights_give():
    factors = DATA.assign(**{f"r{k}": DATA[f"r{k}"] / DATA["w"] for k in range(12)})
    whole = mca("~ a + b + c", DATA, design=FAY)
    np.testing.assert_allclose(
        mca("~ a + b + c", factors, design=FAY | {"combined": False}).bse, whole.bse
    )
    with pytest.warns(KettenringWarning, match="combined=False"):
        mca("~ a + b + c", factors, design=FAY)


def test_counts_stand_for_rows():
    repeated = DATA.loc[DATA.index.repeat(DATA["count"].astype(int))]
    for design in DESIGNS.values():
        counted = mca("count ~ a + b + c", DATA, design=design)
        np.testing.assert_allclose(counted.bse, mca("~ a + b + c", repeated, design=design).bse)


METHODS = [
    ("mca", "~ a + b + c", {"supplementary": "~ d + x"}),
    ("mca", "~ a + b + c + d", {"form": "joint", "ndim": 1}),
    ("ca", "~ b + c", {"ndim": 1}),
    ("gcca", "~ a + b + block(x, y) | z", {"ndim": 1}),
    ("gcca", "~ a + b + c", {"criterion": "genvar", "ndim": 1}),
    ("homals", "~ a + b + c", {}),
    ("princals", "~ a + b + x + y", {}),
]


@pytest.mark.parametrize(("method", "formula", "options"), METHODS)
def test_small_replicates_agree_with_linearisation(method, formula, options):
    """Replicates that barely move the weights of one cluster each are a numerical derivative."""
    unit = (DATA["stratum"] * 10 + DATA["psu"]).to_numpy()
    step = 1e-2 if "form" in options else 1e-4  # a joint refit stops at 1e-7
    tilted = {f"t{k}": DATA["w"] * (1 + step * (unit == k)) for k in range(40)}
    data, fit = DATA.assign(unit=unit, **tilted), getattr(kettenring, method)
    design = survey_design(weights="w", replicates=list(tilted), scale=40 / 39 / step**2, df=39)
    found = fit(formula, data, design=design, **options)
    expected = fit(formula, data, weights="w", cluster="unit", **options)
    np.testing.assert_allclose(found.bse, expected.bse, rtol=2e-3)
    np.testing.assert_allclose(first(found), first(expected), rtol=2e-3)
    # Not the pairs' sum, which has a further correction where the clusters are known.
    pairs = [each.test_independence().pairwise for each in (found, expected)]
    np.testing.assert_allclose(*(each[["statistic", "df"]] for each in pairs), rtol=2e-3)
    if "supplementary" in options:
        np.testing.assert_allclose(found.supplementary.bse, expected.supplementary.bse, rtol=2e-3)
        planes = [each.ellipses(align="plane") for each in (found, expected)]
        ratios = [each["semi_major"] / each["semi_minor"] for each in planes]
        np.testing.assert_allclose(*ratios, rtol=2e-3)


def test_histories_take_a_design():
    data = datasets.occupations().assign(psu=lambda d: d["id"] % 30)
    options = {"end": 1988, "breaks": 2, "ndim": 1}
    design = survey_design(cluster="psu", variance="jackknife", subset="psu < 28")
    found = kettenring.qha("occupation ~ year | id", data, design=design, **options)
    linear = kettenring.qha(
        "occupation ~ year | id", data[data["psu"] < 28], cluster="psu", **options
    )
    np.testing.assert_allclose(found.params, linear.params, atol=1e-9)
    np.testing.assert_allclose(first(found), first(linear), rtol=0.05)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("parts")
    for number, start in enumerate(range(0, len(DATA), 150)):
        DATA.iloc[start : start + 150].to_csv(path / f"part{number}.csv", index=False)
    return path


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize(("method", "formula"), [("gcca", "~ a + b + x"), ("ca", "~ b + c")])
def test_dask_gives_the_same_fit(name, method, formula):
    dd = pytest.importorskip("dask.dataframe")
    fits = [
        getattr(kettenring, method)(formula, data, design=DESIGNS[name])
        for data in (dd.from_pandas(DATA, npartitions=3), DATA)
    ]
    assert view(fits[0]).sample.frame is None
    pd.testing.assert_frame_equal(*(fit.tidy() for fit in fits), rtol=1e-8)
    np.testing.assert_allclose(*(fit.test_independence().statistic for fit in fits))


def test_the_passes_over_a_stream_do_not_grow_with_the_replicates(folder, monkeypatch):
    monkeypatch.setattr("kettenring.io.read.STREAM_CSV_BYTES", 0)
    for module in ("design.sampling.blocks", "inference.pair_scores"):  # as in any long stream
        monkeypatch.setattr(f"kettenring.{module}.MOST_UNEQUAL_CASES", 0)
    passes, reduce = [], FileStream.reduce
    monkeypatch.setattr(FileStream, "reduce", lambda *given: passes.append(1) or reduce(*given))
    counts = []
    for design in ({"weights": "w"}, FAY):
        passes.clear()
        mca("~ a + b + c", folder, design=design).summary()
        counts.append(len(passes))
    assert 0 < counts[0] < counts[1] <= counts[0] + 2


@pytest.mark.parametrize(
    ("data", "formula", "design"),
    [
        (DATA, "~ a + b + d", FAY | RAKED),
        (TWOSTAGE, ITEMS, STAGES | {"calibrate": MARGINS}),
        (TWOSTAGE, ITEMS, FURTHER["cases_raked_subset"]),
        (TWOSTAGE, ITEMS, FURTHER["jackknife_fpc"]),
    ],
)
def test_the_bootstrap_has_the_variance_of_the_design(data, formula, design):
    fit = mca(formula, data, design=design, ndim=1)
    assert np.median(fit.bootstrap(300).bse / fit.bse) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("name", DESIGNS)
@pytest.mark.parametrize("rows", [False, True])
def test_a_saved_fit_keeps_its_design_and_runs_no_subset(name, rows, tmp_path):
    fit = mca("~ a + b + c", DATA, design=DESIGNS[name])
    fit.save(tmp_path / "fit", rows=rows)
    for loaded in (load(tmp_path / "fit"), pickle.loads(pickle.dumps(fit))):
        assert str(loaded.summary()) == str(fit.summary())
        pd.testing.assert_frame_equal(loaded.ellipses(align="plane"), fit.ellipses(align="plane"))
        pd.testing.assert_frame_equal(loaded.transform(DATA[list("abc")]), fit.transform(DATA))
    loaded = load(tmp_path / "fit")
    if rows:
        pd.testing.assert_frame_equal(loaded.scores, fit.scores)
        pd.testing.assert_frame_equal(loaded.leave_out(), fit.leave_out())
        pd.testing.assert_frame_equal(loaded.bootstrap(5).bse, fit.bootstrap(5).bse)
    with pytest.raises(KettenringError, match="trust=True"):
        view(loaded).sample.design.request.survey.inside(DATA)


def test_a_subset_hides_what_lies_outside_it():
    data = DATA.assign(b=DATA["b"].where(DATA["z"] > 0), keep=(DATA["z"] > 0).astype(int))
    inside = kettenring.gcca("~ a + b + log(z)", data[data["z"] > 0])
    for subset in ("z > 0", "keep"):
        fit = kettenring.gcca("~ a + b + log(z)", data, design={"subset": subset}, missing="raise")
        pd.testing.assert_frame_equal(fit.tidy(), inside.tidy())
        pd.testing.assert_frame_equal(fit.scores.dropna(), inside.scores)
        assert "none dropped" in str(fit.summary())


def test_a_dot_leaves_out_the_columns_of_the_design():
    data = DATA[["a", "b", "g", "z", "w", *(f"r{k}" for k in range(12))]]
    assert set(mca(data, design=FAY | RAKED).params.index.get_level_values(0)) == {"a", "b"}


def test_a_joint_margin_is_met_and_the_move_is_reported():
    totals = pd.Series(100.0, TWOSTAGE.groupby(["age", "sex"]).size().index)
    fit = mca(ITEMS, TWOSTAGE, design=CLUSTERS | {"calibrate": {("age", "sex"): totals}})
    weights = pd.Series(view(fit).sample.chunk.weight)
    np.testing.assert_allclose(weights.groupby([TWOSTAGE["age"], TWOSTAGE["sex"]]).sum(), 100)
    moves = weights / TWOSTAGE["weight"] * TWOSTAGE["weight"].sum() / 600
    assert f"by {moves.min():.2f} to {moves.max():.2f}" in " ".join(fit.summary().notes)


def test_a_category_in_one_cluster_has_no_jackknife_error():
    data = TWOSTAGE.assign(q1=TWOSTAGE["q1"].mask(TWOSTAGE.index < 3, "rare"))
    with pytest.warns(KettenringWarning, match="lies in one cluster"):
        errors = mca(ITEMS, data, design=JACKKNIFE, ndim=1).bse["dim1"]
    assert list(errors.index[errors.isna()]) == [("q1", "rare")]


def test_dominant_clusters_get_a_warning_that_names_the_jackknife():
    schools = pd.read_csv(ROOT / "data" / "schools.csv").query("district % 15 == 11")
    with pytest.warns(KettenringWarning, match='dominate.*variance="jackknife"'):
        linear = mca(schools, cluster="district")
    jackknife = mca(schools, design={"cluster": "district", "variance": "jackknife"})
    assert "dominate" not in str(jackknife.summary())
    widths = [np.diff(fit.conf_int(), axis=1) for fit in (jackknife, linear)]
    assert np.median(widths[0] / widths[1]) > 1.1
    assert np.ptp(view(jackknife).errors.df) > 1


@pytest.mark.parametrize(
    ("design", "words"),
    [
        (FAY, "refits to each replicate weight"),
        (DESIGNS["jackknife"], "Satterthwaite"),
        (DESIGNS["clusters"], "residuals from the calibration margins"),
    ],
)
def test_the_methods_paragraph_follows_the_design(design, words):
    from kettenring.results.provenance import inference_method

    fit = view(mca("~ a + b + c", DATA, design=design))
    assert words in inference_method(fit.sample.sampling, fit.errors)[0]
    assert eval(fit.call.partition("design=")[2][:-1]) == survey_design(**design)


def test_the_command_takes_a_design(capsys):
    design = json.dumps(STAGES | {"calibrate": MARGINS})
    path = str(REFERENCE / "designs" / "twostage.csv.gz")
    assert main(["mca", ITEMS, path, "--design", design]) == 0
    assert "raked to 'age' and 'sex'" in " ".join(capsys.readouterr().out.split())


BY_REPLICATES = {"weights": "weight", "replicates": ["N1", "N2"], "kind": "brr"}


@pytest.mark.parametrize(
    ("design", "changes", "message"),
    [
        (BY_REPLICATES, {"N2": np.nan}, "replicate weights in 'N2' are missing"),
        (BY_REPLICATES, {"N2": "x"}, "must be numbers"),
        (BY_REPLICATES, {"N2": 0}, "'N2' is 0 throughout"),
        (BY_REPLICATES | {"replicates": "rep"}, {}, "finds no columns"),
        (BY_REPLICATES | {"replicates": ["N1", "N3"]}, {}, "Unknown column 'N3' in replicates="),
        (BY_REPLICATES | {"replicates": "N.|weight"}, {}, "includes 'weight'"),
        (BY_REPLICATES | {"kind": None}, {}, "needs kind="),
        (BY_REPLICATES | {"kind": "fay"}, {}, "rho="),
        (BY_REPLICATES | {"kind": "jkn"}, {}, "needs rscales="),
        (BY_REPLICATES | {"rscales": [1, 1, 1]}, {}, "3 entries for 2"),
        (BY_REPLICATES | {"cluster": "psu"}, {}, "hold the whole design"),
        (STAGES, {"N1": 3}, "'N1' is 3 for stratum 1, under the 4 units"),
        (STAGES, {"N2": 0.5}, "'N2' is 0.5 for psu 1.*not sampling fractions"),
        (STAGES, {"N1": np.arange(392) + 50}, "one number for stratum 1"),
        (STAGES | {"variance": "jackknife"}, {}, "first stage only"),
        (CLUSTERS | {"strata": "lone", "lonely": "raise"}, {}, "with one cluster: 0"),
        ({"fpc": "N1"}, {"N1": 392}, "every unit of the population"),
        ({"variance": "jackknife"}, {}, "needs cluster="),
        ({"calibrate": {"sex": {"f": 1, "M": 1}}}, {}, "'sex' has no total for 'm'"),
        ({"calibrate": {"sex": {"f": 1, "m": 1, "x": 1}}}, {}, "'sex' cannot be met.*'x'"),
        ({"calibrate": {"sex": {"f": 1, "m": 0}}}, {}, "must be positive"),
        ({"calibrate": MARGINS | {"sex": {"f": 1, "m": 1}}}, {}, "'sex' adds up to 2"),
        ({"calibrate": MARGINS}, {"sex": None}, "'sex' is missing in rows"),
        (
            {"calibrate": {"sex": {"f": 1, "m": 1}, "again": {"f": 1.5, "m": 0.5}}},
            {"again": TWOSTAGE["sex"]},
            "'sex', 'again'.* cannot be met together|'sex' and 'again' cannot",
        ),
        ({"subset": "age"}, {}, "true or false.*middle"),
        ({"subset": "N1 > 3 and N2 > 3"}, {}, "true or false"),
        ({"subset": "N1 < 0"}, {}, "holds for none"),
        ({"subset": "adult"}, {}, "Unknown column 'adult' in subset="),
        ({"weight": "w"}, {}, "no option 'weight'"),
        ("weight", {}, "takes survey_design"),
    ],
)
def test_a_wrong_design_gets_an_error_that_names_the_cause(design, changes, message):
    with pytest.raises(KettenringError, match=message):
        mca(ITEMS, TWOSTAGE.assign(**changes), design=design)


def test_a_design_is_stated_in_one_place():
    with pytest.raises(KettenringError, match="together with weights="):
        mca(ITEMS, TWOSTAGE, design={"cluster": "psu"}, weights="weight")

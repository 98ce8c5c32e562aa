import datetime
import decimal
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from kettenring.errors import KettenringError
from kettenring.io.read import read_table
from kettenring.io.source import open_source
from tests.io.checks import values

COLUMNS = {
    "text": ["b", None, "a"],
    "int": [1, None, 2**60 + 1],
    "flag": [True, None, False],
    "real": [0.5, None, 2.0],
    "day": [datetime.date(2024, 1, 31), None, datetime.date(1960, 1, 1)],
    "money": [decimal.Decimal("1.50"), None, decimal.Decimal("2.25")],
}
EXPECTED = COLUMNS | {"day": [pd.Timestamp("2024-01-31"), None, pd.Timestamp("1960-01-01")]}
SCALE = pd.CategoricalDtype(["b", "unused", "a"], ordered=True)


def test_a_frame_is_its_own_partition():
    frame = pd.DataFrame({"a": [1, 2], 3: [4, 5]})
    source = open_source(frame)
    assert (source.columns, source.name, source.notes) == (["a", 3], "data", ())
    assert source.frame is frame
    assert open_source(source) is source
    assert pickle.loads(pickle.dumps(source)).reduce(len, ["a"]) == 2


@pytest.mark.parametrize("kind", ["eager", "lazy", "arrow", "parquet"])
def test_polars_data_keep_their_values_and_only_a_declared_order(kind, tmp_path):
    polars = pytest.importorskip("polars")
    data = polars.DataFrame(COLUMNS).with_columns(
        scale=polars.col("text").cast(polars.Enum(SCALE.categories.tolist())),
        loose=polars.col("text").cast(polars.Categorical),
    )
    if kind == "arrow" and not data.to_arrow()["scale"].type.ordered:
        pytest.skip("this version of Polars does not tell Arrow that an Enum is ordered")
    data.write_parquet(tmp_path / "a.parquet")
    forms = {"eager": data, "lazy": data.lazy(), "parquet": tmp_path / "a.parquet"}
    frame = open_source(forms[kind] if kind in forms else data.to_arrow()).frame
    assert values(frame) == EXPECTED | dict.fromkeys(["scale", "loose"], COLUMNS["text"])
    assert frame["scale"].dtype == SCALE
    assert not isinstance(frame["loose"].dtype, pd.CategoricalDtype)
    assert frame["money"].dtype == float


def test_csv_and_polars_need_no_other_library(write):
    pytest.importorskip("polars")
    script = """if True:
        import sys
        sys.modules["pyarrow"] = None
        from kettenring.io.source import open_source
        assert open_source(sys.argv[1]).frame["a"].tolist() == ["x", "y"]
        assert not {"polars", "dask"} & set(sys.modules)
        import polars
        column = polars.Series(["y", "x"], dtype=polars.Enum(["y", "x"]))
        frame = open_source(polars.DataFrame({"a": column, "b": ["u", None]})).frame
        assert frame["a"].cat.categories.tolist() == ["y", "x"] and frame["b"][0] == "u"
    """
    subprocess.run([sys.executable, "-c", script, write("a,b\nx,1\ny,2\n")], check=True)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (np.ones((2, 2)), "not ndarray"),
        (None, "not NoneType"),
        ({"a": [1], "b": [1, 2]}, "equal length"),
        (pd.DataFrame([[1, 2]], columns=["a", "a"]), "more than one column named 'a'"),
        ("https://example.org/a.csv", "not a path"),
    ],
)
def test_other_data_are_refused(data, message):
    with pytest.raises(KettenringError, match=message):
        open_source(data)


def test_a_doubtful_column_stops_only_the_analysis_that_uses_it(write):
    path = write("a;n\nx;1.234\ny;5.678\n")
    for source in open_source(path), open_source(read_table(path)):
        assert source.reduce(len, ["a"]) == 2
        assert len(source.notes_on(["a"])) == len(source.notes) - 1
        with pytest.raises(KettenringError, match="option decimal"):
            source.reduce(len, ["a", "n"])
    assert open_source(read_table(path).astype({"n": float})).reduce(len, ["n"]) == 2

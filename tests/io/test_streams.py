"""Streams give what reading whole gives."""

import gzip
import os
import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from kettenring.errors import KettenringError
from kettenring.io import delimited
from kettenring.io.read import read_table
from kettenring.io.source import open_source
from tests.io.checks import values
from tests.io.cluster import client  # noqa: F401

pytestmark = pytest.mark.usefixtures("streaming")


def partitions(source, columns):
    assert source.frame is None
    parts = pickle.loads(pickle.dumps(source)).reduce(lambda part: [part], columns)
    assert len(parts) > 1
    assert all(list(part) == columns for part in parts)
    assert len({tuple(map(str, part.dtypes)) for part in parts}) == 1
    return parts


def joined(parts):
    return {name: [v for part in parts for v in values(part)[name]] for name in parts[0]}


@pytest.mark.parametrize(
    ("early", "late", "last"),
    [
        (lambda i: i % 5, "2.5", 2.5),
        (lambda i: i % 5, "", None),
        (lambda i: i % 5, "refused", "refused"),
        (lambda i: i, "007", "007"),
        (lambda i: i, "-4", -4),
        (lambda i: f"{i}.50", "n/a", "n/a"),
        (lambda i: f"{i}.50", '"1,234.5"', 1234.5),
        (lambda i: "", "x", "x"),
        (lambda i: "", "3", 3),
    ],
)
def test_a_late_cell_sets_the_type_of_every_partition(write, monkeypatch, early, late, last):
    path = write("a,x,b\n" + "".join(f"u,{early(i)},v\n" for i in range(1500)) + f"w,{late},v\n")
    streamed = joined(partitions(open_source(path), ["x", "a"]))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 2**20)
    assert streamed == values(read_table(path)[["x", "a"]])
    assert streamed["x"][-1] == last
    if isinstance(last, str):
        assert streamed["x"][1] == (str(early(1)) or None)


def test_an_error_under_a_provisional_type_is_not_final(write):
    def count_text(part):
        if part["x"].dtype != "category":
            raise KettenringError("not text")
        return len(part)

    assert open_source(write("a,x\n" + "u,1\n" * 2000 + "u,w\n")).reduce(count_text, ["x"]) == 2001
    with pytest.raises(KettenringError, match="not text"):
        open_source(write("a,x\n" + "u,1\n" * 2000)).reduce(count_text, ["x"])


def test_a_stream_checks_the_columns_that_it_does_not_read(write):
    rows = "u,v,\n" * 2000
    with pytest.raises(KettenringError, match="Row 2,002"):
        open_source(write("a,b,c\n" + rows + "u,v,w,x\n")).reduce(len, ["a"])
    with pytest.raises(KettenringError, match="column 3 has no name"):
        open_source(write("a,b,\n" + rows + "u,v,w\n")).reduce(len, ["a"])


def test_a_stream_skips_and_notes_what_a_whole_read_does(write):
    path = write("Title\na;n\n" + " u;1,5\n\n" * 1000 + "Total;1500\n")
    source = open_source(path)
    assert source.reduce(lambda part: part["n"].sum(), ["a", "n"]) == 1500
    assert list(source.notes) == read_table(path).attrs["notes"]


def test_a_folder_is_one_table_in_natural_order(write, tmp_path):
    write("a,n\nx,1\n", "year=2023/part-2.csv")
    write(gzip.compress(b"n,a\n2.5,y\n"), "year=2023/part-10.csv.gz")
    write("a,n\nz,3\n", "year=2024/part-0.csv")
    write("", "_SUCCESS")
    write("About", "README.md")
    expected = {"a": ["x", "y", "z"], "n": [1, 2.5, 3], "year": [2023, 2023, 2024]}
    source = open_source(tmp_path)
    assert joined(partitions(source, source.columns)) == values(read_table(tmp_path)) == expected
    assert "README.md" in source.notes[1]
    write("a,m\nz,3\n", "year=2024/part-1.csv")
    with pytest.raises(KettenringError, match="differ in the columns m, n"):
        open_source(tmp_path)


def test_a_changed_file_is_refused(write):
    path = write("a,b\nx,1\n")
    source = open_source(path)
    assert source.reduce(len, ["a"]) == 1
    write("a,b\nx,1\ny,2\n")
    with pytest.raises(KettenringError, match="has changed"):
        source.reduce(len, ["a"])


@pytest.fixture
def frame():
    pytest.importorskip("pyarrow")
    rng = np.random.default_rng(0)
    scale = ["low", "unused", "high"]
    return pd.DataFrame(
        {
            "text": [*rng.choice(["b", "a"], 598).tolist(), np.nan, "late"],
            "scale": pd.Categorical(rng.choice(scale[::2], 600), scale),
            "n": pd.array([*range(599), None], "Int64"),
            "x": rng.normal(size=600),
        }
    )


def test_parquet_streams_keep_types_order_and_labels(frame, tmp_path):
    frame.attrs["labels"] = {"x": "Income"}
    frame.to_parquet(tmp_path / "a.parquet", row_group_size=250)
    source = open_source(tmp_path / "a.parquet")
    parts = partitions(source, ["text", "scale", "n"])
    assert joined(parts) == values(frame.drop(columns="x"))
    assert all(part["scale"].cat.categories.tolist() == ["low", "unused", "high"] for part in parts)
    assert parts[0]["text"].dtype == "category"
    assert source.text == {"text"}
    assert source.labels == {"x": "Income"}
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.parquet"), frame)


def test_parquet_types_are_settled_across_files_or_refused(frame, tmp_path):
    pd.DataFrame({"x": [1, 2], "a": [None, None]}).to_parquet(tmp_path / "0.parquet")
    pd.DataFrame({"a": ["u"], "x": [0.5]}).to_parquet(tmp_path / "1.parquet")
    expected = {"x": [1, 2, 0.5], "a": [None, None, "u"]}
    assert joined(partitions(open_source(tmp_path), ["x", "a"])) == expected
    assert values(read_table(tmp_path)) == expected
    pd.DataFrame({"a": ["u"], "x": ["v"]}).to_parquet(tmp_path / "2.parquet")
    with pytest.raises(KettenringError, match=r"'x'.*string in .*2\.parquet"):
        open_source(tmp_path)


def test_partitioned_parquet_gives_its_keys_as_columns(frame, tmp_path):
    frame = frame.assign(wave=np.repeat([9, 10], 300), site=["a b"] * 599 + [None])
    frame.to_parquet(tmp_path / "set", partition_cols=["wave", "site"], index=False)
    table = read_table(tmp_path / "set").sort_values("x")
    assert values(table) == values(frame.sort_values("x"))


def test_numeric_categoricals_and_row_labels_survive_parquet(frame, tmp_path):
    frame = pd.DataFrame(
        {"q": pd.Categorical([3] * 400 + [1])}, index=[f"r{i}" for i in range(401)]
    )
    frame.to_parquet(tmp_path / "a.parquet")
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.parquet"), frame)


def test_small_files_are_read_whole_and_parquet_is_judged_by_cells(frame, tmp_path, monkeypatch):
    frame.to_parquet(tmp_path / "a.parquet")
    for limit, whole in (frame.size, True), (frame.size - 1, False):
        monkeypatch.setattr("kettenring.io.read.STREAM_PARQUET_CELLS", limit)
        assert (open_source(tmp_path / "a.parquet").frame is not None) == whole


@pytest.mark.usefixtures("client")
def test_dask_sums_on_its_workers_in_row_order(frame):
    dask = pytest.importorskip("dask.dataframe")
    data = dask.from_pandas(frame, npartitions=20)
    source = pickle.loads(pickle.dumps(open_source(data[data["n"].fillna(99) >= 30])))
    counts = source.reduce(lambda part: Counter(part["text"].dropna()), ["text"])
    assert counts == Counter(frame["text"][30:].dropna())
    seen = source.reduce(lambda part: [(part.index[0], list(part), os.getpid())], ["x", "text"])
    starts, columns, processes = zip(*seen, strict=True)
    assert starts == tuple(range(30, 600, 30))  # the first partition is empty
    assert all(names == ["x", "text"] for names in columns)
    assert os.getpid() not in processes


@pytest.mark.usefixtures("client")
def test_dask_survives_the_loss_of_a_worker(frame, tmp_path):
    dask = pytest.importorskip("dask.dataframe")
    mark = tmp_path / "lost"

    def count(part):
        if part.index[0] == 300 and not mark.exists():
            mark.touch()
            os._exit(1)
        return len(part)

    assert open_source(dask.from_pandas(frame, npartitions=10)).reduce(count, ["x"]) == 600
    assert mark.exists()

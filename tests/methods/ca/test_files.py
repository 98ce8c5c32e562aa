import pandas as pd
import pytest

from kettenring.errors import KettenringError
from kettenring.methods.ca.files import read_crosstable, without_margin
from tests.io.checks import cautions, notes


@pytest.mark.parametrize(
    "text",
    [
        ",2023,2024\nx,1,1200\ny,3,4\n",
        "group,2023,2024\nx,1,1200\ny,3,4\n",
        "2023,2024\nx,1,1200\ny,3,4\n",
        "Table 1\n\n;;2023;2024\n;x;1;1.200\n;y;3;4\n",
        ",2023,2024,Total\nx,1,1200,1201\ny,3,4,7\nTotal,4,1204,1208\n",
        ",All,2023,2024\nAll,1208,4,1204\nx,1201,1,1200\ny,7,3,4\n",
    ],
)
def test_usual_layouts_give_the_same_table(write, text):
    table = read_crosstable(write(text))
    assert table.to_dict("index") == {"x": {"2023": 1, "2024": 1200}, "y": {"2023": 3, "2024": 4}}
    assert "row names" not in notes(table)


def test_doubtful_margins_and_labels_are_kept_with_a_caution(write):
    assert "'N' is the sum" in cautions(read_crosstable(write(",a,b,N\nx,1,2,3\ny,3,5,8\n")))
    assert "not the sum" in cautions(read_crosstable(write(",a,b,Total\nx,1,2,4\ny,3,5,8\n")))
    table = read_crosstable(write("year,a,b\n2023,1,2\n2024,3,5\n"))
    assert table.index.tolist() == [2023, 2024]
    assert "row labels" in cautions(table)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,n\nx,u,1\ny,v,2\n", "'b' holds 'u'.*formula"),
        ("a,m,n\nx,1,1\nx,2,2\n", "'x' twice"),
        ("a,n\nx,1\ny,2\n", "fewer than two columns"),
        (";a;b\nx;1.234;2.345\ny;3.456;4.567\n", "option decimal"),
    ],
)
def test_other_tables_are_refused(write, text, message):
    with pytest.raises(KettenringError, match=message):
        read_crosstable(write(text))


def test_a_margin_is_found_among_nullable_counts_with_a_gap():
    columns = {"a": pd.array([1, None], "Int64"), "b": [2.0, 3.0], "Total": [3, 3]}
    assert list(without_margin(pd.DataFrame(columns), "column", [])) == ["a", "b"]

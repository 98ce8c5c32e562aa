import numpy as np
import pandas as pd
import pytest

from kettenring.report.table import Table, format_table


def cells(columns, **options):
    grid = format_table(Table("t", "T", pd.DataFrame(columns), **options))
    return [list(column) for column in zip(*grid.rows, strict=True)]


def categories(terms, levels):
    index = pd.MultiIndex.from_product(
        [[f"q{term}" for term in range(terms)], range(levels)], names=["term", "level"]
    )
    return pd.DataFrame({"dim1": np.linspace(-1, 1, len(index))}, index)


@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("pvalue", [0.0, 0.00099, 0.0312, np.nan], ["<0.001", "<0.001", "0.031", "NaN"]),
        ("share_benzecri", [0.1234, 0.0001, 0, -1e-9], ["12.3%", "<0.1%", "0.0%", "0.0%"]),
        ("count", [53211.0, 7.0], ["53,211", "7"]),
        ("df", [2.37, 4.0], ["2.370", "4.000"]),
        ("levels", pd.array([1200, None], dtype="Int64"), ["1,200", "NaN"]),
        ("estimate", [-0.0001, 1.5, -np.inf], ["0.000", "1.500", "-Inf"]),
        ("estimate", [0.00123, 0.0004], ["0.00123", "0.00040"]),
        ("estimate", [1.234e-7, -0.0], ["1.23e-07", "0.00e+00"]),
        ("estimate", [1.234e12, 5.0], ["1.23e+12", "5.00e+00"]),
        ("statistic", [12345.678, 3.21], ["12,345.7", "3.2"]),
        ("std_error", [0.5, 0.4, 0.0001, 0.0], ["0.500", "0.400", "<0.001", "0.000"]),
        ("converged", [True, False], ["yes", "no"]),
        ("value", ["a", 1200, 0.5, None], ["a", "1,200", "0.5", ""]),
    ],
)
def test_a_column_is_formatted_by_its_name_and_size(name, values, expected):
    assert cells({name: values}) == [expected]


def test_an_estimate_has_the_decimals_that_its_error_needs():
    assert cells({"estimate": [1.23456], "std_error": [0.00041]}) == [["1.23456"], ["0.00041"]]


def test_rounding_noise_beside_real_scores_is_zero():
    assert cells({"dim1": [1.5], "dim2": [-1e-17]}) == [["1.500"], ["0.000"]]


def test_formats_override_the_defaults():
    formats = {"a": ".1f", "b": "{:.0%}", "c": lambda value: f"({value})"}
    found = cells({"a": [-0.01], "b": [0.5], "c": [2]}, formats=formats)
    assert found == [["0.0"], ["50%"], ["(2)"]]


def test_names_become_headings():
    frame = pd.DataFrame(columns=["std_error", "se2", "pvalue_holm", "design_effect", "x_A", "df"])
    grid = format_table(Table("t", "T", frame, headings={"df": "Freedom"}))
    expected = ["Std. error", "SE 2", "Holm p-value", "Design effect", "x_A", "Freedom"]
    assert [column.heading for column in grid.columns] == expected


def test_the_terms_of_a_correlation_matrix_are_not_read_as_vocabulary():
    terms = ["share", "age_group"]
    grid = format_table(Table("t", "T", pd.DataFrame([[1, 0.2], [0.2, 1]], terms, terms)))
    assert [column.heading for column in grid.columns[1:]] == terms
    assert grid.rows[0] == ("share", "1.000", "0.200")


def test_a_term_is_named_once():
    grid = format_table(Table("t", "T", categories(2, 2)))
    assert [row[0] for row in grid.rows] == ["q0", "", "q1", ""]


@pytest.mark.parametrize(("terms", "levels"), [(5, 100), (1, 500), (50, 10), (250, 2)])
def test_a_shortened_table_counts_what_it_leaves_out(terms, levels):
    table = Table("scores", "T", categories(terms, levels))
    grid = format_table(table, shorten=True)
    shown = sum(bool(row[-1]) for row in grid.rows)
    assert shown <= 2 * table.max_rows
    assert len(grid.openers) == min(terms, table.max_rows)
    assert grid.footnotes[-1].startswith(f"{500 - shown} of 500 rows are left out")
    assert '.tables["scores"]' in grid.footnotes[-1]
    assert len(format_table(table).rows) == 500

"""Text files as people save them."""

import bz2
import csv
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from kettenring import mca
from kettenring.errors import KettenringError, KettenringWarning
from kettenring.io import delimited, extent as layout, files, records
from kettenring.io.read import read_table
from tests.io.checks import cautions, notes, values

HEADER = "région,answer,code,weight,count"
BODY = ["Genève,None,007,1.5,1200", "Zürich,1-5,012,0.25,15", "Genève,NA,120,,34000"]
CLEAN = "\n".join([HEADER, *BODY, ""])
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = {
    "région": ["Genève", "Zürich", "Genève"],
    "answer": ["None", "1-5", None],
    "code": ["007", "012", "120"],
    "weight": [1.5, 0.25, None],
    "count": [1200, 15, 34000],
}


def each_line(change):
    return "".join(change(line) + "\n" for line in [HEADER, *BODY])


def numbered(header):
    return "\n".join([header, *(f'"{i + 1}",{row}' for i, row in enumerate(BODY))])


def zipped(*names):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name in names:
            archive.writestr(name, CLEAN)
    return content.getvalue()


# Each form of the file, and a word of the note that it must leave.
FORMS = {
    "clean": (CLEAN, ""),
    "byte-order mark": (CLEAN.encode("utf-8-sig"), ""),
    "utf-16": (CLEAN.encode("utf-16"), ""),
    "utf-16 big-endian": (("\ufeff" + CLEAN).encode("utf-16-be"), ""),
    "utf-16 unmarked": (CLEAN.encode("utf-16-le"), "utf-16-le"),
    "utf-32": (CLEAN.encode("utf-32"), ""),
    "windows": (CLEAN.encode("cp1252"), "cp1252"),
    "crlf": (CLEAN.replace("\n", "\r\n"), ""),
    "cr": (CLEAN.replace("\n", "\r"), ""),
    "mixed line ends": (CLEAN.replace("\n", "\r\n", 2), ""),
    "no last line end": (CLEAN.rstrip(), ""),
    "tabs": (CLEAN.replace(",", "\t"), "tab"),
    "bars": (CLEAN.replace(",", "|"), "bar"),
    "decimal commas": (SEMICOLONS, "semicolon"),
    "declared separator": ("sep=;\n" + SEMICOLONS, ""),
    "thousands commas": (CLEAN.replace("1200", '"1,200"').replace("34000", '"34,000"'), "1200"),
    "thousands points": (SEMICOLONS.replace("1200", "1.200").replace("34000", "34.000"), "1200"),
    "thousands spaces": (SEMICOLONS.replace("34000", "34\xa0000"), "34000"),
    "thousands apostrophes": (CLEAN.replace("34000", "34'000"), "34000"),
    "title": ("Wave 3\n\n" + CLEAN, "row 3 as the header"),
    "padded title": ("Wave 3,,,,\n,,,,\n" + CLEAN, "row 3 as the header"),
    "export details": ("Exported:,2024-01-31\nRows:,3\n" + CLEAN, "row 3 as the header"),
    "comments": ("# a, b, c, d\n" + CLEAN, "row 2 as the header"),
    "group names": ("Who,What,,Figures,\n" + CLEAN, "row 2 as the header"),
    "empty first column": (each_line(lambda line: "," + line), "empty columns"),
    "write.csv": (numbered('"",' + HEADER), "row names"),
    "write.table": (numbered(HEADER), "row names"),
    "blank rows": (CLEAN.replace("\nZ", "\n\n  \n,,,,\nZ"), "3 blank rows"),
    "trailing separators": (each_line(lambda line: line + ",,"), "empty columns"),
    "trailing separators in data": ("\n".join([HEADER, *(r + "," for r in BODY)]), "empty"),
    "trailing separator in header": (CLEAN.replace("count", "count,"), "empty columns"),
    "padded": (each_line(lambda line: line.replace(",", " , ")), "Trimmed"),
    "quoted": (each_line(lambda line: '"' + line.replace(",", '","') + '"'), ""),
    "quoted and padded": (each_line(lambda line: '"' + line.replace(",", '", "') + '"'), "Trim"),
    "totals": (CLEAN + 'Total,,,1.75,"35,215"\n', "column sums"),
    "footnotes": (CLEAN + "\nSource: the survey\n* provisional,,,,\n", "remarks"),
    "gzip": (gzip.compress(CLEAN.encode()), ""),
    "bzip2": (bz2.compress(CLEAN.encode()), ""),
    "xz": (lzma.compress(CLEAN.encode("utf-16")), ""),
    "zip": (zipped("a.csv", "__MACOSX/._a.csv"), ""),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_table_and_says_what_was_guessed(write, form):
    content, word = FORMS[form]
    table = read_table(write(content))
    assert values(table) == EXPECTED
    assert table["count"].dtype == np.int64
    assert word in notes(table)


def test_zstandard_is_read(write):
    arrow = pytest.importorskip("pyarrow")
    path = write(arrow.compress(CLEAN.encode(), "zstd", asbytes=True), "table.csv.zst")
    assert values(read_table(path)) == EXPECTED


@pytest.mark.parametrize("stream", [io.StringIO(CLEAN), io.BytesIO(CLEAN.encode("utf-16"))])
def test_open_files_are_read(stream):
    assert values(read_table(stream)) == EXPECTED


def test_a_plain_file_has_no_notes_and_plain_text_columns(write):
    table = read_table(write("a,b\nx,1\ny,2\n"))
    assert table.attrs == {"notes": [], "labels": {}}
    assert not isinstance(table["a"].dtype, pd.CategoricalDtype)


def test_r_tables_with_spaces_are_read(write):
    table = read_table(write('"a b" "n"\n"u" "x y"   1\n"v" "z"  20\n', "table.txt"))
    assert values(table) == {"a b": ["x y", "z"], "n": [1, 20]}
    assert table.index.tolist() == ["u", "v"]


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["полностью согласен", "не согласен", "затрудняюсь ответить"]),
        ("cp1250", ["zdecydowanie się zgadzam", "województwo śląskie", "Małopolska część"]),
        ("cp932", ["とてもそう思う", "どちらともいえない", "そう思わない"]),
    ],
)
def test_other_code_pages_are_guessed_with_a_warning(write, encoding, words):
    path = write(("a,n\n" + "".join(f"{word},1\n" for word in words)).encode(encoding))
    with pytest.warns(KettenringWarning, match="encoding"):
        guessed = read_table(path)
    # On so little text, the guess between the other code pages varies with the library's version.
    assert guessed["a"].nunique() == 3
    assert guessed["a"].tolist() == words or encoding != "cp1251"
    named = read_table(path, encoding=encoding)
    assert (named["a"].tolist(), named.attrs["notes"]) == (words, [])


def test_an_accent_far_down_the_file_decides_the_encoding(write):
    path = write(("a,b\n" + f"{'x' * 500},y\n" * 9000 + "é,y\n").encode("cp1252"))
    assert read_table(path)["a"].iloc[-1] == "é"


@pytest.mark.parametrize(
    "cells",
    [
        ["None", "null", "N/A", "nan"],
        ["1-5", "6-10"],
        ["007", "7"],
        ["TRUE", "false"],
        ["yes", "Yes", "é", "e\u0301"],
        ["12345678901234567", "12345678901234568"],
        ["01/02/2024", "03/04/2024"],
        ["5'10\"", "6'1\"", '3"'],
        ["Inf", "NaN"],
        ["1_000", "2"],
    ],
)
def test_answers_stay_as_typed(write, cells):
    assert read_table(write("a,b\n" + "".join(f"{c},x\n" for c in cells)))["a"].tolist() == cells


def test_na_values_replace_na_and_match_numbers_by_value(write):
    path = write("country,income\nNA,-99\nZA,-99.0\n,3.5\n")
    table = read_table(path, na_values=-99)
    assert values(table) == {"country": ["NA", "ZA", None], "income": [None, None, 3.5]}
    assert "'NA' was read as missing" in notes(read_table(path))


def test_a_summary_makes_a_remark_on_several_columns_once(write):
    rows = ["x,u,p,k", "y,v,q,l", "x,v,p,l", "y,u,q,k", "x,u,q,l"] * 40 + ["NA,NA,NA,NA"]
    path = write("\n".join(["a,b: c,it's,unused", *rows]))
    found = mca("~ a + `b: c` + `it's`", path, ndim=1).summary().notes
    (note,) = [each for each in found if "'NA'" in each]
    assert note.startswith("Columns 'a', 'b: c', \"it's\": 'NA' was read as missing.")


def test_a_word_among_measurements_is_a_caution(write):
    table = read_table(write("income,visits\n1.5,1\nn/a,2\n2.5,3+\n"))
    assert table["income"].tolist() == ["1.5", "n/a", "2.5"]
    assert "'n/a'" in cautions(table)
    assert "'3+'" in notes(table)
    assert "'3+'" not in cautions(table)


def test_a_lone_mark_before_three_digits_is_not_guessed(write):
    path = write("a;n\nx;1.234\ny;5.678\n")
    assert read_table(path)["n"].tolist() == ["1.234", "5.678"]
    assert "decimal" in cautions(read_table(path))
    assert read_table(path, decimal=",")["n"].tolist() == [1234, 5678]
    assert read_table(path, decimal=".")["n"].tolist() == [1.234, 5.678]


def test_other_cells_settle_the_mark(write):
    assert read_table(write("a,n\nx,1.234\ny,5\n"))["n"].tolist() == [1.234, 5]
    assert read_table(write("a;n\n0.5;1.234\n1;5\n"))["n"].tolist() == [1.234, 5]
    table = read_table(write("a;n\nx;1.234\ny;5\n"))
    assert table["n"].tolist() == [1234, 5]
    assert "1234" in cautions(table)


def test_lists_of_answers_are_not_decimals_beside_decimal_points(write):
    assert read_table(write('a,w\n"1,2",0.5\n3,1.5\n'))["a"].tolist() == ["1,2", "3"]


def test_a_total_that_is_no_sum_is_kept(write):
    table = read_table(write("loss,n\nnone,5\npartial,3\ntotal,2\n"))
    assert table["n"].tolist() == [5, 3, 2]
    assert "skip_rows" in cautions(table)


def test_a_blank_row_below_the_header_does_not_move_it(write):
    assert values(read_table(write("a,b\n\nx,1\ny,2\n"))) == {"a": ["x", "y"], "b": [1, 2]}
    assert read_table(write("a,b\nx,1\n\nunknown,n/a\ny,2\n")).shape == (3, 2)


def test_an_unnamed_column_of_data_is_kept(write):
    table = read_table(write(",a,,b\nu,x,p,1\nu,y,q,2\nv,x,q,3\n"))
    assert list(table) == ["column_1", "a", "column_3", "b"]
    assert len(table) == 3


def test_a_missing_header_is_noticed_and_can_be_declared(write):
    path = write("x,1\ny,2\nx,3\n")
    assert "header_row" in cautions(read_table(path))
    assert read_table(path, header_row=0)["column_2"].tolist() == [1, 2, 3]


def test_a_second_header_row_is_noticed_and_can_be_skipped(write):
    path = write("q1,q2\nHow old?,How tall?\n30,170\n40,180\n")
    assert "skip_rows to [2]" in cautions(read_table(path))
    assert values(read_table(path, skip_rows=[2])) == {"q1": [30, 40], "q2": [170, 180]}


def test_ragged_rows_are_filled_or_skipped_on_request(write):
    path = write("a,b\nx,1\ny\nz,3\nz,4\n")
    assert values(read_table(path, ragged="fill"))["b"] == [1, None, 3, 4]
    skipped = read_table(path, ragged="skip")
    assert skipped["a"].tolist() == ["x", "z", "z"]
    assert "1 in all: 3" in cautions(skipped)


def test_duplicate_names_are_numbered_on_request(write):
    assert list(read_table(write("a,a,a_2\n1,2,3\n"), duplicates="rename")) == ["a", "a_3", "a_2"]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("a,b,a\n1,2,3\n", {}, "named 'a'.*duplicates"),
        ("a,b\n1,2\n3\n4,5\n", {}, "Row 3 .* 1 cell where the header has 2.*ragged"),
        ("a,b\n1,2\n3,4,5\n6,7\n", {"ragged": "fill"}, "Row 3 .* 3 cells"),
        ('a,b\n1,2\n"3,4\n5,6\n', {}, "Row 3 .* quote"),
        ("", {}, "empty"),
        (" \n\n", {}, "empty"),
        ("a,b\n", {}, "no rows"),
        (bytes(range(256)), {}, "neither text"),
        ('{"a": [1, 2]}', {}, "JSON"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], {}, "Cannot read"),
        (zipped("a.csv", "b.csv"), {}, "several files"),
        ("a,b\né,1\n".encode() + "ü,2\n".encode("cp1252"), {}, "UTF-8 but for some cells"),
        (CLEAN.encode("cp1252"), {"encoding": "utf-8"}, "not in the encoding"),
        (CLEAN, {"encoding": "klingon"}, "unknown"),
        (CLEAN, {"sep": "::"}, "one ASCII character"),
        (CLEAN, {"sheet": 1}, "sheet does not apply"),
        (CLEAN, {"header_row": 9}, "past the end"),
        (CLEAN, {"skip_rows": [0]}, "count from 1"),
        (CLEAN, {"format": "exel"}, "Did you mean 'excel'"),
    ],
)
def test_refusals_name_the_cause(write, content, options, message):
    with pytest.raises(KettenringError, match=message):
        read_table(write(content), **options)


def test_a_misspelt_path_gets_a_suggestion(write):
    with pytest.raises(KettenringError, match=r"Did you mean 'table\.csv'"):
        read_table(write(CLEAN).with_name("tabel.csv"))


@pytest.mark.parametrize(
    ("module", "limit"),
    [(files, "MAX_WHOLE_BYTES"), (layout, "MAX_COLUMNS"), (records, "MAX_ROW_BYTES")],
)
def test_limits_refuse(write, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 3)
    with pytest.raises(KettenringError, match="over the limit"):
        read_table(write(gzip.compress((CLEAN + '"unclosed' * (module is records)).encode())))


WORDS = [
    "None",
    "1-5",
    "007",
    "é",
    "a,b",
    "a;b",
    'say "no"',
    "two\nlines",
    "a\tb",
    "日本",
    "5'10\"",
]
WORDS += ["strongly agree", "strongly disagree", "long " * 20 + "answer", "#1", "=1+1"]


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_survive_the_round_trip(write, monkeypatch, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows, sep = pick(3, 20, 400), pick(",", ";", "\t", "|")
    mark = "." if sep == "," else pick(".", ",")
    table = {"item": [f"level {i % 2}" for i in range(rows)]}
    for j in range(rng.integers(1, 6)):
        column = pick(
            ["text", *rng.choice(WORDS, rows - 1).tolist()],
            rng.integers(pick(0, -(10**6)), pick(5, 10**12), rows).tolist(),
            [0.5, *(rng.normal(size=rows - 1) * 10.0 ** rng.integers(-8, 8)).tolist()],
        )
        gaps = (rng.random(rows) < pick(0, 0.2)) & (np.arange(rows) > 0)
        table[f"q {j}"] = [None if gap else v for gap, v in zip(gaps, column, strict=True)]

    text, absent = io.StringIO(), pick("", "NA")
    quoting = pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL)
    writer = csv.writer(text, delimiter=sep, quoting=quoting, lineterminator=pick("\n", "\r\n"))
    before, after = pick([], [""]), pick([], [""])
    writer.writerows(pick([], [["A survey"], []]))
    for row in [list(table), *zip(*table.values(), strict=True)]:
        cells = [absent if cell is None else str(cell).replace(".", mark) for cell in row]
        writer.writerows([before + cells + after] + [[]] * (rng.random() < 0.05))
    content = pick(bytes, gzip.compress)(text.getvalue().encode(pick("utf-8", "utf-16")))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", pick(997, 2**20))
    assert values(read_table(write(content))) == table


@pytest.mark.parametrize("seed", range(20))
def test_cells_are_cut_as_the_standard_library_cuts_them(seed):
    rng = np.random.default_rng(seed)
    text = "".join(rng.choice(list('ab,,"\n'), 300)) + '\nend"\n'
    block = records.Block(text.encode(), ",")
    expected = [row or [""] for row in csv.reader(io.StringIO(text))][: len(block)]
    assert block.widths.tolist() == [len(row) for row in expected]
    codes, texts = next(block.columns(np.arange(len(block)), [1])).factorize(",")
    assert [texts[code] for code in codes] == [[*row, ""][1] for row in expected]


def test_a_stray_quote_that_swallows_rows_gets_a_warning(write):
    rows = 'a,b,note\nx,y,ok\nx,z,"great\nw,y,fine\nx,y,said "no"\nw,z,"two\nlines, or so"\n'
    assert "A quoted cell in row 3 runs over" in cautions(read_table(write(rows)))


def test_missing_codes_by_column_are_refused(write):
    with pytest.raises(KettenringError, match="holds for all columns"):
        read_table(write(CLEAN), na_values={"code": [7]})

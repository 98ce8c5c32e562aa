"""The quick ways through text files give what the careful way gives."""

import csv
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from kettenring import KettenringError, mca, read_table
from kettenring.io import cells, delimited, records, tidy_text
from tests.io.checks import values

ODD = [
    *["", "NA", " a", "a ", '" a"', ' "a"', '"a"b', 'a"b', '"a""b"', '"x,y"', '"x\ny"', '"', '""'],
    *["\xa0", "é", "7", "1,5", "\n", ",,", "\ufeffa", "a\0", "\x1f", "\u2003a", '"a" ', "Total"],
    *['"NA"', "NAB", "N", "a\xa0", "я\u2003", "a\x85", "да", '"x\ry"', '"x\r\ny"', "\r", "-9"],
]
LINES = ["", ",,", " , , ", '"","",""', "\xa0,,", "Total,,3", '"a\n', "\u2003,,", "a,b\na,b,1,2"]


def outcome(path, **options):
    try:
        table = read_table(path, **options)
    except KettenringError as error:
        return str(error)
    return values(table), table.dtypes.tolist(), table.attrs


@pytest.mark.skipif(not tidy_text.is_available(), reason="pandas keeps no text in Arrow")
@pytest.mark.parametrize("seed", range(60))
def test_arrow_reads_tidy_stretches_as_the_careful_way_does(tmp_path, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    levels = [*"abcdef"], ["yes", "no"], ["1", "2", "3"]
    rows = [[str(rng.choice(each)) for each in levels] for _ in range(700)]
    for _ in range(seed % 3 + 1):
        rows[rng.integers(40, 700)][rng.integers(3)] = ODD[rng.integers(len(ODD))]
    lines = ["u,v,n", *map(",".join, rows)]
    if seed % 2:
        lines.insert(rng.integers(40, 702), LINES[rng.integers(len(LINES))])
    path = tmp_path / "a.csv"
    path.write_bytes(("\r\n" if seed % 4 > 1 else "\n").join(lines).encode())
    options = {"ragged": "skip", "skip_rows": [200] * (seed % 5 == 0)}
    options |= {"na_values": ["-9", "да"]} if seed % 7 == 0 else {}
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 800)
    parsed, parse = [], tidy_text.parse
    monkeypatch.setattr(tidy_text, "parse", lambda *given: parsed.append(1) or parse(*given))
    quick = outcome(path, **options)
    assert parsed or isinstance(quick, str)
    monkeypatch.setattr(tidy_text, "is_available", lambda: False)
    assert quick == outcome(path, **options)


@pytest.mark.skipif(not tidy_text.is_available(), reason="pandas keeps no text in Arrow")
@pytest.mark.parametrize("odd", ["NA", "", '"2.5"', " 2.5", "1e-3", "none", "007"])
def test_arrow_reads_measurements_as_the_careful_way_does(write, monkeypatch, odd):
    rng = np.random.default_rng(0)
    rows = [[*rng.choice([*"abcde", "NA"], 3), str(i), str(rng.random())] for i in range(3000)]
    rows[2000][3:] = odd, odd
    path = write("\n".join(["a,b,c,id,w", *map(",".join, rows)]))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 8000)
    quick = outcome(path)
    monkeypatch.setattr(tidy_text, "is_available", lambda: False)
    assert quick == outcome(path)


@pytest.mark.parametrize("odd", ["+1.5", "1.", "-.5", "1E+3", "1e999", "1e-999", "1e", "-", "1-2"])
def test_many_numbers_are_rounded_and_refused_as_a_few_are(write, monkeypatch, odd):
    pytest.importorskip("pyarrow")
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=3000) * 10.0 ** rng.integers(-30, 30, 3000)
    path = write("\n".join(["a,w", *(f"x,{each:.25e}" for each in numbers), f"x,{odd}", "x,1.5"]))
    quick = outcome(path)
    monkeypatch.setattr(cells, "_FEW_NUMBERS", 10**6)
    assert quick == outcome(path)


def test_a_late_na_beside_a_padded_answer_is_noted(write, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 800)
    rows = "yes,x\n" * 500
    table = read_table(write(f"a,b\n{rows}NA,x\n no,x\n{rows}"))
    assert table["a"].fillna("")[500:502].tolist() == ["", "no"]
    assert "'NA' was read as missing" in " ".join(table.attrs["notes"])


@pytest.mark.parametrize("encoding", [None, "utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("size", [797, 800, 803])
def test_a_piece_may_end_inside_a_letter_or_a_line_end(tmp_path, monkeypatch, encoding, size):
    answers = ["oui", "", "très", "non", "peu", "café"] * 100 + ["oui", "non"] * 300
    lines = ["a,b", *(f"{answer},x" for answer in answers)]
    text = "\r\n".join(lines[:700]) + "\r\n" + "\n".join(lines[700:])
    (tmp_path / "a.csv").write_bytes(text.encode(encoding or "utf-8"))
    monkeypatch.setattr(delimited, "BLOCK_BYTES", size)
    assert read_table(tmp_path / "a.csv", encoding=encoding)["a"].fillna("").tolist() == answers


def test_a_total_above_many_blank_rows_is_found_in_a_large_file(write, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1600)
    table = read_table(write("a,n\n" + "x,1\n" * 2000 + "Total,2000\n" + ",\n" * 200))
    assert table["n"].tolist() == [1] * 2000


@pytest.mark.parametrize("mixer", [records._MIXER, np.uint64(0)])
def test_long_answers_stay_apart_even_if_they_hash_alike(write, monkeypatch, mixer):
    monkeypatch.setattr(records, "_MIXER", mixer)
    texts = [f"{start:>8}-the same ending" for start in ["one", "two"] * 200] + ["x" * 64, "late"]
    assert read_table(write("\n".join(["a", *texts])))["a"].tolist() == [t.strip() for t in texts]


def test_one_long_cell_takes_memory_for_itself_alone(write):
    table = read_table(write("a,b\n" + "x,y\n" * 20 + f"x,{'z' * 2**22}\n" + "x,y\n" * 300_000))
    assert table["b"].str.len().sum() == 2**22 + 300_020


def test_a_wide_table_is_read_as_pandas_reads_it(tmp_path):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 2500)).round(2)).add_prefix("g")
    frame.assign(word=[*"abab"], n=range(4)).to_csv(tmp_path / "a.csv", index=False)
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), pd.read_csv(tmp_path / "a.csv"))


@pytest.mark.parametrize("is_streamed", [False, True])
@pytest.mark.parametrize(("suffix", "row"), [("csv", 404), ("xlsx", 404), ("parquet", 400)])
def test_errors_number_rows_as_the_file_does(request, tmp_path, is_streamed, suffix, row):
    if is_streamed:
        request.getfixturevalue("streaming")
    body = [["xy"[i % 2], "uvw"[i % 3], -1 if i == 399 else 1] for i in range(500)]
    rows, path = [["Title"], [], [*"abw"], *body[:9], [], *body[9:]], tmp_path / f"a.{suffix}"
    if suffix == "csv":
        with path.open("w", newline="") as file:
            csv.writer(file).writerows(rows)
    elif suffix == "xlsx":
        pytest.importorskip("python_calamine")
        pd.DataFrame([[*row, None, None, None][:3] for row in rows]).to_excel(
            path, header=False, index=False
        )
    else:
        pytest.importorskip("pyarrow")
        pd.DataFrame(body, columns=[*"abw"]).to_parquet(path)
    with pytest.raises(KettenringError, match=f"row {row} is -1"):
        mca("~ a + b", path, weights="w")


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are those of Linux")
def test_a_row_may_be_as_long_as_the_limit_and_no_longer():
    command = [sys.executable, "-m", "tests.io.limits", "row_bytes"]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)

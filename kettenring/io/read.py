"""Read a table from a file of any supported format."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from typing import IO, Any

import pandas as pd

from kettenring.errors import KettenringError, warn
from kettenring.io.base import FileTable, Source
from kettenring.io.cells import missing_numbers
from kettenring.io.csv_stream import CsvStream
from kettenring.io.files import File, check_size, find_files
from kettenring.io.options import Options, about, check_cells

#: Above these sizes, a path passed as `data` is read in parts.
STREAM_CSV_BYTES = 256 * 2**20
STREAM_PARQUET_CELLS = 50_000_000


def read_table(
    path: str | os.PathLike[str] | IO[Any],
    *,
    format: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    header_row: int | Iterable[int] | None = None,
    skip_rows: int | Iterable[int] = (),
    na_values: str | float | Iterable[str | float] | None = None,
    dayfirst: bool | None = None,
    ragged: str = "raise",
    duplicates: str = "raise",
) -> pd.DataFrame:
    """Read a CSV, Excel, Parquet, SPSS, Stata, SAS or R data file, as people really save them.

    Most files need no option. Where a file can be read in two ways, the error names the option
    that settles it. Exports of SurveyMonkey, Qualtrics, Google Forms and LimeSurvey get short
    column names, with the question texts as labels.

    Parameters
    ----------
    path : str, path or open file
        A file, compressed or not, or a folder of CSV or Parquet files that make one table.
    format : {"csv", "excel", "parquet", "spss", "stata", "sas", "r"}, optional
        By default it is told from the content and the extension.
    sep : str, optional
        The character between cells, or "tab".
    decimal : {".", ","}, optional
        The decimal mark. The other one may then separate thousands.
    encoding : str, optional
        Such as "utf-8" or "cp1250".
    sheet : str or int, optional
        The sheet of a workbook or the data frame of an R workspace: its name, or its number from 1.
    header_row : int or list of int, optional
        The row of column names, counted from 1 as a spreadsheet does; 0 if there is none. Several
        rows are joined. With this or `skip_rows`, a survey tool's export is read as any other file.
    skip_rows : int or list of int, optional
        The numbers of rows to leave out, counted in the same way.
    na_values : str, number or list, optional
        The values that mean missing, in place of "NA". Empty cells are always missing.
    dayfirst : bool, optional
        If given, text columns of dates become dates, and True puts 01/02/2024 in February. By
        default they stay text until a method uses them as times.
    ragged : {"raise", "fill", "skip"}
        What to do with a row that has not as many cells as the header: refuse it, fill it with
        missing values if it is short, or leave it out.
    duplicates : {"raise", "rename"}
        What to do with columns of one name: refuse them, or name them `x`, `x_2`, ...

    Returns
    -------
    DataFrame
        ``attrs["notes"]`` lists what was guessed or skipped, and a fit repeats it in its summary.
        ``attrs["labels"]`` holds the variable labels. Value labels become categoricals, in the
        order of their codes.

    Examples
    --------
    >>> import io
    >>> table = read_table(io.StringIO("code;weight\\n007;1,5\\n012;2,25\\n"))
    >>> table["code"].tolist(), table["weight"].tolist()
    (['007', '012'], [1.5, 2.25])
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    frame = open_path(path, options, stream=False).frame
    assert frame is not None
    warn(frame.attrs["notes"])
    return frame


def open_path(path: Any, options: Options, *, stream: bool = True) -> Source:
    """Open a path or file: in parts if it is large and that is allowed, and otherwise whole."""
    name, files, notes = find_files(path)
    format = options.format or files[0].format()
    options.check_for(format, name)
    numbers: Callable[[], pd.Index] | None = None
    if format == "csv":
        if stream and sum(file.size(STREAM_CSV_BYTES) for file in files) > STREAM_CSV_BYTES:
            _check_streamable(name, dayfirst=options.dayfirst)
            return CsvStream(name, files, options, notes)
        if not stream:
            check_size(name, files)
        text = CsvStream(name, files, options, notes)
        frame, numbers = text.read_whole(), text.row_numbers
    elif format == "parquet":
        from kettenring.io.parquet import ParquetStream

        parquet = ParquetStream(name, files, notes)
        if stream and parquet.rows * len(parquet.columns) > STREAM_PARQUET_CELLS:
            _check_streamable(name, dayfirst=options.dayfirst, na_values=options.na_values)
            return parquet
        check_cells(name, parquet.rows, len(parquet.columns))
        frame = parquet.read_whole()
    else:
        from kettenring.io.excel import read_excel
        from kettenring.io.labelled import read_labelled
        from kettenring.io.rfiles import read_r

        _check_one(name, files, format)
        if format == "excel":
            frame, numbers = read_excel(files[0], options)
        elif format == "r":
            frame = read_r(files[0], options)
        else:
            frame = read_labelled(files[0], format, options)
    if options.na_values and format not in ("csv", "excel"):
        _blank(frame, options.na_values)
    if options.dayfirst is not None:
        _convert_dates(frame, options.dayfirst)
    return FileTable(frame, name, numbers)


def _check_one(name: str, files: list[File], format: str) -> None:
    if len(files) > 1:
        raise KettenringError(f"{name} is a folder, which cannot be read as format={format!r}.")
    check_size(name, files)


def _check_streamable(name: str, **options: object) -> None:
    for option, value in options.items():
        if value is not None:
            raise KettenringError(
                f"{name} is so large that it is read in parts, where the option {option} does "
                "not apply. Leave it out, or load the file with read_table."
            )


def _blank(frame: pd.DataFrame, na_values: tuple[str, ...]) -> None:
    """Make the given values missing in columns that came with a type."""
    codes = [*na_values, *missing_numbers(na_values)]
    for name, values in frame.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            frame[name] = values.cat.remove_categories(values.cat.categories.intersection(codes))
        elif values.dtype.kind in "iufO":
            frame[name] = values.mask(values.isin(codes))


def _convert_dates(frame: pd.DataFrame, dayfirst: bool) -> None:
    from kettenring.io.dates import NotADate, parse_dates

    for name, values in frame.items():
        present = values.dropna()
        if pd.api.types.infer_dtype(present) != "string" or not len(present):
            continue
        # Codes such as "00120304" and spans such as "2010-11" are dates only to a method of times.
        if not present.iloc[:1].str.contains(r"\d\W+\d+\W+\d|[^\W\d]{3}").all():
            continue
        try:
            dates = parse_dates(values, dayfirst=dayfirst)
        except NotADate:
            continue
        frame[name] = dates
        frame.attrs["notes"] += [f"{about(name)} read as dates.", *dates.attrs["notes"]]

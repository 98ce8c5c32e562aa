"""Read a sheet of a workbook, by the same rules as delimited text."""

from __future__ import annotations

import csv
import dataclasses
import datetime
import io
import re
import zipfile
from collections.abc import Collection
from typing import Any
from xml.etree import ElementTree

import pandas as pd

from kettenring.errors import Caution, KettenringError, listing, suggestion
from kettenring.io.csv_stream import CsvStream
from kettenring.io.extras import require
from kettenring.io.files import File, parsing
from kettenring.io.options import MAX_WHOLE_BYTES, Options, check_cells


def read_excel(file: File, options: Options) -> pd.DataFrame:
    """Read the chosen sheet, or the only visible one that is not empty."""
    calamine = require("python_calamine", "excel")
    with parsing(file, "a workbook"), file.open() as stream:
        content = io.BytesIO(stream.read())
        _check_extent(file.name, content)
        content.seek(0)
        book = calamine.CalamineWorkbook.from_filelike(content)
        sheets = [s for s in book.sheets_metadata if s.typ == calamine.SheetTypeEnum.WorkSheet]
        names = [sheet.name for sheet in sheets]
        if options.sheet is None:
            visible = [s.name for s in sheets if s.visible == calamine.SheetVisibleEnum.Visible]
            names = [name for name in visible if book.get_sheet_by_name(name).start is not None]
        name = choose_table(file.name, "sheet", names, options.sheet)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        broken = _cells_without_value(content, name)

    mark = options.decimal or "."
    text = io.StringIO()
    csv.writer(text).writerows([_as_text(cell, mark) for cell in row] for row in rows)
    sheet = File(f"sheet {name!r} of {file.name}", text.getvalue().encode(), decoded=True)
    notes = [f"Read the sheet {name!r}."] if len(sheets) > 1 else []
    as_csv = dataclasses.replace(options, sep=",", decimal=mark)
    if broken:
        note = (
            f"Cells with an error or an uncomputed formula were read as missing: {listing(broken)}."
        )
        notes.append(Caution(note))
    frame = CsvStream(sheet.name, [sheet], as_csv, notes).read_whole()
    dates = {str(cell) for row in rows for cell in row if isinstance(cell, datetime.date)}
    for column in frame if dates else ():
        values = frame[column].dropna()
        if len(values) and values.iloc[0] in dates and values.isin(dates).all():
            frame[column] = pd.to_datetime(frame[column], format="ISO8601")
    return frame


def choose_table(file: str, kind: str, names: Collection[str], choice: str | int | None) -> str:
    """Pick one of a file's sheets or data frames, by name or by its number from 1."""
    shown = listing(map(repr, names), limit=20)
    if not names:
        raise KettenringError(f"{file} has no {kind} with data. Check the step that wrote it.")
    if choice is None:
        if len(names) > 1:
            raise KettenringError(
                f"{file} has several {kind}s: {shown}. Name one with the option sheet."
            )
        return next(iter(names))
    if isinstance(choice, str) and choice in names:
        return choice
    if str(choice).isdecimal() and 1 <= int(choice) <= len(names):
        return list(names)[int(choice) - 1]
    raise KettenringError(
        f"{file} has no {kind} {choice!r}. The option sheet takes a number from 1, or one of "
        f"{shown}.{suggestion(choice, names)}"
    )


def _as_text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    return str(cell).upper() if isinstance(cell, bool) else str(cell)


def _check_extent(name: str, content: io.BytesIO) -> None:
    """Refuse by a workbook's directory: the library allocates every cell up to the farthest."""
    if not zipfile.is_zipfile(content):
        return
    with zipfile.ZipFile(content) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_WHOLE_BYTES:
            raise KettenringError(
                f"{name} unpacks to more than the limit of {MAX_WHOLE_BYTES / 2**30:g} GiB. "
                "Save the sheet as CSV."
            )
        for member in filter(re.compile(r"xl/worksheets/[^/]+\.xml").match, archive.namelist()):
            with archive.open(member) as sheet:
                extent = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4096))
            if extent:
                letters = enumerate(reversed(extent[1]))
                columns = sum((letter - ord("A") + 1) * 26**place for place, letter in letters)
                check_cells(f"A sheet of {name}", int(extent[2]), columns)


def _cells_without_value(content: io.BytesIO, sheet: str) -> list[str]:
    """Find the cells of an .xlsx sheet, such as #DIV/0!, that the library reports as empty."""
    if not zipfile.is_zipfile(content):
        return []
    with zipfile.ZipFile(content) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            return []
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        entry = next(e for e in book.iterfind(".//{*}sheet") if e.get("name") == sheet)
        link = next(value for key, value in entry.items() if key.endswith("}id"))
        target = next(each.attrib["Target"] for each in links if each.get("Id") == link)
        xml = archive.read("xl/" + target.lstrip("/").removeprefix("xl/"))
    faults = [*re.finditer(rb' t="e"', xml), *re.finditer(rb"</f>(?:<v ?/>|<v></v>|</c>)", xml)]
    tags = (xml[xml.rfind(b"<c ", 0, fault.start()) : fault.end()] for fault in faults)
    places = (re.search(rb' r="(\w+)"', tag) for tag in tags if b't="str"' not in tag)
    return list(dict.fromkeys(place[1].decode() for place in places if place))

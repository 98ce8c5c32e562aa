"""Find the table within a sheet or text file: its separator, its header, and what lies below it."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field
from itertools import islice, zip_longest

from kettenring.errors import Caution, KettenringError, listing
from kettenring.io.cells import is_number
from kettenring.io.exports import READ_AS, Export, join_rows, recognise
from kettenring.io.options import MAX_COLUMNS, Options
from kettenring.io.records import Block

Row = list[str]
#: Rows that are not blank, by their number in the file.
Rows = dict[int, Row]

TOTAL = re.compile(
    r"(grand |row |column )?(totals?|sum|all)\W?|totaa?le?s?|totaux|summe|gesamt|insgesamt"
    r"|suma|итого|всего|合計|合计",
    re.IGNORECASE,
)
_MAX_TITLE_ROWS = 50
_COLUMNS_JUDGED = 2000  # enough to tell a header from data
_MAX_EXPORT_TITLE_ROWS = 6


def find_separator(text: bytes, spaces: bool) -> str:
    """Return the separator that gives most rows the same number of cells, more than one."""
    best, best_count = ",", 0
    for sep in "\t;|, " if spaces else "\t;|,":
        if sep.encode() not in text or (sep == " " and best_count):
            continue
        block = Block(text, sep)
        widths = block.widths[block.ends > block.starts][:1000]
        split = widths > 1
        if not split.any():
            continue
        count = Counter(widths[split].tolist()).most_common(1)[0][1]
        usual = split[0] or split.mean() >= 0.5 or split[-2:].all()
        if sep == " ":  # words in a lone column are also parted by spaces
            usual = split.all() and count >= len(widths) - 1
        if usual and count > best_count:
            best, best_count = sep, count
    return best


@dataclass
class Extent:
    """Where the table lies. Positions count the cells of a data row from 0."""

    header_row: int  # the last, if there are several; 0 if there is none
    names: list[str]  # one for each position
    least: int  # the fewest cells that a row may have
    row_names: int | None  # the position of an unnamed first column of distinct values
    spare: list[int]  # positions with no name, and no value in the first rows
    notes: list[str]
    labels: dict[str, str] = field(default_factory=dict)  # question texts, by name
    aliases: dict[str, str] = field(default_factory=dict)  # see `Source.aliases`


def find_layout(name: str, rows: Rows, options: Options) -> Extent:
    """Lay out a table from its first rows."""
    for row in options.header_rows:
        if row not in rows:
            raise KettenringError(f"header_row={row} is blank, skipped or past the end of {name}.")
    if not rows:
        raise KettenringError(f"{name} is empty. Check the step that wrote it.")
    if max(map(len, rows.values())) > MAX_COLUMNS:
        raise KettenringError(
            f"{name} is over the limit of {MAX_COLUMNS:,} columns. Check the option sep."
        )
    notes: list[str] = []
    number, header, export = _take_header(rows, options, notes)
    body = {row: cells for row, cells in rows.items() if row > number}
    if not body:
        raise KettenringError(f"{name} has a header in row {number}, but no rows of data below it.")
    width = Counter(map(len, body.values())).most_common(1)[0][0]
    if not number:
        header = [f"column_{j + 1}" for j in range(width)]
        notes.append("Read every row as data, and named the columns column_1, column_2, ...")
    header = [unicodedata.normalize("NFC", cell) for cell in header]  # as a formula is typed
    if not export and _lacks_corner(header, list(body.values())):
        header = ["", *header]
    header = header + [""] * (width - len(header) if _empty_beyond(body, len(header)) else 0)

    spare = [j for j, cell in enumerate(header) if not cell and not any(_column(body, j))]
    first = next(j for j in range(len(header)) if j not in spare)
    labels = [cell for cell in _column(body, first) if cell]
    distinct = len(set(labels)) == len(labels) > len(body) / 2
    row_names = first if not header[first] and distinct else None
    names = _name_columns(name, header, "rename" if export else options.duplicates, notes)
    if row_names is not None:
        notes.append("Took the unnamed first column as row names, not as a variable.")
    if made := [names[j] for j, c in enumerate(header) if not c and j not in (*spare, row_names)]:
        notes.append(f"Columns without a name were named by position: {listing(made)}.")
    if number and not export:
        notes += _header_doubts(number, header, body, options)
    least = max(j for j in range(len(header)) if j not in spare) + 1
    extent = Extent(number, names, least, row_names, spare, notes)
    if export:
        texts = zip(names, (" ".join(text.split()) for text in export.labels), strict=False)
        extent.labels = {column: text for column, text in texts if text and text != column}
        for cells in reversed(export.spellings):
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
            plain = zip(cells, _name_columns(name, cells, "rename", []), names, strict=False)
            extent.aliases |= {old: new for cell, old, new in plain if cell and old not in names}
    return extent


def _take_header(rows: Rows, options: Options, notes: list[str]) -> tuple[int, Row, Export | None]:
    """Return the header's last row, its cells, and what a survey tool wrote in it."""
    if len(given := options.header_rows) > 1:
        notes.append(f"Joined the rows {listing(given)} into the column names.")
        return given[-1], join_rows([rows[row] for row in given]), None
    if options.header_row is not None:
        return options.header_row, rows.get(options.header_row, []), None
    numbers = list(rows)
    for start in range(0 if options.skip_rows else min(len(rows), _MAX_EXPORT_TITLE_ROWS)):
        if export := recognise(list(islice(rows.values(), start, None))):
            taken = numbers[start : start + export.depth]
            notes += _title_notes(rows, taken[0])
            notes.append(_export_note(export, taken, rows[taken[0]]))
            return taken[-1], export.names, export
    number = _find_header(rows)
    notes += _title_notes(rows, number)
    return number, rows[number], None


def _export_note(export: Export, taken: list[int], first: Row) -> str:
    rows = f"rows {taken[0]} to {taken[-1]}" if len(taken) > 1 else f"row {taken[0]}"
    note = f"{READ_AS} {export.tool}, with its header in {rows}."
    if new := [name for name in export.names if name not in first]:
        note += f" Columns got short names, such as {new[-1]}."
    if any(export.labels):
        note += " The question texts are kept as labels."
    return f"{note} The option header_row reads it as a plain table."


def _column(rows: Rows, position: int) -> list[str]:
    return [cells[position] if position < len(cells) else "" for cells in rows.values()]


def _filled(cells: Row) -> set[int]:
    return {position for position, cell in enumerate(cells) if cell}


def _empty_beyond(rows: Rows, width: int) -> bool:
    return not any(any(cells[width:]) for cells in rows.values())


def _lacks_corner(header: Row, body: list[Row]) -> bool:
    """Recognise R's `write.table`, whose header has no cell above the row names."""
    return (
        len(header) > 1
        and all(header)
        and all(len(cells) == len(header) + 1 for cells in body)
        and any(cells[-1] for cells in body)
        and len({cells[0] for cells in body}) == len(body) > 1
    )


def _find_header(rows: Rows) -> int:
    """Return the first row that spans half of the table, unless it is plainly a preamble."""
    numbers = list(rows)
    lower = numbers[len(numbers) // 2 :][:100]
    counts = Counter(position for row in lower for position in _filled(rows[row]))
    used = {position for position, count in counts.items() if count > len(lower) / 4} or {*counts}
    top = numbers[:_MAX_TITLE_ROWS]
    top = [row for row in top if not rows[row][0].startswith(("# ", "##"))] or top
    if rows[numbers[0]][0].startswith("#") and len(_filled(rows[numbers[0]])) >= len(used) > 1:
        top = numbers[:_MAX_TITLE_ROWS]  # "# of children" is a name, not a comment

    def spans(row: int) -> bool:
        least = len(used) if rows[row][0].endswith(":") else max(2, len(used) / 2)
        return len(_filled(rows[row])) >= least or complete(row)

    def complete(row: int) -> bool:
        return _filled(rows[row]) >= used - {min(used)}

    first = next(filter(spans, top), top[0])
    for row in top[top.index(first) + 1 :]:
        above = [each for each in top if first <= each < row]
        keyed = all(rows[each][0].endswith(":") for each in above)
        narrow = not any(map(complete, above))
        if not (keyed or narrow or row - 1 not in rows) or not complete(row):
            continue
        if not (keyed or narrow) and _heads({each: rows[each] for each in above}, first, True):
            break  # a table has begun already
        if _heads(rows, row, surely=not (keyed or narrow)) and not rows[row][0].endswith(":"):
            return row
        if not keyed:
            break
    return first


def _heads(rows: Rows, number: int, surely: bool) -> bool:
    """Tell whether a row looks like names for those below it: words that never recur."""
    below = {row: cells for row, cells in rows.items() if row > number}
    named = [(cell, _column(below, j)) for j, cell in enumerate(rows[number]) if cell]
    if not below or any(is_number(cell) or cell in column for cell, column in named):
        return False
    numeric = any(cell != "NA" and _numeric(column) for cell, column in named)
    return numeric or (not surely and any(len({*c}) <= len(c) / 2 for _, c in named))


def _numeric(column: list[str]) -> bool:
    cells = set(column) - {"", "NA"}
    return bool(cells) and all(map(is_number, cells))


def _title_notes(rows: Rows, header: int) -> list[str]:
    above = [cells for row, cells in rows.items() if row < header]
    if not above:
        return []
    wide = any(len(_filled(cells)) > len(_filled(rows[header])) / 2 for cells in above)
    start = " ".join(filter(None, above[0]))[:40]
    note = (
        f"Took row {header} as the header, and skipped what stands above it ({start!r}). "
        "The option header_row sets another."
    )
    return [Caution(note) if wide else note]


def _name_columns(name: str, header: Row, duplicates: str, notes: list[str]) -> list[str]:
    repeated = [cell for cell, count in Counter(header).items() if cell and count > 1]
    if repeated and duplicates == "raise":
        raise KettenringError(
            f"{name} has more than one column named {listing(map(repr, repeated))}. Set the "
            "option duplicates to 'rename' to number them, or header_row if that row is not the "
            "header (0 for none)."
        )
    if repeated:
        notes.append(f"Numbered the columns that share a name: {listing(map(repr, repeated))}.")
    names: dict[str, None] = {}
    taken, copies = set(header), Counter[str]()
    for position, cell in enumerate(header):
        new = stem = cell or f"column_{position + 1}"
        while new in names or (new != cell and new in taken):
            copies[stem] += 1
            new = f"{stem}_{copies[stem] + 1}"
        names[new] = None
    return list(names)


def _header_doubts(number: int, header: Row, body: Rows, options: Options) -> list[str]:
    """Warn of a header that looks like data, and of data that look like more of the header."""
    header = header[:_COLUMNS_JUDGED]
    columns = islice(zip_longest(header, *body.values(), fillvalue=""), len(header))
    named = [(cell, column) for cell, *column in columns if cell]
    if options.header_row is None and all(is_number(c) or c in column for c, column in named):
        if len(named) < len(header):  # the column labels of a cross-table
            return []
        return [
            Caution(
                f"Row {number} was taken as the header, but looks like data. If the file has no "
                "header, set the option header_row to 0."
            )
        ]
    for depth in (1, 2):  # units, or the question texts and identifiers of survey exports
        tops = [column[:depth] for _, column in named if _numeric(column[depth:])]
        tops = [top for top in tops if all(cell not in options.missing for cell in top)]
        words = [top for top in tops if not any(map(is_number, top))]
        unique = all(not column[0] or column[0] not in column[1:] for _, column in named)
        if len(words) > len(tops) / 2 and (len(words) >= 2 or unique):
            rows = list(body)[:depth]
            return [
                Caution(
                    f"Words such as {words[0][0][:40]!r} stand above the numbers, and were read "
                    f"as data. If they belong to the header, set the option skip_rows to {rows}."
                )
            ]
    # In columns of a few answers, a row whose words nobody else gave is no respondent.
    closed = [column for _, column in named if len(set(column)) * 5 <= len(column)]
    odd = [c[0] for c in closed if c[0] and c[0] not in c[1:] and not is_number(c[0])]
    if len(odd) > max(1, len(closed) / 2) and options.header_row is None and not options.skip_rows:
        row = next(iter(body))
        return [
            Caution(
                f"Row {row} holds words such as {odd[0][:40]!r} that no other row has, and was "
                f"read as data. If it belongs to the header, set the option skip_rows to [{row}], "
                f"or header_row to [{number}, {row}]."
            )
        ]
    return []


def count_footnotes(tail: list[Row], width: int) -> int:
    """Count the last rows that are remarks: lone texts at the left, below a blank row."""
    count = 0
    for back, cells in enumerate(reversed(tail)):
        filled = _filled(cells)
        if not filled:
            count = back
        elif width < 2 or len(filled) > 1 or min(filled) > 1 or not _is_remark(cells[min(filled)]):
            return count
    return 0


def _is_remark(cell: str) -> bool:
    return ":" in cell or cell.startswith(("*", "#", "`")) or len(cell.split()) > 3


def totals(cells: Row) -> tuple[int, list[int]] | None:
    """Return the positions of the word and of the numbers, if a row looks like totals."""
    numbers = [j for j, cell in enumerate(cells) if is_number(cell)]
    words = sorted(_filled(cells) - set(numbers))
    if numbers and words and all(TOTAL.fullmatch(cells[j]) for j in words):
        return words[0], numbers
    return None

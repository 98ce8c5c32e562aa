"""Read SPSS, Stata and SAS files, with their labels and declared missing codes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from kettenring.errors import Caution, listing
from kettenring.io.extras import require
from kettenring.io.files import File, parsing
from kettenring.io.options import Options, about, check_cells

_MOST_UNLABELLED = 20
_KINDS = {"spss": "an SPSS file", "stata": "a Stata file", "sas": "a SAS file"}


def read_labelled(file: File, format: str, options: Options) -> pd.DataFrame:
    """Read a file of one of the three programs."""
    readstat = require("pyreadstat", "stats")
    settings: dict[str, Any] = {"dates_as_pandas_datetime": True}
    if options.encoding:
        settings["encoding"] = options.encoding.replace("iso8859", "iso-8859")
    start = file.head(16)
    if format == "stata":
        read = readstat.read_dta
    elif format == "sas":
        read = readstat.read_xport if start.startswith(b"HEADER") else readstat.read_sas7bdat
    elif file.suffix == ".por":
        read = readstat.read_por
        settings.pop("encoding", None)
    else:
        read = readstat.read_sav
        settings["user_missing"] = True  # keep the declared codes, to count them
    remedy = "Check that it opens elsewhere, and try the option encoding."
    with file.on_disk() as path, parsing(file, _KINDS[format], remedy):
        _, meta = read(path, metadataonly=True, **settings)
        check_cells(file.name, meta.number_rows or 0, meta.number_columns)
        frame, meta = read(path, **settings)

    notes: list[str] = []
    value_labels = meta.variable_value_labels
    if format == "sas":
        value_labels = _catalog_labels(file, meta.original_variable_types, notes)
    columns = {}
    for name, values in frame.items():
        spans = [(span["lo"], span["hi"]) for span in meta.missing_ranges.get(name, [])]
        ordered = meta.variable_measure.get(name) == "ordinal"
        columns[name] = apply_labels(
            values, value_labels.get(name, {}), spans, options, notes, ordered=ordered
        )
    frame = pd.DataFrame(columns)
    labels = {name: label for name, label in meta.column_names_to_labels.items() if label}
    frame.attrs = {"notes": notes, "labels": labels}
    return frame


def _catalog_labels(
    file: File, formats: Mapping[str, str | None], notes: list[str]
) -> dict[str, dict[Any, str]]:
    """Find SAS value labels, which are kept in a catalog beside the data."""
    path = file.content
    stems = (path.stem, "formats") if isinstance(path, Path) else ()
    for catalog in (Path(str(path)).with_name(f"{stem}.sas7bcat") for stem in stems):
        if catalog.exists():
            with parsing(File(catalog.name, catalog), "a SAS catalog"):
                sets = require("pyreadstat", "stats").read_sas7bcat(str(catalog))[1].value_labels
            notes.append(f"Took the value labels from {catalog.name}.")
            names = {c: (format or "").rstrip("0123456789.") for c, format in formats.items()}
            return {column: sets[name] for column, name in names.items() if name in sets}
    notes.append(
        "No catalog of value labels (.sas7bcat) lies beside the file, so codes stay codes."
    )
    return {}


def apply_labels(
    values: pd.Series,
    labels: Mapping[Any, str],
    missing: list[tuple[Any, Any]],
    options: Options,
    notes: list[str],
    *,
    ordered: bool = False,
) -> pd.Series:
    """Blank the declared missing ranges, and turn value labels into categories in code order."""
    name = values.name
    if values.dtype == object:
        values = values.infer_objects()  # integers with gaps arrive as objects
    numeric = pd.api.types.is_numeric_dtype(values)
    if not numeric and pd.api.types.infer_dtype(values) != "string":
        return values
    if not numeric:
        values = values.mask(values == "")
    # Stata's .a and the like are labelled too, but arrive as missing already.
    labels = {c: text for c, text in labels.items() if isinstance(c, str) != numeric and c == c}
    seen = set(values.dropna().unique()) if labels or missing else set()
    declared = {c for c in seen | set(labels) if any(low <= c <= high for low, high in missing)}
    if declared & seen:
        blanked = values.isin(declared)
        codes = [f"{_code(c)} {labels.get(c, '')}".strip() for c in sorted(declared & seen)]
        notes.append(
            f"{about(name)} the file declares {listing(map(repr, codes))} as missing, which "
            f"applies to {blanked.sum():,} of its values."
        )
        values = values.mask(blanked)
    asked = set(options.na_values or ())
    declared |= {c for c in seen | set(labels) if _code(c) in asked or labels.get(c) in asked}
    values, seen = values.mask(values.isin(declared)) if declared else values, seen - declared
    labels = {code: text for code, text in labels.items() if code not in declared}
    if not seen & set(labels):
        return values

    unlabelled = sorted(seen - set(labels))
    if numeric and len(unlabelled) > _MOST_UNLABELLED:
        used = [f"{_code(code)} {labels[code]}" for code in sorted(seen & set(labels))]
        note = (
            f"{about(name)} read as numbers, since most of its values have no label. That "
            f"includes {listing(map(repr, used))}; the option na_values makes a code missing."
        )
        notes.append(Caution(note))
        return values
    if unlabelled:
        bare = listing(map(_code, unlabelled))
        notes.append(f"{about(name)} codes with no label stand as they are: {bare}.")
    texts = {code: labels.get(code, "").strip() or _code(code) for code in sorted(seen | {*labels})}
    shared = [text for text, count in Counter(texts.values()).items() if count > 1]
    if shared:
        notes.append(f"{about(name)} codes that share a label were kept apart: {listing(shared)}.")
    levels = [f"{text} ({_code(c)})" if text in shared else text for c, text in texts.items()]
    positions = pd.Index(list(texts)).get_indexer(values)
    return pd.Series(pd.Categorical.from_codes(positions, levels, ordered), values.index, name=name)


def _code(code: Any) -> str:
    return code if isinstance(code, str) else f"{code:.15g}"

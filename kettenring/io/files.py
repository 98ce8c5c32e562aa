"""Find a path's files, undo their compression, and tell their format."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path, PurePath
from typing import IO, Any
from urllib.parse import unquote

from kettenring.errors import KettenringError, listing, suggestion
from kettenring.io.extras import require
from kettenring.io.options import MAX_WHOLE_BYTES

_HIVE_NULL = "__HIVE_DEFAULT_PARTITION__"
_COMPRESSED = (".gz", ".bz2", ".xz", ".zst", ".zip")
_SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv", ".tab"), "csv"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xlsb", ".ods"), "excel"),
    **dict.fromkeys((".parquet", ".pq"), "parquet"),
    **dict.fromkeys((".sav", ".zsav", ".por"), "spss"),
    **dict.fromkeys((".sas7bdat", ".xpt"), "sas"),
    **dict.fromkeys((".rds", ".rda", ".rdata"), "r"),
    ".dta": "stata",
}
_SIGNATURES = {
    "excel": (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"),
    "parquet": (b"PAR1\x15",),
    "spss": (b"$FL2", b"$FL3"),
    "stata": (b"<stata_dta>",),
    "sas": (b"HEADER RECORD*******LIB", bytes(12) + b"\xc2\xea\x81\x60"),
    "r": (b"RDX2\n", b"RDX3\n", b"X\n\x00\x00"),
}


@dataclass
class File:
    """A file on disk, or the content of one that was handed over open."""

    name: str
    content: Path | bytes = field(repr=False)
    #: Set where the content was decoded already, and is held as UTF-8.
    decoded: bool = False
    #: Columns that a folder's layout gives, as in `year=2024/part-0.parquet`.
    keys: dict[str, str | None] = field(default_factory=dict)

    @property
    def suffix(self) -> str:
        """The extension in lower case, less that of any compression."""
        path = PurePath(self.name.lower())
        return PurePath(path.stem).suffix if path.suffix in _COMPRESSED else path.suffix

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the content, decompressed."""
        try:
            with ExitStack() as stack:
                content = self.content
                raw = io.BytesIO(content) if isinstance(content, bytes) else content.open("rb")
                yield stack.enter_context(self._decompress(stack.enter_context(raw)))
        except (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile) as error:
            raise KettenringError(
                f"Cannot read {self.name}: {error}. Check that it is whole and readable."
            ) from error

    def _decompress(self, raw: IO[bytes]) -> Any:
        start = raw.read(10)
        raw.seek(0)
        if start.startswith(b"\x1f\x8b"):
            return gzip.open(raw)
        if start.startswith(b"BZh") and start.endswith(b"1AY&SY"):
            return bz2.open(raw)
        if start.startswith(b"\xfd7zXZ"):
            return lzma.open(raw)
        if start.startswith(b"\x28\xb5\x2f\xfd"):
            return require("pyarrow", "parquet").CompressedInputStream(raw, "zstd")
        if start.startswith(b"PK\x03\x04"):
            archive = zipfile.ZipFile(raw)
            names = [n for n in archive.namelist() if not n.endswith("/") and _visible(PurePath(n))]
            if not {"[Content_Types].xml", "mimetype"} & set(names):  # not a workbook
                if len(names) != 1 or archive.getinfo(names[0]).flag_bits & 1:
                    raise KettenringError(
                        f"{self.name} is an archive of several files, or has a password. It "
                        f"holds {listing(names)}. Unpack it, and name the file to read."
                    )
                return archive.open(names[0])
            raw.seek(0)
        return raw

    def head(self, size: int) -> bytes:
        """Return the first bytes of the content."""
        with self.open() as stream:
            return stream.read(size)

    def size(self, limit: int) -> int:
        """Count the bytes of the content, but decompress little more than `limit` to do so."""
        with self.open() as stream:
            if isinstance(stream, io.BufferedReader | io.BytesIO):
                return stream.seek(0, os.SEEK_END)
            size = 0
            while size <= limit and (block := stream.read(2**22)):
                size += len(block)
            return size

    def stamp(self) -> tuple[int, int] | None:
        """Return what changes when the file does."""
        if isinstance(self.content, bytes) or not self.content.exists():
            return None
        status = self.content.stat()
        return status.st_size, status.st_mtime_ns

    def format(self) -> str:
        """Tell the format by the first bytes, or else by the extension."""
        start = self.head(32)
        if not start:
            raise KettenringError(f"{self.name} is empty. Check the step that wrote it.")
        marked = (name for name, marks in _SIGNATURES.items() if start.startswith(marks))
        return next(marked, _SUFFIXES.get(self.suffix, "csv"))

    @contextmanager
    def on_disk(self) -> Iterator[str]:
        """Give the path of the decompressed content, for libraries that read only paths."""
        with self.open() as stream:
            if isinstance(stream, io.BufferedReader):
                yield str(self.content)
                return
            with tempfile.TemporaryDirectory() as folder:
                with Path(folder, "table").open("wb") as copy:
                    shutil.copyfileobj(stream, copy)
                yield copy.name


@contextmanager
def parsing(
    file: File, kind: str, remedy: str = "Check that it opens elsewhere."
) -> Iterator[None]:
    """Turn whatever a library raises on a damaged file into an error that names the file."""
    try:
        yield
    except (KettenringError, MemoryError):
        raise
    except Exception as error:
        raise KettenringError(f"Cannot read {file.name} as {kind}: {error}. {remedy}") from error


def check_size(name: str, files: list[File]) -> None:
    """Refuse to load more bytes than the limit."""
    if sum(file.size(MAX_WHOLE_BYTES) for file in files) > MAX_WHOLE_BYTES:
        raise KettenringError(
            f"{name} is over the limit of {MAX_WHOLE_BYTES / 2**30:g} GiB for a table in memory. "
            "The path of a CSV or Parquet file of any size can be passed as data, and is then "
            "read in parts."
        )


def find_files(path: Any) -> tuple[str, list[File], list[str]]:
    """Return the name to use in messages, the files that hold the table, and notes."""
    if hasattr(path, "read"):
        return _from_stream(path)
    if not isinstance(path, str | os.PathLike):
        raise KettenringError(f"Expected a path or an open file, not {type(path).__name__}.")
    name = os.fsdecode(path)
    if "://" in name or "\n" in name or not name:
        raise KettenringError(
            f"{name[:60]!r} is not a path. Download a remote file first, and pass a file's text "
            "as read_table(io.StringIO(text))."
        )
    place = Path(os.path.abspath(os.path.expanduser(name)))
    if os.path.isdir(place):
        return name, *_in_folder(name, place)
    if not os.path.exists(place):
        beside = os.listdir(place.parent) if place.parent.is_dir() else []
        raise KettenringError(f"There is no file {name}.{suggestion(place.name, beside)}")
    if not place.is_file():  # a pipe can be read only once
        with place.open("rb") as pipe:
            return _from_stream(pipe)
    return name, [File(name, place)], []


def _from_stream(stream: Any) -> tuple[str, list[File], list[str]]:
    name = getattr(stream, "name", None)
    name = {"<stdin>": "standard input"}.get(name, name) if isinstance(name, str) else "the input"
    content = io.BytesIO()
    decoded = False
    try:
        while content.tell() <= MAX_WHOLE_BYTES and (block := stream.read(2**22)):
            decoded = isinstance(block, str)
            content.write(block.encode() if decoded else block)
    except UnicodeError as error:
        raise KettenringError(
            f"Cannot decode {name}: {error}. Open it in binary mode to have its encoding detected."
        ) from error
    files = [File(name, content.getvalue(), decoded)]
    check_size(name, files)
    return name, files, []


def _visible(path: PurePath) -> bool:
    """Tell data from the bookkeeping of other programs: `_SUCCESS`, `.crc`, `__MACOSX`."""
    return not any(part.startswith((".", "_", "~$")) for part in path.parts)


def _in_folder(name: str, folder: Path) -> tuple[list[File], list[str]]:
    files, others = [], []
    for path in sorted(folder.rglob("*"), key=_part_order):
        inside = path.relative_to(folder)
        if not path.is_file() or not _visible(inside):
            continue
        pairs = [part.split("=", 1) for part in inside.parts[:-1] if "=" in part]
        keys = {key: None if value == _HIVE_NULL else unquote(value) for key, value in pairs}
        file = File(os.path.join(name, inside), path, keys=keys)
        if _SUFFIXES.get(file.suffix) in ("csv", "parquet"):
            files.append(file)
        else:
            others.append(inside)
    if len({_SUFFIXES[file.suffix] for file in files}) != 1:
        found = "both" if files else "neither"
        raise KettenringError(
            f"A folder is read as one table of CSV files or of Parquet files, and {name} holds "
            f"{found}. Name one file, or put the parts of one table in a folder of their own."
        )
    notes = [f"Read the folder as one table: {listing(PurePath(f.name).name for f in files)}."]
    if others:
        notes.append(f"Skipped files that are not CSV or Parquet: {listing(others)}.")
    return files, notes


def _part_order(path: Path) -> str:
    """Sort `part-2` before `part-10`."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), path.as_posix())

"""Find the encoding of a text file."""

from __future__ import annotations

import codecs
import re

from kettenring.errors import Caution, KettenringError
from kettenring.io.files import File

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ["cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"]
_CODE_PAGES += ["cp932", "gb18030", "cp949", "cp950", "mac_roman", "cp850"]
#: What Western text lacks in cp1252: long runs of accented letters, and symbols inside words.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]"
    rb"|[A-Za-z][\x82-\x89\x8e\x9f\xa1-\xa9\xac\xaf\xb1\xb3\xb6\xb8\xb9\xbc-\xbf][A-Za-z]"
)


def detect_encoding(file: File, given: str | None) -> tuple[str | None, list[str]]:
    """Return the file's encoding, with a note if that is a guess. None is proven UTF-8."""
    if file.decoded:
        return None, []
    if given:
        return given, []
    start = file.head(4096)
    for mark, name in _MARKS.items():
        if start.startswith(mark):
            return name, []
    for name, high, low in ("utf-16-le", 1, 0), ("utf-16-be", 0, 1):
        if start[high::2].count(0) > len(start) / 5 > 10 * start[low::2].count(0):
            return name, [f"Took the encoding to be {name}. The option encoding sets another."]
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > max(2, len(start) / 20):
        raise KettenringError(
            f"{file.name} is neither text nor a data file of a known format. Save it as CSV, or "
            "name its format with the option format."
        )
    lines = _lines_beyond_utf8(file)
    return _code_page(lines) if lines else (None, [])


def _lines_beyond_utf8(file: File) -> bytes:
    """Return a sample of the lines that are not ASCII, or nothing if the file is valid UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    accented = file.head(3) == codecs.BOM_UTF8
    with file.open() as stream:
        while block := stream.read(2**22):
            if block.isascii() and not decoder.getstate()[0]:
                continue
            try:
                accented |= not decoder.decode(block).isascii()
            except UnicodeDecodeError:
                break
        if not block and not decoder.getstate()[0]:
            return b""
    block = decoder.getstate()[0] + block
    lines = [line for line in dict.fromkeys(block.splitlines()) if not line.isascii()][:2000]
    cells = [cell for cell in re.split(rb"[,;\t\n]", b"\n".join(lines)) if not cell.isascii()]
    broken = [cell for cell in cells if "\ufffd" in cell.decode(errors="replace")]
    # In East Asian code pages a short cell can be valid UTF-8 by chance, but not most cells.
    if broken and (accented or len(broken) <= len(cells) * 2 / 3):
        raise KettenringError(
            f"{file.name} is in UTF-8 but for some cells, such as "
            f"{broken[0].decode(errors='replace')[:60]!r}. Retype them and save the file as "
            "UTF-8, or set the option encoding."
        )
    return b"\n".join(lines)


def _code_page(lines: bytes) -> tuple[str, list[str]]:
    name, kind = "cp1252", str
    if _NOT_WESTERN.search(lines):
        from charset_normalizer import from_bytes

        best = from_bytes(lines, cp_isolation=["cp1252", *_CODE_PAGES]).best()
        name, kind = (best.encoding if best else name), Caution
    cells = re.split(r"[,;\t\n]", lines.decode(name, errors="replace"))
    example = next((cell for cell in cells if not cell.isascii()), "")[:40]
    note = (
        f"The file is not in UTF-8. Took the encoding to be {name}, which gives {example!r}. "
        "The option encoding sets another."
    )
    return name, [kind(note)]

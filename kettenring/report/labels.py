"""Users' text made safe to show: cleaned, measured and wrapped."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

Measure = Callable[[str], int]

_BREAKS = re.compile(r"\r\n|[\t\n\v\f\r\x85\u2028\u2029]")
# Controls, overrides of the writing direction, and the code points that XML forbids.
_UNPRINTABLE = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]"
)


def is_plain_text(text: str) -> bool:
    return text.isascii() and text.isprintable()


def printable(value: object) -> str:
    """Return a value as one line: breaks become spaces, and control characters are spelt out."""
    line = str(value)
    if is_plain_text(line):
        return line
    line = _BREAKS.sub(" ", line)
    line = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], line)
    return unicodedata.normalize("NFC", line)


def display_width(text: str) -> int:
    """Count the terminal columns of a line: two for a wide character, none for an accent."""
    if text.isascii():
        return len(text)
    return sum(map(_character_width, text))


@lru_cache(maxsize=4096)
def _character_width(character: str) -> int:
    if unicodedata.category(character) in ("Mn", "Me", "Cf"):
        return 0
    return 1 + (unicodedata.east_asian_width(character) in ("W", "F"))


def type_width(text: str) -> int:
    """Estimate the width of a line in a proportional font, in digits."""
    wide = sum(character.isupper() or character in "mw%&<>=+#@" for character in text)
    return display_width(text) + (wide + 1) // 2


def wrap(text: str, width: int, measure: Measure = display_width) -> list[str]:
    """Break a line at spaces, and inside a word only if the word is too wide. Nothing is cut."""
    if measure(text) <= width:
        return [text]
    lines, measure = [""], len if measure is display_width and text.isascii() else measure
    for gap, word in re.findall(r"( *)([^ ]+)", text):
        if measure(lines[-1] + gap + word) <= width:
            lines[-1] += gap + word
            continue
        if lines[-1]:
            lines.append("")
        if measure(word) <= width:
            lines[-1] = word
            continue
        for character in word:
            if lines[-1] and measure(lines[-1] + character) > width:
                lines.append("")
            lines[-1] += character
    return lines


def pad(text: str, width: int, right: bool = False) -> str:
    """Fill a line with spaces up to a width, aligned to the left or the right."""
    padding = " " * (width - display_width(text))
    return padding + text if right else text + padding

"""Any text as LaTeX that compiles, under pdfLaTeX and the Unicode engines."""

from __future__ import annotations

import re
import unicodedata

from kettenring.report.labels import type_width

# \glyphor{character}{substitute} sets the character if the engine and the font can.
GLYPH_MACRO = r"""\providecommand{\glyphor}[2]{\ifdefined\Umathchar\iffontchar\font`#1 #1\else#2\fi
  \else\ifcsname u8:\detokenize{#1}\endcsname#1\else#2\fi\fi}"""

_ASCII = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # After the end of a row or an \item, these would be read as arguments.
    **{character: "{" + character + "}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    '"': r"\texttt{\char34}",
}
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u030a": "r", "\u030b": "H", "\u030c": "v", "\u0323": "d",
    "\u0327": "c",
}  # fmt: skip
# Greek letters that look Latin have no command of their own.
_LOOK_ALIKES = {
    "Alpha": "A", "Beta": "B", "Epsilon": "E", "Zeta": "Z", "Eta": "H", "Iota": "I", "Kappa": "K",
    "Mu": "M", "Nu": "N", "Omicron": "O", "Rho": "P", "Tau": "T", "Chi": "X", "omicron": "o",
}  # fmt: skip
_SYMBOLS = {
    "≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "√": r"\surd",
    "\N{MINUS SIGN}": "-", "\N{PRIME}": "'", "ς": r"\varsigma",
}  # fmt: skip
_LONGEST_WORD = 18


def escape(text: str) -> str:
    """Escape text, and let a long word break anywhere."""
    return " ".join(
        (r"\allowbreak{}" if _is_long(word) else "").join(
            # An empty group keeps "--" and ",," from becoming ligatures.
            _character(character) + "{}" * (word[position : position + 2] in ("--", ",,"))
            for position, character in enumerate(word)
        )
        for word in text.split(" ")
    )


def printed_width(text: str) -> int:
    """Estimate the width of text in digits, allowing for capitals and for code points."""
    return type_width(text) + 6 * sum(map(lacks_substitute, text))


def lacks_substitute(character: str) -> bool:
    """Tell whether pdfLaTeX may have to print a character as its code point."""
    # It knows Latin Extended-A, and the usual dashes, quotation marks and currency signs.
    known = character < "\u0180" or character in "\u2013\u2014\u2018\u2019\u201c\u201d\u201e…€‰"
    return not known and _substitute(character) is None


def _is_long(word: str) -> bool:
    """Spare ordinary words, which TeX hyphenates."""
    ordinary = re.fullmatch(r"\W*[A-Za-z][a-z-]{0,19}\W*", word)
    return not ordinary and printed_width(word) > _LONGEST_WORD


def _character(character: str) -> str:
    if character <= "\xff":
        return _ASCII.get(character, character)
    substitute = _substitute(character) or rf"{{\scriptsize[U+{ord(character):04X}]}}"
    return rf"\glyphor{{{character}}}{{{substitute}}}"


def _substitute(character: str) -> str | None:
    """Build a character from accents or mathematical symbols, if that can be done."""
    if character in _SYMBOLS:
        return f"${_SYMBOLS[character]}$"
    base, *marks = list(unicodedata.normalize("NFD", character))
    greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(base, ""))
    if greek and "\N{GREEK CAPITAL LETTER ALPHA}" <= base <= "ω":
        name = greek[2].lower().replace("lamda", "lambda")
        name = name.capitalize() if greek[1] == "CAPITAL" else name
        letter = _LOOK_ALIKES.get(name) or rf"$\{name}$"
    elif base.isascii() and base.isalpha():
        letter = base
    else:
        return None
    if any(mark not in _ACCENTS for mark in marks):
        return None
    if letter.startswith("$") and marks:
        accent = r"\acute" if "\u0301" in marks else r"\ddot"
        return f"${accent}{{{letter.strip('$')}}}$"
    # TeX can put a mark under an accented letter, but no accent over a marked one.
    for mark in sorted(marks, key=unicodedata.combining, reverse=True):
        letter = rf"\{_ACCENTS[mark]}{{{letter}}}"
    return letter

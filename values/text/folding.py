"""Case and accent folding, by ICU's tables.

Text is folded one character at a time. A pattern can then be folded piece by piece, and whatever matches
before folding still matches after it.
"""

import re
import unicodedata
from enum import Flag

import icu

ICU_VERSION: str = icu.ICU_VERSION

_DECOMPOSE = icu.Normalizer2.getNFKDInstance()
_COMPOSE = icu.Normalizer2.getNFCInstance()
# Not U+0345, the iota subscript: case folding makes a letter of it.
_ACCENTS = icu.UnicodeSet(
    r"[[[:Mn:]&[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f\u0483-\u0489"
    r"\u0590-\u074f\u0870-\u08ff]][\u0640][:Default_Ignorable_Code_Point:]-[\u0345]]"
)
_STROKED = re.compile(r"LATIN (SMALL|CAPITAL) LETTER ([A-Z]) WITH (?!SMALL LETTER).*(STROKE|BAR|HOOK).*")
# Letters that Unicode does not decompose, and the final forms of Greek and Hebrew.
_VARIANTS = dict(zip("ıȷðÐςךםןףץ", "ijdDσכמנפצ", strict=True)) | {"æ": "ae", "Æ": "AE", "œ": "oe", "Œ": "OE"}
_LETTERS_OF_THEIR_OWN = "йЙ"
_SURROGATES = range(0xD800, 0xE000)


class Folding(Flag):
    """What a comparison ignores."""

    NONE = 0
    CASE = 1
    ACCENTS = 2
    BOTH = 3

    @classmethod
    def of(cls, *, case: bool, accents: bool) -> "Folding":
        folding = cls.NONE
        if case:
            folding |= cls.CASE
        if accents:
            folding |= cls.ACCENTS
        return folding


def _without_case(text: str) -> str:
    return str(icu.UnicodeString(text).foldCase())


def _base_letter(character: str) -> str:
    if stroked := _STROKED.fullmatch(icu.Char.charName(ord(character))):
        return stroked[2].lower() if stroked[1] == "SMALL" else stroked[2]
    return _VARIANTS.get(character, character)


def _without_accents(text: str) -> str:
    def strip(character: str) -> str:
        if character in _LETTERS_OF_THEIR_OWN:
            return character
        parts = _DECOMPOSE.normalize(character)
        letters = "".join(_base_letter(part) for part in parts if not _ACCENTS.contains(part))
        return str(_COMPOSE.normalize(letters))

    return "".join(map(strip, text))


class _Table(dict[int, str]):
    """A table for str.translate that fills itself."""

    def __init__(self, folding: Folding) -> None:
        self._folding = folding

    def __missing__(self, code: int) -> str:
        text = chr(code)
        before = None
        # Surrogates stand for wild cards, and stay as they are.
        while text != before and code not in _SURROGATES:
            before = text
            if Folding.CASE in self._folding:
                text = _without_case(text)
            if Folding.ACCENTS in self._folding:
                text = _without_accents(text)
        self[code] = text
        return text


_TABLES = {folding: _Table(folding) for folding in (Folding.NONE, Folding.CASE, Folding.ACCENTS, Folding.BOTH)}


def nfc(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFC", text)


def fold(text: str, folding: Folding = Folding.BOTH) -> str:
    return text.translate(_TABLES[folding])


def folded_forms(text: str, folding: Folding = Folding.BOTH) -> tuple[str, ...]:
    """The folded text, and its composed form if that differs: ﾀﾞ folds to two characters that make ダ."""
    folded = fold(text, folding)
    composed = nfc(folded)
    return (folded,) if composed == folded else (folded, composed)

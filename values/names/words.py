"""The words of a name or of a key, and the part that each plays."""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from itertools import groupby
from typing import NamedTuple

from dicomseek.values.names.romanization import Script, script_of
from dicomseek.values.text.folding import Folding, fold, nfc
from dicomseek.values.text.patterns import ANY, STAR

SYLLABIC = (Script.HAN, Script.HANGUL)
TITLES = frozenset("dr prof mr mrs ms miss mx sir rev jr sr ii iii iv md phd dds rn esq herr frau med mme mlle".split())
PARTICLES = frozenset("al ben bin da das de del della den der di do dos du el la le ten ter van von y zu".split())
LONGEST_WORD = 64
_LONGEST_UNSEPARATED_NAME = 6
_APOSTROPHES = "'`´ʹʻʼ‘’"


def _is_in_word(character: str) -> bool:
    return character not in _APOSTROPHES and unicodedata.category(character) in _WORD_CATEGORIES


_WORD_CATEGORIES = frozenset({"Lu", "Ll", "Lt", "Lm", "Lo", "Mn", "Mc", "Nd", "Cf", "Cs"})


def words_in(text: str) -> list[str]:
    """In lower case, with their accents."""
    words = ("".join(run) for inside, run in groupby(nfc(fold(text, Folding.CASE)), _is_in_word) if inside)
    return [word for word in words if fold(word).strip(STAR + ANY)]


def plain_form(word: str) -> str:
    return nfc(fold(word))[:LONGEST_WORD]


def is_initial(word: str) -> bool:
    return len(plain := plain_form(word)) == 1 and plain.isalpha() and script_of(plain) not in (*SYLLABIC, Script.KANA)


class Role(Enum):
    FAMILY = auto()
    GIVEN = auto()
    """The first given name."""
    OTHER = auto()


class Piece(NamedTuple):
    """A word, or what others may write as one: neighbouring words joined, or a part of a name that has no spaces."""

    text: str
    letters: int
    """One bit for each letter of the whole name that it covers."""
    role: Role = Role.OTHER
    is_a_word: bool = False
    whole: str = ""
    """The word that it is a half of."""
    group: int = 0
    """Of a word: the number of its component group."""


def pieces_of(groups: tuple[str, ...]) -> Iterator[Piece]:
    at = 0
    for number, group in enumerate(groups):
        components = [words_in(one) for one in re.split("[,^]" if "^" not in group else r"\^", group)]
        roles, everything = iter(_roles(components)), []
        for component in components:
            words = []
            for text in component:
                words.append(Piece(text, (1 << len(text)) - 1 << at, next(roles), is_a_word=True, group=number))
                at += len(text)
            yield from words
            yield from (joined(words[start : start + n]) for n in (2, 3) for start in range(len(words) - n + 1))
            yield from [joined(words)] if len(words) > 3 else ()
            everything += words
        if everything and script_of(plain_form(everything[0].text)) in (*SYLLABIC, Script.KANA):
            yield joined(everything)
            (only, *others) = everything
            if not others and script_of(only.text) in SYLLABIC and len(only.text) <= _LONGEST_UNSEPARATED_NAME:
                yield from (half for cut in (1, 2, 3) for half in halves(only, cut) if half.text)


def joined(words: list[Piece]) -> Piece:
    role = next((word.role for word in words if word.role is not Role.OTHER), Role.OTHER)
    return Piece("".join(word.text for word in words), sum(word.letters for word in words), role)


def halves(word: Piece, cut: int) -> tuple[Piece, Piece]:
    first = word.letters & ((word.letters & -word.letters) << cut) - 1
    return Piece(word.text[:cut], first, Role.FAMILY, whole=word.text), Piece(
        word.text[cut:], word.letters ^ first, Role.GIVEN, whole=word.text
    )


def _roles(components: list[list[str]]) -> list[Role]:
    """Where nothing parts the family name from the given one, they are the first and the last of the full words."""
    words, family = [word for component in components for word in component], len(components[0])
    roles = [Role.OTHER] * len(words)
    names = [at for at, word in enumerate(words) if word not in TITLES]
    full = [at for at in names if not is_initial(words[at]) and words[at] not in PARTICLES]
    if 0 < family < len(words):
        of_family, given = (
            [at for at in full if at < family] or list(range(family)),
            [at for at in names if at >= family],
        )
    else:
        of_family = full[:1]
        given = full[:0:-1] or [at for at in names if at not in full]
    for at in of_family:
        roles[at] = Role.FAMILY
    for at in given[:1]:
        roles[at] = Role.GIVEN
    return roles

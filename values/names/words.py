"""The words of a name or of a key, and the part that each plays."""

import re
import unicodedata
from collections.abc import Iterator
from enum import Enum, auto
from itertools import chain, groupby
from typing import NamedTuple

from dicomseek.values.names.romanization import Script, script_of
from dicomseek.values.text.folding import Folding, fold, nfc
from dicomseek.values.text.patterns import ANY, STAR

SYLLABIC = (Script.HAN, Script.HANGUL)
TITLES = frozenset("dr prof mr mrs ms miss mx sir rev jr sr ii iii iv md phd dds rn esq herr frau med mme mlle".split())
PARTICLES = frozenset("al ben bin da das de del della den der di do dos du el la le ten ter van von y zu".split())
"""The particles that are not taken for a family name. Tokens depend on them; `particles` has those of a key."""
LONGEST_WORD = 64
FAMILY_NAME_LENGTHS = (1, 2, 3)
"""How many characters a family name in Han or Hangul may have."""
_LONGEST_JOINED_RUN = 3
_LONGEST_UNSEPARATED_NAME = 6
_APOSTROPHES = "'`´ʹʻʼ‘’"
_WORD_CATEGORIES = frozenset({"Lu", "Ll", "Lt", "Lm", "Lo", "Mn", "Mc", "Nd", "Cf", "Cs"})


def _is_in_word(character: str) -> bool:
    return character not in _APOSTROPHES and unicodedata.category(character) in _WORD_CATEGORIES


def words_in(text: str) -> list[str]:
    """The words of a text, in lower case and with their accents."""
    words = ("".join(run) for inside, run in groupby(nfc(fold(text, Folding.CASE)), _is_in_word) if inside)
    return [word for word in words if fold(word).strip(STAR + ANY)]


def plain_form(word: str) -> str:
    return nfc(fold(word))[:LONGEST_WORD]


def is_initial(word: str) -> bool:
    plain = plain_form(word)
    return len(plain) == 1 and plain.isalpha() and script_of(plain) not in (*SYLLABIC, Script.KANA)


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
    component: int = 0
    """The number of its component in its group."""


def pieces_of(groups: tuple[str, ...]) -> Iterator[Piece]:
    """The words of a name, and the other pieces that they make."""
    at = 0
    for number, group in enumerate(groups):
        separator = r"\^" if "^" in group else ","
        components = [words_in(component) for component in re.split(separator, group)]
        roles = iter(_roles(components))
        group_words = []
        for position, component in enumerate(components):
            words = []
            for text in component:
                letters = ((1 << len(text)) - 1) << at
                words.append(Piece(text, letters, next(roles), is_a_word=True, group=number, component=position))
                at += len(text)
            yield from words
            yield from _joined_runs(words)
            group_words += words
        if group_words:
            yield from _east_asian_pieces(group_words)


def _joined_runs(words: list[Piece]) -> Iterator[Piece]:
    """Each short run of a component's words as one piece, and all its words as one."""
    for length in range(2, _LONGEST_JOINED_RUN + 1):
        for start in range(len(words) - length + 1):
            yield joined(words[start : start + length])
    if len(words) > _LONGEST_JOINED_RUN:
        yield joined(words)


def _east_asian_pieces(words: list[Piece]) -> Iterator[Piece]:
    """A component group in Han, Hangul or kana as one piece, and its halves if it was written as one word."""
    first = words[0]
    if script_of(plain_form(first.text)) not in (*SYLLABIC, Script.KANA):
        return
    yield joined(words)
    if len(words) == 1 and script_of(first.text) in SYLLABIC and len(first.text) <= _LONGEST_UNSEPARATED_NAME:
        for cut in FAMILY_NAME_LENGTHS:
            yield from (half for half in halves(first, cut) if half.text)


def joined(words: list[Piece]) -> Piece:
    role = next((word.role for word in words if word.role is not Role.OTHER), Role.OTHER)
    return Piece(
        "".join(word.text for word in words), sum(word.letters for word in words), role, component=words[0].component
    )


def halves(word: Piece, cut: int) -> tuple[Piece, Piece]:
    """A word as a family name of `cut` letters, and a given name of the rest."""
    first_letter = word.letters & -word.letters  # The lowest bit.
    family_letters = word.letters & ((first_letter << cut) - 1)
    family = Piece(word.text[:cut], family_letters, Role.FAMILY, whole=word.text)
    given = Piece(word.text[cut:], word.letters ^ family_letters, Role.GIVEN, whole=word.text, component=1)
    return family, given


def _roles(components: list[list[str]]) -> list[Role]:
    """The role of each word.

    Where nothing parts the family name from the given one, they are the first and the last of the full words.
    """
    words = list(chain.from_iterable(components))
    family_end = len(components[0])
    names = [at for at, word in enumerate(words) if word not in TITLES]
    full = [at for at in names if not is_initial(words[at]) and words[at] not in PARTICLES]
    if 0 < family_end < len(words):
        family = [at for at in full if at < family_end]
        if not family:
            family = list(range(family_end))
        given = [at for at in names if at >= family_end]
    else:
        family = full[:1]
        given = full[-1:] if len(full) > 1 else [at for at in names if at not in full]
    roles = [Role.OTHER] * len(words)
    for at in family:
        roles[at] = Role.FAMILY
    if given:
        roles[given[0]] = Role.GIVEN
    return roles

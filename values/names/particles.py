"""The particles of family names, such as da, de la and van den, and how to tell them from names that look the same."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from dicomseek.values.names import syllables
from dicomseek.values.names.expressions import by_syllables
from dicomseek.values.names.romanization import script_of
from dicomseek.values.names.words import SYLLABIC, Piece, is_initial, joined, plain_form
from dicomseek.values.text.patterns import STAR

_OF_SEVERAL_WORDS = """van de, van den, van der, van het, van t, van ter, von dem, von den, von der, von und zu, op de,
    op den, op t, in t, uit de, uit den, aan de, aan den, auf der, de la, de las, de los, de lo, de le, de l"""
_PHRASES = [tuple(phrase.split()) for phrase in _OF_SEVERAL_WORDS.split(",")]
_JOINED_PHRASES = ["".join(phrase) for phrase in _PHRASES if len(phrase[-1]) > 1]
# These are also written as one word with the name.
_JOINABLE = """al ben bin da dal dalla das de degli dei del della delle dello den des di do dos du el la le lo mac mc
    ten ter van von""".split()
_ONLY_APART = "af av binte binti bint bt dall dell der e ibn te ul vd vom y zu zum zur".split()
_WORDS = frozenset([*_JOINABLE, *_ONLY_APART, *_JOINED_PHRASES])
_BEFORE_AN_APOSTROPHE = ("d", "l")
_CONJUNCTIONS = ("e", "y")
_ALSO_NAMES = frozenset("al ben bin das della mac".split())
_EAST_ASIAN_FAMILY_NAMES = frozenset("do du le lo".split())
_ALSO_SYLLABLES = frozenset("ben bin da dal de di do du la le lo te van".split())
_KOREAN_SYLLABLES = ("da", "dal", "do", "du")
_VIETNAMESE = re.compile(
    "(?:ch|gh?|gi|kh?|ngh?|nh?|ph|qu|t[hr]?|[bcdhlmrsvx])?"
    "(?:(?:[aeiou]|ie|ye|oa|oe|ua|uo|uy|uye)(?:ch?|n[gh]?|[mpt])?|y|a[iouy]|e[ou]|i[au]|ieu|oai?|oi|uo?i|uu|uou)"
)
_MOST_CHINESE_SYLLABLES = 2
_SHORTEST_STEM = 3
_SHORTEST_STEM_ALONE = 4


class Particle(NamedTuple):
    """A particle of a key, which a name need not have."""

    words: tuple[Piece, ...]
    stem: Piece
    """The word that it belongs to."""
    is_first: bool = False
    """Whether the key begins with it."""
    may_be_a_name: bool = False
    """As in Ben Smith, but not in Al-Rashid or Ben Ali^Omar."""

    @property
    def text(self) -> str:
        return "".join(map(_text, self.words))

    @property
    def letters(self) -> int:
        return joined(list(self.words)).letters


def _text(word: Piece) -> str:
    """The word with its accents, for Lê, Văn and Đỗ are no particles."""
    return word.text.strip(STAR)


def _is_a_syllable(word: str) -> bool:
    """Whether it is one syllable of Vietnamese or of pinyin."""
    return word in syllables.wade_giles() or bool(_VIETNAMESE.fullmatch(word))


def _may_be_east_asian(word: Piece) -> bool:
    plain = plain_form(_text(word))
    if script_of(plain) in SYLLABIC or _is_a_syllable(plain):
        return True
    return by_syllables(plain, syllables.wade_giles(), _MOST_CHINESE_SYLLABLES) is not None


def particles_among(words: Sequence[Piece], unspaced: frozenset[str]) -> tuple[Particle, ...]:
    """The particles among the words of a key. `unspaced` has those words joined that no space parts."""
    found = []
    start = 0
    while start < len(words):
        end = start + _length_of_particle(words[start:], unspaced)
        if end > start and (particle := _particle(words, start, end, unspaced)):
            found.append(particle)
        start = max(end, start + 1)
    return tuple(found)


def _length_of_particle(words: Sequence[Piece], unspaced: frozenset[str]) -> int:
    """How many of the first words look like one particle."""
    texts = tuple(map(_text, words))
    lengths = [len(phrase) for phrase in _PHRASES if texts[: len(phrase)] == phrase]
    if texts[0] in _WORDS or (texts[0] in _BEFORE_AN_APOSTROPHE and "".join(texts[:2]) in unspaced):
        lengths.append(1)
    return max(lengths, default=0)


def _particle(words: Sequence[Piece], start: int, end: int, unspaced: frozenset[str]) -> Particle | None:
    """The words from `start` to `end` as a particle, or None if they are a name or an initial where they stand."""
    own_words = tuple(words[start:end])
    text = "".join(map(_text, own_words))
    if end == len(words) or words[end].component != words[start].component:  # Dutch lists have "Berg, van den".
        return Particle(own_words, words[0]) if start > 0 and text in _JOINED_PHRASES else None
    stem = words[end]
    if is_initial(_text(stem)) or _text(stem) in _WORDS or (text in _CONJUNCTIONS and start == 0):
        return None
    if text in _EAST_ASIAN_FAMILY_NAMES and _is_a_syllable(plain_form(_text(stem))):
        return None  # Le Minh
    is_attached = own_words[-1].text + stem.text in unspaced
    if is_attached and text in _ALSO_SYLLABLES and text not in _ALSO_NAMES and start > 0:
        return None  # Kim Da-hyeon
    is_in_the_family_name = stem.component == 0 and words[-1].component > 0
    may_be_a_name = text in _ALSO_NAMES and not is_attached and not is_in_the_family_name
    return Particle(own_words, stem, is_first=start == 0, may_be_a_name=may_be_a_name)


def can_do_without(name: Sequence[Piece], particle: Particle, partner: Piece, *, has_company: bool) -> bool:
    """Whether a name may lack a particle, which it may not if that is more likely a name itself.

    `partner` is the piece of the name that is like the stem. `has_company` says that a further word matches too.
    """
    has_components = any(word.component for word in name)
    may_be_the_family_name = partner.component == 0  # Without components, any word may be.
    if particle.may_be_a_name:  # Ben Smith is not Smith^John, and Ben Thomas Smith is not Smith^Thomas.
        return may_be_the_family_name and (has_company or len(name) == 1)
    if particle.text not in _ALSO_SYLLABLES:
        return True
    if _is_a_syllable(plain_form(_text(particle.stem))) and all(map(_may_be_east_asian, name)):
        return False  # Wang De Ming is not Wang^Ming, but Ana de Lima is Lima^Ana.
    if not particle.is_first:  # Kim Da Hyeon is not Kim^Hyeon Suk.
        is_korean = plain_form(_text(particle.stem)) in syllables.read_as("korean")
        return may_be_the_family_name or not (is_korean or _may_be_east_asian(particle.stem))
    if particle.text in _EAST_ASIAN_FAMILY_NAMES and not has_components:
        return len(name) == 1 or (len(name) == 2 and has_company)  # Le Jennifer is not Jennifer Smith.
    return may_be_the_family_name  # Du Xiaoming is not Zhang^Xiaoming.


def with_other_particles(word: str, *, has_company: bool) -> set[str]:
    """The word with a particle joined to it, and without the one that it may begin with."""
    spellings = _with_each_particle(word, has_company)
    for particle in [*_JOINABLE, *_JOINED_PHRASES]:
        stem = word.removeprefix(particle)
        if stem != word and _can_be_joined(particle, stem, has_company):
            spellings.add(stem)
            if particle in _JOINED_PHRASES:  # A shorter one is too often only the start of a name, as in Daniel.
                spellings |= _with_each_particle(stem, has_company)
    return spellings - {word}


def _with_each_particle(stem: str, has_company: bool) -> set[str]:
    particles = [*_JOINABLE, *_JOINED_PHRASES]
    return {particle + stem for particle in particles if _can_be_joined(particle, stem, has_company)}


def _can_be_joined(particle: str, stem: str, has_company: bool) -> bool:
    if particle in _ALSO_SYLLABLES and _is_a_syllable(stem):
        return False  # Deming is not Ming.
    if particle in _KOREAN_SYLLABLES and stem in syllables.read_as("korean"):
        return False  # Dahyeon is not Hyeon.
    if has_company or particle in _JOINED_PHRASES:
        return len(stem) >= _SHORTEST_STEM
    return len(stem) >= _SHORTEST_STEM_ALONE

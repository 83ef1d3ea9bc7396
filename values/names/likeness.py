"""What one word of a fuzzy key looks for among the tokens of a name, for each kind of likeness."""

import re
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from dicomseek.values.names import (
    alphabets,
    devanagari,
    expressions,
    particles,
    sounds,
    syllables,
    tables,
    thai,
    tokens,
)
from dicomseek.values.names.expressions import by_syllables
from dicomseek.values.names.romanization import Script, pinyin, romanized, script_of, simplified
from dicomseek.values.names.tokens import CANTONESE, LOOSE, PINYIN, SOUND, UNVOWELED, VARIANT, WORD
from dicomseek.values.names.words import SYLLABIC, plain_form
from dicomseek.values.text import patterns
from dicomseek.values.text.folding import fold, nfc
from dicomseek.values.text.patterns import STAR

LONGEST_EXPRESSION = 900
"""The engine takes 1,000 characters, and a path goes before it."""
_LONGEST_RESPELT = 20
_SHORTEST_ROMANIZED_PREFIX = 4
_SHORTEST_WITH_A_SWAP = 3
_SHORTEST_WITH_A_SLIP = 5
_SHORTEST_START_IN_COMPANY = 3
_SHORTEST_START_ALONE = 4
_MOST_KOREAN_SYLLABLES = 3
_MOST_CHINESE_SYLLABLES = 2
_SHORTEST_WITH_TWO_FAULTS = 7
_SHORTEST_BY_CONSONANTS = 4
_USUAL_KANJI = str.maketrans("髙﨑嵜𠮷邉", "高崎崎吉邊")


class Kind(Enum):
    """A kind of likeness, with what it costs in the ranking and the least `fuzzy_level` that has it."""

    SAME = 0.0, 1
    TITLE = 0.3, 1
    """One of the words has a Thai title joined to it, or they have different ones."""
    VARIANT = 0.5, 1
    LOOSE = 1.5, 1
    READING = 1.0, 1
    JAPANESE = 1.1, 1
    PREFIX = 2.0, 1
    NEWBORN = 2.4, 2
    """Both are placeholders for the name of a newborn."""
    NICKNAME = 2.5, 2
    SOUND = 3.0, 2
    TRANSCRIPTION = 2.8, 1
    INITIAL = 3.5, 2
    SLIP = 4.0, 3
    SHORT_SLIP = 4.2, 3
    """In a word too short for one, so it counts only beside another word that is the same."""
    SHORTENED = 4.5, 3
    """The stored word is the start of the key's."""
    PARTICLE = 4.6, 3
    CONSONANTS = 5.0, 3
    SLIP_IN_SPELLING = 5.5, 3
    """A slip, beside a difference of spelling."""

    def __init__(self, cost: float, level: int) -> None:
        self.cost = cost
        self.level = level


class Wanted(NamedTuple):
    """Tokens, by their text or by a pattern with wild cards, and by regular expressions."""

    patterns: tuple[str, ...] = ()
    expressions: tuple[str, ...] = ()

    @classmethod
    def any_of(cls, alternatives: Iterable["Wanted"]) -> "Wanted":
        all_patterns: set[str] = set()
        all_expressions: set[str] = set()
        for wanted in alternatives:
            all_patterns.update(wanted.patterns)
            all_expressions.update(wanted.expressions)
        return cls(tuple(sorted(all_patterns)), tuple(sorted(all_expressions)))

    def is_among(self, stored: frozenset[str]) -> bool:
        """Whether any of the stored tokens is wanted."""
        plain, prefixes, wild = _sorted_out(self.patterns)
        if not plain.isdisjoint(stored) or any(token.startswith(prefixes) for token in stored):
            return True
        for pattern in wild:
            if any(patterns.matches(pattern, token) for token in stored):
                return True
        for expression in self.expressions:
            if any(_may_fit(expression, token) and _compiled(expression).fullmatch(token) for token in stored):
                return True
        return False


@lru_cache(maxsize=1024)
def _sorted_out(wanted: tuple[str, ...]) -> tuple[frozenset[str], tuple[str, ...], list[str]]:
    """The patterns by how they are compared: as they are, as prefixes, and with their wild cards."""
    prefixes = []
    wild = []
    for pattern in filter(patterns.is_wild, wanted):
        if pattern.endswith(STAR) and not patterns.is_wild(pattern[:-1]):
            prefixes.append(pattern[:-1])
        else:
            wild.append(pattern)
    return frozenset(wanted), tuple(prefixes), wild


def _may_fit(expression: str, token: str) -> bool:
    """Whether an expression is worth compiling for a token.

    Compiling takes longer than all the rest, and an expression for another script is seldom needed.
    """
    return (token[0] == expression[0] and token.isascii() == expression.isascii()) or "." in expression


@lru_cache(maxsize=1024)
def _compiled(expression: str) -> re.Pattern[str]:
    return re.compile(expression)


@lru_cache(maxsize=4096)
def in_the_tokens(word: str) -> dict[Kind, tuple[str, ...]]:
    """The tokens that a word looks for, for the kinds of likeness that tokens were made for. Every format has them."""
    # Viewers put stars around what was typed, so a word between stars is a word too.
    bare = word.strip(STAR)
    wanted = {} if patterns.is_wild(bare) else _tokens_like(bare)
    if patterns.is_wild(word):
        wanted.setdefault(Kind.PREFIX, set()).add(patterns.simplified(WORD + nfc(fold(word)) + STAR))
    return {kind: tuple(sorted(wanted[kind])) for kind in Kind if wanted.get(kind)}


def _tokens_like(word: str) -> dict[Kind, set[str]]:
    """The tokens that a word without wild cards looks for."""
    plain = plain_form(word)
    script = script_of(plain)
    variants = {plain, *tokens.variants_of(word, script)}
    spellings = tokens.latin_spellings(word, script)
    wanted: dict[Kind, set[str]] = {kind: set() for kind in Kind}
    wanted[Kind.SAME].add(WORD + plain)
    wanted[Kind.VARIANT] |= _as_words_or_variants(variants)
    wanted[Kind.PREFIX] |= {token + STAR for token in _as_words_or_variants(variants)}
    if script is Script.ABJAD:
        for variant in variants:
            for latin in romanized(variant, script):
                wanted[Kind.SOUND] |= _with_any_vowels(sounds.unvoweled_keys(latin))
    elif script in SYLLABIC:
        wanted[Kind.VARIANT] |= {WORD + spelling for spelling in spellings}
    else:
        wanted[Kind.VARIANT] |= _as_words_or_variants(spellings)
        long_enough = [spelling for spelling in spellings if len(spelling) >= _SHORTEST_ROMANIZED_PREFIX]
        wanted[Kind.PREFIX] |= {WORD + spelling + STAR for spelling in long_enough}
        wanted[Kind.LOOSE], wanted[Kind.SOUND] = tokens.likenesses(spellings, script)
    if script is Script.LATIN:
        wanted[Kind.VARIANT] |= {PINYIN + spelling for spelling in spellings}
        wanted[Kind.SOUND] |= {UNVOWELED + sounds.consonant_key(spelling) for spelling in spellings}
    return wanted


def _as_words_or_variants(spellings: set[str]) -> set[str]:
    return {WORD + spelling for spelling in spellings} | {VARIANT + spelling for spelling in spellings}


def _with_any_vowels(consonant_keys: Iterable[str]) -> set[str]:
    """The tokens of sound that have these consonants."""
    found: set[str] = set()
    for key in consonant_keys:
        found.update(SOUND + voweled for voweled in sounds.with_any_vowels(key))
    return found


@lru_cache(maxsize=4096)
def likenesses_of(word: str, level: int, *, has_company: bool = False, is_joined: bool = False) -> dict[Kind, Wanted]:
    """All that a word looks for at a level, the closest kind first. A word joined from two gets only close kinds."""
    found = {kind: Wanted(wanted) for kind, wanted in in_the_tokens(word).items()}
    bare = word.strip(STAR)
    plain = plain_form(bare)
    if not patterns.is_wild(bare) and len(plain) <= _LONGEST_RESPELT:
        script = script_of(plain)
        found[Kind.READING] = Wanted(expressions=_readings(plain, script))
        found[Kind.JAPANESE] = Wanted(_japanese(plain, script))
        if script is Script.OTHER:
            found[Kind.TITLE] = _words(sorted(thai.with_any_title(plain)))
        elif not is_joined and plain.isalpha() and len(plain) > 1:
            found.update(_looser(bare, plain, script, has_company))
    kinds = [kind for kind in found if kind.level <= level and (not is_joined or kind.cost <= Kind.LOOSE.cost)]
    kinds.sort(key=lambda kind: kind.cost)
    return {kind: found[kind] for kind in kinds if found[kind].patterns or found[kind].expressions}


def _for_tokens(marker: str, *found: str | None) -> tuple[str, ...]:
    """The expressions, for the tokens that begin with the marker. Those that are too long are left out."""
    return tuple(marker + expression for expression in found if expression and len(expression) <= LONGEST_EXPRESSION)


def _readings(word: str, script: Script) -> tuple[str, ...]:
    """Expressions that lead between Latin letters and Hangul, Devanagari, or Han in Cantonese and Wade-Giles."""
    if script is Script.OTHER:
        return _for_tokens(WORD, devanagari.to_latin(word))
    if script is Script.HANGUL:
        return _for_tokens(WORD, by_syllables(word, syllables.korean(), _MOST_KOREAN_SYLLABLES))
    if script is Script.HAN:
        return _in_chinese(word)
    if not word.isascii():
        return ()
    return (
        *_for_tokens(WORD, by_syllables(word, syllables.read_as("korean"), _MOST_KOREAN_SYLLABLES)),
        *_for_tokens(CANTONESE, by_syllables(word, syllables.read_as("cantonese"), _MOST_CHINESE_SYLLABLES)),
        *_for_tokens(PINYIN, by_syllables(word, syllables.read_as("wade-giles"), _MOST_CHINESE_SYLLABLES)),
        *_for_tokens(WORD, devanagari.from_latin(word)),
    )


def _japanese(word: str, script: Script) -> tuple[str, ...]:
    """The tokens of a word's readings if it is in kanji, and of its kanji if it is in Latin letters or kana."""
    found: set[str] = set()
    if script is Script.HAN:
        for form in (word, word.translate(_USUAL_KANJI)):
            found.update(LOOSE + sounds.ROMAJI + reading for reading in tables.readings_of_kanji().get(form, ()))
        return tuple(sorted(found))
    spellings = romanized(word, script) if script is Script.KANA else {word}
    for spelling in filter(sounds.may_be_romaji, spellings):
        reading = sounds.romaji(spelling).removeprefix(sounds.ROMAJI)
        for kanji in tables.kanji_by_reading().get(reading, ()):
            found.add(WORD + kanji)
            # A stored variant, such as 髙橋, is known by its simplified form.
            found |= _as_words_or_variants({simplified(kanji)})
    return tuple(sorted(found))


def _in_chinese(word: str) -> tuple[str, ...]:
    """Expressions for the Cantonese and the Wade-Giles spellings of a word in Han."""
    cantonese: dict[str, list[str]] = {character: [] for character in word}
    wade_giles: dict[str, list[str]] = {character: [] for character in word}
    for character in set(word):
        for reading in tables.jyutping().get(character, ()):
            cantonese[character] += syllables.cantonese().get(reading, ())
        for reading in pinyin(character):
            wade_giles[character] += syllables.wade_giles().get(reading, ())
    return _for_tokens(
        WORD,
        by_syllables(word, cantonese, _MOST_CHINESE_SYLLABLES),
        by_syllables(word, wade_giles, _MOST_CHINESE_SYLLABLES),
    )


def _looser(word: str, plain: str, script: Script, has_company: bool) -> Iterator[tuple[Kind, Wanted]]:
    """What a word looks for by transcription, as a nickname, and with faults."""
    yield Kind.TRANSCRIPTION, _transcriptions(plain, script)
    yield Kind.NICKNAME, _words(tables.nicknames().get(plain, ()))
    if script not in (Script.LATIN, Script.CYRILLIC, Script.GREEK):
        return
    if len(plain) >= _SHORTEST_WITH_A_SLIP:
        yield Kind.SLIP, Wanted(expressions=_for_tokens(WORD, expressions.with_a_slip(plain)))
    elif has_company and len(plain) >= _SHORTEST_WITH_A_SWAP:
        slips = expressions.with_a_slip(plain, only_swaps=len(plain) == _SHORTEST_WITH_A_SWAP)
        yield Kind.SHORT_SLIP, Wanted(expressions=_for_tokens(WORD, slips))
    shortest = _SHORTEST_START_IN_COMPANY if has_company else max(len(plain) - 2, _SHORTEST_START_ALONE)
    yield Kind.SHORTENED, _words(plain[:end] for end in range(shortest, len(plain) - 1))
    if script is Script.LATIN:
        yield Kind.PARTICLE, _words(sorted(particles.with_other_particles(plain, has_company=has_company)))
    if len(plain) >= _SHORTEST_WITH_TWO_FAULTS and plain.isascii():
        slips = expressions.with_a_slip(sounds.loose_spelling(plain))
        yield Kind.SLIP_IN_SPELLING, Wanted(expressions=_for_tokens(LOOSE, slips))
    keys = {sounds.consonant_key(spelling) for spelling in tokens.latin_spellings(word, script)}
    alike = _with_any_vowels(key for key in keys if len(key) >= _SHORTEST_BY_CONSONANTS)
    yield Kind.CONSONANTS, Wanted(tuple(sorted(alike)))


def _transcriptions(word: str, script: Script) -> Wanted:
    """A Latin word in the other alphabets, or a word of one of them in Latin letters."""
    if script is not Script.LATIN:
        return Wanted(expressions=_for_tokens(WORD, *(alphabets.to_latin(word, name) for name in alphabets.NAMES)))
    in_alphabets = [alphabets.from_latin(word, name) for name in alphabets.NAMES]
    respelt = sorted(LOOSE + sounds.loose_spelling(spelling) for spelling in alphabets.with_chi_respelt(word))
    return Wanted(tuple(respelt), _for_tokens(WORD, *in_alphabets))


def _words(words: Iterable[str]) -> Wanted:
    return Wanted(tuple(WORD + word for word in words))

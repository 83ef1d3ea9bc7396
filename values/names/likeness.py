"""What one word of a fuzzy key looks for among the tokens of a name, for each kind of likeness."""

import re
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from dicomseek.values.names import alphabets, expressions, sounds, syllables, tables, tokens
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
_SHORTEST_WITH_A_SLIP = 5
_SHORTEST_WITH_TWO_FAULTS = 7
_SHORTEST_BY_CONSONANTS = 4
_GLUED = ("de", "van", "von", "mc", "mac")
_USUAL_KANJI = str.maketrans("髙﨑嵜𠮷邉", "高崎崎吉邊")


class Kind(Enum):
    """With what a match of this kind costs in the ranking, and the least `fuzzy_level` that has it."""

    SAME = 0.0, 1
    VARIANT = 0.5, 1
    LOOSE = 1.5, 1
    READING = 1.0, 1
    JAPANESE = 1.1, 1
    PREFIX = 2.0, 1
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
        self.cost, self.level = cost, level


class Wanted(NamedTuple):
    """Tokens, by their text or by a pattern with wild cards, and by regular expressions."""

    patterns: tuple[str, ...] = ()
    expressions: tuple[str, ...] = ()

    @classmethod
    def any_of(cls, each: Iterable["Wanted"]) -> "Wanted":
        return cls(*(tuple(sorted({one for its in kind for one in its})) for kind in zip(*each, strict=True)))

    def is_among(self, stored: frozenset[str]) -> bool:
        plain, prefixes, wild = _sorted_out(self.patterns)
        return (
            not plain.isdisjoint(stored)
            or any(token.startswith(prefixes) for token in stored)
            or any(patterns.matches(one, token) for one in wild for token in stored)
            or any(
                _compiled(one).fullmatch(token) for one in self.expressions for token in stored if _may_fit(one, token)
            )
        )


@lru_cache(maxsize=1024)
def _sorted_out(wanted: tuple[str, ...]) -> tuple[frozenset[str], tuple[str, ...], list[str]]:
    wild = list(filter(patterns.is_wild, wanted))
    prefixes = [one for one in wild if one.endswith(STAR) and not patterns.is_wild(one[:-1])]
    return frozenset(wanted), tuple(one[:-1] for one in prefixes), [one for one in wild if one not in prefixes]


def _may_fit(expression: str, token: str) -> bool:
    """Compiling takes longer than all the rest, and one for another script is seldom needed."""
    return (token[0] == expression[0] and token.isascii() == expression.isascii()) or "." in expression


@lru_cache(maxsize=1024)
def _compiled(expression: str) -> re.Pattern[str]:
    return re.compile(expression)


@lru_cache(maxsize=4096)
def in_the_tokens(word: str) -> dict[Kind, tuple[str, ...]]:
    """The likenesses that the tokens were made for. Every format has them."""
    wanted: dict[Kind, set[str]] = {kind: set() for kind in Kind}
    if patterns.is_wild(word):
        wanted[Kind.PREFIX].add(patterns.simplified(WORD + nfc(fold(word)) + STAR))
    # Viewers put stars around what was typed, so a word between stars is a word too.
    if not patterns.is_wild(word := word.strip(STAR)):
        plain = plain_form(word)
        script = script_of(plain)
        own, spellings = {plain, *tokens.variants_of(word, script)}, tokens.latin_spellings(word, script)
        wanted[Kind.SAME].add(WORD + plain)
        wanted[Kind.VARIANT] |= {kind + one for kind in (WORD, VARIANT) for one in own}
        wanted[Kind.PREFIX] |= {kind + one + STAR for kind in (WORD, VARIANT) for one in own}
        if script is Script.ABJAD:
            keys = {key for one in own for latin in romanized(one, script) for key in sounds.unvoweled_keys(latin)}
            wanted[Kind.SOUND] |= {SOUND + one for key in keys for one in sounds.with_any_vowels(key)}
        elif script in SYLLABIC:
            wanted[Kind.VARIANT] |= {WORD + one for one in spellings}
        else:
            wanted[Kind.VARIANT] |= {kind + one for kind in (WORD, VARIANT) for one in spellings}
            long_enough = [one for one in spellings if len(one) >= _SHORTEST_ROMANIZED_PREFIX]
            wanted[Kind.PREFIX] |= {WORD + one + STAR for one in long_enough}
            wanted[Kind.LOOSE], wanted[Kind.SOUND] = tokens.likenesses(spellings, script)
        if script is Script.LATIN:
            wanted[Kind.VARIANT] |= {PINYIN + one for one in spellings}
            wanted[Kind.SOUND] |= {UNVOWELED + sounds.consonant_key(one) for one in spellings}
    return {kind: tuple(sorted(found)) for kind, found in wanted.items() if found}


@lru_cache(maxsize=4096)
def likenesses_of(word: str, level: int, *, has_company: bool = False, is_joined: bool = False) -> dict[Kind, Wanted]:
    """The closest first. A word that we have joined from two gets only the close kinds."""
    found = {kind: Wanted(its) for kind, its in in_the_tokens(word).items()}
    if not patterns.is_wild(word := word.strip(STAR)) and len(plain := plain_form(word)) <= _LONGEST_RESPELT:
        script = script_of(plain)
        found |= {Kind.READING: Wanted((), _readings(plain, script)), Kind.JAPANESE: Wanted(_japanese(plain, script))}
        if not is_joined and plain.isalpha() and len(plain) > 1:
            found |= _looser(word, plain, script, has_company)
    kinds = (kind for kind in found if kind.level <= level and (not is_joined or kind.cost <= Kind.LOOSE.cost))
    return {kind: found[kind] for kind in sorted(kinds, key=lambda kind: kind.cost) if any(found[kind])}


def _expressions(*each: tuple[str, str | None]) -> tuple[str, ...]:
    """Each comes with the first letter of the tokens that it is for."""
    return tuple(kind + one for kind, one in each if one and len(one) <= LONGEST_EXPRESSION)


def _readings(word: str, script: Script) -> tuple[str, ...]:
    """Between Latin letters and Hangul, or Han as it is read in Cantonese and in Wade-Giles."""
    if script is Script.HANGUL:
        return _expressions((WORD, by_syllables(word, syllables.korean(), 3)))
    if script is Script.HAN:
        return _in_chinese(word)
    systems = ((WORD, "korean", 3), (CANTONESE, "cantonese", 2), (PINYIN, "wade-giles", 2)) if word.isascii() else ()
    return _expressions(*((kind, by_syllables(word, syllables.read_as(one), most)) for kind, one, most in systems))


def _japanese(word: str, script: Script) -> tuple[str, ...]:
    """Between kanji and their readings, in Latin letters or kana."""
    if script is Script.HAN:
        readings = {
            one for form in (word, word.translate(_USUAL_KANJI)) for one in tables.readings_of_kanji().get(form, ())
        }
        return tuple(LOOSE + sounds.ROMAJI + one for one in sorted(readings))
    spellings = filter(sounds.may_be_romaji, romanized(word, script) if script is Script.KANA else [word])
    romaji = [sounds.romaji(one).removeprefix(sounds.ROMAJI) for one in spellings]
    kanji = [one for reading in romaji for one in tables.kanji_by_reading().get(reading, ())]
    # A stored variant, such as 髙橋, is known by its simplified form.
    simple = {kind + simplified(one) for one in kanji for kind in (WORD, VARIANT)}
    return tuple(sorted({*(WORD + one for one in kanji), *simple}))


def _in_chinese(word: str) -> tuple[str, ...]:
    def spelt(readings: dict[str, Iterable[str]], spellings: expressions.Table) -> str | None:
        table = {one: [latin for its in readings[one] for latin in spellings.get(its, ())] for one in word}
        return by_syllables(word, table, 2)

    cantonese = spelt({one: tables.jyutping().get(one, ()) for one in word}, syllables.cantonese())
    return _expressions((WORD, cantonese), (WORD, spelt({one: pinyin(one) for one in word}, syllables.wade_giles())))


def _looser(word: str, plain: str, script: Script, has_company: bool) -> Iterator[tuple[Kind, Wanted]]:
    transcribe = alphabets.from_latin if script is Script.LATIN else alphabets.to_latin
    yield Kind.TRANSCRIPTION, Wanted((), _expressions(*((WORD, transcribe(plain, one)) for one in alphabets.NAMES)))
    yield Kind.NICKNAME, Wanted(tuple(WORD + one for one in tables.nicknames().get(plain, ())))
    if script not in (Script.LATIN, Script.CYRILLIC, Script.GREEK):
        return
    if len(plain) >= _SHORTEST_WITH_A_SLIP:
        yield Kind.SLIP, Wanted((), _expressions((WORD, expressions.with_a_slip(plain))))
    elif has_company and len(plain) > 2:
        slips = expressions.with_a_slip(plain, only_swaps=len(plain) == 3)
        yield Kind.SHORT_SLIP, Wanted((), _expressions((WORD, slips)))
    least = 3 if has_company else max(len(plain) - 2, 4)
    yield Kind.SHORTENED, Wanted(tuple(WORD + plain[:end] for end in range(least, len(plain) - 1)))
    if len(plain) >= _SHORTEST_WITH_A_SLIP:
        bare = [rest for one in _GLUED if _SHORTEST_WITH_A_SLIP <= len(rest := plain.removeprefix(one)) < len(plain)]
        yield Kind.PARTICLE, Wanted(tuple(WORD + one for one in [*bare, *(one + plain for one in _GLUED)]))
    if len(plain) >= _SHORTEST_WITH_TWO_FAULTS and plain.isascii():
        yield (
            Kind.SLIP_IN_SPELLING,
            Wanted((), _expressions((LOOSE, expressions.with_a_slip(sounds.loose_spelling(plain))))),
        )
    codes = {sounds.consonant_key(one) for one in tokens.latin_spellings(word, script)}
    alike = (one for code in codes if len(code) >= _SHORTEST_BY_CONSONANTS for one in sounds.with_any_vowels(code))
    yield Kind.CONSONANTS, Wanted(tuple(sorted(SOUND + one for one in alike)))

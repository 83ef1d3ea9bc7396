"""Fuzzy person names: the tokens of a stored name, and what each word of a key looks for among them."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from enum import IntEnum
from functools import lru_cache
from itertools import groupby

from dicomseek.values import patterns
from dicomseek.values.names import sounds
from dicomseek.values.names.folding import Folding, fold, nfc
from dicomseek.values.names.romanization import Script, katakana, romanized, script_of, simplified
from dicomseek.values.patterns import ANY, STAR

# A token's first letter says what it is.
_WORD = "w"
_VARIANT = "v"
_LOOSE = "l"
_SOUND = "s"
# These two are only compared with alphabetic words: within their own script they would join strangers.
_PINYIN = "p"
_UNVOWELED = "u"
# Before a token that two words of the name have.
_TWICE = "2"

_LONGEST_WORD = 64
_SHORTEST_ROMANIZED_PREFIX = 4
_LONGEST_UNSEPARATED_NAME = 6
_APOSTROPHES = "'`´ʹʻʼ‘’"
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa", "þ": "th", "đ": "dj"})
_ARABIC_VARIANTS = str.maketrans("ةىیک", "هييك")
_ARTICLE = re.compile("^ال(?=...)")
_SYLLABIC = (Script.HAN, Script.HANGUL)
_BY_SOUND = (Script.LATIN, Script.CYRILLIC, Script.GREEK, Script.OTHER)


class Closeness(IntEnum):
    """What a word of the key scores for a match of each kind."""

    SOUND = 2
    PREFIX = 4
    LOOSE = 6
    VARIANT = 8
    SAME = 10


Word = tuple[tuple[Closeness, tuple[str, ...]], ...]
"""The patterns that a word of the key looks for among a name's tokens, by closeness."""
Reading = tuple[Word, ...]


def _is_in_word(character: str) -> bool:
    return character not in _APOSTROPHES and unicodedata.category(character) in _WORD_CATEGORIES


_WORD_CATEGORIES = frozenset({"Lu", "Ll", "Lt", "Lm", "Lo", "Mn", "Mc", "Nd", "Cf", "Cs"})


def _words(text: str) -> list[str]:
    """In lower case, with their accents."""
    words = ("".join(run) for inside, run in groupby(nfc(fold(text, Folding.CASE)), _is_in_word) if inside)
    return [word for word in words if fold(word).strip(STAR + ANY)]


def _plain(word: str) -> str:
    return nfc(fold(word))[:_LONGEST_WORD]


def _variants(word: str, script: Script) -> set[str]:
    """Other spellings in the word's own script."""
    plain = _plain(word)
    if script is Script.HAN:
        return {simplified(plain)}
    if script is Script.KANA:
        return {katakana(plain)}
    if script is Script.ABJAD:
        return {_ARTICLE.sub("", plain.translate(_ARABIC_VARIANTS))}
    return {_plain(word.translate(_UMLAUTS))}


def _latin_spellings(word: str, script: Script) -> set[str]:
    if script is Script.LATIN:
        return {
            spelling
            for spelling in {_plain(word), *_variants(word, script)}
            if spelling.isascii() and spelling.isalpha()
        }
    return romanized(word[:_LONGEST_WORD] if script is Script.CYRILLIC else _plain(word), script)


def _likenesses(spellings: set[str], script: Script) -> tuple[set[str], set[str]]:
    """The tokens of loose spelling, and those of sound."""
    if script is Script.KANA:
        return {_LOOSE + sounds.romaji(one) for one in spellings}, set()
    if script not in _BY_SOUND:
        return set(), set()
    loose = {_LOOSE + key for one in spellings for key in sounds.loose_spellings(one)}
    return loose, {_SOUND + key for one in spellings for key in sounds.sound_keys(one)}


@lru_cache(maxsize=65536)
def _tokens_of_word(word: str, by_sound: bool = True) -> frozenset[str]:
    plain = _plain(word)
    script = script_of(plain)
    spellings = _latin_spellings(word, script)
    tokens = {_WORD + plain} | {_VARIANT + one for one in _variants(word, script) - {plain}}
    if script is Script.ABJAD:
        spellings |= {bare for one in _variants(word, script) for bare in romanized(one, script)}
        return frozenset(tokens | {_UNVOWELED + key for one in spellings for key in sounds.unvoweled_keys(one)})
    tokens |= {(_PINYIN if script is Script.HAN else _VARIANT) + one for one in spellings - {plain}}
    loose, heard = _likenesses(spellings, script)
    return frozenset(tokens | loose | (heard if by_sound else set()))


def _joined(group: str) -> Iterator[str]:
    """What others may write as one word, and what they may write as two."""
    components = [_words(component) for component in group.split("^")]
    for words in components:
        for count in (2, 3):
            yield from ("".join(words[start : start + count]) for start in range(len(words) - count + 1))
        if len(words) > 3:
            yield "".join(words)
    words = [word for its in components for word in its]
    if words and script_of(_plain(words[0])) in (*_SYLLABIC, Script.KANA):
        yield "".join(words)
        if len(words) == 1 and script_of(words[0]) in _SYLLABIC and len(words[0]) <= _LONGEST_UNSEPARATED_NAME:
            yield from (part for cut in (1, 2, 3) for part in (words[0][:cut], words[0][cut:]) if part)


@lru_cache(maxsize=4096)
def tokens_of(groups: tuple[str, ...]) -> tuple[str, ...]:
    counts = Counter(token for word in _words("=".join(groups)) for token in _tokens_of_word(word))
    tokens = {*counts, *(_TWICE + token for token, count in counts.items() if count > 1)}
    tokens.update(*(_tokens_of_word(word, by_sound=False) for group in groups for word in _joined(group)))
    return tuple(sorted(tokens))


def _word_of_key(word: str) -> Word:
    wanted: dict[Closeness, set[str]] = {closeness: set() for closeness in Closeness}
    if patterns.is_wild(word):
        wanted[Closeness.PREFIX].add(patterns.simplified(_WORD + nfc(fold(word)) + STAR))
    # Viewers put stars around what was typed, so a word between stars is a word too.
    if not patterns.is_wild(word := word.strip(STAR)):
        plain = _plain(word)
        script = script_of(plain)
        own, spellings = {plain, *_variants(word, script)}, _latin_spellings(word, script)
        wanted[Closeness.SAME].add(_WORD + plain)
        wanted[Closeness.VARIANT] |= {kind + one for kind in (_WORD, _VARIANT) for one in own}
        wanted[Closeness.PREFIX] |= {kind + one + STAR for kind in (_WORD, _VARIANT) for one in own}
        if script is Script.ABJAD:
            keys = {key for one in own for latin in romanized(one, script) for key in sounds.unvoweled_keys(latin)}
            wanted[Closeness.SOUND] |= {_SOUND + one for key in keys for one in sounds.with_any_vowels(key)}
        elif script in _SYLLABIC:
            wanted[Closeness.VARIANT] |= {_WORD + one for one in spellings}
        else:
            wanted[Closeness.VARIANT] |= {kind + one for kind in (_WORD, _VARIANT) for one in spellings}
            long_enough = [one for one in spellings if len(one) >= _SHORTEST_ROMANIZED_PREFIX]
            wanted[Closeness.PREFIX] |= {_WORD + one + STAR for one in long_enough}
            wanted[Closeness.LOOSE], wanted[Closeness.SOUND] = _likenesses(spellings, script)
        if script is Script.LATIN:
            wanted[Closeness.VARIANT] |= {_PINYIN + one for one in spellings}
            wanted[Closeness.SOUND] |= {_UNVOWELED + sounds.consonant_key(one) for one in spellings}
    return tuple((closeness, tuple(sorted(found))) for closeness, found in wanted.items() if found)


def _reading(words: tuple[str, ...]) -> Reading:
    """Two words of a key that sound alike ask for two such words: Brandt^Brent is not every Brent."""
    reading = [_word_of_key(word) for word in words]
    counts = Counter(one for word in reading for one in {one for _, wanted in word for one in wanted})

    def needed(closeness: Closeness, one: str) -> str:
        return _TWICE + one if counts[one] > 1 and closeness not in (Closeness.SAME, Closeness.PREFIX) else one

    return tuple(
        tuple((close, tuple(needed(close, one) for one in wanted)) for close, wanted in word) for word in reading
    )


def readings_of(key: str) -> tuple[Reading, ...]:
    """The ways to take a key apart into words. A name matches if it has every word of one reading."""
    ways = [
        _words(key),
        ["".join(_words(part)) for part in re.split(r"[\s^=,]+", key)],  # O'Brien, Min-jun
        ["".join(_words(part)) for part in re.split("[=^,]", key)] if "^" in key else [],  # Van der Berg^Jan
    ]
    if len(ways[0]) == 1 and 1 < len(name := ways[0][0].strip(STAR)) <= 4 and script_of(name) in _SYLLABIC:
        ways.append([name[0], name[1:]])
    distinct = dict.fromkeys(tuple(dict.fromkeys(filter(None, words))) for words in ways)
    return tuple(_reading(words) for words in distinct if words)


def matches(readings: tuple[Reading, ...], groups: tuple[str, ...]) -> bool:
    tokens = tokens_of(groups)
    return any(
        all(
            any(patterns.matches(one, token) for _, wanted in word for one in wanted for token in tokens)
            for word in reading
        )
        for reading in readings
    )

"""The tokens of a stored name, among which a fuzzy key looks. Indices hold them, so a change is a new format."""

import re
from collections import Counter
from functools import lru_cache
from itertools import product

from dicomseek.values.names import sounds, tables
from dicomseek.values.names.romanization import Script, katakana, romanized, script_of, simplified
from dicomseek.values.names.words import LONGEST_WORD, Role, is_initial, pieces_of, plain_form

# A token's first letter says what it is.
WORD = "w"
VARIANT = "v"
LOOSE = "l"
SOUND = "s"
# These two are only compared with alphabetic words: within their own script they would join strangers.
PINYIN = "p"
UNVOWELED = "u"
CANTONESE = "y"
# The letter of a first given name that is only an initial.
INITIAL = "i"
# Before a token that two words of the name have.
TWICE = "2"

_LONGEST_CANTONESE_WORD = 2
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "ø": "oe", "å": "aa", "þ": "th", "đ": "dj"})
_ARABIC_VARIANTS = str.maketrans("ةىیک", "هييك")
_ARTICLE = re.compile("^ال(?=...)")
_BY_SOUND = (Script.LATIN, Script.CYRILLIC, Script.GREEK, Script.OTHER)


def variants_of(word: str, script: Script) -> set[str]:
    """Other spellings in the word's own script."""
    plain = plain_form(word)
    if script is Script.HAN:
        return {simplified(plain)}
    if script is Script.KANA:
        return {katakana(plain)}
    if script is Script.ABJAD:
        return {_ARTICLE.sub("", plain.translate(_ARABIC_VARIANTS))}
    return {plain_form(word.translate(_UMLAUTS))}


def latin_spellings(word: str, script: Script) -> set[str]:
    if script is Script.LATIN:
        return {
            spelling
            for spelling in {plain_form(word), *variants_of(word, script)}
            if spelling.isascii() and spelling.isalpha()
        }
    return romanized(word[:LONGEST_WORD] if script is Script.CYRILLIC else plain_form(word), script)


def likenesses(spellings: set[str], script: Script) -> tuple[set[str], set[str]]:
    """The tokens of loose spelling, and those of sound."""
    if script is Script.KANA:
        return {LOOSE + sounds.romaji(one) for one in spellings}, set()
    if script not in _BY_SOUND:
        return set(), set()
    loose = {LOOSE + key for one in spellings for key in sounds.loose_spellings(one)}
    return loose, {SOUND + key for one in spellings for key in sounds.sound_keys(one)}


@lru_cache(maxsize=65536)
def tokens_of_word(word: str, by_sound: bool = True) -> frozenset[str]:
    plain = plain_form(word)
    script = script_of(plain)
    spellings = latin_spellings(word, script)
    tokens = {WORD + plain} | {VARIANT + one for one in variants_of(word, script) - {plain}}
    if script is Script.ABJAD:
        spellings |= {bare for one in variants_of(word, script) for bare in romanized(one, script)}
        return frozenset(tokens | {UNVOWELED + key for one in spellings for key in sounds.unvoweled_keys(one)})
    tokens |= {(PINYIN if script is Script.HAN else VARIANT) + one for one in spellings - {plain}}
    if script is Script.HAN and len(plain) <= _LONGEST_CANTONESE_WORD:
        tokens |= {CANTONESE + "".join(one) for one in product(*(tables.jyutping().get(one, ()) for one in plain))}
    loose, heard = likenesses(spellings, script)
    return frozenset(tokens | loose | (heard if by_sound else set()))


@lru_cache(maxsize=4096)
def tokens_of(groups: tuple[str, ...]) -> tuple[str, ...]:
    pieces = list(pieces_of(groups))
    counts = Counter(token for piece in pieces if piece.is_a_word for token in tokens_of_word(piece.text))
    tokens = {*counts, *(TWICE + token for token, count in counts.items() if count > 1)}
    tokens.update(*(tokens_of_word(piece.text, by_sound=False) for piece in pieces if not piece.is_a_word))
    tokens.update(INITIAL + plain_form(one.text) for one in pieces if one.role is Role.GIVEN and is_initial(one.text))
    return tuple(sorted(tokens))

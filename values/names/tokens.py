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
    loose: set[str] = set()
    heard: set[str] = set()
    for spelling in spellings:
        if script is Script.KANA:
            loose.add(LOOSE + sounds.romaji(spelling))
        elif script in _BY_SOUND:
            loose.update(LOOSE + key for key in sounds.loose_spellings(spelling))
            heard.update(SOUND + key for key in sounds.sound_keys(spelling))
    return loose, heard


@lru_cache(maxsize=65536)
def tokens_of_word(word: str, by_sound: bool = True) -> frozenset[str]:
    plain = plain_form(word)
    script = script_of(plain)
    variants = variants_of(word, script)
    spellings = latin_spellings(word, script)
    tokens = {WORD + plain} | {VARIANT + variant for variant in variants - {plain}}
    if script is Script.ABJAD:
        for variant in variants:
            spellings |= romanized(variant, script)
        for spelling in spellings:
            tokens.update(UNVOWELED + key for key in sounds.unvoweled_keys(spelling))
        return frozenset(tokens)
    marker = PINYIN if script is Script.HAN else VARIANT
    tokens.update(marker + spelling for spelling in spellings - {plain})
    if script is Script.HAN and len(plain) <= _LONGEST_CANTONESE_WORD:
        readings = [tables.jyutping().get(character, ()) for character in plain]
        tokens.update(CANTONESE + "".join(syllables) for syllables in product(*readings))
    loose, heard = likenesses(spellings, script)
    tokens |= loose
    if by_sound:
        tokens |= heard
    return frozenset(tokens)


@lru_cache(maxsize=4096)
def tokens_of(groups: tuple[str, ...]) -> tuple[str, ...]:
    """The sorted tokens of a name, given as its component groups."""
    tokens: set[str] = set()
    words_having: Counter[str] = Counter()
    for piece in pieces_of(groups):
        if piece.is_a_word:
            words_having.update(tokens_of_word(piece.text))
        else:
            tokens |= tokens_of_word(piece.text, by_sound=False)
        if piece.role is Role.GIVEN and is_initial(piece.text):
            tokens.add(INITIAL + plain_form(piece.text))
    tokens.update(words_having)
    tokens.update(TWICE + token for token, count in words_having.items() if count > 1)
    return tuple(sorted(tokens))

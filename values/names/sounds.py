"""Keys that Latin spellings of one name share. Indices hold them, so a change here is a new index format."""

import re
from itertools import product

from jellyfish import metaphone


def _rules(*pairs: tuple[str, str]) -> list[tuple[re.Pattern[str], str]]:
    return [(re.compile(pattern), replacement) for pattern, replacement in pairs]


def _rewritten(word: str, rules: list[tuple[re.Pattern[str], str]]) -> str:
    for pattern, replacement in rules:
        word = pattern.sub(replacement, word)
    return word


ROMAJI = "j:"
_DOUBLED = (r"(.)\1+", r"\1")
# What transcriptions disagree on: Mueller and Muller, Yuriy and Iurii, Aleksey and Alexej.
_LOOSE = _rules(
    ("([aou])e", r"\1"),
    ("[yj]", "i"),
    ("x", "ks"),
    ("w", "v"),
    ("ph|ff$", "f"),
    ("s(?:c?h|ht|ch)?ch", "sh"),
    ("t(?:s?ch)", "ch"),
    ("kh", "h"),
    ("tz|tc(?!h)", "ts"),
    ("ck|c(?![ehi])", "k"),
    ("ou", "u"),
    _DOUBLED,
    ("ie", "e"),
    _DOUBLED,
)
_ROMAJI_WORD = re.compile(
    r"(?:(?:[kstnhmrgzbpd]y|[sct]h|ts|([kstp])\1h?|tch|[kstnhmyrwgzjdbpf])?[aiueo]|n|m(?=[bpm])|(?<=o)h)++"
)
# Hepburn and Kunrei, with long vowels written in any way or not at all.
_ROMAJI = _rules(
    ("oh(?![aiueoy])|ou", "o"),
    ("m(?=[bpm])", "n"),
    ("t?ch(?=i)|ts", "t"),
    ("t?ch", "ty"),
    ("sh(?=i)", "s"),
    ("sh", "sy"),
    ("j(?=i)|d(?=[iu])z?|dz", "z"),
    ("j", "zy"),
    ("f", "h"),
    _DOUBLED,
)
_AS_WRITTEN = _rules(
    ("^(?:mac|mc)(?=...)", "mak"),
    ("dt|th", "t"),
    ("sch", "sh"),
    ("t[sz]", "s"),
    ("q", "k"),
    ("(?<=.)gh(?=[aeiouy])", "h"),
    ("(?<=[ae])y", "i"),
)
# Metaphone reads English; most other languages read these letters differently.
_CONTINENTAL = _rules(("(?<![st])ch", "k"), ("j", "y"), ("w", "v"), ("g(?=[eiy])", "k"))
_VOWEL = re.compile("[aeiou]|(?<=[^aeiou])y")
_VOWEL_CLASSES = {"a": "ae", "e": "ei", "i": "i", "y": "i", "o": "o", "u": "o"}
_CONSONANT_PAIR = re.compile("(?<=[^aeiou])(?=[^aeiouh])")
_SINGLE = _rules(_DOUBLED)
# A final e may be silent, or stand for a or i.
_ENDINGS = [
    (re.compile(pattern), endings)
    for pattern, endings in [
        ("(?:ee|ie|[iyj]|eigh)$", ("i",)),
        ("ea$", ("a", "i")),
        ("e$", ("", "a", "i")),
        ("ah?$", ("a",)),
        ("(?:[ou]h?|ow)$", ("o", "")),
    ]
]


def loose_spelling(word: str) -> str:
    return _rewritten(word, _LOOSE)


def loose_spellings(word: str) -> set[str]:
    spellings = {loose_spelling(word)}
    return spellings | {romaji(word)} if may_be_romaji(word) else spellings


def may_be_romaji(word: str) -> bool:
    return bool(_ROMAJI_WORD.fullmatch(word))


def romaji(word: str) -> str:
    """The key that the Hepburn and Kunrei spellings of a Japanese word share."""
    return ROMAJI + _rewritten(word, _ROMAJI)


def _consonants(word: str) -> str:
    code = metaphone(word)
    if not code:
        return ""
    first = code[0]
    if first in "AEIOU":
        first = "A"
    elif word[0] + first in ("dT", "gK"):  # At the start of a name, D is seldom mistaken for T, or G for K.
        first = word[0].upper()
    # Whether an H is heard depends on the vowel after it, which spellings disagree on.
    return _rewritten(first + code[1:].replace("H", ""), _SINGLE)


def consonant_key(word: str) -> str:
    return _consonants(_rewritten(word, _AS_WRITTEN))


def sound_keys(word: str) -> set[str]:
    """A word's phonetic keys: its Metaphone codes, each with its first and its final vowel, roughly.

    Metaphone alone drops all vowels, which makes strangers alike.
    """
    if not (vowel := _VOWEL.search(word)):
        return set()
    plain = _rewritten(word, _AS_WRITTEN)
    codes = {_consonants(plain), _consonants(_rewritten(plain, _CONTINENTAL))} - {""}
    endings = next((endings for pattern, endings in _ENDINGS if pattern.search(word)), ("",))
    return {"".join(parts) for parts in product(codes, _VOWEL_CLASSES[vowel[0]], endings)}


def unvoweled_keys(word: str) -> set[str]:
    """The consonant keys of a romanized Arabic or Hebrew word, in which w and y may also be vowels."""
    readings = {word, word[:1] + word[1:].replace("w", "u").replace("y", "i")}
    return {consonant_key(_CONSONANT_PAIR.sub("a", reading)) for reading in readings} - {""}


def with_any_vowels(key: str) -> set[str]:
    """Every phonetic key that has these consonants."""
    return {key + vowel + ending for vowel in "aeio" for ending in ("", "a", "i", "o")}

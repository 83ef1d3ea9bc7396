"""How Hindi, Marathi and Nepali names are customarily written in Latin letters, which no official system describes.

Each entry is a run of Latin letters, then what it is written as. ^ and $ are the ends of a word. A vowel is listed as
its own letter, and also stands for its sign. The vowel अ that every consonant carries is often not written in Latin:
राहुल is Rahul, and not Rahula.
"""

import re
from collections import defaultdict
from functools import cache

from dicomseek.values.names import expressions

_ENTRIES = """b ब व भ, bh भ, c क च स, ch च छ, chh छ, cch च्छ, ck क, d द ड ढ ध, dh ध ढ ड, f फ, g ग घ ज, gh घ ग, h ह ः,
    j ज झ, jh झ, k क ख, kh ख, l ल ळ, m म ं, n न ण ं ँ ञ ङ, ng ङ ं ंङ, p प, ph फ, q क, r र ड ऋ, rh ढ, ri ऋ, ru ऋ, s स श ष ज,
    sh श ष स, t त ट थ ठ, th थ ठ त ट, v व भ ब, w व ब, x क्ष क्स, y य इ ई, z ज झ, ksh क्ष, chh क्ष, gy ज्ञ, dny ज्ञ,
    a अ आ ए ऐ ऑ, aa आ अ, e ए अ इ ई ऐ, ee ई इ, ea ई, i इ ई आइ, ie ई, o ओ औ ऑ अ, oo ऊ उ, u उ ऊ अ, ai ऐ ए, ay ऐ ए, ei ऐ,
    ey ए, oa ओ, au औ ऑ, ou औ ओ उ, ow औ ओ, aw औ, ia इया, io इयो, o$ व, e$ एय, ey$ एय"""
_SIGNS = dict(zip("आइईउऊऋएऐओऔऑ", "ािीुूृेैोौॉ", strict=True))
_LETTERS = str.maketrans({sign: letter for letter, sign in _SIGNS.items()} | {"ॅ": "ऐ", "ऱ": "र"})
_CARRIED_VOWEL = "अ"
_VIRAMA = "्"
_NUKTA = "़"
_CARRIES_ITS_VOWEL = re.compile("(?<=[क-ह])(?![ा-्])")
_DOUBLED = "bcdfgjklmnprstvz"
# An anusvara is not always written: सिंह is Singh or Sinha, and मेंहदी is Mehdi.
_ONLY_TO_LATIN = {"^": [""], "$": ["", "e"], "अ": [""], "ं": [""], "ँ": [""], "ः": [""], "ंह": ["ngh"]}
_ONLY_FROM_LATIN = {"^": [""], "$": [""], "a": ["ॅ"], "e": ["ॅ"], "e$": [""], "ngh": ["ंह"]}


def _pairs() -> list[tuple[str, str]]:
    """Each run of Latin letters with each of its spellings. A doubled consonant may be spelt as a single one."""
    pairs = []
    for entry in _ENTRIES.split(","):
        latin, *spellings = entry.split()
        pairs += [(latin, spelling) for spelling in spellings]
    return pairs + [(latin * 2, spelling) for latin, spelling in pairs if len(latin) == 1 and latin in _DOUBLED]


def _sounds(word: str) -> str:
    """The word with a letter for each consonant and each vowel, and so with no vowel signs and no virama."""
    with_every_vowel = _CARRIES_ITS_VOWEL.sub(_CARRIED_VOWEL, word.replace(_NUKTA, ""))
    return with_every_vowel.translate(_LETTERS).replace(_VIRAMA, "")


@cache
def _from_latin() -> expressions.Table:
    table: defaultdict[str, list[str]] = defaultdict(list)
    for latin, spellings in _ONLY_FROM_LATIN.items():
        table[latin] += spellings
    for latin, spelling in _pairs():
        table[latin].append(spelling)
        if spelling == _CARRIED_VOWEL:
            table[latin].append("")
        elif spelling[0] in _SIGNS:
            table[latin].append(_SIGNS[spelling[0]] + spelling[1:])
    return dict(table)


@cache
def _to_latin() -> expressions.Table:
    table: defaultdict[str, list[str]] = defaultdict(list)
    for sounds, spellings in _ONLY_TO_LATIN.items():
        table[sounds] += spellings
    for latin, spelling in _pairs():
        sounds = _sounds(spelling + _VIRAMA)
        end = "$" if latin.endswith("$") else ""
        table[sounds + end].append(latin.strip("$"))
    return dict(table)


def from_latin(word: str) -> str | None:
    """A regular expression for a Latin word's spellings in Devanagari. None if it has none."""
    return expressions.respelt(word, _from_latin(), f"[{_NUKTA}{_VIRAMA}ँ]*")


def to_latin(word: str) -> str | None:
    """A regular expression for a word's Latin spellings. None if the word is not in Devanagari."""
    return expressions.respelt(_sounds(word), _to_latin())

"""How Latin letters and those of Arabic, Hebrew, Cyrillic and Greek stand for each other in names.

Each entry is a run of Latin letters, then what it is written as. "-" is nothing; ^ and $ are the ends of a word.
The letters are folded: without accents, hamzas and final forms. English, French, German, Polish and Czech habits count.
"""

import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

from dicomseek.values.names import expressions

_ARABIC = """b ب, c ك س تش تس ق, d د ض ذ, f ف ڤ, g ج غ ك گ ق, h ه ح خ ة, j ج ي خ ه ژ, k ك ق, l ل, m م, n ن, p ب پ,
    q ق ك, r ر, s س ص ز ش, t ت ط, v ف ڤ ب و, w و ف, x كس كز غز ز خ ش, z ز ظ ذ تز تس س, sh ش, ch ش تش ك خ چ, sch ش,
    tch تش, cz تش, sz ش س, kh خ, gh غ -, th ث ت ذ, dh ذ ظ ض, ph ف, zh ج ژ, dj ج, dg ج, ck ك, qu ك, dt ت, ts تس,
    tz تس تز, gn ني, ll ي, ti ش, h -, a ا ي -, e ي ا -, i ي اي -, o و ا -, u و يو ا -, y ي اي -, a ع, ee ي, oo و,
    ou و, au و, ow و, aw و, ew يو و, eu يو, eau و, ^a ا ع عا اي, ^e ا اي ع عي ي, ^i ا اي ع عي, ^o ا او ع عو,
    ^u ا او ع عو يو, ^y ي اي, ^au او, ^ou او و, a$ ة ه ى, ah$ ة, e$ ة ه, eh$ ة, i$ ى, y$ ى, s$ -, t$ -, d$ -, x$ -,
    ^kn ن, ^wr ر, ^mc ماك مك, ^al ال, ^el ال"""
_HEBREW = """b ב, c ק כ ס צ, d ד, f פ, g ג, h ה ח -, j ג י ז ח, k ק כ, l ל, m מ, n נ, p פ, q ק, r ר, s ס ש ז, t ט ת,
    v ו וו ב, w ו וו ב, x קס כס גז ז, z ז צ ס, sh ש, ch ח כ צ ש ק, sch ש, tch צ, tsch צ, cz צ, sz ש ס, kh ח כ, gh -,
    th ת ט, ph פ, zh ז, dj ג, dg ג, ck ק, qu ק, dt ט, ts צ, tz צ, gn ני, ll י, ti ש, a א ע י יי -, e י א ע -,
    i י יי אי ע -, o ו א או -, u ו יו או י א -, y י יי -, ee י, oo ו, ou ו, au ו, ow ו, aw ו, ew יו ו, eu וי, eau ו,
    ie יה, ia יה, ^a א ע אי איי, ^e א אי ע עי י, ^i א אי איי ע עי י, ^o או עו ע א, ^u או עו יו א, ^y י אי, ^au או,
    ^ou או ו, a$ ה, e$ ה, o$ ה, s$ -, t$ -, d$ -, x$ -, z$ -, ^kn נ, ^wr ר"""
_CYRILLIC = """b б, c ц к ч, d д, f ф, g г, h х г, j й ж дж -, k к, l л, m м, n н, p п, q к, r р, s с ш з, t т, v в,
    w в у, x кс х, z з ж ц, sh ш, sch ш щ, sz ш, ch ч х ш, tch ч, tsch ч, cz ч, cs ч, zh ж, sh ж, sch ж, zs ж, rz р ж,
    kh х, shch щ, schtsch щ, chtch щ, szcz щ, sc щ, sht щ, ts ц, tz ц, th т, ph ф, ck к, gu г, dj дж, dsch дж, ff$ в,
    f$ в, a а я, e е э є, i и й ы і, o о е, u у ю, y и ы й і, ou у, oo у, ee и, ia я, ja я, ya я, iu ю, ju ю, yu ю,
    iou ю, you ю, ie е є, je е є, ye е є, io е, jo е, yo е, ji и ї, yi ї, i$ ий ый ій, y$ ий ый ій, ij$ ий, ine$ ин,
    h -"""
_GREEK = """a α, b β μπ, c κ σ, d δ ντ, e ε αι η, f φ, g γ γκ γγ, h χ, i ι η υ ει οι, j ι γι τζ ζ, k κ κκ, l λ λλ,
    m μ μμ, n ν νν, o ο ω, p π ππ, q κ, r ρ ρρ, s σ σσ ζ, t τ ττ, u ου υ, v β ββ, w β ου, x ξ χ, y υ ι η γ γι, z ζ,
    ch χ τσ, kh χ, th θ, dh δ, gh γ, ph φ, rh ρ, ps ψ, ks ξ, sh σ, ck κ, mb μπ, nd ντ, ng γγ γκ, nk γκ, nch γχ, nh γχ,
    dj τζ, dz τζ, av αυ, af αυ, ev ευ, ef ευ, ou ου, oo ου, ee ι, ae αι, oe οι, us$ οσ"""


class _Alphabet(NamedTuple):
    entries: str
    after_own_run: str
    """What may stand after any run of this alphabet's letters, where Latin has nothing."""
    after_latin_run: str
    """The same for Latin letters."""


_ALPHABETS = {
    "ARABIC": _Alphabet(_ARABIC, "", "[aehiouy]*"),
    "HEBREW": _Alphabet(_HEBREW, "", "[aehiouy]*"),
    "CYRILLIC": _Alphabet(_CYRILLIC, "[ъь]?", ""),
    "GREEK": _Alphabet(_GREEK, "", ""),
}
# Letters of Persian and Urdu that differ from Arabic ones only in shape.
_SAME_LETTER = {"ي": "[يی]", "ك": "[كک]"}
_DOUBLED = "bcdfgklmnprstvz"
NAMES = tuple(_ALPHABETS)
# The starts and the ends that show a word in Latin letters to be Greek. Chan is not Han.
_LOOKS_GREEK = re.compile("^[ck]?h(r|a[td][zj]|ar[ai][kl]|ar[ai]s?$)|...(os|[^r]is|as|ou|aki|idi)$")
_CHI = re.compile("[ck]h|(?<![tpdg])h")


def _pairs(alphabet: str) -> list[tuple[str, str]]:
    """Each run of Latin letters with each of its spellings. A doubled consonant is spelt as a single one."""
    pairs = []
    for entry in _ALPHABETS[alphabet].entries.split(","):
        latin, *spellings = entry.split()
        pairs += [(latin, spelling.strip("-")) for spelling in spellings]
    return pairs + [(latin * 2, spelling) for latin, spelling in pairs if latin in _DOUBLED]


@cache
def _from_latin(alphabet: str) -> expressions.Table:
    table: defaultdict[str, list[str]] = defaultdict(list, {"^": [""], "$": [""]})
    for latin, spelling in _pairs(alphabet):
        table[latin].append("".join(_SAME_LETTER.get(letter, letter) for letter in spelling))
        if latin in _DOUBLED and alphabet == "CYRILLIC":
            table[latin].append(spelling * 2)
    if alphabet == "ARABIC":
        table["^"].append("ال")
    return dict(table)


@cache
def _to_latin(alphabet: str) -> expressions.Table:
    table: defaultdict[str, list[str]] = defaultdict(list, {"^": [""], "$": [""], "ь": ["", "i", "j", "y"], "ъ": [""]})
    for latin, spelling in _pairs(alphabet):
        if spelling:
            start = "^" if latin.startswith("^") else ""
            end = "$" if latin.endswith("$") else ""
            table[start + spelling + end].append(latin.strip("^$"))
    table["ع"] += ["", "a", "e"]
    table["ء"].append("")
    table["^ال"].append("")
    return dict(table)


def from_latin(word: str, alphabet: str) -> str | None:
    """A regular expression for a Latin word's spellings in the alphabet. None if it has none."""
    return expressions.respelt(word, _from_latin(alphabet), _ALPHABETS[alphabet].after_own_run)


def to_latin(word: str, alphabet: str) -> str | None:
    """A regular expression for a word's Latin spellings. None if the word is not in that alphabet."""
    usual = word.translate(str.maketrans("یک", "يك"))
    return expressions.respelt(usual, _to_latin(alphabet), _ALPHABETS[alphabet].after_latin_run)


def with_chi_respelt(word: str) -> set[str]:
    """A Greek name in Latin letters with its χ as ch and as h. Empty for other words."""
    if not _LOOKS_GREEK.search(word):
        return set()
    return {_CHI.sub(chi, word) for chi in ("ch", "h")} - {word}

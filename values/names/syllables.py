"""The customary Latin spellings of Korean, Cantonese and Mandarin syllables, which no official system has."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import product

from dicomseek.values.names import tables
from dicomseek.values.names.expressions import Table
from dicomseek.values.names.romanization import KOREAN_FAMILY_NAMES

_FIRST_HANGUL = 0xAC00
# In Unicode's order of the jamo. "-" is nothing.
_KOREAN_INITIALS = "g/k kk/gg/k n d/t tt/dd r/l m b/p pp/bb s/sh ss/s - j/ch/z jj/tch ch k t p/f h"
_KOREAN_VOWELS = """a/ah ae/ai/e ya yae eo/u/o/ou/uh/au e/ae/eh yeo/yu/yo/you/yea/ye/iu ye/yae/yeh/e/ae o/oh/oo wa/oa
    wae oe/oi/we/wae yo u/oo/ou/wu/woo wo/weo/wu/uo we wi/wee/ui/wie yu/yoo/you/ew/u eu/u/e/oo ui/ee/i/eui/e
    i/ee/y/yi/ie"""
_KOREAN_FINALS = "- k/g/ck/c k k n n n t l/r/ll k m l l l p l m p/b p t/s t ng t t k t p t"
# Family names that begin with r or n lose it in the South, and keep it in the North and in many passports.
_MORE_KOREAN = """이 ri li rhie, 리 yi rhee, 임 im rim leem, 림 im yim, 노 ro rho, 로 no noh, 나 ra la rha,
    라 na rha, 유 ryu ryoo, 류 yu rhyu lyu, 양 ryang, 여 ryu, 최 choe choy chey, 박 bak bahk, 서 sur, 희 hie,
    계 kay, 경 kyoung"""

# From Jyutping to the spellings of Hong Kong's identity cards, and to Yale's.
_CANTONESE_INITIALS = """- -, b p b, p p, m m, f f, d t d, t t, n n l, l l, g k g, k k, ng ng -, h h, gw kw gw, kw kw,
    w w, z ch ts tz j z, c ch ts tsh, s s sh, j y"""
_CANTONESE_FINALS = """aa a ah ar aa, aai ai, aau au ao ow, aam am arm, aan an, aang ang, aap ap, aat at,
    aak ak ark ack, ai ai ei, au au ou ow ao, am am um om em, an an un en, ang ang eng, ap ap up, at at ut,
    ak ak uk ack uck, e e eh, ei ei ee i ay, eng eng ang ing, ek ek eak, i i ee e ze z, iu iu ew io, im im, in in een,
    ing ing eng, ip ip, it it, ik ik ick, o o oh or, oi oi oy, ou o ou u ow, on on, ong ong, ot ot, ok ok ock, u u oo,
    ui ui ooi, un un oon, ung ung oong ong, ut ut, uk uk ook ok, oeng eung eong oeng, oek euk eok, eoi ui eui,
    eon un eun, eot ut, yu u ue yu, yun uen un yun, yut uet ut"""

_PINYIN_INITIALS = """- -, b p, p p, m m, f f, d t, t t, n n, l l, g k, k k, h h, j ch ts, q ch ts, x hs sh, zh ch j,
    ch ch, sh sh, r j, z ts tz, c ts tz, s s ss sz, y y, w w"""
_PINYIN_FINALS = """a a, o o, e e o eh, ai ai, ei ei, ao ao au, ou ou, an an, en en, ang ang, eng eng, ong ung,
    er erh, i i, ia ia, ie ieh ie, iao iao, iu iu, ian ien, in in, iang iang, ing ing, iong iung, u u, ua ua, uo uo o,
    uai uai, ui ui uei, uan uan, un un, uang uang, ue ueh ue"""
_WHOLE_PINYIN = "zhi chih, chi chih, shi shih, ri jih, zi tzu tze, ci tzu, si ssu szu, yi i, you yu, yan yen, ye yeh"
_WITH_I_OR_U = re.compile("[jqx]")


def _entries(text: str) -> Iterator[tuple[str, list[str]]]:
    """The key and the spellings of each entry in one of the tables above."""
    for entry in text.split(","):
        key, *spellings = entry.split()
        yield key.strip("-"), [spelling.strip("-") for spelling in spellings]


def _jamo(text: str) -> list[list[str]]:
    """The spellings of each jamo in one of the Korean tables."""
    return [spellings.strip("-").split("/") for spellings in text.split()]


def _joined(*parts: Iterable[str]) -> list[str]:
    return list(dict.fromkeys(map("".join, product(*parts))))


@cache
def korean() -> Table:
    """The spellings of each Hangul syllable in common use (KS X 1001)."""
    table = {}
    combinations = product(_jamo(_KOREAN_INITIALS), _jamo(_KOREAN_VOWELS), _jamo(_KOREAN_FINALS))
    for code, parts in enumerate(combinations, _FIRST_HANGUL):
        syllable = chr(code)
        if len(syllable.encode("euc_kr")) == 2:  # EUC-KR spells out a syllable that KS X 1001 lacks.
            table[syllable] = _joined(*parts)
    for syllable, spellings in [*KOREAN_FAMILY_NAMES.items(), *_entries(_MORE_KOREAN)]:
        table[syllable] += spellings
    return table


@cache
def cantonese() -> Table:
    """The spellings of each syllable of Jyutping."""
    table = {}
    for initial, initial_spellings in _entries(_CANTONESE_INITIALS):
        for final, final_spellings in _entries(_CANTONESE_FINALS):
            table[initial + final] = _joined(initial_spellings, final_spellings)
    table |= {"ng": ["ng", "eng"], "m": ["m", "ng"], "ji": ["yi", "yee", "i", "e"], "jip": ["yip", "ip"]}
    return {syllable: table[syllable] for syllable in tables.jyutping_syllables() if syllable in table}


@cache
def wade_giles() -> Table:
    """The spellings of each syllable of pinyin, without the apostrophes and umlauts that passports leave out."""
    table = {}
    for initial, initial_spellings in _entries(_PINYIN_INITIALS):
        for final, final_spellings in _entries(_PINYIN_FINALS):
            if _is_pinyin(initial, final):
                table[initial + final] = _joined(initial_spellings, final_spellings)
    return table | dict(_entries(_WHOLE_PINYIN))


def _is_pinyin(initial: str, final: str) -> bool:
    """Whether they make a syllable: j, q and x need an i or u after them, and no syllable begins with i or u."""
    if _WITH_I_OR_U.match(initial):
        return final[0] in "iu"
    return initial != "" or final[0] not in "iu"


@cache
def read_as(system: str) -> Table:
    """The syllables that each spelling may stand for."""
    make_table = {"korean": korean, "cantonese": cantonese, "wade-giles": wade_giles}[system]
    return tables.inverted(make_table().items())

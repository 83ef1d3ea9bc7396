"""Words of other scripts in Latin letters, by ICU's transliterators."""

import re
import threading
from enum import Enum, auto
from functools import cache, lru_cache
from typing import Any

import icu

from dicomseek.values.text.folding import fold

_NOT_A_LETTER = re.compile("[^a-z]")
_transliterating = threading.Lock()

# What passports say, where no system would: ICU gives gim, i and bag.
KOREAN_FAMILY_NAMES = {
    entry[0]: entry[1:].split("/")
    for entry in """김kim 이lee/yi/rhee 박park/pak 최choi 정jung/chung 강kang 조cho 윤yoon 장chang 임lim 오oh 서suh
    신shin 권kwon 안ahn 류ryu/yoo 유yoo 전jun/chun 고ko/koh 문moon 백baek/paik 허huh/hur 심shim 노noh/roh 곽kwak
    성sung 주joo 우woo 구koo/ku 엄um 천chun 현hyun 변byun 배pae""".split()
}
# Forms in Japanese names that ICU's table of traditional characters does not lead to the simplified one.
_HAN_VARIANTS = str.maketrans("峯髙﨑嵜沢辺邉斉斎浜広桜嶋徳恵黒瀬滝竜", "峰高崎崎泽边边齐斋滨广樱岛德惠黑濑泷龙")


class Script(Enum):
    LATIN = auto()
    CYRILLIC = auto()
    GREEK = auto()
    ABJAD = auto()
    """Arabic and Hebrew, which leave most vowels unwritten."""
    KANA = auto()
    HANGUL = auto()
    HAN = auto()
    OTHER = auto()


_SCRIPTS = {
    **dict.fromkeys(("Latn", "Zyyy", "Zinh", "Zzzz"), Script.LATIN),
    **dict.fromkeys(("Arab", "Hebr"), Script.ABJAD),
    **dict.fromkeys(("Hira", "Kana"), Script.KANA),
    "Cyrl": Script.CYRILLIC,
    "Grek": Script.GREEK,
    "Hang": Script.HANGUL,
    "Hani": Script.HAN,
}
_SYSTEMS = {
    Script.CYRILLIC: ("Russian-Latin/BGN; Ukrainian-Latin/BGN; Serbian-Latin/BGN; Cyrillic-Latin",),
    Script.GREEK: ("Greek-Latin/UNGEGN", "Greek-Latin"),
    Script.KANA: ("Hiragana-Katakana; Katakana-Latin",),
    Script.HANGUL: ("Hangul-Latin",),
    Script.OTHER: ("Any-Latin",),
}
_UKRAINIAN = "Ukrainian-Latin/BGN; Russian-Latin/BGN; Cyrillic-Latin"
_ABJAD_DIGRAPHS = str.maketrans({"ش": "sh", "ש": "sh", "خ": "kh", "غ": "g", "ث": "th", "ذ": "d", "ة": "a", "צ": "s"})


def script_of(word: str) -> Script:
    """The first script in a word that is not Latin. Han goes before all, as Japanese given names mix it with kana."""
    if word.isascii():
        return Script.LATIN
    found = [_SCRIPTS.get(icu.Script.getScript(ord(letter)).getShortName(), Script.OTHER) for letter in word]
    if Script.HAN in found:
        return Script.HAN
    return next((script for script in found if script is not Script.LATIN), Script.LATIN)


@cache
def _transliterator(system: str) -> Any:
    return icu.Transliterator.createInstance(system)


def _transliterated(system: str, text: str) -> str:
    with _transliterating:
        return str(_transliterator(system).transliterate(text))


def _latin(system: str, text: str) -> str:
    return _NOT_A_LETTER.sub("", fold(_transliterated(system, text)))


def simplified(word: str) -> str:
    return _transliterated("Hant-Hans", word).translate(_HAN_VARIANTS)


def katakana(word: str) -> str:
    return _transliterated("Hiragana-Katakana", word)


@lru_cache(maxsize=16384)
def pinyin(character: str) -> set[str]:
    """A character's readings in a given name and as a family name: 曾 is ceng or zeng."""
    return {_latin(system, character) for system in ("Han-Latin", "Han-Latin/Names")}


def romanized(word: str, script: Script) -> set[str]:
    """The usual Latin spellings of a word in lower case."""
    if script is Script.HAN:
        spellings = pinyin(word) if len(word) == 1 else {"".join(min(pinyin(character)) for character in word)}
    elif script is Script.ABJAD:
        spellings = {_latin("Arabic-Latin; Hebrew-Latin", word.translate(_ABJAD_DIGRAPHS))}
    else:
        spellings = {_latin(system, word) for system in _SYSTEMS.get(script, ())}
    if script is Script.CYRILLIC:
        spellings |= {_latin(_UKRAINIAN, word), _latin(_SYSTEMS[script][0], word.replace("ё", "ьо").replace("ь", "й"))}
    if script is Script.GREEK:  # Letter by letter, as it is often typed.
        spellings.add("".join(_latin(_SYSTEMS[script][0], letter) for letter in word))
    return {*spellings, *KOREAN_FAMILY_NAMES.get(word, ())} - {""}

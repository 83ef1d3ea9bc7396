"""Which code page a text is in, if it is not Unicode.

Nothing in such a file says so, and a list of names is too short for statistics. So a reading counts as plain only if
each of its words could be written in one language.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial

_WORD = re.compile(rb"[A-Za-z\x80-\xff]+")
# A word of several bytes, of which none is an ASCII letter or a no-break space.
_NOT_LATIN = re.compile(rb"(?:^| )[\x80-\x9f\xa1-\xff]{2,}(?: |$)")
# Marks that may stand anywhere in a word, and marks that may stand only around one.
_BETWEEN_WORDS = re.compile("[\xa0’´°µ²×±€]|(?<![a-z])[–—…]|[–—…](?![a-z])")
_AROUND_WORDS = "„“”‘«»"
_SIGNS = frozenset("£§½¼¾©®™•·")
_CONSONANT = "[b-df-hj-np-tv-xz]"

# The letters beyond ASCII of German, French, Spanish and Catalan, Portuguese, Italian, Dutch, Danish and Norwegian,
# and Swedish and Finnish. š and ž are at the same bytes in central Europe.
_WESTERN = [
    alphabet + "šž" for alphabet in "äöüßé àâçéèêëîïôœùûüÿ áéíóúñüàèòçï áâãàçéêíóôõúü àèéìòù éèëïöü æøåéü åäöéü".split()
]
# Where western languages do not put a letter, and the letter at the same byte further east does stand.
_NOT_WESTERN = re.compile(
    "|".join(
        [
            "ñ(?![aeiouáéíóú])",
            "ç(?![aouâãõéê]|$)",
            "œ(?![ui])",
            "[aeiou][æø]|øa|.øi|øe[^nr]",
            "[aeo]è|è[aeiouk]|^è.|iè$",
            "[ìù].|ò[aeiouk]",
            "õ(?!e)|ã(?![oes]|$)",
            "ê[bcdgkpz]|û[sk]$|[lnt]ë$",
            f"{_CONSONANT}[šž]{_CONSONANT}",
        ]
    )
)
# Polish, Czech and Slovak, Hungarian, Croatian and Slovene, and Romanian.
_CENTRAL = "ąćęłńóśźż áäčďéěíľňóôřšťúůýž áéíóöőúüű čćđšž ăâîşţ äöüß".split()
_NOT_CENTRAL = re.compile(rf"ń[aeiou]|ăo|{_CONSONANT}[řć]{_CONSONANT}|[bdfghmpstv][čšž]{_CONSONANT}")
_TURKISH = ["çğıöşüâ"]
_ICELANDIC = ["áðéíóúýþæö"]
_NOT_ICELANDIC = re.compile("^ð|[iy]æ|yý")
_NO_RULE = re.compile("(?!)")

_CYRILLIC = re.compile("[а-яёіїєґўјљњћђџ]+")
_GREEK = re.compile("[α-ρσ-ωϊϋ]*[άέήίόύώΐΰ][α-ρσ-ωϊϋ]*ς?(?<!σ)")
_SHORTEST_TELLING_WORD = 5

# These are only offered: nearly any bytes are some text in them.
_OFFERED = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874")
_OFFERED_MULTIBYTE = ("cp932", "gbk", "cp949", "big5")

Test = Callable[[list[str]], bool]
"""Tells whether words are spelt as a code page's languages spell them."""


def plain_reading(data: bytes) -> str | None:
    """The code page in which the bytes plainly are, or None.

    Windows-1252 is by far the commonest, and is taken if it fits. Any other must fit alone.
    """
    words = b" ".join(sorted({word for word in _WORD.findall(data) if not word.isascii()}))
    if _NOT_LATIN.search(words):
        return _only_one_that_fits(words, _OTHER_SCRIPTS)
    if _fits(words, "cp1252", _is_western):
        return "cp1252"
    return _only_one_that_fits(words, _OTHER_LATIN_PAGES)


def _only_one_that_fits(words: bytes, rivals: dict[str, Test]) -> str | None:
    """Code pages that give the same text count as one."""
    by_text: dict[str, str] = {}
    for code_page, test in rivals.items():
        if _fits(words, code_page, test):
            by_text.setdefault(words.decode(code_page), code_page)
    fitting = list(by_text.values())
    return fitting[0] if len(fitting) == 1 else None


def readings_of(cell: bytes) -> str:
    """What a cell reads as in the usual code pages, for a person to choose from."""
    by_text: dict[str, str] = {}
    for code_page in _OFFERED + _OFFERED_MULTIBYTE:
        with suppress(UnicodeDecodeError):
            by_text.setdefault(cell.decode(code_page)[:24], code_page)
    return ", ".join(f'"{text}" in {code_page}' for text, code_page in by_text.items() if text.isprintable())


def _fits(data: bytes, code_page: str, test: Test) -> bool:
    try:
        text = data.decode(code_page)
    except UnicodeDecodeError:
        return False
    words = [word.strip(_AROUND_WORDS) for word in _BETWEEN_WORDS.sub(" ", text).split(" ")]
    words = [word for word in words if not word.isascii() and word not in _SIGNS]
    return all(map(_has_usual_case, words)) and test(words)


def _has_usual_case(word: str) -> bool:
    """Whether it is in capitals, or has them only at its start and after a prefix such as Mc."""
    rest = re.sub("^(?:Ma?c|D[aeiu]|L[ae])(?=[A-Z])", "", word.replace("ß", ""))
    return rest.isupper() or rest[1:] == rest[1:].lower()


def _is_latin(alphabets: list[str], unlikely: re.Pattern[str], words: list[str]) -> bool:
    for word in words:
        lower = word.replace("İ", "i").lower()
        special = [letter for letter in lower if not letter.isascii()]
        if len(special) == len(lower) > 1 or unlikely.search(lower):
            return False
        if not any(set(special) <= set(alphabet) for alphabet in alphabets):
            return False
    return True


def _is_in_script(spelling: re.Pattern[str], words: list[str]) -> bool:
    """Whether the words are of one script. Text in a script without case never reads as capitalized words."""
    has_a_name = any(word.istitle() and len(word) >= _SHORTEST_TELLING_WORD for word in words)
    return has_a_name and all(spelling.fullmatch(word.lower()) for word in words)


_is_western = partial(_is_latin, _WESTERN, _NOT_WESTERN)
_OTHER_LATIN_PAGES: dict[str, Test] = {
    "cp1250": partial(_is_latin, _CENTRAL, _NOT_CENTRAL),
    "cp1252": partial(_is_latin, _ICELANDIC, _NOT_ICELANDIC),
    "cp1254": partial(_is_latin, _TURKISH, _NO_RULE),
    "cp850": _is_western,
    "mac_roman": _is_western,
}
_OTHER_SCRIPTS: dict[str, Test] = {
    "cp1251": partial(_is_in_script, _CYRILLIC),
    "cp1253": partial(_is_in_script, _GREEK),
}

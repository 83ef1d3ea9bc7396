"""Generated names, and generated variations of them.

The names are Faker's. Other scripts come from libraries that dicomseek does not use: iuliia, anyascii, pypinyin,
OpenCC and Faker's own Japanese readings. The misspellings follow the rules below.
"""

import random
import re
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import iuliia
from anyascii import anyascii
from faker import Faker
from opencc import OpenCC
from pypinyin import lazy_pinyin

LATIN = ("en_US", "en_IE", "de_DE", "fr_FR", "es_ES", "nl_NL", "pl_PL", "tr_TR")
LOCALES = (*LATIN, "ru_RU", "uk_UA", "el_GR", "ar_AA", "ja_JP", "ko_KR", "zh_CN", "zh_TW")

_SAME_SOUND = [
    ("ai", "ay"), ("ay", "ai"), ("ei", "ey"), ("ey", "ei"), ("ph", "f"), ("ck", "k"), ("ee", "ea"), ("ie$", "y"),
    ("(?<=[^aeiou])y$", "ie"), ("(?<=[^aeiou])i(?=[^aeiou])", "y"), ("^c(?=[aoulr])", "k"), ("^k(?=[aoulr])", "c"),
    (r"([lnmtrsfp])\1", r"\1"), ("(?<=[aeiou])([lnt])$", r"\1\1"), ("son$", "sen"), ("(?<=[aeiou])z", "s"),
    ("(?<=[aeiou][nr])$", "e"), ("dt$", "t"), ("x", "ks"), ("^th", "t"), ("er$", "ar"),
]  # fmt: skip
_UMLAUTS = str.maketrans({"ä": "ae", "ö": "oe", "ü": "ue", "Ä": "Ae", "Ö": "Oe", "Ü": "Ue"})
_RUSSIAN_SYSTEMS = ("icao_doc_9303", "wikipedia", "bgn_pcgn", "yandex_maps", "mvd_310")


class Person(NamedTuple):
    locale: str
    family: str
    given: str
    romaji: str = ""

    @property
    def name(self) -> str:
        return f"{self.family}^{self.given}"


def people(count: int, seed: int) -> list[Person]:
    """Different names, shared evenly among the locales as far as each has enough."""
    found: dict[str, Person] = {}
    fakers = {locale: Faker(locale) for locale in LOCALES}
    for faker in fakers.values():
        faker.seed_instance(seed)
    while len(found) < count:
        for locale, faker in fakers.items():
            person = _person(locale, faker)
            found.setdefault(person.name, person)
    return list(found.values())[:count]


def _person(locale: str, faker: Faker) -> Person:
    if locale != "ja_JP":
        return Person(locale, faker.last_name(), faker.first_name())
    family, given, script = faker.last_name_pair(), faker.first_name_pair(), faker.random.randrange(2)
    return Person(locale, family[script], given[script], f"{family[2]}^{given[2]}" if script else "")


def _changed(person: Person, name: str) -> str | None:
    return name if name != person.name else None


def _by_sound(person: Person, chance: random.Random) -> str | None:
    parts = [person.family.lower(), person.given.lower()]
    fitting = [(at, rule) for at in (0, 1) for rule in _SAME_SOUND if re.search(rule[0], parts[at])]
    if person.locale not in LATIN or not fitting:
        return None
    at, rule = chance.choice(fitting)
    parts[at] = re.sub(*rule, parts[at], count=1)
    return "^".join(parts)


def _prefixes(person: Person, chance: random.Random) -> str | None:
    def cut(word: str) -> str:
        return word[: max(4, len(word) - chance.randint(1, 3))]

    return _changed(person, f"{cut(person.family)}^{cut(person.given)}")


def _cyrillic_in_latin(person: Person, chance: random.Random) -> str | None:
    if person.locale != "ru_RU":
        return None
    system = iuliia.schemas.get(chance.choice(_RUSSIAN_SYSTEMS))
    return f"{system.translate(person.family)}^{system.translate(person.given)}"


@cache
def _converter(direction: str) -> OpenCC:
    return OpenCC(direction)


def _other_han(person: Person, _: random.Random) -> str | None:
    direction = {"zh_CN": "s2t", "zh_TW": "t2s"}.get(person.locale)
    return _changed(person, _converter(direction).convert(person.name)) if direction else None


def _in(locales: tuple[str, ...], make: Callable[[Person], str]) -> "Variation":
    return lambda person, _: _changed(person, make(person)) if person.locale in locales else None


Variation = Callable[[Person, random.Random], str | None]

# What the rules of fuzzy matching promise.
PROMISED: dict[str, Variation] = {
    "As stored": lambda person, _: person.name,
    "Order": lambda person, _: f"{person.given} {person.family}",
    "Prefixes": _prefixes,
    "Sound": _by_sound,
    "ü as ue": _in(LATIN, lambda person: person.name.translate(_UMLAUTS)),
    "Apostrophe, hyphen or space left out": _in(
        LATIN,
        lambda person: re.sub("[-' ]", "", person.name).upper() if re.search("[-' ]", person.name) else person.name,
    ),
    "Kana and romaji": lambda person, _: person.romaji or None,
    "Russian and Latin": _cyrillic_in_latin,
    "Traditional and simplified Han": _other_han,
    "Han or Hangul with no separator": _in(("zh_CN", "zh_TW", "ko_KR"), lambda person: person.family + person.given),
}
BEYOND: dict[str, Variation] = {
    "Ukrainian and Latin": _in(("uk_UA",), lambda person: anyascii(person.name)),
    "Greek and Latin": _in(("el_GR",), lambda person: anyascii(person.name)),
    "Han and pinyin": _in(("zh_CN",), lambda person: "".join(lazy_pinyin(person.name))),
    "Hangul and Latin": _in(("ko_KR",), lambda person: anyascii(person.name)),
    "Arabic without the article": _in(("ar_AA",), lambda person: person.name.removeprefix("ال")),
}
# For these the varied name is also stored, and asked for by the original.
BOTH_WAYS = frozenset(PROMISED | BEYOND) - {"As stored", "Order", "Prefixes"}

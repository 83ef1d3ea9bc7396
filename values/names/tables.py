"""Readings and nicknames. Each is loaded when it is first needed. scripts/make_name_tables.py writes the files."""

from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from pathlib import Path

# The package of nicknames is for English. These are of other languages: a name, then its short forms.
_SHORT_FORMS = """aleksandr sasha sanya shura, aleksandra sasha shura, aleksey alyosha lyosha, dmitry dima mitya,
    ekaterina katya, elena lena, evgeny zhenya, ivan vanya, maria masha, mikhail misha, natalia natasha, nikolai kolya,
    olga olya, pavel pasha, sergey seryozha, svetlana sveta, tatiana tanya, vladimir volodya vova, anastasia nastya,
    jose pepe, francisco paco pancho curro, ignacio nacho, jesus chucho, guadalupe lupe, dolores lola, enrique quique,
    guillermo memo, eduardo lalo, manuel manolo, concepcion concha, rosario charo, roberto beto, alberto beto,
    giuseppe beppe peppe pino, giovanni gianni, salvatore toto, johannes hans hannes, johann hans, josef sepp,
    friedrich fritz, heinrich heinz, nikolaus klaus, wilhelm willi, margarete grete, katharina kathe, ursula uschi,
    katarzyna kasia, malgorzata gosia, joanna asia, barbara basia, jakub kuba, aleksandra ola, jan honza"""


def _rows(name: str) -> Iterable[tuple[str, list[str]]]:
    _, *lines = Path(__file__).with_name(name).read_text(encoding="utf-8").splitlines()
    for line in lines:
        key, _, values = line.partition("\t")
        yield key, values.split()


def inverted(pairs: Iterable[tuple[str, Iterable[str]]]) -> dict[str, list[str]]:
    """The keys under which each value is listed."""
    found: defaultdict[str, list[str]] = defaultdict(list)
    for key, values in pairs:
        for value in values:
            found[value].append(key)
    return dict(found)


@cache
def kanji_by_reading() -> dict[str, list[str]]:
    """The names in kanji for each reading, which is in the form of `sounds.romaji` without its prefix."""
    return dict(_rows("kanji.tsv"))


@cache
def readings_of_kanji() -> dict[str, list[str]]:
    return inverted(kanji_by_reading().items())


@cache
def jyutping() -> dict[str, list[str]]:
    """The toneless Cantonese readings of each character."""
    return inverted((syllable, characters) for syllable, (characters,) in _rows("cantonese.tsv"))


@cache
def jyutping_syllables() -> list[str]:
    return [syllable for syllable, _ in _rows("cantonese.tsv")]


@cache
def nicknames() -> dict[str, list[str]]:
    """Each name's short forms, and each short form's names."""
    from nicknames import NickNamer

    shorter = [(name, sorted(short_forms)) for name, short_forms in NickNamer().nickname_lookup.items()]
    for entry in _SHORT_FORMS.split(","):
        name, *short_forms = entry.split()
        shorter.append((name, short_forms))
    return inverted([*shorter, *inverted(shorter).items()])

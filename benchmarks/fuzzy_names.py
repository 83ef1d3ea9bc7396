"""How well fuzzy matching finds real variants of names, on the real engine, beside two simpler methods.

python -m benchmarks.fuzzy_names FOLDER

The folder has a TSV file for each set: a header, then a key and the stored name that it should find on each line.
"""

import random
import re
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import click
from faker import Faker

from benchmarks import harness, loading
from benchmarks.name_peers import Peers
from benchmarks.tables import print_table
from dicomseek.backend import Backend
from dicomseek.identifiers import request_from

_LOCALES = "en_US en_GB de_DE fr_FR es_ES it_IT pl_PL cs_CZ nl_NL tr_TR ru_RU el_GR ar_AA ja_JP ko_KR zh_CN".split()


class Pair(NamedTuple):
    key: str
    stored: str


def _pairs(path: Path, half: str) -> list[Pair]:
    pairs = [Pair(*line.split("\t")) for line in path.read_text(encoding="utf-8").splitlines()[1:]]
    return pairs[: len(pairs) // 2] if half == "first" else pairs[len(pairs) // 2 :]


def _generated(count: int) -> set[str]:
    Faker.seed(2)
    fakers = [Faker(locale) for locale in _LOCALES]
    names = set()
    while len(names) < count:
        names.update(f"{faker.last_name()}^{faker.first_name()}" for faker in fakers)
    return names


def _as_a_whole_name(pair: Pair, other_name: str) -> Pair:
    """A single word gets somebody's given name beside it, in the key and in the record."""
    given = other_name.partition("^")[2]
    return pair if re.search("[ ^]", pair.key) else Pair(f"{pair.key} {given}", f"{pair.stored}^{given}")


def _found(archive: Backend, key: str, level: int, limit: int | None = None) -> list[str]:
    request = request_from({"PatientName": key}, "patient", archive.settings, {"fuzzy": True, "fuzzy_level": level})
    names = []
    for page in archive.search(request, limit=limit).entities():
        names += [patient.variants[0]["00100010"][1] for patient in page]
    return names


def _figures(pairs: list[Pair], found: list[list[str]]) -> str:
    """A stranger is a match of one row's key with another row's name."""
    rows_with = Counter(pair.stored for pair in pairs)
    hits = sum(pair.stored in names for pair, names in zip(pairs, found, strict=True))
    strangers = sum(
        rows_with[name] for pair, names in zip(pairs, found, strict=True) for name in names if name != pair.stored
    )
    return f"{hits / len(pairs):.1%} / {strangers / len(pairs) / (len(pairs) - 1) * 10_000:.1f}"


@click.command()
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--half", type=click.Choice(["first", "second"]), default="second", help="Tune on the first only.")
@click.option("--level", default=3, help="The fuzzy_level.")
@click.option("--names", "count", default=100_000, help="Among so many, the ranks are measured.")
@click.option("--ranked", default=150, help="For so many keys of each set.")
def main(folder: Path, half: str, level: int, count: int, ranked: int) -> None:
    sets = {path.stem: _pairs(path, half) for path in sorted(folder.glob("*.tsv"))}
    archive = harness.backend("names")
    rows = {}
    hits = {}
    for name, pairs in sets.items():
        names = sorted({pair.stored for pair in pairs})
        loading.load_patients(archive, names)
        ours = [_found(archive, pair.key, level) for pair in pairs]
        peers = Peers(names)
        others = zip(*(peers.find(pair.key) for pair in pairs), strict=True)
        rows[name] = [f"{len(pairs):,}", *(_figures(pairs, list(found)) for found in (ours, *others))]
        hits[name] = [pair for pair, found in zip(pairs, ours, strict=True) if pair.stored in found]
    chance = random.Random(0)
    asked = {name: chance.sample(pairs, min(ranked, len(pairs))) for name, pairs in hits.items()}
    others = sorted(_generated(count - sum(map(len, sets.values()))))
    whole = {name: [_as_a_whole_name(pair, chance.choice(others)) for pair in pairs] for name, pairs in asked.items()}
    real = {pair.stored for pairs in (*sets.values(), *whole.values()) for pair in pairs}
    loading.load_patients(archive, sorted(real.union(others)))
    for name in sets:
        for pairs in (whole[name], asked[name]):
            in_ten = sum(pair.stored in _found(archive, pair.key, level, 10) for pair in pairs)
            rows[name].append(f"{in_ten / len(pairs):.1%}")
    archive.drop()
    print("Each cell: found / strangers in 10,000.\n")
    head = ["Set", "Pairs", "dicomseek", "Soundex", "Word prefixes", f"In the first ten of {count:,}", "As one word"]
    print_table(head, [[name, *row] for name, row in rows.items()])


if __name__ == "__main__":
    main()

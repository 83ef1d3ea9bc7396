"""How well fuzzy matching finds generated variations of generated names, beside three simpler methods.

Ours is measured on the real engine. The others are computed here, on the same names and keys.
"""

import random
import re
import statistics
from bisect import bisect_left
from collections import defaultdict
from typing import NamedTuple

import click
from anyascii import anyascii
from jellyfish import soundex

from benchmarks import loading
from benchmarks.name_variations import BEYOND, BOTH_WAYS, PROMISED, people
from benchmarks.tables import print_table
from dicomseek.backend import Backend
from dicomseek.identifiers import request_from
from dicomseek.settings.loading import load_settings
from dicomseek.values.names.folding import fold

SEED = 2  # The rules were tuned on seed 1.
METHODS = ("dicomseek", "Literal", "Word prefixes", "Soundex")


class Trial(NamedTuple):
    variation: str
    key: str
    wanted: str


class Peers:
    """Each method gives the names that it finds, in alphabetical order, as a PACS would."""

    def __init__(self, names: list[str]) -> None:
        self._literal, self._soundex = defaultdict(list), defaultdict(list)
        for name in sorted(names):
            self._literal[fold(name)].append(name)
            self._soundex[self._codes(name)].append(name)
        self._words = sorted((word, name) for name in names for word in self._split(name))

    @staticmethod
    def _split(name: str) -> list[str]:
        return re.findall(r"[^\s^]+", fold(name))

    @staticmethod
    def _codes(name: str) -> tuple[str, ...]:
        """One for each component. Soundex has none for other scripts, which are then compared as they are."""
        parts = fold(name).replace(" ", "^", 0 if "^" in name else 1).split("^")
        return tuple(soundex(re.sub("[^a-z]", "", anyascii(p))) if re.search("[a-z]", p) else p for p in parts)

    def _starting(self, prefix: str) -> set[str]:
        ends = (bisect_left(self._words, (end,)) for end in (prefix, prefix + "\U0010ffff"))
        return {name for _, name in self._words[slice(*ends)]}

    def find(self, key: str) -> list[list[str]]:
        by_prefixes = sorted(set.intersection(*map(self._starting, self._split(key))))
        return [self._literal.get(fold(key), []), by_prefixes, self._soundex.get(self._codes(key), [])]


def trials(count: int, each: int) -> tuple[list[str], list[Trial]]:
    """The names to store, and the trials. In half of them it is the stored name that has been varied."""
    everyone, chance = people(count, SEED), random.Random(SEED)
    stored, found, used = {person.name: person.name for person in everyone}, [], set()
    for title, vary in (PROMISED | BEYOND).items():
        varied = ((p, name) for p in chance.sample(everyone, count) if p not in used and (name := vary(p, chance)))
        for number, (person, name) in zip(range(each), varied, strict=False):
            used.add(person)
            if number % 2 and title in BOTH_WAYS:
                stored[person.name] = name
                found.append(Trial(title, person.name, name))
            else:
                found.append(Trial(title, name, person.name))
    return sorted(set(stored.values())), found


def figures(outcomes: list[tuple[str, list[str]]]) -> list[str]:
    ranks = [names.index(wanted) + 1 for wanted, names in outcomes if wanted in names]
    strangers = statistics.mean(len(names) - (wanted in names) for wanted, names in outcomes)
    in_ten = sum(rank <= 10 for rank in ranks) / len(outcomes)
    rank = f"{statistics.mean(ranks):.1f}" if ranks else "-"
    return [f"{len(ranks) / len(outcomes):.1%} / {in_ten:.1%} / {rank} / {strangers:.2f}"]


@click.command()
@click.option("--names", "count", default=100_000)
@click.option("--keys", "each", default=400, help="For each variation.")
@click.option("--misses", is_flag=True, help="List what dicomseek did not find.")
def main(count: int, each: int, misses: bool) -> None:
    names, all_trials = trials(count, each)
    backend, peers = Backend(load_settings(index="benchmark-names")), Peers(names)
    loading.load_patients(backend, names)
    outcomes = defaultdict(lambda: [[] for _ in METHODS])
    for variation, key, wanted in all_trials:
        request = request_from({"PatientName": key}, "patient", backend.settings, {"fuzzy": True})
        ours = [entity.variants[0]["00100010"][1] for page in backend.search(request).entities() for entity in page]
        if misses and wanted not in ours[:10]:
            click.echo(f"{variation}: {key} -> {wanted} {'low' if wanted in ours else 'missed'}", err=True)
        totals = ["All promised"] * (variation in PROMISED) + ["All in Latin letters"] * (key + wanted).isascii()
        for row in (variation, *totals):
            for method, found in enumerate([ours, *peers.find(key)]):
                outcomes[row][method].append((wanted, found))
    backend.drop()
    print(f"{len(names):,} names. Each cell: found / in the first ten / mean rank if found / mean number of others.\n")
    rows = [*PROMISED, "All promised", *BEYOND, "All in Latin letters"]
    print_table(
        ["Variation", "Keys", *METHODS],
        [[row, len(outcomes[row][0]), *(cell for one in outcomes[row] for cell in figures(one))] for row in rows],
    )


if __name__ == "__main__":
    main()

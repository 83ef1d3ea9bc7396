"""Which of the patients who were born on one day seem to be one person."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations, product

from dicomseek.values.names.fuzzy import closeness, key_of
from dicomseek.values.names.romanization import script_of
from dicomseek.values.names.tokens import tokens_of
from dicomseek.values.names.words import words_in

Name = tuple[str, ...]

# A date that stands for "unknown" has so many patients that not every two can be compared.
_MOST_COMPARED = 50


def clusters(names: list[Name], level: int) -> list[list[int]]:
    """The positions of names that are linked by fuzzy matches, for each set of more than one."""
    cluster_of = {at: [at] for at in range(len(names))}
    for one, other in dict.fromkeys(_pairs_worth_comparing(names)):
        if cluster_of[one] is not cluster_of[other] and _are_close(names[one], names[other], level):
            cluster_of[one] += cluster_of[other]
            cluster_of |= dict.fromkeys(cluster_of[other], cluster_of[one])
    return [sorted(cluster) for at, cluster in cluster_of.items() if cluster[0] == at and cluster[1:]]


def _pairs_worth_comparing(names: list[Name]) -> Iterator[tuple[int, int]]:
    """Those with a word that is spelt or sounds alike, and those in different scripts."""
    having: defaultdict[object, list[int]] = defaultdict(list)
    in_script: defaultdict[object, list[int]] = defaultdict(list)
    for at, name in enumerate(names):
        for token in (tokens := tokens_of(name)):
            having[token].append(at)
        having[tokens].append(at)
        in_script[script_of("".join(name))].append(at)
    for shared, its in having.items():
        if len(its) <= _MOST_COMPARED:
            yield from combinations(its, 2)
        elif isinstance(shared, tuple):
            yield from product(its[:1], its[1:])
    for some, others in combinations(in_script.values(), 2):
        yield from product(some, others) if len(some) * len(others) <= _MOST_COMPARED**2 else ()


def _are_close(one: Name, other: Name, level: int) -> bool:
    """A family name alone would be close to all who have it."""
    if tokens_of(one) == tokens_of(other):
        return bool(tokens_of(one))
    keys = ((group, name) for own, name in ((one, other), (other, one)) for group in own if _is_whole(group))
    return any(closeness(key_of(group, level), name) for group, name in keys)


def _is_whole(group: str) -> bool:
    return len(words_in(group)) > 1 or (len(group) > 2 and script_of(group).name in ("HAN", "HANGUL"))

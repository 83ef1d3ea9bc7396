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
    cluster_of = {position: [position] for position in range(len(names))}
    for first, second in dict.fromkeys(_pairs_worth_comparing(names)):
        if cluster_of[first] is not cluster_of[second] and _are_close(names[first], names[second], level):
            cluster_of[first] += cluster_of[second]
            cluster_of |= dict.fromkeys(cluster_of[second], cluster_of[first])
    return [sorted(cluster) for position, cluster in cluster_of.items() if cluster[0] == position and len(cluster) > 1]


def _pairs_worth_comparing(names: list[Name]) -> Iterator[tuple[int, int]]:
    """The positions of two names that have a word which is spelt or sounds alike, or are in different scripts."""
    having: defaultdict[object, list[int]] = defaultdict(list)
    in_script: defaultdict[object, list[int]] = defaultdict(list)
    for position, name in enumerate(names):
        tokens = tokens_of(name)
        for token in tokens:
            having[token].append(position)
        having[tokens].append(position)
        in_script[script_of("".join(name))].append(position)
    for shared, positions in having.items():
        if len(positions) <= _MOST_COMPARED:
            yield from combinations(positions, 2)
        elif isinstance(shared, tuple):  # They have all their tokens in common, so one of them links the rest.
            yield from product(positions[:1], positions[1:])
    for in_first_script, in_second_script in combinations(in_script.values(), 2):
        if len(in_first_script) * len(in_second_script) <= _MOST_COMPARED**2:
            yield from product(in_first_script, in_second_script)


def _are_close(first: Name, second: Name, level: int) -> bool:
    """Whether two names have the same tokens, or a fuzzy search for either would find the other."""
    if tokens_of(first) == tokens_of(second):
        return bool(tokens_of(first))
    return _finds(first, second, level) or _finds(second, first, level)


def _finds(asked: Name, stored: Name, level: int) -> bool:
    return any(closeness(key_of(group, level), stored) for group in asked if _is_whole(group))


def _is_whole(group: str) -> bool:
    """Whether it is more than a family name, which alone would be close to all who have it."""
    return len(words_in(group)) > 1 or (len(group) > 2 and script_of(group).name in ("HAN", "HANGUL"))

"""The entities that --referenced-by or --refers-to keeps, once the instances that meet its keys are selected."""

from collections.abc import Iterator
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.query.execution import links
from dicomseek.query.execution.entities import with_keys
from dicomseek.query.execution.parts import Pair
from dicomseek.query.execution.selection import Listed, Selection
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.query.translation.clauses import EVERYTHING, UNKNOWN, Clause
from dicomseek.values.dictionary.levels import Level

MOST_IN_A_QUERY = 200_000
"""So many keys take 5 MB in each request."""


class Linked(NamedTuple):
    """The entities of one level that have an instance at the other end of a reference."""

    pairs: set[Pair]
    """Each with the patient of that instance."""
    clause: Clause
    check: Listed | None
    """Removes the hits that are not among them, if they are too many for the query to list."""


def linked_to(meeting: Selection, demand: Demand, level: Level) -> Linked:
    """The entities that the selected instances refer to, or that refer to them."""
    follow = links.referred_to_by if demand is Demand.REFERENCED_BY else links.referring_to
    keys_by_level: dict[Level, set[str]] = {above: set() for above in Level if above <= level}
    pairs = set()
    for query in _exact_queries(meeting):
        for instance in follow(meeting.reader, query):
            pairs.add((instance.keys[level], instance.keys.patient))
            for above, keys in keys_by_level.items():
                keys.add(instance.keys[above])

    own_keys = keys_by_level[level]
    if len(own_keys) <= MOST_IN_A_QUERY:
        return Linked(pairs, Clause.exact(with_keys(level, sorted(own_keys))), None)
    check = Listed(level, frozenset(own_keys))
    for above in reversed(keys_by_level):
        if len(keys_by_level[above]) <= MOST_IN_A_QUERY:
            return Linked(pairs, Clause(with_keys(above, sorted(keys_by_level[above])), EVERYTHING), check)
    return Linked(pairs, UNKNOWN, check)


def _exact_queries(selection: Selection) -> Iterator[Json]:
    """Queries that together find the selection's matches, and nothing else."""
    if selection.is_exact_now():
        yield selection.query
        return
    for keys in selection.batches_of_keys():
        yield with_keys(selection.level, keys)

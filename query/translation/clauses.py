"""Elasticsearch queries that know where their verdict may be too generous."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.fields import FLAGS, Flag, Place

EVERYTHING: Json = {"match_all": {}}
NOTHING: Json = {"match_none": {}}

# Short lists are those that repeat themselves; comparing long ones would be quadratic.
_MOST_COMPARED = 64


def _distinct(queries: Iterable[Json], without: Json) -> list[Json]:
    kept = [query for query in queries if query != without]
    if len(kept) > _MOST_COMPARED:
        return kept
    return [query for position, query in enumerate(kept) if query not in kept[:position]]


def either(queries: Iterable[Json]) -> Json:
    """The query that finds what any of these does."""
    kept = _distinct(queries, NOTHING)
    if not kept:
        return NOTHING
    if EVERYTHING in kept:
        return EVERYTHING
    return kept[0] if len(kept) == 1 else {"bool": {"should": kept}}


def both(queries: Iterable[Json]) -> Json:
    """The query that finds what all of these do."""
    kept = _distinct(queries, EVERYTHING)
    if not kept:
        return EVERYTHING
    if NOTHING in kept:
        return NOTHING
    return kept[0] if len(kept) == 1 else {"bool": {"filter": kept}}


def negated(query: Json) -> Json:
    if query == EVERYTHING:
        return NOTHING
    if query == NOTHING:
        return EVERYTHING
    return {"bool": {"must_not": [query]}}


def flagged(place: Place, *flags: Flag) -> Json:
    """The query for documents in which the attribute at this place has any of the flags."""
    return one_of(FLAGS, [place.flag(flag) for flag in flags])


def one_of(field: str, values: list[Any]) -> Json:
    if not values:
        return NOTHING
    if len(values) == 1:
        return {"term": {field: values[0]}}
    return terms(field, values)


def leaves(query: Json) -> int:
    """How many clauses the engine makes of it, at most. Of a range or a list it makes two, to choose the cheaper."""
    if "nested" in query:
        return leaves(query["nested"]["query"])
    if "bool" not in query:
        return 2 if "range" in query or "terms" in query else 1
    count = 0
    for part in query["bool"].values():
        if isinstance(part, list):
            count += sum(map(leaves, part))
    return count


@dataclass(frozen=True, slots=True)
class Clause:
    query: Json
    """Finds every match, and perhaps more."""
    doubt: Json
    """Of what `query` finds, all that the matcher has to look at."""

    @classmethod
    def exact(cls, query: Json) -> "Clause":
        return cls(query, NOTHING)

    @classmethod
    def any_of(cls, clauses: list["Clause"]) -> "Clause":
        return cls(either(clause.query for clause in clauses), either(clause.doubt for clause in clauses))

    @classmethod
    def all_of(cls, clauses: list["Clause"]) -> "Clause":
        return cls(both(clause.query for clause in clauses), either(clause.doubt for clause in clauses))

    @property
    def sure(self) -> Json:
        """The query for the hits that are not in doubt."""
        return both([self.query, negated(self.doubt)])

    def opposite(self) -> "Clause":
        return Clause(negated(self.sure), self.doubt)

    def doubting(self, these: Json) -> "Clause":
        """The same hits, with these of them in doubt too."""
        return Clause(self.query, either([self.doubt, these]))

    def or_perhaps(self, these: Json) -> "Clause":
        """With these as further hits, all in doubt."""
        return Clause(either([self.query, these]), either([self.doubt, these]))


UNKNOWN = Clause(EVERYTHING, EVERYTHING)

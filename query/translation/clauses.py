"""Elasticsearch queries that know where their verdict may be too generous."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.fields import FLAGS, LONGEST_VALUE, Flag, Place, Slot
from dicomseek.values.text import patterns
from dicomseek.values.text.patterns import ANY, STAR

EVERYTHING: Json = {"match_all": {}}
NOTHING: Json = {"match_none": {}}

# Within these, the automaton of a pattern stays far below the engine's limit.
_LONGEST_PATTERN = 96
_MOST_STARS = 8
_MOST_QUESTION_MARKS_AFTER_A_STAR = 2

_LUCENE = str.maketrans({"\\": "\\\\", "*": "\\*", "?": "\\?", STAR: "*", ANY: "?"})


def _distinct(queries: Iterable[Json], without: Json) -> list[Json]:
    kept = [query for query in queries if query != without]
    # Short lists are those that repeat themselves; comparing long ones would be quadratic.
    return kept if len(kept) > 64 else [query for at, query in enumerate(kept) if query not in kept[:at]]


def either(queries: Iterable[Json]) -> Json:
    kept = _distinct(queries, NOTHING)
    if EVERYTHING in kept or not kept:
        return EVERYTHING if kept else NOTHING
    return kept[0] if len(kept) == 1 else {"bool": {"should": kept}}


def both(queries: Iterable[Json]) -> Json:
    kept = _distinct(queries, EVERYTHING)
    if NOTHING in kept or not kept:
        return NOTHING if kept else EVERYTHING
    return kept[0] if len(kept) == 1 else {"bool": {"filter": kept}}


def negated(query: Json) -> Json:
    if query in (EVERYTHING, NOTHING):
        return NOTHING if query == EVERYTHING else EVERYTHING
    return {"bool": {"must_not": [query]}}


def flagged(place: Place, *flags: Flag) -> Json:
    return one_of(FLAGS, [place.flag(flag) for flag in flags])


def one_of(field: str, values: list[Any]) -> Json:
    if len(values) < 2:
        return {"term": {field: values[0]}} if values else NOTHING
    return terms(field, values)


def leaves(query: Json) -> int:
    """How many clauses the engine makes of it, at most. Of a range or a list it makes two, to choose the cheaper."""
    if "nested" in query:
        return leaves(query["nested"]["query"])
    if "bool" not in query:
        return 2 if "range" in query or "terms" in query else 1
    return sum(leaves(inner) for part in query["bool"].values() if isinstance(part, list) for inner in part)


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
        return cls(either(one.query for one in clauses), either(one.doubt for one in clauses))

    @classmethod
    def all_of(cls, clauses: list["Clause"]) -> "Clause":
        return cls(both(one.query for one in clauses), either(one.doubt for one in clauses))

    @property
    def sure(self) -> Json:
        return both([self.query, negated(self.doubt)])

    def opposite(self) -> "Clause":
        return Clause(negated(self.sure), self.doubt)

    def doubting(self, these: Json) -> "Clause":
        return Clause(self.query, either([self.doubt, these]))

    def or_perhaps(self, these: Json) -> "Clause":
        return Clause(either([self.query, these]), either([self.doubt, these]))


UNKNOWN = Clause(EVERYTHING, EVERYTHING)


def equal(slot: Slot, texts: Iterable[str]) -> Json:
    return one_of(slot.field, [slot.prefix + text for text in sorted(texts) if len(text) <= LONGEST_VALUE])


def wildcard(slot: Slot, pattern: str, *, folded: bool) -> Clause:
    """A pattern that is too hard for the engine goes out looser, and the matcher finishes."""
    pattern = patterns.simplified(pattern)
    if not patterns.is_wild(pattern):
        return Clause.exact(equal(slot, [pattern]))
    sent = _loosened(pattern, folded)
    query = {"wildcard": {slot.field: (slot.prefix + sent).translate(_LUCENE)}}
    return Clause(query, NOTHING if sent == pattern else EVERYTHING)


def _loosened(pattern: str, folded: bool) -> str:
    if folded:  # One stored character may have folded to several, or to none.
        pattern = pattern.replace(ANY, STAR)
    head, star, tail = pattern.partition(STAR)
    if tail.count(ANY) > _MOST_QUESTION_MARKS_AFTER_A_STAR:
        tail = tail.replace(ANY, STAR)
    pattern = patterns.simplified(head + star + tail)
    if len(pattern) > _LONGEST_PATTERN:
        pattern = patterns.simplified(pattern[:_LONGEST_PATTERN] + STAR)
    pieces = pattern.split(STAR)
    return STAR.join(pieces if len(pieces) <= _MOST_STARS else [*pieces[: _MOST_STARS - 1], pieces[-1]])


def patterns_in(slot: Slot, wanted: Collection[str]) -> Clause:
    """Any of the patterns, with the plain ones in one query."""
    wild = [wildcard(slot, pattern, folded=False) for pattern in wanted if patterns.is_wild(pattern)]
    return Clause.any_of([Clause.exact(equal(slot, [one for one in wanted if not patterns.is_wild(one)])), *wild])

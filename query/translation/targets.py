"""One form of an attribute's values, such as its numbers or its folded text, and the queries that it can answer.

The values lie in a field of their own, in the terms of a known path, or in the terms of all paths that fit a pattern.
The translator asks each of the three in the same way.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Any

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import LONGEST_VALUE, Slot
from dicomseek.query.translation import regexps
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING, Clause, either, one_of
from dicomseek.values.names.expressions import literal
from dicomseek.values.text import patterns
from dicomseek.values.text.patterns import ANY, STAR

# Within these, the automaton of a pattern stays far below the engine's limit.
_LONGEST_PATTERN = 96
_MOST_STARS = 8
_MOST_QUESTION_MARKS_AFTER_A_STAR = 2

_MOST_EXPRESSIONS_OF_A_LIST = 8
_AFTER_EVERY_VALUE = "~"
_TO_WILDCARD_SYNTAX = str.maketrans({"\\": "\\\\", "*": "\\*", "?": "\\?", STAR: "*", ANY: "?"})


@dataclass(frozen=True, slots=True)
class Target(ABC):
    slot: Slot

    @abstractmethod
    def any_value(self, encoded: list[Any]) -> Json:
        """The query for any of these values, each as `slot.encode` gives it."""

    @abstractmethod
    def between(self, least: Any | None, greatest: Any | None) -> Json:
        """The query for a range of encoded values. Its ends are included, and None is an open end."""

    @abstractmethod
    def _fitting(self, pattern: str) -> Json:
        """The query for a pattern with wild cards that is simple enough for the engine."""

    @property
    def _start(self) -> str:
        """The regular expression for what stands before the value in a term."""
        return literal(self.slot.prefix)

    def any_text(self, texts: Iterable[str]) -> Json:
        """The query for any of the texts, leaving out those that are too long to have been indexed."""
        return self.any_value([self.slot.prefix + text for text in sorted(texts) if len(text) <= LONGEST_VALUE])

    def wildcard(self, pattern: str, *, folded: bool) -> Clause:
        """The clause for a pattern. One that is too hard for the engine goes out looser, and its hits are in doubt."""
        pattern = patterns.simplified(pattern)
        if not patterns.is_wild(pattern):
            return Clause.exact(self.any_text([pattern]))
        sent = _loosened(pattern, folded)
        return Clause(self._fitting(sent), NOTHING if sent == pattern else EVERYTHING)

    def any_pattern(self, wanted: Collection[str]) -> Clause:
        """The clause for any of the patterns, with those that have no wild cards in one query."""
        plain = [pattern for pattern in wanted if not patterns.is_wild(pattern)]
        wild = [self.wildcard(pattern, folded=False) for pattern in wanted if patterns.is_wild(pattern)]
        return Clause.any_of([Clause.exact(self.any_text(plain)), *wild])

    def any_expression(self, expressions: Iterable[str]) -> list[Json]:
        """Queries for any of the regular expressions. Each query costs a pass over the terms, so they are joined."""
        return [self._regexp(expression) for expression in regexps.packed(self._start, expressions)]

    def _regexp(self, expression: str) -> Json:
        return {"regexp": {self.slot.field: regexps.checked(expression)}}

    def _ends_in_terms(self, least: str | None, greatest: str | None) -> tuple[str, str]:
        """The ends of a range of terms, where an open end stops with the terms of this attribute."""
        first_term = self.slot.prefix if least is None else least
        last_term = self.slot.prefix + _AFTER_EVERY_VALUE if greatest is None else greatest
        return first_term, last_term


@dataclass(frozen=True, slots=True)
class KnownTarget(Target):
    """A field, or the terms of a path that is known in full."""

    def any_value(self, encoded: list[Any]) -> Json:
        return one_of(self.slot.field, encoded)

    def between(self, least: Any | None, greatest: Any | None) -> Json:
        if self.slot.prefix:
            least, greatest = self._ends_in_terms(least, greatest)
        bounds = {name: end for name, end in (("gte", least), ("lte", greatest)) if end is not None}
        return {"range": {self.slot.field: bounds}} if bounds else {"exists": {"field": self.slot.field}}

    def _fitting(self, pattern: str) -> Json:
        return {"wildcard": {self.slot.field: (self.slot.prefix + pattern).translate(_TO_WILDCARD_SYNTAX)}}


@dataclass(frozen=True, slots=True)
class PatternTarget(Target):
    """The terms of all paths that end in the slot's. Each query is a regular expression, and may raise TooLong."""

    above: str
    """The regular expression for the steps before those of the slot."""

    @property
    def _start(self) -> str:
        return self.above + literal(self.slot.prefix)

    def any_value(self, encoded: list[Any]) -> Json:
        expressions = regexps.of_texts(self.above, encoded)
        if len(expressions) > _MOST_EXPRESSIONS_OF_A_LIST:
            raise regexps.TooLong
        return either(map(self._regexp, expressions))

    def between(self, least: Any | None, greatest: Any | None) -> Json:
        first_term, last_term = self._ends_in_terms(least, greatest)
        if first_term > last_term:
            return NOTHING
        return self._regexp(self.above + regexps.between(first_term, last_term))

    def _fitting(self, pattern: str) -> Json:
        return self._regexp(self._start + regexps.of_wild_cards(pattern))


def in_any_ascii_case(field: str, pattern: str) -> Json:
    """The query for a pattern, or a looser one, in a field of text. The engine knows the case of A to Z only."""
    sent = _loosened(pattern, folded=False).translate(_TO_WILDCARD_SYNTAX)
    return {"wildcard": {field: {"value": sent, "case_insensitive": True}}}


def _loosened(pattern: str, folded: bool) -> str:
    """A pattern within the limits above that matches all that this one does."""
    if folded:  # One stored character may have folded to several, or to none.
        pattern = pattern.replace(ANY, STAR)
    head, star, tail = pattern.partition(STAR)
    if tail.count(ANY) > _MOST_QUESTION_MARKS_AFTER_A_STAR:
        tail = tail.replace(ANY, STAR)
    pattern = patterns.simplified(head + star + tail)
    if len(pattern) > _LONGEST_PATTERN:
        pattern = patterns.simplified(pattern[:_LONGEST_PATTERN] + STAR)
    pieces = pattern.split(STAR)
    if len(pieces) > _MOST_STARS:
        pieces = [*pieces[: _MOST_STARS - 1], pieces[-1]]
    return STAR.join(pieces)

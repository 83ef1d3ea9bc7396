"""Patterns for the paths of an attribute that may lie at any depth, or anywhere in functional groups.

A query for such a pattern is a regular expression. That passes over the values of all other attributes, so its cost
depends on the number of paths in the archive, and not on the archive's size.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import FLAGS, TERMS, Flag, Place
from dicomseek.query.translation.clauses import NOTHING, UNKNOWN, Clause, either
from dicomseek.query.translation.regexps import TooLong, packed
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.names.expressions import literal


@dataclass(frozen=True, slots=True)
class PathPattern:
    """The first steps of a path, each with its dot, as regular expressions."""

    in_terms: str
    """Terms name the steps by their tags."""
    in_flags: str
    """Flags name them by their keywords."""

    @classmethod
    def through(cls, sequence: Place) -> "PathPattern":
        """The pattern that only the path of this sequence fits."""
        return cls(literal(sequence.path + "."), literal(sequence.name + "."))

    def then(self, following: "PathPattern") -> "PathPattern":
        return PathPattern(self.in_terms + following.in_terms, self.in_flags + following.in_flags)

    def flagged(self, name: str, flags: Iterable[Flag]) -> Json:
        """The query for documents with any of the flags, at a path that fits the pattern and goes on with `name`."""
        path = self.in_flags + literal(name)
        try:
            expressions = packed("", [literal(f"{flag}:") + path for flag in flags])
        except TooLong:
            return NOTHING  # No stored flag is that long, since a long name is hashed.
        return either({"regexp": {FLAGS: expression}} for expression in expressions)


# A path ends at the mark that a value follows. Only a creator's name, in its brackets, may hold such a mark.
_STEPS = r"([^=\#\@/\~%\>:\[]|\[[^\]]*\])+"
_IN_ANY_SEQUENCE = PathPattern(rf"{_STEPS}\.", r".+\.")
_IN_FUNCTIONAL_GROUPS = PathPattern(
    rf"520092(29|30)(\.{_STEPS})?\.", r"(Shared|PerFrame)FunctionalGroupsSequence(\..+)?\."
)
# A very long path is stored as its hash, which tells nothing of its steps.
_HAS_A_HASHED_PATH: Json = {"regexp": {TERMS: r"[\-0-9A-Z_a-z]{20}[.=\#\@/\~%].*"}}


def steps_before(attribute: Attribute) -> PathPattern | None:
    """The sequences in which a key also looks for its attribute, if it does.

    An attribute with a field needs none for functional groups, since its field holds the borrowed values too.
    """
    if attribute.reach is Reach.ANY_DEPTH:
        return _IN_ANY_SEQUENCE
    if attribute.reach is Reach.BORROWED and not attribute.has_field and attribute.key not in attributes.DERIVED:
        return _IN_FUNCTIONAL_GROUPS
    return None


def missing_nothing(make_clause: Callable[[], Clause], *, may_be_hashed: bool = True) -> Clause:
    """Makes a clause for a pattern of paths, and leaves to the matcher what regular expressions cannot decide.

    That is each document with a hashed path, or every document if an expression is too long for the engine.
    """
    try:
        return make_clause().or_perhaps(_HAS_A_HASHED_PATH if may_be_hashed else NOTHING)
    except TooLong:
        return UNKNOWN

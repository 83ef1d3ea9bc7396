"""Where a key looks for an attribute: in a field, at a known path, or at all paths that fit a pattern."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

from dicomseek.engine.queries import Json
from dicomseek.mappings import content, fields
from dicomseek.mappings.fields import CONTENT, FLAGS, TERMS, Flag, Place, Slot
from dicomseek.query.translation import any_depth
from dicomseek.query.translation.any_depth import PathPattern
from dicomseek.query.translation.clauses import flagged, one_of
from dicomseek.query.translation.content_targets import ListedTarget
from dicomseek.query.translation.targets import KnownTarget, PatternTarget, Target
from dicomseek.values.dictionary.attributes import CSA, Attribute
from dicomseek.values.dictionary.concepts import Concept, Scope
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind

# Each path takes clauses, and each step makes Python's matching of a path backtrack more.
_MOST_PATHS_LISTED = 20
_MOST_STEPS_LISTED = 4


@dataclass(frozen=True, slots=True)
class Site:
    """An attribute in its place. It gives a target for each form in which the values are indexed."""

    attribute: Attribute
    place: Place
    """The whole path, or the steps that follow `above`."""
    above: PathPattern | None = None
    """None if the path is known in full."""

    @classmethod
    def at(cls, place: Place) -> "Site":
        return cls(place.attribute, place)

    @property
    def field(self) -> str | None:
        """The attribute's own field. Without one, its values are among the terms."""
        return self.place.field

    def values(self, kind: Kind) -> Target:
        return self._target(self.place.values[kind])

    def group(self, number: int, *, folded: bool) -> Target:
        """One component group of a name."""
        return self._target(self.place.group(number, folded=folded))

    @property
    def folded(self) -> Target:
        return self._target(self.place.folded)

    @property
    def fuzzy(self) -> Target:
        return self._target(self.place.fuzzy)

    @property
    def all_terms(self) -> Target:
        """The terms of every form, and those of the attributes within a sequence."""
        return self._target(Slot(TERMS, self.place.path))

    def suffixes(self, level: Level) -> Target | None:
        """Every suffix of the values, if this level stores them."""
        slot = self.place.suffixes(level)
        return self._target(slot) if slot else None

    def of_position(self, position: int) -> "Site | None":
        """The site of the values at one position, if those have terms of their own."""
        place = None if self.above else self.place.at(position)
        return Site.at(place) if place else None

    def flagged(self, *flags: Flag) -> Json:
        """The query for documents in which the attribute has any of the flags."""
        if not self.above:
            return flagged(self.place, *flags)
        return self.above.flagged(self.place.name, flags)

    def _target(self, slot: Slot) -> Target:
        return PatternTarget(slot, self.above.in_terms) if self.above else KnownTarget(slot)


@dataclass(frozen=True, slots=True)
class ContentSite(Site):
    """The content items of one concept. Their terms and flags are in a field of their own."""

    known: tuple[tuple[str, str], ...] | None = None
    """The paths that fit `above`, each with what follows it up to the value, if they have been looked up."""

    def flagged(self, *flags: Flag) -> Json:
        return self._ending_in([content.FLAGS_OF_ITEMS[flag] for flag in flags if flag in content.FLAGS_OF_ITEMS])

    @property
    def has_items(self) -> Json:
        """The query for documents with such an item, whether it has a value or not."""
        return self._ending_in([content.PRESENT])

    def _ending_in(self, endings: list[str]) -> Json:
        if self.known is None:
            return self._target(Slot(CONTENT)).any_value(endings)
        return one_of(CONTENT, [path + ending for path, ending in self.known if ending in endings])

    def _target(self, slot: Slot) -> Target:
        assert self.above
        slot = replace(slot, field=CONTENT)
        paths = {path: None for path, ending in self.known or () if _may_hold(ending, slot)}
        if self.known is None or len(paths) > _MOST_PATHS_LISTED:
            return PatternTarget(slot, self.above.in_terms)
        return ListedTarget(slot, self.above.in_terms, tuple(paths))


def _may_hold(ending: str, slot: Slot) -> bool:
    """Whether some terms that go on like this after their path may be the slot's."""
    return ending != content.PRESENT and (ending.startswith(slot.prefix) or slot.prefix.startswith(ending))


def _content_site(concept: Concept, parent: Site | None) -> ContentSite:
    steps = parent.above.in_terms if parent and parent.above else ""
    if concept.scope is not Scope.ITSELF:
        steps += content.ANY_STEPS + content.step_expression(concept)
    known = None
    if concept.known_starts is not None and steps.count(content.ANY_STEPS) <= _MOST_STEPS_LISTED:
        parts = (start.partition(content.PRESENT) for start in concept.known_starts)
        known = tuple((path, mark + rest) for path, mark, rest in parts if re.fullmatch(steps, path))
    place = content.place_of(concept.aspect, concept.kind_of_unit)
    return ContentSite(concept, place, PathPattern(steps, ""), known)


def with_unread_csa(parent: Site | None) -> Json:
    """The query for documents with a CSA header whose entries are not known, at the top level or in `parent`."""
    if parent and parent.above:
        return parent.above.flagged(f"{parent.place.name}.{CSA}", [Flag.LEFT_OUT])
    return one_of(FLAGS, [fields.unread_csa_flag(parent.place if parent else None)])


def own_site(attribute: Attribute, parent: Site | None = None) -> Site:
    """The site of an attribute at the top level, or directly in the items of the sequence `parent`."""
    if isinstance(attribute, Concept):
        return _content_site(attribute, parent)
    return _own_site(attribute, parent)


@lru_cache(maxsize=1024)
def _own_site(attribute: Attribute, parent: Site | None) -> Site:
    if parent is None:
        return Site.at(fields.place(attribute.plain))
    return Site(attribute.plain, fields.place(attribute.plain, parent.place), parent.above)


def further_site(attribute: Attribute, parent: Site | None = None) -> Site | None:
    """The site within further sequences, for a key that also looks there."""
    above = any_depth.steps_before(attribute)
    if above is None:
        return None
    if parent:
        above = PathPattern.through(parent.place).then(above)
        if parent.above:
            above = parent.above.then(above)
    return Site(attribute.plain, fields.place_in_terms(attribute.plain), above)

"""Conditions to clauses, with one case for each kind of condition."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, tzinfo
from enum import Enum, auto
from itertools import chain

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import Flag
from dicomseek.mappings.lifted import has_positions_when_lifted
from dicomseek.query.parsing.conditions import (
    AllOf,
    AnyOf,
    Condition,
    Empty,
    FuzzyName,
    GroupKey,
    Interval,
    Invalid,
    Item,
    Moment,
    Name,
    Not,
    Range,
    Text,
)
from dicomseek.query.translation import any_depth, fuzzy_queries, ranges
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING, UNKNOWN, Clause, both, either, leaves, negated
from dicomseek.query.translation.regexps import TooLong
from dicomseek.query.translation.sites import ContentSite, Site, further_site, own_site
from dicomseek.query.translation.targets import Target
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import code_items
from dicomseek.values.headers.borrowing import PHASE_ENCODING, can_borrow, homes_of
from dicomseek.values.names.fuzzy import Reading
from dicomseek.values.names.groups import GROUPS
from dicomseek.values.scalars import numbers
from dicomseek.values.scalars.times import DAY
from dicomseek.values.text import patterns
from dicomseek.values.text.folding import Folding, folded_forms
from dicomseek.values.text.patterns import ANY, STAR

# More than any two zones differ by.
_ZONE_MARGIN = 2 * DAY
_ARE_REPORTS: Json = {"exists": {"field": fields.CONTENT}}
_ALWAYS = (Interval(None, None),)

Leaf = Text | Name | FuzzyName | Range | Moment | Invalid | Item


class Holder(Enum):
    """What has the values that a clause asks for."""

    ENTITY = auto()
    """A document, as its own."""
    SERIES = auto()
    """The document of a series, as lifted values."""
    ENTRY = auto()
    """The nested entry for a series in a study or patient. It has only terms."""


def translate(
    conditions: Sequence[Condition], level: Level, archive_zone: tzinfo, holder: Holder = Holder.ENTITY
) -> Clause:
    """The clause for conditions on what the documents of one level hold."""
    translator = _Translator(level, archive_zone, holder)
    budget = ClauseBudget(Purpose.KEYS)
    clauses = []
    for condition in conditions:
        try:
            clause = translator.clause(condition)
        except TooLong:  # Only a key for content items gets here.
            clause = _left_to_the_matcher(condition)
        fits = budget.spend(leaves(clause.query) + leaves(clause.doubt))
        clauses.append(clause if fits else _left_to_the_matcher(condition))
    return Clause.all_of(clauses)


def _left_to_the_matcher(condition: Condition) -> Clause:
    needs_an_item = isinstance(condition.attribute, Concept) and not isinstance(condition, Not | Empty)
    return Clause(_ARE_REPORTS, EVERYTHING) if needs_an_item else UNKNOWN


@dataclass(frozen=True, slots=True)
class _Translator:
    level: Level
    archive_zone: tzinfo
    holder: Holder
    parent: Site | None = None
    """The sequence in whose items the conditions are to be met."""

    def clause(self, condition: Condition) -> Clause:
        attribute = condition.attribute
        match condition:
            case AnyOf(_, parts):
                return Clause.any_of([self.clause(part) for part in parts])
            case AllOf(_, parts):
                clause = Clause.all_of([self.clause(part) for part in parts])
                sites = sorted({self._site(part.attribute) for part in parts}, key=lambda site: site.place.path)
                return clause.doubting(either(map(self._disagreeing, sites)))
            case Not(Concept(), Empty()):
                site = self._site(attribute)
                return site.all_terms.wildcard(STAR, folded=False).or_perhaps(site.flagged(Flag.LONG))
            case Not(_, inner):
                if self.parent:
                    return UNKNOWN
                return self.clause(inner).opposite().or_perhaps(self._disagreeing(self._site(attribute)))
            case Empty():
                return self._empty(attribute)
            case Moment() if attribute.position or attribute.reach is Reach.ANY_DEPTH:
                return self.clause(replace(condition.time, intervals=_ALWAYS)).doubting(EVERYTHING)
            case Text() if attribute.in_any_form:
                return self._code(condition)
        return Clause.any_of([self._within_reach(condition, spelling) for spelling in _spellings(attribute)])

    def _code(self, condition: Text) -> Clause:
        """The clause for a code's value or designator, in any of the forms of that code."""
        attribute = replace(condition.attribute, in_any_form=False)
        clause = self.clause(replace(condition, attribute=attribute))
        other_values: defaultdict[str, set[str]] = defaultdict(set)
        for value in condition.values:
            for tag, other_value in code_items.stored_forms(attribute.key, value):
                other_values[tag].add(other_value)
        # Terms do not tell which designator stands beside a value.
        for tag, values in sorted(other_values.items()):
            home = replace(attributes.public(tag), reach=attribute.reach)
            clause = clause.or_perhaps(self.clause(Text(home, frozenset(values))).query)
        return clause

    def _within_reach(self, condition: Leaf, attribute: Attribute) -> Clause:
        """The clause for the attribute's own site, and for the further one if its key has such a reach."""
        site = self._site(attribute)
        of_position = site.of_position(attribute.position) if attribute.position else None
        if attribute.position and not of_position and self._has_lifted_positions(attribute):
            return self._at_a_lifted_position(condition, site, attribute).doubting(self._unwanted(attribute))
        clause = self.at_site(condition, of_position or site).doubting(self._unwanted(attribute))
        further = further_site(attribute, self.parent)
        if further:
            # A series lifts nothing from its sequences if one of their paths is hashed.
            may_be_hashed = self.holder is Holder.ENTITY
            deeper = any_depth.missing_nothing(lambda: self.at_site(condition, further), may_be_hashed=may_be_hashed)
            clause = Clause.any_of([clause, deeper])
        if attribute.position and (further or not of_position):
            return clause.doubting(EVERYTHING)  # It has asked about the values at all positions.
        return clause

    def _has_lifted_positions(self, attribute: Attribute) -> bool:
        if self.holder is Holder.ENTITY or self.parent or attribute.reach is Reach.ANY_DEPTH:
            return False
        if attribute.multiple:
            return has_positions_when_lifted(attribute) and attribute.position <= fields.MOST_POSITIONS
        return attribute.has_field

    def _at_a_lifted_position(self, condition: Leaf, site: Site, attribute: Attribute) -> Clause:
        if attribute.multiple:
            place = fields.place_of_position(attribute.plain, site.place.name, attribute.position)
            return self.at_site(condition, Site.at(place))
        several = site.flagged(Flag.SEVERAL)  # It has more values than it may have.
        return self.at_site(condition, site).doubting(several) if attribute.position == 1 else Clause(several, several)

    def at_site(self, condition: Leaf, site: Site) -> Clause:
        match condition:
            case Text():
                return self._text(condition, site)
            case Name():
                return self._name(condition, site)
            case FuzzyName():
                return self._fuzzy_name(condition, site)
            case Range():
                return self._range(condition, site)
            case Moment():
                return self._moment(condition, site)
            case Invalid():
                suspect = site.flagged(Flag.INVALID, Flag.LONG)
                return Clause(suspect, suspect)
            case Item(_, conditions):
                in_item = replace(self, parent=site)
                clause = Clause.all_of([in_item.clause(inner) for inner in conditions])
                if isinstance(site, ContentSite) and clause.query == EVERYTHING:
                    clause = Clause(site.has_items, clause.doubt)
                # Terms do not tell which item they came from.
                return clause.doubting(EVERYTHING) if len(conditions) > 1 else clause

    def _empty(self, attribute: Attribute) -> Clause:
        site = self._site(attribute)
        if attribute.reach is Reach.EVERY_GROUP:  # Few instances have an overlay, and only those need be checked.
            return Clause(EVERYTHING, holding([attribute]))
        if not site.field or attribute.position or attribute.reach is Reach.ANY_DEPTH:
            return UNKNOWN
        filled = either([{"exists": {"field": site.field}}, site.flagged(Flag.INVALID, Flag.LONG)])
        return Clause.exact(negated(filled)).or_perhaps(either([self._disagreeing(site), self._unwanted(attribute)]))

    def _borrowing(self, attribute: Attribute) -> Json:
        """Finds the documents in which the attribute's field holds borrowed values."""
        may_have = attribute.has_field and not self.parent and can_borrow(attribute)
        return self._site(attribute).flagged(Flag.BORROWED) if may_have else NOTHING

    def _unwanted(self, attribute: Attribute) -> Json:
        """Finds the documents in which the field holds borrowed values that this key is not about."""
        if attribute.reach is Reach.BORROWED:
            return NOTHING
        if attribute.reach is Reach.ANY_DEPTH and not homes_of(attribute) and attribute.key != PHASE_ENCODING:
            return NOTHING  # All that it borrows does lie in a sequence.
        return self._borrowing(attribute)

    def _site(self, attribute: Attribute) -> Site:
        if self.holder is Holder.ENTRY and not self.parent:
            return Site.at(fields.place_in_terms(attribute.plain))
        return own_site(attribute, self.parent)

    def _disagreeing(self, site: Site) -> Json:
        """Finds the documents in which the indexed values come from more than one instance or item."""
        if self.parent:
            return EVERYTHING
        return NOTHING if self.level is Level.INSTANCE else site.flagged(*flags_of_variation(site.attribute))

    def _mixed(self, site: Site) -> Json:
        """Finds the documents in which the indexed forms come from more than one value."""
        several = site.flagged(Flag.SEVERAL) if site.attribute.creator is None else EVERYTHING
        return either([several, self._disagreeing(site), self._borrowing(site.attribute)])

    def _pattern(
        self, targets: list[Target], suffixes: Target | None, site: Site, pattern: str, *, folded: bool
    ) -> Clause:
        """The clause for a pattern in any of the targets. For *text, stored suffixes are much quicker to search."""
        if suffixes and pattern[:1] == STAR and pattern[1:2] not in ("", STAR, ANY):
            return suffixes.wildcard(pattern[1:], folded=folded).or_perhaps(site.flagged(Flag.NO_SUFFIXES))
        return Clause.any_of([target.wildcard(pattern, folded=folded) for target in targets])

    def _folded(
        self, targets: list[Target], suffixes: Target | None, site: Site, wanted: Sequence[str], folding: Folding
    ) -> Clause:
        """The clause for folded patterns. Only the fully folded form is indexed, so a partial folding is in doubt."""
        forms = dict.fromkeys(form for pattern in wanted for form in folded_forms(pattern))
        plain_forms = [form for form in forms if not patterns.is_wild(form)]
        clauses = [Clause.exact(target.any_text(plain_forms)) for target in targets]
        for form in filter(patterns.is_wild, forms):
            clauses.append(self._pattern(targets, suffixes, site, form, folded=True))
        clause = Clause.any_of(clauses)
        return clause if folding is Folding.BOTH else clause.doubting(EVERYTHING)

    def _text(self, condition: Text, site: Site) -> Clause:
        if condition.folding:
            clause = self._folded([site.folded], None, site, condition.patterns, condition.folding)
        else:
            target = site.values(Kind.TEXT)
            suffixes = site.suffixes(self.level)
            wild = [self._pattern([target], suffixes, site, pattern, folded=False) for pattern in condition.patterns]
            clause = Clause.any_of([Clause.exact(target.any_text(condition.values)), *wild])
        are_short = all(len(value) <= fields.LONGEST_VALUE for value in condition.values)
        if site.field and are_short and not condition.patterns:
            return clause
        return clause.or_perhaps(site.flagged(Flag.LONG))

    def _name(self, condition: Name, site: Site) -> Clause:
        if condition.groups:
            clause = Clause.all_of([self._group(group, site, condition.folding) for group in condition.groups])
        else:
            clause = _has_a_name(site)
        clause = clause.or_perhaps(site.flagged(Flag.LONG))
        return clause.doubting(self._mixed(site)) if len(condition.groups) > 1 else clause

    def _group(self, asked: GroupKey, site: Site, folding: Folding) -> Clause:
        targets = [site.group(position, folded=bool(folding)) for position in asked.positions]
        if not folding:
            return Clause.any_of([target.any_pattern(asked.patterns) for target in targets])
        suffixes = site.suffixes(self.level) if len(targets) > 1 else None
        return self._folded(targets, suffixes, site, asked.patterns, folding)

    def _fuzzy_name(self, condition: FuzzyName, site: Site) -> Clause:
        by_tokens = [self._reading(reading, site) for reading in condition.key.readings]
        plain = Clause.any_of([self._name(condition.literal, site), *by_tokens])
        candidates = either(fuzzy_queries.among(site.fuzzy, wanted) for wanted in condition.key.candidates)
        if candidates == NOTHING:
            return plain
        return Clause(either([plain.query, candidates]), negated(plain.sure))

    def _reading(self, reading: Reading, site: Site) -> Clause:
        words = []
        for word in reading:
            words.append(site.fuzzy.any_pattern([token for _, tokens in word for token in tokens]))
        return Clause.all_of(words).doubting(self._mixed(site) if len(words) > 1 else NOTHING)

    def _range(self, condition: Range, site: Site) -> Clause:
        target = site.values(condition.kind)
        clause = ranges.within(target, condition.intervals)
        ends = [end for end in chain.from_iterable(condition.intervals) if end is not None]
        if condition.kind is Kind.NUMBER and any(abs(end) >= numbers.LARGEST_EXACT for end in ends):
            clause = clause.doubting(EVERYTHING)
        if condition.kind is Kind.DATETIME and self.archive_zone is not UTC:
            # A value with no zone is indexed as if in UTC, which only matters close to the bounds.
            near = ranges.roughly_within(target, [Interval(end - _ZONE_MARGIN, end + _ZONE_MARGIN) for end in ends])
            clause = clause.or_perhaps(both([site.flagged(Flag.LOCAL), near]))
        return clause if site.field else clause.or_perhaps(site.flagged(Flag.LONG))

    def _moment(self, condition: Moment, site: Site) -> Clause:
        any_time = self._range(replace(condition.time, intervals=_ALWAYS), site)
        if condition.dates is None or condition.date_attribute is None:
            return any_time.doubting(EVERYTHING)
        date_site = self._site(condition.date_attribute)

        def on(*days: Interval) -> Clause:
            return self._range(Range(date_site.attribute, Kind.DATE, days), date_site)

        if condition.zone:
            widened = (ranges.moved(interval, -_ZONE_MARGIN, _ZONE_MARGIN) for interval in condition.dates)
            return Clause.all_of([on(*widened), any_time]).doubting(EVERYTHING)
        if condition.combined:
            parts = [
                Clause.all_of([on(days), self._range(replace(condition.time, intervals=(clock,)), site)])
                for days, clock in ranges.by_day(condition.combined)
            ]
            clause = Clause.any_of(parts)
        else:
            clause = Clause.all_of([on(*condition.dates), self._range(condition.time, site)])
        return clause.doubting(either([self._mixed(site), self._mixed(date_site)]))


def flags_of_variation(attribute: Attribute) -> list[Flag]:
    """The flags that tell that the instances of an entity differ in the attribute's values."""
    if attribute.level is not Level.INSTANCE and can_borrow(attribute):
        return [Flag.DISAGREE, Flag.LOANS_DIFFER]
    return [Flag.DISAGREE]


def only_in_sequences(condition: Condition, archive_zone: tzinfo) -> Json:
    """Finds the instances that probably meet a condition of any depth in a sequence. No match may depend on it."""
    if isinstance(condition, AnyOf | AllOf):
        return either(only_in_sequences(part, archive_zone) for part in condition.conditions)
    site = further_site(condition.attribute)
    if not site or isinstance(condition, Empty | Not):
        return NOTHING
    try:
        return _Translator(Level.INSTANCE, archive_zone, Holder.ENTITY).at_site(condition, site).query
    except TooLong:
        return NOTHING


def holding_in_sequences(attribute: Attribute) -> Json:
    """Finds the instances that probably have an attribute of any depth in a sequence, whatever its value."""
    site = further_site(attribute)
    try:
        return site.all_terms.wildcard(STAR, folded=False).query if site else NOTHING
    except TooLong:
        return NOTHING


def holding(path: Sequence[Attribute], parent: Site | None = None) -> Json:
    """Finds every document that has a value at this path, valid or not, and perhaps more."""
    attribute, *inner_path = path

    def at(site: Site) -> Json:
        return holding(inner_path, site) if inner_path else _has_a_value(site)

    try:
        queries = [at(own_site(spelling, parent)) for spelling in _spellings(attribute)]
    except TooLong:
        if not isinstance(attribute, Concept):
            raise
        return _ARE_REPORTS
    further = further_site(attribute, parent)
    if further:
        queries.append(any_depth.missing_nothing(lambda: Clause.exact(at(further))).query)
    return either(queries)


def _spellings(attribute: Attribute) -> list[Attribute]:
    """The attribute under each name that it may be indexed by. Format 1 has kept each file's spelling of a creator."""
    if repeated_tags := attribute.repeated_tags:
        return [replace(attribute, key=tag) for tag in repeated_tags]
    as_written = attribute.as_written
    return [attribute] if as_written == attribute else [attribute, as_written]


def _has_a_value(site: Site) -> Json:
    if isinstance(site, ContentSite):
        return site.has_items
    indexed = {"exists": {"field": site.field}} if site.field else site.all_terms.wildcard(STAR, folded=False).query
    return either([indexed, site.flagged(Flag.INVALID, Flag.LONG, Flag.LEFT_OUT)])


def _has_a_name(site: Site) -> Clause:
    if site.field:
        return Clause.exact({"exists": {"field": site.field}})
    groups = [site.group(number, folded=False) for number in range(len(GROUPS))]
    return Clause.any_of([group.wildcard(STAR, folded=False) for group in groups])

"""The other readings of a search that a person may well have meant. Nothing here asks the engine."""

import re
import shlex
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from datetime import UTC
from functools import partial
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.query.execution.reader import Probe
from dicomseek.query.hints.variations import Part, Variation, flag_of
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.query.parsing.conditions import Condition, Text
from dicomseek.query.parsing.keys import Term
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.query.tables.columns import columns_in
from dicomseek.query.translation.clauses import both, either, negated
from dicomseek.query.translation.targets import in_any_ascii_case
from dicomseek.query.translation.translator import holding_in_sequences, only_in_sequences, translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.text import patterns
from dicomseek.values.text.folding import Folding

_MOST_KEYS = 12
_MOST_VALUES = 20
_LONGEST_SHOWN = 200
# Where a header keeps what else the patient is known by (PS3.3 C.7.1.1, C.2.2).
_OTHER_HOMES = {
    "PatientID": (("OtherPatientIDsSequence", "PatientID"), ("OtherPatientIDs",)),
    "PatientName": (("OtherPatientNames",), ("PatientBirthName",)),
}
# In a sequence, these describe an icon. A UID there is that of another object.
_GROUP_OF_PIXELS = "0028"


@dataclass(frozen=True, slots=True)
class Reading:
    """A search that differs from the typed one in one respect."""

    condition: str
    """Ends a sentence such as "38 more series match"."""
    change: str
    """To paste."""
    variation: Variation
    term: Term | None = None
    """The key that it reads differently, if it is about one."""
    is_elsewhere: bool = False
    """Whether it looks in another place, so that it may miss some of the typed search's matches."""
    spellings: tuple[str, ...] = ()
    """The stored values that it adds to the key."""


class Suspicion(NamedTuple):
    """A cheap question, and the reading to count if the answer is yes."""

    probe: Probe | None
    """None if no question is cheaper than the count."""
    reading: Callable[[list[str]], Reading | None]
    """Is given the values that the probe has found."""
    premise: Json | None = None
    """Finds the instances that have the attribute there at all. It is the same for every value, and so remembered."""


class TypedKey(NamedTuple):
    """One key of a search that narrows it down."""

    part: Part
    term: Term
    attribute: Attribute
    condition: Condition
    """What it asks for, without the negation of !=."""

    @property
    def rules_out(self) -> bool:
        return self.part.demand is Demand.LACKS or self.term.operator == "!="

    @property
    def probe(self) -> Probe:
        """Asks whether any document may have the value."""
        level = self.condition.attribute.level
        return Probe(level, translate([self.condition], level, UTC).query)

    def part_with(self, *terms: Term) -> Part:
        """Its part of the search, with other terms in the place of this one."""
        position = self.part.terms.index(self.term)
        return self.part._replace(terms=(*self.part.terms[:position], *terms, *self.part.terms[position + 1 :]))


def typed_keys(request: Request, whole: Variation) -> list[TypedKey]:
    """The first keys that ask for a value."""
    found: list[TypedKey] = []
    for part in whole.parts:
        for term in part.terms:
            if not term.text.strip() or len(term.text) > _LONGEST_SHOWN or len(found) == _MOST_KEYS:
                continue
            positive = replace(term, operator="=") if term.operator == "!=" else term
            alone = request_of(keys.from_terms([positive]), request.level, request.parser.matching)
            if alone.conditions:
                (column,) = columns_in(alone.keys)
                found.append(TypedKey(part, term, column.path[-1], alone.conditions[0]))
    return found


def suspicions(request: Request, whole: Variation, typed: list[TypedKey]) -> Iterator[Suspicion]:
    yield from _of_folding(request, whole, typed)
    for key in typed:
        if isinstance(key.attribute, Concept):
            continue
        if len(key.term.path) == 1 and key.attribute.reach is not Reach.ANY_DEPTH:
            yield from _of_other_spellings(whole, key)
            yield from _of_other_homes(request, whole, key)
            yield from _of_sequences(request, whole, key)
        yield from _of_a_pasted_list(request, whole, key, typed)


def _whatever_is_found(reading: Reading, probe: Probe | None = None) -> Suspicion:
    return Suspicion(probe, lambda _: reading)


def rewritten(whole: Variation, key: TypedKey, condition: str, *terms: Term, is_elsewhere: bool = False) -> Reading:
    """The reading in which other terms stand for the key."""
    part = key.part_with(*terms)
    change = shlex.join(map(str, terms)) if part.demand in (None, Demand.HAS) else str(part)
    return Reading(condition, change, whole.replacing(key.part, part), key.term, is_elsewhere)


def _of_folding(request: Request, whole: Variation, typed: list[TypedKey]) -> Iterator[Suspicion]:
    """Ignoring case and accents. Both are offered together, since only then can the engine count by itself."""
    matching = request.parser.matching
    lettered = [key for key in typed if any(character.isalpha() for character in key.term.text)]
    options: dict[str, bool] = {}
    if any(attributes.is_prose(key.attribute) for key in lettered):
        options |= {name: True for name in ("text_ignore_case", "text_ignore_accents") if not getattr(matching, name)}
    if any(key.attribute.vr == "PN" for key in lettered):
        options |= {name: False for name in ("case_sensitive", "accent_sensitive") if getattr(matching, name)}
    if options:
        change = " ".join(flag_of(name, is_on) for name, is_on in options.items())
        yield _whatever_is_found(Reading("if case and accents are ignored", change, replace(whole, options=options)))


def _of_other_spellings(whole: Variation, key: TypedKey) -> Iterator[Suspicion]:
    """Codes, IDs and makers in another case, such as Siemens for SIEMENS. No option ignores case in those."""
    attribute = key.attribute
    condition = key.condition
    if not isinstance(condition, Text) or not attribute.has_field or attributes.is_prose(attribute):
        return
    if attribute.vr not in vrs.WILD_CARDS - vrs.SINGLE_VALUED or attribute.position:
        return
    wanted = [pattern for pattern in (*condition.values, *condition.patterns) if re.search("[A-Za-z]", pattern)]
    if attributes.is_identifier(attribute):  # A pattern with no fixed start would have to pass over every ID.
        wanted = [pattern for pattern in wanted if not patterns.is_wild(pattern[0])]
    if not 0 < len(wanted) <= _MOST_VALUES:
        return
    in_any_case = either(in_any_ascii_case(attribute.keyword, pattern) for pattern in wanted)
    probe = Probe(attribute.level, both([in_any_case, negated(key.probe.query)]), attribute.keyword)
    yield Suspicion(probe, partial(_with_spellings, whole, key, wanted))


def _with_spellings(whole: Variation, key: TypedKey, wanted: list[str], stored: list[str]) -> Reading | None:
    spellings = [text for text in stored if any(patterns.matches(pattern, text, Folding.CASE) for pattern in wanted)]
    if not spellings:
        return None
    term = replace(key.term, text="\\".join([key.term.text, *spellings]))
    reading = rewritten(whole, key, f"with {key.attribute.name} in another letter case", term)
    return replace(reading, spellings=tuple(spellings))


def _of_other_homes(request: Request, whole: Variation, key: TypedKey) -> Iterator[Suspicion]:
    """A patient's other IDs and names. Another hospital's number may be a stranger's here, so they do not match."""
    if key.rules_out or key.attribute.position:
        return
    for path in _OTHER_HOMES.get(key.attribute.keyword, ()):
        term = replace(key.term, path=path)
        conditions = request.parser.conditions(keys.from_terms([term]))
        probe = Probe(Level.PATIENT, translate(conditions, Level.PATIENT, request.archive_zone).query)
        yield _whatever_is_found(rewritten(whole, key, f"by {path[0]}", term, is_elsewhere=True), probe)


def _of_sequences(request: Request, whole: Variation, key: TypedKey) -> Iterator[Suspicion]:
    """The same attribute in the items of a sequence."""
    attribute = key.attribute
    if attribute.key in (*attributes.COMPUTED, *attributes.DERIVED) or key.term.operator == "!=":
        return
    if attribute.vr == "UI" or attribute.key.startswith(_GROUP_OF_PIXELS):
        return
    term = replace(key.term, path=(".." + key.term.path[0],))
    (condition,) = request.parser.conditions(keys.from_terms([term]))
    in_sequences = only_in_sequences(condition, request.archive_zone)
    reading = rewritten(whole, key, f"if {attribute.name} may lie in a sequence", term, is_elsewhere=not key.rules_out)
    yield Suspicion(Probe(Level.INSTANCE, in_sequences), lambda _: reading, holding_in_sequences(condition.attribute))


def _of_a_pasted_list(request: Request, whole: Variation, key: TypedKey, typed: list[TypedKey]) -> Iterator[Suspicion]:
    """A\\B\\C as it stands in a header. As a key, any one of the values will do."""
    attribute = key.attribute
    values = key.term.text.split("\\")
    has_several = attribute.multiple and attribute.vr not in {"UI", *vrs.SINGLE_VALUED} and not attribute.position
    if len(values) == 1 or not has_several or attribute.key in attributes.COMPUTED:
        return
    if request.parser.matching.multiple_value_matching:
        return
    condition = f"if {attribute.name} must have all of these values, and not just one"
    # The option would change the other lists too, and it allows no wild cards.
    is_the_only_list = not any(re.search(r"[\\,]", other.term.text) for other in typed if other is not key)
    if is_the_only_list and not re.search(r"[*?]", key.term.text):
        variation = replace(whole, options={"multiple_value_matching": True})
        yield _whatever_is_found(Reading(condition, "--multiple-value-matching", variation, key.term))
    elif key.term.operator == "=" and key.part.demand is not Demand.ANY:
        *above, name = key.term.path
        terms = [Term((*above, f"{name}#{place}"), "=", value) for place, value in enumerate(values, 1) if value]
        yield _whatever_is_found(rewritten(whole, key, condition, *terms))

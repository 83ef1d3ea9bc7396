"""Answering a join from what an entity's own document holds of other levels, which is mostly of those below it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields, sequences
from dicomseek.mappings.content import TOO_MANY
from dicomseek.mappings.fields import (
    FLAGS,
    HOLDS_LIFTED,
    LIFTED_VALUES,
    LIFTED_WORDS,
    SERIES,
    STUDY_MODALITIES,
    TERMS,
    TEXT_BELOW,
    Flag,
)
from dicomseek.mappings.lifted import is_liftable
from dicomseek.query.parsing.conditions import (
    AllOf,
    AnyOf,
    Condition,
    Empty,
    FuzzyName,
    Item,
    Moment,
    Name,
    Not,
    Range,
    Text,
)
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING, Clause, both, either, flagged, negated
from dicomseek.query.translation.free_text import Word
from dicomseek.query.translation.translator import Holder, flags_of_variation, translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind

_LEVELS_WITH_WORDS = (Level.STUDY, Level.SERIES)
_MODALITIES_IN_STUDY = "00080061"


@dataclass(frozen=True, slots=True)
class Lift:
    """Between them, the two queries find every entity that the join does."""

    sure: Json
    """Finds only such entities."""
    doubtful: Json
    """Finds none that `sure` does."""
    unless_doubtful: Json
    """A cheaper query that finds the same as `sure`, where nothing is doubtful."""
    least_format: int = 2
    """The first format whose documents hold what it needs."""


def _lift(found: Json, sure: Json, doubtful: Json, held: str, least_format: int = 2) -> Lift:
    is_held = {"term": {HOLDS_LIFTED: held}}
    return Lift(both([sure, is_held]), either([negated(is_held), both([doubtful, negated(sure)])]), found, least_format)


def of_conditions_above(conditions: Sequence[Condition], level: Level, archive_zone: tzinfo) -> Lift | None:
    """The lift for conditions on computed attributes of an ancestor. Only a series holds one: ModalitiesInStudy."""
    asked = {(condition.attribute.key, condition.attribute.position) for condition in conditions}
    if level is not Level.SERIES or asked != {(_MODALITIES_IN_STUDY, 0)}:
        return None
    clause = translate(conditions, level, archive_zone)
    if clause.doubt == EVERYTHING:
        return None
    return _lift(clause.query, clause.sure, both([clause.query, clause.doubt]), STUDY_MODALITIES, least_format=3)


def of_conditions(conditions: Sequence[Condition], level: Level, archive_zone: tzinfo) -> Lift | None:
    """The lift for conditions that one descendant must meet, or None if lifted values cannot settle them."""
    if level in _LEVELS_WITH_WORDS and len(conditions) == 1 and _is_met_by_one_item(conditions[0]):
        return _of_content(conditions[0], level, archive_zone)
    in_sequences = [condition for condition in conditions if not _can_be_lifted(condition, level)]
    # Two keys in sequences may be met by different instances, and nothing that is lifted would tell.
    if len(in_sequences) > 1 or not all(map(_is_met_by_one_value_in_a_sequence, in_sequences)):
        return None
    clause = _of_one_series(conditions, in_sequences, level, archive_zone)
    if clause.doubt == EVERYTHING:
        return None
    queries = [clause.query, clause.sure, both([clause.query, clause.doubt])]
    if level is not Level.SERIES:
        queries = list(map(_in_some_series, queries))
        if in_sequences and _is_also_of_the_entity(in_sequences[0].attribute, level):
            own = translate(conditions, level, archive_zone)
            if len(conditions) > 1 or own.doubt == EVERYTHING:
                return None
            of_the_entity = [own.query, own.sure, both([own.query, own.doubt])]
            queries = list(map(either, zip(queries, of_the_entity, strict=True)))
    found, sure, doubtful = queries
    return _lift(found, sure, doubtful, LIFTED_VALUES, 3 if in_sequences else _least_format(conditions, level))


class EachValue(NamedTuple):
    queries: list[Json]
    """For each value, finds the entities that have it, among those that are not doubtful."""
    doubtful: Json
    least_format: int


def of_each_value(
    conditions: Sequence[Condition], of_values: Sequence[Condition], level: Level, archive_zone: tzinfo
) -> EachValue | None:
    """The lifts for a descendant that meets the conditions and has one value, for several values of one attribute."""
    if not all(_can_be_lifted(condition, level) for condition in [*conditions, of_values[0]]):
        return None
    clauses = [_of_one_series([*conditions, of_a_value], [], level, archive_zone) for of_a_value in of_values]
    unindexed = flagged(fields.place(of_values[0].attribute.plain), Flag.INVALID, Flag.LONG)
    doubt = either([clauses[0].doubt, unindexed])
    if doubt == EVERYTHING or any(clause.doubt != clauses[0].doubt for clause in clauses):
        return None
    queries = [clause.query for clause in clauses]
    if level is not Level.SERIES:
        queries = list(map(_in_some_series, queries))
        doubt = _in_some_series(doubt)
    doubtful = either([doubt, negated({"term": {HOLDS_LIFTED: LIFTED_VALUES}})])
    return EachValue(queries, doubtful, _least_format(conditions, level))


def _of_one_series(
    conditions: Sequence[Condition], in_sequences: list[Condition], level: Level, archive_zone: tzinfo
) -> Clause:
    """The clause for the lifted values of a series, in its own document or in its entry above."""
    holder = Holder.SERIES if level is Level.SERIES else Holder.ENTRY
    clauses = []
    varying = []
    for condition in conditions:
        place = fields.place(condition.attribute.plain)
        clause = translate([condition], Level.SERIES, archive_zone, holder).or_perhaps(flagged(place, Flag.MANY))
        if condition in in_sequences:
            clauses.append(clause.or_perhaps({"term": {FLAGS: sequences.NOT_HELD}}))
            varying.append(EVERYTHING)
        else:
            clauses.append(clause)
            varying.append(flagged(place, *flags_of_variation(place.attribute)))
    clause = Clause.all_of(clauses)

    levels = [condition.attribute.level for condition in conditions]
    if len(conditions) > 1 and Level.INSTANCE in levels:
        # If at most one of the attributes varies, the instance that meets its key meets all.
        clause = clause.doubting({"bool": {"should": varying, "minimum_should_match": 2}})
    if max(levels) > Level.STUDY:
        # A patient's entry for a series has the values of its whole study, and the series itself may lack some.
        for condition, varies in zip(conditions, varying, strict=True):
            if condition.attribute.level is Level.STUDY and condition not in in_sequences:
                clause = clause.doubting(varies)
    return clause


def _least_format(conditions: Sequence[Condition], level: Level) -> int:
    """Format 2 lifts nothing to patients, and has positions only where instances have them too."""
    for condition in conditions:
        position = condition.attribute.position
        if position and not fields.place(condition.attribute.plain).at(position):
            return 3
    return 3 if level is Level.PATIENT else 2


def _is_also_of_the_entity(attribute: Attribute, level: Level) -> bool:
    """Whether a key of any depth is for an attribute that the entity holds itself, and its entries do not."""
    is_at_any_depth = attribute.reach is Reach.ANY_DEPTH and attribute.has_field
    return is_at_any_depth and attributes.public(attribute.key).level <= level


def _is_met_by_one_value_in_a_sequence(condition: Condition, *, is_in_an_item: bool = False) -> bool:
    """Whether one value of a public attribute meets it by its path. It then does not matter which instance has that."""
    attribute = condition.attribute
    if isinstance(attribute, Concept) or attribute.position:
        return False
    match condition:
        case AnyOf(_, parts):
            return all(_is_met_by_one_value_in_a_sequence(part, is_in_an_item=is_in_an_item) for part in parts)
        case Item(_, parts):
            return len(parts) == 1 and _is_met_by_one_value_in_a_sequence(parts[0], is_in_an_item=True)
        case Range(kind=Kind.DATETIME):
            return False
        case Name(_, groups) if len(groups) > 1:
            return False
        case Text() | Name() | Range() if is_in_an_item:
            return attribute.creator is None and not attributes.is_private(attribute.key)
        case Text() | Name() | Range() if attribute.reach is Reach.ANY_DEPTH:
            return attribute.has_field and attribute.key not in attributes.COMPUTED
    return False


def _is_met_by_one_item(condition: Condition) -> bool:
    """Whether one content item meets it by its value and its path. It then does not matter which report has it."""
    if not isinstance(condition.attribute, Concept):
        return False
    match condition:
        case AnyOf(_, parts):
            return all(map(_is_met_by_one_item, parts))
        case Item(_, parts):
            return len(parts) == 1 and _is_met_by_one_item(parts[0])
        case Not(_, inner):
            return isinstance(inner, Empty)
    return isinstance(condition, Text | Name | FuzzyName | Range)


def _of_content(condition: Condition, level: Level, archive_zone: tzinfo) -> Lift | None:
    clause = translate([condition], level, archive_zone)
    if clause.doubt == EVERYTHING:
        return None
    # An entity with too many terms holds none, and so is no hit.
    lacks_terms = either([negated({"term": {HOLDS_LIFTED: LIFTED_VALUES}}), {"term": {fields.CONTENT: TOO_MANY}}])
    doubtful = either([lacks_terms, both([clause.query, clause.doubt])])
    return Lift(both([clause.sure, negated(lacks_terms)]), doubtful, clause.query)


def _can_be_lifted(condition: Condition, level: Level) -> bool:
    """Whether the lifted values of attributes can answer it. They do not tell an instance's zone, or pair two."""
    attribute = condition.attribute
    match condition:
        case Moment() | Range(kind=Kind.DATETIME):
            return False
        case AnyOf(_, parts) | AllOf(_, parts):
            return all(part.attribute == attribute and _can_be_lifted(part, level) for part in parts)
        case Not(_, inner):
            return _can_be_lifted(inner, level)
    if attribute.position and attribute.level <= level:  # A series has no positions for its own attributes.
        return False
    return is_liftable(attribute) or attribute.key == attributes.AGE_AT_STUDY.key


def _in_some_series(query: Json) -> Json:
    """Finds the studies or patients that have a series whose entry the query finds."""
    if query == NOTHING:
        return NOTHING
    return {"nested": {"path": SERIES, "score_mode": "none", "ignore_unmapped": True, "query": _renamed(query)}}


def _renamed(query: Json) -> Json:
    """The query with the names that its fields have in the nested entry for a series."""
    ((kind, body),) = query.items()
    renamed: Json = {}
    for name, value in body.items():
        if kind == "bool" and isinstance(value, list):
            renamed[name] = [_renamed(inner) for inner in value]
        elif name in (TERMS, FLAGS):
            renamed[f"{SERIES}.{name}"] = value
        else:
            renamed[name] = value
    return {kind: renamed}


def of_word(word: Word, level: Level) -> Lift | None:
    """The lift for a word of free text, or None for a level that holds no lifted words.

    A word may be several tokens, which one instance must have. That is only sure if they are a phrase of one line.
    """
    if level not in _LEVELS_WITH_WORDS:
        return None
    in_text = word.in_field(TEXT_BELOW)
    as_phrase = word.in_one_line(TEXT_BELOW)
    in_name = word.in_the_name()
    names_differ = flagged(fields.place(attributes.named("PatientName")), Flag.DISAGREE)
    sure = either([as_phrase, both([in_name, negated(names_differ)])])
    doubtful = either([both([in_text, negated(as_phrase)]), both([in_name, names_differ])])
    return _lift(either([as_phrase, in_name]), sure, doubtful, LIFTED_WORDS)

"""Answering a join with a lower level from the values and words that series and studies hold of what lies below."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo

from dicomseek.engine.queries import Json
from dicomseek.mappings import fields
from dicomseek.mappings.content import TOO_MANY
from dicomseek.mappings.fields import FLAGS, HOLDS_LIFTED, LIFTED_VALUES, LIFTED_WORDS, SERIES, TERMS, TEXT_BELOW, Flag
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
from dicomseek.query.translation.translator import flags_of_variation, translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind

LEVELS = (Level.STUDY, Level.SERIES)


@dataclass(frozen=True, slots=True)
class Lift:
    """Between them, the two queries find every entity that the join does."""

    sure: Json
    """Finds only such entities."""
    doubtful: Json
    """Finds none that `sure` does."""
    unless_doubtful: Json
    """A cheaper query that finds the same as `sure`, where nothing is doubtful."""


def _lift(found: Json, sure: Json, doubtful: Json, held: str) -> Lift:
    is_held = {"term": {HOLDS_LIFTED: held}}
    return Lift(both([sure, is_held]), either([negated(is_held), both([doubtful, negated(sure)])]), found)


def of_conditions(conditions: Sequence[Condition], level: Level, archive_zone: tzinfo) -> Lift | None:
    """The lift for conditions that one descendant must meet, or None if lifted values cannot settle them."""
    if level in LEVELS and len(conditions) == 1 and _is_met_by_one_item(conditions[0]):
        return _of_content(conditions[0], level, archive_zone)
    if level not in LEVELS or not all(map(_can_be_lifted, conditions)):
        return None
    places = [fields.place(condition.attribute.plain) for condition in conditions]
    clauses = []
    for condition, place in zip(conditions, places, strict=True):
        of_lifted_values = translate([condition], Level.SERIES, archive_zone, in_terms=level is Level.STUDY)
        clauses.append(of_lifted_values.or_perhaps(flagged(place, Flag.MANY)))
    clause = Clause.all_of(clauses)
    if clause.doubt == EVERYTHING:
        return None
    if len(conditions) > 1 and any(condition.attribute.level is Level.INSTANCE for condition in conditions):
        # If at most one of the attributes varies, the instance that meets its key meets all.
        varying = [flagged(place, *flags_of_variation(place.attribute)) for place in places]
        clause = clause.doubting({"bool": {"should": varying, "minimum_should_match": 2}})
    queries = clause.query, clause.sure, both([clause.query, clause.doubt])
    found, sure, doubtful = map(_in_some_series, queries) if level is Level.STUDY else queries
    return _lift(found, sure, doubtful, LIFTED_VALUES)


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


def _can_be_lifted(condition: Condition) -> bool:
    """Whether lifted values can answer it. They do not tell an instance's time zone, or pair two attributes."""
    match condition:
        case Moment() | Range(kind=Kind.DATETIME):
            return False
        case AnyOf(attribute, parts) | AllOf(attribute, parts):
            return all(part.attribute == attribute and _can_be_lifted(part) for part in parts)
        case Not(_, inner):
            return _can_be_lifted(inner)
    return is_liftable(condition.attribute)


def _in_some_series(query: Json) -> Json:
    """Finds the studies that have a series whose entry the query finds."""
    if query == NOTHING:
        return NOTHING
    return {"nested": {"path": SERIES, "score_mode": "none", "ignore_unmapped": True, "query": _renamed(query)}}


def _renamed(query: Json) -> Json:
    """The query with the names that its fields have in a study's entry for a series."""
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
    if level not in LEVELS:
        return None
    in_text = word.in_field(TEXT_BELOW)
    as_phrase = word.in_one_line(TEXT_BELOW)
    in_name = word.in_the_name()
    names_differ = flagged(fields.place(attributes.named("PatientName")), Flag.DISAGREE)
    sure = either([as_phrase, both([in_name, negated(names_differ)])])
    doubtful = either([both([in_text, negated(as_phrase)]), both([in_name, names_differ])])
    return _lift(either([as_phrase, in_name]), sure, doubtful, LIFTED_WORDS)

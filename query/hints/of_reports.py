"""Remarks on keys for content items, from the concepts that the archive holds."""

import difflib
from collections.abc import Iterable, Iterator

from dicomseek.mappings.content import HeldConcept
from dicomseek.query.execution.vocabulary import held_as
from dicomseek.query.hints.readings import Reading, TypedKey, rewritten
from dicomseek.query.hints.variations import Variation
from dicomseek.query.parsing.conditions import AnyOf, Condition, Item, Range
from dicomseek.query.parsing.keys import Term
from dicomseek.values.dictionary import concepts
from dicomseek.values.dictionary.attributes import path_name
from dicomseek.values.dictionary.concepts import SR, Aspect, Concept
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.scalars.units import unit_of

_MOST_NAMED = 5
_MOST_SUGGESTED = 3


def _listed(texts: Iterable[str]) -> str:
    return ", ".join(sorted(set(texts))[:_MOST_NAMED])


def on_unknown_concepts(whole: Variation, vocabulary: list[HeldConcept]) -> Iterator[str]:
    """A sentence for each concept that no report has, also if it only names a column."""
    steps = [step for part in whole.parts for term in part.terms for step in term.path]
    named = {concept.key: concept for concept in filter(None, map(concepts.concept_named, steps))}
    labels = {held.name.meaning: held.label for held in vocabulary}
    for concept in named.values():
        if held_as(concept, vocabulary):
            continue
        typed = concepts.compared_meaning(concept.written)
        close = sorted((meaning for meaning in labels if typed in meaning), key=len)
        close += difflib.get_close_matches(typed, labels)
        suggested = [f"{SR}[{labels[meaning]}]" for meaning in dict.fromkeys(close)][:_MOST_SUGGESTED]
        advice = f"The closest are {', '.join(suggested)}" if suggested else "`dicomseek values SR` lists the concepts"
        yield f"No report has the concept {SR}[{concept.written}]. {advice}"


def _numeric_readings(condition: Condition) -> Iterator[Concept]:
    match condition:
        case AnyOf(_, parts) | Item(_, parts):
            for part in parts:
                yield from _numeric_readings(part)
        case Range(Concept() as concept, Kind.NUMBER):
            yield concept


def on_units(key: TypedKey, vocabulary: list[HeldConcept]) -> Iterator[str]:
    """A sentence if a number with no unit meets several, or a number with one cannot be compared with some."""
    name = path_name(key.term.path)
    for concept in list(_numeric_readings(key.condition))[:1]:
        written = {held.unit for held in held_as(concept, vocabulary) if held.unit}
        if concept.aspect is Aspect.MEASURE:
            others = [text for text in written if not (unit := unit_of(text)) or unit.kind != concept.kind_of_unit]
            if others:
                yield f"{name} also has values in {_listed(others)}, which cannot be compared with {key.term.text}"
        elif len({unit_of(text) or text for text in written}) > 1:
            units = _listed(written)
            yield f"{name} is stored in several units ({units}). Without a unit, a key compares the bare numbers"


def by_code(whole: Variation, key: TypedKey, vocabulary: list[HeldConcept]) -> Iterator[Reading]:
    """Readings by the code, where a concept is named by a meaning and some reports give that code another."""
    for position, step in enumerate(key.term.path):
        concept = concepts.concept_named(step)
        if not concept:
            return
        held_so = held_as(concept, vocabulary)
        codes = {held.name.code: held.code for held in held_so if held.value}
        for code, typed in codes.items():
            others = [held.meaning for held in vocabulary if held.name.code == code and held not in held_so]
            if others:
                path = list(key.term.path)
                path[position] = step.replace(f"[{concept.written}]", f"[{typed}]")
                term = Term(tuple(path), key.term.operator, key.term.text)
                condition = f'by the code of "{concept.written}", which some reports call "{others[0]}"'
                yield rewritten(whole, key, condition, term, is_elsewhere=not key.rules_out)

"""The concepts that an archive's reports hold, and the paths at which they lie."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dicomseek.mappings.content import ANY_STEPS, HeldConcept, step_expression
from dicomseek.mappings.fields import CONCEPTS, CONTENT_STARTS
from dicomseek.mappings.indices import indexes_report_content
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.conditions import Condition, Item
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.query.translation.clauses import NOTHING
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level

_MOST_CONCEPTS = 20_000
_MOST_STARTS = 1000


def vocabulary_of(reader: Reader) -> list[HeldConcept]:
    """The first concepts in the field's own list of values, which takes no pass over the reports.

    It may still have those of deleted reports, so no match may depend on it.
    """
    if not indexes_report_content(reader.index_format):
        return []
    listed = {"terms": {"field": CONCEPTS, "size": _MOST_CONCEPTS, "min_doc_count": 0}}
    buckets = reader.aggregate(Level.INSTANCE, NOTHING, {"listed": listed})["listed"]["buckets"]
    return [HeldConcept.of_line(bucket["key"]) for bucket in buckets]


def held_as(concept: Concept, vocabulary: list[HeldConcept]) -> list[HeldConcept]:
    """Each way in which the reports write the concept."""
    return [held for held in vocabulary if concept.fits(held.name)]


def with_known_starts(reader: Reader, request: Request) -> Request:
    """The request with the starts of the archive's terms for each of its concepts, which spare regular expressions."""
    steps = {step_expression(concept) for concept in _concepts_in(request.all_conditions)}
    if not steps:
        return request
    aggregations = {}
    for number, step in enumerate(sorted(steps)):
        listed = {"field": CONTENT_STARTS, "include": f"{ANY_STEPS}{step}:.*", "size": _MOST_STARTS, "min_doc_count": 0}
        aggregations[str(number)] = {"terms": listed}
    found = reader.aggregate(Level.INSTANCE, NOTHING, aggregations)
    starts_by_step = {}
    for number, step in enumerate(sorted(steps)):
        starts = tuple(bucket["key"] for bucket in found[str(number)]["buckets"])
        if len(starts) < _MOST_STARTS:
            starts_by_step[step] = starts

    def with_starts(key: Key) -> Key:
        concept = key.attribute
        if not isinstance(concept, Concept):
            return key
        item = tuple(map(with_starts, key.item)) if key.item else key.item
        starts = starts_by_step.get(step_expression(concept))
        return replace(key, attribute=replace(concept, known_starts=starts), item=item)

    return request.with_keys(with_starts)


def _concepts_in(conditions: Iterable[Condition]) -> Iterator[Concept]:
    for condition in conditions:
        if isinstance(condition.attribute, Concept):
            yield condition.attribute
            if isinstance(condition, Item):
                yield from _concepts_in(condition.conditions)

"""What an archive has to say about the keys for content items, before they are matched."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from dicomseek.mappings.content import HeldConcept
from dicomseek.mappings.indices import indexes_report_content
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.vocabulary import held_as, vocabulary_of
from dicomseek.query.parsing.content_keys import fault_as_a_measure
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary.concepts import Aspect, Concept


def last_steps(keys: Iterable[Key]) -> Iterator[tuple[Key, Concept]]:
    """The last step of each key for a content item."""
    for key in keys:
        if key.item and isinstance(key.attribute, Concept):
            yield from last_steps(key.item)
        elif isinstance(key.attribute, Concept):
            yield key, key.attribute


def check_format(reader: Reader, name: str) -> None:
    if not indexes_report_content(reader.index_format):
        raise InvalidKey(
            f"An index of format {reader.index_format} does not hold {name}, the content items of reports. "
            "Run `dicomseek upgrade`."
        )


def check_report_keys(reader: Reader, request: Request, sort: Iterable[SortKey]) -> None:
    """Refuses what the index cannot answer, and an unknown unit after = for a concept that only has numbers."""
    asked = [key.attribute for key in request.keys] + [key.path[0] for key in sort]
    asked += [condition.attribute for condition in request.all_conditions]
    for attribute in asked:
        if isinstance(attribute, Concept):
            check_format(reader, attribute.name)
    if request.parser.matching.literal:  # It may ask for an invalid number, just as that is stored.
        return
    keys = [*request.keys, *(key for criterion in request.criteria for group in criterion.groups for key in group)]
    for key, concept in last_steps(keys):
        fault = fault_as_a_measure(key.text) if concept.aspect is Aspect.VALUE else None
        if fault and {held.value_type for held in held_as(concept, vocabulary_of(reader))} == {"NUM"}:
            raise InvalidKey(f'{concept.name} "{key.text[:80]}": {fault}.', concept.tag)


def with_unit_columns(reader: Reader, request: Request) -> Request:
    """The request with a key for the unit after each concept that it shows, unless the concept never has a number."""
    if not request.shown_concepts:
        return request
    vocabulary = vocabulary_of(reader)
    keys: list[Key] = []
    for key in request.keys:
        keys += _with_units([key], vocabulary) if key in request.shown_concepts else [key]
    extended = replace(request, keys=tuple(keys))
    return extended.with_values_from_below() if request.from_below else extended


def _with_units(keys: Iterable[Key], vocabulary: list[HeldConcept]) -> list[Key]:
    extended = []
    for key in keys:
        concept = key.attribute
        assert isinstance(concept, Concept)
        if key.item:
            extended.append(replace(key, item=tuple(_with_units(key.item, vocabulary))))
            continue
        extended.append(key)
        value_types = {held.value_type for held in held_as(concept, vocabulary)}
        if concept.aspect is Aspect.VALUE and (not value_types or "NUM" in value_types):
            extended.append(Key(replace(concept, aspect=Aspect.UNIT), typed=True, lenient=True))
    return extended

"""The values that an entity's descendants have, for people who ask to see an attribute of a lower level."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings import lifted, variants
from dicomseek.mappings.fields import HEADER, KEYS, LIFTED, VARIANTS
from dicomseek.mappings.lifted import Value
from dicomseek.query.answers.summary import MORE, summed_up
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Element
from dicomseek.values.headers.lookup import whole_elements


def values_below(
    reader: Reader, level: Level, page: list[Entity], wanted: Sequence[Attribute]
) -> list[dict[Attribute, Element]]:
    """For each entity of the page, one element for each wanted attribute, with the values of its descendants."""
    if not page:
        return []
    by_holder: defaultdict[Level, list[Attribute]] = defaultdict(list)
    for attribute in wanted:
        by_holder[min(attribute.level, Level.SERIES)].append(attribute)  # A series holds its instances' values.

    found: defaultdict[tuple[str, Attribute], set[Value]] = defaultdict(set)
    query = terms(KEYS[level], [entity.key for entity in page])
    for holder, held in by_holder.items():
        body = {"query": query, "_source": [*_source_fields(held), KEYS[level]]}
        for below in map(Entity, reader.scan(holder, body)):
            for attribute, value in _values(below.source, held):
                for key in below.keys(level):
                    found[key, attribute].add(value)
    return [{attribute: summed_up(attribute, found[entity.key, attribute]) for attribute in wanted} for entity in page]


def _source_fields(wanted: list[Attribute]) -> set[str]:
    names: set[str] = set()
    for attribute in wanted:
        names.update([LIFTED] if attribute.level is Level.INSTANCE else [HEADER, VARIANTS])
    return names


def _values(source: Json, wanted: list[Attribute]) -> Iterator[tuple[Attribute, Value]]:
    """Each value of the wanted attributes in one document. MORE stands for those that it does not hold."""
    headers = [header for header, _ in variants.unpack(source)] if HEADER in source else []
    of_instances = lifted.unpack(source[LIFTED]) if LIFTED in source else None
    for attribute in wanted:
        if attribute.level is not Level.INSTANCE:
            for header in headers:
                for element in whole_elements(attribute, header):
                    yield attribute, lifted.value_of(element) or MORE
        elif of_instances:
            tags = [attribute.key]
            if attribute.reach is Reach.BORROWED:
                tags.append(lifted.BORROWED + attribute.key)
            for tag in tags:
                for value in of_instances.values.get(tag, ()):
                    yield attribute, value
                if tag in of_instances.incomplete:
                    yield attribute, MORE

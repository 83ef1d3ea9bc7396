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
    """For each entity."""
    found: defaultdict[tuple[str, Attribute], set[Value]] = defaultdict(set)
    by_holder: defaultdict[Level, list[Attribute]] = defaultdict(list)
    for attribute in wanted:
        by_holder[min(attribute.level, Level.SERIES)].append(attribute)
    for holder, its in by_holder.items() if page else ():
        source = {name for one in its for name in ([LIFTED] if one.level is Level.INSTANCE else [HEADER, VARIANTS])}
        body = {"query": terms(KEYS[level], [entity.key for entity in page]), "_source": [*source, KEYS[level]]}
        for below in map(Entity, reader.scan(holder, body)):
            for attribute, value in _values(below.source, its):
                for key in below.keys(level):
                    found[key, attribute].add(value)
    return [{one: summed_up(one, found[entity.key, one]) for one in wanted} for entity in page]


def _values(source: Json, wanted: list[Attribute]) -> Iterator[tuple[Attribute, Value]]:
    headers = [header for header, _ in variants.unpack(source)] if HEADER in source else []
    of_instances = lifted.unpack(source[LIFTED]) if LIFTED in source else None
    for attribute in wanted:
        if attribute.level is not Level.INSTANCE:
            elements = (element for header in headers for element in whole_elements(attribute, header))
            yield from ((attribute, lifted.value_of(element) or MORE) for element in elements)
        elif of_instances:
            for tag in [attribute.key, *[lifted.BORROWED + attribute.key] * (attribute.reach is Reach.BORROWED)]:
                yield from ((attribute, value) for value in of_instances.values.get(tag, ()))
                yield from [(attribute, MORE)] * (tag in of_instances.incomplete)

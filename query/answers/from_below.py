"""The values that an entity's descendants have, for people who ask to see an attribute of a lower level."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from dicomseek.engine.queries import terms
from dicomseek.mappings import lifted
from dicomseek.mappings.fields import HEADER, KEYS, LIFTED, PATIENT_KEY, VARIANTS
from dicomseek.mappings.lifted import Value
from dicomseek.query.answers.summary import MORE, summed_up
from dicomseek.query.execution.entities import Entity, Scope
from dicomseek.query.execution.parts import below_matches
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.header import Element, Header, is_empty
from dicomseek.values.headers.lookup import shown_elements

_HEADERS_AT_ONCE = 500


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
        body = {"query": query, "_source": list({*_source_fields(held), KEYS[level], PATIENT_KEY})}
        for key, below in below_matches(reader, level, page, holder, map(Entity, reader.scan(holder, body))):
            for attribute, value in _values(reader, below, held):
                found[key, attribute].add(value)
    return [{attribute: summed_up(attribute, found[entity.key, attribute]) for attribute in wanted} for entity in page]


def _source_fields(wanted: list[Attribute]) -> set[str]:
    names: set[str] = set()
    for attribute in wanted:
        names.update([LIFTED] if attribute.level is Level.INSTANCE else [HEADER, VARIANTS])
    return names


def _values(reader: Reader, below: Entity, wanted: list[Attribute]) -> Iterator[tuple[Attribute, Value]]:
    """Each value of the wanted attributes in one study or series. MORE stands for those that it does not hold."""
    own = [attribute for attribute in wanted if attribute.level is not Level.INSTANCE]
    of_instances = [attribute for attribute in wanted if attribute.level is Level.INSTANCE]
    if own:
        yield from _in_headers(below.variants, own)
    if not of_instances:
        return
    if below.only_patients:  # The lifted values are those of all its patients.
        query = Scope(Level.SERIES, [below.key], below.only_patients).query
        size = reader.page_size(Level.INSTANCE, query, _HEADERS_AT_ONCE)
        for hit in reader.scan(Level.INSTANCE, {"query": query, "_source": [HEADER]}, size):
            yield from _in_headers(Entity(hit).variants, of_instances)
    elif LIFTED in below.source:
        yield from _in_lifted(lifted.unpack(below.source[LIFTED]).spelt_out(), of_instances)


def _in_headers(headers: list[Header], wanted: list[Attribute]) -> Iterator[tuple[Attribute, Value]]:
    for attribute in wanted:
        for header in headers:
            for element in shown_elements(attribute, header):
                yield attribute, lifted.value_of(element) or MORE


def _all_have(of_instances: lifted.Lifted, attribute: Attribute) -> bool:
    """Whether each instance has a value of its own, and so shows none that it borrows."""
    values = of_instances.values.get(attribute.key, ())
    are_filled = not any(is_empty(attribute, value.element) for value in values)
    return are_filled and of_instances.holders.get(attribute.key) == of_instances.instances


def _in_lifted(of_instances: lifted.Lifted, wanted: list[Attribute]) -> Iterator[tuple[Attribute, Value]]:
    for attribute in wanted:
        tags = [attribute.key]
        if attribute.reach is Reach.BORROWED and (attribute.position or not _all_have(of_instances, attribute)):
            tags.append(BORROWED + attribute.key)
        for tag in tags:
            for value in of_instances.values.get(tag, ()):
                yield attribute, value
            if tag in of_instances.incomplete:
                yield attribute, MORE

"""Which attributes the matches of a search hold, and how many of them hold each."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from dicomseek.engine.bulk import batches
from dicomseek.query.execution.entities import SOURCE, Entity, with_keys
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column
from dicomseek.query.translation.clauses import EVERYTHING
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import CSA_ENTRIES, Header, attribute_at, is_empty, items_of, note

USUAL_SAMPLE = 50_000
_HEADERS_AT_ONCE = 500
# For each level, from patients to instances.
_ENTITIES_AT_ONCE = (20, 50, 200, 5000)


class Inventory(NamedTuple):
    rows: list[tuple[Column, int]]
    """The most frequent first."""
    looked_at: int
    is_whole: bool


def inventory(search: Search, most_instances: int | None = USUAL_SAMPLE) -> Inventory:
    """How many matches hold each attribute. Every header has to be read, so it stops after about so many instances.

    Keys are hashes, so the first entities in their order are a random sample.
    """
    selection = search.selection
    level = search.request.level
    reader = search.reader
    size = reader.page_size(Level.INSTANCE, EVERYTHING, _HEADERS_AT_ONCE)
    counts = Counter[str]()
    columns: dict[str, Column] = {}
    patients_of_mixed = {match.key: match.keys(Level.PATIENT) for match in selection.mixed_matches()}
    entities = 0
    instances = 0
    for keys in batches(chain.from_iterable(selection.batches_of_keys()), _ENTITIES_AT_ONCE[level]):
        if most_instances and instances >= most_instances:
            return Inventory(_rows(counts, columns), entities, is_whole=False)
        held: defaultdict[str, set[str]] = defaultdict(set)
        body = {"query": with_keys(level, keys), "_source": SOURCE}
        for instance in map(Entity, reader.scan(Level.INSTANCE, body, size)):
            key = instance.keys(level)[0]
            if key not in patients_of_mixed or instance.keys(Level.PATIENT)[0] in patients_of_mixed[key]:
                held[key].update(_paths(instance.variants[0], "", (), columns))
            instances += 1
        counts.update(path for paths in held.values() for path in paths)
        entities += len(keys)
    return Inventory(_rows(counts, columns), entities, is_whole=True)


def _rows(counts: Counter[str], columns: dict[str, Column]) -> list[tuple[Column, int]]:
    return [(columns[path], counts[path]) for path in sorted(counts, key=lambda path: (-counts[path], path))]


def _paths(header: Header, above: str, steps: tuple[Attribute, ...], columns: dict[str, Column]) -> Iterator[str]:
    """The paths of the attributes that have a value, at any depth. The column of each is added to `columns`."""
    for tag, element in header.items():
        own = attribute_at(tag, header)
        if items := items_of(element):
            for item in items:
                yield from _paths(item, f"{above}{own.key}.", (*steps, own), columns)
        elif not attributes.is_creator(tag) and not tag.endswith("0000") and not is_empty(own, element):
            for attribute in (own, *map(attributes.csa, note(element, CSA_ENTRIES) or ())):
                path = above + attribute.key
                if path not in columns:
                    columns[path] = Column((*steps, attribute))
                yield path

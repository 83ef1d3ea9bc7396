"""The hits of a search."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import orjson

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings import variants
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, MIXED, PATIENT_KEY, VARIANTS
from dicomseek.mappings.views import key_in
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import patient_key

SOURCE = [HEADER, VARIANTS, *KEYS]
ARE_MIXED: Json = {"term": {FLAGS: MIXED}}
"""Finds the studies and series that hold instances of several patients."""


class Entity:
    """The patient, study, series or instance of one hit."""

    def __init__(self, hit: Json) -> None:
        self.hit = hit
        self.key = key_in(hit["_id"])
        self.source: Json = hit["_source"]
        self.only_patients: list[str] | None = None
        """If it has several patients and not all of them match, the keys of those who do."""

    @property
    def is_mixed(self) -> bool:
        """Whether it holds instances of several patients, whichever of them match."""
        patients = self.source[PATIENT_KEY]
        return isinstance(patients, list) and len(patients) > 1

    def of_patients(self, patients: list[str], computed: Header) -> "Entity":
        """The entity as the instances of these patients give it, with these computed attributes."""
        part = Entity(self.hit)
        part.only_patients = patients
        part.variants = [header | computed for header in self.variants if patient_key(header) in patients]
        return part

    @cached_property
    def variants(self) -> list[Header]:
        """The different headers that its instances give it, the most frequent first."""
        return [header for header, _ in variants.unpack(self.source)]

    def keys(self, level: Level) -> list[str]:
        """Its key at its own level or a higher one. Only at the patient level can it have several."""
        if level is Level.PATIENT and self.only_patients:
            return self.only_patients
        found = self.source[KEYS[level]]
        return found if isinstance(found, list) else [found]


def with_keys(level: Level, keys: list[str]) -> Json:
    """A query for these entities or their descendants. An instance's key is indexed only as its id."""
    return terms("_id" if level is Level.INSTANCE else KEYS[level], keys)


class Scope(NamedTuple):
    """Some matches, as what their instances are found by."""

    level: Level
    keys: list[str]
    only_patients: list[str] | None = None

    @property
    def query(self) -> Json:
        """Finds their instances. It finds their series too, but one of those may hold other patients as well."""
        query = with_keys(self.level, self.keys)
        if self.only_patients:
            return {"bool": {"filter": [query, with_keys(Level.PATIENT, self.only_patients)]}}
        return query


def scopes_of(level: Level, entities: Iterable[Entity]) -> Iterator[Scope]:
    """In the order of the entities. One that matches for only some of its patients has a scope of its own."""
    keys: list[str] = []
    for entity in entities:
        if not entity.only_patients:
            keys.append(entity.key)
            continue
        if keys:
            yield Scope(level, keys)
            keys = []
        yield Scope(level, [entity.key], entity.only_patients)
    if keys:
        yield Scope(level, keys)


def add_computed(reader: Reader, level: Level, page: list[Entity], tags: set[str]) -> None:
    """Add the computed attributes of higher levels among these tags to the headers of a page.

    They are stored only on their own level, so the ancestors are fetched.
    """
    tags_by_level: defaultdict[Level, list[str]] = defaultdict(list)
    for tag, above in attributes.COMPUTED.items():
        if tag in tags and above < level:
            tags_by_level[above].append(tag)
    for above, computed_tags in sorted(tags_by_level.items()):
        keys = [_ancestor_key(entity, above) for entity in page]
        found = reader.get(above, sorted(set(keys)), [HEADER])
        ancestors = {key: orjson.loads(document["_source"][HEADER]) for key, document in found.items()}
        for entity, key in zip(page, keys, strict=True):
            ancestor = ancestors.get(key, {})
            for tag in computed_tags:
                for header in entity.variants:
                    header[tag] = ancestor.get(tag) or [attributes.public(tag).vr, ""]


def _ancestor_key(entity: Entity, level: Level) -> str:
    """The key of its ancestor. Of several patients, it is the one that its most frequent header names."""
    keys = entity.keys(level)
    if len(keys) == 1:
        return keys[0]
    key = patient_key(entity.variants[0])
    return key if key in keys else patient_key(entity.variants[0], universal=False)  # In an older format.

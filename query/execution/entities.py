"""The hits of a search."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import orjson

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings import variants
from dicomseek.mappings.fields import FLAGS, HEADER, KEYS, MIXED, PATIENT_KEY, VARIANTS
from dicomseek.mappings.views import key_in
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
        self._computed: Header = {}
        self._variants: list[Header] | None = None

    @property
    def is_mixed(self) -> bool:
        """Whether it holds instances of several patients, whichever of them match."""
        patients = self.source[PATIENT_KEY]
        return isinstance(patients, list) and len(patients) > 1

    def of_patients(self, patients: list[str], computed: Header) -> "Entity":
        """The entity as the instances of these patients give it, with these computed attributes."""
        part = Entity(self.hit)
        part.only_patients = patients
        part._computed = computed
        return part

    @property
    def variants(self) -> list[Header]:
        """The different headers that its instances give it, the most frequent first."""
        if self._variants is None:
            self._variants = self._unpacked()
        return self._variants

    @variants.setter
    def variants(self, headers: list[Header]) -> None:
        self._variants = headers

    @property
    def header_json(self) -> str | bytes:
        """The first of its variants as JSON. Unless they may have been changed, that is the stored text."""
        if self._variants is None and not self.only_patients:
            stored: str = self.source[HEADER]
            return stored
        return orjson.dumps(self.variants[0])

    def _unpacked(self) -> list[Header]:
        headers = [header for header, _ in variants.unpack(self.source)]
        if not self.only_patients:
            return headers
        return [header | self._computed for header in headers if patient_key(header) in self.only_patients]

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

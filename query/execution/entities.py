"""The hits of a search."""

from collections import defaultdict
from functools import cached_property

import orjson

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings import variants
from dicomseek.mappings.fields import HEADER, KEYS, VARIANTS
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import patient_key

SOURCE = [HEADER, VARIANTS, *KEYS]


class Entity:
    """The patient, study, series or instance of one hit."""

    def __init__(self, hit: Json) -> None:
        self.hit = hit
        self.key: str = hit["_id"]
        self.source: Json = hit["_source"]

    @cached_property
    def variants(self) -> list[Header]:
        """The different headers that its instances give it, the most frequent first."""
        return [header for header, _ in variants.unpack(self.source)]

    def keys(self, level: Level) -> list[str]:
        """Its key at its own level or a higher one. Only at the patient level can it have several."""
        found = self.source[KEYS[level]]
        return found if isinstance(found, list) else [found]


def with_keys(level: Level, keys: list[str]) -> Json:
    """A query for these entities or their descendants. An instance's key is indexed only as its id."""
    return terms("_id" if level is Level.INSTANCE else KEYS[level], keys)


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
    return patient_key(entity.variants[0]) if level is Level.PATIENT else entity.keys(level)[0]

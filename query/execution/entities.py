"""The hits of a search."""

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
    """One hit."""

    def __init__(self, hit: Json) -> None:
        self.hit = hit
        self.key: str = hit["_id"]
        self.source: Json = hit["_source"]

    @cached_property
    def variants(self) -> list[Header]:
        """The most frequent first."""
        return [header for header, _ in variants.unpack(self.source)]

    def keys(self, level: Level) -> list[str]:
        """Its own key or its ancestors'. Only patients can be several."""
        found = self.source[KEYS[level]]
        return found if isinstance(found, list) else [found]


def with_keys(level: Level, keys: list[str]) -> Json:
    """For the documents of that level and below. An instance's key is indexed only as its id."""
    return terms("_id" if level is Level.INSTANCE else KEYS[level], keys)


def add_computed(reader: Reader, level: Level, page: list[Entity], tags: set[str]) -> None:
    """Computed attributes live on their own level, so those of a higher one are fetched for each page."""
    wanted = {tag: above for tag, above in attributes.COMPUTED.items() if tag in tags and above < level}
    for above in set(wanted.values()):
        keys = [patient_key(one.variants[0]) if above is Level.PATIENT else one.keys(above)[0] for one in page]
        found = reader.get(above, sorted(set(keys)), [HEADER])
        parents = {key: orjson.loads(parent["_source"][HEADER]) for key, parent in found.items()}
        for entity, key in zip(page, keys, strict=True):
            for tag in (tag for tag in wanted if wanted[tag] is above):
                for header in entity.variants:
                    header[tag] = parents.get(key, {}).get(tag) or [attributes.public(tag).vr, ""]

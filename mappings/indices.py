"""The indices of one archive: their names, mappings and settings."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, Final

from dicomseek.mappings.fields import KEYS, ORDER
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind, kind_of
from dicomseek.values.text.folding import ICU_VERSION

FORMAT_VERSION = 3
# Left free for the fields that an administrator's index template adds.
_SPARE_FIELDS = 1000

FILES: Final = "files"
WORK: Final = "work"
# The work index is created last, and so tells that the others are there.
PARTS = (*(level.plural for level in Level), FILES, WORK)


@dataclass(frozen=True, slots=True)
class Indices:
    """The aliases under which an archive's indices are read and written."""

    name: str

    def __getitem__(self, part: Level | str) -> str:
        return f"{self.name}-{part.plural if isinstance(part, Level) else part}"

    @property
    def is_live(self) -> bool:
        """Whether runs write to these indices. Only an upgrade does to the next two."""
        return "@" not in self.name

    @property
    def next(self) -> "Indices":
        """The indices that an upgrade is building. The name is free, since no archive's name may hold an @."""
        return Indices(f"{self.name}@next")

    @property
    def former(self) -> "Indices":
        """The indices that an upgrade has replaced, until it deletes them."""
        return Indices(f"{self.name}@former")


def records_name_patients(index_format: int) -> bool:
    return index_format >= 3


def rollups_have_checksums(index_format: int) -> bool:
    return index_format >= 3


def flags_mixed_entities(index_format: int) -> bool:
    return index_format >= 3


def knows_rejections(index_format: int) -> bool:
    return index_format >= 3


def knows_universal_issuers(index_format: int) -> bool:
    return index_format >= 3


def shares_loans(index_format: int) -> bool:
    return index_format >= 3


def indexes_report_content(index_format: int) -> bool:
    return index_format >= 3


def counts_slice_gaps(index_format: int) -> bool:
    return index_format >= 3


def lifts_sequences(index_format: int) -> bool:
    """Also whether values are lifted by position and to patients, and whether series hold their study's modalities."""
    return index_format >= 3


def built_by() -> dict[str, Any]:
    """The versions that a new index records in its mapping."""
    return {"format": FORMAT_VERSION, "icu": ICU_VERSION}


def _load(name: str) -> dict[str, Any]:
    loaded: dict[str, Any] = json.loads(Path(__file__).with_name(f"{name}.json").read_bytes())
    return loaded


@cache
def attribute_fields(level: Level) -> dict[str, Any]:
    """The fields of the public attributes of this level and those above."""
    kinds = _load("kinds")
    properties = {}
    for attribute in attributes.every_public():
        if attribute.has_field and attribute.level <= level:
            kind = Kind.YEARS if attribute.vr == "AS" else kind_of(attribute.vr)
            for ending, mapping in kinds[kind.name].items():
                properties[attribute.keyword + ending] = mapping
    return properties


def _mappings_of(level: Level) -> dict[str, Any]:
    common = _load("entities")
    specific: dict[str, Any] = _load("levels")[level.plural]
    lowest_level = Level.INSTANCE if level is Level.SERIES else level  # A series holds its instances' values too.
    properties = common["properties"] | specific["properties"] | attribute_fields(lowest_level)
    if level is Level.SERIES:
        properties[attributes.SLICE_GAPS.keyword] = {"type": "integer"}
    return common | specific | {"properties": properties}


def definition(part: str, *, shards: int = 1, replicas: int | None = None) -> dict[str, Any]:
    """The body of the request that creates one index."""
    settings = _load("settings")
    settings["index.number_of_shards"] = 1 if part == WORK else shards
    if replicas is None:
        settings["index.auto_expand_replicas"] = "0-1"
    else:
        settings["index.number_of_replicas"] = replicas
    if part == Level.INSTANCE.plural:  # The others are small and often fetched, for which this is slow.
        settings["index.codec"] = "best_compression"
    if part in (FILES, WORK):
        mappings = _load(part)
    else:
        level = Level(PARTS.index(part))
        mappings = _mappings_of(level)
        settings["index.mapping.total_fields.limit"] = len(mappings["properties"]) + _SPARE_FIELDS
        if level is Level.STUDY:  # A page of the newest studies can then stop early.
            settings |= {"index.sort.field": [ORDER, KEYS[level]], "index.sort.order": ["desc", "asc"]}
    mappings["_meta"] = {"dicomseek": built_by()}
    return {"settings": settings, "mappings": mappings}

"""What a page of entities takes from the documents above it."""

from collections import defaultdict

from dicomseek.mappings.fields import HEADER, PATIENT_KEY
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.parts import PartCounts, is_divisible
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import patient_key
from dicomseek.values.stacks.gaps import GAPS_TAG


def add_computed(reader: Reader, level: Level, page: list[Entity], tags: set[str]) -> None:
    """Add the computed attributes of higher levels among these tags to the headers of a page.

    They are stored only on their own level, so the ancestors are fetched.
    """
    tags_by_level: defaultdict[Level, list[str]] = defaultdict(list)
    for tag, above in attributes.COMPUTED.items():
        if tag in tags and above < level:
            tags_by_level[above].append(tag)
    for above, computed_tags in sorted(tags_by_level.items()):
        for entity, ancestor in zip(page, _headers_above(reader, above, page), strict=True):
            for tag in computed_tags:
                for header in entity.variants:
                    if tag != attributes.SLICE_GAPS.key:
                        header[tag] = ancestor.get(tag) or [attributes.public(tag).vr, ""]
                    elif GAPS_TAG in ancestor:
                        header[GAPS_TAG] = ancestor[GAPS_TAG]


def patients_to_keep_apart(reader: Reader, level: Level, page: list[Entity]) -> list[list[str]]:
    """For each entity, the keys of its matching patients if its study holds others too, and else an empty list."""
    if level <= Level.STUDY or not page:
        return [entity.only_patients or [] for entity in page]
    keys = [entity.keys(Level.STUDY)[0] for entity in page]
    studies = _fetched(reader, Level.STUDY, keys, [PATIENT_KEY])
    found = []
    for entity, key in zip(page, keys, strict=True):
        has_others = key in studies and _holds_others(reader, studies[key], entity)
        found.append(entity.keys(Level.PATIENT) if has_others else [])
    return found


def _headers_above(reader: Reader, above: Level, page: list[Entity]) -> list[Header]:
    """For each entity, a header with its ancestor's computed attributes. They count only the entity's patients."""
    keys = [_ancestor_key(entity, above) for entity in page]
    ancestors = _fetched(reader, above, keys, [HEADER, PATIENT_KEY])
    counts = PartCounts(reader, above, [key for key, ancestor in ancestors.items() if ancestor.is_mixed])
    headers: list[Header] = []
    for entity, key in zip(page, keys, strict=True):
        if key not in ancestors:
            headers.append({})
        elif _holds_others(reader, ancestors[key], entity):
            headers.append(ancestors[key].variants[0] | counts.computed(key, entity.keys(Level.PATIENT)))
        else:
            headers.append(ancestors[key].variants[0])
    return headers


def _fetched(reader: Reader, level: Level, keys: list[str], source: list[str]) -> dict[str, Entity]:
    return {key: Entity(document) for key, document in reader.get(level, sorted(set(keys)), source).items()}


def _holds_others(reader: Reader, ancestor: Entity, entity: Entity) -> bool:
    return is_divisible(reader, ancestor) and ancestor.keys(Level.PATIENT) != entity.keys(Level.PATIENT)


def _ancestor_key(entity: Entity, level: Level) -> str:
    """The key of its ancestor. Of several patients, it is the one that its most frequent header names."""
    keys = entity.keys(level)
    if len(keys) == 1:
        return keys[0]
    key = patient_key(entity.variants[0])
    return key if key in keys else patient_key(entity.variants[0], universal=False)  # In an older format.

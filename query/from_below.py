"""The values that an entity's descendants have, for people who ask to see an attribute of a lower level."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from dicomseek.engine.client import Engine, Json, terms
from dicomseek.mappings import lifted, variants
from dicomseek.mappings.fields import HEADER, KEYS, LIFTED, VARIANTS
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.lifted import MOST_VALUES, Value, in_order
from dicomseek.query.selection import Entity
from dicomseek.values import vr as vrs
from dicomseek.values.attributes import Attribute
from dicomseek.values.header import Element, Header
from dicomseek.values.levels import Level

_TEXT = "UT"
_MORE = Value(_TEXT, "…")


def values_below(
    engine: Engine, indices: Indices, level: Level, page: list[Entity], wanted: Sequence[Attribute]
) -> list[Header]:
    """One header for each entity."""
    found: defaultdict[tuple[str, str], set[Value]] = defaultdict(set)
    by_holder: defaultdict[Level, list[Attribute]] = defaultdict(list)
    for attribute in wanted:
        by_holder[min(attribute.level, Level.SERIES)].append(attribute)
    for holder, its in by_holder.items() if page else ():
        source = {name for one in its for name in ([LIFTED] if one.level is Level.INSTANCE else [HEADER, VARIANTS])}
        body = {"query": terms(KEYS[level], [entity.key for entity in page]), "_source": [*source, KEYS[level]]}
        for below in map(Entity, engine.scan(indices[holder], body)):
            for tag, value in _values(below.source, its):
                for key in below.keys(level):
                    found[key, tag].add(value)
    return [{one.key: _summed_up(one, found[entity.key, one.key]) for one in wanted} for entity in page]


def _values(source: Json, wanted: list[Attribute]) -> Iterator[tuple[str, Value]]:
    headers = [header for header, _ in variants.unpack(source)] if HEADER in source else []
    of_instances = lifted.unpack(source[LIFTED]) if LIFTED in source else None
    for tag, level in ((attribute.key, attribute.level) for attribute in wanted):
        if level is not Level.INSTANCE:
            yield from ((tag, lifted.value_of(header[tag]) or _MORE) for header in headers if tag in header)
        elif of_instances:
            yield from ((tag, value) for value in of_instances.values.get(tag, ()))
            yield from [(tag, _MORE)] * (tag in of_instances.incomplete)


def _summed_up(attribute: Attribute, found: set[Value]) -> Element:
    """What a list of values would misstate is given as text."""
    values = in_order(value for value in found if value.text and value != _MORE)
    texts = list(dict.fromkeys(value.as_text.rstrip(" \0") or value.text for value in values))
    if _MORE in found or len(texts) > MOST_VALUES:
        return [_TEXT, " ".join([*texts[:1], _MORE.text, *texts[1:][-1:]])]
    if len(texts) < 2:
        return values[0].element if values else [attribute.vr if attribute.vr in vrs.ALL else "US", ""]
    vr = values[0].vr
    if vr in vrs.SINGLE_VALUED | vrs.BINARY or any(value.vr != vr or "\\" in value.text for value in values):
        return [_TEXT, " | ".join(texts)]
    return [vr, "\\".join(texts)]

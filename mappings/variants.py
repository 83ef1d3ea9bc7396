"""The headers of an entity whose instances disagree, stored as differences from the most frequent one."""

from typing import Any

import orjson

from dicomseek.mappings.fields import HEADER, VARIANTS
from dicomseek.values.headers.header import Header

Variant = tuple[Header, int]
"""A header, and how many instances have it."""


def pack(variants: list[Variant]) -> dict[str, str]:
    """The stored fields for these variants, the most frequent first."""
    first = variants[0][0]
    stored = {HEADER: orjson.dumps(first, option=orjson.OPT_SORT_KEYS).decode()}
    if len(variants) > 1:
        differences = []
        for header, count in variants:
            # None stands for an element that this variant lacks.
            difference = {tag: header.get(tag) for tag in first | header if header.get(tag) != first.get(tag)}
            differences.append([count, difference])
        stored[VARIANTS] = orjson.dumps(differences, option=orjson.OPT_SORT_KEYS).decode()
    return stored


def unpack(source: dict[str, Any], instances: int = 1) -> list[Variant]:
    """The variants of a stored document. A single variant is stored without a count, and gets `instances`."""
    first: Header = orjson.loads(source[HEADER])
    if VARIANTS not in source:
        return [(first, instances)]
    variants = []
    for count, difference in orjson.loads(source[VARIANTS]):
        header = {tag: element for tag, element in (first | difference).items() if element is not None}
        variants.append((header, count))
    return variants

"""The slices of a series, counted by where they lie. Merging gives the same result in any order and grouping."""

import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import accumulate, pairwise

import msgspec

from dicomseek.values.stacks.slices import Slice

MOST_SPOTS = 100_000
"""The layout of a series with more distinct positions is not kept."""
MOST_VOLUMES = 16
"""Of more volumes than this, it is only known that there are many."""
_MOST_GROUPS = 5000

GroupKey = tuple[tuple[int, ...], str]
"""The orientation and the kind of some slices."""
_PackedGroup = tuple[GroupKey, list[int], list[list[int]]]
_decode = msgspec.msgpack.Decoder(list[_PackedGroup]).decode


@dataclass(slots=True)
class Group:
    """The slices of one orientation and kind."""

    spots: Counter[tuple[int, ...]] = field(default_factory=Counter)
    """How many lie at each spot. A further time point only raises these counts."""
    volumes: set[int] = field(default_factory=set)


Layout = dict[GroupKey, Group]


def layout_of(slices: Iterable[Slice]) -> Layout:
    layout: Layout = defaultdict(Group)
    for orientation, kind, volume, spot in slices:
        group = layout[orientation, kind]
        group.spots[spot] += 1
        group.volumes.add(volume)
    return layout


def packed(layout: Layout) -> bytes | None:
    """The layout in few bytes, or None if it is past the limits.

    Each coordinate is stored as its difference from the one before, which in a regular stack repeats.
    """
    if not layout:
        return b""
    if len(layout) > _MOST_GROUPS or sum(len(group.spots) for group in layout.values()) > MOST_SPOTS:
        return None
    groups: list[_PackedGroup] = []
    for key in sorted(layout):
        group = layout[key]
        rows = sorted((*spot, count) for spot, count in group.spots.items())
        columns = [_differences(column) for column in zip(*rows, strict=True)]
        groups.append((key, sorted(group.volumes)[:MOST_VOLUMES], columns))
    return zlib.compress(msgspec.msgpack.encode(groups))


def _differences(column: Iterable[int]) -> list[int]:
    return [value - previous for previous, value in pairwise([0, *column])]


def unpacked(*parts: bytes) -> Layout:
    """The layout of the slices of all these packed layouts."""
    layout: Layout = defaultdict(Group)
    for part in filter(None, parts):
        for key, volumes, columns in _decode(zlib.decompress(part)):
            group = layout[key]
            group.volumes.update(volumes)
            *coordinates, counts = map(accumulate, columns)
            group.spots.update(dict(zip(zip(*coordinates, strict=True), counts, strict=True)))
    return layout


def merged(parts: list[bytes | None]) -> bytes | None:
    """The packed layouts as one, or None if any is not known or they pass the limits together."""
    known = [part for part in parts if part is not None]
    return packed(unpacked(*known)) if len(known) == len(parts) else None

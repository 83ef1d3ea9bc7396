"""Several comparisons on one attribute as one range, so that one value has to meet them all."""

from collections.abc import Callable
from itertools import product

from dicomseek.query.parsing.conditions import AnyOf, Condition, Interval, Range
from dicomseek.query.parsing.intervals import is_reversed
from dicomseek.query.parsing.keys import Key
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.vr import Kind

_COMPARING = ("<", "<=", ">", ">=")

Parsed = tuple[Key, Condition]


def joined(found: list[Parsed], is_range: Callable[[Key], bool]) -> list[Parsed]:
    """The keys and their conditions, with an attribute's comparisons and ranges folded into its first comparison."""
    first_comparisons: dict[tuple[str, Reach, int], int] = {}
    for position, (key, _) in enumerate(found):
        if key.operator in _COMPARING:
            first_comparisons.setdefault(_subject_of(key), position)
    kept = dict(enumerate(found))
    for position, (key, condition) in enumerate(found):
        first = first_comparisons.get(_subject_of(key), position)
        if first != position and (key.operator in _COMPARING or is_range(key)):
            first_key, so_far = kept[first]
            kept[first] = first_key, _both(so_far, condition)
            del kept[position]
    return list(kept.values())


def _subject_of(key: Key) -> tuple[str, Reach, int]:
    """What tells one attribute from another, however a private creator was spelt."""
    return key.attribute.key, key.attribute.reach, key.attribute.position


def _both(comparison: Condition, further: Condition) -> Range:
    """The range of the values that meet both conditions. It has no intervals if none can."""
    # Only a private attribute has several readings, and it is compared as a number.
    kind = comparison.kind if isinstance(comparison, Range) else Kind.NUMBER
    pairs = product(_intervals_of(comparison, kind), _intervals_of(further, kind))
    overlaps = dict.fromkeys(_overlap(*pair) for pair in pairs)
    return Range(comparison.attribute, kind, tuple(overlap for overlap in overlaps if not is_reversed(overlap)))


def _intervals_of(condition: Condition, kind: Kind) -> list[Interval]:
    readings = condition.conditions if isinstance(condition, AnyOf) else (condition,)
    found: list[Interval] = []
    for reading in readings:
        if isinstance(reading, Range) and reading.kind is kind:
            found += reading.intervals
    return found


def _overlap(*intervals: Interval) -> Interval:
    firsts = [first for first, _ in intervals if first is not None]
    lasts = [last for _, last in intervals if last is not None]
    return Interval(max(firsts, default=None), min(lasts, default=None))

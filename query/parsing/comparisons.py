"""Several comparisons on one attribute as one range, so that one value has to meet them all."""

from collections.abc import Callable
from itertools import product

from dicomseek.query.parsing.conditions import AnyOf, Condition, Interval, Range
from dicomseek.query.parsing.intervals import is_reversed
from dicomseek.query.parsing.keys import Key
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.vr import Kind

_COMPARING = ("<", "<=", ">", ">=")
_SAME_KIND = "Give each a unit of the same kind, or none a unit."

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


def _both(comparison: Condition, further: Condition) -> Condition:
    """The condition for a value that meets both, in each way in which both can be read."""
    further_readings = _readings_of(further)
    ranges = []
    for reading, (attribute, intervals) in _readings_of(comparison).items():
        if reading in further_readings:
            _, further_intervals = further_readings[reading]
            overlaps = dict.fromkeys(_overlap(*pair) for pair in product(intervals, further_intervals))
            kind, _ = reading
            ranges.append(Range(attribute, kind, tuple(overlap for overlap in overlaps if not is_reversed(overlap))))
    if not ranges:
        raise InvalidKey(f"The comparisons on {comparison.attribute.name} cannot be met by one value. {_SAME_KIND}")
    return ranges[0] if len(ranges) == 1 else AnyOf(comparison.attribute, tuple(ranges))


def _readings_of(condition: Condition) -> dict[tuple[Kind, str], tuple[Attribute, list[Interval]]]:
    """The intervals by their kind of value and of unit. Only a private attribute or a content item has several."""
    found: dict[tuple[Kind, str], tuple[Attribute, list[Interval]]] = {}
    for reading in condition.conditions if isinstance(condition, AnyOf) else (condition,):
        if isinstance(reading, Range):
            attribute = reading.attribute
            kind_of_unit = attribute.kind_of_unit if isinstance(attribute, Concept) else ""
            _, intervals = found.setdefault((reading.kind, kind_of_unit), (attribute, []))
            intervals += reading.intervals
    return found


def _overlap(*intervals: Interval) -> Interval:
    firsts = [first for first, _ in intervals if first is not None]
    lasts = [last for _, last in intervals if last is not None]
    return Interval(max(firsts, default=None), min(lasts, default=None))

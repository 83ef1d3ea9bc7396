"""Counting the values of an attribute of a lower level in one request, by asking the lifted values for each."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.query.execution.entities import ARE_MIXED
from dicomseek.query.execution.selection import Selection
from dicomseek.query.parsing.conditions import Condition, Interval, Range, Text
from dicomseek.query.translation import lifts
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import both, either, leaves, negated
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.scalars import times

FEWEST_MATCHES = 1000
"""For fewer, a join costs less than finding the values of the whole archive."""
_MOST_VALUES = 500
_NO_VALUE = "none"

FieldValue = str | float


class Counted(NamedTuple):
    counts: dict[FieldValue | None, int]
    """How many matches have each value, as the engine gives it, and how many have none."""
    rest: Json
    """Finds the hits that were not counted, since lifted values do not tell all of theirs."""


def count_by_lifts(
    selection: Selection, lower: Sequence[Condition], attribute: Attribute, field: str, zone: tzinfo
) -> Counted | None:
    """None if the values cannot be counted in this way. The descendant with a value must meet the `lower` keys too."""
    reader = selection.reader
    level = selection.level
    kind = vrs.kind_of(attribute.vr)
    if kind is Kind.NAME or reader.count(level, selection.query) < FEWEST_MATCHES:
        return None
    listing = {"values": {"terms": {"field": field, "size": _MOST_VALUES + 1}}}
    buckets = reader.aggregate(min(attribute.level, Level.SERIES), {"match_all": {}}, listing)["values"]["buckets"]
    values = [bucket["key"] for bucket in buckets]
    if not 0 < len(values) <= _MOST_VALUES:
        return None

    asking = lifts.of_each_value(lower, [_condition(attribute, kind, value) for value in values], level, zone)
    if not asking or reader.index_format < asking.least_format:
        return None
    if not ClauseBudget(Purpose.LIFTS).spend(leaves(asking.doubtful) + max(map(leaves, asking.queries))):
        return None
    rest = either([asking.doubtful, selection.clause.doubt, ARE_MIXED])
    filters = {str(position): query for position, query in enumerate(asking.queries)}
    aggregation = {"values": {"filters": {"filters": filters, "other_bucket_key": _NO_VALUE}}}
    try:
        found = reader.aggregate(level, both([selection.query, negated(rest)]), aggregation)["values"]["buckets"]
    except Refused as error:
        if error.is_too_expensive:
            return None
        raise
    counts: dict[FieldValue | None, int] = {value: found[str(at)]["doc_count"] for at, value in enumerate(values)}
    counts[None] = found[_NO_VALUE]["doc_count"]
    return Counted(counts, rest)


def _condition(attribute: Attribute, kind: Kind, value: FieldValue) -> Condition:
    if isinstance(value, str):
        return Text(attribute, frozenset([value]))
    if kind is Kind.DATE:  # The engine gives it in milliseconds.
        day = int(value) * 1000
        return Range(attribute, kind, (Interval(day, day + times.DAY - 1),))
    return Range(attribute, kind, (Interval(value, value),))

"""Telling a user that a key asks about values which the index does not hold."""

from collections.abc import Iterator, Sequence
from itertools import islice

from dicomseek.engine.client import Engine
from dicomseek.mappings import fields
from dicomseek.mappings.fields import FLAGS, Flag, Place
from dicomseek.mappings.indices import Indices
from dicomseek.query.clauses import both, one_of
from dicomseek.query.conditions import Condition, Item
from dicomseek.query.request import Request
from dicomseek.query.translator import translate
from dicomseek.settings.errors import InvalidKey
from dicomseek.values import attributes
from dicomseek.values import vr as vrs
from dicomseek.values.levels import Level

_MOST_KEYS = 20


def places_at_risk(conditions: Sequence[Condition], parent: Place | None = None) -> Iterator[tuple[Place, list[str]]]:
    """Each attribute asked about whose value can be bulk data, with the flags of the instances in which it is."""
    for condition in conditions:
        attribute = condition.attribute
        place = fields.place(attribute, parent)
        if not attribute.vr or attribute.vr in vrs.BINARY:
            yield place, [place.flag(Flag.LEFT_OUT), *[fields.unread_csa_flag(parent)] * bool(attribute.csa_entry)]
        if isinstance(condition, Item):
            yield from places_at_risk(condition.conditions, place)


def check_answerable(request: Request, index: str, index_format: int) -> None:
    for place, _ in places_at_risk(request.conditions) if index_format == 1 else ():
        if place.attribute.csa_entry:
            raise InvalidKey(
                f'The index "{index}" has format 1, which holds no CSA entries. '
                "Run `dicomseek upgrade`, and then `dicomseek index` again.",
                place.attribute.tag,
            )


def warnings_about(engine: Engine, indices: Indices, request: Request) -> list[str]:
    """One for each key whose value was left out of instances that the other keys do not rule out."""
    at_risk = list(islice(places_at_risk(request.conditions), _MOST_KEYS))
    if not at_risk:
        return []
    others = [
        one
        for one in request.conditions
        if one.attribute.key not in attributes.COMPUTED and not any(places_at_risk([one]))
    ]
    flagged = {str(number): one_of(FLAGS, flags) for number, (_, flags) in enumerate(at_risk)}
    any_flagged = one_of(FLAGS, [flag for _, flags in at_risk for flag in flags])
    query = both([any_flagged, translate(others, Level.INSTANCE, request.archive_zone).query])
    body = {"query": query, "size": 0, "aggs": {"flagged": {"filters": {"filters": flagged}}}}
    buckets = engine.search(indices[Level.INSTANCE], body)["aggregations"]["flagged"]["buckets"]
    return [
        f"{place.attribute.name} is not in the index for {count:,} instance{'s' * (count != 1)}: "
        "it was left out as bulk data. No key can match it there."
        for number, (place, _) in enumerate(at_risk)
        if (count := buckets[str(number)]["doc_count"])
    ]


def warnings_of_format_1(request: Request) -> list[str]:
    """For a search that found nothing."""
    return [
        f"{place.attribute.name} may have been left out as bulk data, which an index of format 1 does not record. "
        "Run `dicomseek upgrade`, and then `dicomseek index` again."
        for place, _ in islice(places_at_risk(request.conditions), 1)
    ]


def not_lifted(attribute: attributes.Attribute) -> str:
    return (
        f"{attribute.name} belongs to each instance. Add --level instance to see it, "
        "or run `dicomseek upgrade`: an index of format 1 does not hold it for series."
    )

"""Telling a user that a key asks about values which the index does not hold."""

from collections.abc import Iterator, Sequence
from itertools import islice

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import Flag
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.conditions import Condition, Empty, Item
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey
from dicomseek.query.translation.clauses import both, either
from dicomseek.query.translation.sites import Site, further_site, own_site, with_unread_csa
from dicomseek.query.translation.translator import translate
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import borrowing

_MOST_KEYS = 20
_AFTER_AN_UPGRADE = " If the index has been upgraded, run `dicomseek index` again."
NOT_ALL_FUZZY = "An index of format 1 has no Cantonese readings or initials of names. Run `dicomseek upgrade`."


def places_at_risk(conditions: Sequence[Condition], parent: Site | None = None) -> Iterator[tuple[Attribute, Json]]:
    """Each attribute asked about whose value can be bulk data, with a query for the instances in which it is."""
    for condition in conditions:
        attribute = condition.attribute
        sites = [own_site(attribute, parent)]
        if attribute.reach is Reach.ANY_DEPTH and (further := further_site(attribute, parent)):
            sites.append(further)
        if not attribute.vr or attribute.vr in vrs.BINARY:
            queries = [site.flagged(Flag.LEFT_OUT) for site in sites]
            if attribute.csa_entry:
                queries.append(with_unread_csa(parent))
            yield attribute, either(queries)
        if isinstance(condition, Item):
            for site in sites:
                yield from places_at_risk(condition.conditions, site)


def check_answerable(request: Request, sort: Sequence[SortKey], index: str, index_format: int) -> None:
    if index_format > 1:
        return
    advice = "Run `dicomseek upgrade`, and then `dicomseek index` again."
    for attribute, _ in places_at_risk(request.all_conditions):
        if attribute.csa_entry:
            raise InvalidKey(f'The index "{index}" has format 1, which holds no CSA entries. {advice}', attribute.tag)
    asked = [one.attribute for one in request.all_conditions]
    unknown = [one for one in asked if one.position or one.key in attributes.DERIVED]
    for attribute in [*unknown, *(key.path[0] for key in sort if key.path[0].level > request.level)]:
        raise InvalidKey(f'The index "{index}" has format 1, which does not hold {attribute.name} here. {advice}')


def warnings_about(reader: Reader, request: Request) -> list[str]:
    """One for each key whose value was left out of instances that the other keys do not rule out."""
    lenders = dict.fromkeys(Empty(its) for one in request.all_conditions for its in _lenders_in_csa(one.attribute))
    at_risk = list(islice(places_at_risk([*request.all_conditions, *lenders]), _MOST_KEYS))
    if not at_risk:
        return []
    others = [
        one
        for one in request.conditions
        if one.attribute.key not in attributes.COMPUTED
        and not (any(places_at_risk([one])) or _lenders_in_csa(one.attribute))
    ]
    flagged = {str(number): query for number, (_, query) in enumerate(at_risk)}
    query = both([either(flagged.values()), translate(others, Level.INSTANCE, request.archive_zone).query])
    body = {"query": query, "size": 0, "aggs": {"flagged": {"filters": {"filters": flagged}}}}
    buckets = reader.search(Level.INSTANCE, body)["aggregations"]["flagged"]["buckets"]
    return [
        f"{attribute.name} is not in the index for {count:,} instance{'s' * (count != 1)}: "
        f"it was left out as bulk data. No key can match it there.{_AFTER_AN_UPGRADE * bool(attribute.csa_entry)}"
        for number, (attribute, _) in enumerate(at_risk)
        if (count := buckets[str(number)]["doc_count"])
    ]


def _lenders_in_csa(attribute: Attribute) -> list[Attribute]:
    return [one for one in borrowing.lenders_to(attribute) if one.csa_entry and attribute.reach is Reach.BORROWED]


def warnings_of_format_1(request: Request) -> list[str]:
    """For a search that found nothing."""
    return [
        f"{attribute.name} may have been left out as bulk data, which an index of format 1 does not record. "
        "Run `dicomseek upgrade`, and then `dicomseek index` again."
        for attribute, _ in islice(places_at_risk(request.all_conditions), 1)
    ]


def warnings_about_borrowing(reader: Reader, request: Request) -> list[str]:
    """For format 1, which holds no borrowed values. Only objects of several frames have functional groups."""
    asked = [one.attribute for one in request.all_conditions if one.attribute.reach is Reach.BORROWED]
    if asked and not reader.finds_any(Level.INSTANCE, {"exists": {"field": "NumberOfFrames"}}):
        asked = list(filter(borrowing.lenders_to, asked))
    return [
        f"In an index of format 1, {attribute.name} is not matched in functional groups or under its equivalents. "
        "Run `dicomseek upgrade`."
        for attribute in dict.fromkeys(asked)
    ]


def not_lifted(attribute: Attribute) -> str:
    return (
        f"{attribute.name} belongs to each instance. Add --level instance to see it, "
        "or run `dicomseek upgrade`: an index of format 1 does not hold it for series."
    )

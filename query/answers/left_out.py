"""Telling a user that a key asks about values which the index does not hold."""

from collections.abc import Iterator, Sequence
from itertools import islice

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import Flag
from dicomseek.mappings.indices import counts_slice_gaps
from dicomseek.query.answers.older_formats import check_gaps_are_held, warnings_about_loans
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
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import borrowing

_MOST_KEYS = 20
_AFTER_AN_UPGRADE = " If the index has been upgraded, run `dicomseek index` again."
NOT_ALL_FUZZY = "An index of format 1 has no Cantonese readings or initials of names. Run `dicomseek upgrade`."


def places_at_risk(conditions: Sequence[Condition], parent: Site | None = None) -> Iterator[tuple[Attribute, Json]]:
    """Each attribute asked about whose value can be bulk data, with a query for the instances in which it is."""
    for condition in conditions:
        attribute = condition.attribute
        if isinstance(attribute, Concept):
            continue
        in_other_groups = map(attributes.public, attribute.repeated_tags[1:])
        sites = [own_site(spelling, parent) for spelling in (attribute, *in_other_groups)]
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
    """Raise InvalidKey if the request needs what an index of this format does not hold."""
    if not counts_slice_gaps(index_format):
        named = [condition.attribute for condition in request.all_conditions]
        named += [key.attribute for key in request.keys + request.returned]
        named += [key.path[0] for key in sort]
        check_gaps_are_held(named, index_format)
    if index_format > 1:
        return
    advice = "Run `dicomseek upgrade`, and then `dicomseek index` again."
    for attribute, _ in places_at_risk(request.all_conditions):
        if attribute.csa_entry:
            raise InvalidKey(f'The index "{index}" has format 1, which holds no CSA entries. {advice}', attribute.tag)
    asked = [condition.attribute for condition in request.all_conditions]
    lacking = [attribute for attribute in asked if attribute.position or attribute.key in attributes.DERIVED]
    lacking += [key.path[0] for key in sort if key.path[0].level > request.level]
    if lacking:
        raise InvalidKey(f'The index "{index}" has format 1, which does not hold {lacking[0].name} here. {advice}')


def warnings_about(reader: Reader, request: Request) -> list[str]:
    """A warning for each key that asks about values which an index of format 2 or later does not hold."""
    return _warnings_about_bulk_data(reader, request) + warnings_about_borrowing(reader, request)


def _warnings_about_bulk_data(reader: Reader, request: Request) -> list[str]:
    """A warning for each key whose value was left out of instances that the other keys do not rule out."""
    lenders = [lender for condition in request.all_conditions for lender in _lenders_in_csa(condition.attribute)]
    conditions = [*request.all_conditions, *map(Empty, dict.fromkeys(lenders))]
    at_risk = list(islice(places_at_risk(conditions), _MOST_KEYS))
    if not at_risk:
        return []
    narrowing = list(filter(_can_rule_out, request.conditions))
    flagged = {str(number): query for number, (_, query) in enumerate(at_risk)}
    query = both([either(flagged.values()), translate(narrowing, Level.INSTANCE, request.archive_zone).query])
    found = reader.aggregate(Level.INSTANCE, query, {"flagged": {"filters": {"filters": flagged}}})
    warnings = []
    for number, (attribute, _) in enumerate(at_risk):
        if count := found["flagged"]["buckets"][str(number)]["doc_count"]:
            warnings.append(_left_out_of(count, attribute))
    return warnings


def _can_rule_out(condition: Condition) -> bool:
    """Whether an instance's own document always tells if it meets the condition."""
    if condition.attribute.key in attributes.COMPUTED:
        return False
    return not any(places_at_risk([condition])) and not _lenders_in_csa(condition.attribute)


def _left_out_of(count: int, attribute: Attribute) -> str:
    noun = "instance" if count == 1 else "instances"
    warning = (
        f"{attribute.name} is not in the index for {count:,} {noun}: "
        "it was left out as bulk data. No key can match it there."
    )
    return warning + _AFTER_AN_UPGRADE if attribute.csa_entry else warning


def _lenders_in_csa(attribute: Attribute) -> list[Attribute]:
    """The CSA entries from which the attribute borrows."""
    if attribute.reach is not Reach.BORROWED:
        return []
    return [home.lender for home in borrowing.homes_of(attribute) if home.lender.csa_entry]


def warnings_of_format_1(request: Request) -> list[str]:
    """A warning that bulk data may be why a search found nothing, if a key asks about any."""
    return [
        f"{attribute.name} may have been left out as bulk data, which an index of format 1 does not record. "
        "Run `dicomseek upgrade`, and then `dicomseek index` again."
        for attribute, _ in islice(places_at_risk(request.all_conditions), 1)
    ]


def warnings_about_borrowing(reader: Reader, request: Request) -> list[str]:
    """A warning for each key that would find or show borrowed values, which an index of this format does not hold."""
    asked = [condition.attribute for condition in request.all_conditions]
    # An instance's answer comes from its stored header, which has everything.
    if request.level is not Level.INSTANCE:
        asked += [key.attribute for key in request.keys if key.attribute not in request.not_shown]
    return warnings_about_loans(reader, asked)


def not_lifted(attribute: Attribute) -> str:
    return (
        f"{attribute.name} belongs to each instance. Add --level instance to see it, "
        "or run `dicomseek upgrade`: an index of format 1 does not hold it for series."
    )

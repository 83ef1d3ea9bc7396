"""A request as the engine gets it, for people to read."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from dicomseek.engine.queries import Json
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.references import REFERS_TO
from dicomseek.mappings.views import View
from dicomseek.query.execution.pages import search_body
from dicomseek.query.execution.ranking import ranks
from dicomseek.query.parsing.cohorts import Demand
from dicomseek.query.parsing.conditions import AllOf, AnyOf, Condition, Item, Moment, Not, Text
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey, engine_sort
from dicomseek.query.translation.box_queries import plan_with_text
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING
from dicomseek.query.translation.plan import Plan, ReferenceJoin
from dicomseek.values.dictionary.attributes import DERIVED, Attribute, Reach, path_name, public
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import borrowing
from dicomseek.values.headers.code_items import stored_forms


class Explanation(NamedTuple):
    target: str
    body: Json
    remarks: list[str]
    """What is done besides this request."""


def explained(
    indices: Indices,
    request: Request,
    sort: Sequence[SortKey] = (),
    offset: int = 0,
    limit: int | None = None,
) -> Explanation:
    """The main request of a search, with remarks on the rest. The engine is not asked."""
    plan = plan_with_text(request)
    remarks = list(dict.fromkeys(_further_places(request.all_conditions)))
    remarks += _remarks(indices, plan)
    if request.rows:
        remarks.append(f"Only the {plan.level.plural} that match one of the rows count. They are looked up first.")
    if request.parser.matching.fuzzy and len(request.text.split()) > 1:
        remarks.append("The patients whom the whole text names are found too. They are looked up first.")
    if not all(key.has_field(plan.level) for key in sort):
        sort = ()
        remarks.append("The engine has no field for this order, so dicomseek sorts the matches.")
    scores = ranks(plan, request.text, request.prefix)
    body = search_body(plan.alone.query, engine_sort(sort, plan.level, ranked=bool(scores)), scores)
    body["query"] = View.of(request.parser.matching).within(body["query"])
    if offset:
        body["from"] = offset
    if limit is not None:
        body["size"] = limit
    return Explanation(f"/{indices[plan.level]}/_search", body, remarks)


def _further_places(conditions: Sequence[Condition]) -> Iterator[str]:
    """A sentence for each place that the keys look at besides their own."""
    for condition in conditions:
        if isinstance(condition, Moment) and condition.dates and condition.date_attribute:
            yield from _homes(condition.date_attribute)
        yield from _homes(condition.attribute)
        match condition:
            case Item(_, inner) | AnyOf(_, inner) | AllOf(_, inner):
                yield from _further_places(inner)
            case Not(_, negated):
                yield from _further_places([negated])
            case Text(attribute, values) if attribute.in_any_form:
                for value in sorted(values):
                    for tag, other_value in sorted(stored_forms(attribute.key, value)):
                        yield f"{attribute.name}={value} also finds the same code as {public(tag).name}={other_value}."


def _homes(attribute: Attribute) -> Iterator[str]:
    if isinstance(attribute, Concept):
        yield f"The paths of {attribute.name} are looked up first. Plain queries then replace the regular expressions."
    if tags := attribute.repeated_tags:
        yield f"{attribute.name} looks at each of the groups {tags[0][:4]} to {tags[-1][:4]} (PS3.5 7.6)."
    if attribute.reach is not Reach.BORROWED:
        return
    if borrowing.borrows_from_groups(attribute) and attribute.key not in DERIVED:
        yield f"{attribute.name} also looks in functional groups (PS3.3 C.7.6.16)."
    for home in borrowing.homes_of(attribute):
        where = " in functional groups" if home.is_in_groups else ""
        yield f"{attribute.name} also looks at {path_name(home.path)}{where} ({home.row.source})."


def _about_a_reference(indices: Indices, reference: ReferenceJoin, level: Level) -> Iterator[str]:
    query = orjson.dumps(reference.plan.alone.query).decode()
    yield f"For {reference.demand.flag}, this query is sent to {indices[Level.INSTANCE]} first: {query}"
    if reference.demand is Demand.REFERENCED_BY:
        step = f"The UIDs in the field {REFERS_TO} of its hits are looked up"
    else:
        step = f"The UIDs of its hits are looked up in the field {REFERS_TO}"
    yield f"{step}, and the search is limited to the {level.plural} that this leads to."


def _remarks(indices: Indices, plan: Plan) -> Iterator[str]:
    if plan.clause.doubt == EVERYTHING:
        yield f"This finds more {plan.level.plural} than match; dicomseek checks each against its stored header."
    elif plan.clause.doubt != NOTHING:
        yield f"dicomseek checks those {plan.level.plural} again that fit {orjson.dumps(plan.clause.doubt).decode()}"
    for join in plan.joins:
        index = indices[join.plan.level]
        query = orjson.dumps(join.plan.clause.query).decode()
        yield f"Each {plan.level.label} must also be related to a hit of this query in {index}: {query}"
        if join.lift:
            lifted = orjson.dumps(join.lift.unless_doubtful).decode()
            since = join.lift.least_format
            yield f"From format {since} on, that is usually settled in {indices[plan.level]} itself, by {lifted}"
        yield from _remarks(indices, join.plan)
    for reference in plan.references:
        yield from _about_a_reference(indices, reference, plan.level)
        yield from _remarks(indices, reference.plan)
    for choice in plan.choices:
        inner = [remark for alternative in choice.plans for remark in _remarks(indices, alternative)]
        if inner:
            yield "For --lacks, the opposite must hold of this:" if choice.is_negated else "For --any, this is enough:"
            yield from inner

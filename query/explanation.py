"""A request as the engine gets it, for people to read."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from dicomseek.engine.queries import Json
from dicomseek.mappings.indices import Indices
from dicomseek.query.execution.pages import search_body
from dicomseek.query.execution.ranking import ranks
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey, engine_sort
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING
from dicomseek.query.translation.plan import Plan, plan_for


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
    plan = plan_for(request)
    remarks = list(_remarks(indices, plan))
    if request.rows:
        remarks.append(f"Only the {plan.level.plural} that match one of the rows count. They are looked up first.")
    if request.parser.matching.fuzzy and request.text.split()[1:]:
        remarks.append("The patients whom the whole text names are found too. They are looked up first.")
    if not all(key.has_field(plan.level) for key in sort):
        sort = ()
        remarks.append("The engine has no field for this order, so dicomseek sorts the matches.")
    scores = ranks(plan, request.text)
    body = search_body(plan.alone.query, engine_sort(sort, plan.level, ranked=bool(scores)), scores)
    body |= ({"from": offset} if offset else {}) | ({} if limit is None else {"size": limit})
    return Explanation(f"/{indices[plan.level]}/_search", body, remarks)


def _remarks(indices: Indices, plan: Plan) -> Iterator[str]:
    if plan.clause.doubt == EVERYTHING:
        yield f"This finds more {plan.level.plural} than match; dicomseek checks each against its stored header."
    elif plan.clause.doubt != NOTHING:
        yield f"dicomseek checks those {plan.level.plural} again that fit {orjson.dumps(plan.clause.doubt).decode()}"
    for join in plan.joins:
        other, query = join.plan, orjson.dumps(join.plan.clause.query).decode()
        yield f"Each {plan.level.label} must also be related to a hit of this query in {indices[other.level]}: {query}"
        if join.lift:
            lifted = orjson.dumps(join.lift.unless_doubtful).decode()
            yield f"From format 2 on, that is usually settled in {indices[plan.level]} itself, by {lifted}"
        yield from _remarks(indices, other)
    for choice in plan.choices:
        if inner := [remark for one in choice.plans for remark in _remarks(indices, one)]:
            yield "For --lacks, the opposite must hold of this:" if choice.is_negated else "For --any, this is enough:"
            yield from inner

"""A request as the engine gets it, for people to read."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import orjson

from dicomseek.engine.queries import Json
from dicomseek.mappings.indices import Indices
from dicomseek.mappings.views import View
from dicomseek.query.execution.pages import search_body
from dicomseek.query.execution.ranking import ranks
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey, engine_sort
from dicomseek.query.translation.box_queries import plan_with_text
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING
from dicomseek.query.translation.plan import Plan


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
    remarks = list(_remarks(indices, plan))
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
            yield f"From format 2 on, that is usually settled in {indices[plan.level]} itself, by {lifted}"
        yield from _remarks(indices, join.plan)
    for choice in plan.choices:
        inner = [remark for alternative in choice.plans for remark in _remarks(indices, alternative)]
        if inner:
            yield "For --lacks, the opposite must hold of this:" if choice.is_negated else "For --any, this is enough:"
            yield from inner

"""Which conditions one level's documents can answer, and which need another level's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from dicomseek.query.clauses import NOTHING, Clause
from dicomseek.query.conditions import Condition
from dicomseek.query.free_text import word_queries
from dicomseek.query.request import Request
from dicomseek.query.translator import translate
from dicomseek.values import attributes
from dicomseek.values.levels import Level


@dataclass(frozen=True, slots=True)
class Plan:
    level: Level
    conditions: tuple[Condition, ...]
    clause: Clause
    joins: "tuple[Plan, ...]"
    """Each must find a descendant or an ancestor of an entity, for that entity to match."""
    archive_zone: tzinfo

    @property
    def exact(self) -> bool:
        return self.clause.doubt == NOTHING and not self.joins


def plan_of(conditions: Sequence[Condition], level: Level, archive_zone: tzinfo) -> Plan:
    own: list[Condition] = []
    below: list[Condition] = []
    above: dict[Level, list[Condition]] = {}
    for condition in conditions:
        its_level = condition.attribute.level
        if its_level > level:
            below.append(condition)
        elif its_level < level and condition.attribute.key in attributes.COMPUTED:
            above.setdefault(its_level, []).append(condition)
        else:
            own.append(condition)
    joins = [plan_of(theirs, its_level, archive_zone) for its_level, theirs in above.items()]
    if below:  # One descendant has to meet them all.
        joins.append(plan_of(below, max(condition.attribute.level for condition in below), archive_zone))
    return Plan(level, tuple(own), translate(own, level, archive_zone), tuple(joins), archive_zone)


def plan_for(request: Request) -> Plan:
    plan = plan_of(request.conditions, request.level, request.archive_zone)
    if not request.text.strip():
        return plan
    words = [Clause.exact(query) for query in word_queries(request.text, fuzzy=request.parser.matching.fuzzy)]
    if plan.level is Level.INSTANCE:
        return replace(plan, clause=Clause.all_of([plan.clause, *words]))
    # An instance has the text of every level, and each word may be in another of an entity's instances.
    joins = (Plan(Level.INSTANCE, (), word, (), plan.archive_zone) for word in words)
    return replace(plan, joins=(*plan.joins, *joins))

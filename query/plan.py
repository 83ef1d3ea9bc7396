"""Which conditions one level's documents can answer, and which need another level's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.query import free_text, lifts
from dicomseek.query.clauses import NOTHING, Clause, leaves
from dicomseek.query.conditions import Condition
from dicomseek.query.lifts import Lift
from dicomseek.query.request import Request
from dicomseek.query.translator import translate
from dicomseek.values import attributes
from dicomseek.values.levels import Level

_MOST_CLAUSES_OF_LIFTS = 300


@dataclass(frozen=True, slots=True)
class Join:
    plan: "Plan"
    """It must find a descendant or an ancestor of an entity, for that entity to match."""
    lift: Lift | None = None
    """Settles that for most entities from their own documents."""


@dataclass(frozen=True, slots=True)
class Plan:
    level: Level
    conditions: tuple[Condition, ...]
    clause: Clause
    joins: tuple[Join, ...]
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
    joins = [Join(plan_of(theirs, its_level, archive_zone)) for its_level, theirs in above.items()]
    if below:  # One descendant has to meet them all.
        lowest = max(condition.attribute.level for condition in below)
        joins.append(Join(plan_of(below, lowest, archive_zone), lifts.of_conditions(below, level, archive_zone)))
    return Plan(level, tuple(own), translate(own, level, archive_zone), tuple(joins), archive_zone)


def plan_for(request: Request, index_format: int = FORMAT_VERSION) -> Plan:
    plan = plan_of(request.conditions, request.level, request.archive_zone)
    if request.text.strip():
        plan = _with_words(plan, free_text.words_of(request.text), request.parser.matching.fuzzy)
    room, joins = _MOST_CLAUSES_OF_LIFTS if index_format > 1 else 0, []
    for join in plan.joins:
        size = leaves(join.lift.sure) + 2 * leaves(join.lift.doubtful) if join.lift else 0
        joins.append(join if size <= room else Join(join.plan))
        room -= size if size <= room else 0
    return replace(plan, joins=tuple(joins))


def _with_words(plan: Plan, words: list[str], fuzzy: bool) -> Plan:
    clauses = [Clause.exact(free_text.word_query(word, fuzzy=fuzzy)) for word in words]
    if plan.level is Level.INSTANCE or not words:
        return replace(plan, clause=Clause.all_of([plan.clause, *(clauses or [Clause.exact(NOTHING)])]))
    # Each word may be in another of an entity's instances.
    joins = (
        Join(Plan(Level.INSTANCE, (), clause, (), plan.archive_zone), lifts.of_word(word, plan.level, fuzzy=fuzzy))
        for word, clause in zip(words, clauses, strict=True)
    )
    return replace(plan, joins=(*plan.joins, *joins))

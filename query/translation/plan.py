"""Which conditions one level's documents can answer, and which need another level's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import tzinfo

from dicomseek.mappings.indices import FORMAT_VERSION
from dicomseek.query.parsing.cohorts import Demand, Linking
from dicomseek.query.parsing.conditions import Condition
from dicomseek.query.parsing.request import Request
from dicomseek.query.translation import lifts
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import UNKNOWN, Clause, leaves
from dicomseek.query.translation.lifts import Lift
from dicomseek.query.translation.translator import translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level


@dataclass(frozen=True, slots=True)
class Join:
    plan: "Plan"
    """It must find a descendant or an ancestor of an entity, for that entity to match."""
    lift: Lift | None = None
    """Settles that for most entities from their own documents."""


@dataclass(frozen=True, slots=True)
class Choice:
    plans: "tuple[Plan, ...]"
    """Of the entity's own level. One of them must find it."""
    is_negated: bool = False
    """Whether none must instead."""


@dataclass(frozen=True, slots=True, eq=False)
class ReferenceJoin:
    """It is known by its identity, so that a search follows its references once, however often it selects."""

    demand: Demand
    plan: "Plan"
    """It finds instances. One of them must refer to an instance of the entity, or be referred to by one."""


@dataclass(frozen=True, slots=True)
class Plan:
    level: Level
    conditions: tuple[Condition, ...]
    clause: Clause
    joins: tuple[Join, ...]
    archive_zone: tzinfo
    choices: tuple[Choice, ...] = ()
    references: tuple[ReferenceJoin, ...] = ()

    @property
    def alone(self) -> Clause:
        """The best that one request to the level's own index can do."""
        clauses = [self.clause]
        if self.joins or self.references:
            clauses.append(UNKNOWN)
        for choice in self.choices:
            clause = Clause.any_of([plan.alone for plan in choice.plans])
            clauses.append(clause.opposite() if choice.is_negated else clause)
        return Clause.all_of(clauses)


def is_of_each_image(attribute: Attribute, level: Level) -> bool:
    """Whether a key of this level's own must also be met by the instance that meets the lower keys.

    One series may hold both sides, and then has a left MLO view only if one image is both.
    """
    return level is Level.SERIES and attribute.keyword == "Laterality" and attribute.reach is Reach.BORROWED


def plan_of(
    conditions: Sequence[Condition | Linking],
    level: Level,
    archive_zone: tzinfo,
    *further: Sequence[Condition | Linking],
) -> Plan:
    """The plan that finds the entities of a level which meet the conditions.

    One descendant has to meet all lower conditions. Each further group of conditions may be met by another.
    """
    own: list[Condition] = []
    joins: list[Join] = []
    references = []
    for asked in (conditions, *further):
        group = [condition for condition in asked if not isinstance(condition, Linking)]
        for linking in asked:
            if isinstance(linking, Linking):
                other_end = plan_of(linking.conditions, Level.INSTANCE, archive_zone)
                references.append(ReferenceJoin(linking.demand, other_end))
        below: list[Condition] = []
        above: dict[Level, list[Condition]] = {}
        for condition in group:
            attribute = condition.attribute
            if attribute.level > level:
                below.append(condition)
            elif attribute.level < level and attribute.key in attributes.COMPUTED:
                above.setdefault(attribute.level, []).append(condition)
            else:
                own.append(condition)
        for higher_level, higher_conditions in above.items():
            lift = lifts.of_conditions_above(higher_conditions, level, archive_zone)
            joins.append(Join(plan_of(higher_conditions, higher_level, archive_zone), lift))
        if below:
            lowest = max(condition.attribute.level for condition in below)
            below += [condition for condition in group if is_of_each_image(condition.attribute, level)]
            joins.append(Join(plan_of(below, lowest, archive_zone), lifts.of_conditions(below, level, archive_zone)))
    clause = translate(own, level, archive_zone)
    return Plan(level, tuple(own), clause, tuple(joins), archive_zone, references=tuple(references))


def plan_for(request: Request, index_format: int = FORMAT_VERSION) -> Plan:
    """The plan for a request's keys and criteria. `box_queries.plan_with_text` adds its text."""
    level = request.level
    zone = request.archive_zone
    required_groups: list[Sequence[Condition | Linking]] = []
    choices = []
    for criterion in request.criteria:
        if criterion.demand is Demand.HAS or criterion.demand.is_of_references:
            required_groups.append(criterion.asked_of_one_descendant(request.parser))
        else:
            groups = criterion.conditions(request.parser)
            plans = tuple(plan_of(group, level, zone) for group in groups)
            choices.append(Choice(plans, is_negated=criterion.demand is Demand.LACKS))
    plan = plan_of(request.conditions, level, zone, *required_groups)
    return with_lifts_that_fit(replace(plan, choices=tuple(choices)), index_format)


def with_lifts_that_fit(plan: Plan, index_format: int) -> Plan:
    """The plan without the lifts that would take too many clauses, or whose values this format does not hold."""
    budget = ClauseBudget(Purpose.LIFTS)
    joins = []
    for join in plan.joins:
        lift = join.lift
        if lift and index_format >= lift.least_format and budget.spend(leaves(lift.sure) + 2 * leaves(lift.doubtful)):
            joins.append(join)
        else:
            joins.append(Join(join.plan))
    choices = []
    for choice in plan.choices:
        plans = tuple(with_lifts_that_fit(alternative, index_format) for alternative in choice.plans)
        choices.append(replace(choice, plans=plans))
    return replace(plan, joins=tuple(joins), choices=tuple(choices))

"""Making a selection from a plan, by asking the engine what its joins and choices come to."""

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.mappings.fields import KEYS
from dicomseek.query.execution import selection
from dicomseek.query.execution.entities import ARE_MIXED, Entity, with_keys
from dicomseek.query.execution.linked import Linked, linked_to
from dicomseek.query.execution.mixed import IsAllowed, PatientCheck, missed_by_the_query
from dicomseek.query.execution.parts import Pair
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selection import Listed, Selection, Unsettled, distinct_keys
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING, UNKNOWN, Clause, both, either, leaves
from dicomseek.query.translation.lifts import Lift
from dicomseek.query.translation.plan import Choice, Join, Plan, ReferenceJoin
from dicomseek.values.dictionary.levels import Level


class _Outcome(NamedTuple):
    """What a join or a choice adds to a selection: a clause, and a check if that clause has a doubt."""

    clause: Clause
    unsettled: Unsettled | Listed | None = None


def select(reader: Reader, plan: Plan, within: Json = EVERYTHING, is_allowed: IsAllowed | None = None) -> Selection:
    """The plan's matches among the hits of `within`. A plan with no joins or choices takes no request.

    `is_allowed` limits the patients for whom a study or series of several may match.
    """
    return _by_patient(_select_as_wholes(reader, plan, within), within, is_allowed)


def _by_patient(wholes: Selection, within: Json = EVERYTHING, is_allowed: IsAllowed | None = None) -> Selection:
    """The selection, with its studies or series of several patients judged patient by patient."""
    reader = wholes.reader
    plan = wholes.plan
    asks_anything = plan.conditions or plan.joins or plan.choices or plan.references or is_allowed
    if not asks_anything or not wholes.can_be_mixed:
        return wholes
    missed = both([within, ARE_MIXED, missed_by_the_query(plan)])
    clause = Clause(either([wholes.query, missed]), either([wholes.clause.doubt, ARE_MIXED]))
    check = PatientCheck(reader, plan, partial(_pairs, reader), partial(_linked_pairs, reader), is_allowed)
    return replace(wholes, clause=clause, patient_check=check)


def _pairs(reader: Reader, plan: Plan, link: Level, keys: list[str]) -> set[Pair]:
    return select(reader, plan, with_keys(link, keys)).pairs(link, keys)


def _linked(reader: Reader, reference: ReferenceJoin, level: Level) -> Linked:
    if reference not in reader.followed:
        reader.followed[reference] = linked_to(select(reader, reference.plan), reference.demand, level)
    linked: Linked = reader.followed[reference]
    return linked


def _linked_pairs(reader: Reader, reference: ReferenceJoin, level: Level) -> set[Pair]:
    return _linked(reader, reference, level).pairs


def _select_as_wholes(reader: Reader, plan: Plan, within: Json = EVERYTHING) -> Selection:
    """Like `select`, but the different patients of a study or series may each meet some of the keys."""
    own_query = both([within, plan.clause.query])
    budget = ClauseBudget(Purpose.CHOICES)
    outcomes = [_resolve_join(reader, plan.level, own_query, join) for join in plan.joins]
    outcomes += [_resolve_choice(reader, plan.level, choice, budget) for choice in plan.choices]
    for reference in plan.references:
        linked = _linked(reader, reference, plan.level)
        outcomes.append(_Outcome(linked.clause, linked.check))

    related_clause = Clause.all_of([outcome.clause for outcome in outcomes])
    clause = Clause.all_of([Clause(own_query, plan.clause.doubt), related_clause])
    unsettled = tuple(outcome.unsettled for outcome in outcomes if outcome.unsettled)
    return Selection(reader, plan, clause, unsettled)


def _resolve_join(reader: Reader, level: Level, own_query: Json, join: Join) -> _Outcome:
    """The cheapest way to settle a join for the hits of `own_query`. The ways are tried in the order of their cost."""
    lift = join.lift
    # Usually, the lifted values leave no entity in doubt.
    try:
        if lift and not reader.finds_any(level, both([lift.doubtful, own_query])):
            return _Outcome(Clause.exact(lift.unless_doubtful))
    except Refused as error:
        if not error.is_too_expensive:
            raise
        lift = None  # A cluster may forbid nested queries, and still allow the join.

    related = _select_as_wholes(reader, join.plan)
    # Where they leave a few in doubt, only those are joined.
    if lift:
        joined_keys = _joined_if_few(level, both([lift.doubtful, own_query]), related)
        if joined_keys is not None:
            return _Outcome(Clause.exact(either([lift.sure, with_keys(level, sorted(joined_keys))])))

    # Below a study or series, a mixed descendant means a mixed entity, which is judged apart anyway.
    is_judged_apart = Level.PATIENT < level < join.plan.level
    if related.can_be_mixed and not is_judged_apart:
        return _join_by_patient(level, related)
    link = min(related.level, level)
    keys = list(islice(related.keys_in(related.query, link), selection.MOST_JOINED))
    return _join_by_keys(link, keys, related, lift)


def _joined_if_few(level: Level, doubtful: Json, related: Selection) -> set[str] | None:
    """The keys of those hits of `doubtful` that have a related match, or None if the hits fill a page."""
    reader = related.reader
    limit = min(selection.PAGE, selection.MOST_JOINED)
    if related.level > level:
        keys = set(islice(distinct_keys(reader, level, doubtful, level, limit), limit))
        if len(keys) == limit:
            return None
        return (_by_patient(related) if level is Level.PATIENT else related).linked(level, keys)

    body = {"query": doubtful, "size": limit, "_source": list(KEYS), "track_total_hits": False}
    entities = list(map(Entity, reader.hits(level, body)))
    if len(entities) == limit:
        return None
    passing = Unsettled(related.level, (_by_patient(related),)).passing_entities(level, entities)
    # One that holds several patients is judged apart, and only has to be a hit.
    return {entity.key for entity in passing} | {entity.key for entity in entities if entity.is_mixed}


def _join_by_patient(level: Level, wholes: Selection) -> _Outcome:
    """Join with studies or series. If one holds several patients, it must match for the entity's own patient."""
    related = _by_patient(wholes)
    link = min(related.level, level)
    # One request lists the keys and tells whether any hit is mixed, which is seldom so.
    sources = [{"key": {"terms": {"field": KEYS[link]}}}]
    aggregations = {
        "keys": {"composite": {"size": selection.MOST_JOINED, "sources": sources}},
        "mixed": {"filter": ARE_MIXED},
    }
    found = related.reader.aggregate(related.level, related.query, aggregations)
    keys = [bucket["key"]["key"] for bucket in found["keys"]["buckets"]]
    if not found["mixed"]["doc_count"]:
        return _join_by_keys(link, keys, wholes, None)
    if len(keys) < selection.MOST_JOINED and wholes.is_exact_now():
        doubtful_keys = list(related.keys_in(both([related.query, ARE_MIXED]), link))
        return _Outcome(Clause(with_keys(link, keys), with_keys(link, doubtful_keys)), Unsettled(link, (related,)))
    return _join_by_keys(link, keys, related, None)


def _join_by_keys(link: Level, keys: list[str], related: Selection, lift: Lift | None) -> _Outcome:
    """List the keys of the related hits in the query. If they are too many or not all match, pages are checked."""
    are_all_listed = len(keys) < selection.MOST_JOINED
    if are_all_listed and (not keys or related.is_exact_now()):
        return _Outcome(Clause.exact(with_keys(link, keys)))

    clause = Clause(either([lift.sure, lift.doubtful]), lift.doubtful) if lift else UNKNOWN
    if are_all_listed:
        clause = Clause.all_of([clause, Clause.exact(with_keys(link, keys))])
    return _Outcome(clause, Unsettled(link, (related,)))


def _resolve_choice(reader: Reader, level: Level, choice: Choice, budget: ClauseBudget) -> _Outcome:
    """Put the alternatives of a choice into the query. If they have doubts or do not fit, pages are checked."""
    alternatives = tuple(_select_as_wholes(reader, plan) for plan in choice.plans)
    clause = Clause.any_of([_without_idle_doubt(alternative) for alternative in alternatives])
    if clause.doubt != NOTHING:
        clause = Clause(clause.query, both([clause.query, clause.doubt]))
    # A count sends the doubt twice.
    if not budget.spend(leaves(clause.query) + 2 * leaves(clause.doubt)):
        clause = UNKNOWN

    unsettled = None if clause.doubt == NOTHING else Unsettled(level, alternatives, choice.is_negated)
    return _Outcome(clause.opposite() if choice.is_negated else clause, unsettled)


def _without_idle_doubt(alternative: Selection) -> Clause:
    """Its clause, made exact if no hit is in doubt now."""
    return Clause.exact(alternative.query) if alternative.is_exact_now() else alternative.clause

"""Studies and series that hold instances of several patients. One patient must meet all the keys, and is the one shown.

Such an entity has one document, with the values of all its patients. A query can therefore only narrow these entities
down, and each is then judged patient by patient.
"""

from collections.abc import Callable
from dataclasses import dataclass

from dicomseek.engine.queries import Json
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.parts import Pair, PartCounts
from dicomseek.query.execution.reader import Reader
from dicomseek.query.matcher import entity_matches
from dicomseek.query.parsing.conditions import Condition, Text
from dicomseek.query.translation.clauses import NOTHING
from dicomseek.query.translation.plan import Plan, ReferenceJoin
from dicomseek.query.translation.translator import translate
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level

IsAllowed = Callable[[str, str], bool]
"""Tells by their keys whether an entity may match for a patient."""

FindPairs = Callable[[Plan, Level, list[str]], set[Pair]]
"""Gives those of some entities of a level that a match of the plan belongs to, each with the patient of that match."""

FindLinked = Callable[[ReferenceJoin, Level], set[Pair]]
"""Gives the entities of a level that the references lead to, each with the patient of the instance at that end."""


@dataclass(frozen=True, slots=True)
class PatientCheck:
    reader: Reader
    plan: Plan
    find_pairs: FindPairs
    find_linked: FindLinked
    is_allowed: IsAllowed | None = None

    def narrowed(self, entities: list[Entity]) -> list[Entity]:
        """Those of the entities that match for some patient, each as just those patients give it."""
        if not entities:
            return []
        counts = PartCounts(self.reader, self.plan.level, [entity.key for entity in entities])
        pairs = self.passing(entities, counts)
        matches = []
        for entity in entities:
            patients = [patient for patient in entity.keys(Level.PATIENT) if (entity.key, patient) in pairs]
            if patients == entity.keys(Level.PATIENT):
                matches.append(entity)
            elif patients:
                matches.append(entity.of_patients(patients, counts.computed(entity.key, patients)))
        return matches

    def passing(self, entities: list[Entity], counts: PartCounts) -> set[Pair]:
        """Each of the entities with each patient for whom it matches."""
        pairs = self._meeting_their_own_conditions(entities, counts)
        for reference in self.plan.references:
            pairs &= self.find_linked(reference, self.plan.level)
        pairs = self._meeting_the_joins(pairs, entities)
        return self._meeting_the_choices(pairs, entities, counts)

    def _meeting_their_own_conditions(self, entities: list[Entity], counts: PartCounts) -> set[Pair]:
        conditions = self.plan.conditions
        needs_counts = any(map(_is_computed, conditions))
        pairs = set()
        for entity in entities:
            for patient in entity.keys(Level.PATIENT):
                if self.is_allowed and not self.is_allowed(entity.key, patient):
                    continue
                part = entity.of_patients([patient], counts.computed(entity.key, [patient]) if needs_counts else {})
                if entity_matches(conditions, part.variants, self.plan.archive_zone):
                    pairs.add((entity.key, patient))
        return pairs

    def _meeting_the_joins(self, pairs: set[Pair], entities: list[Entity]) -> set[Pair]:
        by_key = {entity.key: entity for entity in entities}
        for join in self.plan.joins:
            if not pairs:
                break
            link = min(join.plan.level, self.plan.level)
            linking = {}
            for key, patient in pairs:
                linking[key, patient] = patient if link is Level.PATIENT else by_key[key].keys(link)[0]
            related = self.find_pairs(join.plan, link, sorted(set(linking.values())))
            pairs = {(key, patient) for key, patient in pairs if (linking[key, patient], patient) in related}
        return pairs

    def _meeting_the_choices(self, pairs: set[Pair], entities: list[Entity], counts: PartCounts) -> set[Pair]:
        for choice in self.plan.choices:
            if not pairs:
                break
            chosen: set[Pair] = set()
            for alternative in choice.plans:
                # An alternative has the entities' own level, so their headers are in hand.
                check = PatientCheck(self.reader, alternative, self.find_pairs, self.find_linked)
                chosen |= check.passing(entities, counts)
            pairs = pairs - chosen if choice.is_negated else pairs & chosen
        return pairs


def missed_by_the_query(plan: Plan) -> Json:
    """Finds the entities that may match for one patient, although the plan's query does not find them as a whole.

    That takes a key that more instances can fail: one for something that the entity lacks, or for a count.
    """
    if _only_asks_for_more(plan):
        return NOTHING
    growing = [condition for condition in plan.conditions if _holds_for_the_whole_too(condition)]
    return translate(growing, plan.level, plan.archive_zone).query


def _only_asks_for_more(plan: Plan) -> bool:
    if not all(map(_holds_for_the_whole_too, plan.conditions)):
        return False
    if not all(_only_asks_for_more(join.plan) for join in plan.joins):
        return False
    return all(not choice.is_negated and all(map(_only_asks_for_more, choice.plans)) for choice in plan.choices)


def _holds_for_the_whole_too(condition: Condition) -> bool:
    """Whether an entity meets the condition if one of its patients' parts does."""
    return not _is_computed(condition) or isinstance(condition, Text)


def _is_computed(condition: Condition) -> bool:
    return condition.attribute.key in attributes.COMPUTED

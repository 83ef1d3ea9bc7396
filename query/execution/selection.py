"""The entities that a plan finds: the engine narrows them down, and the matcher settles what the engine cannot.

`selecting.select` makes a selection.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import KEYS, PATIENT_KEY
from dicomseek.mappings.indices import flags_mixed_entities
from dicomseek.query.execution.entities import ARE_MIXED, SOURCE, Entity, Scope, scopes_of, with_keys
from dicomseek.query.execution.mixed import PatientCheck
from dicomseek.query.execution.parts import Pair
from dicomseek.query.execution.reader import Reader
from dicomseek.query.matcher import entity_matches
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING, Clause, both, either, negated
from dicomseek.query.translation.plan import Plan
from dicomseek.values.dictionary.levels import Level

PAGE = 1000
# Up to this many entities, a join is worked out beforehand; beyond, page by page.
MOST_JOINED = 10_000
_MOST_LISTED = 50_000
_FIRST_TRY = 100


@dataclass(frozen=True, slots=True)
class Unsettled:
    """A join or a choice that the query cannot settle, so that each page of hits is checked against it."""

    link: Level
    """The level whose key an entity must share with a match of one of the related selections."""
    related: "tuple[Selection, ...]"
    is_negated: bool = False
    """Whether it must share it with none instead."""

    def passing(self, keys: set[str]) -> set[str]:
        """Those of these keys of the linking level that pass the check."""
        unlinked = set(keys)
        for selection in self.related:
            unlinked -= selection.linked(self.link, unlinked)
        return unlinked if self.is_negated else keys - unlinked

    def passing_entities(self, level: Level, entities: list[Entity]) -> list[Entity]:
        keys = {key for entity in entities for key in entity.keys(self.link)}
        if Level.PATIENT < self.link < level and self.related[0].patient_check:
            # An ancestor that holds several patients must match for the entity's own.
            pairs = self.related[0].pairs(self.link, sorted(keys))
            return [
                entity for entity in entities if (entity.keys(self.link)[0], entity.keys(Level.PATIENT)[0]) in pairs
            ]
        passing = self.passing(keys)
        return [entity for entity in entities if passing.intersection(entity.keys(self.link))]


@dataclass(frozen=True, slots=True)
class Listed:
    """The only entities that may match, where they are too many for a query. Each page of hits is checked."""

    link: Level
    keys: frozenset[str]

    def passing(self, keys: set[str]) -> set[str]:
        return keys & self.keys

    def passing_entities(self, level: Level, entities: list[Entity]) -> list[Entity]:
        return [entity for entity in entities if entity.key in self.keys]


@dataclass(frozen=True)
class Selection:
    """A query that finds every match of a plan, and the checks that remove the hits which do not match."""

    reader: Reader
    plan: Plan
    clause: Clause
    """The plan's own clause together with those of its joins and choices."""
    unsettled: tuple[Unsettled | Listed, ...]
    patient_check: PatientCheck | None = None
    """If there is one, it alone judges the hits that hold several patients. Those are all in doubt."""

    @property
    def level(self) -> Level:
        return self.plan.level

    @property
    def query(self) -> Json:
        return self.clause.query

    @property
    def can_be_mixed(self) -> bool:
        """Whether the index flags those of this level that hold several patients."""
        return self.level in (Level.STUDY, Level.SERIES) and flags_mixed_entities(self.reader.index_format)

    @property
    def _needs_the_matcher(self) -> bool:
        return self.plan.clause.doubt != NOTHING

    @property
    def _mixed(self) -> Json:
        """Finds the hits that the patient check judges."""
        return ARE_MIXED if self.patient_check else NOTHING

    @cached_property
    def page_size(self) -> int:
        """How many hits to fetch at once. Only instances can have headers so large that it must be fewer."""
        if self.level is not Level.INSTANCE:
            return PAGE
        return self.reader.page_size(self.level, self.query, PAGE)

    def is_exact_now(self) -> bool:
        """Whether the query finds only matches. Doubts are mostly about oddities that the index does not hold."""
        own_doubt = either([self.plan.clause.doubt, self._mixed])
        if self.unsettled or own_doubt == EVERYTHING:
            return False
        return own_doubt == NOTHING or not self.reader.finds_any(self.level, both([own_doubt, self.query]))

    def count(self) -> int:
        """The number of matches. Only the doubtful hits are fetched."""
        doubt = self.clause.doubt
        if doubt == NOTHING:
            return self.reader.count(self.level, self.query)
        if doubt == EVERYTHING:
            return self._count_by_a_join() if self._has_one_exact_join() else self._count_by_checking(doubt)
        hit_count, doubtful_count = self._count_hits(self.query, doubt)
        if not doubtful_count:
            return hit_count
        return hit_count - doubtful_count + self._count_by_checking(doubt)

    def _count_hits(self, query: Json, among: Json) -> tuple[int, int]:
        """The number of the query's hits, and of those that `among` finds too."""
        if among == NOTHING:
            return self.reader.count(self.level, query), 0
        body = {"query": query, "size": 0, "track_total_hits": True, "aggs": {"among": {"filter": among}}}
        response = self.reader.search(self.level, body)
        return response["hits"]["total"]["value"], response["aggregations"]["among"]["doc_count"]

    def _count_by_checking(self, among: Json) -> int:
        return sum(len(keys) for keys in self._settled_keys(among))

    def _has_one_exact_join(self) -> bool:
        """Whether all that is left to check is a join with a selection whose query is exact."""
        if self._needs_the_matcher or len(self.unsettled) != 1:
            return False
        (join,) = self.unsettled
        if isinstance(join, Listed) or join.is_negated or len(join.related) > 1:
            return False
        if join.link is Level.PATIENT and self.level is not Level.PATIENT:
            return False  # An entity may have several patients, and would be counted for each.
        return join.related[0].is_exact_now()

    def _count_by_a_join(self) -> int:
        (join,) = (check for check in self.unsettled if isinstance(check, Unsettled))
        (related,) = join.related
        total = 0
        may_have_mixed = bool(self.patient_check)
        for keys in batches(related.keys_in(related.query, join.link), MOST_JOINED):
            joined_or_mixed = either([with_keys(join.link, keys), self._mixed])
            hit_count, mixed_count = self._count_hits(both([self.query, joined_or_mixed]), self._mixed)
            total += hit_count - mixed_count
            may_have_mixed = bool(mixed_count)
        if may_have_mixed:
            total += self._count_by_checking(ARE_MIXED)
        return total

    def exact_matches(self) -> tuple[Json, list[Entity]] | None:
        """The matches to aggregate over: a query for exactly the whole ones, and those that match for some patients.

        None if the query would have to list too many.
        """
        if self.is_exact_now():
            return self.query, []
        if self.reader.count(self.level, both([self.query, self.clause.doubt])) > _MOST_LISTED:
            return None
        parts = {entity.key: entity for entity in self.mixed_matches() if entity.only_patients}
        settled = [key for keys in self._settled_keys(self.clause.doubt) for key in keys if key not in parts]
        return either([self.clause.sure, with_keys(self.level, settled)]), list(parts.values())

    def mixed_matches(self) -> Iterator[Entity]:
        """The matches that hold several patients, in no order."""
        if self.can_be_mixed:
            for page in self.matching(ARE_MIXED):
                yield from page

    def batches_of_keys(self) -> Iterator[list[str]]:
        """The keys of all matches, some thousands at a time."""
        if self.clause.doubt != EVERYTHING:
            yield from batches(self.keys_in(self.clause.sure, self.level), MOST_JOINED)
        if self.clause.doubt != NOTHING:
            yield from filter(None, self._settled_keys(self.clause.doubt))

    def scopes(self) -> Iterator[Scope]:
        """All matches, some thousands at a time. Unlike their keys, these leave out the patients who do not match."""
        if self.clause.doubt != EVERYTHING:
            for keys in batches(self.keys_in(self.clause.sure, self.level), MOST_JOINED):
                yield Scope(self.level, keys)
        if self.clause.doubt not in (NOTHING, self._mixed):
            for keys in filter(None, self._settled_keys(both([self.clause.doubt, negated(self._mixed)]))):
                yield Scope(self.level, keys)
        if self.patient_check:
            yield from scopes_of(self.level, self.mixed_matches())

    def _settled_keys(self, among: Json) -> Iterator[list[str]]:
        """The keys of the matches that this query finds too. Documents are fetched only if a check needs them."""
        needs_documents = self._needs_the_matcher or any(check.link is not self.level for check in self.unsettled)
        if needs_documents or (self.patient_check and not self.unsettled):
            for page in self.matching(among, with_headers=False):
                yield [entity.key for entity in page]
            return
        if self.patient_check:
            for page in self.matching(both([among, ARE_MIXED])):
                yield [entity.key for entity in page]
        for batch in batches(self.keys_in(both([self.query, among, negated(self._mixed)]), self.level), MOST_JOINED):
            keys = set(batch)
            for check in self.unsettled:
                keys = check.passing(keys)
            yield sorted(keys)

    def matching(self, among: Json, *, with_headers: bool = True) -> Iterator[list[Entity]]:
        """Pages of the matches that this query finds too, in no order."""
        needs_headers = with_headers or self._needs_the_matcher or self.patient_check
        body = {"query": both([self.query, among]), "_source": SOURCE if needs_headers else list(KEYS)}
        size = self.page_size if needs_headers else PAGE
        # Hits in doubt are mostly few, and one request needs no point in time.
        first_try = min(size, _FIRST_TRY)
        hits = self.reader.hits(self.level, body | {"size": first_try, "track_total_hits": False})
        if len(hits) == first_try:
            yield from map(self.settled, self.reader.pages(self.level, body, size))
        elif hits:
            yield self.settled(hits)

    def settled(self, hits: list[Json]) -> list[Entity]:
        """The matches among hits of the query."""
        entities = list(map(Entity, hits))
        mixed = [entity for entity in entities if entity.is_mixed] if self.patient_check else []
        if not self.patient_check or not mixed:
            return self._passing(entities)
        matches = self._passing([entity for entity in entities if not entity.is_mixed])
        by_key = {match.key: match for match in matches + self.patient_check.narrowed(mixed)}
        return [by_key[entity.key] for entity in entities if entity.key in by_key]

    def _passing(self, entities: list[Entity]) -> list[Entity]:
        if self._needs_the_matcher:
            plan = self.plan
            entities = [
                entity for entity in entities if entity_matches(plan.conditions, entity.variants, plan.archive_zone)
            ]
        for check in self.unsettled:
            entities = check.passing_entities(self.level, entities)
        return entities

    def keys_in(self, query: Json, link: Level, size: int | None = None) -> Iterator[str]:
        """The distinct keys of the linking level that the hits of a query have, fetched `size` at a time."""
        return distinct_keys(self.reader, self.level, query, link, size or MOST_JOINED)

    def pairs(self, link: Level, among: list[str]) -> set[Pair]:
        """Each of these keys of the linking level that a match has, with the patient of that match."""
        found: set[Pair] = set()
        related = with_keys(link, among)
        if self.clause.doubt != EVERYTHING:
            fields = list(dict.fromkeys([KEYS[link], PATIENT_KEY]))
            for bucket in self.reader.buckets(self.level, both([related, self.clause.sure]), fields):
                found.add((bucket["key"][KEYS[link]], bucket["key"][PATIENT_KEY]))
        if self.clause.doubt != NOTHING:
            for page in self.matching(both([related, self.clause.doubt]), with_headers=False):
                for entity in page:
                    found.update((entity.keys(link)[0], patient) for patient in entity.keys(Level.PATIENT))
        return found

    def linked(self, link: Level, among: set[str]) -> set[str]:
        """Those of these keys of the linking level that a match has. Doubtful hits are checked only for the rest."""
        found: set[str] = set()
        doubt = self.clause.doubt
        if among and doubt != EVERYTHING:
            sure = both([with_keys(link, sorted(among)), self.clause.sure])
            found.update(self.keys_in(sure, link, len(among) + 1))
        missing = among - found
        if not missing or doubt == NOTHING:
            return found
        doubtful = both([with_keys(link, sorted(missing)), doubt])
        if link is self.level:
            return found.union(*self._settled_keys(doubtful))
        for page in self.matching(doubtful, with_headers=False):
            for entity in page:
                found.update(entity.keys(link))
            if among <= found:
                break
        return found


def distinct_keys(reader: Reader, level: Level, query: Json, link: Level, size: int) -> Iterator[str]:
    """The keys of the linking level that the hits of a query have, each once, fetched `size` at a time."""
    for bucket in reader.buckets(level, query, [KEYS[link]], size):
        yield bucket["key"][KEYS[link]]

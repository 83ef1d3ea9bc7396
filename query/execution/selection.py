"""Which entities a plan finds: the engine narrows down, and the matcher settles what the engine cannot."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json
from dicomseek.engine.refusals import Refused
from dicomseek.mappings.fields import KEYS
from dicomseek.query.execution.entities import SOURCE, Entity, with_keys
from dicomseek.query.execution.reader import Reader
from dicomseek.query.matcher import entity_matches
from dicomseek.query.translation.budget import ClauseBudget, Purpose
from dicomseek.query.translation.clauses import EVERYTHING, NOTHING, UNKNOWN, Clause, both, either, leaves
from dicomseek.query.translation.lifts import Lift
from dicomseek.query.translation.plan import Choice, Join, Plan
from dicomseek.values.dictionary.levels import Level

PAGE = 1000
# Up to this many entities, a join is worked out beforehand; beyond, page by page.
MOST_JOINED = 10_000
_MOST_LISTED = 50_000


class _Unsettled(NamedTuple):
    """An entity matches only if it shares its key of this level with a match of one of the others, or of none."""

    link: Level
    others: "list[Selection]"
    is_negated: bool = False

    def passing(self, keys: set[str]) -> set[str]:
        unlinked = set(keys)
        for other in self.others:
            unlinked -= other.linked(self.link, unlinked)
        return unlinked if self.is_negated else keys - unlinked


class Selection:
    def __init__(self, reader: Reader, plan: Plan, within: Json = EVERYTHING) -> None:
        self.reader = reader
        self.level = plan.level
        self._plan = plan
        self._doubt = plan.clause.doubt
        self._unsettled: list[_Unsettled] = []
        self._clause_budget = ClauseBudget(Purpose.CHOICES)
        self._own = both([within, plan.clause.query])
        related = Clause.all_of([*map(self._joined, plan.joins), *map(self._chosen, plan.choices)])
        self.clause = Clause.all_of([Clause(self._own, self._doubt), related])
        self.query = self.clause.query

    def _joined(self, join: Join) -> Clause:
        """If it has a doubt, the join is kept as unsettled."""
        lift = join.lift
        try:
            if lift and not self.reader.finds_any(self.level, both([lift.doubtful, self._own])):
                return Clause.exact(lift.unless_doubtful)
        except Refused as error:
            if not error.is_too_expensive:
                raise
            lift = None  # A cluster may forbid nested queries, and still allow the join.
        link, other = min(join.plan.level, self.level), Selection(self.reader, join.plan)
        if lift and (settled := self._with_a_few_joined(lift, other)):
            return Clause.exact(settled)
        keys = list(islice(other.keys_in(other.query, link), MOST_JOINED))
        are_few = len(keys) < MOST_JOINED
        if are_few and (not keys or other.is_exact_now()):
            return Clause.exact(with_keys(link, keys))
        self._unsettled.append(_Unsettled(link, [other]))
        clause = Clause(either([lift.sure, lift.doubtful]), lift.doubtful) if lift else UNKNOWN
        return Clause.all_of([clause, Clause.exact(with_keys(link, keys))]) if are_few else clause

    def _with_a_few_joined(self, lift: Lift, other: "Selection") -> Json | None:
        """As while a few series are being written. None if more are in doubt."""
        most = min(PAGE, MOST_JOINED)
        doubtful = set(islice(self.keys_in(both([lift.doubtful, self._own]), self.level, most), most))
        if len(doubtful) == most:
            return None
        return either([lift.sure, with_keys(self.level, sorted(other.linked(self.level, doubtful)))])

    def _chosen(self, choice: Choice) -> Clause:
        others = [Selection(self.reader, plan) for plan in choice.plans]
        clause = Clause.any_of([Clause.exact(one.query) if one.is_exact_now() else one.clause for one in others])
        if clause.doubt != NOTHING:
            clause = Clause(clause.query, both([clause.query, clause.doubt]))
        if not self._clause_budget.spend(leaves(clause.query) + 2 * leaves(clause.doubt)):
            clause = UNKNOWN
        if clause.doubt != NOTHING:
            self._unsettled.append(_Unsettled(self.level, others, choice.is_negated))
        return clause.opposite() if choice.is_negated else clause

    @cached_property
    def page_size(self) -> int:
        if self.level is not Level.INSTANCE:
            return PAGE
        return self.reader.page_size(self.level, self.query, PAGE)

    def is_exact_now(self) -> bool:
        """Whether the query finds only matches. Doubts are mostly about oddities that the index does not hold."""
        if self._unsettled or self._doubt == EVERYTHING:
            return False
        return self._doubt == NOTHING or not self.reader.finds_any(self.level, both([self._doubt, self.query]))

    def count(self) -> int:
        doubt = self.clause.doubt
        if doubt == NOTHING:
            return self.reader.count(self.level, self.query)
        if doubt == EVERYTHING:
            return self._count_by_a_join() if self._has_one_exact_join() else sum(map(len, self._settled_keys(doubt)))
        body = {"query": self.query, "size": 0, "track_total_hits": True, "aggs": {"doubtful": {"filter": doubt}}}
        answer = self.reader.search(self.level, body)
        doubtful = answer["aggregations"]["doubtful"]["doc_count"]
        return int(
            answer["hits"]["total"]["value"] - doubtful + (doubtful and sum(map(len, self._settled_keys(doubt))))
        )

    def _has_one_exact_join(self) -> bool:
        """Of patients, an entity may have several, and would be counted for each."""
        if self._doubt != NOTHING or len(self._unsettled) != 1:
            return False
        link, (other, *more), is_negated = self._unsettled[0]
        return not (more or is_negated) and (link is self.level or link is not Level.PATIENT) and other.is_exact_now()

    def _count_by_a_join(self) -> int:
        link, (other,), _ = self._unsettled[0]
        parts = batches(other.keys_in(other.query, link), MOST_JOINED)
        return sum(self.reader.count(self.level, both([self.query, with_keys(link, keys)])) for keys in parts)

    def exact_query(self) -> Json | None:
        """A query for exactly the matches, to aggregate over. None if it would have to list too many."""
        if self.is_exact_now():
            return self.query
        if self.reader.count(self.level, both([self.query, self.clause.doubt])) > _MOST_LISTED:
            return None
        settled = [key for keys in self._settled_keys(self.clause.doubt) for key in keys]
        return either([self.clause.sure, with_keys(self.level, settled)])

    def batches_of_keys(self) -> Iterator[list[str]]:
        """Those of all matches, some thousands at a time."""
        if self.clause.doubt != EVERYTHING:
            yield from batches(self.keys_in(self.clause.sure, self.level), MOST_JOINED)
        if self.clause.doubt != NOTHING:
            yield from filter(None, self._settled_keys(self.clause.doubt))

    def _settled_keys(self, among: Json) -> Iterator[list[str]]:
        if self._doubt != NOTHING or any(one.link is not self.level for one in self._unsettled):
            for page in self.matching(among, with_headers=False):
                yield [entity.key for entity in page]
            return
        for keys in map(set, batches(self.keys_in(both([self.query, among]), self.level), MOST_JOINED)):
            for unsettled in self._unsettled:
                keys = unsettled.passing(keys)
            yield sorted(keys)

    def matching(self, among: Json, *, with_headers: bool = True) -> Iterator[list[Entity]]:
        """The matches that this query finds too, in no order."""
        source, size = (SOURCE, self.page_size) if with_headers or self._doubt != NOTHING else (list(KEYS), PAGE)
        body = {"query": both([self.query, among]), "_source": source}
        return map(self.settled, self.reader.pages(self.level, body, size))

    def settled(self, hits: list[Json]) -> list[Entity]:
        """The matches among hits of the query."""
        entities = list(map(Entity, hits))
        if self._doubt != NOTHING:
            conditions, zone = self._plan.conditions, self._plan.archive_zone
            entities = [entity for entity in entities if entity_matches(conditions, entity.variants, zone)]
        for unsettled in self._unsettled:
            found = unsettled.passing({key for entity in entities for key in entity.keys(unsettled.link)})
            entities = [entity for entity in entities if found.intersection(entity.keys(unsettled.link))]
        return entities

    def keys_in(self, query: Json, level: Level, size: int | None = None) -> Iterable[str]:
        buckets = self.reader.buckets(self.level, query, [KEYS[level]], size=size or MOST_JOINED)
        return (bucket["key"][KEYS[level]] for bucket in buckets)

    def linked(self, level: Level, among: set[str]) -> set[str]:
        """Those of these keys that a match has."""
        found: set[str] = set()
        doubt = self.clause.doubt
        if among and doubt != EVERYTHING:
            found.update(self.keys_in(both([with_keys(level, sorted(among)), self.clause.sure]), level, len(among) + 1))
        if among - found and doubt != NOTHING:
            rest = both([with_keys(level, sorted(among - found)), doubt])
            if level is self.level:
                return found.union(*self._settled_keys(rest))
            for page in self.matching(rest, with_headers=False):
                found.update(key for entity in page for key in entity.keys(level))
                if among <= found:
                    break
        return found

"""One request, run against an archive."""

from collections import defaultdict
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import chain, groupby

from dicomseek.engine.queries import Json, terms
from dicomseek.mappings.fields import FLAGS, HAS_GROUPS, KEYS
from dicomseek.mappings.indices import FILES
from dicomseek.query.answers import left_out
from dicomseek.query.answers.answers import Answering, put
from dicomseek.query.answers.facets import Facets, facets_of
from dicomseek.query.answers.from_below import values_below
from dicomseek.query.execution import ranking
from dicomseek.query.execution.bookmarks import Bookmarks
from dicomseek.query.execution.entities import SOURCE, Entity, add_computed, with_keys
from dicomseek.query.execution.named_in_text import patients_named
from dicomseek.query.execution.pages import Pages
from dicomseek.query.execution.ranking import closeness_of, has_a_fuzzy_name, ranks
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selection import Selection
from dicomseek.query.lists.lookup import Lookup
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request, check_not_excluded
from dicomseek.query.parsing.rows import Row
from dicomseek.query.parsing.sorting import SortKey, engine_sort, sorted_keys
from dicomseek.query.translation.clauses import EVERYTHING
from dicomseek.query.translation.free_text import words_of
from dicomseek.query.translation.plan import Plan, plan_for
from dicomseek.settings.errors import UsageError
from dicomseek.sources.locations import path_of
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Element, Header


class Search:
    """Nothing is sent before it is asked for. Closing one of its generators releases what the engine holds."""

    def __init__(
        self,
        reader: Reader,
        request: Request,
        sort: Sequence[SortKey] = (),
        offset: int = 0,
        limit: int | None = None,
        bookmarks: Bookmarks | None = None,
    ) -> None:
        for name, number in (("offset", offset), ("limit", 0 if limit is None else limit)):
            if not isinstance(number, int) or number < 0:
                raise UsageError(f"The {name} must be a whole number, 0 or more.")
        self.reader = reader
        self._unavailable = [
            one for one in request.from_below if reader.index_format == 1 and one.level is Level.INSTANCE
        ]
        self.request = replace(request, from_below=tuple(a for a in request.from_below if a not in self._unavailable))
        self._bookmarks = bookmarks
        check_not_excluded(request.all_conditions, reader.exclusions)
        if request.text:
            words_of(request.text)  # Text past its limits is refused at once.
        self._sort = sort
        self.offset = offset
        self.limit = limit

    @cached_property
    def answerable(self) -> Request:
        """The request, less the borrowing that this index cannot have."""
        if self.reader.index_format == 1:
            return self.request.without_borrowing(lambda _: True)
        # Only a regular expression finds those that have no field, and a cluster may forbid that.
        narrower = self.request.without_borrowing(lambda attribute: not attribute.has_field)
        if narrower.all_conditions == self.request.all_conditions:
            return self.request
        has_groups = self.reader.finds_any(Level.INSTANCE, {"term": {FLAGS: HAS_GROUPS}})
        return self.request if has_groups else narrower

    @cached_property
    def _plan(self) -> Plan:
        return plan_for(self.answerable, self.reader.index_format, patients_named(self.reader, self.request))

    @cached_property
    def _lookup(self) -> Lookup | None:
        rows = self.answerable.rows
        return Lookup(self.reader, self.answerable, rows) if rows else None

    @cached_property
    def selection(self) -> Selection:
        within = with_keys(self.request.level, sorted(self._lookup.rows_of)) if self._lookup else EVERYTHING
        return Selection(self.reader, self._plan, within)

    @cached_property
    def _pages(self) -> Pages:
        return Pages(self.selection, self._bookmarks)

    def unmatched_rows(self) -> list[Row]:
        return self._lookup.unmatched(chain.from_iterable(self.selection.batches_of_keys())) if self._lookup else []

    def count(self) -> int:
        """All matches, whatever the offset and the limit."""
        return self.selection.count() if self._pages.total is None else self._pages.total

    def warnings(self) -> list[str]:
        """Why there may be more matches or values than the index can show."""
        of_rows = list(self._lookup.remarks(self.unmatched_rows())) if self._lookup else []
        if self.reader.index_format > 1:
            return of_rows + left_out.warnings_about(self.reader, self.request)
        warnings = left_out.warnings_of_format_1(self.request)
        return [
            *of_rows,
            *([] if warnings and self.count() else warnings),
            *[left_out.NOT_ALL_FUZZY] * has_a_fuzzy_name(self.request.conditions),
            *map(left_out.not_lifted, self._unavailable),
            *left_out.warnings_about_borrowing(self.reader, self.request),
        ]

    def facets(self) -> Facets | None:
        """None if too many hits would have to be looked at one by one."""
        query = self.selection.exact_query()
        return facets_of(self.reader, self.request.level, query) if query else None

    def answers(self) -> Generator[Header, None, None]:
        with closing(self.pages_of_answers()) as pages:
            for _, answers in pages:
                yield from answers

    def pages_of_answers(self) -> Generator[tuple[list[Entity], Iterator[Header]], None, None]:
        answering, level = Answering(self.request), self.request.level
        asked = {key.attribute.key for key in self.request.keys + self.request.returned}
        with closing(self.entities()) as pages:
            for page in pages:
                add_computed(self.reader, level, page, set(attributes.COMPUTED) if self.request.whole else asked)
                answers: Iterator[Header] = (answering.answer(entity.variants) for entity in page)
                if wanted := self.request.from_below:
                    answers = map(_with, answers, values_below(self.reader, level, page, wanted))
                yield page, answers

    def answers_with_reasons(self) -> Iterator[tuple[Header, str]]:
        """Each with why it has matched, if the search is fuzzy."""
        can_say = ranking.can_say_why(self.request)
        for page, answers in self.pages_of_answers():
            yield from zip(
                answers, (ranking.why(self.request, one.variants) if can_say else "" for one in page), strict=True
            )

    def paths(self) -> Generator[str, None, None]:
        """Every file of every instance of the matches."""
        level = self.request.level
        with closing(self.entities()) as pages:
            for page in pages:
                keys = [entity.key for entity in page]
                for instances in [keys] if level is Level.INSTANCE else self._instances_of(keys):
                    yield from self._paths_of(instances)

    def entities(self) -> Generator[list[Entity], None, None]:
        level = self.request.level
        if all(key.has_field(level) for key in self._sort):
            scores = ranks(self._plan, self.request.text)
            sort = engine_sort(self._sort, level, ranked=bool(scores))
            if not self._sort and not self.request.text and has_a_fuzzy_name(self._plan.conditions):
                return self._closest_first(sort, scores)
            return self._pages.of(sort, self.offset, self.limit, scores)
        return self._sorted_here()

    def _closest_first(self, sort: list[Json], scores: list[Json]) -> Generator[list[Entity], None, None]:
        most, end = ranking.MOST_REORDERED, None if self.limit is None else self.offset + self.limit
        if self.offset < most:
            best = list(chain.from_iterable(self._pages.of(sort, 0, most, scores)))
            best.sort(key=lambda entity: closeness_of(self._plan.conditions, entity.variants).cost)
            if len(best) < most:
                self._pages.total, end = len(best), most if end is None else min(end, most)
            yield best[self.offset : end]
        if end is None or end > most:
            first = max(self.offset, most)
            yield from self._pages.of(sort, first, None if end is None else end - first, scores)

    def _sorted_here(self) -> Generator[list[Entity], None, None]:
        def headers() -> Iterator[tuple[str, Header]]:
            for page in self._pages.of(engine_sort((), level), 0, None, []):
                add_computed(self.reader, self.request.level, page, {key.path[0].key for key in self._sort})
                yield from ((entity.key, entity.variants[0]) for entity in page)

        level = self.request.level
        keys = sorted_keys(headers(), self._sort, None if self.limit is None else self.offset + self.limit)
        size = self.selection.page_size
        for start in range(self.offset, len(keys), size):
            found = self.reader.get(level, keys[start : start + size], SOURCE)
            yield list(map(Entity, found.values()))

    def _instances_of(self, keys: list[str]) -> Iterator[list[str]]:
        for page in self.reader.pages(
            Level.INSTANCE,
            {
                "query": terms(KEYS[self.request.level], keys),
                "sort": engine_sort((), Level.INSTANCE),
                "_source": False,
            },
        ):
            yield [hit["_id"] for hit in page]

    def _paths_of(self, instances: list[str]) -> Iterator[str]:
        found: defaultdict[str, list[str]] = defaultdict(list)
        for record in self.reader.scan(FILES, {"query": terms("instance_key", instances)}):
            found[record["_source"]["instance_key"]].append(path_of(record["_source"]["location"]))
        # A JSON file holds many instances, and is given once for those that follow each other.
        return (path for path, _ in groupby(path for instance in instances for path in sorted(found[instance])))


def _with(answer: Header, more: dict[Attribute, Element]) -> Header:
    for attribute, element in more.items():
        put(Key(attribute), element, answer)
    return answer

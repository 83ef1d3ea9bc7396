"""One request, run against an archive."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import chain

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import FLAGS, HAS_GROUPS
from dicomseek.query.answers import left_out, oddities
from dicomseek.query.answers.answers import Answering, put
from dicomseek.query.answers.facets import Facets, facets_of
from dicomseek.query.answers.from_below import values_below
from dicomseek.query.answers.paths import paths_of
from dicomseek.query.execution import ranking
from dicomseek.query.execution.bookmarks import Bookmarks
from dicomseek.query.execution.entities import SOURCE, Entity, add_computed, scopes_of, with_keys
from dicomseek.query.execution.named_in_text import patients_named
from dicomseek.query.execution.pages import Pages
from dicomseek.query.execution.ranking import closeness_of, has_a_fuzzy_name, ranks
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import Selection
from dicomseek.query.lists.lookup import Lookup, look_up
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.rows import Row
from dicomseek.query.parsing.sorting import SortKey, engine_sort, sorted_keys
from dicomseek.query.translation.clauses import EVERYTHING, both
from dicomseek.query.translation.free_text import words_of
from dicomseek.query.translation.plan import Plan, plan_for
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Element, Header


class Search:
    """The matches of a request, as answers, counts, facets or paths.

    Nothing is sent before it is asked for. Closing one of its generators closes the engine's point in time.
    """

    def __init__(
        self,
        reader: Reader,
        request: Request,
        sort: Sequence[SortKey] = (),
        offset: int = 0,
        limit: int | None = None,
        bookmarks: Bookmarks | None = None,
    ) -> None:
        _check_whole_number("offset", offset)
        if limit is not None:
            _check_whole_number("limit", limit)
        if request.text:
            words_of(request.text)  # Text past its limits is refused at once.
        self.reader = reader
        self.offset = offset
        self.limit = limit
        self._given_request = request
        self._sort = sort
        self._bookmarks = bookmarks

    @cached_property
    def _unavailable(self) -> list[Attribute]:
        """The attributes of instances that are asked for from above, if the index has not lifted their values."""
        if self.reader.index_format > 1:
            return []
        return [attribute for attribute in self._given_request.from_below if attribute.level is Level.INSTANCE]

    @cached_property
    def request(self) -> Request:
        """The request as it was given, less the values from below that this index cannot return."""
        available = [attribute for attribute in self._given_request.from_below if attribute not in self._unavailable]
        return replace(self._given_request, from_below=tuple(available))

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
        return look_up(self.reader, self.answerable, rows) if rows else None

    @cached_property
    def selection(self) -> Selection:
        return self.selection_within(EVERYTHING)

    def selection_within(self, query: Json) -> Selection:
        """The matches that this query finds too."""
        if not self._lookup:
            return select(self.reader, self._plan, query)
        within = both([query, with_keys(self.request.level, sorted(self._lookup.rows_of))])
        return select(self.reader, self._plan, within, self._lookup.patients_of)

    def _select(self, reader: Reader, within: Json) -> Selection:
        """The matches of the same request in another view, among the hits of a query."""
        return Search(reader, self._given_request).selection_within(within)

    @cached_property
    def _pages(self) -> Pages:
        return Pages(self.selection, self._bookmarks)

    @property
    def _end(self) -> int | None:
        """The position after the last match that is asked for."""
        return None if self.limit is None else self.offset + self.limit

    def unmatched_rows(self) -> list[Row]:
        """The rows of the request's list that no match belongs to."""
        if not self._lookup:
            return []
        return self._lookup.unmatched(chain.from_iterable(self.selection.batches_of_keys()))

    def count(self) -> int:
        """The number of all matches, whatever the offset and the limit."""
        return self.selection.count() if self._pages.total is None else self._pages.total

    def warnings(self) -> list[str]:
        """Why there may be more matches or values than the index can show."""
        about_rows = list(self._lookup.remarks(self.unmatched_rows())) if self._lookup else []
        if self.reader.index_format == 1:
            return about_rows + self._warnings_of_format_1()
        return about_rows + left_out.warnings_about(self.reader, self.request) + self._remarks_on_oddities()

    def _remarks_on_oddities(self) -> list[str]:
        remarks = [
            oddities.remark_on_mixed(self.selection),
            oddities.remark_on_rejected(self.reader, self.request.level, self._select),
        ]
        return [remark for remark in remarks if remark]

    def _warnings_of_format_1(self) -> list[str]:
        warnings = left_out.warnings_of_format_1(self.request)
        if warnings and self.count():
            warnings = []  # They only explain an empty answer.
        if has_a_fuzzy_name(self.request.conditions):
            warnings.append(left_out.NOT_ALL_FUZZY)
        warnings += map(left_out.not_lifted, self._unavailable)
        warnings += left_out.warnings_about_borrowing(self.reader, self.request)
        return warnings

    def facets(self) -> Facets | None:
        """How the matches divide by date and by value. None if too many hits would have to be checked one by one."""
        query = self.selection.exact_query()
        return facets_of(self.reader, self.request.level, query) if query else None

    def answers(self) -> Generator[Header, None, None]:
        with closing(self.pages_of_answers()) as pages:
            for _, answers in pages:
                yield from answers

    def pages_of_answers(self) -> Generator[tuple[list[Entity], Iterator[Header]], None, None]:
        """Each page of matches, with their answers in the same order."""
        request = self.request
        answering = Answering(request)
        if request.whole:
            tags = set(attributes.COMPUTED)
        else:
            tags = {key.attribute.key for key in request.keys + request.returned}
        with closing(self.entities()) as pages:
            for page in pages:
                add_computed(self.reader, request.level, page, tags)
                answers: Iterator[Header] = (answering.answer(entity.variants) for entity in page)
                if request.from_below:
                    elements = values_below(self.reader, request.level, page, request.from_below)
                    answers = map(_with_elements, answers, elements)
                yield page, answers

    def answers_with_reasons(self) -> Iterator[tuple[Header, str]]:
        """Each answer with why it has matched. The reason is empty unless the search is fuzzy."""
        can_say_why = ranking.can_say_why(self.request)
        for page, answers in self.pages_of_answers():
            for entity, answer in zip(page, answers, strict=True):
                reason = ranking.why(self.request, entity.variants) if can_say_why else ""
                yield answer, reason

    def paths(self) -> Generator[str, None, None]:
        """Every file of every instance of the matches."""
        with closing(self.entities()) as pages:
            for page in pages:
                for scope in scopes_of(self.request.level, page):
                    yield from paths_of(self.reader, scope)

    def entities(self) -> Generator[list[Entity], None, None]:
        """Pages of the matches in their order, from the offset up to the limit."""
        level = self.request.level
        if not all(key.has_field(level) for key in self._sort):
            return self._sorted_here()
        scores = ranks(self._plan, self.request.text)
        sort = engine_sort(self._sort, level, ranked=bool(scores))
        if not self._sort and not self.request.text and has_a_fuzzy_name(self._plan.conditions):
            return self._closest_first(sort, scores)
        return self._pages.of(sort, self.offset, self.limit, scores)

    def _closest_first(self, sort: list[Json], scores: list[Json]) -> Generator[list[Entity], None, None]:
        """The engine's best fuzzy matches in the matcher's order, and then the rest in the engine's."""
        reordered = ranking.MOST_REORDERED
        end = self._end
        if self.offset < reordered:
            best = list(chain.from_iterable(self._pages.of(sort, 0, reordered, scores)))
            best.sort(key=lambda entity: closeness_of(self._plan.conditions, entity.variants).cost)
            are_all = len(best) < reordered
            if are_all:
                self._pages.total = len(best)
            yield best[self.offset : end]
            if are_all:
                return
        if end is None or end > reordered:
            first = max(self.offset, reordered)
            yield from self._pages.of(sort, first, None if end is None else end - first, scores)

    def _sorted_here(self) -> Generator[list[Entity], None, None]:
        """The matches in an order for which the engine has no field. All are read, and the wanted ones again."""
        keys = sorted_keys(self._headers_to_sort(), self._sort, self._end)
        size = self.selection.page_size
        for start in range(self.offset, len(keys), size):
            found = self.reader.get(self.request.level, keys[start : start + size], SOURCE)
            entities = list(map(Entity, found.values()))
            if self.selection.patient_check and any(entity.is_mixed for entity in entities):
                entities = self.selection.settled(list(found.values()))
            yield entities

    def _headers_to_sort(self) -> Iterator[tuple[str, Header]]:
        level = self.request.level
        tags = {key.path[0].key for key in self._sort}
        for page in self._pages.of(engine_sort((), level), 0, None, []):
            add_computed(self.reader, level, page, tags)
            for entity in page:
                yield entity.key, entity.variants[0]


def _check_whole_number(name: str, number: object) -> None:
    if not isinstance(number, int) or number < 0:
        raise UsageError(f"The {name} must be a whole number, 0 or more.")


def _with_elements(answer: Header, elements: dict[Attribute, Element]) -> Header:
    for attribute, element in elements.items():
        put(Key(attribute), element, answer)
    return answer

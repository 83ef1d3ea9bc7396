"""One request, run against an archive."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from itertools import chain
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings.fields import FLAGS, HAS_GROUPS
from dicomseek.mappings.indices import knows_rejections
from dicomseek.query.answers import left_out, oddities
from dicomseek.query.answers.answers import Answering, put
from dicomseek.query.answers.facets import Facets, facets_of
from dicomseek.query.answers.found_in import found_in
from dicomseek.query.answers.from_below import values_below
from dicomseek.query.answers.paths import paths_of
from dicomseek.query.answers.readings import PartReading, readings_of
from dicomseek.query.answers.report_keys import check_report_keys, with_unit_columns
from dicomseek.query.answers.report_values import ReportAnswering, reports_of
from dicomseek.query.answers.text_values import Found
from dicomseek.query.answers.unread_reports import warnings_about_reports
from dicomseek.query.execution import ranking
from dicomseek.query.execution.absences import Absences
from dicomseek.query.execution.ancestors import add_computed
from dicomseek.query.execution.bookmarks import Bookmarks
from dicomseek.query.execution.entities import ARE_MIXED, SOURCE, Entity, with_keys
from dicomseek.query.execution.keys_in_text import with_keys_moved
from dicomseek.query.execution.links import check_can_follow
from dicomseek.query.execution.named_in_text import patients_named
from dicomseek.query.execution.pages import Pages
from dicomseek.query.execution.parts import is_divisible
from dicomseek.query.execution.ranking import closeness_of, has_a_fuzzy_name, ranks
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import MOST_JOINED, Listed, Selection, distinct_keys
from dicomseek.query.execution.vocabulary import with_known_starts
from dicomseek.query.lists.carried import ListColumns
from dicomseek.query.lists.lookup import Lookup, look_up
from dicomseek.query.parsing.cohorts import Criterion
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request, check_not_excluded
from dicomseek.query.parsing.rows import Row
from dicomseek.query.parsing.sorting import SortKey, engine_sort, sorted_keys
from dicomseek.query.translation.box_queries import plan_with_text
from dicomseek.query.translation.clauses import EVERYTHING, both
from dicomseek.query.translation.free_text import words_of
from dicomseek.query.translation.plan import Plan
from dicomseek.settings.errors import InvalidKey, UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE, Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Element, Header

_MOST_KEYS_OF_A_SHORT_LIST = 10_000
_MOST_HITS_FOR_EACH_LISTED = 2


class Match(NamedTuple):
    """One row for people to read."""

    entity: Entity
    answer: Header
    why: str
    """Why it has matched. Empty unless the search is fuzzy."""
    mark: str
    """Empty unless it holds several patients."""
    found_in: list[Found]
    """Where it has the parts of the text. Empty without text."""


class Search:
    """The matches of a request, as answers, counts, facets or paths.

    Nothing is sent before it is asked for, except to tell keys in the text from words, so that a bad one is refused at
    once. Closing one of its generators closes the engine's point in time.
    """

    def __init__(
        self,
        reader: Reader,
        request: Request,
        sort: Sequence[SortKey] = (),
        offset: int = 0,
        limit: int | None = None,
        bookmarks: Bookmarks | None = None,
        absences: Absences | None = None,
    ) -> None:
        _check_whole_number("offset", offset)
        if limit is not None:
            _check_whole_number("limit", limit)
        if request.text:
            words_of(request.text)  # Text past its limits is refused at once.
        if request.references:
            check_can_follow(reader)
        self.reader = reader
        self.offset = offset
        self.limit = limit
        self._typed_request = request
        self._given_request = _with_checked_keys(reader, request)
        check_report_keys(reader, self._given_request, sort)
        self._sort = sort
        self._bookmarks = bookmarks
        self._absences = absences or Absences()
        self._is_for_a_table = False
        self.mixed_so_far: set[str] = set()
        """The keys of the matches with several patients among the answers that have been fetched."""

    @cached_property
    def _unavailable(self) -> list[Attribute]:
        """The attributes of instances that are asked for from above, if the index has not lifted their values."""
        if self.reader.index_format > 1:
            return []
        return [attribute for attribute in self._given_request.from_below if attribute.level is Level.INSTANCE]

    @cached_property
    def request(self) -> Request:
        """The request as it was given, less the values from below that this index cannot return, and with units."""
        available = [attribute for attribute in self._given_request.from_below if attribute not in self._unavailable]
        return with_unit_columns(self.reader, replace(self._given_request, from_below=tuple(available)))

    @cached_property
    def answerable(self) -> Request:
        """The request as it is planned for this index."""
        return with_known_starts(self.reader, self._without_idle_borrowing())

    def _without_idle_borrowing(self) -> Request:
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
        return plan_with_text(self.answerable, self.reader.index_format, patients_named(self.reader, self.request))

    @cached_property
    def _lookup(self) -> Lookup | None:
        rows = self.answerable.rows
        return look_up(self.reader, self.answerable, rows, self._plan) if rows else None

    @cached_property
    def _sole_lookup(self) -> Lookup | None:
        """The lookup, if the entities that the rows have found are the matches, with no need to ask the engine."""
        request = self.request
        if not request.rows or request.conditions or request.criteria or request.text or request.patients:
            return None
        # While a run is writing, a row may find an instance whose study has no document yet.
        if any(attribute.level > request.level for attribute in request.rows.attributes):
            return None
        return self._lookup

    @cached_property
    def list_columns(self) -> ListColumns:
        return ListColumns(self._lookup, self.request.level)

    @cached_property
    def selection(self) -> Selection:
        return self.selection_within(EVERYTHING)

    def selection_within(self, query: Json) -> Selection:
        """The matches that this query finds too."""
        patients = list(self.request.patients)
        if not self._lookup and not patients:
            return select(self.reader, self._plan, query)
        if self._lookup:
            query = both([query, with_keys(self.request.level, sorted(self._lookup.rows_of))])
        if patients:
            query = both([query, with_keys(Level.PATIENT, patients)])
        return select(self.reader, self._plan, query, self._is_allowed)

    def _is_allowed(self, key: str, patient: str) -> bool:
        """Whether the request's list of rows and its list of patients let an entity match for this patient."""
        if self._lookup and patient not in self._lookup.rows_of.get(key, ()):
            return False
        return not self.request.patients or patient in self.request.patients

    def _select(self, reader: Reader, within: Json) -> Selection:
        """The matches of the same request in another view, among the hits of a query."""
        return Search(reader, self._given_request).selection_within(within)

    @cached_property
    def _pages(self) -> Pages:
        return Pages(self.selection, self._bookmarks)

    def _pages_of_a_long_list(self) -> Pages | None:
        """The same pages from a query without the list's keys, if that is the quicker way to read them all.

        The engine parses the query anew for each page. If a long list has found most of the hits anyway, it takes less
        time to pass over the others here than to send all the keys each time.
        """
        if not self._lookup or self.limit is not None or self.request.patients:
            return None
        listed = self._lookup.rows_of
        if len(listed) <= _MOST_KEYS_OF_A_SHORT_LIST:
            return None
        unlisted = select(self.reader, self._plan, EVERYTHING, self._is_allowed)
        if self.reader.count(unlisted.level, unlisted.query) > _MOST_HITS_FOR_EACH_LISTED * len(listed):
            return None
        checks = (Listed(unlisted.level, frozenset(listed)), *unlisted.unsettled)
        return Pages(replace(unlisted, clause=unlisted.clause.doubting(EVERYTHING), unsettled=checks))

    @property
    def nouns(self) -> tuple[str, str]:
        """What one of its answers is called, and what several are."""
        return self.request.level.label, self.request.level.plural

    @property
    def _end(self) -> int | None:
        """The position after the last match that is asked for."""
        return None if self.limit is None else self.offset + self.limit

    def readings(self) -> list[PartReading]:
        """How each part of the text has been read."""
        return readings_of(self._typed_request, self.reader.exclusions)

    def unmatched_rows(self) -> list[Row]:
        """The rows of the request's list that no match belongs to."""
        if not self._lookup:
            return []
        if self._sole_lookup:
            return self._sole_lookup.without_finds()
        return self._lookup.unmatched(self.selection.scopes())

    def unmet_references(self) -> list[Criterion]:
        """Each --referenced-by and --refers-to whose keys no instance meets, so that nothing can match."""
        criteria = self.request.references
        if not criteria:
            return []
        unmet = []
        for criterion, reference in zip(criteria, self._plan.references, strict=True):
            if not select(self.reader, reference.plan).count():
                unmet.append(criterion)
        return unmet

    def count(self) -> int:
        """The number of all matches, whatever the offset and the limit."""
        if self._sole_lookup:
            return len(self._sole_lookup.rows_of)
        return self.selection.count() if self._pages.total is None else self._pages.total

    def archive_may_hold(self, level: Level, query: Json) -> bool:
        """Whether the query found anything in the last few seconds. No match may depend on that."""
        return self._absences.may_find_any(self.reader, level, query)

    def warnings(self) -> list[str]:
        """All that a user should know beside the answers."""
        about_reports = warnings_about_reports(self.reader, self.request, self._absences)
        return self.warnings_of_gaps() + about_reports + self._remarks_on_oddities(self._count_mixed())

    def _count_mixed(self) -> int:
        level = self.request.level
        if level not in (Level.STUDY, Level.SERIES):
            return 0
        if not self.mixed_so_far and not self._absences.finds_any(self.reader, level, ARE_MIXED):
            return 0
        if self._sole_lookup:
            mixed = distinct_keys(self.reader, level, ARE_MIXED, level, MOST_JOINED)
            return sum(1 for key in mixed if key in self._sole_lookup.rows_of)
        return sum(1 for _ in self.selection.mixed_matches())

    def warnings_so_far(self) -> list[str]:
        """Like `warnings`, but it knows of mixed matches only from the answers so far, which takes no request."""
        return self.warnings_of_gaps() + self._remarks_on_oddities(len(self.mixed_so_far))

    def warnings_of_gaps(self) -> list[str]:
        """Why there may be more matches or values than the index can show."""
        about_rows = list(self._lookup.remarks(self.unmatched_rows())) if self._lookup else []
        if self._lookup and self.list_columns.adds_any:
            about_rows += self.list_columns.remarks(self.selection.scopes())
        if self.reader.index_format == 1:
            return about_rows + self._warnings_of_format_1()
        return about_rows + left_out.warnings_about(self.reader, self.request)

    def _remarks_on_oddities(self, mixed_count: int) -> list[str]:
        level = self.request.level
        remarks = [oddities.remark_on_mixed(level, mixed_count)]
        if knows_rejections(self.reader.index_format):
            remarks.append(oddities.remark_on_rejected(self.reader, level, self._select, self._absences))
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
        exact = self.selection.exact_matches()
        return facets_of(self.reader, self.request.level, *exact) if exact else None

    def prepare_for_a_table(self) -> None:
        """Tell the search that all its matches will be read, and only for the columns of a table.

        Pages are then fetched ahead. Answers have the computed attributes of higher levels only if a key asks for
        them, since those take a request for the ancestors of each page.
        """
        self._is_for_a_table = True

    def answers(self) -> Generator[Header, None, None]:
        with closing(self.pages_of_answers()) as pages:
            for _, answers in pages:
                yield from answers

    def entities_and_answers(self) -> Generator[tuple[Entity, Header], None, None]:
        with closing(self.pages_of_answers()) as pages:
            for page, answers in pages:
                yield from zip(page, answers, strict=True)

    def pages_of_answers(self) -> Generator[tuple[list[Entity], Iterator[Header]], None, None]:
        """Each page of matches, with their answers in the same order."""
        request = self.request
        answering = Answering(request)
        lifted = [attribute for attribute in request.from_below if not isinstance(attribute, Concept)]
        if self._is_for_a_table:
            tags = {key.attribute.key for key in request.keys}
        elif request.whole:
            tags = set(attributes.COMPUTED)
        else:
            tags = {key.attribute.key for key in request.keys + request.returned}
        with closing(self.entities()) as pages:
            for page in pages:
                self.mixed_so_far.update(entity.key for entity in page if is_divisible(self.reader, entity))
                add_computed(self.reader, request.level, page, tags)
                answers: Iterator[Header] = (answering.answer(entity.variants) for entity in page)
                if lifted:
                    answers = map(_with_elements, answers, values_below(self.reader, request.level, page, lifted))
                yield page, self._with_content_items(page, answers)

    def _with_content_items(self, page: list[Entity], answers: Iterator[Header]) -> Iterator[Header]:
        wanted = [key.attribute for key in self.request.shown_concepts]
        if not wanted:
            return answers
        reports = reports_of(self.reader, self.request.level, page, wanted)
        return map(ReportAnswering(self.request).add, answers, reports)

    def matches(self) -> Iterator[Match]:
        can_say_why = ranking.can_say_why(self.request)
        with closing(self.pages_of_answers()) as pages:
            for page, answers in pages:
                places = found_in(self.reader, self.request, page)
                for entity, answer, found in zip(page, answers, places, strict=True):
                    reason = ranking.why(self.request, entity.variants) if can_say_why else ""
                    yield Match(entity, answer, reason, oddities.mark_of(self.reader, entity), found)

    def paths(self) -> Generator[str, None, None]:
        """Every file of every instance of the matches."""
        with closing(self.entities()) as pages:
            for page in pages:
                yield from paths_of(self.reader, self.request.level, page, by_patient=self.request.is_by_patient)

    def entities(self) -> Generator[list[Entity], None, None]:
        """Pages of the matches in their order, from the offset up to the limit."""
        level = self.request.level
        if not all(key.has_field(level) for key in self._sort):
            return self._sorted_here()
        scores = ranks(self._plan, self.request.text, self.request.prefix)
        sort = engine_sort(self._sort, level, ranked=bool(scores))
        if not self._sort and not self.request.text and has_a_fuzzy_name(self._plan.conditions):
            return self._closest_first(sort, scores)
        pages = self._pages_of_a_long_list() or self._pages
        return pages.of(sort, self.offset, self.limit, scores, read_ahead=self._is_for_a_table)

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
        concepts = [key.path[0] for key in self._sort if isinstance(key.path[0], Concept)]
        for page in self._pages.of(engine_sort((), level), 0, None, []):
            add_computed(self.reader, level, page, tags)
            if concepts and level is not Level.INSTANCE:
                for entity, reports in zip(page, reports_of(self.reader, level, page, concepts), strict=True):
                    yield entity.key, entity.variants[0] | {CONTENT_SEQUENCE: ["SQ", reports]}
            else:
                yield from ((entity.key, entity.variants[0]) for entity in page)


def _with_checked_keys(reader: Reader, request: Request) -> Request:
    """The request with the keys of its text among its own. One that this index cannot answer is refused."""
    moved = with_keys_moved(reader, request)
    if moved is request:
        return request
    check_not_excluded(moved.conditions, reader.exclusions)
    try:
        left_out.check_answerable(moved, (), "", reader.index_format)
    except InvalidKey:
        advice = "Run `dicomseek upgrade`, and then `dicomseek index` again."
        cause = f"A key among the words needs what an index of format {reader.index_format} does not hold."
        raise InvalidKey(f"{cause} {advice}") from None
    return moved


def _check_whole_number(name: str, number: object) -> None:
    if not isinstance(number, int) or number < 0:
        raise UsageError(f"The {name} must be a whole number, 0 or more.")


def _with_elements(answer: Header, elements: dict[Attribute, Element]) -> Header:
    for attribute, element in elements.items():
        put(Key(attribute), element, answer)
    return answer

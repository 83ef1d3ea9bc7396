"""The series by which studies or patients match: the layer that joins the search for a cohort and that for series."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property

from dicomseek.backend import Backend
from dicomseek.each_item import EachItem, search_for_items
from dicomseek.engine.queries import Json
from dicomseek.query.answers.answers import put
from dicomseek.query.answers.left_out import check_answerable
from dicomseek.query.answers.paths import paths_of
from dicomseek.query.execution.entities import Entity
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import Selection
from dicomseek.query.execution.within_cohort import select_in_cohort
from dicomseek.query.hints.in_time import Check
from dicomseek.query.hints.remarks import Advisor
from dicomseek.query.lists.carried import ListColumns
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.matching_series import MATCHED_HAS, groups_of, has_without_series, returning_series
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey, sort_keys
from dicomseek.query.search import Search
from dicomseek.query.translation.plan import Choice, Plan, plan_of, with_lifts_that_fit
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header


class MatchingSeries(Search):
    """The series of a cohort's matches that meet one of its --has, or its plain keys of series and instances."""

    def __init__(self, cohort: Search, sort: Sequence[SortKey] = (), offset: int = 0, limit: int | None = None) -> None:
        super().__init__(cohort.reader, returning_series(cohort.request), sort, offset, limit)
        self.cohort = cohort

    @cached_property
    def list_columns(self) -> ListColumns:
        return self.cohort.list_columns

    @cached_property
    def _plans_by_number(self) -> dict[int, Plan]:
        """For each group of keys, the plan that finds the series which meet it."""
        request = self.cohort.answerable
        plans = {}
        for number, conditions in groups_of(request):
            plan = plan_of(conditions, Level.SERIES, request.archive_zone)
            plans[number] = with_lifts_that_fit(plan, self.reader.index_format)
        return plans

    @cached_property
    def _selections_by_number(self) -> dict[int, Selection]:
        return {number: select(self.reader, plan) for number, plan in self._plans_by_number.items()}

    def selection_within(self, query: Json) -> Selection:
        every_series = plan_of((), Level.SERIES, self.request.archive_zone)
        one_of_the_groups = Choice(tuple(self._plans_by_number.values()))
        plan = replace(every_series, choices=(one_of_the_groups,))
        return select_in_cohort(self.cohort.selection, plan, query)

    def pages_of_answers(self) -> Generator[tuple[list[Entity], Iterator[Header]], None, None]:
        with closing(super().pages_of_answers()) as pages:
            for page, answers in pages:
                yield page, map(_with_numbers, answers, self._numbers_met_by(page))

    def _numbers_met_by(self, page: list[Entity]) -> list[list[int]]:
        """For each series, the numbers of the groups that it meets for one of its matching patients."""
        if len(self._plans_by_number) == 1 or not page:
            return [list(self._plans_by_number) for _ in page]
        numbers_by_key: dict[str, list[int]] = {series.key: [] for series in page}
        for number, selection in self._selections_by_number.items():
            pairs = selection.pairs(Level.SERIES, list(numbers_by_key))
            for series in page:
                if any((series.key, patient) in pairs for patient in series.keys(Level.PATIENT)):
                    numbers_by_key[series.key].append(number)
        return [numbers_by_key[series.key] for series in page]

    def paths(self) -> Generator[str, None, None]:
        with closing(self.entities()) as pages:
            for page in pages:
                yield from paths_of(self.reader, Level.SERIES, page, by_patient=self.cohort.request.is_by_patient)


def search_for(
    backend: Backend,
    request: Request,
    sort: str | Sequence[str] = (),
    offset: int = 0,
    limit: int | None = None,
    *,
    matching_series: bool,
    each: str | None = None,
) -> Search:
    """The search for the request's matches, their matching series or their items. A bad request is refused at once."""
    if each is not None and matching_series:
        raise UsageError("Give either --each or --matching-series, not both.")
    if each is not None:
        return search_for_items(backend, request, each, sort, offset, limit)
    if not matching_series:
        return backend.search(request, sort, offset, limit)
    groups_of(request)  # It refuses a request that picks no series, before the engine is reached.
    order = sort_keys(sort, Level.SERIES)
    search = MatchingSeries(backend.search(request), order, offset, limit)
    check_answerable(search.request, order, backend.indices.name, search.reader.index_format)
    return search


def cohort_of(search: Search) -> Search:
    """The search for what the keys were given for: itself, unless it gives matching series or items."""
    return search.cohort if isinstance(search, MatchingSeries | EachItem) else search


def advisor_of(backend: Backend, search: Search) -> Advisor:
    """Begins to look for what either kind of search probably leaves out."""

    def searcher(request: Request, check: Check) -> Search:
        return backend.search(request, check=check, view=search.reader.view)

    def answer_of(cohort: Search) -> Search:
        return MatchingSeries(cohort) if isinstance(search, MatchingSeries) else cohort

    counted = search.cohort if isinstance(search, EachItem) else search
    advisor = Advisor(cohort_of(search).request, searcher, answer_of, counted)
    advisor.begin()
    return advisor


def warnings_of(backend: Backend, search: Search) -> list[str]:
    """The warnings of either kind of search. Those of matching series are about their cohort."""
    warnings = backend.warnings_of(cohort_of(search))
    if isinstance(search, EachItem) and (why_empty := search.why_empty()):
        warnings.append(why_empty)
    if isinstance(search, MatchingSeries):
        for criterion in has_without_series(search.cohort.request):
            warnings.append(f"--has {criterion} asks nothing about series. It narrows the cohort, and picks no series.")
    return warnings


def _with_numbers(answer: Header, numbers: list[int]) -> Header:
    put(Key(MATCHED_HAS), [MATCHED_HAS.vr, "\\".join(map(str, numbers))], answer)
    return answer

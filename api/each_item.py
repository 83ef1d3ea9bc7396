"""One row for each exposure, lesion or other content item in the reports of a search's matches."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import closing
from functools import cached_property
from itertools import chain, islice

from dicomseek.backend import Backend
from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json
from dicomseek.mappings.content import held_concept_of
from dicomseek.query.answers.report_keys import check_format, with_unit_columns
from dicomseek.query.execution.entities import SOURCE, Entity
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import Selection
from dicomseek.query.execution.within_cohort import select_in_cohort
from dicomseek.query.lists.carried import ListColumns
from dicomseek.query.matcher import entity_matches
from dicomseek.query.parsing.each_item import has_an_item, names_columns, path_of, returning_items
from dicomseek.query.parsing.keys import Term
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.sorting import SortKey, engine_sort, sort_keys, sorted_keys
from dicomseek.query.search import Search
from dicomseek.query.translation.clauses import both
from dicomseek.query.translation.plan import plan_of
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary.attributes import path_name
from dicomseek.values.dictionary.concepts import Concept, compared_meaning
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import content
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.single_items import with_each_alone

_ROWS_IN_A_PAGE = 200
_MOST_COLUMNS = 500


class EachItem(Search):
    """The items of one concept in the reports of a cohort. Each is answered as its report without the other such items.

    Its selection finds the reports. Every one of them is read, also for a count.
    """

    def __init__(
        self,
        cohort: Search,
        path: tuple[Concept, ...],
        sort: Sequence[SortKey] = (),
        offset: int = 0,
        limit: int | None = None,
    ) -> None:
        super().__init__(cohort.reader, returning_items(cohort.request, []), sort, offset, limit)
        self.cohort = cohort
        self.path = path

    @property
    def nouns(self) -> tuple[str, str]:
        return "item", "items"

    @cached_property
    def list_columns(self) -> ListColumns:
        return self.cohort.list_columns

    @cached_property
    def request(self) -> Request:
        asked = self.cohort.request
        further = [] if names_columns(asked) else self._terms_for_every_value()
        return with_unit_columns(self.reader, returning_items(asked, further))

    def _terms_for_every_value(self) -> list[Term]:
        """A key for each concept that has a value in some item, in the order in which the reports have them."""
        steps = tuple(step.name for step in self.path)
        terms: dict[str, Term] = {}
        for row in self._rows():
            for item in self._items_in(row.variants[0]):
                if _has_a_value(item):
                    terms.setdefault("", Term(steps))
                for inner in filter(_has_a_value, content.below(item)):
                    label = held_concept_of(inner).label
                    terms.setdefault(compared_meaning(label), Term((*steps, f"[{label}]")))
        if len(terms) > _MOST_COLUMNS:
            raise UsageError(f"The items hold over {_MOST_COLUMNS} concepts. Name those that you want as keys.")
        return list(terms.values())

    def selection_within(self, query: Json) -> Selection:
        asked = self.cohort.answerable
        lower = [condition for condition in asked.conditions if condition.attribute.level > asked.level]
        plan = plan_of([*lower, has_an_item(self.path)], Level.INSTANCE, asked.archive_zone)
        if asked.level is not Level.INSTANCE:
            return select_in_cohort(self.cohort.selection, plan, query)
        return self.cohort.selection_within(both([query, select(self.reader, plan).query]))

    def _items_in(self, report: Header) -> list[Header]:
        holders = [report]
        for step in self.path:
            found = (item for holder in holders for item in content.items_named(step, holder))
            holders = list({id(item): item for item in found}.values())
        return holders

    def _rows_of(self, report: Entity) -> list[Entity]:
        """A row for each item with which the report, without the other items, still meets the keys for content."""
        asked = self.cohort.request
        conditions = [condition for condition in asked.conditions if isinstance(condition.attribute, Concept)]
        (header,) = report.variants
        rows = []
        for alone in with_each_alone(header, self._items_in(header)):
            if entity_matches(conditions, [alone], asked.archive_zone):
                row = Entity(report.hit)
                row.variants = [alone]
                rows.append(row)
        return rows

    def _reports(self) -> Generator[list[Entity], None, None]:
        return self._pages.of(engine_sort((), Level.INSTANCE), 0, None, [])

    def _rows(self) -> Generator[Entity, None, None]:
        with closing(self._reports()) as pages:
            for report in chain.from_iterable(pages):
                yield from self._rows_of(report)

    @cached_property
    def _row_count(self) -> int:
        return sum(1 for _ in self._rows())

    def count(self) -> int:
        return self._row_count

    def entities(self) -> Generator[list[Entity], None, None]:
        if self._sort:
            yield from self._sorted_rows()
            return
        with closing(self._rows()) as rows:
            yield from batches(islice(rows, self.offset, self._end), _ROWS_IN_A_PAGE)

    def _places_and_headers(self) -> Iterator[tuple[str, Header]]:
        for report in chain.from_iterable(self._reports()):
            for number, row in enumerate(self._rows_of(report)):
                yield f"{number} {report.key}", row.variants[0]

    def _sorted_rows(self) -> Generator[list[Entity], None, None]:
        """The rows in the order of their own values. All are read, and the wanted ones again."""
        places = sorted_keys(self._places_and_headers(), self._sort, self._end)[self.offset :]
        for batch in batches((place.split() for place in places), min(_ROWS_IN_A_PAGE, self.selection.page_size)):
            hits = self.reader.get(Level.INSTANCE, list({key for _, key in batch}), SOURCE)
            rows_of = {key: dict(enumerate(self._rows_of(Entity(hit)))) for key, hit in hits.items()}
            rows = (rows_of.get(key, {}).get(int(number)) for number, key in batch)
            yield list(filter(None, rows))

    def paths(self) -> Generator[str, None, None]:
        raise UsageError("--each gives rows, and no files. For the reports' files, use --level instance and --has.")

    def why_empty(self) -> str | None:
        """A warning if the cohort has matches, and yet there is no row."""
        if any(self._pages.of(engine_sort((), Level.INSTANCE), 0, 1, [])) or not self.cohort.count():
            return None
        return (
            f"No report of the matching {self.cohort.request.level.plural} has {path_name(self.path)} and meets the "
            "keys. A key for series or instances must be met by the report itself; give those for images to --has."
        )


def _has_a_value(item: Header) -> bool:
    is_a_container = held_concept_of(item).value_type == content.CONTAINER
    return not is_a_container and bool(content.name_of(item) and content.value_of(item))


def search_for_items(
    backend: Backend, request: Request, each: str, sort: str | Sequence[str], offset: int, limit: int | None
) -> EachItem:
    """The search for the items that `each` names. A bad request is refused at once."""
    path = path_of(each)
    order = sort_keys(sort, Level.INSTANCE)
    cohort = backend.search(request)
    check_format(cohort.reader, path_name(path))
    return EachItem(cohort, path, order, offset, limit)

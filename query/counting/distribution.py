"""How many of a search's matches have each value of some attributes, or each combination of values.

The count of a value is the number of matches that remain if that value is added to the search as a key.
"""

import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product

from dicomseek.engine.queries import MAX_WINDOW, Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import KEYS, Flag
from dicomseek.query.execution.entities import add_computed, with_keys
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import Selection
from dicomseek.query.parsing.conditions import Empty
from dicomseek.query.parsing.keys import Key, from_terms, returning, term_of, terms_of
from dicomseek.query.parsing.request import check_not_excluded, reaching
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column, columns_in
from dicomseek.query.translation.clauses import EVERYTHING, both, either, flagged, negated
from dicomseek.query.translation.plan import plan_of, with_lifts_that_fit
from dicomseek.query.translation.translator import holding
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Element, Header, items_of, shown_text, split_values
from dicomseek.values.headers.lookup import reached
from dicomseek.values.names.groups import groups_of
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.mending import mended

MOST_KEYS = 6

Combination = tuple[str | None, ...]
"""For each column, a value as a key would give it, or None."""


class Distribution:
    def __init__(self, search: Search, names: Sequence[str]) -> None:
        self._search, self._level = search, search.request.level
        if len(names) > MOST_KEYS:
            raise InvalidKey(f"Values are counted for up to {MOST_KEYS} keys.")
        self.columns = [_column(name) for name in names]
        matching, distinct = search.request.parser.matching, dict.fromkeys(column.name for column in self.columns)
        self._keys = [reaching(key, matching) for key in returning(*distinct)]
        self._columns = list(columns_in(self._keys))
        """Without repeats, and with those of one sequence together."""
        check_not_excluded([Empty(step) for column in self._columns for step in column.path], search.reader.exclusions)
        self._holder = max(self._level, *(key.attribute.level for key in self._keys))
        self._fields = [name for column in self._columns if (name := self._field_of(column.path[0]))]

    def counts(self, binned: Callable[[str], str] | None = None) -> list[tuple[Combination, int]]:
        """The most frequent first. `binned` makes several values count as one."""
        none, counts = (None,) * len(self._columns), Counter[Combination]()
        selection = self._search.selection
        if self._holder is self._level and not binned and not self._engine_counts_repeats():
            for _, combination, count in self._found(selection, EVERYTHING, None):
                counts[combination] += count
        else:
            below = self._descendants()
            for keys in selection.batches_of_keys():
                its: defaultdict[str, set[Combination]] = defaultdict(set)
                for key, combination, _ in self._found(below, with_keys(self._level, keys), self._level):
                    its[key].add(tuple(one and binned(one) for one in combination) if binned else combination)
                counts.update(one for key in keys for one in its[key] - {none} or [none])
        order = [[one.name for one in self._columns].index(column.name) for column in self.columns]
        rows = [(tuple(values[at] for at in order), count) for values, count in counts.items() if count]
        return sorted(rows, key=lambda row: (-row[1], [_order(value) for value in row[0]]))

    def _engine_counts_repeats(self) -> bool:
        """OpenSearch counts a document twice if it has a number twice, as in a PixelSpacing of 1\\1."""
        selection, its = self._search.selection, (key.attribute for key in self._keys)
        may_repeat = any(
            one.multiple and vrs.kind_of(one.vr) in (Kind.NUMBER, Kind.DATE) for one in its if one.has_field
        )
        return may_repeat and selection.reader.is_opensearch(selection.level)

    @property
    def lacking(self) -> str:
        """The keys of a --lacks that leaves those matches which count for no value."""
        is_below = self._holder > self._level
        request = self._search.request
        lower = (key for key in request.keys if is_below and key.attribute.level > self._level)
        filters = [key for key in lower if request.parser.conditions((key,))]
        return shlex.join([*map(str, terms_of(filters)), *(column.name for column in self.columns)])

    def _descendants(self) -> Selection:
        """As in any search, one descendant must meet the keys of lower levels and have the values."""
        request, selection = self._search.answerable, self._search.selection
        lower = [one for one in request.conditions if one.attribute.level > self._level and self._holder > self._level]
        plan = with_lifts_that_fit(plan_of(lower, self._holder, request.archive_zone), self._search.reader.index_format)
        return select(selection.reader, plan)

    def _field_of(self, attribute: Attribute) -> str | None:
        """If the engine can tell its values."""
        if self._search.reader.index_format == 1 and attribute.reach is Reach.BORROWED:
            return None
        if attribute.key == attributes.IMAGE_PLANE.key:
            return fields.PLANE
        is_elsewhere = attribute.key in attributes.COMPUTED and attribute.level is not self._holder
        is_plain = (
            not attribute.position and attribute.reach is not Reach.ANY_DEPTH and attribute.vr not in ("TM", "DT")
        )
        return attribute.keyword if attribute.has_field and is_plain and not is_elsewhere else None

    def _needing_headers(self) -> Json:
        if len(self._fields) == len(self._columns):
            its = [key.attribute for key in self._keys]
            unwanted = [flagged(fields.place(one), Flag.BORROWED) for one in its if one.reach is Reach.OWN]
            return either([*unwanted, *(flagged(fields.place(one.plain), Flag.INVALID, Flag.LONG) for one in its)])
        if self._search.reader.index_format == 1 or any(key.attribute.key in attributes.COMPUTED for key in self._keys):
            return EVERYTHING
        return either(holding(column.path) for column in self._columns)

    def _found(self, selection: Selection, among: Json, link: Level | None) -> Iterator[tuple[str, Combination, int]]:
        """Each combination with a number of documents that have it, and with their key of the linked level."""
        doubt = either([selection.clause.doubt, self._needing_headers()])
        plain = both([selection.query, among, negated(doubt)])
        if len(self._fields) == len(self._columns):
            yield from self._aggregated(selection, plain, link)
        elif link is None:
            yield "", (None,) * len(self._columns), selection.reader.count(selection.level, plain)
        for page in selection.matching(both([among, doubt])):
            tags = {key.attribute.key for key in self._keys}
            add_computed(selection.reader, selection.level, page, tags)
            for entity in page:
                for combination in _combinations(self._keys, entity.variants):
                    yield from ((key, combination, 1) for key in ([""] if link is None else entity.keys(link)))

    def _aggregated(
        self, selection: Selection, query: Json, link: Level | None
    ) -> Iterator[tuple[str, Combination, int]]:
        linking = [] if link is None else [KEYS[link]]
        kinds = [vrs.kind_of(column.path[0].vr) for column in self._columns]
        names = [*linking, *dict.fromkeys(self._fields)]
        for bucket in selection.reader.buckets(selection.level, query, names, size=MAX_WINDOW, with_missing=True):
            values = (_of_field(kind, bucket["key"][name]) for kind, name in zip(kinds, self._fields, strict=True))
            yield bucket["key"][linking[0]] if linking else "", tuple(values), bucket["doc_count"]


def _column(name: str) -> Column:
    if (term := term_of(name)).text or term.operator != "=":
        raise InvalidKey(f'"{name[:80]}" has a value. Give it with --where, or leave the value out.')
    (column,) = columns_in(from_terms([term]))
    last = column.path[-1]
    if last.vr == "SQ":
        raise InvalidKey(f"{column.name} is a sequence. Ask for what is in it, as in {column.name}.CodeValue.")
    if last.key in attributes.NEVER_MATCHED:
        raise InvalidKey(f"{last.name} is not indexed, so its values cannot be counted.", last.tag)
    return column


def _of_field(kind: Kind, value: str | float | None) -> str | None:
    if value is None or isinstance(value, str):
        return value
    return times.dicom_date(int(value) * 1000) if kind is Kind.DATE else numbers.number_text(value)


def _combinations(keys: Sequence[Key], headers: list[Header]) -> set[Combination]:
    """The values of keys in one sequence are those of one item."""

    def of_key(key: Key) -> set[Combination]:
        elements = [element for header in headers for element in reached(key.attribute, header)]
        if not key.item:
            return {(value,) for element in elements for value in _values(key.attribute, element)} or {(None,)}
        none = (None,) * len(list(columns_in([key])))
        items = (item for element in elements for item in items_of(element))
        return {one for item in items for one in _combinations(key.item, [item])} - {none} or {none}

    return {sum(parts, ()) for parts in product(*map(of_key, keys))}


def _values(attribute: Attribute, element: Element) -> Iterator[str]:
    """Valid values in one spelling, and invalid ones as they are stored."""
    vr = attribute.vr or element[0]
    for value in split_values(shown_text(element) or "", vr) if element[0] != "SQ" else ():
        if vrs.kind_of(vr) is Kind.NUMBER and (number := numbers.number(mended(vr, value))) is not None:
            yield numbers.number_text(number)
        elif vr == "DA" and (day := times.date_span(mended(vr, value))):
            yield times.dicom_date(day.first)
        elif text := "=".join(groups_of(value)) if vr == "PN" else value:
            yield text


def _order(value: str | None) -> tuple[bool, float, str]:
    return value is None, numbers.number(value or "") or 0, value or ""

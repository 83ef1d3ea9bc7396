"""How many of a search's matches have each value of some attributes, or each combination of values.

The count of a value is the number of matches that remain if that value is added to the search as a key.
"""

import logging
import shlex
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product

from dicomseek.engine.queries import MAX_WINDOW, Json
from dicomseek.mappings import fields
from dicomseek.mappings.fields import KEYS, Flag
from dicomseek.query.answers.older_formats import check_gaps_are_held, warnings_about_loans
from dicomseek.query.answers.report_keys import check_format
from dicomseek.query.counting.by_lifts import count_by_lifts
from dicomseek.query.execution.ancestors import add_computed
from dicomseek.query.execution.entities import ARE_MIXED, with_keys
from dicomseek.query.execution.parts import by_patient
from dicomseek.query.execution.selecting import select
from dicomseek.query.execution.selection import Selection
from dicomseek.query.parsing.conditions import Condition, Empty
from dicomseek.query.parsing.keys import Key, from_terms, returning, term_of, terms_of
from dicomseek.query.parsing.reaching import reaching
from dicomseek.query.parsing.request import check_not_excluded
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column, columns_in
from dicomseek.query.translation.clauses import EVERYTHING, Clause, both, either, flagged, negated
from dicomseek.query.translation.plan import is_of_each_image, plan_of, with_lifts_that_fit
from dicomseek.query.translation.translator import holding
from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Element, Header, items_of, shown_text, split_values
from dicomseek.values.headers.lookup import reached
from dicomseek.values.names.groups import groups_of
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.mending import mended

log = logging.getLogger("dicomseek")

MOST_KEYS = 6

Combination = tuple[str | None, ...]
"""For each column, a value as a key would give it, or None."""
_Owner = tuple[str, ...]
"""The keys that a document has at some linking levels."""


class Distribution:
    """The counts of the named attributes' values. The engine counts what it can, and headers are read for the rest."""

    def __init__(self, search: Search, names: Sequence[str]) -> None:
        if len(names) > MOST_KEYS:
            raise InvalidKey(f"Values are counted for up to {MOST_KEYS} keys.")
        self._search = search
        self._reader = search.reader
        self._level = search.request.level
        self.columns = [_column(name) for name in names]
        distinct_names = dict.fromkeys(column.name for column in self.columns)
        self._keys = [reaching(key, search.request.parser.matching) for key in returning(*distinct_names)]
        self._attributes = [key.attribute for key in self._keys]
        self._columns = list(columns_in(self._keys))
        """Without repeats, and with those of one sequence together."""
        check_not_excluded([Empty(step) for column in self._columns for step in column.path], search.reader.exclusions)
        for attribute in self._attributes:
            if isinstance(attribute, Concept):
                check_format(self._reader, attribute.name)
        check_gaps_are_held(self._attributes, search.reader.index_format)
        self._holder = max(self._level, *(attribute.level for attribute in self._attributes))
        """The level whose documents have all the values."""
        has_lower_keys = any(condition.attribute.level > self._level for condition in search.request.conditions)
        if has_lower_keys and any(is_of_each_image(attribute, self._level) for attribute in self._attributes):
            self._holder = Level.INSTANCE
        self._fields = [name for column in self._columns if (name := self._field_of(column.path[0]))]
        self._all_have_fields = len(self._fields) == len(self._columns)
        self._no_values: Combination = (None,) * len(self._columns)

    def counts(self, binned: Callable[[str], str] | None = None) -> list[tuple[Combination, int]]:
        """Each combination with its count, the most frequent first. `binned` makes several values count as one."""
        if not binned:  # Bins only ever follow the plain counts.
            self._warn_of_missing_loans()
        if self._holder is self._level and not binned and not self._engine_counts_repeats():
            counts = self._counts_of_documents()
        elif not binned and (by_lifts := self._counts_by_lifts()):
            counts = by_lifts
        else:
            counts = self._counts_by_match(self._search.selection, binned)
        names = [column.name for column in self._columns]
        positions = [names.index(column.name) for column in self.columns]
        rows = [(tuple(values[position] for position in positions), count) for values, count in counts.items() if count]
        return sorted(rows, key=lambda row: (-row[1], [_order(value) for value in row[0]]))

    def _warn_of_missing_loans(self) -> None:
        asked = self._attributes
        if self._reader.index_format == 1:  # What instances borrow is then read from their headers.
            asked = [attribute for attribute in asked if attribute.level is not Level.INSTANCE]
        for warning in warnings_about_loans(self._reader, asked):
            log.warning("%s", warning)

    def _counts_of_documents(self) -> Counter[Combination]:
        """The counts where each match is one document, which is counted once for each of its combinations."""
        counts = Counter[Combination]()
        for _, combination, count in self._found(self._search.selection, EVERYTHING, []):
            counts[combination] += count
        return counts

    def _counts_by_lifts(self) -> Counter[Combination] | None:
        """The counts for one attribute of a lower level, if the matches hold its values themselves."""
        if self._holder is self._level or len(self._columns) > 1 or not self._all_have_fields:
            return None
        (attribute,) = self._attributes
        selection = self._search.selection
        zone = self._search.request.archive_zone
        counted = count_by_lifts(selection, self._lower_conditions(), attribute, self._fields[0], zone)
        if not counted:
            return None
        rest = Clause(both([selection.query, counted.rest]), selection.clause.doubt)
        counts = self._counts_by_match(replace(selection, clause=rest), None)
        for value, count in counted.counts.items():
            counts[(_of_field(vrs.kind_of(attribute.vr), value),)] += count
        return counts

    def _counts_by_match(self, selection: Selection, binned: Callable[[str], str] | None) -> Counter[Combination]:
        """The counts where a match may have a combination several times, and must still count only once for it."""
        counts = Counter[Combination]()
        below = self._descendants()
        patients_of_mixed = {match.key: match.keys(Level.PATIENT) for match in selection.mixed_matches()}
        for keys in selection.batches_of_keys():
            # The values of different patients make no combination.
            has_mixed = any(key in patients_of_mixed for key in keys)
            links = [self._level, Level.PATIENT] if has_mixed else [self._level]
            combinations_of: defaultdict[_Owner, set[Combination]] = defaultdict(set)
            for found, combination, _ in self._found(below, with_keys(self._level, keys), links):
                owner = found if found[0] in patients_of_mixed else found[:1]
                combinations_of[owner].add(_in_bins(combination, binned) if binned else combination)
            for key in keys:
                owners: list[_Owner] = [(key, patient) for patient in patients_of_mixed.get(key, ())]
                combinations: set[Combination] = set()
                for owner in owners or [(key,)]:
                    with_values = combinations_of[owner] - {self._no_values}
                    combinations.update(with_values or [self._no_values])
                counts.update(combinations)
        return counts

    def _engine_counts_repeats(self) -> bool:
        """Whether the engine may count a document twice. OpenSearch does if it has a number twice, as in 1\\1."""
        may_repeat = any(
            attribute.has_field and attribute.multiple and vrs.kind_of(attribute.vr) in (Kind.NUMBER, Kind.DATE)
            for attribute in self._attributes
        )
        return may_repeat and self._reader.is_opensearch(self._level)

    @property
    def lacking(self) -> str:
        """The keys of a --lacks that leaves those matches which count for no value."""
        request = self._search.request
        filters = []
        if self._holder > self._level:
            lower_keys = [key for key in request.keys if self._is_met_below(key.attribute)]
            filters = [key for key in lower_keys if request.parser.conditions((key,))]
        return shlex.join([*map(str, terms_of(filters)), *(column.name for column in self.columns)])

    def _is_met_below(self, attribute: Attribute) -> bool:
        return attribute.level > self._level or is_of_each_image(attribute, self._level)

    def _descendants(self) -> Selection:
        """The documents that hold the values. As in any search, the same one must meet the keys of lower levels."""
        plan = plan_of(self._lower_conditions(), self._holder, self._search.request.archive_zone)
        return select(self._reader, with_lifts_that_fit(plan, self._reader.index_format))

    def _lower_conditions(self) -> list[Condition]:
        if self._holder is self._level:
            return []
        return [
            condition for condition in self._search.answerable.conditions if self._is_met_below(condition.attribute)
        ]

    def _field_of(self, attribute: Attribute) -> str | None:
        """The field from which the engine can count the attribute's values, if there is one."""
        if self._reader.index_format == 1 and attribute.reach is Reach.BORROWED:
            return None
        if attribute.key == attributes.IMAGE_PLANE.key:
            return fields.PLANE
        if attribute.key == attributes.SLICE_GAPS.key and self._holder is Level.SERIES:
            return attribute.keyword
        is_elsewhere = attribute.key in attributes.COMPUTED and attribute.level is not self._holder
        is_plain = (
            not attribute.position and attribute.reach is not Reach.ANY_DEPTH and attribute.vr not in ("TM", "DT")
        )
        return attribute.keyword if attribute.has_field and is_plain and not is_elsewhere else None

    def _needing_headers(self) -> Json:
        """A query for the documents whose values can only be told from their headers."""
        if self._all_have_fields:
            with_unwanted_values = [
                flagged(fields.place(attribute), Flag.BORROWED)
                for attribute in self._attributes
                if attribute.reach is Reach.OWN
            ]
            with_unindexed_values = [
                flagged(fields.place(attribute.plain), Flag.INVALID, Flag.LONG) for attribute in self._attributes
            ]
            return either(with_unwanted_values + with_unindexed_values)
        if self._reader.index_format == 1 or any(key.attribute.key in attributes.COMPUTED for key in self._keys):
            return EVERYTHING
        return either(holding(column.path) for column in self._columns)

    def _found(
        self, selection: Selection, among: Json, links: list[Level]
    ) -> Iterator[tuple[_Owner, Combination, int]]:
        """The keys of the linking levels, a combination, and a number of documents that have both."""
        level = selection.level
        doubt = either([selection.clause.doubt, self._needing_headers()])
        if selection.can_be_mixed:
            doubt = either([doubt, ARE_MIXED])
        plain = both([selection.query, among, negated(doubt)])
        if self._all_have_fields:
            yield from self._aggregated(level, plain, links)
        elif not links:
            yield (), self._no_values, self._reader.count(level, plain)
        tags = {attribute.key for attribute in self._attributes}
        for page in selection.matching(both([among, doubt])):
            parts = by_patient(self._reader, level, page)
            add_computed(self._reader, level, parts, tags)
            found_in: defaultdict[str, set[tuple[_Owner, Combination]]] = defaultdict(set)
            for part in parts:
                owners = product(*map(part.keys, links))
                found_in[part.key].update(product(owners, _combinations(self._keys, part.variants)))
            for found in found_in.values():
                for owner, combination in found:
                    yield owner, combination, 1

    def _aggregated(self, level: Level, query: Json, links: list[Level]) -> Iterator[tuple[_Owner, Combination, int]]:
        """What `_found` gives, for the documents that the engine can count from their fields."""
        linking = [KEYS[link] for link in links]
        kinds = [vrs.kind_of(column.path[0].vr) for column in self._columns]
        names = [*linking, *dict.fromkeys(self._fields)]
        for bucket in self._reader.buckets(level, query, names, size=MAX_WINDOW, with_missing=True):
            owner = tuple(bucket["key"][name] for name in linking)
            values = (_of_field(kind, bucket["key"][name]) for kind, name in zip(kinds, self._fields, strict=True))
            yield owner, tuple(values), bucket["doc_count"]


def _in_bins(combination: Combination, binned: Callable[[str], str]) -> Combination:
    return tuple(binned(value) if value else value for value in combination)


def _column(name: str) -> Column:
    term = term_of(name)
    if term.text or term.operator != "=":
        raise InvalidKey(f'"{name[:80]}" has a value. Give it with --where, or leave the value out.')
    (column,) = columns_in(from_terms([term]))
    last = column.path[-1]
    if last.vr == "SQ":
        raise InvalidKey(f"{column.name} is a sequence. Ask for what is in it, as in {column.name}.CodeValue.")
    if last.key in attributes.NEVER_MATCHED:
        raise InvalidKey(f"{last.name} is not indexed, so its values cannot be counted.", last.tag)
    return column


def _of_field(kind: Kind, value: str | float | None) -> str | None:
    """The value of a bucket as a key would give it. The engine gives dates in milliseconds."""
    if value is None or isinstance(value, str):
        return value
    return times.dicom_date(int(value) * 1000) if kind is Kind.DATE else numbers.number_text(value)


def _combinations(keys: Sequence[Key], headers: list[Header]) -> set[Combination]:
    """Every combination of the keys' values in these headers. Keys in one sequence take theirs from one item."""
    of_each_key = [_combinations_of_key(key, headers) for key in keys]
    return {sum(parts, ()) for parts in product(*of_each_key)}


def _combinations_of_key(key: Key, headers: list[Header]) -> set[Combination]:
    """The values of one key, or the combinations within its items. If there are none, one combination of Nones."""
    elements = [element for header in headers for element in reached(key.attribute, header)]
    found: set[Combination] = set()
    if not key.item:
        for element in elements:
            found.update((value,) for value in _values(key.attribute, element))
        return found or {(None,)}
    for element in elements:
        for item in items_of(element):
            found |= _combinations(key.item, [item])
    no_values = (None,) * len(list(columns_in([key])))
    found.discard(no_values)
    return found or {no_values}


def _values(attribute: Attribute, element: Element) -> Iterator[str]:
    """The element's valid values in one spelling, and its invalid ones as they are stored."""
    if element[0] == "SQ":
        return
    vr = attribute.vr or element[0]
    for value in split_values(shown_text(element) or "", vr):
        if text := _usual_spelling(vr, value):
            yield text


def _usual_spelling(vr: str, value: str) -> str:
    if vrs.kind_of(vr) is Kind.NUMBER and (number := numbers.number(mended(vr, value))) is not None:
        return numbers.number_text(number)
    if vr == "DA" and (day := times.date_span(mended(vr, value))):
        return times.dicom_date(day.first)
    if vr == "PN":
        return "=".join(groups_of(value))
    return value


def _order(value: str | None) -> tuple[bool, float, str]:
    return value is None, numbers.number(value or "") or 0, value or ""

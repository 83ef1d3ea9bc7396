"""Finding the entities of each row. The engine narrows many rows down at once, and the matcher tells them apart."""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import Json
from dicomseek.query.execution.ancestors import add_computed
from dicomseek.query.execution.entities import ARE_MIXED, SOURCE, Entity, Scope, with_keys
from dicomseek.query.execution.mixed import missed_by_the_query
from dicomseek.query.execution.parts import by_patient
from dicomseek.query.execution.reader import Reader
from dicomseek.query.execution.selecting import select
from dicomseek.query.lists import by_fields, nearest
from dicomseek.query.lists.conditions import FURTHER_COMPONENTS, Wanted, wanted_by
from dicomseek.query.matcher import entity_matches
from dicomseek.query.parsing.conditions import Condition, GroupKey, Name, Range, Text
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.rows import Row, RowList
from dicomseek.query.translation.clauses import both, either
from dicomseek.query.translation.plan import Plan, plan_of
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.scalars import times
from dicomseek.values.text.folding import Folding, folded_forms

_AT_ONCE = 1000
_AT_ONCE_WITHOUT_AN_ANCHOR = 3
# Each takes a wild card for each component group, and a query has room for only so many.
_SPLIT_NAMES_AT_ONCE = 50


@dataclass(frozen=True, slots=True)
class Lookup:
    """What the rows of a list have found."""

    rows: RowList
    rows_of: Mapping[str, Mapping[str, set[int]]]
    """The numbers of the rows that each entity matches, by its key and then by that of a patient."""
    with_zeros: Mapping[Row, str]
    """The stored values that a row would match if it had leading zeros."""
    is_fuzzy: bool
    days: Mapping[tuple[str, int], int] = field(default_factory=dict)
    """If rows ask for the nearest study, its days after the row's date, by an entity's key and the row's number."""
    tied_rows: frozenset[int] = frozenset()
    """The rows for which another study was as near."""

    def numbers_of(self, key: str, only_patients: list[str] | None) -> set[int]:
        """The numbers of the rows that a match belongs to."""
        found: set[int] = set()
        for patient, numbers in self.rows_of.get(key, {}).items():
            if not only_patients or patient in only_patients:
                found.update(numbers)
        return found

    def unmatched(self, scopes: Iterable[Scope]) -> list[Row]:
        """The rows that none of these matches belongs to."""
        matched: set[int] = set()
        for scope in scopes:
            for key in scope.keys:
                matched.update(self.numbers_of(key, scope.only_patients))
        return [row for row in self.rows.rows if row.number not in matched]

    def without_finds(self) -> list[Row]:
        """The rows that have found no entity at all."""
        matched: set[int] = set()
        for numbers_by_patient in self.rows_of.values():
            matched.update(*numbers_by_patient.values())
        return [row for row in self.rows.rows if row.number not in matched]

    def remarks(self, unmatched: list[Row]) -> Iterator[str]:
        """What the user should know about the list and its unmatched rows."""
        described = self.rows.described
        yield from self.rows.remarks
        for row in unmatched:
            if row.unusable:
                yield f"{described(row)} was not used: {row.unusable}."
            else:
                yield f"{described(row)} found nothing."
        for row, stored in sorted(self.with_zeros.items()):
            yield f"{described(row)} would match {stored}. A spreadsheet may have removed leading zeros."
        for row in self.rows.rows:
            if row.number in self.tied_rows:
                yield f"{described(row)} has several studies that are equally near. The earliest is taken."
        if unmatched:
            yield f"{len(unmatched):,} of {len(self.rows.rows):,} rows found nothing."
            if not self.is_fuzzy and any(attribute.vr == "PN" for attribute in self.rows.attributes):
                yield 'A name is read as "Family, Given". Try --fuzzy for other orders and spellings.'


def look_up(reader: Reader, request: Request, rows: RowList, plan: Plan) -> Lookup:
    """Find the entities that each row matches. The nearest study is chosen among the matches of `plan`."""
    if rows.nearest is not None:
        nearest.check_can_be_chosen(request.level, reader.exclusions)
    rows_of: by_fields.RowsOf = defaultdict(dict)
    for_the_matcher = rows
    if rows.nearest is None:  # The nearest study is chosen by its header.
        for_the_matcher = replace(rows, rows=_left_by_the_fields(reader, request.level, rows, rows_of))

    by_filled_cells: defaultdict[tuple[bool, ...], list[Wanted]] = defaultdict(list)
    for wanted in wanted_by(for_the_matcher, request.parser):
        by_filled_cells[tuple(map(bool, wanted.row.cells))].append(wanted)

    zone = request.archive_zone
    with_zeros: dict[Row, str] = {}
    finds: list[nearest.Find] = []
    for group in by_filled_cells.values():
        for wanted, entity in _candidates(reader, request, rows, group):
            if entity_matches(wanted.conditions, entity.variants, zone):
                for key, patient in product(entity.keys(request.level), entity.keys(Level.PATIENT)):
                    rows_of[key].setdefault(patient, set()).add(wanted.row.number)
                if rows.nearest is not None:
                    finds += nearest.finds_within(rows.nearest, wanted.row, entity, request.level)
            elif wanted.with_zeros != wanted.conditions and entity_matches(wanted.with_zeros, entity.variants, zone):
                with_zeros[wanted.row] = " ".join(_values_with_zeros(wanted, entity))
    lookup = Lookup(rows, dict(rows_of), with_zeros, request.parser.matching.fuzzy)
    if rows.nearest is None:
        return lookup
    matching = _matching(reader, plan, finds)
    return _only_the_nearest(lookup, matching)


def _left_by_the_fields(reader: Reader, level: Level, rows: RowList, rows_of: by_fields.RowsOf) -> tuple[Row, ...]:
    """Add the matches that need no header to `rows_of`, and return the other usable rows in their order."""
    by_filled_cells: defaultdict[tuple[bool, ...], list[Row]] = defaultdict(list)
    for row in rows.rows:
        if not row.unusable:
            by_filled_cells[tuple(map(bool, row.cells))].append(row)
    left_over = []
    for group in by_filled_cells.values():
        left_over += by_fields.add_matches(reader, level, rows.columns, group, rows_of)
    return tuple(sorted(left_over))


def _matching(reader: Reader, plan: Plan, finds: list[nearest.Find]) -> list[nearest.Find]:
    """The finds that meet the other keys of the search too."""
    pairs = {(find.key, find.patient) for find in finds}
    within = with_keys(plan.level, sorted({find.key for find in finds}))
    selection = select(reader, plan, within, lambda key, patient: (key, patient) in pairs)
    patients_of = {key: scope.only_patients for scope in selection.scopes() for key in scope.keys}
    matching = []
    for find in finds:
        if find.key in patients_of and find.patient in (patients_of[find.key] or [find.patient]):
            matching.append(find)
    return matching


def _only_the_nearest(lookup: Lookup, finds: list[nearest.Find]) -> Lookup:
    chosen, tied_rows = nearest.choose(finds)
    rows_of: by_fields.RowsOf = defaultdict(dict)
    for find in chosen:
        rows_of[find.key].setdefault(find.patient, set()).add(find.row_number)
    days = {(find.key, find.row_number): find.days for find in chosen}
    return replace(lookup, rows_of=dict(rows_of), days=days, tied_rows=tied_rows)


def _candidates(
    reader: Reader, request: Request, rows: RowList, group: list[Wanted]
) -> Iterator[tuple[Wanted, Entity]]:
    """Each row with each entity that may match it. The rows of the group have the same cells filled."""
    holder = max(request.level, *(condition.attribute.level for condition in group[0].conditions))
    tags = {attribute.key for attribute in rows.attributes}

    def query_for(conditions: Sequence[Condition]) -> Json:
        plan = plan_of(conditions, holder, request.archive_zone)
        return either([plan.clause.query, both([ARE_MIXED, missed_by_the_query(plan)])])

    def found_by(query: Json) -> Iterator[Entity]:
        size = reader.page_size(holder, query, _AT_ONCE)
        for hits in reader.pages(holder, {"query": query, "_source": SOURCE}, size):
            page = by_patient(reader, holder, list(map(Entity, hits)))
            add_computed(reader, holder, page, tags)
            yield from page

    columns = list(zip(*(wanted.with_zeros for wanted in group), strict=True))
    mergeable = [position for position, column in enumerate(columns) if _can_be_merged(column)]
    if not mergeable:
        for batch in batches(group, _AT_ONCE_WITHOUT_AN_ANCHOR):
            for entity in found_by(either(query_for(wanted.with_zeros) for wanted in batch)):
                for wanted in batch:
                    yield wanted, entity
        return

    # The anchor is the column by which an entity's rows are found: the one with the most different cells.
    anchor = max(mergeable, key=lambda position: len(set(columns[position])))
    in_order = sorted(group, key=lambda wanted: min(map(str, _tokens(wanted.conditions[anchor]))))
    is_by_split_names = rows.has_split_names and isinstance(columns[anchor][0], Name)
    for batch in batches(in_order, _SPLIT_NAMES_AT_ONCE if is_by_split_names else _AT_ONCE):
        merged = [_merged([wanted.with_zeros[position] for wanted in batch]) for position in mergeable]
        yield from _paired_by_tokens(batch, anchor, found_by(query_for(merged)))


def _can_be_merged(column: Sequence[Condition]) -> bool:
    return len(set(map(type, column))) == 1 and all(map(_tokens, column))


def _paired_by_tokens(batch: list[Wanted], anchor: int, entities: Iterable[Entity]) -> Iterator[tuple[Wanted, Entity]]:
    """Each entity with the rows that share a token with it in the anchor column."""
    by_token: defaultdict[Hashable, list[Wanted]] = defaultdict(list)
    for wanted in batch:
        for token in _tokens(wanted.with_zeros[anchor]):
            by_token[token].append(wanted)
    for entity in entities:
        for token in _stored_tokens(batch[0].conditions[anchor], entity.variants):
            for wanted in by_token.get(token, ()):
                yield wanted, entity


def _values_with_zeros(wanted: Wanted, entity: Entity) -> Iterator[str]:
    """The entity's values, written as keys, for the cells that may have lost leading zeros."""
    for exact, loose in zip(wanted.conditions, wanted.with_zeros, strict=True):
        if exact != loose:
            for value in _tokens(loose) & _stored_tokens(loose, entity.variants):
                yield f"{loose.attribute.name}={value}"


def _tokens(condition: Condition) -> set[Hashable]:
    """Values of which whatever meets the condition has at least one. Empty if there are no such values."""
    match condition:
        case Text(_, values, patterns):
            return {*values, *(form for pattern in patterns for form in folded_forms(pattern))}
        case Name(_, (first, *_)):
            return {form for pattern in first.patterns for form in folded_forms(pattern)}
        case Range(_, Kind.DATE | Kind.NUMBER as kind, ((first, last),)) if first is not None:
            end_of_one_value = first + times.DAY - 1 if kind is Kind.DATE else first
            return {first} if last == end_of_one_value else set()
    return set()


def _stored_tokens(like: Condition, variants: list[Header]) -> set[Hashable]:
    """The tokens of an entity's values, in the form that those of such a condition have."""
    if isinstance(like, Range):
        kind = like.kind
    elif isinstance(like, Name):
        kind = Kind.NAME
    else:
        kind = Kind.TEXT
    values = [value for header in variants for value in values_of(like.attribute, header, kind)]
    if isinstance(like, Name):
        forms = {form for name in values for group in name for form in folded_forms(group)}
        starts = {form[:end] for form in forms for end, letter in enumerate(form) if letter == "^"}
        return {*forms, *(start + FURTHER_COMPONENTS for start in starts)}
    if isinstance(like, Text) and like.folding:
        return {form for text in values for form in folded_forms(text)}
    return set(values)


def _merged(conditions: list[Condition]) -> Condition:
    """A condition that each of these implies. They are of one column and one type, and have tokens."""
    first = conditions[0]
    if isinstance(first, Range):
        intervals = {condition.intervals[0] for condition in conditions if isinstance(condition, Range)}
        return replace(first, intervals=tuple(intervals))
    texts = sorted({str(token) for condition in conditions for token in _tokens(condition)})
    if isinstance(first, Name):
        return Name(first.attribute, (GroupKey((0, 1, 2), tuple(texts)),), Folding.BOTH)
    if isinstance(first, Text) and first.folding:
        return Text(first.attribute, frozenset(), tuple(texts), Folding.BOTH)
    return Text(first.attribute, frozenset(texts))

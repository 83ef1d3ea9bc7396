"""Finding the entities of rows of plain IDs, UIDs and dates by the engine's fields alone.

For such cells the engine's answer is exact, so no condition is parsed and no header is fetched. A row that needs a
header after all is left to the matcher: one that finds a study or series of several patients, or an ID with more zeros.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import NamedTuple

from dicomseek.engine.bulk import batches
from dicomseek.engine.queries import MAX_WINDOW, Json, terms
from dicomseek.mappings.fields import KEYS, PATIENT_KEY
from dicomseek.query.execution.entities import ARE_MIXED
from dicomseek.query.execution.reader import Probe, Reader
from dicomseek.query.lists.conditions import MOST_ZEROS
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.rows import Row
from dicomseek.query.translation.clauses import both, negated
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.borrowing import can_borrow
from dicomseek.values.scalars import times

# The matches of so many patients mostly fit in one response, so the engine reads each query once.
_AT_ONCE = 3000
# From this many numeric IDs on, it pays to ask first which of their padded forms can exist.
_LEAST_PROBED = 100

# Printable ASCII without a backslash or padding. A number with ".0" may be a spreadsheet's way to write an ID.
_PLAIN_ID = re.compile(r"(?! |[0-9]+\.0$)[ -\[\]-~]{1,64}(?<! )")
_PLAIN_UID = re.compile(r"[0-9.]{1,64}")
_ONE_DAY = re.compile(r"[0-9]{8}")

RowsOf = defaultdict[str, dict[str, set[int]]]
"""The numbers of the rows that each entity matches, by its key and then by that of a patient."""


class _Field(NamedTuple):
    """A column of the list whose values the documents hold in a field."""

    position: int
    attribute: Attribute
    plain_cell: re.Pattern[str]

    @property
    def name(self) -> str:
        return self.attribute.keyword

    @property
    def is_a_date(self) -> bool:
        return self.attribute.vr == "DA"


def add_matches(reader: Reader, level: Level, columns: Sequence[Key], rows: list[Row], rows_of: RowsOf) -> list[Row]:
    """Add what these rows match to `rows_of`, and return the rows that are left to the matcher.

    The rows are usable, and have the same cells filled.
    """
    filled = [_field_of(position, column) for position, column in enumerate(columns) if rows[0].cells[position]]
    fields = [field for field in filled if field]
    if len(fields) < len(filled) or all(field.is_a_date for field in fields):
        return rows
    holder = max(level, *(field.attribute.level for field in fields))

    left_over: set[int] = set()
    for field in fields:
        cells = {row.cells[field.position] for row in rows}
        undecided = _undecided(reader, holder, field, cells)
        if undecided:
            left_over.update(row.number for row in rows if row.cells[field.position] in undecided)

    plain_rows = [row for row in rows if row.number not in left_over]
    # The terms of a query are found more quickly if they are neighbours.
    plain_rows.sort(key=lambda row: row.cells)
    for batch in batches(plain_rows, _AT_ONCE):
        _add_batch(reader, level, holder, fields, batch, rows_of)
    return [row for row in rows if row.number in left_over]


def _field_of(position: int, column: Key) -> _Field | None:
    """The column as a field, if that field holds just the values which the matcher would compare."""
    attribute = column.attribute
    if column.item or attribute.position or not attribute.has_field or attribute.key in attributes.COMPUTED:
        return None
    # A field holds what its attribute borrows too.
    reach_of_the_field = Reach.BORROWED if can_borrow(attribute) else Reach.OWN
    if attribute.reach is not reach_of_the_field:
        return None
    if attributes.is_identifier(attribute):
        return _Field(position, attribute, _PLAIN_ID)
    if attribute.vr == "UI":
        return _Field(position, attribute, _PLAIN_UID)
    if attribute.vr == "DA":
        return _Field(position, attribute, _ONE_DAY)
    return None


def _undecided(reader: Reader, holder: Level, field: _Field, cells: set[str]) -> set[str]:
    """Those of a column's cells whose rows the fields cannot decide."""
    undecided = {cell for cell in cells if not field.plain_cell.fullmatch(cell)}
    if field.is_a_date:
        return undecided
    if holder in (Level.STUDY, Level.SERIES):
        undecided.update(cells.intersection(_stored_values(reader, holder, field, ARE_MIXED)))
    if attributes.is_identifier(field.attribute):
        numeric_ids = [cell for cell in cells - undecided if cell.isdigit()]
        undecided.update(_stored_with_more_zeros(reader, holder, field, numeric_ids))
    return undecided


def _stored_values(reader: Reader, holder: Level, field: _Field, query: Json) -> Iterator[str]:
    for bucket in reader.buckets(holder, query, [field.name], MAX_WINDOW):
        yield bucket["key"][field.name]


def _stored_with_more_zeros(reader: Reader, holder: Level, field: _Field, numeric_ids: list[str]) -> Iterator[str]:
    """Those of the IDs that the archive has with further zeros in front."""
    lengths = {length + zeros for length in set(map(len, numeric_ids)) for zeros in range(1, MOST_ZEROS + 1)}
    if len(numeric_ids) >= _LEAST_PROBED:
        lengths = _lengths_of_padded_ids(reader, holder, field, sorted(lengths))
    for batch in batches(numeric_ids, _AT_ONCE):
        # One padded form may be that of several cells, such as 007 of both 7 and 07.
        cells_by_form = defaultdict(list)
        for length in lengths:
            for cell in batch:
                if 0 < length - len(cell) <= MOST_ZEROS:
                    cells_by_form[cell.zfill(length)].append(cell)
        if cells_by_form:
            for value in _stored_values(reader, holder, field, terms(field.name, list(cells_by_form))):
                yield from cells_by_form.get(value, ())


def _lengths_of_padded_ids(reader: Reader, holder: Level, field: _Field, lengths: list[int]) -> set[int]:
    """Those of the lengths that a stored ID of digits with a leading zero may have."""
    probes = [Probe(holder, {"regexp": {field.name: f"0[0-9]{{{length - 1}}}"}}) for length in lengths]
    return {length for length, probed in zip(lengths, reader.probe(probes), strict=True) if not probed.is_nowhere}


def _add_batch(
    reader: Reader, level: Level, holder: Level, fields: list[_Field], batch: list[Row], rows_of: RowsOf
) -> None:
    """There is a bucket for each combination of an entity's values, just as each cell may match another variant."""
    cells_of = itemgetter(*(field.position for field in fields))
    numbers_by_cells = defaultdict(list)
    for row in batch:
        numbers_by_cells[cells_of(row.cells)].append(row.number)

    queries = [negated(ARE_MIXED)]
    for field in fields:
        if not field.is_a_date:
            queries.append(terms(field.name, [row.cells[field.position] for row in batch]))
    names = [field.name for field in fields]
    dates = [field.name for field in fields if field.is_a_date]
    values_of = itemgetter(*names)
    key_field = KEYS[level]
    sources = list(dict.fromkeys([*names, key_field, PATIENT_KEY]))
    for bucket in reader.buckets(holder, both(queries), sources, MAX_WINDOW):
        stored = bucket["key"]
        for name in dates:
            stored[name] = _day_at(stored[name])
        if numbers := numbers_by_cells.get(values_of(stored)):
            rows_of[stored[key_field]].setdefault(stored[PATIENT_KEY], set()).update(numbers)


@lru_cache(maxsize=32768)
def _day_at(milliseconds: int) -> str:
    return times.dicom_date(milliseconds * 1000)

"""From a file or from records to a list: finding its header, its columns and its rows."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from dicomseek.query.lists import headings, sheets
from dicomseek.query.lists.cells import tidy, values_meant
from dicomseek.query.lists.sheets import Line, Sheet
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.rows import MOST_ROWS, Row, RowList, innermost
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import vr as vrs

_NAMING = frozenset(
    """PatientName OtherPatientNames PatientID OtherPatientIDs AccessionNumber StudyInstanceUID SeriesInstanceUID
    SOPInstanceUID""".split()
)
_MOST_LINES = 1_100_000
_MOST_LONG_CELLS_NAMED = 5
_STDIN = 0


class _Header(NamedTuple):
    known: int
    """How many of its cells name an attribute."""
    sheet: Sheet
    number: int
    cells: Line


def from_file(path: str | os.PathLike[str]) -> RowList:
    """The list in a CSV, TSV or XLSX file, or on stdin for "-"."""
    is_stdin = path == "-"
    try:
        with open(_STDIN if is_stdin else os.path.expanduser(path), "rb", closefd=not is_stdin) as file:
            return _list_of(sheets.sheets_of(file.read(sheets.LARGEST_FILE + 1)), first_number=1)
    except OSError as error:
        raise UsageError(f"The list {path} cannot be read: {error.strerror}.") from None
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(f"The list {path} cannot be used: {error}.") from None


def from_records(records: Iterable[Any]) -> RowList:
    """The list that has a row for each mapping of headings to values."""
    try:
        return _list_of([sheets.of_records(islice(records, MOST_ROWS + 1))], first_number=0)
    except ValueError as error:
        raise UsageError(f"The rows cannot be used: {error}.") from None


def _header_of(sheet: Sheet) -> _Header:
    """The first of the top lines that names the most attributes."""
    best = _Header(0, sheet, 0, [])
    with suppress(ValueError):  # If this reading is the best, the error comes again.
        for number, line in enumerate(islice(sheet.lines(), sheets.LINES_ABOVE_THE_HEADER)):
            cells = list(map(tidy, line))
            known = sum(1 for cell in cells if headings.column_of(cell))
            if known > best.known:
                best = _Header(known, sheet, number, cells)
    return best


def _list_of(readings: list[Sheet], first_number: int) -> RowList:
    headers = [header for header in map(_header_of, readings) if header.known]
    if not headers:
        raise ValueError(
            "it has no header that names an attribute. Give each column one, such as PatientID or 00100020"
        )
    is_workbook = bool(headers[0].sheet.name)
    is_text_file = not is_workbook and first_number > 0
    # Of a workbook, the first sheet with a header is read. Of a text, the separator that gives the best header.
    header = headers[0] if is_workbook else max(headers, key=lambda candidate: candidate.known)
    remarks = []
    if is_workbook and len(headers) > 1:
        remarks.append(f'Only the sheet "{header.sheet.name}" is read.')
    columns = {}
    for position, heading in enumerate(header.cells):
        if column := headings.column_of(heading):
            columns[position] = column
    remarks += _about_other_columns(header.cells, list(columns.values()))
    if len(set(columns.values())) < len(columns):
        raise ValueError("two of its columns name the same attribute")
    # Lists that were joined repeat the header. But it may be meant: a public archive has the PatientID "PatientID".
    may_be_meant = all(innermost(column).vr in ("LO", "SH", "PN") for column in columns.values())
    lines = list(_lines_below(header, first_number))
    if not may_be_meant:
        lines = [(number, cells) for number, cells in lines if cells != header.cells]
    if not lines:
        raise ValueError("it has no row below its header")
    if is_text_file:
        remarks += _about_long_cells(lines)
    return RowList(tuple(columns.values()), _rows(columns, lines), tuple(remarks))


def _rows(columns: dict[int, Key], lines: list[tuple[int, Line]]) -> tuple[Row, ...]:
    """A row for each numbered line. `columns` has the key for each position in a line that is used."""
    values_by_column = []
    for position, column in columns.items():
        values_by_column.append(values_meant(column, [(number, line[position]) for number, line in lines]))
    values_by_row = zip(*values_by_column, strict=True)
    keys = tuple(columns.values())
    return tuple(
        Row(number, cells, _why_unusable(keys, cells)) for (number, _), cells in zip(lines, values_by_row, strict=True)
    )


def _about_other_columns(cells: Line, columns: list[Key]) -> list[str]:
    """A remark on each column that names no attribute, or a ValueError if it cannot be passed over.

    To pass over a column is to find more, which is safe only if the other columns name someone.
    """
    unknown_headings = [cell for cell in cells if cell and not headings.column_of(cell)]
    for cell in unknown_headings:
        if cell == sheets.UNCOMPUTED:
            raise ValueError("a heading is a formula with no stored value. Write it as text")
        if meant := headings.perhaps_meant(cell):
            raise ValueError(f'the column "{cell[:80]}" names no attribute. Call it {meant}, or something unlike that')
        if not any(map(_names_someone, columns)):
            raise ValueError(f'the column "{cell[:80]}" names no attribute. Call it by a DICOM keyword, or delete it')
    return [f'The column "{cell[:80]}" names no attribute, and is not used.' for cell in unknown_headings]


def _about_long_cells(lines: list[tuple[int, Line]]) -> list[str]:
    long = (number for number, cells in lines if any(map(sheets.has_a_line_break, cells)))
    return [
        f"Row {number} has a cell of several lines. If its quotation marks are astray, rows are hidden in it."
        for number in islice(long, _MOST_LONG_CELLS_NAMED)
    ]


def _lines_below(header: _Header, first_number: int) -> Iterator[tuple[int, Line]]:
    """Each line that is not empty, with its number, and with at least as many cells as the header."""
    count = 0
    width = len(header.cells)
    for number, line in islice(enumerate(header.sheet.lines(), first_number), header.number + 1, None):
        cells = list(map(tidy, line))
        if any(cells):
            count += 1
        if number > _MOST_LINES or count > MOST_ROWS:
            raise ValueError(f"it has more rows than the limit of {MOST_ROWS:,}")
        if any(cells[width:]) and not header.sheet.name:
            raise ValueError(
                f"row {number} has more cells than the header. Put a cell that holds the separator in quotes"
            )
        if any(cells):
            yield number, cells + [""] * (width - len(cells))


def _names_someone(column: Key) -> bool:
    return innermost(column).keyword in _NAMING


def _why_unusable(columns: tuple[Key, ...], cells: tuple[str, ...]) -> str:
    """The reason why a row cannot be looked up, or "" if it can."""
    pairs = list(zip(columns, cells, strict=True))
    if not all(cells) and not any(cell and _names_someone(column) for column, cell in pairs):
        return f"its {innermost(columns[cells.index('')]).name} is empty, and the rest would match too widely"
    for column, cell in pairs:
        if "\\" not in cell:
            continue
        attribute = innermost(column)
        if not attribute.multiple and attribute.vr not in vrs.SINGLE_VALUED:
            return f"no {attribute.name} has a backslash"
    return ""

"""From a file or from records to a list: finding its header, and what the writer of each cell meant."""

import os
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC
from itertools import islice
from typing import Any, NamedTuple

from dicomseek.query.lists import headings, sheets
from dicomseek.query.lists.sheets import Line, Sheet
from dicomseek.query.parsing import typed_dates
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.rows import MOST_ROWS, Row, RowList, innermost
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.names.groups import groups_of
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import mended

_INVISIBLE = re.compile("^[\\s\u200b\u200e\u200f\ufeff]+|[\\s\u200b\u200e\u200f\ufeff]+$")
# How spreadsheets are told that a cell is text.
_AS_TEXT = re.compile(r"""="(.*)"|'([=+\-@\d].*)""", re.DOTALL)
_SHORTENED = re.compile(r"\d[.,]\d+E\+\d\d", re.IGNORECASE)
_TIME_AFTER_A_DATE = re.compile(r"[T ] ?\d\d?:\d\d[\d:.]*(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?$", re.IGNORECASE)
# In 1,500 the comma may part the thousands.
_DECIMAL_COMMA = re.compile(r"-?(?:0,\d+|\d+,(?:\d\d?|\d{4,}))")
_UNDECODED = re.compile("[\ud800-\udfff]")
_NAMING = frozenset(
    """PatientName OtherPatientNames PatientID OtherPatientIDs AccessionNumber StudyInstanceUID SeriesInstanceUID
    SOPInstanceUID""".split()
)
_MOST_LINES, _MOST_LONG_CELLS_NAMED = 1_100_000, 5


class _Header(NamedTuple):
    known: int
    sheet: Sheet
    number: int
    cells: Line


def from_file(path: str | os.PathLike[str]) -> RowList:
    try:
        with open(0 if path == "-" else os.path.expanduser(path), "rb", closefd=path != "-") as file:
            return _list_of(sheets.sheets_of(file.read(sheets.LARGEST_FILE + 1)), first_number=1)
    except OSError as error:
        raise UsageError(f"The list {path} cannot be read: {error.strerror}.") from None
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(f"The list {path} cannot be used: {error}.") from None


def from_records(records: Iterable[Any]) -> RowList:
    try:
        return _list_of([sheets.of_records(islice(records, MOST_ROWS + 1))], first_number=0)
    except ValueError as error:
        raise UsageError(f"The rows cannot be used: {error}.") from None


def _tidy(cell: str) -> str:
    found = _AS_TEXT.fullmatch(cell := _INVISIBLE.sub("", cell))
    return (found[1] or found[2] or "") if found else cell


def _header_of(sheet: Sheet) -> _Header:
    """The first of the top lines that names the most attributes."""
    best = _Header(0, sheet, 0, [])
    with suppress(ValueError):  # If this reading is the best, the error comes again.
        for number, line in enumerate(islice(sheet.lines(), sheets.LINES_ABOVE_THE_HEADER)):
            cells = list(map(_tidy, line))
            if (known := sum(bool(headings.column_of(cell)) for cell in cells)) > best.known:
                best = _Header(known, sheet, number, cells)
    return best


def _list_of(readings: list[Sheet], first_number: int) -> RowList:
    headers = [header for header in map(_header_of, readings) if header.known]
    if not headers:
        raise ValueError(
            "it has no header that names an attribute. Give each column one, such as PatientID or 00100020"
        )
    header = headers[0] if headers[0].sheet.name else max(headers, key=lambda one: one.known)
    remarks = [f'Only the sheet "{header.sheet.name}" is read.'] * bool(header.sheet.name and headers[1:])
    columns = {at: column for at, cell in enumerate(header.cells) if (column := headings.column_of(cell))}
    remarks += _about_other_columns(header.cells, list(columns.values()))
    if len(set(columns.values())) < len(columns):
        raise ValueError("two of its columns name the same attribute")
    # Lists that were joined repeat the header. But it may be meant: a public archive has the PatientID "PatientID".
    may_be_meant = all(innermost(column).vr in ("LO", "SH", "PN") for column in columns.values())
    lines = [line for line in _lines_below(header, first_number) if may_be_meant or line[1] != header.cells]
    if not lines:
        raise ValueError("it has no row below its header")
    remarks += [] if header.sheet.name or not first_number else _about_long_cells(lines)
    by_column = [_meant(column, [(n, line[at]) for n, line in lines]) for at, column in columns.items()]
    keys = tuple(columns.values())
    rows = zip((number for number, _ in lines), zip(*by_column, strict=True), strict=True)
    return RowList(
        keys, tuple(Row(number, cells, _why_unusable(keys, cells)) for number, cells in rows), tuple(remarks)
    )


def _about_other_columns(cells: Line, columns: list[Key]) -> list[str]:
    """To pass over a column is to find more, which is safe only if the others name someone."""
    others = [cell for cell in cells if cell and not headings.column_of(cell)]
    for cell in others:
        if cell == sheets.UNCOMPUTED:
            raise ValueError("a heading is a formula with no stored value. Write it as text")
        if meant := headings.perhaps_meant(cell):
            raise ValueError(f'the column "{cell[:80]}" names no attribute. Call it {meant}, or something unlike that')
        if not any(map(_names_someone, columns)):
            raise ValueError(f'the column "{cell[:80]}" names no attribute. Call it by a DICOM keyword, or delete it')
    return [f'The column "{cell[:80]}" names no attribute, and is not used.' for cell in others]


def _about_long_cells(lines: list[tuple[int, Line]]) -> list[str]:
    long = (number for number, cells in lines if any(map(sheets.has_a_line_break, cells)))
    return [
        f"Row {number} has a cell of several lines. If its quotation marks are astray, rows are hidden in it."
        for number in islice(long, _MOST_LONG_CELLS_NAMED)
    ]


def _lines_below(header: _Header, first_number: int) -> Iterator[tuple[int, Line]]:
    count, width = 0, len(header.cells)
    for number, line in islice(enumerate(header.sheet.lines(), first_number), header.number + 1, None):
        cells = list(map(_tidy, line))
        if number > _MOST_LINES or (count := count + any(cells)) > MOST_ROWS:
            raise ValueError(f"it has more rows than the limit of {MOST_ROWS:,}")
        if any(cells[width:]) and not header.sheet.name:
            raise ValueError(
                f"row {number} has more cells than the header. Put a cell that holds the separator in quotes"
            )
        if any(cells):
            yield number, cells + [""] * (width - len(cells))


def _meant(column: Key, cells: list[tuple[int, str]]) -> list[str]:
    attribute = innermost(column)
    for number, cell in cells:
        if _UNDECODED.search(cell):
            raise ValueError(f"row {number} is neither UTF-8 nor UTF-16. Save the file as CSV UTF-8, or as XLSX")
        if cell == sheets.UNCOMPUTED:
            raise ValueError(
                f"in row {number}, {attribute.name} is a formula with no stored value. "
                "Open the file in a spreadsheet program and save it, or write the value"
            )
        if sheets.has_a_line_break(cell) and attribute.vr not in vrs.SINGLE_VALUED:
            raise ValueError(f"row {number} has a line break in a cell, or a quotation mark that is not closed")
        if attribute.vr and attribute.vr not in vrs.NUMBERS and _SHORTENED.fullmatch(cell):
            raise ValueError(
                f"in row {number}, a spreadsheet has rounded {attribute.name} to {cell}. "
                "Make the column text, and enter it again"
            )
    if attribute.vr == "DA":
        return _dates(attribute.name, [(number, _TIME_AFTER_A_DATE.sub("", cell)) for number, cell in cells])
    if attribute.vr == "PN":
        return [cell if groups_of(cell.replace("\\", "")) else "" for _, cell in cells]
    if attribute.vr in vrs.NUMBERS:
        has_decimal_commas = any(_DECIMAL_COMMA.fullmatch(one) for _, cell in cells for one in cell.split("\\"))
        return [cell.replace(",", ".") if has_decimal_commas else cell for _, cell in cells]
    if attribute.vr == "CS":
        return [cell.upper() if "\\" in cell else cell for _, cell in cells]
    if attribute.vr == "TM":
        return [re.sub(r"^(?=\d:)", "0", cell) for _, cell in cells]
    return [mended("AS", cell) if attribute.vr == "AS" else cell for _, cell in cells]


def _dates(name: str, cells: list[tuple[int, str]]) -> list[str]:
    """One date whose day cannot be a month tells the order of the whole column."""
    readings = {cell: typed_dates.day_first_or_last(cell) for _, cell in cells}
    orders = {bool(month_first) for day_first, month_first in readings.values() if bool(day_first) != bool(month_first)}
    meant = {"": ""}
    for number, cell in cells:
        if cell in meant:
            continue
        day_first, month_first = readings[cell]
        span = typed_dates.span_of(cell, UTC) if len(cell) > 6 else None
        if not span and day_first and month_first:
            if len(orders) != 1:
                raise ValueError(f'in row {number}, day and month of "{cell}" are ambiguous. Write dates as 2024-01-31')
            span = month_first if orders == {True} else day_first
        if not span:
            raise ValueError(f'in row {number}, the {name} "{cell[:40]}" is no date. Write dates as 2024-01-31')
        meant[cell] = "-".join(dict.fromkeys(map(times.dicom_date, span)))
    return [meant[cell] for _, cell in cells]


def _names_someone(column: Key) -> bool:
    return innermost(column).keyword in _NAMING


def _why_unusable(columns: tuple[Key, ...], cells: tuple[str, ...]) -> str:
    pairs = list(zip(columns, cells, strict=True))
    if not all(cells) and not any(cell and _names_someone(column) for column, cell in pairs):
        return f"its {innermost(columns[cells.index('')]).name} is empty, and the rest would match too widely"
    for column, cell in pairs:
        if "\\" in cell and not (its := innermost(column)).multiple and its.vr not in vrs.SINGLE_VALUED:
            return f"no {its.name} has a backslash"
    return ""

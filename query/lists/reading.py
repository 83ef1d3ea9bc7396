"""From a file or from records to a list: its columns, its rows, and remarks on how they were read."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import date
from itertools import islice
from typing import Any

from dicomseek.query.lists import code_pages, files, sheets
from dicomseek.query.lists.cells import check_is_computed, dates_meant, serial_date, tidy, values_meant
from dicomseek.query.lists.header_row import HeaderRow, header_among
from dicomseek.query.lists.layout import Layout, layout_of, names_someone
from dicomseek.query.lists.options import USUAL, ListOptions
from dicomseek.query.lists.sheets import Line, Sheet
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.rows import MOST_ROWS, Row, RowList, innermost
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import vr as vrs

_MOST_LINES = 1_100_000
_MOST_ROWS_NAMED = 5
_STDIN = 0
_UNDECODED = re.compile("[\udc80-\udcff]")

Lines = list[tuple[int, Line]]
"""Each with the number of its row."""


class _Undecoded(ValueError):
    """Cells that are used are not valid in the encoding that was tried."""

    def __init__(self, number: int, cells: list[str]) -> None:
        super().__init__(f"row {number} has bytes that are no text in its encoding")
        self.number = number
        self.cells = cells


def from_file(path: str | os.PathLike[str], options: ListOptions = USUAL) -> RowList:
    """The list in a text file or a workbook, or on stdin for "-"."""
    is_stdin = path == "-"
    try:
        with open(_STDIN if is_stdin else os.path.expanduser(path), "rb", closefd=not is_stdin) as file:
            return _from_bytes(file.read(files.LARGEST_FILE + 1), options)
    except OSError as error:
        raise UsageError(f"The list {path} cannot be read: {error.strerror}.") from None
    except UsageError:
        raise
    except ValueError as error:
        raise UsageError(f"The list {path} cannot be used: {error}.") from None


def from_records(records: Iterable[Any], options: ListOptions = USUAL) -> RowList:
    """The list that has a row for each mapping of headings to values."""
    try:
        return _list_of([sheets.of_records(islice(records, MOST_ROWS + 1))], options, is_a_file=False)
    except ValueError as error:
        raise UsageError(f"The rows cannot be used: {error}.") from None


def _from_bytes(data: bytes, options: ListOptions) -> RowList:
    """The list in a file. A code page is chosen only if a heading or a cell that is used depends on it."""
    try:
        return _list_of(files.sheets_of(data, options.rows_encoding), options, is_a_file=True)
    except _Undecoded as error:
        if options.rows_encoding:
            raise
        number = error.number
        cells = [cell.encode(errors="surrogateescape") for cell in error.cells]
    code_page = code_pages.plain_reading(data) or code_pages.plain_reading(b" ".join(cells))
    if not code_page:
        raise ValueError(
            f"row {number} is neither UTF-8 nor UTF-16, and its code page is not plain. It may read "
            f"{code_pages.readings_of(cells[0])}. Name one with --rows-encoding, or save the file as CSV UTF-8"
        )
    found = _list_of(files.sheets_of(data, code_page), options, is_a_file=True)
    example = cells[0].decode(code_page, "replace").strip()[:40]
    remark = f'The list is read as {code_page}, so row {number} has "{example}". If not, give --rows-encoding.'
    return replace(found, remarks=(remark, *found.remarks))


def _list_of(readings: list[Sheet], options: ListOptions, *, is_a_file: bool) -> RowList:
    header = header_among(readings, may_have_none=is_a_file)
    first_number = 1 if is_a_file else 0
    lines = list(_lines_below(header, first_number))
    asks_for_headings = options.carry or options.nearest_to
    if asks_for_headings and _UNDECODED.search("".join(header.cells)):
        _check_is_decoded([(header.number + first_number, header.cells), *lines], list(range(len(header.cells))))
    layout = layout_of(header.cells, options)
    # Lists that were joined repeat the header. But it may be meant: a public archive has the PatientID "PatientID".
    may_be_meant = layout.day is None and all(innermost(column).vr in ("LO", "SH", "PN") for column in layout.keys)
    if not may_be_meant:
        lines = [(number, cells) for number, cells in lines if cells != header.cells]
    if not lines:
        raise ValueError("it has no row below its header")
    _check_is_decoded(lines, layout.used)
    rows = tuple(_rows(header, layout, lines))

    remarks = [*header.remarks, *layout.remarks]
    if header.sheet.name:
        remarks += _about_hidden_rows(header.sheet, lines)
        remarks += _about_serial_dates(header, layout, lines)
    elif is_a_file:
        remarks += _about_long_cells(lines)
    carried = tuple(header.cells[position] for position in layout.carried)
    has_split_names = any(len(positions) > 1 for positions in layout.keys.values())
    return RowList(tuple(layout.keys), rows, tuple(remarks), carried, options.nearest, has_split_names)


def _check_is_decoded(lines: Lines, positions: list[int]) -> None:
    if not _UNDECODED.search("".join([line[position] for _, line in lines for position in positions])):
        return
    cells = [(number, line[position]) for number, line in lines for position in positions]
    first_number, first_cell = next((number, cell) for number, cell in cells if _UNDECODED.search(cell))
    # Cells that are valid UTF-8 count too: in a file that mixes encodings, no code page is right.
    raise _Undecoded(first_number, [first_cell, *(cell for _, cell in cells if not cell.isascii())])


def _rows(header: HeaderRow, layout: Layout, lines: Lines) -> Iterator[Row]:
    used = layout.used
    for number, line in lines:
        for position in used:
            check_is_computed(header.cells[position], number, line[position])
    day_zero = header.sheet.day_zero
    values_by_column = []
    for column, positions in layout.keys.items():
        cells = [(number, _joined(line, positions)) for number, line in lines]
        values_by_column.append(values_meant(column, cells, day_zero))
    days: list[date | None] = [None for _ in lines]
    if layout.day is not None:
        days = _days(header.cells[layout.day], [(number, line[layout.day]) for number, line in lines], day_zero)

    columns = tuple(layout.keys)
    for (number, line), values, day in zip(lines, zip(*values_by_column, strict=True), days, strict=True):
        unusable = _why_unusable(columns, values)
        if layout.day is not None and not day:
            unusable = unusable or f"its {header.cells[layout.day]} is empty, so no study is nearest"
        carried = tuple(line[position] for position in layout.carried) if layout.carried else ()
        yield Row(number, values, unusable, carried, day)


def _joined(line: Line, positions: tuple[int, ...]) -> str:
    """The cell of a key, or the name that the cells of its components make."""
    if len(positions) == 1:
        return line[positions[0]]
    return "^".join(line[position] for position in positions).rstrip("^")


def _days(heading: str, cells: list[tuple[int, str]], day_zero: date | None) -> list[date | None]:
    days = []
    for (number, cell), value in zip(cells, dates_meant(heading, cells, day_zero), strict=True):
        if "-" in value:
            raise ValueError(f'in row {number}, the {heading} "{cell}" is not one day, which --nearest needs')
        days.append(date.fromisoformat(value) if value else None)
    return days


def _about_hidden_rows(sheet: Sheet, lines: Lines) -> list[str]:
    hidden = [str(number) for number, _ in lines if number - 1 in sheet.hidden]
    if not hidden:
        return []
    if len(hidden) == 1:
        return [f"Row {hidden[0]} is hidden or filtered out, and is used all the same. To leave it out, delete it."]
    named = ", ".join(hidden[:_MOST_ROWS_NAMED]) + (", …" if len(hidden) > _MOST_ROWS_NAMED else "")
    return [
        f"{len(hidden):,} rows are hidden or filtered out ({named}), and are used all the same. "
        "To leave them out, copy the visible rows to a new file."
    ]


def _about_serial_dates(header: HeaderRow, layout: Layout, lines: Lines) -> Iterator[str]:
    """A remark on each column of dates that has bare numbers, with the first of them."""
    day_zero = header.sheet.day_zero
    positions = [group[0] for column, group in layout.keys.items() if innermost(column).vr == "DA"]
    if layout.day is not None:
        positions.append(layout.day)
    for position in positions:
        for _, line in lines:
            if day_zero and (day := serial_date(line[position], day_zero)):
                yield f'Numbers under "{header.cells[position]}" are read as serial dates: {line[position]} is {day}.'
                break


def _about_long_cells(lines: Lines) -> list[str]:
    long = (number for number, cells in lines if any(map(sheets.has_a_line_break, cells)))
    return [
        f"Row {number} has a cell of several lines. If its quotation marks are astray, rows are hidden in it."
        for number in islice(long, _MOST_ROWS_NAMED)
    ]


def _lines_below(header: HeaderRow, first_number: int) -> Iterator[tuple[int, Line]]:
    """Each line that is not empty, with its number, and with at least as many cells as the header."""
    count = 0
    width = len(header.cells)
    for number, line in islice(enumerate(header.sheet.filled_lines(), first_number), header.number + 1, None):
        cells = list(map(tidy, line))
        is_filled = any(cells)
        if is_filled:
            count += 1
        if number > _MOST_LINES or count > MOST_ROWS:
            raise ValueError(f"it has more rows than the limit of {MOST_ROWS:,}")
        if len(cells) > width and any(cells[width:]) and not header.sheet.name:
            raise ValueError(
                f"row {number} has more cells than the header. Put a cell that holds the separator in quotes"
            )
        if len(cells) < width:
            cells += [""] * (width - len(cells))
        if is_filled:
            yield number, cells


def _why_unusable(columns: tuple[Key, ...], cells: tuple[str, ...]) -> str:
    """The reason why a row cannot be looked up, or "" if it can."""
    if all(cells) and "\\" not in "".join(cells):
        return ""
    pairs = list(zip(columns, cells, strict=True))
    if not all(cells) and not any(cell and names_someone(column) for column, cell in pairs):
        return f"its {innermost(columns[cells.index('')]).name} is empty, and the rest would match too widely"
    for column, cell in pairs:
        if "\\" not in cell:
            continue
        attribute = innermost(column)
        if not attribute.multiple and attribute.vr not in vrs.SINGLE_VALUED:
            return f"no {attribute.name} has a backslash"
    return ""

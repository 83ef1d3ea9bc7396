"""Workbooks of Excel 97 to 2003 as sheets."""

import io
import struct
from collections.abc import Iterator
from functools import partial
from typing import Any

from dicomseek.query.lists.sheets import UNCOMPUTED, Line, Merge, Sheet, day_zero_of, text_of
from dicomseek.settings import extras

_RECORD_HEAD = struct.Struct("<HH")
_FORMULA_RECORD = 6
# A formula's record starts with its row, its column, its format and its result.
_FORMULA_START = struct.Struct("<HH2x8s")
# What programs that compute nothing store as a result: the number 0, or an empty text.
_DUMMY_RESULTS = (bytes(8), b"\3\0\0\0\0\0\xff\xff")

Position = tuple[int, int]


def sheets_of(data: bytes) -> list[Sheet]:
    """The visible sheets of a workbook. It raises what its parser does."""
    xlrd = extras.needed("xlrd", "xlsx", "Reading an XLS file")
    log = io.StringIO()  # Its remarks would go to stdout.
    book = xlrd.open_workbook(file_contents=data, formatting_info=True, ragged_rows=True, logfile=log)
    records = xlrd.compdoc.CompDoc(data, logfile=log)
    uncomputed = _uncomputed(records.get_named_stream("Workbook") or records.get_named_stream("Book"))
    day_zero = day_zero_of(is_1904=bool(book.datemode))
    visible = []
    for sheet in book.sheets():
        if sheet.visibility == 0:
            merges = [Merge(left, top, below - 1) for top, below, left, _ in sheet.merged_cells if below - top > 1]
            hidden = frozenset(number for number, row in sheet.rowinfo_map.items() if row.hidden)
            visible.append(Sheet(sheet.name, partial(_lines, xlrd, sheet, uncomputed), day_zero, merges, hidden))
    return visible


def _uncomputed(records: bytes) -> set[Position]:
    """Where the formulas of any sheet are, if none has a real result. xlrd does not tell formulas from values."""
    positions = set()
    offset = 0
    while offset + _RECORD_HEAD.size <= len(records):
        kind, length = _RECORD_HEAD.unpack_from(records, offset)
        offset += _RECORD_HEAD.size
        if kind == _FORMULA_RECORD:
            row, column, result = _FORMULA_START.unpack_from(records, offset)
            if result not in _DUMMY_RESULTS:
                return set()
            positions.add((row, column))
        offset += length
    return positions


def _lines(xlrd: Any, sheet: Any, uncomputed: set[Position]) -> Iterator[Line]:
    for number in range(sheet.nrows):
        line = []
        for column, cell in enumerate(sheet.row(number)):
            is_blank = cell.ctype in (xlrd.XL_CELL_EMPTY, xlrd.XL_CELL_BLANK)
            if (number, column) in uncomputed and not is_blank and not cell.value:
                line.append(UNCOMPUTED)
            else:
                line.append(_text_of_cell(xlrd, sheet.book, cell))
        yield line


def _text_of_cell(xlrd: Any, book: Any, cell: Any) -> str:
    if cell.ctype == xlrd.XL_CELL_ERROR:
        return str(xlrd.error_text_from_code.get(cell.value, "#N/A"))
    if cell.ctype == xlrd.XL_CELL_BOOLEAN:
        return text_of(bool(cell.value))
    if cell.ctype == xlrd.XL_CELL_DATE:
        try:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
        except (OverflowError, ValueError):  # Such as 20240131, typed into a column of dates.
            return text_of(cell.value)
        return text_of(moment.time() if 0 <= cell.value < 1 else moment)
    if cell.ctype == xlrd.XL_CELL_NUMBER:
        number_format = book.format_map.get(book.xf_list[cell.xf_index].format_key)
        return text_of(cell.value, getattr(number_format, "format_str", None) or "")
    return text_of(cell.value)

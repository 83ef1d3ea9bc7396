"""XLSX workbooks as sheets."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from datetime import time
from functools import partial
from itertools import islice, repeat
from typing import Any

from dicomseek.query.lists.sheets import MOST_COLUMNS, UNCOMPUTED, Line, Merge, Sheet, text_of
from dicomseek.settings import extras

_PURPOSE = "Reading an XLSX file"
_TO_BE_COMPUTED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
_FORMULA = re.compile(rb"f>")
_HIDDEN_OR_MERGED = re.compile(rb"""hidden=["'][1t]|mergeCell""")
_LONGEST_MARK = 32
# In a cell that is formatted as a date, 0 comes as midnight.
_ZEROS = (0, time())


def sheets_of(data: bytes, packed: zipfile.ZipFile) -> list[Sheet]:
    """The visible sheets of a workbook, which is given as bytes and as a ZIP file. It raises what its parsers do."""
    openpyxl = extras.needed("openpyxl", "xlsx", _PURPOSE)

    def opened(*, data_only: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and the like.
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)

    book = opened(data_only=True)
    names = packed.namelist()
    # openpyxl gives either the formulas or their values, so formulas take a second pass.
    may_have_formulas = any(_holds(packed, name, _FORMULA) for name in names if "worksheets/" in name)
    book_of_formulas = opened(data_only=False) if may_have_formulas else None
    # XlsxWriter, which pandas uses, stores 0 for each formula and asks the next program to compute them.
    has_dummy_zeros = any(_holds(packed, name, _TO_BE_COMPUTED) for name in names if name.endswith("workbook.xml"))
    visible = []
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            formulas = book_of_formulas[sheet.title] if book_of_formulas else None
            merges, hidden = _merged_and_hidden(packed, sheet._worksheet_path)
            lines = _reader(sheet, formulas, has_dummy_zeros)
            visible.append(Sheet(sheet.title, lines, book.epoch.date(), merges, hidden))
    return visible


def _holds(packed: zipfile.ZipFile, name: str, mark: re.Pattern[bytes]) -> bool:
    """Whether a member holds the mark. This is much faster than parsing it."""
    end_of_the_last = b""
    with packed.open(name) as member:
        for chunk in iter(partial(member.read, 1 << 20), b""):
            if mark.search(end_of_the_last + chunk):
                return True
            end_of_the_last = chunk[-_LONGEST_MARK:]
    return False


def _merged_and_hidden(packed: zipfile.ZipFile, name: str) -> tuple[list[Merge], frozenset[int]]:
    """A sheet's merged cells and hidden lines, which openpyxl leaves out when it streams."""
    if not _holds(packed, name, _HIDDEN_OR_MERGED):
        return [], frozenset()
    xml = extras.needed("defusedxml.ElementTree", "xlsx", _PURPOSE)
    references = extras.needed("openpyxl.utils.cell", "xlsx", _PURPOSE)
    merges = []
    hidden = set()
    row_number = 0
    with packed.open(name) as member:
        for _, element in xml.iterparse(member):
            if element.tag.endswith("}row"):
                row_number = int(element.get("r", row_number + 1))
                if element.get("hidden") in ("1", "true"):
                    hidden.add(row_number - 1)
            elif element.tag.endswith("}mergeCell"):
                left, top, _, bottom = references.range_boundaries(element.get("ref"))
                if left and top and bottom > top:
                    merges.append(Merge(left - 1, top - 1, bottom - 1))
            element.clear()
    return merges, frozenset(hidden)


def _reader(sheet: Any, formulas: Any, has_dummy_zeros: bool) -> Callable[[], Iterator[Line]]:
    def rows(worksheet: Any) -> Any:
        worksheet.reset_dimensions()  # Some writers state a smaller size than the sheet has.
        return worksheet.iter_rows()

    def text_of_cell(cell: Any, as_written: Any) -> str:
        if as_written.data_type == "f":
            is_missing = cell.value is None and cell.data_type == "n"
            if is_missing or (has_dummy_zeros and cell.value in _ZEROS):
                return UNCOMPUTED
        return text_of(cell.value, cell.number_format or "")

    def lines() -> Iterator[Line]:
        try:
            written_rows = rows(formulas) if formulas else repeat(())
            for row, written in zip(rows(sheet), written_rows, strict=False):
                yield list(map(text_of_cell, islice(row, MOST_COLUMNS), written or row))
        except Exception:
            raise ValueError(f'its sheet "{sheet.title}" is damaged') from None

    return lines

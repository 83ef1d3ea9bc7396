"""CSV, TSV and XLSX files as lines of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, MutableSequence
from datetime import date, datetime, time
from functools import partial
from itertools import chain, islice, repeat
from typing import Any, NamedTuple

from dicomseek.settings import extras
from dicomseek.settings.text_files import encoding_of
from dicomseek.values.scalars import numbers

LARGEST_FILE = 64 << 20
LINES_ABOVE_THE_HEADER = 30
UNCOMPUTED = "\0formula"
"""Stands for a formula whose value the workbook does not hold, as when a program has written it."""
# A line that is put after the text. If it turns up inside a cell, a quotation mark was not closed.
_END = "\0"
_LARGEST_UNPACKED = 512 << 20
_MOST_COLUMNS = 1000
_SEPARATORS = ",;\t|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?\r?\n', re.IGNORECASE)
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# A spreadsheet keeps no more digits of a number.
_LARGEST_EXACT = 10**15

Line = list[str]


class Sheet(NamedTuple):
    name: str
    lines: Callable[[], Iterator[Line]]
    """Each call starts from the top. Bytes that are not valid text come as lone surrogates."""


def sheets_of(data: bytes) -> list[Sheet]:
    """The sheets of a workbook, or a text's readings under each separator, which have no name. Raises ValueError."""
    if len(data) > LARGEST_FILE:
        raise ValueError(f"it is larger than the limit of {LARGEST_FILE >> 20} MB")
    if data.startswith(_OLD_EXCEL):
        raise ValueError("it is an old .xls file, or has a password. Save it as XLSX or CSV, with none")
    if data.startswith(b"PK\3\4"):
        return _of_workbook(data)
    try:
        text = data.decode(encoding_of(data), "surrogateescape")
    except UnicodeDecodeError:
        raise ValueError("it is neither UTF-8 nor UTF-16. Save it as CSV UTF-8") from None
    if "\0" in text:
        raise ValueError("it is neither text nor XLSX")
    separators = _SEPARATORS
    if stated := _STATED_SEPARATOR.match(text):
        separators = stated[1]
        text = text[stated.end() :]
    return [Sheet("", _reader(text, separator)) for separator in separators]


def _reader(text: str, separator: str) -> Callable[[], Iterator[Line]]:
    """A function that reads the text's lines, and refuses a stray quotation mark.

    Such a mark would make one cell of the rows after it, up to the end of the text or to the next stray mark.
    """

    def lines() -> Iterator[Line]:
        ended = chain(io.StringIO(text, newline=""), [_END])
        reader = csv.reader(ended, delimiter=separator, skipinitialspace=separator != "\t")
        number = 1
        try:
            for line in reader:
                if line == [_END]:
                    return
                if line and line[-1].endswith(_END):
                    raise csv.Error
                spans_lines = reader.line_num > number
                if spans_lines and any(_is_ditto(cell, separator) for cell in line):
                    raise csv.Error
                yield line
                number = reader.line_num + 1
        except csv.Error:
            raise ValueError(f"a quotation mark in line {number} is not closed") from None

    return lines


def _is_ditto(cell: str, separator: str) -> bool:
    """Whether a cell is really what lies between two ditto marks: quotation marks that each stand alone in a cell."""
    return has_a_line_break(cell) and cell[0] in separator + "\r\n" and cell.rstrip(" ").endswith(separator)


def has_a_line_break(cell: str) -> bool:
    return "\n" in cell or "\r" in cell


def _of_workbook(data: bytes) -> list[Sheet]:
    openpyxl = extras.needed("openpyxl", "xlsx", "Reading an XLSX file")

    def opened(*, data_only: bool) -> Any:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and the like.
            return openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=data_only)

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            size = sum(member.file_size for member in packed.infolist())
            if size <= _LARGEST_UNPACKED:
                book = opened(data_only=True)
                book_of_formulas = opened(data_only=False) if _may_have_formulas(packed) else None
    except Exception:  # It raises whatever its parsers do.
        raise ValueError("it is a ZIP file, but no whole XLSX workbook. Save it as XLSX or CSV") from None
    if size > _LARGEST_UNPACKED:
        raise ValueError(f"it unpacks to more than the limit of {_LARGEST_UNPACKED >> 20} MB")
    visible = []
    for sheet in book.worksheets:
        if sheet.sheet_state == "visible":
            formulas = book_of_formulas[sheet.title] if book_of_formulas else None
            visible.append(Sheet(sheet.title, _rows_of(sheet, formulas)))
    return visible


def _may_have_formulas(packed: zipfile.ZipFile) -> bool:
    """Whether a second pass is worth it. openpyxl gives either the formulas or their values, but not both."""
    for name in packed.namelist():
        if "worksheets/" not in name:
            continue
        with packed.open(name) as member:
            if any(b"f>" in chunk for chunk in iter(partial(member.read, 1 << 20), b"")):
                return True
    return False


def _rows_of(sheet: Any, formulas: Any) -> Callable[[], Iterator[Line]]:
    def rows(worksheet: Any) -> Any:
        worksheet.reset_dimensions()  # Some writers state a smaller size than the sheet has.
        return worksheet.iter_rows()

    def lines() -> Iterator[Line]:
        try:
            written_rows = rows(formulas) if formulas else repeat(())
            for row, written in zip(rows(sheet), written_rows, strict=False):
                yield list(map(_text_of_cell, islice(row, _MOST_COLUMNS), written or row))
        except Exception:
            raise ValueError(f'its sheet "{sheet.title}" is damaged') from None

    return lines


def _text_of_cell(cell: Any, as_written: Any) -> str:
    is_uncomputed = as_written.data_type == "f" and cell.value is None and cell.data_type == "n"
    return UNCOMPUTED if is_uncomputed else text_of(cell.value, cell.number_format or "")


def of_records(records: Iterable[Any]) -> Sheet:
    """A sheet with a line for each mapping, as a data frame gives them. Their keys are the header."""
    mappings = list(records)
    names = list(dict.fromkeys(chain.from_iterable(mappings)))

    def lines() -> Iterator[Line]:
        yield [_heading_of(name) for name in names]
        for mapping in mappings:
            yield [text_of(mapping.get(name)) for name in names]

    return Sheet("", lines)


def _heading_of(name: object) -> str:
    is_tag = isinstance(name, int) and name > 0xFFFF  # A smaller one is only the number of a column.
    return f"{name:08X}" if is_tag else str(name)


def text_of(value: Any, number_format: str = "") -> str:
    """A cell's value as it is shown. NaN and NaT are how data frames write an empty one."""
    if value is None or (str(value) in ("nan", "NaT", "<NA>") and not isinstance(value, str)):
        return ""
    if isinstance(value, MutableSequence | tuple) or (hasattr(value, "ndim") and value.ndim):
        return "\\".join(map(text_of, value))  # Our own tables have such cells.
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) or (isinstance(value, int) and number_format):
        text = numbers.number_text(float(value)) if abs(value) < _LARGEST_EXACT else f"{value:.14E}"
        return text.zfill(len(number_format)) if set(number_format) == {"0"} else text
    return str(value)

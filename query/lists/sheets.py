"""CSV, TSV and XLSX files as lines of cells."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from datetime import date, datetime, time
from itertools import islice
from typing import Any, NamedTuple

from dicomseek.settings import extras
from dicomseek.settings.text_files import encoding_of
from dicomseek.values import numbers

LARGEST_FILE = 64 << 20
LINES_ABOVE_THE_HEADER = 30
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
    stated = _STATED_SEPARATOR.match(text)
    text = text[stated.end() :] if stated else text
    return [Sheet("", _reader(text, one)) for one in (stated[1] if stated else _SEPARATORS)]


def _reader(text: str, separator: str) -> Callable[[], Iterator[Line]]:
    def lines() -> Iterator[Line]:
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=separator != "\t")
        try:
            yield from reader
        except csv.Error:
            raise ValueError(f"a quotation mark is not closed before line {reader.line_num}") from None

    return lines


def _of_workbook(data: bytes) -> list[Sheet]:
    openpyxl = extras.needed("openpyxl", "xlsx", "Reading an XLSX file")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            size = sum(member.file_size for member in packed.infolist())
        if size <= _LARGEST_UNPACKED:
            with warnings.catch_warnings(action="ignore"):  # They are about styles and the like.
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Exception:  # It raises whatever its parsers do.
        raise ValueError("it is a ZIP file, but no whole XLSX workbook. Save it as XLSX or CSV") from None
    if size > _LARGEST_UNPACKED:
        raise ValueError(f"it unpacks to more than the limit of {_LARGEST_UNPACKED >> 20} MB")
    return [Sheet(sheet.title, _rows_of(sheet)) for sheet in book.worksheets if sheet.sheet_state == "visible"]


def _rows_of(sheet: Any) -> Callable[[], Iterator[Line]]:
    def lines() -> Iterator[Line]:
        sheet.reset_dimensions()  # Some writers state a smaller size than the sheet has.
        try:
            for row in sheet.iter_rows():
                yield [text_of(cell.value, cell.number_format or "") for cell in islice(row, _MOST_COLUMNS)]
        except Exception:
            raise ValueError(f'its sheet "{sheet.title}" is damaged') from None

    return lines


def of_records(records: Iterable[Any]) -> Sheet:
    """From mappings, as a data frame gives them."""
    each = list(records)
    names = list(dict.fromkeys(name for record in each for name in record))
    heading = [f"{name:08X}" if isinstance(name, int) else str(name) for name in names]
    return Sheet("", lambda: iter([heading, *([text_of(one.get(name)) for name in names] for one in each)]))


def text_of(value: Any, number_format: str = "") -> str:
    """A cell's value as it is shown. NaN and NaT are how data frames write an empty one."""
    if value is None or (str(value) in ("nan", "NaT", "<NA>") and not isinstance(value, str)):
        return ""
    if isinstance(value, datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, date | time):
        return value.isoformat()
    if isinstance(value, float) or (isinstance(value, int) and number_format):
        text = numbers.number_text(value) if abs(value) < _LARGEST_EXACT else f"{value:.14E}"
        return text.zfill(len(number_format)) if set(number_format) == {"0"} else text
    return str(value)

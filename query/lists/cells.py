"""What the writer of each cell meant, as a DICOM value."""

import re
from datetime import UTC, date, timedelta

from dicomseek.query.lists import sheets
from dicomseek.query.parsing import typed_dates
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.rows import innermost
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.names.groups import groups_of
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import mended

_INVISIBLE = re.compile("^[\\s\u200b\u200e\u200f\ufeff]+|[\\s\u200b\u200e\u200f\ufeff]+$")
# How spreadsheets are told that a cell is text.
_AS_TEXT = re.compile(r"""="(.*)"|'([=+\-@\d].*)""", re.DOTALL)
_SHORTENED = re.compile(r"\d[.,]\d+E\+\d\d", re.IGNORECASE)
# A formula with no value, a line break and a rounded number each have one of these characters.
_MAY_HAVE_LOST = re.compile(r"[\0\n\r+]")
_TIME_AFTER_A_DATE = re.compile(r"[T ] ?\d\d?:\d\d[\d:.]*(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?$", re.IGNORECASE)
# In 1,500 the comma may part the thousands.
_DECIMAL_COMMA = re.compile(r"-?(?:0,\d+|\d+,(?:\d\d?|\d{4,}))")
_SERIAL_DATE = re.compile(r"([1-9]\d{3,4})(?:[.,]\d+)?", re.ASCII)
# From 1906 to 2099. A lesser number may be a year.
_LIKELY_SERIALS = range(2200, 73051)
# A cell that is no longer could be a year, a month, or a date with a short year.
_LONGEST_VAGUE_DATE = 6


def tidy(cell: str) -> str:
    """The cell without the invisible characters around it, and without the marks that declare it to be text."""
    if cell[:1].isalnum() and cell[-1:].isalnum():
        return cell
    cell = _INVISIBLE.sub("", cell)
    found = _AS_TEXT.fullmatch(cell)
    if not found:
        return cell
    return found[1] or found[2] or ""


def values_meant(column: Key, cells: list[tuple[int, str]], day_zero: date | None) -> list[str]:
    """The value of each cell of a column. Each cell comes with the number of its row. Raises ValueError."""
    attribute = innermost(column)
    for number, cell in cells:
        if _MAY_HAVE_LOST.search(cell):
            _check(attribute, number, cell)
    if attribute.vr == "DA":
        return dates_meant(attribute.name, cells, day_zero)
    if attribute.vr == "PN":
        return [cell if groups_of(cell.replace("\\", "")) else "" for _, cell in cells]
    if attribute.vr in vrs.NUMBERS:
        has_decimal_commas = any(_has_a_decimal_comma(cell) for _, cell in cells)
        return [cell.replace(",", ".") if has_decimal_commas else cell for _, cell in cells]
    if attribute.vr == "CS":
        return [cell.upper() if "\\" in cell else cell for _, cell in cells]
    if attribute.vr == "TM":
        return [re.sub(r"^(?=\d:)", "0", cell) for _, cell in cells]
    if attribute.vr == "AS":
        return [mended("AS", cell) for _, cell in cells]
    return [cell for _, cell in cells]


def check_is_computed(name: str, number: int, cell: str) -> None:
    if cell == sheets.UNCOMPUTED:
        raise ValueError(
            f"in row {number}, {name} is a formula with no stored value. "
            "Open the file in a spreadsheet program and save it, or write the value"
        )


def _check(attribute: Attribute, number: int, cell: str) -> None:
    """Raise if the cell has lost what was written in it."""
    check_is_computed(attribute.name, number, cell)
    if sheets.has_a_line_break(cell) and attribute.vr not in vrs.SINGLE_VALUED:
        raise ValueError(f"row {number} has a line break in a cell, or a quotation mark that is not closed")
    if attribute.vr and attribute.vr not in vrs.NUMBERS and _SHORTENED.fullmatch(cell):
        raise ValueError(
            f"in row {number}, a spreadsheet has rounded {attribute.name} to {cell}. "
            "Make the column text, and enter it again"
        )


def _has_a_decimal_comma(cell: str) -> bool:
    return any(_DECIMAL_COMMA.fullmatch(value) for value in cell.split("\\"))


def serial_date(cell: str, day_zero: date) -> date | None:
    """The date that a number stands for in a workbook, or None if the cell is no such number."""
    found = _SERIAL_DATE.fullmatch(cell)
    if not found or int(found[1]) not in _LIKELY_SERIALS:
        return None
    return day_zero + timedelta(int(found[1]))


def _without_time_or_serial(name: str, number: int, cell: str, day_zero: date | None) -> str:
    if day_zero:
        if day := serial_date(cell, day_zero):
            return day.isoformat()
    elif day := serial_date(cell, sheets.day_zero_of(is_1904=False)):
        in_1904 = serial_date(cell, sheets.day_zero_of(is_1904=True))
        raise ValueError(
            f'in row {number}, the {name} "{cell}" is no date. As a serial date it is {day} or {in_1904}, and only the '
            "workbook says which. Give the workbook, or format the column as dates"
        )
    return _TIME_AFTER_A_DATE.sub("", cell)


def dates_meant(name: str, cells: list[tuple[int, str]], day_zero: date | None) -> list[str]:
    """Each cell as a DICOM date or range. A date whose day cannot be a month tells the order of the whole column."""
    bare: dict[str, str] = {}
    for number, cell in cells:
        if cell not in bare:
            bare[cell] = _without_time_or_serial(name, number, cell, day_zero)
    cells = [(number, bare[cell]) for number, cell in cells]
    readings = {cell: typed_dates.day_first_or_last(cell) for cell in bare.values()}
    some_need_day_first = any(day_first and not month_first for day_first, month_first in readings.values())
    some_need_month_first = any(month_first and not day_first for day_first, month_first in readings.values())
    meant = {"": ""}
    for number, cell in cells:
        if cell in meant:
            continue
        day_first, month_first = readings[cell]
        span = typed_dates.span_of(cell, UTC) if len(cell) > _LONGEST_VAGUE_DATE else None
        if not span and day_first and month_first:
            if some_need_day_first == some_need_month_first:
                raise ValueError(f'in row {number}, day and month of "{cell}" are ambiguous. Write dates as 2024-01-31')
            span = month_first if some_need_month_first else day_first
        if not span:
            raise ValueError(f'in row {number}, the {name} "{cell[:40]}" is no date. Write dates as 2024-01-31')
        meant[cell] = "-".join(dict.fromkeys(map(times.dicom_date, span)))
    return [meant[cell] for _, cell in cells]

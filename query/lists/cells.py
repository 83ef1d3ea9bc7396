"""What the writer of each cell meant, as a DICOM value."""

import re
from datetime import UTC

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
_TIME_AFTER_A_DATE = re.compile(r"[T ] ?\d\d?:\d\d[\d:.]*(?: ?[AP]M|Z|[+-]\d\d:?\d\d)?$", re.IGNORECASE)
# In 1,500 the comma may part the thousands.
_DECIMAL_COMMA = re.compile(r"-?(?:0,\d+|\d+,(?:\d\d?|\d{4,}))")
_UNDECODED = re.compile("[\ud800-\udfff]")
# A cell that is no longer could be a year, a month, or a date with a short year.
_LONGEST_VAGUE_DATE = 6


def tidy(cell: str) -> str:
    """The cell without the invisible characters around it, and without the marks that declare it to be text."""
    cell = _INVISIBLE.sub("", cell)
    found = _AS_TEXT.fullmatch(cell)
    if not found:
        return cell
    return found[1] or found[2] or ""


def values_meant(column: Key, cells: list[tuple[int, str]]) -> list[str]:
    """The value of each cell of a column. Each cell comes with the number of its row. Raises ValueError."""
    attribute = innermost(column)
    for number, cell in cells:
        _check(attribute, number, cell)
    if attribute.vr == "DA":
        return _dates(attribute.name, [(number, _TIME_AFTER_A_DATE.sub("", cell)) for number, cell in cells])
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


def _check(attribute: Attribute, number: int, cell: str) -> None:
    """Raise if the cell has lost what was written in it."""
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


def _has_a_decimal_comma(cell: str) -> bool:
    return any(_DECIMAL_COMMA.fullmatch(value) for value in cell.split("\\"))


def _dates(name: str, cells: list[tuple[int, str]]) -> list[str]:
    """Each cell as a DICOM date or range. A date whose day cannot be a month tells the order of the whole column."""
    readings = {cell: typed_dates.day_first_or_last(cell) for _, cell in cells}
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

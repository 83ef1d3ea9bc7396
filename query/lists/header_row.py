"""Finding the header of a list, or finding that it is a column of IDs with none."""

import re
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from dicomseek.query.lists import headings
from dicomseek.query.lists.cells import tidy
from dicomseek.query.lists.sheets import LINES_ABOVE_THE_HEADER, UNCOMPUTED, Line, Sheet
from dicomseek.query.parsing.rows import innermost

_NO_HEADER = "it has no header that names an attribute. Give each column one, such as PatientID or 00100020"
_BARE_TAG = re.compile(r"(?=.*\d)[\dA-F][\dA-F ./-]*", re.IGNORECASE)
_UID_DATE_OR_NAME = re.compile(r"\d+(?:\.\d+){4,}|\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}|.*\^.*|\D+ \D+")
_ACCESSION_TAG = "00080050"


class HeaderRow(NamedTuple):
    sheet: Sheet
    number: int
    """Of its line, from 0. It is -1 if the list has no header."""
    cells: Line
    known: int = 0
    """How many of its cells name an attribute."""
    remarks: tuple[str, ...] = ()


def header_among(readings: list[Sheet], *, may_have_none: bool) -> HeaderRow:
    """The header of a workbook's first sheet that has one, or of a text's best reading. Raises ValueError."""
    headers = [header for header in map(_header_of, readings) if header.known]
    if may_have_none:
        # The readings of a text have no names, so they all go if one of them shows it to be IDs.
        of_ids = {header.sheet.name for header in headers if _is_really_an_id(header)}
        headers = [_with_remarks(header) for header in headers if header.sheet.name not in of_ids]
    if not headers and not may_have_none:
        raise ValueError(_NO_HEADER)
    if not headers:
        return _for_a_column_of_ids(readings)
    first = headers[0]
    if not first.sheet.name:
        return max(headers, key=lambda header: (header.known, _keeps_names_whole(header)))
    if len(headers) > 1:
        return first._replace(remarks=(*first.remarks, f'Only the sheet "{first.sheet.name}" is read.'))
    return first


def _top_of(sheet: Sheet) -> list[Line]:
    """The lines in which a header is looked for, and the one below them."""
    lines = []
    with suppress(ValueError):  # If this reading is the best, the error comes again.
        for line in islice(sheet.filled_lines(), LINES_ABOVE_THE_HEADER + 1):
            lines.append(list(map(tidy, line)))
    return lines


def _header_of(sheet: Sheet) -> HeaderRow:
    """The first of the top lines that names the most attributes. Of a header merged over two lines, the lower."""
    best = HeaderRow(sheet, 0, [])
    for number, cells in enumerate(_top_of(sheet)[:LINES_ABOVE_THE_HEADER]):
        known = sum(1 for cell in cells if headings.column_of(cell))
        parts = set(map(headings.name_part_of, cells))
        if {headings.FAMILY, headings.GIVEN} <= parts:
            known += 2
        is_merged_with_it = any(merge.first_line <= best.number < number <= merge.last_line for merge in sheet.merges)
        if known > best.known or (known == best.known and is_merged_with_it):
            best = HeaderRow(sheet, number, cells, known)
    return best


def _keeps_names_whole(header: HeaderRow) -> bool:
    """Whether it is a lone column of names that this reading does not split. "Köhler, Käthe" may have no quotes."""
    column = headings.column_of(header.cells[0])
    if len(header.cells) > 1 or not column or innermost(column).vr != "PN":
        return False
    with suppress(ValueError):
        cells = [line for line in islice(header.sheet.lines(), header.number, None) if line]
        return all(len(line) == 1 and not re.search("[;\t|]", line[0]) for line in cells)
    return False


def _lone_cells(lines: list[Line]) -> list[str] | None:
    """The filled cells, if they are all in one column."""
    positions = {position for line in lines for position, cell in enumerate(line) if cell}
    return [cell for line in lines for cell in line if cell] if len(positions) == 1 else None


def _looks_like_an_id(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) and " " not in cell


def _is_really_an_id(header: HeaderRow) -> bool:
    """Whether a lone heading is one of a column of IDs, which happens to be a tag as well, as 100020 is."""
    top = _top_of(header.sheet)
    cells = _lone_cells(top)
    heading = "".join(header.cells)
    if not cells or not _BARE_TAG.fullmatch(heading):
        return False
    position = cells.index(heading)
    column = headings.column_of(heading)
    if any(map(_looks_like_an_id, cells[:position])) or not column or not innermost(column).keyword:
        return True
    if heading == _ACCESSION_TAG:
        return False
    below = cells[position + 1 :]
    if len(heading) == len(_ACCESSION_TAG) and heading.isdigit():
        return all(len(cell) == len(heading) and cell.startswith(heading[:2]) for cell in below[:1])
    return all(cell.replace("-", "").isdigit() and len(cell) <= len(heading) + 1 for cell in below[:1])


def _with_remarks(header: HeaderRow) -> HeaderRow:
    """The header, with a remark on each line of a lone column that may be an ID and is not taken as one."""
    cells = _lone_cells(_top_of(header.sheet))
    if not cells:
        return header
    heading = "".join(header.cells)
    above = filter(_looks_like_an_id, cells[: cells.index(heading)])
    remarks = [f'"{cell[:80]}" is above the header "{heading}", and is not used.' for cell in above]
    column = headings.column_of(heading)
    if column and _BARE_TAG.fullmatch(heading):
        remarks.append(
            f'"{heading}" is taken as the tag of {innermost(column).name}. If it is an ID, put PatientID above it.'
        )
    return header._replace(remarks=tuple(remarks))


def _for_a_column_of_ids(readings: list[Sheet]) -> HeaderRow:
    """The header that a single column of patient IDs lacks. Raises ValueError if the list may be anything else."""
    tops = [(sheet, top) for sheet in readings if any(map(any, top := _top_of(sheet)))]
    if not tops:
        raise ValueError(_NO_HEADER)
    remarks = []
    sheet, top = tops[0]
    if not sheet.name:
        sheet, top = max(tops, key=lambda reading: max(map(len, reading[1])))
    elif len(tops) > 1:
        remarks.append(f'Only the sheet "{sheet.name}" is read.')
    cells = _lone_cells(top)
    if not cells or all(map(_UID_DATE_OR_NAME.fullmatch, cells)):
        raise ValueError(_NO_HEADER)
    first, *others = cells
    is_unlike_the_others = not _looks_like_an_id(first) and any(map(_looks_like_an_id, others))
    if first != UNCOMPUTED and (is_unlike_the_others or (first.isalpha() and headings.perhaps_meant(first))):
        raise ValueError(
            f'its first line, "{first[:80]}", may be a heading, but names no attribute. If it is one, call it '
            f"{headings.perhaps_meant(first) or 'PatientID, AccessionNumber or the like'}. "
            "If it is an ID, put PatientID above it"
        )
    remarks.append(f'The list has no header, so each line is taken as a PatientID, from "{first[:80]}" on.')
    first_line = next(filter(any, top))
    return HeaderRow(sheet, -1, ["PatientID" if cell else "" for cell in first_line], 1, tuple(remarks))

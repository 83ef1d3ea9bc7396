"""OpenDocument spreadsheets as sheets.

They are parsed here because python-calamine gives no merged cells, hidden rows, formulas or leading zeros for them.
"""

import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from itertools import repeat
from xml.etree.ElementTree import Element

from dicomseek.query.lists.sheets import MOST_COLUMNS, UNCOMPUTED, Line, Merge, Sheet, day_zero_of, text_of
from dicomseek.query.parsing.rows import MOST_ROWS
from dicomseek.settings import extras

CONTENT = "content.xml"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_STYLE = "{urn:oasis:names:tc:opendocument:xmlns:style:1.0}"
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
_WHITE_SPACE = {_TEXT + "s": " ", _TEXT + "tab": "\t", _TEXT + "line-break": "\n"}
_LONGEST_SPACE = 100
_TIME = re.compile(r"PT(\d+)H(\d+)M(\d+)(\.\d+)?S")


@dataclass
class _Table:
    """The rows of a table that have been parsed so far."""

    runs: list[tuple[Line, int]] = field(default_factory=list)
    """Each line, and how often it is repeated."""
    merges: list[Merge] = field(default_factory=list)
    hidden: set[int] = field(default_factory=set)
    height: int = 0

    def add(self, row: Element) -> None:
        line: Line = []
        for cell in row:
            spanned = int(cell.get(_TABLE + "number-rows-spanned", 1))
            if spanned > 1:
                self.merges.append(Merge(len(line), self.height, self.height + spanned - 1))
            # A covered cell may still hold what it did before the merge.
            text = _text_of_cell(cell) if cell.tag == _TABLE + "table-cell" else ""
            repeats = int(cell.get(_TABLE + "number-columns-repeated", 1))
            line += repeat(text, min(repeats, MOST_COLUMNS - len(line)))
        while line and not line[-1]:
            line.pop()
        repeats = int(row.get(_TABLE + "number-rows-repeated", 1))
        is_hidden = row.get(_TABLE + "visibility", "visible") != "visible"
        if line and is_hidden and len(self.hidden) <= MOST_ROWS:
            self.hidden.update(range(self.height, self.height + min(repeats, MOST_ROWS)))
        self.runs.append((line, repeats))
        self.height += repeats

    def lines(self) -> Iterator[Line]:
        """The lines down to the last that is filled. A million empty ones often follow it."""
        empty_count = 0
        for line, repeats in self.runs:
            if line:
                yield from repeat([], empty_count)
                yield from repeat(line, repeats)
                empty_count = 0
            else:
                empty_count += repeats


def sheets_of(packed: zipfile.ZipFile) -> list[Sheet]:
    """The visible sheets of a spreadsheet. It raises what its parser does."""
    xml = extras.needed("defusedxml.ElementTree", "xlsx", "Reading an ODS file")
    day_zero = day_zero_of(is_1904=False)
    hiding_styles = set()
    visible = []
    table = _Table()
    with packed.open(CONTENT) as content:
        for _, element in xml.iterparse(content):
            if element.tag == _STYLE + "style":
                if any(properties.get(_TABLE + "display") == "false" for properties in element):
                    hiding_styles.add(element.get(_STYLE + "name"))
            elif element.tag == _TABLE + "null-date":
                written = element.get(_TABLE + "date-value", day_zero.isoformat())
                day_zero = datetime.strptime(written.partition("T")[0], "%Y-%m-%d").date()  # Gnumeric has 1904-1-1.
            elif element.tag == _TABLE + "table-row":
                table.add(element)
                element.clear()
            elif element.tag == _TABLE + "table":
                if element.get(_TABLE + "style-name") not in hiding_styles:
                    name = element.get(_TABLE + "name") or "Sheet"
                    visible.append(Sheet(name, table.lines, day_zero, table.merges, frozenset(table.hidden)))
                table = _Table()
                element.clear()
    return visible


def _text_of_cell(cell: Element) -> str:
    paragraphs = cell.findall(_TEXT + "p")
    shown = "\n".join(map(_text_within, paragraphs))
    number = cell.get(_OFFICE + "value")
    if number and cell.get(_OFFICE + "value-type") in ("float", "percentage", "currency"):
        is_padded = shown.startswith("0") and shown.isdecimal() and int(shown) == float(number)
        return shown if is_padded else text_of(float(number))
    if day := cell.get(_OFFICE + "date-value"):
        try:
            return text_of(datetime.fromisoformat(day))
        except ValueError:  # A year past 9999.
            return day
    if found := _TIME.fullmatch(cell.get(_OFFICE + "time-value", "")):
        hours, minutes, seconds, fraction = found.groups("")
        return f"{int(hours):02}:{int(minutes):02}:{int(seconds):02}{fraction[:7]}"
    stored = cell.get(_OFFICE + "string-value")
    if cell.get(_TABLE + "formula") and not paragraphs and stored is None:
        return UNCOMPUTED
    return stored or shown


def _text_within(element: Element) -> str:
    if element.tag in _WHITE_SPACE:
        return _WHITE_SPACE[element.tag] * min(int(element.get(_TEXT + "c", 1)), _LONGEST_SPACE)
    text = element.text or ""
    for child in element:
        text += _text_within(child) + (child.tail or "")
    return text

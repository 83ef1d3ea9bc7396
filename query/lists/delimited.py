"""CSV and TSV files as sheets."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import chain

from dicomseek.query.lists.sheets import Line, Sheet, has_a_line_break

# A line that is put after the text. If it turns up inside a cell, a quotation mark was not closed.
_END = "\0"
_SEPARATORS = ",;\t|"
_STATED_SEPARATOR = re.compile(r'"?sep=(.)"?\r?\n', re.IGNORECASE)
# Some programs export these under the name .xls.
_MARKUP = re.compile(r"\s*<(?:\?xml|!doctype|html|table|meta|head)", re.IGNORECASE)


def sheets_of(text: str) -> list[Sheet]:
    """The text's readings under each separator. Raises ValueError."""
    if "\0" in text:
        raise ValueError("it is neither text nor a workbook")
    if _MARKUP.match(text):
        raise ValueError("it is HTML or XML. Open it in a spreadsheet program, and save it as XLSX or CSV")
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

"""A sheet: lines of cells as text, whatever kind of file they come from."""

from collections.abc import Callable, Iterable, Iterator, MutableSequence, Sequence
from datetime import date, datetime, time
from itertools import chain
from typing import Any, NamedTuple

from dicomseek.values.scalars import numbers

LINES_ABOVE_THE_HEADER = 30
MOST_COLUMNS = 1000
UNCOMPUTED = "\0formula"
"""Stands for a formula whose value the workbook does not hold, as when a program has written it."""
# A spreadsheet keeps no more digits of a number.
_LARGEST_EXACT = 10**15

Line = list[str]


class Merge(NamedTuple):
    """A cell that is merged over several lines. Lines and columns count from 0."""

    column: int
    first_line: int
    last_line: int


class Sheet(NamedTuple):
    name: str
    """Empty unless it is a workbook's."""
    lines: Callable[[], Iterator[Line]]
    """Each call starts from the top. Bytes that are not valid text come as lone surrogates."""
    day_zero: date | None = None
    """The day from which a workbook counts its serial dates."""
    merges: Sequence[Merge] = ()
    hidden: frozenset[int] = frozenset()
    """The lines that are hidden, by hand or by a filter."""

    def filled_lines(self) -> Iterator[Line]:
        """The lines, with a merged cell repeated in each that it covers.

        A line with no cell of its own stays empty. It would otherwise ask for more than the lines above it do.
        """
        if not self.merges:
            yield from self.lines()
            return
        waiting = sorted(self.merges, key=lambda merge: merge.first_line, reverse=True)
        running: dict[Merge, str] = {}
        for number, line in enumerate(self.lines()):
            running = {merge: cell for merge, cell in running.items() if merge.last_line >= number}
            if running and any(line):
                width = max(merge.column for merge in running) + 1
                line = line + [""] * (width - len(line))
                for merge, cell in running.items():
                    line[merge.column] = cell
            while waiting and waiting[-1].first_line <= number:
                merge = waiting.pop()
                if merge.column < len(line):
                    running[merge] = line[merge.column]
            yield line


def day_zero_of(*, is_1904: bool) -> date:
    """The day zero of Excel's two date systems. That of 1900 allows for a 29 February 1900, which Excel counts."""
    return date(1904, 1, 1) if is_1904 else date(1899, 12, 30)


def has_a_line_break(cell: str) -> bool:
    return "\n" in cell or "\r" in cell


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
    if isinstance(value, str):
        return str(value)  # It may be of a subclass, such as NumPy's.
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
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

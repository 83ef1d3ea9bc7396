"""A list whose columns are attributes. An entity matches if it matches any row."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date
from typing import NamedTuple

from dicomseek.query.parsing.keys import Key, terms_of
from dicomseek.values.dictionary.attributes import Attribute

MOST_ROWS = 100_000


class Row(NamedTuple):
    number: int
    """As a spreadsheet shows it."""
    cells: tuple[str, ...]
    unusable: str = ""
    """Why it is not looked up, if it is not."""
    carried: tuple[str, ...] = ()
    """Its cells for the output."""
    day: date | None = None
    """The day to which its study is to be nearest."""


@dataclass(frozen=True, slots=True)
class RowList:
    columns: tuple[Key, ...]
    """Each with no value, and with one key in each item."""
    rows: tuple[Row, ...] = field(repr=False)
    remarks: tuple[str, ...] = ()
    carried: tuple[str, ...] = ()
    """The headings of the columns that go into the output."""
    nearest: int | None = None
    """If it is set, each row finds only the study nearest its day, and at most this many days from it."""
    has_split_names: bool = False
    """Whether PatientName comes from a column for each component, and so says nothing of the further components."""

    @property
    def attributes(self) -> list[Attribute]:
        return [column.attribute for column in self.columns]

    def with_keys(self, change: Callable[[Key], Key]) -> "RowList":
        return replace(self, columns=tuple(map(change, self.columns)))

    def described(self, row: Row) -> str:
        keys = (filled(column, cell) for column, cell in zip(self.columns, row.cells, strict=True) if cell)
        asked = " ".join(map(str, terms_of(keys)))
        if row.day:
            asked += f", within {self.nearest} {'day' if self.nearest == 1 else 'days'} of {row.day}"
        return f"Row {row.number} ({asked})"


def innermost(column: Key) -> Attribute:
    return innermost(column.item[0]) if column.item else column.attribute


def filled(column: Key, cell: str) -> Key:
    """The column's key with the cell as its value. A code or a UID counts as not typed, so commas do not split it."""
    if column.item:
        return replace(column, item=(filled(column.item[0], cell),))
    return replace(column, text=cell, typed=column.attribute.vr not in ("UI", "CS"), lenient=False)

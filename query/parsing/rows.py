"""A list whose columns are attributes. An entity matches if it matches any row."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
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


@dataclass(frozen=True, slots=True)
class RowList:
    columns: tuple[Key, ...]
    """Each with no value, and with one key in each item."""
    rows: tuple[Row, ...] = field(repr=False)
    remarks: tuple[str, ...] = ()

    @property
    def attributes(self) -> list[Attribute]:
        return [column.attribute for column in self.columns]

    def with_keys(self, change: Callable[[Key], Key]) -> "RowList":
        return replace(self, columns=tuple(map(change, self.columns)))

    def described(self, row: Row) -> str:
        keys = (filled(column, cell) for column, cell in zip(self.columns, row.cells, strict=True) if cell)
        return f"Row {row.number} ({' '.join(map(str, terms_of(keys)))})"


def innermost(column: Key) -> Attribute:
    return innermost(column.item[0]) if column.item else column.attribute


def filled(column: Key, cell: str) -> Key:
    """The column's key with the cell as its value. A code or a UID counts as not typed, so commas do not split it."""
    if column.item:
        return replace(column, item=(filled(column.item[0], cell),))
    return replace(column, text=cell, typed=column.attribute.vr not in ("UI", "CS"), lenient=False)

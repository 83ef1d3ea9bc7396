"""The Arrow type of a column, learnt from its cells, and the cells as values of that type."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

from dicomseek.query.tables.columns import Column, element_text
from dicomseek.query.tables.stored_texts import converted
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Element, meanings, split_values
from dicomseek.values.scalars import numbers, times

Cell = tuple[list[Element], tzinfo]
"""The different elements that an entity has in a column, and the zone of their times."""


class Texts(NamedTuple):
    """The cells of a column in short, where each is the text of one element, or empty."""

    texts: list[str]


Cells = list[Cell] | Texts
"""The cells of one column in one page."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_INT64_LIMIT = 2**63
INTEGER_VRS = frozenset("IS US SS UL SL UV SV".split()) | {vrs.US_OR_SS}


@dataclass(slots=True)
class Shape:
    """What the cells of one column have needed so far."""

    column: Column
    vrs: set[str] = field(default_factory=set)
    has_several_elements: bool = False
    has_several_values: bool = False
    has_fractions: bool = False
    has_text: bool = False

    def learn(self, cells: Cells) -> None:
        if not isinstance(cells, Texts):
            for elements, _ in cells:
                self._learn_from(elements)
            return
        # The VR is known, so a text can only tell of several values, or of a fraction in an integer VR.
        may_have_fractions = self.column.path[-1].vr in INTEGER_VRS
        for text in {text for text in cells.texts if may_have_fractions or "\\" in text}:
            elements, _ = cell_of(self.column, text)
            self._learn_from(elements)

    def _learn_from(self, elements: list[Element]) -> None:
        self.has_several_elements |= len(elements) > 1
        for element in elements:
            vr = self.column.path[-1].vr or element[0]
            self.vrs.add(vr)
            values = texts_of(element, vr)
            self.has_several_values |= len(values) > 1
            if vr in INTEGER_VRS or not self.column.path[-1].vr:
                found = [numbers.number(value) for value in values if value]
                self.has_text |= None in found
                self.has_fractions |= any(_needs_a_float(number) for number in found if number is not None)

    @property
    def kind(self) -> Kind:
        if vr := self.column.path[-1].vr:
            return Kind.TEXT if vr == "PN" else vrs.kind_of(vr)
        kinds = {Kind.NUMBER if vr == "UN" and not self.has_text else vrs.kind_of(vr) for vr in self.vrs}
        return kinds.pop() if len(kinds) == 1 and Kind.NAME not in kinds else Kind.TEXT

    @property
    def is_integer(self) -> bool:
        return (self.vrs or {self.column.path[-1].vr}) <= INTEGER_VRS and not self.has_fractions

    def type(self, arrow: Any) -> Any:
        found = arrow_type(arrow, self.kind, self.is_integer)
        if self.has_several_values:
            found = arrow.list_(found)
        if self.has_several_elements:
            found = arrow.list_(found)
        return found

    def typed_cells(self, cells: Cells) -> list[Any]:
        """Each cell as a value of the column's type, or None if it is empty."""
        kind = self.kind
        is_integer = self.is_integer
        if not isinstance(cells, Texts):
            return [self._typed_cell(cell, kind, is_integer) for cell in cells]

        def typed_text(text: str) -> Any:
            return self._typed_cell(cell_of(self.column, text), kind, is_integer)

        is_a_list = self.has_several_values or self.has_several_elements
        return converted(cells.texts, typed_text, are_strings=kind is Kind.TEXT and not is_a_list)

    def _typed_cell(self, cell: Cell, kind: Kind, is_integer: bool) -> Any:
        elements, zone = cell
        if not elements:
            return None
        by_element = [self._values(element, kind, is_integer, zone) for element in elements]
        if not self.has_several_values:
            by_element = [values[0] for values in by_element]
        return by_element if self.has_several_elements else by_element[0]

    def _values(self, element: Element, kind: Kind, is_integer: bool, zone: tzinfo) -> list[Any]:
        attribute = self.column.path[-1]
        vr = attribute.vr or element[0]
        texts = texts_of(element, vr)
        if kind is Kind.TEXT:
            return [text or None for text in texts]
        if vr == "UN":  # Its kind is NUMBER, so all its values have been seen to be numbers.
            vr = "DS"
        values = []
        for text in texts:
            meaning = dict(meanings(attribute, [vr, text], zone)).get(kind)
            values.append(None if meaning is None else typed(kind, meaning, is_integer))
        return values


def cell_of(column: Column, text: str) -> Cell:
    """The cell that one of a column's `Texts` stands for. No such column depends on the zone."""
    elements = [[column.path[-1].vr, text]] if text else []
    return elements, UTC


def arrow_type(arrow: Any, kind: Kind, is_integer: bool) -> Any:
    """The type of one value."""
    return {
        Kind.NUMBER: arrow.int64() if is_integer else arrow.float64(),
        Kind.DATE: arrow.date32(),
        Kind.TIME: arrow.time64("us"),
        Kind.DATETIME: arrow.timestamp("us", "UTC"),
    }.get(kind, arrow.string())


def _needs_a_float(number: float) -> bool:
    return number % 1 != 0 or abs(number) >= _INT64_LIMIT


def texts_of(element: Element, vr: str) -> list[str]:
    return [element_text(element)] if element[0] == "SQ" else split_values(element_text(element), vr)


def typed(kind: Kind, meaning: Any, is_integer: bool) -> float | date | time:
    if kind is Kind.NUMBER:
        return int(meaning) if is_integer else float(meaning)
    moment = _EPOCH + timedelta(microseconds=min(max(meaning, times.FIRST_DAY), times.LAST_DAY + times.DAY - 1))
    if kind is Kind.DATE:
        return moment.date()
    if kind is Kind.TIME:
        return moment.time()
    return moment

"""Column types that follow from the key and the level alone, and the values that do not fit them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Any, NamedTuple

from dicomseek.query.tables.columns import Column, element_text
from dicomseek.query.tables.shapes import INTEGER_VRS, Cell, Cells, Texts, arrow_type, cell_of, texts_of, typed
from dicomseek.query.tables.stored_texts import converted
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.header import Element, is_left_out, meanings

UNFIT_VALUES = "UnfitValues"

_BULK_DATA = "(bulk data)"
_SIGNED = range(-(2**63), 2**63)
_UNSIGNED = range(2**64)


class Fitted(NamedTuple):
    value: Any
    """Of the column's type, with None in place of what does not fit."""
    unfit: list[str]
    """The text of each value that does not."""


@dataclass(frozen=True)
class FixedShape:
    """The type of one column, whatever its cells hold. Only our own dictionary is asked, so it never changes."""

    column: Column
    level: Level

    @property
    def _attribute(self) -> Attribute:
        return self.column.path[-1]

    @cached_property
    def _kind(self) -> Kind:
        kind = vrs.kind_of(self._attribute.vr)
        return Kind.TEXT if kind is Kind.NAME else kind

    @cached_property
    def _has_several_values(self) -> bool:
        """Whether one element may have several values. One whose VR is unknown always may."""
        attribute = self._attribute
        return not attribute.position and (attribute.multiple or not attribute.vr)

    @cached_property
    def _has_several_elements(self) -> bool:
        """Whether one entity may have the attribute in several descendants or items."""
        first, *nested = self.column.path
        return (
            bool(nested)
            or self.column.is_of_content_items
            or first.level > self.level
            or first.reach is Reach.ANY_DEPTH
        )

    def type(self, arrow: Any) -> Any:
        vr = self._attribute.vr
        found = arrow.uint64() if vr == "UV" else arrow_type(arrow, self._kind, is_integer=vr in INTEGER_VRS)
        if self._has_several_values:
            found = arrow.list_(found)
        if self._has_several_elements:
            found = arrow.list_(found)
        return found

    def fitted_cells(self, cells: Cells) -> tuple[list[Any], dict[int, list[str]]]:
        """The value of each cell, and the texts that do not fit by the position of their cell."""
        if isinstance(cells, Texts):
            return self._fitted_texts(cells.texts)
        fitted = [self._fitted_cell(cell) for cell in cells]
        return [cell.value for cell in fitted], {row: cell.unfit for row, cell in enumerate(fitted) if cell.unfit}

    def _fitted_texts(self, texts: list[str]) -> tuple[list[Any], dict[int, list[str]]]:
        unfit_by_text = {}

        def value_of(text: str) -> Any:
            value, unfit = self._fitted_cell(cell_of(self.column, text))
            if unfit:
                unfit_by_text[text] = unfit
            return value

        is_a_list = self._has_several_values or self._has_several_elements
        values = converted(texts, value_of, are_strings=self._kind is Kind.TEXT and not is_a_list)
        return values, {row: unfit_by_text[text] for row, text in enumerate(texts) if text in unfit_by_text}

    def _fitted_cell(self, cell: Cell) -> Fitted:
        """The cell as a value of the column's type, or None if it is empty."""
        elements, zone = cell
        by_element = [self._fitted_element(element, zone) for element in elements]
        if not by_element:
            return Fitted(None, [])
        if self._has_several_elements:
            return _as_a_list(by_element)
        if len(by_element) == 1:
            return by_element[0]
        # Such as the frames of one instance. Any one of them would misstate it.
        return Fitted(None, [element_text(element) or _BULK_DATA for element in elements])

    def _fitted_element(self, element: Element, zone: tzinfo) -> Fitted:
        if is_left_out(element):
            return Fitted(None, [_BULK_DATA])
        texts = texts_of(element, self._attribute.vr or element[0])
        if self._has_several_values:
            return _as_a_list([self._fitted_value(text, zone) for text in texts])
        # If there are several values where the standard allows one, only text can hold them.
        return self._fitted_value("\\".join(texts), zone)

    def _fitted_value(self, text: str, zone: tzinfo) -> Fitted:
        if not text or self._kind is Kind.TEXT:
            return Fitted(text or None, [])
        if "\\" in text:
            return Fitted(None, [text])
        attribute = self._attribute
        meaning = dict(meanings(attribute, [attribute.vr, text], zone)).get(self._kind)
        if meaning is None or (self._kind is Kind.NUMBER and not _holds(attribute.vr, meaning)):
            return Fitted(None, [text])
        return Fitted(typed(self._kind, meaning, is_integer=attribute.vr in INTEGER_VRS), [])


class FixedTable:
    """Turns pages of cells into Arrow batches of one schema. The last column has each value that fits no other."""

    def __init__(self, arrow: Any, columns: Sequence[Column], level: Level) -> None:
        self._arrow = arrow
        self._shapes = [FixedShape(column, level) for column in columns]
        self._rows_with_unfit_values = Counter[str]()

    @cached_property
    def schema(self) -> Any:
        arrow = self._arrow
        fields = [(shape.column.name, shape.type(arrow)) for shape in self._shapes]
        unfit_value = arrow.struct([("column", arrow.string()), ("value", arrow.string())])
        return arrow.schema([*fields, (UNFIT_VALUES, arrow.list_(unfit_value))])

    def batch(self, page: list[Cells]) -> Any:
        """A pyarrow RecordBatch. `page` has the cells of each column."""
        unfit_by_row: dict[int, list[dict[str, str]]] = {}
        columns = []
        for shape, cells in zip(self._shapes, page, strict=True):
            name = shape.column.name
            values, unfit = shape.fitted_cells(cells)
            for row, texts in unfit.items():
                unfit_by_row.setdefault(row, []).extend({"column": name, "value": text} for text in texts)
                self._rows_with_unfit_values[name] += 1
            columns.append(values)
        columns.append([unfit_by_row.get(row) for row in range(len(columns[0]))])
        return self._arrow.record_batch(list(map(self._arrow.array, columns, self.schema.types)), self.schema)

    def warnings(self) -> list[str]:
        """A line for each column that could not hold some value of the batches so far."""
        lines = []
        for name, count in self._rows_with_unfit_values.items():
            rows = "1 row" if count == 1 else f"{count:,} rows"
            lines.append(
                f"In {rows}, {name} does not fit its fixed type. The column {UNFIT_VALUES} has what is missing."
            )
        return lines


def _as_a_list(parts: list[Fitted]) -> Fitted:
    return Fitted([part.value for part in parts], [text for part in parts for text in part.unfit])


def _holds(vr: str, number: float) -> bool:
    """Whether the type of this VR's columns holds the number unchanged."""
    if vr not in INTEGER_VRS:
        return float(number) == number
    return number % 1 == 0 and int(number) in (_UNSIGNED if vr == "UV" else _SIGNED)

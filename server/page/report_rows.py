"""The content items of a report as the rows of a tree, and the text of an encapsulated report."""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

from dicomseek.values.dictionary.concepts import SR, Concept
from dicomseek.values.headers import content
from dicomseek.values.headers.encapsulated import gap_of, report_text
from dicomseek.values.headers.header import Header, invalid_values, text_of

_MOST_ITEMS = 100_000
_LONGEST_ASKED = 256
_REFERENCED_ITEM = "0040DB73"


class ItemRow(NamedTuple):
    depth: int
    concept: str
    code: str = ""
    vr: str = ""
    value: str = ""
    unit: str = ""
    key: str = ""
    """The key that finds this value, if there is such a key."""
    is_literal: bool = False
    """Whether that key needs the option `literal`."""
    is_malformed: bool = False


def report_of(header: Header) -> dict[str, Any]:
    """What the page shows above the header. Its parts are empty for an instance that is no report."""
    rows = list(islice(map(tuple, item_rows(header)), _MOST_ITEMS + 1)) if content.is_a_report(header) else []
    gap = gap_of(header)
    return {
        "items": rows[:_MOST_ITEMS],
        "cut": len(rows) > _MOST_ITEMS,
        "passages": report_text(header).splitlines(),
        "gap": gap.explanation if gap else "",
    }


def item_rows(item: Header, depth: int = 0) -> Iterator[ItemRow]:
    """The rows of an item and of all below it, in the order of the document."""
    yield _row(item, depth)
    for child in content.children_of(item):
        yield from item_rows(child, depth + 1)


def _row(item: Header, depth: int) -> ItemRow:
    if position := text_of(item, _REFERENCED_ITEM):
        return ItemRow(depth, "Refers to item", value=position.replace("\\", "."))
    code, meaning = content.written_name_of(item)
    typed_code = f"{code.scheme}:{code.value}" if code.scheme and code.value else code.value
    value_type = text_of(item, content.VALUE_TYPE)
    concept = meaning or typed_code or value_type.capitalize() or "Item"
    # The root of an encapsulated report's tree need not have a value type.
    is_malformed = content.is_malformed(item) and (depth > 0 or bool(value_type))
    row = ItemRow(depth, concept, typed_code, is_malformed=is_malformed)
    element = content.value_of(item)
    if not element:
        return row
    vr, value = element
    if value_type == content.CONTAINER and value == (meaning or code.value):
        return row
    row = row._replace(vr=vr, value=value, unit=content.unit_in(item))
    name = typed_code or meaning
    if not name or "]" in name or max(len(name), len(value)) > _LONGEST_ASKED:
        return row
    if invalid_values(Concept(name), element):  # A key with it would be refused.
        return row
    return row._replace(key=f"{SR}[{name}]={value}", is_literal="*" in value or "?" in value)

"""A header as the rows of a table."""

from collections.abc import Iterator
from typing import NamedTuple

from dicomseek.values.dictionary import attributes, private_dictionary
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.headers.header import (
    CSA_ENTRIES,
    Element,
    Header,
    attribute_at,
    invalid_values,
    items_of,
    note,
    shown_text,
)

_LONGEST_ASKED = 256


class Row(NamedTuple):
    depth: int
    tag: str
    name: str
    vr: str = ""
    value: str | None = ""
    """None for bulk data."""
    path: str = ""
    """That of the key which finds one of its values, if there is such a key."""
    is_literal: bool = False
    """Whether that key needs the option `literal`."""


def rows_of(header: Header, above: tuple[Attribute, ...] = ()) -> Iterator[Row]:
    depth = 2 * len(above)
    for tag, element in sorted(header.items()):
        attribute = attribute_at(tag, header)
        items = items_of(element)
        row = Row(depth, f"({tag[:4]},{tag[4:]})", _name(tag, attribute), element[0])
        if row.vr == "SQ":
            yield row._replace(value="1 item" if len(items) == 1 else f"{len(items)} items")
        else:
            yield _with_value(row, (*above, attribute), element)
        for name, entry in (note(element, CSA_ENTRIES) or {}).items():
            csa_attribute = attributes.csa(name)
            yield _with_value(Row(depth + 1, "", csa_attribute.name, entry[0]), (*above, csa_attribute), entry)
        for number, item in enumerate(items, 1):
            yield Row(depth + 1, "", f"Item {number}")
            yield from rows_of(item, (*above, attribute))


def _with_value(row: Row, path: tuple[Attribute, ...], element: Element) -> Row:
    attribute = path[-1]
    text = shown_text(element)
    is_matched = attribute.key not in (*attributes.NEVER_MATCHED, *attributes.COMPUTED) and attribute.vr != "SQ"
    if not text or len(text) > _LONGEST_ASKED or not is_matched:
        return row._replace(value=text)
    has_syntax = "*" in text or "?" in text or ("," in text and row.vr in ("CS", "UI"))
    is_literal = has_syntax or (row.vr not in vrs.BINARY and bool(invalid_values(attribute, element)))
    return row._replace(value=text, path=attributes.path_name(path), is_literal=is_literal)


def _name(tag: str, attribute: Attribute) -> str:
    """Returns the name to show. That of a known private attribute includes the key that finds it."""
    if attribute.creator and (known := private_dictionary.look_up(tag, attribute.creator).name):
        return f"{known} · {attribute.name}"
    if attributes.is_creator(tag):
        return "Private creator"
    return attribute.name if attribute.name != tag else ""

"""What a key's attribute stands for in a header, as far as the key reaches."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import borrowing, code_items, content, derived
from dicomseek.values.headers.header import (
    AS_TEXT,
    Element,
    Header,
    attribute_at,
    elements_of,
    holds_items,
    is_empty,
    items_of,
    meanings,
    note,
)


def reached(attribute: Attribute, header: Header) -> list[Element]:
    """The elements that a key's attribute stands for, cut down to one value if the key has a position."""
    found = whole_elements(attribute, header)
    if not attribute.position:
        return found
    cut_down = []
    for element in found:
        cut_down += at_position(attribute, element)
    return cut_down


def whole_elements(attribute: Attribute, header: Header) -> list[Element]:
    """The elements that a key's attribute stands for, with all their values, whatever position the key asks for."""
    if isinstance(attribute, Concept):
        return content.elements_of(attribute, header)
    if attribute.reach in (Reach.OWN, Reach.EVERY_GROUP):
        return elements_of(attribute, header)
    if attribute.reach is Reach.ANY_DEPTH:
        return _elements_in(attribute, [header, *_items_within(header)])
    if attribute.key == attributes.AGE_AT_STUDY.key:
        return derived.age_at_study(header)
    functional_groups = {tag: header[tag] for tag in borrowing.FUNCTIONAL_GROUPS if tag in header}
    items = list(_items_within(functional_groups))
    if not attribute.has_field and attribute.key not in attributes.DERIVED:
        return _elements_in(attribute, [header, *items])
    found = elements_of(attribute, header)
    if kept := header.get(borrowing.BORROWED + attribute.key):
        vr, text = kept
        found += [[vr, value] for value in text.split("\\")]
    lenders = dict.fromkeys([attribute, *(home.lender for home in borrowing.homes_of(attribute))])
    for item in (header, *items):
        for lender in lenders:
            for element in elements_of(lender, item):
                loans = borrowing.loans_of(lender, element, in_groups=item is not header)
                found += [lent for borrower, lent in loans if borrower.key == attribute.key]
    return found


def shown_elements(attribute: Attribute, header: Header) -> list[Element]:
    """The elements that a result shows for a key. A value of the attribute's own goes before those that it borrows.

    Otherwise an exposure of 5 mAs, which its file states again as 5230 µAs, would be two values.
    """
    own = elements_of(attribute, header)
    if attribute.has_field and not attribute.position and own and not is_empty(attribute, own[0]):
        return own
    return whole_elements(attribute, header)


def _elements_in(attribute: Attribute, items: list[Header]) -> list[Element]:
    found = []
    for item in items:
        found += elements_of(attribute, item)
    return found


def _items_within(header: Header) -> Iterator[Header]:
    for tag, element in header.items():
        if element[0] == "SQ" and holds_items(attribute_at(tag, header), element):
            for item in items_of(element):
                yield item
                yield from _items_within(item)


def at_position(attribute: Attribute, element: Element) -> list[Element]:
    """An element with only the value at the attribute's position, if there is such a value."""
    vr, value, *_ = element

    def picked(text: str) -> str:
        values = [text] if (attribute.vr or vr) in vrs.SINGLE_VALUED else text.split("\\")
        return "".join(values[attribute.position - 1 : attribute.position])

    text = picked(note(element, AS_TEXT) or "")
    picked_value = picked(value) if isinstance(value, str) and vr not in vrs.BINARY else None
    if text:
        return [[vr, picked_value, {AS_TEXT: text}]]
    return [[vr, picked_value]] if picked_value else []


def values_of(attribute: Attribute, header: Header, kind: Kind, zone: tzinfo | None = None) -> list[Any]:
    """The valid values of one kind, with the other forms of a code if the key takes those."""
    values = []
    for element in reached(attribute, header):
        for found_kind, meaning in meanings(attribute, element, zone):
            if found_kind is kind and meaning is not None:
                values.append(meaning)
    if attribute.in_any_form and kind is Kind.TEXT:
        items = [header, *_items_within(header)] if attribute.reach is Reach.ANY_DEPTH else [header]
        for item in items:
            values += code_items.other_forms(attribute.key, item)
    return values

"""What a key's attribute stands for in a header, as far as the key reaches."""

from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import borrowing, derived
from dicomseek.values.headers.header import (
    AS_TEXT,
    Element,
    Header,
    attribute_at,
    elements_of,
    holds_items,
    items_of,
    meanings,
    note,
)


def reached(attribute: Attribute, header: Header) -> list[Element]:
    found = whole_elements(attribute, header)
    return [one for whole in found for one in at_position(attribute, whole)] if attribute.position else found


def whole_elements(attribute: Attribute, header: Header) -> list[Element]:
    """Whatever position the key asks for."""
    if attribute.reach is Reach.OWN:
        return elements_of(attribute, header)
    if attribute.reach is Reach.ANY_DEPTH:
        return [element for item in (header, *_items_within(header)) for element in elements_of(attribute, item)]
    if attribute.key == attributes.AGE_AT_STUDY.key:
        return derived.age_at_study(header)
    items = list(_items_within({tag: header[tag] for tag in borrowing.FUNCTIONAL_GROUPS if tag in header}))
    if not attribute.has_field and attribute.key not in attributes.DERIVED:
        return [element for item in (header, *items) for element in elements_of(attribute, item)]
    lenders = [attribute, *borrowing.lenders_to(attribute)]
    return elements_of(attribute, header) + [
        lent
        for item in (header, *items)
        for lender in lenders
        for element in elements_of(lender, item)
        for borrower, lent in borrowing.loans_of(lender, element, item is not header)
        if borrower.key == attribute.key
    ]


def _items_within(header: Header) -> Iterator[Header]:
    for tag, element in header.items():
        if element[0] == "SQ" and holds_items(attribute_at(tag, header), element):
            for item in items_of(element):
                yield item
                yield from _items_within(item)


def at_position(attribute: Attribute, element: Element) -> list[Element]:
    """An element with that one value, if there is one."""
    vr, value, *_ = element

    def picked(text: str) -> str:
        values = [text] if (attribute.vr or vr) in vrs.SINGLE_VALUED else text.split("\\")
        return "".join(values[attribute.position - 1 : attribute.position])

    text = picked(note(element, AS_TEXT) or "")
    own = picked(value) if isinstance(value, str) and vr not in vrs.BINARY else None
    return [[vr, own, {AS_TEXT: text}]] if text else [[vr, own]] if own else []


def values_of(attribute: Attribute, header: Header, kind: Kind, zone: tzinfo | None = None) -> list[Any]:
    """The valid values of one kind."""
    return [
        meaning
        for element in reached(attribute, header)
        for its_kind, meaning in meanings(attribute, element, zone)
        if its_kind is kind and meaning is not None
    ]

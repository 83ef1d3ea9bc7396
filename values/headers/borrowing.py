"""The values that an attribute borrows: its own from functional groups, and those in the other homes of its fact.

A series or study keeps no sequence of its instances. So what its own attributes borrow is added to its headers, under
the tag with BORROWED before it.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import IMAGE_PLANE, Attribute
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import (
    AS_TEXT,
    CSA_ENTRIES,
    Element,
    Header,
    attribute_at,
    elements_of,
    holds_items,
    is_empty,
    items_of,
    note,
    split_values,
    text_of,
)
from dicomseek.values.headers.homes import IN_GROUPS, ROWS, Row

BORROWED = "+"
"""Stands before a tag, for the values that the attribute borrows."""
FUNCTIONAL_GROUPS = ("52009229", "52009230")
# A frame may name the classic image that it would be, which is no name of the enhanced object.
_NEVER_BORROWED = frozenset({"00080016", "00080018", *FUNCTIONAL_GROUPS, *attributes.NEVER_MATCHED})
# The MR Image Module (C.8.3.1) has COL, and the MR FOV/Geometry Macro (C.8.13.5.3) has COLUMN.
PHASE_ENCODING = "00181312"
USUAL_SPELLING = "COL"
OTHER_SPELLING = "COLUMN"
_DOT_AFTER_A_SEQUENCE = re.compile(r"(?<=Sequence)\.")

Loan = tuple[Attribute, Element]
"""An attribute, and what it borrows."""


class Home(NamedTuple):
    """One place from which one attribute borrows."""

    borrower: Attribute
    path: tuple[Attribute, ...]
    is_in_groups: bool
    row: Row

    @property
    def lender(self) -> Attribute:
        """The first step of the path. A sequence lends as a whole, since a code takes several elements of an item."""
        return self.path[0]

    def applies(self, in_groups: bool) -> bool:
        """Whether the lender is this home where it stands: in functional groups, or at the top level."""
        return self.lender.vr != "SQ" or self.is_in_groups == in_groups

    def lent_by(self, element: Element) -> Iterator[Element]:
        """What the borrower gets from an element of the lender."""
        found = [element]
        for step in self.path[1:]:
            items = [item for sequence in found for item in items_of(sequence)]
            found = [inner for item in items for inner in elements_of(step, item)]
        vr = "DS" if self.borrower.vr in vrs.NUMBERS else self.borrower.vr
        for last in found:
            if text := self.row.convert(self.path[-1], last):
                yield [vr, text]


def _homes_in(row: Row) -> Iterator[Home]:
    for written in row.homes:
        path = tuple(map(attributes.named, _DOT_AFTER_A_SEQUENCE.split(written.removeprefix(IN_GROUPS))))
        for keyword in row.keys.split():
            borrower = IMAGE_PLANE if keyword == IMAGE_PLANE.keyword else attributes.named(keyword)
            if keyword != written:
                yield Home(borrower, path, written.startswith(IN_GROUPS), row)


class _Table(NamedTuple):
    by_borrower: dict[str, list[Home]]
    by_lender: dict[str, list[Home]]
    """By the key in upper case, as files differ in how they spell a private creator."""


@cache
def _table() -> _Table:
    table = _Table({}, {})
    for row in ROWS:
        for home in _homes_in(row):
            table.by_borrower.setdefault(home.borrower.key, []).append(home)
            table.by_lender.setdefault(home.lender.key.upper(), []).append(home)
    return table


def homes_of(attribute: Attribute) -> list[Home]:
    """The places from which the attribute borrows, besides its own name in functional groups."""
    return _table().by_borrower.get(attribute.key, [])


def homes_at(attribute: Attribute, in_groups: bool) -> list[Home]:
    """The homes that start with this attribute, where it stands in functional groups or at the top level."""
    return [home for home in _table().by_lender.get(attribute.key.upper(), ()) if home.applies(in_groups)]


def borrows_from_groups(attribute: Attribute) -> bool:
    return (
        attribute.level is Level.INSTANCE
        and attribute.key not in _NEVER_BORROWED
        and not isinstance(attribute, Concept)
    )


def can_borrow(attribute: Attribute) -> bool:
    return borrows_from_groups(attribute) or bool(homes_of(attribute))


def loans_of(attribute: Attribute, element: Element, in_groups: bool) -> Iterator[Loan]:
    """What an element at the top level or in functional groups lends. Only one with a field lends to itself."""
    vr, value, *_ = element
    if attribute.key == PHASE_ENCODING and isinstance(value, str) and value.strip() == OTHER_SPELLING:
        yield attribute, ["CS", USUAL_SPELLING]
    elif in_groups and attribute.has_field and borrows_from_groups(attribute) and not is_empty(attribute, element):
        if text := note(element, AS_TEXT):
            yield attribute, [vr, value, {AS_TEXT: text}]
        else:
            yield attribute, [vr, value]
    for home in _table().by_lender.get(attribute.key.upper(), ()):
        if home.applies(in_groups):
            for lent in home.lent_by(element):
                yield home.borrower, lent


def loans_in(header: Header, in_groups: bool = False) -> Iterator[Loan]:
    """All that a header's elements lend, with those in its functional groups."""
    for tag, element in header.items():
        attribute = attribute_at(tag, header)
        for name, entry in (note(element, CSA_ENTRIES) or {}).items():
            yield from loans_of(attributes.csa(name), entry, in_groups)
        if holds_items(attribute, element) and (in_groups or tag in FUNCTIONAL_GROUPS):
            for item in items_of(element):
                yield from loans_in(item, in_groups=True)
        yield from loans_of(attribute, element, in_groups)


@cache
def tags_that_lend_upwards() -> frozenset[str]:
    """The top-level tags whose elements may lend to an attribute of the series or the study."""
    tags = set(FUNCTIONAL_GROUPS)
    for homes in _table().by_borrower.values():
        tags.update(home.lender.key for home in homes if home.borrower.level is not Level.INSTANCE)
    return frozenset(tags)


def shared_loans(header: Header, loans: Iterable[Loan]) -> Header:
    """The elements in which an instance's series and study keep what their attributes borrow.

    A value that the attribute has itself is left out. Most files repeat their accession number, and so borrow none.
    """
    values: defaultdict[Attribute, set[str]] = defaultdict(set)
    for borrower, (vr, text, *_) in loans:
        if borrower.level is not Level.INSTANCE:
            values[borrower].update(split_values(text, vr))
    elements = {}
    for borrower, lent_values in values.items():
        further = lent_values.difference(split_values(text_of(header, borrower.key), borrower.vr), [""])
        if further:
            elements[BORROWED + borrower.key] = [borrower.vr, "\\".join(sorted(further))]
    return dict(sorted(elements.items()))


def without_loans(header: Header) -> Header:
    """The header of a series or study with only what its files state."""
    return {tag: element for tag, element in header.items() if not tag.startswith(BORROWED)}

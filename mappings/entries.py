"""A header's elements as the searchable entries of a document."""

import itertools
import re
from dataclasses import replace
from datetime import tzinfo
from functools import lru_cache
from typing import Any

from dicomseek.mappings import fields
from dicomseek.mappings.fields import Flag, Place, Slot
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import borrowing, csa, derived, identity, lookup
from dicomseek.values.headers.borrowing import BORROWED, Loan
from dicomseek.values.headers.header import (
    CSA_ENTRIES,
    DEFECTS,
    GUESSED,
    Element,
    Header,
    attribute_at,
    holds_items,
    is_empty,
    is_left_out,
    items_of,
    meanings,
    note,
)
from dicomseek.values.names.tokens import tokens_of
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.scalars import numbers, times
from dicomseek.values.text.folding import folded_forms

_UTC_OFFSET = re.compile(r"[+-]\d{4} *$")
# Kinds whose parts must match within one value: the groups of a name, or a date and its time.
_PAIRED = (Kind.NAME, Kind.DATE, Kind.TIME)
_TEXTS = frozenset({"AE", "CS", "LO", "LT", "SH", "ST", "UC", "UI", "UR", "UT"})
_MENDED = (Kind.MENDED, None)
"""Stands among the meanings of an invalid value whose meaning was guessed."""


@lru_cache(maxsize=16384)
def _wording(place: Place) -> tuple[bool, bool]:
    """Whether the attribute's text is for free-text search, and whether it is descriptive."""
    prose = attributes.is_prose(place.attribute)
    return prose or attributes.is_identifier(place.attribute), prose


class Entries:
    """Collects what a document of one level holds besides its stored header."""

    __slots__ = ("_level", "fields", "flags", "loans", "terms", "text")

    def __init__(self, level: Level) -> None:
        self._level = level
        self.fields: dict[str, list[Any]] = {}
        self.terms: dict[str, None] = {}
        self.flags: dict[str, None] = {}
        self.text: list[str] = []
        self.loans: list[tuple[Loan, dict[str, Any]]] = []
        """Each borrowed value with its fields. They are kept apart, since other elements may fill the same fields."""

    def add(self, header: Header, zone: tzinfo | None, creators: Header, parent: Place | None = None) -> None:
        """Adds the elements of a header, or of an item of the sequence `parent`. `creators` has private creators."""
        for tag, element in header.items():
            if tag in attributes.NEVER_MATCHED:
                continue
            # A count that a file states is stored but not indexed: only the documents above know the true one.
            if parent is None and tag in attributes.COMPUTED and self._level is Level.INSTANCE:
                continue
            place = fields.place(attribute_at(tag, creators), parent)
            if len(element) > 2 and note(element, DEFECTS):
                self.flag(place, Flag.MENDED)
            if place.in_groups and parent is None:
                self.flags[fields.HAS_GROUPS] = None
            if attributes.may_be_csa(tag):
                self._add_csa(place, element, zone, parent)
            if holds_items(place.attribute, element):
                for item in items_of(element):
                    self.add(item, zone, item, place)
            else:
                self.add_element(place, element, zone)
            self.lend(place, element, zone, parent)

    def lend(self, place: Place, element: Element, zone: tzinfo | None, parent: Place | None) -> None:
        """Indexes the element's values under each top-level attribute that borrows them.

        What an attribute of the series or study borrows is only noted, since it depends on that attribute's own value.
        """
        if self._level is not Level.INSTANCE or not may_lend(parent):
            return
        for loan in borrowing.loans_of(place.attribute, element, parent is not None):
            borrower, lent_element = loan
            borrowed = Entries(self._level)
            if borrower.level is Level.INSTANCE:
                borrowed.add_borrowed(fields.place(borrower), lent_element, zone)
            self.terms |= borrowed.terms
            self.flags |= borrowed.flags
            self.loans.append((loan, borrowed.field_values()))

    def add_borrowed(self, place: Place, element: Element, zone: tzinfo | None) -> None:
        self.add_element(place, element, zone)
        if place.attribute.key not in attributes.DERIVED:
            self.flag(place, Flag.BORROWED)

    def add_shared_loans(self, header: Header) -> None:
        """Adds the borrowed values that the header of a series or study keeps."""
        for tag, element in header.items():
            if tag.startswith(BORROWED):
                key = tag.removeprefix(BORROWED)
                attribute = attributes.DERIVED.get(key) or attributes.public(key)
                self.add_borrowed(fields.place(attribute), element, None)

    def add_age(self, header: Header) -> None:
        for element in derived.age_at_study(header):
            self.add_element(fields.place(attributes.AGE_AT_STUDY), element, None)

    def update(self, added: "Entries") -> None:
        """Takes up all of `added`. That may come from a cache, so its lists are copied and never shared."""
        for name, values in added.fields.items():
            self.fields[name] = self.fields[name] + values if name in self.fields else values.copy()
        self.terms |= added.terms
        self.flags |= added.flags
        self.text += added.text
        self.loans += added.loans

    def field_values(self) -> dict[str, Any]:
        """The fields as a document holds them: a single value bare, and several in a list."""
        return {name: values[0] if len(values) == 1 else values for name, values in self.fields.items()}

    def flag(self, place: Place, flag: Flag) -> None:
        self.flags[place.flag(flag)] = None

    def add_csa_entry(self, name: str, entry: Element, zone: tzinfo | None, parent: Place | None) -> None:
        place = fields.place(attributes.csa(name), parent)
        self.add_element(place, entry, zone)
        self.lend(place, entry, zone, parent)

    def _add_csa(self, place: Place, element: Element, zone: tzinfo | None, parent: Place | None) -> None:
        entries = note(element, CSA_ENTRIES)
        if entries:
            for name, (vr, text) in entries.items():
                self.update(_of_csa_entry(name, vr, text, zone, parent))
        is_unread = entries is None and element[1] != "" and csa.is_csa(place.attribute.creator or "", b"")
        if is_unread or note(element, DEFECTS):
            self.flags[fields.unread_csa_flag(parent)] = None

    def add_element(self, place: Place, element: Element, zone: tzinfo | None) -> None:
        """Adds the values of one element that is not a sequence, and the flags that they call for."""
        if len(element) == 2 and self._add_plain(place, *element):
            return
        if note(element, GUESSED):
            self.flag(place, Flag.GUESSED)
        if is_left_out(element) and place.attribute.key not in PIXEL_DATA:
            self.flag(place, Flag.LEFT_OUT)
        found = list(meanings(place.attribute, element, zone))
        if _MENDED in found:
            self.flag(place, Flag.INVALID)
            self.flag(place, Flag.MENDED)
            found = [meaning for meaning in found if meaning != _MENDED]
        if not found:
            if place.attribute.has_field and not is_empty(place.attribute, element):
                self.flag(place, Flag.INVALID)
            return
        first_kind, _ = found[0]
        if len(found) > 1 and first_kind in _PAIRED:
            self.flag(place, Flag.SEVERAL)
        if len(found) > fields.MOST_VALUES and not place.field:  # Contours and lookup tables.
            self.flag(place, Flag.LONG)
            return
        for kind, meaning in found:
            if meaning is None:
                self.flag(place, Flag.INVALID)
            elif kind is Kind.TEXT:
                self._add_text(place, meaning)
            elif kind is Kind.NAME:
                self._add_name(place, meaning)
            else:
                self._put(place.values[kind], meaning)
                if kind is Kind.DATETIME and place.field:
                    self.fields.setdefault(place.field, []).append(times.iso_instant(meaning))
        if place.at(1):
            self._add_positions(place, element)
        if zone is None and first_kind is Kind.DATETIME and not _have_offsets(element):
            self.flag(place, Flag.LOCAL)

    def _add_plain(self, place: Place, vr: str, text: object) -> bool:
        """Adds valid numbers, or one valid date, time or text, as most elements hold. False for anything else."""
        if not isinstance(text, str) or not text or not text.isascii():
            return False
        if place.attribute.vr not in (vr, "") or place.at(1):
            return False
        if vr in vrs.NUMBERS:
            values = [numbers.number(value.strip(" ")) for value in text.split("\\")]
            if None in values or len(values) > fields.MOST_VALUES:
                return False
            slot = place.values[Kind.NUMBER]
            for value in values:
                self._put(slot, value)
            return True
        if "\\" in text or text.strip(" \0") != text:
            return False
        if vr in _TEXTS:
            self._add_text(place, text)
            return True
        if vr == "DA" and (span := times.date_span(text)):
            self._put(place.values[Kind.DATE], span.first)
            return True
        if vr == "TM" and (span := times.time_span(text)):
            self._put(place.values[Kind.TIME], span.first)
            return True
        return False

    def _add_positions(self, place: Place, element: Element) -> None:
        for position in itertools.count(1):
            position_place = place.at(position)
            if not position_place:
                return
            for text in lookup.values_of(_at(place.attribute, position), {place.path: element}, Kind.TEXT):
                self._put_text(place, position_place.values[Kind.TEXT], text)

    def _put(self, slot: Slot, meaning: Any) -> None:
        if slot.prefix:
            self.terms[slot.encode(meaning)] = None
        else:
            self.fields.setdefault(slot.field, []).append(slot.encode(meaning))

    def _put_text(self, place: Place, slot: Slot, text: str) -> None:
        if len(text) > fields.LONGEST_VALUE:
            self.flag(place, Flag.LONG)
        else:
            self._put(slot, text)

    def _add_text(self, place: Place, text: str) -> None:
        self._put_text(place, place.values[Kind.TEXT], text)
        if place.attribute.vr == "UI" and not identity.VALID_UID.fullmatch(text):
            self.flag(place, Flag.INVALID)
        searched, prose = _wording(place)
        if searched and not prose:
            self._flag_wild_cards(place, text)
        if searched:
            self.text.append(fields.words_apart(text))
            self._add_suffixes(place, text)
        if prose:
            for form in folded_forms(text):
                self._put_text(place, place.folded, form)

    def _add_name(self, place: Place, groups: tuple[str, ...]) -> None:
        name = "=".join(groups)
        self.text.append(fields.words_apart(name))
        self._flag_wild_cards(place, name)
        if place.field:
            self._put_text(place, place.values[Kind.NAME], name)
        self.terms |= dict.fromkeys(map(place.fuzzy.encode, tokens_of(groups)))
        for number, group in enumerate(groups):
            if group:
                self._put_text(place, place.group(number, folded=False), group)
                for form in folded_forms(group):
                    self._put_text(place, place.group(number, folded=True), form)
                    self._add_suffixes(place, form)

    def _flag_wild_cards(self, place: Place, text: str) -> None:
        if "*" in text or "?" in text:
            self.flag(place, Flag.WILD_CARD)

    def _add_suffixes(self, place: Place, text: str) -> None:
        """Adds every suffix as a term, which turns a search for *text* into a search for a prefix."""
        slot = place.suffixes(self._level)
        if not slot:
            return
        if len(text) > fields.LONGEST_FOR_SUFFIXES:
            self.flag(place, Flag.NO_SUFFIXES)
        else:
            self.terms |= dict.fromkeys([slot.prefix + text[start:] for start in range(len(text))])


@lru_cache(maxsize=2048)
def _of_csa_entry(name: str, vr: str, text: str | None, zone: tzinfo | None, parent: Place | None) -> Entries:
    entries = Entries(Level.INSTANCE)
    entries.add_csa_entry(name, [vr, text], zone, parent)
    return entries


def may_lend(parent: Place | None) -> bool:
    """Whether other attributes may borrow values from here: from the top level and from functional groups."""
    return parent is None or parent.in_groups


@lru_cache(maxsize=64)
def _at(attribute: Attribute, position: int) -> Attribute:
    return replace(attribute, position=position)


def _have_offsets(element: Element) -> bool:
    """Whether each value of a DT element states its own offset from UTC."""
    _, text, *_ = element
    return all(_UTC_OFFSET.search(value) for value in text.split("\\"))

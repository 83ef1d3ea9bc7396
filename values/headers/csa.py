"""The entries of a Siemens CSA header, a table of named values inside one private element.

The layout is the one that nibabel and csa-header read. Both need NumPy, and refuse a whole header for one bad value.
PET, NM and CT scanners use the same elements for other data: XML, Interfile text, a DICOM data set or plain numbers.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import (
    CSA_ENTRIES,
    DEFECTS,
    Element,
    Header,
    attribute_at,
    bytes_of,
    is_left_out,
    items_of,
    note,
    text_of,
    with_note,
)
from dicomseek.values.text.charsets import CharacterSet

LONGEST_ENTRY = 4096
"""A longer one, such as the protocol's text, is left out."""

Entries = dict[str, list[str | None]]
"""Each name with its VR and its values, in the form of an element."""

CUT_SHORT = "its CSA header cannot be read to its end"

_VERSION_2 = b"SV10"
_WITH_SWAPPED_BYTES = b"VS01"
_AFTER_THE_COUNT = struct.pack("<L", 77)
# The element that names the type of the data lies this far before the data.
_DISTANCE_TO_THE_TYPE = 8
_COUNT = struct.Struct("<L4x")
_ENTRY = struct.Struct("<64sl4s4xl4x")
_ITEM = struct.Struct("<ll8x")
_VERSION_2_START = 8
_LARGEST_COUNT = 1000
_AS_TEXT = vrs.ALL - vrs.BINARY - {"SQ", "AT"}


class Entry(NamedTuple):
    name: str
    vr: str
    joined: bytes | None
    """Its values; None if they are too long."""


def is_csa(creator: str, raw: bytes) -> bool:
    return raw.startswith(_VERSION_2) or creator.upper() in ("SIEMENS CSA HEADER", "SIEMENS CSA NON-IMAGE")


def entries_of(raw: bytes, charset: CharacterSet) -> tuple[Entries, bool]:
    """The entries that have a value, and whether the data is sound. Data that is no table has none, and is sound."""
    entries: Entries = {}
    try:
        for name, vr, joined in _table(raw):
            if name:
                entries[name] = [vr, None if joined is None else charset.decode(joined, vr)[0]]
    except (struct.error, ValueError):
        return entries, not entries and not _begins_as_a_table(raw)
    return entries, True


def sound_table(raw: bytes) -> list[Entry]:
    """The entries that have a value, if the data is a sound table of version 2 whose names all differ. Else none."""
    if not raw.startswith(_VERSION_2):
        return []
    try:
        entries = list(_table(raw))
    except (struct.error, ValueError):
        return []
    names = {entry.name.lower() for entry in entries}
    return entries if len(names) == len(entries) and "" not in names else []


def _begins_as_a_table(raw: bytes) -> bool:
    start = raw[: len(_VERSION_2)]
    if _VERSION_2.startswith(start) or start == _WITH_SWAPPED_BYTES:
        return True
    count = int.from_bytes(start, "little")
    return 0 < count <= _LARGEST_COUNT and _AFTER_THE_COUNT.startswith(raw[len(start) : _COUNT.size])


def with_other_data_recognized(header: Header) -> Header:
    """The header, in which each CSA element that holds other data than a table is noted as sound and without entries.

    Decoding does the same. This is for a header that an older format stored, or that came without its bulk data.
    """
    changed: Header = {}
    for tag, element in header.items():
        vr, _, *notes = element
        if vr == "SQ":
            items = [with_other_data_recognized(item) for item in items_of(element)]
            if any(new is not old for new, old in zip(items, items_of(element), strict=True)):
                changed[tag] = [vr, items, *notes]
        elif attributes.may_be_csa(tag) and _holds_other_data(tag, header):
            changed[tag] = _without_entries(element)
    return header | changed if changed else header


def _holds_other_data(tag: str, header: Header) -> bool:
    element = header[tag]
    if element[0] not in vrs.BINARY or note(element, CSA_ENTRIES) is not None:
        return False
    if not is_csa(attribute_at(tag, header).creator or "", b""):
        return False
    if not is_left_out(element):
        return not _begins_as_a_table(bytes_of(element))
    data_type = text_of(header, f"{int(tag, 16) - _DISTANCE_TO_THE_TYPE:08X}")
    is_type_of_a_table = data_type in ("MR", "PT") or data_type.endswith("NUM 4")
    return bool(data_type) and not is_type_of_a_table


def _without_entries(element: Element) -> Element:
    vr, value, notes = with_note(element, CSA_ENTRIES, {})
    if notes.get(DEFECTS) == [CUT_SHORT]:
        del notes[DEFECTS]
    return [vr, value, notes]


_last_seen: dict[bytes, tuple[bytes, Entry]] = {}
"""Entries with their bytes, by the bytes of their heads. Most entries of an image's header are those of the last."""


def _table(raw: bytes) -> Iterator[Entry]:
    """The entries that have a value. Raises ValueError or struct.error where the header is damaged."""
    is_version_2 = raw.startswith(_VERSION_2)
    at = _VERSION_2_START if is_version_2 else 0
    (count,) = _COUNT.unpack_from(raw, at)
    at += _COUNT.size
    if not 0 < count <= _LARGEST_COUNT:
        raise ValueError
    return _entries_of_version_2(raw, at, count) if is_version_2 else _entries_of_version_1(raw, at, count)


def _entries_of_version_1(raw: bytes, at: int, count: int) -> Iterator[Entry]:
    surplus = 0
    for number in range(count):
        if number == 1:  # From here on, each length is too great by this entry's count of items.
            *_, surplus = _ENTRY.unpack_from(raw, at)
        encoded, entry = _entry(raw, at, surplus)
        at += len(encoded)
        if entry.joined != b"":
            yield entry


def _entries_of_version_2(raw: bytes, at: int, count: int) -> Iterator[Entry]:
    head_size = _ENTRY.size
    for _ in range(count):
        head = raw[at : at + head_size]
        seen = _last_seen.get(head)
        if not seen or not raw.startswith(seen[0], at):
            seen = _entry(raw, at, None)
            if len(_last_seen) > _LARGEST_COUNT:
                _last_seen.clear()
            if len(seen[0]) <= 2 * LONGEST_ENTRY:
                _last_seen[head] = seen
        encoded, entry = seen
        at += len(encoded)
        if entry.joined != b"":
            yield entry


def _entry(raw: bytes, start: int, surplus: int | None) -> tuple[bytes, Entry]:
    """The entry at `start`, after its bytes."""
    name, multiplicity, stated_vr, items = _ENTRY.unpack_from(raw, start)
    at = start + _ENTRY.size
    values = []
    if not 0 <= items <= _LARGEST_COUNT:
        raise ValueError
    for _ in range(items):
        first_length, second_length = _ITEM.unpack_from(raw, at)
        length = second_length if surplus is None else first_length - surplus
        at += _ITEM.size
        if length < 0 and surplus is not None:
            break
        if not 0 <= length <= len(raw) - at:
            raise ValueError
        values.append(raw[at : at + length].partition(b"\0")[0].strip() if length else b"")
        at += length + -length % 4  # Each value is padded to a multiple of four bytes.
    if multiplicity:
        values = values[:multiplicity]
    joined = b"\\".join(values).rstrip(b"\\")
    vr = _text(stated_vr)
    # All values are text, whatever their VR. DS takes in each kind of number, with the digits as given.
    if vr in vrs.STRUCT_CODES:
        vr = "DS"
    elif vr not in _AS_TEXT:
        vr = "LO"
    return raw[start:at], Entry(_text(name), vr, joined if len(joined) <= LONGEST_ENTRY else None)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin_1")

"""The entries of a Siemens CSA header, a table of named values inside one private element.

The layout is the one that nibabel and csa-header read. Both need NumPy, and refuse a whole header for one bad value.
"""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.text.charsets import CharacterSet

LONGEST_ENTRY = 4096
"""A longer one, such as the protocol's text, is left out."""

Entries = dict[str, list[str | None]]
"""Each name with its VR and its values, in the form of an element."""

_VERSION_2 = b"SV10"
_COUNT = struct.Struct("<L4x")
_ENTRY = struct.Struct("<64sl4s4xl4x")
_ITEM = struct.Struct("<ll8x")
_VERSION_2_START = 8
_LARGEST_COUNT = 1000
_AS_TEXT = vrs.ALL - vrs.BINARY - {"SQ", "AT"}


def is_csa(creator: str, raw: bytes) -> bool:
    return raw.startswith(_VERSION_2) or creator.upper() in ("SIEMENS CSA HEADER", "SIEMENS CSA NON-IMAGE")


def entries_of(raw: bytes, charset: CharacterSet) -> tuple[Entries, bool]:
    """The entries that have a value, and whether the header could be read to its end."""
    entries: Entries = {}
    try:
        for _, name, vr, joined in _table(raw):
            if name:
                entries[name] = [vr, None if joined is None else charset.decode(joined, vr)[0]]
    except (struct.error, ValueError):
        return entries, False
    return entries, True


class _Entry(NamedTuple):
    raw: bytes
    name: str
    vr: str
    joined: bytes | None
    """Its values; None if they are too long."""


_last_seen: dict[bytes, _Entry] = {}
"""By the bytes of its head. Most entries of an image's header are those of the image before."""


def _table(raw: bytes) -> Iterator[_Entry]:
    """The entries that have a value. Raises ValueError or struct.error where the header is damaged."""
    is_version_2 = raw.startswith(_VERSION_2)
    at = _VERSION_2_START if is_version_2 else 0
    (count,) = _COUNT.unpack_from(raw, at)
    at += _COUNT.size
    if not 0 < count <= _LARGEST_COUNT:
        raise ValueError
    surplus = None if is_version_2 else 0
    for number in range(count):
        head = raw[at : at + _ENTRY.size]
        if number == 1 and not is_version_2:  # From here on, each length is too great by this entry's count of items.
            *_, surplus = _ENTRY.unpack(head)
        entry = _last_seen.get(head) if is_version_2 else None
        if not entry or not raw.startswith(entry.raw, at):
            entry = _entry(raw, at, surplus)
            if len(_last_seen) > _LARGEST_COUNT:
                _last_seen.clear()
            if is_version_2 and len(entry.raw) <= 2 * LONGEST_ENTRY:
                _last_seen[head] = entry
        at += len(entry.raw)
        if entry.joined != b"":
            yield entry


def _entry(raw: bytes, start: int, surplus: int | None) -> _Entry:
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
        values.append(raw[at : at + length].partition(b"\0")[0].strip())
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
    return _Entry(raw[start:at], _text(name), vr, joined if len(joined) <= LONGEST_ENTRY else None)


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin_1")

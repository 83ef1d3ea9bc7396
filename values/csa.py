"""The entries of a Siemens CSA header, a table of named values inside one private element.

The layout is the one that nibabel and csa-header read. Both need NumPy, and refuse a whole header for one bad value.
"""

import struct
from collections.abc import Iterator

from dicomseek.values import vr as vrs
from dicomseek.values.charsets import CharacterSet

LONGEST_ENTRY = 4096
"""A longer one, such as the protocol's text, is left out."""

Entries = dict[str, list[str | None]]
"""Each name with its VR and its values, in the form of an element."""

_VERSION_2 = b"SV10"
_COUNT = struct.Struct("<L4x")
_ENTRY = struct.Struct("<64sl4s4xl4x")
_ITEM = struct.Struct("<ll8x")
_MOST = 1000
_AS_TEXT = vrs.ALL - vrs.BINARY - {"SQ", "AT"}


def is_csa(creator: str, raw: bytes) -> bool:
    return raw.startswith(_VERSION_2) or creator.upper() in ("SIEMENS CSA HEADER", "SIEMENS CSA NON-IMAGE")


def entries_of(raw: bytes, charset: CharacterSet) -> tuple[Entries, bool]:
    """The entries that have a value, and whether the header could be read to its end."""
    entries: Entries = {}
    try:
        for name, vr, values in _table(raw):
            if not name or not (joined := b"\\".join(values).rstrip(b"\\")):
                continue
            # All values are text, whatever their VR. DS takes in each kind of number, with the digits as given.
            vr = "DS" if vr in vrs.STRUCT_CODES else vr if vr in _AS_TEXT else "LO"
            entries[name] = [vr, charset.decode(joined, vr)[0] if len(joined) <= LONGEST_ENTRY else None]
    except (struct.error, ValueError):
        return entries, False
    return entries, True


def _table(raw: bytes) -> Iterator[tuple[str, str, list[bytes]]]:
    at = 8 if (is_version_2 := raw.startswith(_VERSION_2)) else 0
    (count,) = _COUNT.unpack_from(raw, at)
    at, surplus = at + _COUNT.size, 0
    if not 0 < count <= _MOST:
        raise ValueError
    for number in range(count):
        name, multiplicity, vr, items = _ENTRY.unpack_from(raw, at)
        at += _ENTRY.size
        if not 0 <= items <= _MOST:
            raise ValueError
        if number == 1:  # In version 1, each length is too great by the second entry's number of items.
            surplus = items
        values = []
        for _ in range(items):
            first_length, second_length = _ITEM.unpack_from(raw, at)
            length, at = second_length if is_version_2 else first_length - surplus, at + _ITEM.size
            if length < 0 and not is_version_2:
                break
            if not 0 <= length <= len(raw) - at:
                raise ValueError
            values.append(raw[at : at + length].partition(b"\0")[0].strip() if length else b"")
            at += length + -length % 4
        if values:
            yield _text(name), _text(vr), values[: multiplicity or None]


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("ascii")

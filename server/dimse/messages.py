"""DIMSE commands and statuses (PS3.7 9.3), and the PDUs that carry messages (PS3.8 9.3.5)."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import Any

from pydicom.datadict import dictionary_VR, keyword_for_tag, tag_for_keyword

COMMAND, LAST = 1, 2
NO_DATA_SET = 0x0101
RESPONSE = 0x8000
_P_DATA = struct.Struct(">BxLLBB")
_LONGEST_COMMENT = 64
_LONGEST_PDU = 1 << 20
_keyword = lru_cache(keyword_for_tag)

Command = dict[str, Any]
"""Its values by keyword."""


class Service(IntEnum):
    STORE = 0x0001
    GET = 0x0010
    FIND = 0x0020
    MOVE = 0x0021
    CANCEL = 0x0FFF


class Status(IntEnum):
    """PS3.4 Tables C.4-1 to C.4-3."""

    SUCCESS = 0x0000
    OUT_OF_RESOURCES = 0xA700
    CANNOT_COUNT_MATCHES = 0xA701
    CANNOT_SEND = 0xA702
    UNKNOWN_DESTINATION = 0xA801
    IDENTIFIER_DOES_NOT_FIT = 0xA900
    NOT_ALL_SENT = 0xB000
    UNREADABLE = 0xC000
    ENGINE_FAILED = 0xC001
    CANCELLED = 0xFE00
    PENDING = 0xFF00
    PENDING_WITHOUT_SOME_KEYS = 0xFF01


def comment_of(text: str) -> str:
    return "".join(one if " " <= one <= "~" and one != "\\" else "?" for one in text)[:_LONGEST_COMMENT]


def command(field: int, *, has_data_set: bool, **values: int | str | None) -> bytes:
    """`values` are by keyword. One that is None is left out."""
    values |= {"CommandField": field, "CommandDataSetType": 1 if has_data_set else NO_DATA_SET}
    elements = sorted((*_entry(keyword), value) for keyword, value in values.items() if value is not None)
    rest = b"".join(_element(*one) for one in elements)
    return struct.pack("<HHLL", 0, 0, 4, len(rest)) + rest


def fields_of(encoded: bytes) -> Command:
    fields: Command = {}
    while encoded:
        _, tag, length = struct.unpack_from("<HHL", encoded)
        raw, encoded = encoded[8 : 8 + length], encoded[8 + length :]
        if keyword := _keyword(tag):
            fields[keyword] = (
                int.from_bytes(raw, "little") if _entry(keyword)[1] == "US" else raw.decode("latin_1").strip(" \0")
            )
    return fields


@lru_cache
def _entry(keyword: str) -> tuple[int, str]:
    return tag_for_keyword(keyword) or 0, dictionary_VR(keyword)


def _element(tag: int, vr: str, value: int | str) -> bytes:
    if isinstance(value, str):
        raw = value.encode("ascii", "replace") + (b"\0" if vr == "UI" else b" ") * (len(value) % 2)
    else:
        raw = struct.pack("<HH", *divmod(value, 0x10000)) if vr == "AT" else struct.pack("<H", min(value, 0xFFFF))
    return struct.pack("<HHL", 0, tag, len(raw)) + raw


def pdus(context_id: int, kind: int, data: bytes, longest: int, *, is_last: bool = True) -> bytes:
    """None is longer than the peer accepts."""
    room = max(min(longest or _LONGEST_PDU, _LONGEST_PDU) - 6, 2) // 2 * 2
    if len(data) <= room:
        return _P_DATA.pack(4, len(data) + 6, len(data) + 2, context_id, kind | LAST * is_last) + data
    parts: list[bytes | memoryview] = []
    for at in range(0, len(data), room):
        piece, ends = memoryview(data)[at : at + room], is_last and at + room >= len(data)
        parts += _P_DATA.pack(4, len(piece) + 6, len(piece) + 2, context_id, kind | LAST * ends), piece
    return b"".join(parts)


def message(context_id: int, start: bytes, data_set: Iterable[bytes] | None, longest: int) -> Iterator[bytes]:
    """A command and its data set, in pieces to write. Every fragment has an even length."""
    before, held = pdus(context_id, COMMAND, start, longest), b""
    for chunk in data_set or ():
        if even := len(held) // 2 * 2:
            yield before + pdus(context_id, 0, held[:even], longest, is_last=False)
            before = b""
        held = held[even:] + chunk
    yield before + (b"" if data_set is None else pdus(context_id, 0, held + bytes(len(held) % 2), longest))

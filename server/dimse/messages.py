"""DIMSE commands and statuses (PS3.7 9.3), and the PDUs that carry messages (PS3.8 9.3.5)."""

import struct
from collections.abc import Iterable, Iterator
from enum import IntEnum
from functools import lru_cache
from typing import Any

from pydicom.datadict import dictionary_VR, keyword_for_tag, tag_for_keyword

# The bits of a fragment's message control header (PS3.8 E.2).
DATA_SET = 0
COMMAND = 1
LAST = 2
P_DATA_TF = 4
NO_DATA_SET = 0x0101
RESPONSE = 0x8000
_P_DATA = struct.Struct(">BxLLBB")
# Within a PDU, a fragment follows its length and then two bytes: its context and its control header.
_FRAGMENT_HEAD = 6
_CONTEXT_AND_CONTROL = 2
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
    NOT_AUTHORIZED = 0x0124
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
    """Returns the text as a valid Error Comment."""
    return "".join(char if " " <= char <= "~" and char != "\\" else "?" for char in text)[:_LONGEST_COMMENT]


def command(field: int, *, has_data_set: bool, **values: int | str | None) -> bytes:
    """Returns an encoded command set. `values` are by keyword, and those that are None are left out."""
    values |= {"CommandField": field, "CommandDataSetType": 1 if has_data_set else NO_DATA_SET}
    elements = sorted((*_entry(keyword), value) for keyword, value in values.items() if value is not None)
    rest = b"".join(_element(*element) for element in elements)
    return struct.pack("<HHLL", 0, 0, 4, len(rest)) + rest


def fields_of(encoded: bytes) -> Command:
    fields: Command = {}
    while encoded:
        _, tag, length = struct.unpack_from("<HHL", encoded)
        raw = encoded[8 : 8 + length]
        encoded = encoded[8 + length :]
        keyword = _keyword(tag)
        if not keyword:
            continue
        _, vr = _entry(keyword)
        fields[keyword] = int.from_bytes(raw, "little") if vr == "US" else raw.decode("latin_1").strip(" \0")
    return fields


@lru_cache
def _entry(keyword: str) -> tuple[int, str]:
    return tag_for_keyword(keyword) or 0, dictionary_VR(keyword)


def _element(tag: int, vr: str, value: int | str) -> bytes:
    if isinstance(value, str):
        raw = value.encode("ascii", "replace")
        if len(raw) % 2:
            raw += b"\0" if vr == "UI" else b" "
    elif vr == "AT":
        raw = struct.pack("<HH", *divmod(value, 0x10000))
    else:
        raw = struct.pack("<H", min(value, 0xFFFF))
    return struct.pack("<HHL", 0, tag, len(raw)) + raw


def pdus(context_id: int, kind: int, data: bytes, longest: int, *, is_last: bool = True) -> bytes:
    """Returns the data as P-DATA-TF PDUs that are no longer than the peer accepts."""
    fragment_size = max(min(longest or _LONGEST_PDU, _LONGEST_PDU) - _FRAGMENT_HEAD, 2) // 2 * 2
    final_control = kind | LAST if is_last else kind
    size = len(data)
    if size <= fragment_size:
        return (
            _P_DATA.pack(P_DATA_TF, size + _FRAGMENT_HEAD, size + _CONTEXT_AND_CONTROL, context_id, final_control)
            + data
        )
    parts: list[bytes | memoryview] = []
    for start in range(0, size, fragment_size):
        fragment = memoryview(data)[start : start + fragment_size]
        control = final_control if start + fragment_size >= size else kind
        length = len(fragment)
        parts.append(
            _P_DATA.pack(P_DATA_TF, length + _FRAGMENT_HEAD, length + _CONTEXT_AND_CONTROL, context_id, control)
        )
        parts.append(fragment)
    return b"".join(parts)


def message(context_id: int, command_set: bytes, data_set: Iterable[bytes] | None, longest: int) -> Iterator[bytes]:
    """Yields a command and its data set, in pieces to write. Every fragment has an even length."""
    unsent_command = pdus(context_id, COMMAND, command_set, longest)
    if data_set is None:
        yield unsent_command
        return
    held = b""  # A chunk is held back until it is known whether it is the last.
    for chunk in data_set:
        even_length = len(held) // 2 * 2
        if even_length:
            yield unsent_command + pdus(context_id, DATA_SET, held[:even_length], longest, is_last=False)
            unsent_command = b""
        held = held[even_length:] + chunk
    yield unsent_command + pdus(context_id, DATA_SET, held + bytes(len(held) % 2), longest)

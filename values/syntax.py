"""Where the elements of an encoded data set begin and end (PS3.5 7)."""

import struct
from dataclasses import dataclass
from functools import cache
from itertools import count

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values import vr as vrs
from dicomseek.values.limits import check_count, check_nesting

ITEM = 0xFFFEE000
ITEM_END = 0xFFFEE00D
SEQUENCE_END = 0xFFFEE0DD
UNDEFINED_LENGTH = 0xFFFFFFFF
LONGEST_HEAD = 12

Bytes = bytes | memoryview

_VR_NAMES = {vr.encode(): vr for vr in vrs.ALL}


class Truncated(InvalidDicom):
    """The bytes end inside an element."""

    def __init__(self) -> None:
        super().__init__("it is cut off inside its header")


@dataclass(frozen=True, slots=True, eq=False)
class Syntax:
    """How elements are encoded. Get one from `syntax`, so that there is one object for each."""

    explicit: bool
    order: str
    _tag_and_length: struct.Struct
    _tag_and_vr: struct.Struct
    _length: struct.Struct

    def head(self, data: Bytes, at: int) -> tuple[int, str | None, int, int]:
        """The tag, VR (None if implicit), length and start of the value of the element at `at`."""
        try:
            if self.explicit:
                group, element, code, length = self._tag_and_vr.unpack_from(data, at)
                # Some writers slip implicit elements into an explicit data set.
                if group != 0xFFFE and (vr := _VR_NAMES.get(code)):
                    if vr in vrs.LONG_LENGTH:
                        return group << 16 | element, vr, self._length.unpack_from(data, at + 8)[0], at + 12
                    return group << 16 | element, vr, length, at + 8
                if group != 0xFFFE and code.isalpha() and code.isupper():
                    return group << 16 | element, "UN", length, at + 8
            group, element, length = self._tag_and_length.unpack_from(data, at)
        except struct.error:
            raise Truncated from None
        return group << 16 | element, None, length, at + 8

    def of_items(self, vr: str | None, data: Bytes, at: int) -> "Syntax":
        """The syntax inside a sequence whose first item is at `at`. Under UN it is implicit (PS3.5 6.2.2)."""
        if vr != "UN":
            return self
        if data[at : at + 2] == b"\xff\xfe":
            return self
        return syntax(explicit=data[at + 12 : at + 14] in _VR_NAMES)

    def end_of_undefined(self, data: Bytes, at: int, vr: str | None, depth: int = 0) -> int:
        """The end of a value of undefined length that starts at `at`, its delimiter included."""
        check_nesting(depth)
        inner = self.of_items(vr, data, at)
        for number in count():
            tag, _, length, at = inner.head(data, at)
            if tag == SEQUENCE_END:
                break
            check_count(number)
            expect_item(tag)
            if length != UNDEFINED_LENGTH:
                at += length
                continue
            for member in count():
                check_count(member)
                tag, vr, length, at = inner.head(data, at)
                if tag == ITEM_END:
                    break
                at = inner.end_of_undefined(data, at, vr, depth + 1) if length == UNDEFINED_LENGTH else at + length
        return at


def expect_item(tag: int) -> None:
    if tag != ITEM:
        raise InvalidDicom(f"a sequence holds ({tag >> 16:04X},{tag & 0xFFFF:04X}) where an item should be")


def syntax(*, explicit: bool, big_endian: bool = False) -> Syntax:
    return _syntax(explicit, ">" if big_endian else "<")


@cache
def _syntax(explicit: bool, order: str) -> Syntax:
    return Syntax(explicit, order, *(struct.Struct(order + layout) for layout in ("HHL", "HH2sH", "L")))


def sniff(data: bytes, at: int) -> Syntax:
    """The syntax that the first element is really in, whatever the file declares."""
    explicit = data[at + 4 : at + 6] in _VR_NAMES
    group = data[at : at + 2]
    return syntax(explicit=explicit, big_endian=explicit and group < group[::-1])

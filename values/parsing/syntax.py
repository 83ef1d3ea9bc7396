"""How the heads of elements are encoded (PS3.5 7)."""

import struct
from dataclasses import dataclass
from functools import cache

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary import vr as vrs

ITEM = 0xFFFEE000
ITEM_END = 0xFFFEE00D
SEQUENCE_END = 0xFFFEE0DD
DELIMITERS = frozenset({ITEM, ITEM_END, SEQUENCE_END})
UNDEFINED_LENGTH = 0xFFFFFFFF
SHORT_HEAD = 8
LONG_HEAD = 12
ITEM_TO_FIRST_VR = 14
"""The length of an item's head, with the tag and the VR of its first element."""

VR_NAMES = {vr.encode(): vr for vr in vrs.ALL}


class Truncated(InvalidDicom):
    """The bytes end inside an element."""

    def __init__(self) -> None:
        super().__init__("it is cut off inside its header")


@dataclass(frozen=True, slots=True, eq=False)
class Syntax:
    """A VR encoding in a byte order. Get it from `syntax`, so that there is only one object for each."""

    explicit: bool
    order: str
    implicit_head: struct.Struct
    """Group, element and length. Items and delimiters have this head in every syntax."""
    explicit_head: struct.Struct
    """Group, element, VR, and the length or else two reserved bytes."""
    long_length: struct.Struct
    item_end: bytes
    sequence_end: bytes

    @property
    def other(self) -> "Syntax":
        """The other VR encoding, in the same byte order."""
        return _syntax(not self.explicit, self.order)

    def of_items(self, vr: str | None, start: bytes) -> "Syntax":
        """The syntax inside a sequence whose value starts so. Under UN it should be implicit (PS3.5 6.2.2)."""
        if vr != "UN" or start.startswith(b"\xff\xfe"):
            return self
        return syntax(explicit=start[ITEM_TO_FIRST_VR - 2 : ITEM_TO_FIRST_VR] in VR_NAMES)


def syntax(*, explicit: bool, big_endian: bool = False) -> Syntax:
    return _syntax(explicit, ">" if big_endian else "<")


@cache
def _syntax(explicit: bool, order: str) -> Syntax:
    implicit_head = struct.Struct(order + "HHL")
    explicit_head = struct.Struct(order + "HH2sH")
    length = struct.Struct(order + "L")
    item_end = implicit_head.pack(*divmod(ITEM_END, 0x10000), 0)
    sequence_end = implicit_head.pack(*divmod(SEQUENCE_END, 0x10000), 0)
    return Syntax(explicit, order, implicit_head, explicit_head, length, item_end, sequence_end)


def sniff(data: bytes, at: int = 0) -> Syntax:
    """The syntax that the element at `at` is really in, whatever the file declares."""
    explicit = data[at + 4 : at + 6] in VR_NAMES
    group = data[at : at + 2]
    return _syntax(explicit, ">" if explicit and group < group[::-1] else "<")


def tag_text(tag: int) -> str:
    return f"({tag >> 16:04X},{tag & 0xFFFF:04X})"

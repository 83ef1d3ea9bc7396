"""The sequences of a large header, copied as they stream by without the bulk data that they hold.

Nothing is decoded here, so a header that is past a limit is refused before it has cost much memory.
"""

import struct
from itertools import count

from dicomseek.indexer.reading.buffer import ReadBuffer
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values import decoding
from dicomseek.values.limits import TooLarge, check_count, check_nesting, check_total
from dicomseek.values.syntax import (
    ITEM_END,
    LONGEST_HEAD,
    SEQUENCE_END,
    UNDEFINED_LENGTH,
    Syntax,
    Truncated,
    expect_item,
)

LARGE = 1 << 20
"""The size of a header from which on its sequences are read this way."""
_NO_END = 1 << 63
_IN_SIGHT = LONGEST_HEAD + 16
# Enough of a value for decoding to take it for bulk data.
_STUMPS = decoding.LONGEST_BINARY + 2, decoding.LONGEST_UNKNOWN + 2


class LargeValues:
    """Reads any number of elements of one header."""

    def __init__(self, buffer: ReadBuffer) -> None:
        self._buffer = buffer
        self._copy = bytearray()
        self._cut = 0
        self._members = 0

    def element(self, encoded: Syntax) -> bytes:
        """The next element, which decodes as the whole one would."""
        self._element(encoded, _NO_END, 0)
        raw, self._copy = bytes(self._copy), bytearray()
        return raw

    def _element(self, encoded: Syntax, end: int, depth: int) -> int:
        number, vr, length, head = self._head(encoded, end)
        if number == ITEM_END:
            return number
        buffer, tag = self._buffer, f"{number:08X}"
        start = buffer.data[buffer.at : buffer.at + 4]
        if vr and head < LONGEST_HEAD:  # Its length has two bytes, so it is small.
            self._take(length, end)
        elif length == UNDEFINED_LENGTH or decoding.is_sequence(tag, vr, start):
            self._sequence(encoded, tag, vr, length, end, depth)
        else:
            stumps = (size for size in _STUMPS if size < length and decoding.is_bulk(tag, vr, size, start))
            self._value(encoded, length, next(stumps, length), end)
        return number

    def _sequence(self, encoded: Syntax, tag: str, vr: str | None, length: int, end: int, depth: int) -> None:
        check_nesting(depth)
        buffer, at, cut = self._buffer, len(self._copy), self._cut
        inner = encoded.of_items(vr, buffer.data, buffer.at)
        are_fragments = not decoding.is_sequence(tag, vr, buffer.data[buffer.at : buffer.at + 4])
        items = count()
        if length == UNDEFINED_LENGTH:
            while self._item(inner, end, depth, are_fragments):
                check_count(next(items))
            if len(self._copy) - at > LARGE:  # Or decoding would look for its end again at each depth.
                self._set_length(encoded, at, len(self._copy) - at)
            return
        if (own_end := buffer.position + length) > end:
            raise Truncated
        try:
            while buffer.position < own_end and self._item(inner, own_end, depth, are_fragments):
                check_count(next(items))
        except TooLarge:
            raise
        except InvalidDicom:
            pass  # Decoding meets the same damage, and it costs only this sequence.
        self._take(own_end - buffer.position, end)
        self._set_length(encoded, at, length - (self._cut - cut))

    def _item(self, encoded: Syntax, end: int, depth: int, is_fragment: bool) -> bool:
        """Returns whether there was one."""
        number, _, length, _ = self._head(encoded, end)
        if number == SEQUENCE_END:
            return False
        expect_item(number)
        buffer, at, cut, elements = self._buffer, len(self._copy), self._cut, count()
        if length == UNDEFINED_LENGTH:
            while self._element(encoded, end, depth + 1) != ITEM_END:
                check_count(next(elements))
        elif is_fragment:
            self._value(encoded, length, _STUMPS[0], end)
        else:
            own_end = min(buffer.position + length, end)
            try:
                while buffer.position < own_end and self._element(encoded, own_end, depth + 1) != ITEM_END:
                    check_count(next(elements))
                self._take(own_end - buffer.position, end)
            finally:
                self._set_length(encoded, at, length - (self._cut - cut))
        return True

    def _head(self, encoded: Syntax, end: int) -> tuple[int, str | None, int, int]:
        """Copy an element's head. Returns its tag, VR and length, and the size of the head."""
        buffer = self._buffer
        buffer.need(_IN_SIGHT)
        number, vr, length, start = encoded.head(buffer.data, buffer.at)
        if number not in (ITEM_END, SEQUENCE_END):
            check_total(self._members)
            self._members += 1
        self._take(head := start - buffer.at, end)
        return number, vr, length, head

    def _value(self, encoded: Syntax, length: int, stump: int, end: int) -> None:
        if self._buffer.position + length > end:
            raise Truncated
        kept = min(stump, length)
        self._set_length(encoded, len(self._copy), kept)
        self._take(kept, end)
        self._buffer.skip(length - kept)
        self._cut += length - kept

    def _take(self, size: int, end: int) -> None:
        buffer = self._buffer
        if buffer.position + size > end or not buffer.need(size):
            raise Truncated
        self._copy += buffer.data[buffer.at : buffer.at + size]
        buffer.at += size

    def _set_length(self, encoded: Syntax, value_at: int, length: int) -> None:
        struct.pack_into(encoded.order + "L", self._copy, value_at - 4, length)

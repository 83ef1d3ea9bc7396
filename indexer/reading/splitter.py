"""Splitting a data set into its top-level elements, which are remembered by their bytes."""

import struct

from dicomseek.indexer.documents.instance import Fragment
from dicomseek.indexer.reading.buffer import ReadBuffer
from dicomseek.indexer.reading.large_values import LARGE, LargeValues
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values import attributes, decoding
from dicomseek.values.limits import check_count
from dicomseek.values.syntax import ITEM, LONGEST_HEAD, SEQUENCE_END, UNDEFINED_LENGTH, Syntax, Truncated, expect_item

_MOST_CHUNKS = 10_000
_MOST_BYTES = 2 << 20
_LARGEST_REMEMBERED = 64 << 10


class Chunk:
    """One top-level element."""

    __slots__ = ("fragment", "raw", "scope", "sets_scope", "start", "syntax", "tag", "vr")

    def __init__(self, raw: bytes, tag: str, vr: str | None, start: int, syntax: Syntax) -> None:
        self.raw = raw
        """Empty for bulk data."""
        self.tag = tag
        self.vr = vr
        self.start = start
        self.syntax = syntax
        self.sets_scope = tag == attributes.TIMEZONE or decoding.sets_context(tag)
        """Whether the meaning of other elements depends on it."""
        self.scope: object = None
        self.fragment: Fragment | None = None
        """Its conversion, which holds within `scope`."""

    @property
    def value(self) -> tuple[str | None, bytes | None]:
        return self.vr, self.raw[self.start :] if self.raw else None


class Splitter:
    """Splits one data set after another, all in the same syntax."""

    def __init__(self, syntax: Syntax, *, meta: bool = False) -> None:
        self._syntax = syntax
        self._meta = meta
        self._elements: dict[bytes, Chunk] = {}
        self._bulk: dict[tuple[str, str | None], Chunk] = {}
        self._bytes = 0

    def split(self, buffer: ReadBuffer) -> list[Chunk]:
        """The chunks up to the end of the stream or, for file meta information, of group 0002."""
        chunks: list[Chunk] = []
        large = LargeValues(buffer)
        while self._has_more(buffer) and not _is_padding(buffer.data[buffer.at : buffer.at + 8]):
            check_count(len(chunks))
            if self._element(buffer, large, chunks):
                self._after_pixel_data(buffer, large, chunks)
                break
        return chunks

    def _has_more(self, buffer: ReadBuffer) -> bool:
        if buffer.at + LONGEST_HEAD + 4 > len(buffer.data):
            buffer.need(LONGEST_HEAD + 4)
        return buffer.data.startswith(b"\x02\0", buffer.at) if self._meta else buffer.at < len(buffer.data)

    def _element(self, buffer: ReadBuffer, large: LargeValues, chunks: list[Chunk]) -> bool:
        """Take the next element. Returns whether it is pixel data, which is left to be passed over."""
        number, vr, length, start = self._syntax.head(buffer.data, buffer.at)
        if length <= decoding.LONGEST_BINARY and (known := self._elements.get(buffer.data[buffer.at : start + length])):
            buffer.at = start + length
            chunks.append(known)
            return False
        tag, head = f"{number:08X}", start - buffer.at
        if tag in decoding.PIXEL_DATA and length:
            vr = vr or ("OB" if length == UNDEFINED_LENGTH else None)  # Encapsulated (PS3.5 A.4).
            chunks.append(self._bulk_chunk(tag, vr))
            return True
        first = buffer.data[start : start + 4]
        if undefined := length == UNDEFINED_LENGTH:
            length = self._undefined_length(buffer, head, vr)
        if buffer.kept + length > LARGE and (undefined or decoding.is_sequence(tag, vr, first)):
            raw = large.element(self._syntax)
            is_bulk = decoding.is_bulk(tag, vr, len(raw) - head, first)
            chunks.append(self._bulk_chunk(tag, vr) if is_bulk else Chunk(raw, tag, vr, head, self._syntax))
            return False
        if length > decoding.LONGEST_BINARY and decoding.is_bulk(tag, vr, length, first):
            buffer.skip(head + length)
            chunks.append(self._bulk_chunk(tag, vr))
            return False
        if not buffer.need(head + length):
            raise Truncated
        raw = buffer.data[buffer.at : buffer.at + head + length]
        buffer.at += len(raw)
        chunks.append(self._elements.get(raw) or self._remember(Chunk(raw, tag, vr, head, self._syntax)))
        return False

    def _undefined_length(self, buffer: ReadBuffer, head: int, vr: str | None) -> int:
        """The length of the value; still undefined if the header turns out to be large."""
        while buffer.kept <= LARGE:
            try:
                return self._syntax.end_of_undefined(buffer.data, buffer.at + head, vr) - buffer.at - head
            except Truncated:
                buffer.grow()
        return UNDEFINED_LENGTH

    def _after_pixel_data(self, buffer: ReadBuffer, large: LargeValues, chunks: list[Chunk]) -> None:
        """Private groups and signatures may follow. Damage from here on does not cost the header."""
        try:
            self._pass_pixel_data(buffer)
            while self._has_more(buffer):
                if f"{self._syntax.head(buffer.data, buffer.at)[0]:08X}" <= chunks[-1].tag:
                    return
                if self._element(buffer, large, chunks):
                    self._pass_pixel_data(buffer)
        except InvalidDicom:
            return

    def _pass_pixel_data(self, buffer: ReadBuffer) -> None:
        _, _, length, start = self._syntax.head(buffer.data, buffer.at)
        buffer.at = start
        if length != UNDEFINED_LENGTH:
            buffer.skip(length)
            return
        tag, _, length, _ = self._syntax.head(buffer.peek(8), 0)
        expect_item(tag)
        # The offset table leads straight to the last frame, where it has been written and tells the truth.
        buffer.skip(8 + max(length - 4, 0))
        last_frame = struct.unpack("<L", buffer.peek(4).ljust(4, b"\0"))[0] if length >= 4 else 0
        buffer.skip(min(length, 4) + last_frame)
        while (head := self._syntax.head(buffer.peek(8), 0))[0] == ITEM:
            buffer.skip(8 + head[2])
        if head[0] != SEQUENCE_END:
            raise Truncated
        buffer.skip(8)

    def _remember(self, chunk: Chunk) -> Chunk:
        if len(chunk.raw) <= _LARGEST_REMEMBERED:
            if len(self._elements) >= _MOST_CHUNKS or self._bytes > _MOST_BYTES:
                self._elements.clear()
                self._bulk.clear()
                self._bytes = 0
            self._elements[chunk.raw] = chunk
            self._bytes += len(chunk.raw)
        return chunk

    def _bulk_chunk(self, tag: str, vr: str | None) -> Chunk:
        return self._bulk.get((tag, vr)) or self._bulk.setdefault((tag, vr), Chunk(b"", tag, vr, 0, self._syntax))


def _is_padding(start: bytes) -> bool:
    """Zeros or a line break that a program left after the last element."""
    return start == bytes(8) or (len(start) < 8 and not start.strip(b"\0\r\n"))

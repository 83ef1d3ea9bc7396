"""Splitting a data set into chunks, remembered by their bytes.

Neighbouring files differ in a dozen elements. What stays the same between them is joined into runs, and a run
is recognised by one comparison of bytes.
"""

import struct
from itertools import groupby

from dicomseek.indexer.documents import Fragment
from dicomseek.indexer.window import Window
from dicomseek.values import attributes, decoding
from dicomseek.values.errors import InvalidDicom
from dicomseek.values.syntax import (
    ITEM,
    LONGEST_HEAD,
    SEQUENCE_END,
    UNDEFINED_LENGTH,
    Syntax,
    Truncated,
    expect_item,
)

_MOST_CHUNKS = 10_000
_MOST_BYTES = 2 << 20
_LARGEST_REMEMBERED = 64 << 10


class Chunk:
    """One top-level element, or a run of them."""

    __slots__ = (
        "fragment",
        "last",
        "members",
        "raw",
        "scope",
        "seen",
        "setters",
        "start",
        "syntax",
        "tag",
        "vr",
    )

    def __init__(self, raw: bytes, tag: str, vr: str | None, start: int, syntax: Syntax) -> None:
        self.raw = raw
        """Empty for bulk data."""
        self.tag = self.last = tag
        self.vr = vr
        self.start = start
        self.syntax = syntax
        self.members: tuple[Chunk, ...] = ()
        self.setters: tuple[bytes, ...] = (raw,) if _sets_scope(tag) else ()
        """The elements in it that the meaning of others depends on."""
        self.seen = -1
        self.scope: object = None
        self.fragment: Fragment | None = None
        """Its conversion, which holds within `scope`."""

    @property
    def value(self) -> decoding.RawElement:
        return self.vr, self.raw[self.start :] if self.raw else None


def _sets_scope(tag: str) -> bool:
    return tag == attributes.TIMEZONE or decoding.sets_context(tag)


def _run_of(chunks: list[Chunk]) -> Chunk:
    run = Chunk(b"".join([chunk.raw for chunk in chunks]), chunks[0].tag, None, 0, chunks[0].syntax)
    run.members = tuple(member for chunk in chunks for member in chunk.members or (chunk,))
    run.setters = tuple(setter for chunk in chunks for setter in chunk.setters)
    run.last = chunks[-1].last
    return run


def in_order(chunks: list[Chunk]) -> bool:
    last = ""
    for chunk in chunks:
        if chunk.tag <= last:
            return False
        last = chunk.last
    return True


class Splitter:
    """Splits one data set after another, all in the same syntax."""

    def __init__(self, syntax: Syntax, *, meta: bool = False) -> None:
        self._syntax = syntax
        self._meta = meta
        self._elements: dict[bytes, Chunk] = {}
        self._runs: dict[bytes, Chunk] = {}
        self._bytes = 0
        self._turn = 0

    def split(self, window: Window) -> list[Chunk]:
        """The chunks up to the end of the stream or, for file meta information, of group 0002."""
        chunks: list[Chunk] = []
        while self._has_more(window):
            start = window.data[window.at : window.at + 4]
            if run := self._runs.get(start):
                window.need(len(run.raw))
                if window.data.startswith(run.raw, window.at):
                    window.at += len(run.raw)
                    chunks.append(run)
                    continue
                del self._runs[start]
                for member in run.members:
                    member.seen = run.seen
            if chunks and self._is_padding(window, start):
                break
            if self._element(window, chunks):
                self._after_pixel_data(window, chunks)
                break
        self._learn(chunks)
        return chunks

    def _has_more(self, window: Window) -> bool:
        if window.at + LONGEST_HEAD + 4 > len(window.data):
            window.need(LONGEST_HEAD + 4)
        return window.data.startswith(b"\x02\0", window.at) if self._meta else window.at < len(window.data)

    def _is_padding(self, window: Window, start: bytes) -> bool:
        """Zeros or a line break that a program left after the last element."""
        return start == b"\0\0\0\0" or (len(start) < 4 and not start.strip(b"\0\r\n"))

    def _element(self, window: Window, chunks: list[Chunk]) -> bool:
        """Take the next element. Returns whether it is pixel data, which is left to be passed over."""
        number, vr, length, start = self._syntax.head(window.data, window.at)
        tag, head = f"{number:08X}", start - window.at
        if tag in decoding.PIXEL_DATA and length:
            vr = vr or ("OB" if length == UNDEFINED_LENGTH else None)  # Encapsulated (PS3.5 A.4).
            chunks.append(Chunk(b"", tag, vr, 0, self._syntax))
            return True
        if length == UNDEFINED_LENGTH:
            length = self._undefined_length(window, head, vr)
            start = window.at + head
        if length > decoding.LONGEST_BINARY and decoding.is_bulk(tag, vr, length, window.data[start : start + 4]):
            window.skip(head + length)
            chunks.append(Chunk(b"", tag, vr, 0, self._syntax))
            return False
        if not window.need(head + length):
            raise Truncated
        raw = window.data[window.at : window.at + head + length]
        window.at += len(raw)
        chunks.append(self._elements.get(raw) or self._remember(Chunk(raw, tag, vr, head, self._syntax)))
        return False

    def _undefined_length(self, window: Window, head: int, vr: str | None) -> int:
        while True:
            try:
                return self._syntax.end_of_undefined(window.data, window.at + head, vr) - window.at - head
            except Truncated:
                window.grow()

    def _after_pixel_data(self, window: Window, chunks: list[Chunk]) -> None:
        """Private groups and signatures may follow. Damage from here on does not cost the header."""
        try:
            self._pass_pixel_data(window)
            while self._has_more(window):
                if f"{self._syntax.head(window.data, window.at)[0]:08X}" <= chunks[-1].last:
                    return
                if self._element(window, chunks):
                    self._pass_pixel_data(window)
        except InvalidDicom:
            return

    def _pass_pixel_data(self, window: Window) -> None:
        _, _, length, start = self._syntax.head(window.data, window.at)
        window.at = start
        if length != UNDEFINED_LENGTH:
            window.skip(length)
            return
        tag, _, length, _ = self._syntax.head(window.peek(8), 0)
        expect_item(tag)
        # The offset table leads straight to the last frame, where it has been written and tells the truth.
        window.skip(8 + max(length - 4, 0))
        last_frame = struct.unpack("<L", window.peek(4).ljust(4, b"\0"))[0] if length >= 4 else 0
        window.skip(min(length, 4) + last_frame)
        while (head := self._syntax.head(window.peek(8), 0))[0] == ITEM:
            window.skip(8 + head[2])
        if head[0] != SEQUENCE_END:
            raise Truncated
        window.skip(8)

    def _remember(self, chunk: Chunk) -> Chunk:
        if len(chunk.raw) <= _LARGEST_REMEMBERED:
            if len(self._elements) >= _MOST_CHUNKS or self._bytes > _MOST_BYTES:
                self._elements.clear()
                self._runs.clear()
                self._bytes = 0
            self._elements[chunk.raw] = chunk
            self._bytes += len(chunk.raw)
        return chunk

    def _learn(self, chunks: list[Chunk]) -> None:
        """Join neighbours that the previous data set had too."""
        previous, self._turn = self._turn, self._turn + 1
        for steady, group in groupby([(chunk.seen == previous, chunk) for chunk in chunks], lambda pair: pair[0]):
            neighbours = [chunk for _, chunk in group]
            if steady and len(neighbours) > 1 and in_order(neighbours):
                run = _run_of(neighbours)
                run.seen = self._turn
                self._runs[run.raw[:4]] = run
        for chunk in chunks:
            chunk.seen = self._turn

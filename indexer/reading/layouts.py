"""The layout that one scanner's files share: stretches of equal bytes, and a few elements between them that vary.

A file that fits a layout is read with one comparison for each stretch and one conversion for each changed element.
"""

import struct
from collections.abc import Callable, Sequence

from dicomseek.indexer.documents.instance import Fragment, joined
from dicomseek.indexer.reading.splitter import Chunk
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values import decoding
from dicomseek.values.syntax import UNDEFINED_LENGTH

Convert = Callable[[bytes], Fragment]


class _Varying:
    """An element whose value is free, with the last value that it had."""

    __slots__ = ("chunk", "convert", "place", "value")

    def __init__(self, chunk: Chunk, convert: Convert, place: int) -> None:
        self.chunk, self.convert, self.place = chunk, convert, place
        self.value = chunk.raw[chunk.start :]


class Layout:
    def __init__(
        self,
        chunks: Sequence[Chunk],
        fragments: Sequence[Fragment],
        converter: Callable[[Chunk], Convert],
        before: "Layout | None",
    ) -> None:
        """`before` is an earlier layout of the same tags. What differs from it is taken to vary, from now on."""
        self._raws = [chunk.raw for chunk in chunks]
        self._varying_at: set[int] = set()
        if before:
            self._varying_at = before._varying_at | {at for at, raw in enumerate(self._raws) if raw != before._raws[at]}
        self.size = sum(map(len, self._raws))
        self.last = chunks[-1]
        self._fragments: list[Fragment] = []
        self._steps: list[tuple[bytes, Callable[[bytes, int], tuple[int]], int, int, _Varying]] = []
        start = 0
        for at in sorted(self._varying_at):
            chunk = chunks[at]
            self._fragments += [joined(fragments[start:at])] if at > start else []
            length = struct.Struct(chunk.syntax.order + ("H" if chunk.vr and chunk.start == 8 else "L"))
            fixed = b"".join(self._raws[start:at]) + chunk.raw[: chunk.start - length.size]
            varying = _Varying(chunk, converter(chunk), len(self._fragments))
            self._steps.append((fixed, length.unpack_from, len(fixed), len(fixed) + length.size, varying))
            self._fragments.append(fragments[at])
            start = at + 1
        self._end = b"".join(self._raws[start:])
        self._fragments += [joined(fragments[start:])] if self._end else []

    def read(self, data: bytes, at: int) -> tuple[list[Fragment], int] | None:
        """The fragments and the position after them, or None if the bytes do not fit."""
        changed, startswith = [], data.startswith
        try:
            for fixed, length_at, to_length, to_value, varying in self._steps:
                if not startswith(fixed, at):
                    return None
                (length,) = length_at(data, at + to_length)
                at += to_value
                if length > decoding.LONGEST_BINARY:
                    chunk = varying.chunk
                    if length == UNDEFINED_LENGTH:
                        length = chunk.syntax.end_of_undefined(data, at, chunk.vr) - at
                    if decoding.is_bulk(chunk.tag, chunk.vr, length, data[at : at + 4]):
                        return None
                value = data[at : (at := at + length)]
                if value != varying.value:
                    changed.append((varying, value))
        except (struct.error, InvalidDicom):
            return None
        if at > len(data) or not startswith(self._end, at):
            return None
        for varying, value in changed:
            self._fragments[varying.place] = varying.convert(value)
            varying.value = value
        return self._fragments, at + len(self._end)

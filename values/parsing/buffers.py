"""Encoded bytes, wherever they are."""

from typing import Protocol


class Buffer(Protocol):
    size: int | None
    """None if only reading to the end would tell."""

    def peek(self, at: int, count: int, /) -> bytes:
        """The bytes at a position: fewer than `count` only at the end. More may be read ahead."""

    def probe(self, at: int, count: int, /) -> bytes:
        """As `peek`, with no reading ahead, for where pixel data follows."""


class InMemory:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self.size: int | None = len(data)

    def peek(self, at: int, count: int, /) -> bytes:
        return self._data[at : at + count]

    probe = peek


def reaches(buffer: Buffer, end: int) -> bool:
    """Whether the buffer holds at least `end` bytes."""
    return end <= buffer.size if buffer.size is not None else bool(buffer.probe(end - 1, 1))

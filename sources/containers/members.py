"""A member of a bundle, whatever the bundle's format."""

import io
from collections.abc import Callable
from contextlib import nullcontext
from typing import IO, Any, NamedTuple

from dicomseek.sources.interface import Span


class Member(NamedTuple):
    name: str
    modified: float | None
    """In seconds since 1970. Without one, the bundle's own time counts."""
    size: int
    open: Callable[[], Any]
    is_compressed: bool = False
    span: Span | None = None


def stored_member(bundle: IO[bytes], name: str, modified: float | None, at: int, size: int) -> Member:
    """A member whose bytes lie in its bundle as they are."""

    def opened() -> nullcontext[Part]:
        bundle.seek(at)
        return nullcontext(Part(bundle, size))

    return Member(name, modified, size, opened, span=Span(at))


class Part:
    """The next bytes of a stream, as a stream."""

    def __init__(self, whole: IO[bytes], size: int) -> None:
        self._whole = whole
        self._start = whole.tell()
        self._end = self._start + size

    def read(self, size: int = -1, /) -> bytes:
        left = max(self._end - self._whole.tell(), 0)
        return self._whole.read(left if size < 0 else min(size, left))

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        if whence == io.SEEK_SET:
            base = self._start
        elif whence == io.SEEK_END:
            base = self._end
        else:
            base = self._whole.tell()
        return self._whole.seek(max(base + offset, self._start)) - self._start

    def tell(self) -> int:
        return self._whole.tell() - self._start

    def seekable(self) -> bool:
        return True

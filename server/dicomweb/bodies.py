"""The bodies of WADO answers."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from dicomseek.server.dicomweb.media import Multipart
from dicomseek.server.streaming import Piece, Pieces

_PIECE = 1 << 20


class Body(NamedTuple):
    content_type: str
    chunks: Iterable[bytes]
    status: int = 200
    headers: tuple[tuple[str, str], ...] = ()
    size: int | None = None
    """Clients read faster if they are told it."""

    def pieces(self) -> Pieces:
        """Yields the body in pieces. A failure within the first megabyte still gets a status of its own."""
        headers = (("content-type", self.content_type), *self.headers)
        unsent = []
        size = 0
        with_size = headers if self.size is None else (*headers, ("content-length", str(self.size)))
        has_begun = False
        try:
            for chunk in self.chunks:
                unsent.append(chunk)
                size += len(chunk)
                if size >= _PIECE:
                    first, *others = _small_ones_joined(unsent)
                    yield Piece(first, True, self.status, with_size, others)
                    unsent = []
                    size = 0
                    has_begun = True
        except Exception:
            if has_begun:  # All that is sound goes out before the answer is broken off.
                yield Piece(b"".join(unsent), True)
            raise
        yield Piece(b"".join(unsent), False, self.status, headers)


def _small_ones_joined(chunks: list[bytes]) -> list[bytes]:
    joined: list[bytes] = []
    for is_large, neighbours in groupby(chunks, _is_large):
        if is_large:
            joined.extend(neighbours)
        else:
            joined.append(b"".join(neighbours))
    return joined


def _is_large(chunk: bytes) -> bool:
    return len(chunk) > _PIECE // 16


def in_parts(media_type: str, parts: Iterable[Body], sizes: Sequence[tuple[str, int]] = ()) -> Body:
    """Returns a multipart body. `sizes` has the content type and the size of every part, if they are known."""

    def chunks() -> Iterator[bytes]:
        for part in parts:
            yield from multipart.part(part.content_type, part.chunks)
        yield multipart.end

    multipart = Multipart(media_type)
    size = len(multipart.end)
    for content_type, part_size in sizes:
        framing = b"".join(multipart.part(content_type, ()))
        size += len(framing) + part_size
    return Body(multipart.content_type, chunks(), size=size if sizes else None)

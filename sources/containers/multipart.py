"""The content of a multipart body (RFC 2046 5.1)."""

import io
import re
from typing import IO

# The first and the last boundary are looked for within so many bytes of either end.
_EDGE = 8 << 10
_BOUNDARY_AND_HEADERS = re.compile(rb"(--\S.*?)[ \t]*\r\n(?:.+\r\n)*\r\n")


def bounds_of_only_part(body: IO[bytes]) -> tuple[int, int] | None:
    """Where the content starts and ends in a body of one part, or None if the body is cut off."""
    size = body.seek(0, io.SEEK_END)
    tail_start = body.seek(max(size - _EDGE, 0))
    tail = body.read()
    body.seek(0)
    head = _BOUNDARY_AND_HEADERS.search(body.read(_EDGE))
    if not head:
        return None
    closing_boundary = tail.rfind(b"\r\n%b--" % head[1])
    if closing_boundary < 0:
        return None
    return head.end(), tail_start + closing_boundary

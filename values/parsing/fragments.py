"""Passing over values of undefined length that are no sequence: encapsulated data (PS3.5 A.4), and plain bytes."""

from typing import NamedTuple

from dicomseek.values.parsing.buffers import Buffer
from dicomseek.values.parsing.syntax import ITEM, SHORT_HEAD, UNDEFINED_LENGTH, Syntax

_FIRST_BLOCK = 4096
_LARGEST_BLOCK = 1 << 20
_OFFSET_SIZE = 4
_WORTH_TRUSTING = 16 << 10


class Extent(NamedTuple):
    end: int | None
    """After the delimiter. None if the bytes end before the value does."""
    is_regular: bool


def extent_of_undefined(buffer: Buffer, start: int, syntax: Syntax, *, trusts_the_size: bool = False) -> Extent:
    """Where a value of undefined length ends.

    Of a regular value, only the heads of the fragments are read, or with an offset table that of the last one.
    With trust in the size, eight last bytes after a fragment are taken for the delimiter, which spares fetching them.
    """
    last_head = (buffer.size or 0) - SHORT_HEAD if trusts_the_size else -1
    last_frame = _last_frame(buffer, start, syntax)
    if last_frame is not None:
        _, stop, head = _walk(buffer, last_frame, syntax, last_head)
        if _is_delimiter(head, syntax):
            return Extent(stop + SHORT_HEAD, is_regular=True)
    last_good, stop, head = _walk(buffer, start, syntax, last_head)
    if _is_delimiter(head, syntax):
        return Extent(stop + SHORT_HEAD, is_regular=True)
    if (delimiter := _find(buffer, last_good, syntax.sequence_end)) is not None:
        return Extent(delimiter + SHORT_HEAD, is_regular=False)
    is_cut = len(head) < SHORT_HEAD or stop == start
    return Extent(None if is_cut else stop, is_regular=is_cut)


def _last_frame(buffer: Buffer, start: int, syntax: Syntax) -> int | None:
    """Where the last frame begins by the Basic Offset Table. None if there is no table, or no item there."""
    table_length = _item_length(buffer.probe(start, SHORT_HEAD), syntax)
    if not table_length or table_length % _OFFSET_SIZE:
        return None
    table_end = start + SHORT_HEAD + table_length
    last_offset = buffer.probe(table_end - _OFFSET_SIZE, _OFFSET_SIZE)
    if len(last_offset) < _OFFSET_SIZE:
        return None
    at: int = table_end + syntax.long_length.unpack(last_offset)[0]
    return None if _item_length(buffer.probe(at, SHORT_HEAD), syntax) is None else at


def _walk(buffer: Buffer, at: int, syntax: Syntax, last_head: int) -> tuple[int, int, bytes]:
    """Where the last fragment begins, where it ends, and the bytes there."""
    last = at
    while True:
        head = buffer.probe(at, SHORT_HEAD)
        length = _item_length(head, syntax)
        if length is None:
            return last, at, head
        last = at
        at += SHORT_HEAD + length
        if at == last_head and length > _WORTH_TRUSTING:
            return last, at, syntax.sequence_end


def _item_length(head: bytes, syntax: Syntax) -> int | None:
    if len(head) < SHORT_HEAD:
        return None
    group, element, length = syntax.implicit_head.unpack(head)
    return length if group << 16 | element == ITEM and length != UNDEFINED_LENGTH else None


def _is_delimiter(head: bytes, syntax: Syntax) -> bool:
    return len(head) == SHORT_HEAD and head[:4] == syntax.sequence_end[:4]


def _find(buffer: Buffer, at: int, wanted: bytes) -> int | None:
    size = _FIRST_BLOCK
    while len(block := buffer.peek(at, size)) >= len(wanted):
        if (found := block.find(wanted)) >= 0:
            return at + found
        at += len(block) - len(wanted) + 1
        size = min(size * 4, _LARGEST_BLOCK)
    return None

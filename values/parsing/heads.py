"""Reading the head of an element where it may be damaged, and finding the next one after bytes that are none."""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.parsing.buffers import Buffer
from dicomseek.values.parsing.syntax import (
    DELIMITERS,
    LONG_HEAD,
    SHORT_HEAD,
    UNDEFINED_LENGTH,
    VR_NAMES,
    Syntax,
)

# Going back further in a compressed stream would inflate it again.
FURTHEST_LOOK = 66 << 10
_MOST_PLACES_TRIED = 200_000
_MAY_BE_A_HEAD = re.compile(
    rb"(?=....(?:%b|..\0\0|\0\0|\xff{4})|\xe0\x7f\x10\0|\xfe\xff|\xff\xfe)" % b"|".join(sorted(VR_NAMES)), re.DOTALL
)


class Head(NamedTuple):
    tag: int
    vr: str | None
    """None if it is implicit, or is no VR."""
    length: int
    start: int
    """Where the value begins."""
    syntax: Syntax
    is_malformed: bool = False
    """Whether its VR is none, or its length is not in the form that its VR has."""

    @property
    def end(self) -> int | None:
        return None if self.length == UNDEFINED_LENGTH else self.start + self.length


@lru_cache(maxsize=16384)
def key_of(tag: int) -> str:
    return f"{tag:08X}"


def _is_private(tag: int) -> bool:
    group = tag >> 16
    element = tag & 0xFFFF
    return group % 2 == 1 and 0x0008 < group < 0xFFFF and element >= 0x0010


def _is_plausible(head: Head, previous: int) -> bool:
    """Whether a writer could have meant this tag. Half of all bytes make a private tag, so those need more."""
    group, element = divmod(head.tag, 0x10000)
    if element == 0:
        return head.length == 4
    if group % 2:
        is_vouched_for = element <= 0xFF or group == previous >> 16 or (head.vr and not head.is_malformed)
        return _is_private(head.tag) and bool(is_vouched_for)
    known = attributes.public(key_of(head.tag))
    return bool(known.vr or known.keyword or (head.vr and not head.is_malformed and group == previous >> 16))


def _may_follow(head: Head, previous: int) -> bool:
    """Whether this head could come after the tag `previous`.

    Out of order, it takes more than a plausible tag: small numbers look like commands and group lengths.
    """
    if head.tag in DELIMITERS:
        return True
    is_named = head.tag >> 16 >= 8 and bool(attributes.public(key_of(head.tag)).keyword)
    is_near = head.tag > previous or head.tag >> 16 == previous >> 16
    return _is_plausible(head, previous) and (is_near or is_named or bool(head.vr))


def _readings(raw: bytes, at: int, syntax: Syntax) -> Iterator[Head]:
    """What these bytes can be, the likeliest first."""
    group, element, implicit_length = syntax.implicit_head.unpack_from(raw)
    _, _, code, short_length = syntax.explicit_head.unpack_from(raw)
    tag = group << 16 | element
    vr = VR_NAMES.get(code)
    explicit = syntax if syntax.explicit else syntax.other
    implicit = syntax.other if syntax.explicit else syntax
    as_implicit = Head(tag, None, implicit_length, at + SHORT_HEAD, implicit)
    if not vr:
        yield as_implicit
    if vr or syntax.explicit:
        is_long = vr in vrs.LONG_LENGTH
        short = Head(tag, vr, short_length, at + SHORT_HEAD, explicit, not vr or is_long)
        if vr and not is_long:
            yield short
        if len(raw) == LONG_HEAD and (is_long or not short_length):
            yield Head(tag, vr, explicit.long_length.unpack_from(raw, 8)[0], at + LONG_HEAD, explicit, not is_long)
        if not vr or (is_long and short_length):
            yield short
    if vr:
        yield as_implicit


class Heads:
    def __init__(self, buffer: Buffer) -> None:
        self._buffer = buffer
        self._tries_left = _MOST_PLACES_TRIED

    def at(self, at: int, syntax: Syntax, previous: int) -> Head | None:
        """The head at a position, after the tag `previous`. None if the bytes there are no head, or too few."""
        raw = self._buffer.peek(at, LONG_HEAD)
        if len(raw) < SHORT_HEAD:
            return None
        group, element, code, length = syntax.explicit_head.unpack_from(raw)
        tag = group << 16 | element
        vr = VR_NAMES.get(code)
        if tag in DELIMITERS:
            return Head(tag, None, syntax.implicit_head.unpack_from(raw)[2], at + SHORT_HEAD, syntax)
        if tag > previous and group:
            if vr and syntax.explicit:
                if vr not in vrs.LONG_LENGTH:
                    return Head(tag, vr, length, at + SHORT_HEAD, syntax)
                if not length:  # If the head is cut off, any length leads beyond the end.
                    (length,) = syntax.long_length.unpack_from(raw.ljust(LONG_HEAD, b"\1"), SHORT_HEAD)
                    return Head(tag, vr, length, at + LONG_HEAD, syntax)
            elif not vr and not syntax.explicit:
                head = Head(tag, None, syntax.implicit_head.unpack_from(raw)[2], at + SHORT_HEAD, syntax)
                return head if _is_plausible(head, previous) or self.is_confirmed(head) else None
        return self._likeliest(raw, at, syntax, previous)

    def _likeliest(self, raw: bytes, at: int, syntax: Syntax, previous: int) -> Head | None:
        if raw.startswith(b"\0\0") and previous >> 16 > 2:
            return None  # Zeros, not a command element.
        readings = [head for head in _readings(raw, at, syntax) if _is_plausible(head, previous)]
        if not readings and not syntax.explicit:
            private = (head for head in _readings(raw, at, syntax) if _is_private(head.tag))
            return next(filter(self.is_confirmed, private), None)
        for head in readings:
            if self.is_confirmed(head):
                return head
        size = self._buffer.size
        well_formed = [head for head in readings if not head.is_malformed]
        for head in well_formed:
            if size is None or (head.end or 0) <= size:
                return head
        return next((head for head in well_formed if head.syntax is syntax), None)

    def is_cut_off(self, at: int, syntax: Syntax, previous: int) -> bool:
        """Whether the bytes end in the first half or more of a head, as opposed to a few stray ones."""
        raw = self._buffer.peek(at, SHORT_HEAD)
        group, element, _ = syntax.implicit_head.unpack(raw.ljust(SHORT_HEAD, b"\0"))
        head = Head(group << 16 | element, None, 4, at + SHORT_HEAD, syntax)
        return SHORT_HEAD // 2 <= len(raw) < SHORT_HEAD and head.tag > previous and _is_plausible(head, previous)

    def is_confirmed(self, head: Head) -> bool:
        """Whether the end of the bytes or something that looks like a head follows the value."""
        end = head.start if head.end is None else head.end
        if end == self._buffer.size:
            return True
        if end - head.start > FURTHEST_LOOK:
            return False
        raw = self._buffer.peek(end - 1, LONG_HEAD + 1)
        if len(raw) <= SHORT_HEAD:
            return len(raw) == 1
        return any(_may_follow(following, head.tag) for following in _readings(raw[1:], end, head.syntax))

    def next_after(self, at: int, end: int | None, syntax: Syntax, previous: int) -> int | None:
        """The first position from `at` on where an element in order, or a delimiter, seems to begin."""
        data = self._buffer.peek(at, FURTHEST_LOOK if end is None else max(min(FURTHEST_LOOK, end - at), 0))
        for found in _MAY_BE_A_HEAD.finditer(data):
            raw = data[found.start() : found.start() + LONG_HEAD]
            self._tries_left -= 1
            if len(raw) < SHORT_HEAD or self._tries_left < 0:
                break
            for head in _readings(raw, at + found.start(), syntax):
                if head.tag in DELIMITERS or (self._is_sure(head, previous) and self.is_confirmed(head)):
                    return at + found.start()
        return None

    @staticmethod
    def _is_sure(head: Head, previous: int) -> bool:
        return head.tag > previous and not head.is_malformed and _is_plausible(head, previous)

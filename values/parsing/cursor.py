"""A position in an encoded data set, and getting on from it where no element begins."""

from dataclasses import dataclass, field
from typing import NamedTuple

from dicomseek.values.parsing.buffers import Buffer, reaches
from dicomseek.values.parsing.findings import Findings
from dicomseek.values.parsing.heads import FURTHEST_LOOK, Head, Heads
from dicomseek.values.parsing.syntax import (
    DELIMITERS,
    ITEM,
    SHORT_HEAD,
    Syntax,
)

_MOST_ZEROS = 64 << 20
_FIRST_BLOCK = 64
_LARGEST_BLOCK = 1 << 20
NOWHERE = 1 << 62
"""A position beyond the end of any file."""


class Raw(NamedTuple):
    vr: str | None
    """None if it is implicit."""
    value: "bytes | list[RawSet] | None"
    """None for bulk data."""
    syntax: Syntax
    head: Head | None = None
    """Only bulk data has it, to tell where that lies."""


RawSet = dict[str, Raw]


@dataclass(slots=True)
class OpenSet:
    """A data set or an item while it is being read."""

    syntax: Syntax
    depth: int = 0
    sequence: int = 0
    """The tag of the sequence that it is in."""
    end: int | None = None
    """As its own length says."""
    bound: int = NOWHERE
    """The nearest end that the length of a sequence or an item around it gives."""
    elements: RawSet = field(default_factory=dict)
    displaced: list[RawSet] = field(default_factory=list)
    """Of an item: each element whose tag came again, as an item of its own."""
    has_pixel_data: bool = False
    previous: int = -1
    count: int = 0
    ends_in_a_sequence: bool = False
    """Whether the element that was read last is one."""

    @property
    def limit(self) -> int:
        return self.bound if self.end is None else min(self.end, self.bound)


class Cursor:
    def __init__(self, buffer: Buffer, findings: Findings, at: int = 0) -> None:
        self._buffer = buffer
        self._heads = Heads(buffer)
        self._findings = findings
        self.at = at

    def _head(self, within: OpenSet) -> Head | None:
        return self._heads.at(self.at, within.syntax, within.previous)

    def _pass_stray(self, delimiter: Head) -> None:
        self._findings.count(SHORT_HEAD)
        if delimiter.tag == ITEM and delimiter.end and delimiter.length and reaches(self._buffer, delimiter.end):
            self._findings.defect(f"an item at byte {self.at} is in no sequence, and is left out", loses_bytes=True)
            self.at = delimiter.end
        else:
            self._findings.defect(f"it has a stray delimiter at byte {self.at}")
            self.at = delimiter.start

    def _recover(self, within: OpenSet) -> bool:
        """Go on after bytes that are no element. Returns whether there is anything to go on with."""
        began = self.at
        limit = within.limit if began < within.limit < NOWHERE else None
        zeros_end = self._after_zeros(began, limit)
        self._findings.count(SHORT_HEAD)
        if zeros_end == limit or (not within.depth and self._is_padding(zeros_end)):
            following = limit
        else:
            # An element's first bytes may be zeros too, and after zeros its tag need not be in order.
            near = (at for at in range(zeros_end, max(began, zeros_end - 4), -1))
            following = next((at for at in near if self._begins_element(at, within)), None)
            if following is None:
                following = self._heads.next_after(max(zeros_end - 3, began + 1), limit, within.syntax, within.previous)
            if following is None and limit is not None and reaches(self._buffer, limit):
                following = limit
            if following is None and not within.depth:
                self._findings.defect(
                    f"from byte {began} on it holds no whole element, and is left out", loses_bytes=True
                )
        if following is None:
            return False
        are_zeros = following <= zeros_end
        what = "zeros" if are_zeros else "no element, and are left out"
        self._findings.defect(f"bytes {began} to {following - 1} are {what}", loses_bytes=not are_zeros)
        self.at = following
        return True

    def _begins_element(self, at: int, within: OpenSet) -> bool:
        head = self._heads.at(at, within.syntax, NOWHERE)
        return bool(head and (head.tag in DELIMITERS or head.length > FURTHEST_LOOK or self._heads.is_confirmed(head)))

    def _after_zeros(self, at: int, limit: int | None) -> int:
        """The position at which the zeros from `at` on end."""
        last = min(limit or NOWHERE, at + _MOST_ZEROS)
        size = _FIRST_BLOCK
        while at < last:
            block = self._buffer.peek(at, min(size, last - at))
            rest = block.lstrip(b"\0")
            at += len(block) - len(rest)
            if rest or not block:
                break
            size = min(size * 8, _LARGEST_BLOCK)
        return at

    def _is_padding(self, at: int) -> bool:
        """Whether nothing is left but zeros, or a line break that a program added."""
        rest = self._buffer.peek(at, SHORT_HEAD)
        return len(rest) < SHORT_HEAD and not rest.strip(b"\0\r\n")

"""A memory for each kind of scanner, so that files from several of them can take turns without spoiling it.

The kind is only guessed, from a few bytes. A wrong guess costs time, and never changes a result.
"""

import gc
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple

from dicomseek.indexer.reading.memory import Budget, Scope
from dicomseek.values.headers.header import Header
from dicomseek.values.parsing.syntax import SHORT_HEAD, Syntax

# SpecificCharacterSet, SOPClassUID, Manufacturer and ManufacturerModelName, in little endian.
_TELLING_TAGS = (b"\x08\0\x05\0", b"\x08\0\x16\0", b"\x08\0\x70\0", b"\x08\0\x90\x10")
_SEARCHED = 2048
_MOST_SCANNERS = 128
_MOST_REMEMBERED = 28 << 20
_MOST_IN_VARYING_VALUES = 4 << 20
_MOST_FORGOTTEN = 14 << 20


class Setters(NamedTuple):
    """The elements that decide how the others are read."""

    header: Header
    key: str


@dataclass(slots=True)
class Scanner:
    """What is remembered of the files that one model of scanner has written in one SOP class."""

    setters: Setters
    """Those of its last file, which the next one is first taken to have too."""
    budget: Budget = field(default_factory=Budget)
    scopes: dict[tuple[Syntax, str], Scope] = field(default_factory=dict)
    lengths: deque[int] = field(default_factory=lambda: deque([0], maxlen=8))
    """Of its last few headers."""


class Scanners:
    """The scanners that were seen last, as many as fit into a fixed amount of memory."""

    def __init__(self) -> None:
        self._by_sign: dict[bytes, Scanner] = {}
        """From the least recently used to the most."""
        self._last = Scanner(Setters({}, ""))
        self._used_by_others = 0
        self._forgotten = 0

    def of_file(self, start: bytes) -> Scanner:
        """The scanner of the file that starts with these bytes."""
        if self._used_by_others + self._last.budget.used > _MOST_REMEMBERED or len(self._by_sign) > _MOST_SCANNERS:
            self._make_room()
        sign = _sign_of(start)
        scanner = self._by_sign.pop(sign, None) or Scanner(self._last.setters)
        if scanner is not self._last:
            self._used_by_others = self._used()
            self._last = scanner
        self._by_sign[sign] = scanner
        return scanner

    def _used(self) -> int:
        return sum([scanner.budget.used for scanner in self._by_sign.values()])

    def _make_room(self) -> None:
        """Forgets the values that vary if they are many, since few of them come again. Else it forgets scanners."""
        budgets = [scanner.budget for scanner in self._by_sign.values()]
        if sum(budget.in_varying_values for budget in budgets) > _MOST_IN_VARYING_VALUES:
            for budget in budgets:
                budget.forget_varying_values()
        while self._used() > _MOST_REMEMBERED or len(self._by_sign) > _MOST_SCANNERS:
            self._forgotten += self._by_sign.pop(next(iter(self._by_sign))).budget.used
        if self._forgotten > _MOST_FORGOTTEN:
            # Scopes and slots refer to each other, and a worker seldom looks for such garbage by itself.
            gc.collect()
            self._forgotten = 0
        self._last = Scanner(self._last.setters)
        self._used_by_others = self._used()


def _sign_of(start: bytes) -> bytes:
    """The elements that tell one kind of scanner from another, as far as they lie near the start."""
    sign = b""
    at = 0
    for tag in _TELLING_TAGS:
        found = start.find(tag, at, _SEARCHED)
        if found >= 0:
            head = start[found : found + SHORT_HEAD].ljust(SHORT_HEAD, b"\0")
            # The low byte of the length follows the VR, or else the tag.
            length = head[6] if head[4:6].isalpha() else head[4]
            at = found + SHORT_HEAD + length
            sign += start[found:at]
    return sign

"""What one pass over a data set has noticed, guessed and used up."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TypeVar

from dicomseek.values.headers.limits import LARGEST_HEADER, TooLarge, check_total
from dicomseek.values.parsing.syntax import Truncated

T = TypeVar("T")

_MOST_GUESSES_REVERSED = 12
_MOST_MEMBERS_TO_TRY_AGAIN = 100_000
_MOST_TOLD = 5
# A header with more elements and items is first only counted, so that a limit is met before the memory is spent.
_MOST_KEPT_UNCOUNTED = 600_000


@dataclass(slots=True)
class Findings:
    reversed_guess: int | None = None
    """The position at which this pass takes the less likely of two readings."""
    is_within_limits: bool = False
    """Whether an earlier pass has shown that."""
    guesses: list[int] = field(default_factory=list)
    """The positions at which there were two readings."""
    defects: int = 0
    has_lost_bytes: bool = False
    members: int = 0
    keeps: bool = True
    """Whether this pass still keeps the elements that it finds."""
    _told: dict[str, None] = field(default_factory=dict)
    _bytes: int = 0

    @property
    def sentences(self) -> list[str]:
        """The first few defects. They name tags and positions, and never a value, which may be an excluded one."""
        told = list(self._told)
        return told if len(told) <= _MOST_TOLD else [*told[:_MOST_TOLD], "and more"]

    def defect(self, sentence: str, *, loses_bytes: bool = False) -> None:
        self.defects += 1
        self.has_lost_bytes |= loses_bytes
        if len(self._told) <= _MOST_TOLD:
            self._told[sentence] = None

    def guess(self, at: int, likelier: bool) -> bool:
        """Record that a position has two readings, and return the one that this pass takes."""
        self.guesses.append(at)
        return likelier != (at == self.reversed_guess)

    def count(self, size: int) -> None:
        """Count one more element or item, which takes this many bytes to keep. Raises TooLarge past a limit."""
        self._bytes += size
        if self._bytes > LARGEST_HEADER:
            raise TooLarge(f"its header is larger than the limit of {LARGEST_HEADER >> 20} MB")
        self.members += 1
        if self.members > _MOST_KEPT_UNCOUNTED:
            check_total(self.members - 1)
            self.keeps = self.is_within_limits


def best_reading(parse: Callable[[Findings], T]) -> tuple[T, Findings]:
    """The result and the findings of the pass that does the least harm.

    If more damage shows after a guess, each guess is tried the other way in a pass of its own.
    """
    readings = []
    first = Findings()
    with contextlib.suppress(Truncated):
        found = parse(first)
        if not first.keeps:
            first = Findings(is_within_limits=True)
            found = parse(first)
        readings.append((found, first))
    if (not readings or first.defects > 1) and first.members <= _MOST_MEMBERS_TO_TRY_AGAIN:
        for at in list(dict.fromkeys(first.guesses))[:_MOST_GUESSES_REVERSED]:
            retry = Findings(reversed_guess=at, is_within_limits=True)
            with contextlib.suppress(Truncated):
                readings.append((parse(retry), retry))
    if not readings:
        raise Truncated
    return min(readings, key=_harm)


def _harm(reading: tuple[T, Findings]) -> tuple[bool, int]:
    _, findings = reading
    return findings.has_lost_bytes, findings.defects

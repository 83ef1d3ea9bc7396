"""Keeping a request within the number of clauses that the engine accepts."""

from enum import Enum, auto


class Purpose(Enum):
    """What the clauses are for, and what is done instead where they do not fit."""

    KEYS = auto()
    """The conditions of one level. The matcher checks those that do not fit."""
    LIFTS = auto()
    """Queries on lifted values. A join takes the place of one that does not fit."""
    RANKING = auto()
    """The scores of fuzzy names. A name that does not fit is still matched, but does not change the order."""
    CHOICES = auto()
    """--lacks and --any. One that does not fit is settled for each page of hits."""


# A node may allow as few as 1,024 clauses in a request. These add up to less, since a count sends the doubts twice.
_MOST_CLAUSES = {Purpose.KEYS: 300, Purpose.LIFTS: 300, Purpose.RANKING: 200, Purpose.CHOICES: 100}


class ClauseBudget:
    """The clauses that one request has left for one purpose. `clauses.leaves` counts those of a query."""

    def __init__(self, purpose: Purpose) -> None:
        self._left = _MOST_CLAUSES[purpose]

    def spend(self, clause_count: int) -> bool:
        """Takes so many clauses and returns True. If fewer are left, it takes none and returns False."""
        if clause_count > self._left:
            return False
        self._left -= clause_count
        return True

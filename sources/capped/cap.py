"""Telling from the number of matches whether a server may have held some back."""

SMALLEST_CAP = 2


def is_round(count: int) -> bool:
    """Whether an administrator might have chosen this number as a cap."""
    return count % 10 == 0 or count % 25 == 0


class Cap:
    """What is known so far of the server's cap on a whole search."""

    def __init__(self) -> None:
        self.size: int | None = None
        """How many studies the search for all gave, if it was not refused. A silent cap cannot be lower."""
        self.objection = ""
        """What the server said if it objected to the search for all."""
        self._count_before_objection = 0
        self._largest_count = 0

    def note_objection(self, objection: str, count: int) -> None:
        """Keeps the first. If the search for all was answered, an objection to a narrower one is not about its size."""
        if not self.objection and self.size is None:
            self.objection = objection
            self._count_before_objection = count

    def note_count(self, count: int) -> None:
        self._largest_count = max(self._largest_count, count)

    def is_above(self, count: int) -> bool:
        return self.size is None or count < self.size

    def may_have_cut(self, count: int, *, takes_offsets: bool) -> bool:
        """Whether a search that gave so many studies, and no objection, may have more."""
        if not self.is_above(count):
            return True
        if not self.objection:
            return False
        # A server that refuses large searches may also cap the others. That shows only as a count that none has passed.
        is_unsurpassed = count >= max(self._largest_count, SMALLEST_CAP)
        return is_unsurpassed and (is_round(count) or not takes_offsets)

    def describe(self) -> str:
        """The predicate of a sentence about the server."""
        if self._count_before_objection:
            return f"stops a search after {self._count_before_objection} studies ({self.objection})"
        if self.objection:
            return f"refuses a large search ({self.objection})"
        return f"caps a search at {self.size} studies"

"""Getting past a cap on each page, by offsets."""

from collections.abc import Callable, Iterator

from dicomseek.sources.capped.interface import Answer
from dicomseek.values.headers.header import text_of

_LONGEST_OVERLAP = 10


class Pager:
    def __init__(self, *, has_offsets: bool = True) -> None:
        self._has_offsets = has_offsets
        self.takes_offsets = has_offsets
        """False too once the server has been seen to ignore an offset."""

    def pages(self, page_at: Callable[[int], Answer], uid_tag: str) -> Iterator[Answer]:
        """Yields the pages of one query without repeated matches, until one brings nothing new or an objection."""
        given: set[str] = set()
        first_uids = None
        offset = 0
        while True:
            page = page_at(offset)
            uids = [text_of(match, uid_tag) for match in page.matches]
            if first_uids is None:
                first_uids = uids
            elif uids == first_uids:
                self.takes_offsets = False
            new_matches = []
            for uid, match in zip(uids, page.matches, strict=True):
                if uid not in given:
                    given.add(uid)
                    new_matches.append(match)
            yield Answer(new_matches, page.objection)
            if page.objection or not new_matches or not self._has_offsets:
                return
            offset += len(uids) - _overlap(len(uids))


def _overlap(page_size: int) -> int:
    """How many matches the next page repeats, so that a deletion between two requests hides none.

    It is about a fifth of the page, and at least one unless that is the whole page.
    """
    return min((page_size + 3) // 5, _LONGEST_OVERLAP)

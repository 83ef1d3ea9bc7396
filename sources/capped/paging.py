"""Getting past a cap on each page, by offsets.

Some servers cut a page first, and then drop the matches that are rejected or hidden from us. Their offsets count the
dropped matches too, so a short or an empty page need not be the last.
"""

from collections.abc import Callable, Hashable, Iterator

from dicomseek.sources.capped.interface import Answer, Refused
from dicomseek.values.headers.header import Header

_LONGEST_OVERLAP = 10
_MOST_FRUITLESS_PAGES = 500
# How many pages beyond what seems to be the end are tried, if the server does not tell of more.
_PAGES_AHEAD = (1, 2, 4, 8)
_SHORTEST_STEP_AHEAD = 25
# No page is longer than this.
_BEYOND_THE_FIRST_PAGE = 1000

PageAt = Callable[[int], Answer]
KeyOf = Callable[[Header], Hashable]


class Pager:
    def __init__(self, *, has_offsets: bool = True) -> None:
        self.takes_offsets = has_offsets
        """False too once the server has been seen to ignore an offset."""
        self._largest_page = 0
        """The server cuts no page shorter than this, so a step of this length passes over no match."""
        self._drops_matches = False

    def pages(self, page_at: PageAt, key_of: KeyOf, *, looks_ahead: bool = False) -> Iterator[Answer]:
        """Yields the pages of one query without repeated matches, until the end or an objection.

        It looks beyond the seeming end if asked to, if the query fills several pages, or if matches have been dropped.
        """
        given: set[Hashable] = set()
        first_keys: list[Hashable] = []
        offset = 0
        goes_on_until = 0
        fruitless_pages = 0
        while True:
            page = page_at(offset)
            keys = [key_of(match) for match in page.matches]
            self._largest_page = max(self._largest_page, len(keys))
            if offset == 0:
                first_keys = keys
            elif keys and keys == first_keys and _ignores_offsets(page_at, key_of, first_keys):
                self.takes_offsets = False
            new_matches = _not_yet_given(page.matches, keys, given)
            if page.tells_of_more and not self.takes_offsets:
                yield Answer(new_matches, page.objection or "it tells of more results, but ignores the offset")
                return
            yield Answer(new_matches, page.objection)
            if page.objection or not self.takes_offsets:
                return
            if new_matches:
                looks_ahead = looks_ahead or offset > 0
                fruitless_pages = 0
                offset += _step_after(len(keys))
                continue
            if not page.tells_of_more and offset >= goes_on_until:
                if not looks_ahead and not self._drops_matches:
                    return
                goes_on_until = self._offset_of_more(page_at, key_of, offset, given)
                if not goes_on_until:
                    return
            fruitless_pages += 1
            if fruitless_pages > _MOST_FRUITLESS_PAGES:
                raise Refused(f"the server tells of more results, but {_MOST_FRUITLESS_PAGES} pages in a row had none")
            self._drops_matches = True
            offset += _step_after(self._largest_page)

    def _offset_of_more(self, page_at: PageAt, key_of: KeyOf, end: int, given: set[Hashable]) -> int:
        """An offset beyond the seeming end at which there are new matches, or 0 if none is found."""
        step = max(self._largest_page, _SHORTEST_STEP_AHEAD)
        for pages_ahead in _PAGES_AHEAD:
            offset = end + pages_ahead * step
            matches = _matches_at(page_at, offset)
            if matches is None:
                page_at(end)  # This raises if the server now refuses everything, and not only a far offset.
                break
            if not given.issuperset(map(key_of, matches)):
                return offset
        return 0


def _not_yet_given(matches: list[Header], keys: list[Hashable], given: set[Hashable]) -> list[Header]:
    """Returns the matches whose keys are not in the set, and adds those keys to it."""
    new_matches = []
    for key, match in zip(keys, matches, strict=True):
        if key not in given:
            given.add(key)
            new_matches.append(match)
    return new_matches


def _ignores_offsets(page_at: PageAt, key_of: KeyOf, first_keys: list[Hashable]) -> bool:
    """Whether a far page repeats the first too. A near one may do so because the matches around them are dropped."""
    matches = _matches_at(page_at, _BEYOND_THE_FIRST_PAGE)
    return matches is None or not set(first_keys).isdisjoint(map(key_of, matches))


def _matches_at(page_at: PageAt, offset: int) -> list[Header] | None:
    """The matches at an offset that may lie beyond the end, or None if the server refuses it."""
    try:
        page = page_at(offset)
    except Refused:
        return None
    return None if page.objection else page.matches


def _step_after(page_size: int) -> int:
    """How far on the next page starts. It repeats some matches, so that a deletion between two requests hides none.

    Those are about a fifth of the page, and at least one unless that is the whole page.
    """
    overlap = min((page_size + 3) // 5, _LONGEST_OVERLAP)
    return max(page_size - overlap, 1)

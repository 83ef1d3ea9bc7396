"""Small queries that show how a server behaves. Their matches are not listed, and a refusal is no failure."""

from datetime import date
from functools import cached_property

from dicomseek.sources.capped.interface import Days, Query, Refused, Server
from dicomseek.sources.capped.known import KnownStudies, day_of
from dicomseek.sources.capped.paging import Pager
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

ALL_DAYS = Days(date(1800, 1, 1), date(2999, 12, 31))
_DATES_SAMPLED = 6
_PATTERN_OF_NO_ID = "~~~~*"


class Probes:
    """A key is tried before a query is split by it, as a server that ignores the key would be asked for ever."""

    def __init__(self, server: Server, pager: Pager, known: KnownStudies) -> None:
        self._server = server
        self._pager = pager
        self._known = known

    @cached_property
    def takes_dates(self) -> bool:
        """Whether StudyDate filters: a query for a day long ago must find no study that has a date."""
        long_ago = Days(ALL_DAYS.first, ALL_DAYS.first)
        matches = self._matches(Query(study_date=long_ago), limit=_DATES_SAMPLED)
        return matches is not None and not any(map(day_of, matches))

    @cached_property
    def takes_wild_cards(self) -> bool:
        """Whether a pattern of PatientIDs finds a patient who fits it, and nobody if none does."""
        if not self.finds_nothing(Query(patient_id=_PATTERN_OF_NO_ID)):
            return False
        return not self.finds_nothing(Query(patient_id=f"{self._known.sample_id[:-1]}*"))

    @cached_property
    def ignores_case(self) -> bool:
        """Whether a PatientID is found in the other case too."""
        swapped = self._known.sample_id.swapcase()
        return swapped != self._known.sample_id and not self.finds_nothing(Query(patient_id=swapped))

    def finds_nothing(self, query: Query) -> bool:
        """Whether the server accepts the query and has no match for it."""
        return self._matches(query, limit=1) == []

    def has_more_than(self, count: int, query: Query, *, if_unknown: bool) -> bool:
        """Whether the server gives a match beyond the first `count`. Only an offset can tell."""
        if not self._pager.takes_offsets:
            return if_unknown
        matches = self._matches(query, offset=count, limit=1)
        return if_unknown if matches is None else bool(matches)

    def gives_more_than(self, count: int, level: Level) -> bool:
        """Whether a search for everything at this level is seen to go on after so many matches."""
        if self._pager.takes_offsets:
            return self.has_more_than(count, Query(level), if_unknown=False)
        return len(self._matches(Query(level)) or []) > count

    def gives_exactly(self, count: int, level: Level) -> bool:
        """Whether a search for everything at this level ends after just so many matches."""
        offset = count - 1 if self._pager.takes_offsets else 0
        limit = 2 if offset else None  # The last match, and the one that must not follow it.
        matches = self._matches(Query(level), offset, limit)
        return matches is not None and offset + len(matches) == count

    def _matches(self, query: Query, offset: int = 0, limit: int | None = None) -> list[Header] | None:
        """The matches, or None if the server refuses, or has dropped all those of the page."""
        try:
            answer = self._server.ask(query, offset, limit)
        except Refused:
            return None
        if not answer.matches and (answer.objection or answer.tells_of_more):
            return None
        return answer.matches

"""Running one query through all its pages, and judging whether its answer is whole."""

from collections import Counter
from collections.abc import Generator
from datetime import date
from functools import partial
from typing import NamedTuple

from dicomseek.sources.capped.cap import Cap
from dicomseek.sources.capped.interface import Query, Refused, Server
from dicomseek.sources.capped.known import KnownStudies, day_of, identity_of, patient_id_of, version_of
from dicomseek.sources.capped.paging import Pager
from dicomseek.sources.capped.probes import Probes
from dicomseek.values.headers.header import Header


class Result(NamedTuple):
    """What one query matched, including the studies that were known before."""

    by_day: Counter[date | None]
    patient_ids: set[str]
    may_be_cut: bool
    """Whether the server may have more matches than it gave."""
    objection: str = ""

    @property
    def has_only_undated(self) -> bool:
        return set(self.by_day) == {None}


class Searcher:
    """Searches one server, and keeps what the searches show of its studies and its cap."""

    def __init__(self, server: Server) -> None:
        self._server = server
        self.pager = Pager(has_offsets=server.has_offsets)
        self.known = KnownStudies()
        self.cap = Cap()
        self.probes = Probes(server, self.pager, self.known)

    def search(self, query: Query) -> Generator[Header, None, Result]:
        """Yields the matching studies that are new, and returns a summary of all that matched."""
        by_day = Counter[date | None]()
        patient_ids: set[str] = set()
        counted: set[tuple[str, str]] = set()
        is_for_all = query == Query()
        for page in self.pager.pages(partial(self._server.ask, query), version_of, looks_ahead=is_for_all):
            for study in page.matches:
                day = day_of(study)
                if identity_of(study) not in counted:
                    counted.add(identity_of(study))
                    by_day[day] += 1
                patient_ids.add(patient_id_of(study))
                if self.known.add(study, day):
                    yield study
            if page.objection:
                if not self.known and not self.probes.takes_dates:
                    raise Refused(page.objection)  # There is nothing to narrow the query by.
                self.cap.note_objection(page.objection, by_day.total())
                return Result(by_day, patient_ids, may_be_cut=True, objection=page.objection)
        count = by_day.total()
        self.cap.note_count(count)
        return Result(by_day, patient_ids, self.cap.may_have_cut(count, takes_offsets=self.pager.takes_offsets))

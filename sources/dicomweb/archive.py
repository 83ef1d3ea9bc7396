"""Headers from another archive, over DICOMweb: QIDO-RS for its studies, WADO-RS for their metadata."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from datetime import date, timedelta
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import unquote

import orjson

from dicomseek.settings.errors import DicomseekError, NotAdmitted
from dicomseek.settings.options import Settings
from dicomseek.sources.capped.known import instance_count_of, patient_id_of
from dicomseek.sources.capped.listing import Listing
from dicomseek.sources.dicomweb.connection import TRANSFER_ERRORS, Connection, Refusal, cause_of, path_to
from dicomseek.sources.dicomweb.metadata import Metadata, Study
from dicomseek.sources.dicomweb.searches import Searches
from dicomseek.sources.interface import Content, Entry, Source, Subtree, Unreadable
from dicomseek.sources.load import Limit
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.identity import STUDY_UID, digest

_USUAL_LIMIT = 4
_PATIENCE = 120
_RECENT = timedelta(days=7)
# In each stamp. Raise it when studies that were recorded before may have been read in part.
_READER = "2"
_EMPTIED = "None of the indexed studies is left at {}. That may be a fault of the server, so nothing is pruned."


class _Match(NamedTuple):
    """What is kept of one result of the search for studies."""

    stamp: str
    patient_id: str
    instance_count: int


class DicomWebArchive:
    def __init__(self, url: str, settings: Settings, *, only_recent: bool = False) -> None:
        self._connection = Connection(url, settings, patience=_PATIENCE)
        self._limit = Limit(settings.max_requests or _USUAL_LIMIT)
        self._searches = Searches(self._connection, self._limit)
        self._metadata = Metadata(self._connection)
        self._only_recent = only_recent
        self.locations = [self._connection.base]

    def entries(self) -> Iterator[Entry | Unreadable]:
        """Yields the studies, and then the gaps that their listing may have.

        No study is yielded before the listing has ended, since any page may list it again.
        """
        base = self._connection.base
        since = date.today() - _RECENT if self._only_recent else None
        listing = Listing(self._searches, since)
        matches_by_uid: defaultdict[str, list[_Match]] = defaultdict(list)
        try:
            for study in listing:
                stamp = digest(_READER, orjson.dumps(study).decode())
                match = _Match(stamp, patient_id_of(study), instance_count_of(study))
                matches_by_uid[text_of(study, STUDY_UID)].append(match)
        except TRANSFER_ERRORS as error:
            if isinstance(error, Refusal) and error.status == HTTPStatus.FORBIDDEN:
                raise NotAdmitted(self._connection.about_credentials(error)) from None
            if not listing.study_count:
                raise DicomseekError(f"The studies of {base} cannot be listed: {cause_of(error)}.") from None
            listing.gaps.append(f"its listing broke off, as {cause_of(error)}")
        for uid, matches in matches_by_uid.items():
            yield self._entry_of(uid, matches)
        for gap in listing.gaps:
            yield Unreadable(Entry("", base), gap)

    def within(self, container: Entry) -> Source:
        return Study(self._connection, self._metadata, container, self._limit)

    def at_once(self) -> int:
        return self._limit.most

    def subtrees(self) -> list[Subtree]:
        if self._only_recent:
            return []
        prefix = f"{self._connection.base}/studies/"
        return [Subtree(prefix, self._is_gone, _EMPTIED.format(prefix))]

    def _entry_of(self, uid: str, matches: list[_Match]) -> Entry:
        """A study's entry. Its size is the number of instances, if that is known."""
        url = self._connection.base + path_to(uid)
        # Two matches of one patient may be the same instances, before and after another has arrived.
        counts = Counter[str]()
        for match in matches:
            counts[match.patient_id] = max(counts[match.patient_id], match.instance_count)
        return Entry(digest(url), url, _stamp_of(matches), size=counts.total(), content=Content.CONTAINER)

    def _is_gone(self, location: str) -> bool:
        """Whether the server has no study with this UID. It is asked, because a listing can miss a study."""
        uid = unquote(location.rpartition("/")[2])
        try:
            answer = self._searches.page("/studies", {"StudyInstanceUID": uid})
        except TRANSFER_ERRORS as error:
            raise DicomseekError(f"{self._connection.base} cannot be searched: {cause_of(error)}.") from None
        return not answer.matches and not answer.tells_of_more


def _stamp_of(matches: list[_Match]) -> str:
    if not all(match.instance_count for match in matches):
        # Without a count there is no telling whether a study has grown, so it is read every time.
        return str(time.time_ns())
    if len(matches) == 1:
        return matches[0].stamp
    return digest(*sorted(match.stamp for match in matches))

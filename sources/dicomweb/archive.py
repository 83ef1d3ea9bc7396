"""Headers from another archive, over DICOMweb: QIDO-RS for its studies, WADO-RS for their metadata."""

import time
from collections.abc import Iterator
from datetime import date, timedelta
from urllib.parse import unquote

import orjson

from dicomseek.settings.errors import DicomseekError, NotAdmitted, UsageError
from dicomseek.settings.options import Settings
from dicomseek.sources.dicomweb.connection import TRANSFER_ERRORS, Connection, Refusal, cause_of, path_to
from dicomseek.sources.dicomweb.listing import Listing
from dicomseek.sources.dicomweb.metadata import Metadata, Study
from dicomseek.sources.dicomweb.searches import INSTANCE_COUNT, Searches
from dicomseek.sources.interface import Content, Entry, Source, Subtree, Unreadable
from dicomseek.sources.load import Limit
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.identity import STUDY_UID, digest
from dicomseek.values.scalars import numbers

_USUAL_LIMIT = 4
_RECENT = timedelta(days=7)
# In each stamp. Raise it when studies that were recorded before may have been read in part.
_READER = "2"
_EMPTIED = "None of the indexed studies is left at {}. That may be a fault of the server, so nothing is pruned."


class DicomWebArchive:
    def __init__(self, url: str, settings: Settings, *, only_recent: bool = False) -> None:
        self._connection, self._limit = Connection(url, settings), Limit(settings.max_requests or _USUAL_LIMIT)
        self._searches = Searches(self._connection, self._limit)
        self._listing = Listing(self._searches, date.today() - _RECENT if only_recent else None)
        self._metadata, self._only_recent = Metadata(self._connection), only_recent
        self.locations = [self._connection.base]

    def entries(self) -> Iterator[Entry | Unreadable]:
        """The studies. The size of each is its number of instances, if that is known."""
        base = self._connection.base
        try:
            for study in self._listing:
                url, count = base + path_to(text_of(study, STUDY_UID)), numbers.number(text_of(study, INSTANCE_COUNT))
                # Without a count there is no telling whether a study has grown, so it is read every time.
                stamp = digest(_READER, orjson.dumps(study).decode()) if count else str(time.time_ns())
                yield Entry(digest(url), url, stamp, size=int(count or 0), content=Content.CONTAINER)
        except UsageError:
            raise
        except (*TRANSFER_ERRORS, ValueError) as error:
            if isinstance(error, Refusal) and error.status == 403:
                raise NotAdmitted(self._connection.about_credentials(error)) from None
            if not self._listing.seen:
                raise DicomseekError(f"The studies of {base} cannot be listed: {cause_of(error)}.") from None
            self._listing.gaps.append(f"its listing broke off, as {cause_of(error)}")
        yield from (Unreadable(Entry("", base), cause) for cause in self._listing.gaps)

    def within(self, container: Entry) -> Source:
        return Study(self._metadata, container, self._limit)

    def at_once(self) -> int:
        return self._limit.most

    def subtrees(self) -> list[Subtree]:
        prefix = f"{self._connection.base}/studies/"
        return [Subtree(prefix, self._is_gone, _EMPTIED.format(prefix))] * (not self._only_recent)

    def _is_gone(self, location: str) -> bool:
        """A listing can miss a study, so the server is asked for it by its UID."""
        try:
            return not self._searches.page({"StudyInstanceUID": unquote(location.rpartition("/")[2])}, 0)
        except UsageError:
            raise
        except (*TRANSFER_ERRORS, ValueError) as error:
            raise DicomseekError(f"{self._connection.base} cannot be searched: {cause_of(error)}.") from None

"""Listing every study of a server that may cap its answers.

Some servers cap each page, which offsets get past. Others cap a whole search, or ignore the offset, and do not say
so. A cap cannot be below what the first search gave, so a narrower search that gives less than that is whole.
"""

import logging
import string
from collections.abc import Callable, Generator, Iterator
from datetime import date, timedelta

from dicomseek.values import times
from dicomseek.values.header import Header, text_of
from dicomseek.values.identity import STUDY_UID

log = logging.getLogger("dicomseek")

_DATE, _PATIENT_ID = "00080020", "00100020"
_ID_CHARACTERS = string.digits + string.ascii_letters + "-_./"
_SMALLEST_CAP = 2

Keys = dict[str, str]
_Found = list[tuple[date | None, str]]


def _day(study: Header) -> date | None:
    span = times.date_span(text_of(study, _DATE))
    return date.fromisoformat(times.iso_date(span.first)) if span else None


class Listing:
    def __init__(self, page: Callable[[Keys, int], list[Header]]) -> None:
        self._page = page
        self.seen: set[str] = set()
        """The UIDs of the studies so far."""
        self._cap = 0
        self._full: list[Keys] = []
        self.gaps: list[str] = []
        """What may be missing, once the listing has ended."""

    def __iter__(self) -> Iterator[Header]:
        found = yield from self._search({})
        self._cap = len(found)
        if self._cap < _SMALLEST_CAP:
            return
        yield from self._by_date(date(1800, 1, 1), date(2999, 12, 31), found)
        if len(self.seen) > self._cap or any(day is None for day, _ in found):
            yield from self._by_patient({}, "", found)  # No date range finds a study that has no date.
        if len(self.seen) > self._cap:
            log.warning("The server caps a search at %d studies, so it was asked by date and by PatientID.", self._cap)
            self.gaps = [
                f"it caps a search at {self._cap} studies, and more may match {keys}"
                for keys in self._full
                if len(keys) > 1
            ]

    def _search(self, keys: Keys) -> Generator[Header, None, _Found]:
        """Yields the new studies, and returns the date and PatientID of all that it found."""
        found: dict[str, tuple[date | None, str]] = {}
        offset = 0
        while page := self._page(keys, offset):
            before, offset = len(found), offset + len(page)
            for study in page:
                found[uid := text_of(study, STUDY_UID)] = _day(study), text_of(study, _PATIENT_ID)
                if uid not in self.seen:
                    self.seen.add(uid)
                    yield study
            if len(found) == before:
                break
        return list(found.values())

    def _by_date(self, first: date, last: date, found: _Found) -> Iterator[Header]:
        if first == last:
            yield from self._by_patient({"StudyDate": f"{first:%Y%m%d}"}, "", found)
            return
        days = sorted(day for day, _ in found if day and first <= day <= last)
        middle = days[len(days) // 2] if days else first + (last - first) // 2
        one_day = timedelta(days=1)
        for start, end in ((first, middle - one_day), (middle, middle), (middle + one_day, last)):
            if start <= end:
                part = yield from self._search({"StudyDate": f"{start:%Y%m%d}-{end:%Y%m%d}"})
                # A server that ignores the key would be asked for ever.
                if len(part) >= self._cap and all(day and start <= day <= end for day, _ in part):
                    yield from self._by_date(start, end, part)

    def _by_patient(self, keys: Keys, prefix: str, found: _Found) -> Iterator[Header]:
        following = {patient[len(prefix) : len(prefix) + 1] for _, patient in found}
        if prefix and len((yield from self._search(keys | {"PatientID": prefix}))) >= self._cap:
            self._full.append(keys | {"PatientID": prefix})
        for character in sorted({*_ID_CHARACTERS, *following} - {"", "*", "?", "\\"}):
            longer = prefix + character
            part = yield from self._search(keys | {"PatientID": longer + "*"})
            if len(part) >= self._cap and all(patient.startswith(longer) for _, patient in part):
                yield from self._by_patient(keys, longer, part)

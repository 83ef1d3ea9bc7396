"""Listing every study of a server that may cap its answers.

Some servers cap each page, which offsets get past. Others refuse a large search or a far offset. Others again cap a
whole search, or ignore the offset, and do not say so. Such a cap cannot be below what the first search gave. So a
narrower search is asked for what lies beyond the studies that we know: if there is nothing, it is whole.
"""

import logging
import re
import string
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import suppress
from datetime import date, timedelta
from functools import cached_property
from typing import NamedTuple

from dicomseek.sources.dicomweb.connection import Refusal
from dicomseek.sources.dicomweb.searches import INSTANCE_COUNT, Keys, Searches
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import STUDY_UID
from dicomseek.values.scalars import numbers, times

log = logging.getLogger("dicomseek")

_DATE, _MODALITIES, _PATIENT_ID = "00080020", "00080061", "00100020"
_FIRST_DAY, _LAST_DAY, _DAY = date(1800, 1, 1), date(2999, 12, 31), timedelta(days=1)
_ID_CHARACTERS = string.digits + string.ascii_letters + "-_./"
_USUAL_MODALITIES = """AR AU BDUS BI BMD CR CT DG DOC DX ECG EEG EPS ES GM HC HD IO IOL IVOCT IVUS KER KO LEN LS MG MR
    NM OAM OCT OP OPM OPT OPV OT PLAN PR PT PX REG RESP RF RG RTDOSE RTIMAGE RTPLAN RTRECORD RTSTRUCT SC SEG SM SMR SR
    SRF TG US VA XA XC""".split()
_NARROW_IT = (400, 413, 416, 422)
_SMALLEST_CAP, _FEW_STUDIES, _SAMPLES, _LONGEST_ID = 2, 200, 6, 64
_LIKE_A_CAP = re.compile("50|(?:[125]0|25)0+")
_LARGEST_CAP, _NO_CAP = 100_000, 1 << 62


class _Found(NamedTuple):
    days: Counter[date | None]
    patients: set[str]
    is_full: bool
    """Whether there may be more than the server gives."""


def _day(study: Header) -> date | None:
    span = times.date_span(text_of(study, _DATE))
    return date.fromisoformat(times.iso_date(span.first)) if span else None


def _between(first: date, last: date) -> Keys:
    return {"StudyDate": f"{first:%Y%m%d}-{last:%Y%m%d}"}


class Listing:
    def __init__(self, searches: Searches, since: date | None = None) -> None:
        """With `since`, only of the studies from that day on."""
        self._searches, self._since = searches, since
        self.seen: set[str] = set()
        """The UIDs of the studies so far."""
        self.gaps: list[str] = []
        """What may be missing, once the listing has ended."""
        self._days, self._endings, self._modalities = Counter[date | None](), Counter[str](), Counter[str]()
        self._an_id, self._cap, self._refusal = "", _NO_CAP, ""
        self._instances = self._most_found = 0
        self._full_days: dict[date, _Found] = {}

    def __iter__(self) -> Iterator[Header]:
        self._since = self._since if self._since and self._takes_dates else None
        scope = _between(self._since, _LAST_DAY) if self._since else {}
        whole = yield from self._search(scope)
        if not whole.is_full and len(self.seen) < _SMALLEST_CAP:
            return
        count = len(self.seen)
        self._cap = _NO_CAP if whole.is_full else count
        if self._since and not whole.is_full:
            return  # A silent cap is left to the next whole listing.
        if self._takes_dates:
            yield from self._by_date(self._since or _FIRST_DAY, _LAST_DAY, whole)
        if not whole.is_full and not (len(self.seen) == count and self._caps_instances_alike()):
            # No range of dates tells apart studies that have none, or that all have the same.
            if len(self.seen) == count and (self._days[None] or self._full_days or not self._takes_dates):
                yield from self._by_samples()
            if len(self.seen) == count or self._has_more({}, count, if_unknown=False):
                return  # What was new has arrived meanwhile.
        for day, found in self._full_days.items():
            yield from self._otherwise(_between(day, day), found, f"studies of {day}")
        if not self._since:
            log.warning("The server %s, so it was asked in narrower searches.", self._limitation)
            if not (yield from self._without_a_date()):
                yield from self._otherwise({}, whole, "studies without a date" if self._takes_dates else "studies")

    @property
    def _limitation(self) -> str:
        return f"refuses a large search ({self._refusal})" if self._refusal else f"caps a search at {self._cap} studies"

    def _search(self, keys: Keys) -> Generator[Header, None, _Found]:
        """Yields the studies that are new."""
        days, patients = Counter[date | None](), set[str]()
        try:
            for study in self._searches.all_of(keys, STUDY_UID):
                days[day := _day(study)] += 1
                patients.add(patient := text_of(study, _PATIENT_ID))
                if (uid := text_of(study, STUDY_UID)) not in self.seen:
                    self.seen.add(uid)
                    self._days[day] += 1
                    self._instances += int(numbers.number(text_of(study, INSTANCE_COUNT)) or 0)
                    self._endings.update(filter(str.isalnum, patient[-1:]))
                    self._modalities.update(filter(None, text_of(study, _MODALITIES).split("\\")))
                    self._an_id = self._an_id or patient * bool(re.fullmatch("[^*?\\\\]{2,}", patient))
                    yield study
        except Refusal as refusal:
            if refusal.status not in _NARROW_IT or not (self.seen or self._takes_dates):
                raise
            self._refusal = self._refusal or str(refusal)
            return _Found(days, patients, is_full=True)
        count = days.total()
        # If the whole search was refused, a silent cap shows only as a number that no search has passed.
        may_be_a_cap = not (count % 10 and count % 25 and self._searches.takes_offsets)
        is_suspect = bool(self._refusal) and count >= max(self._most_found, _SMALLEST_CAP) and may_be_a_cap
        self._most_found = max(self._most_found, count)
        return _Found(days, patients, count >= self._cap or is_suspect)

    def _caps_instances_alike(self) -> bool:
        """Whether it gives exactly as many instances as studies, although those studies have more."""
        searches, cap = self._searches, self._cap
        with suppress(Refusal):
            if self._instances > cap <= _LARGEST_CAP:
                first = cap - 1 if searches.takes_offsets else 0
                return first + len(searches.page({}, first, 2 if first else 0, "/instances")) == cap
        return False

    def _has_more(self, keys: Keys, known: int, *, if_unknown: bool = True, path: str = "/studies") -> bool:
        with suppress(Refusal):
            return bool(self._searches.page(keys, known, 1, path)) if self._searches.takes_offsets else if_unknown
        return if_unknown

    def _finds_nothing(self, keys: Keys) -> bool:
        with suppress(Refusal):
            return not self._searches.page(keys, 0, 1)
        return False

    def _known_between(self, first: date, last: date) -> Counter[date]:
        return Counter({day: count for day, count in self._days.items() if day and first <= day <= last})

    def _by_date(self, first: date, last: date, found: _Found) -> Iterator[Header]:
        """There may be studies between these days that we do not know."""
        if first == last:
            self._full_days[first] = found
            return
        days = sorted(self._known_between(first, last))
        middle = days[len(days) // 2] if days else first + (last - first) // 2
        for start, end in ((first, middle - _DAY), (middle, middle), (middle + _DAY, last)):
            known, keys = self._known_between(start, end).total(), _between(start, end)
            if start > end or (0 < known < self._cap and not self._has_more(keys, known)):
                continue
            if known > _FEW_STUDIES and start < end and self._searches.takes_offsets:
                yield from self._by_date(start, end, found)
                continue
            part = yield from self._search(keys)
            is_in_range = all(start <= day <= end for day in part.days if day) and set(part.days) != {None}
            if part.is_full and is_in_range:
                yield from self._by_date(start, end, part)

    @cached_property
    def _takes_dates(self) -> bool:
        """A server that ignores or refuses a key would be asked for ever."""
        with suppress(Refusal):
            return not any(map(_day, self._searches.page(_between(_FIRST_DAY, _FIRST_DAY), 0, _SAMPLES)))
        return False

    @cached_property
    def _takes_wild_cards(self) -> bool:
        return self._finds_nothing({"PatientID": "~~~~*"}) and not self._finds_nothing(
            {"PatientID": f"{self._an_id[:-1]}*"}
        )

    @cached_property
    def _ignores_case(self) -> bool:
        other_case = self._an_id.swapcase()
        return other_case != self._an_id and not self._finds_nothing({"PatientID": other_case})

    def _by_samples(self) -> Iterator[Header]:
        """Whether some lie beyond a cap, by the last characters of IDs or else by modality."""
        by_id = [({"PatientID": f"*{last}"}, known) for last, known in self._endings.most_common(_SAMPLES)]
        by_kind = [({"ModalitiesInStudy": name}, known) for name, known in self._modalities.most_common(_SAMPLES)]
        samples = [one for one in (by_id if by_id[1:] and self._takes_wild_cards else by_kind) if one[1] < self._cap]
        for keys, known in samples:
            if self._has_more(keys, known):
                yield from self._search(keys)
        is_suspect = not samples and _LIKE_A_CAP.fullmatch(str(self._cap))
        if is_suspect and not self._has_more({}, self._cap, if_unknown=False, path="/series"):
            self.gaps.append(
                f"it gives exactly {self._cap} studies, which may be a cap that hides some without a date or of one day"
            )

    def _without_a_date(self) -> Generator[Header, None, bool]:
        """Returns whether empty value matching has given them all."""
        keys = {"StudyDate": '""', "emptyvaluematching": "true"}
        if self._finds_nothing(keys):
            return False
        part = yield from self._search(keys)
        return (
            set(part.days) == {None} and not part.is_full and self._takes_dates and part.days[None] >= self._days[None]
        )

    def _otherwise(self, keys: Keys, found: _Found, what: str) -> Iterator[Header]:
        """By other keys than the date."""
        if self._takes_wild_cards:
            yield from self._by_patient(keys, "", found, what)
            return
        for modality in dict.fromkeys([*self._modalities, *_USUAL_MODALITIES]):
            if (yield from self._search(keys | {"ModalitiesInStudy": modality})).is_full or not self._modalities:
                self.gaps.append(f"it {self._limitation} and takes no wild cards, so {what} may be missing")
                return

    def _by_patient(self, keys: Keys, prefix: str, found: _Found, what: str) -> Iterator[Header]:
        is_stuck = (yield from self._search(keys | {"PatientID": prefix})).is_full if prefix else "" in found.patients
        if is_stuck or len(prefix) >= _LONGEST_ID:
            self.gaps.append(f'it {self._limitation}, so {what} with the PatientID "{prefix}" may be missing')
        following = {patient[len(prefix) : len(prefix) + 1] for patient in found.patients} - {"", "*", "?", "\\"}
        characters = {
            one.upper() if self._ignores_case and one.isascii() else one for one in (*_ID_CHARACTERS, *following)
        }
        for character in sorted(characters) if len(prefix) < _LONGEST_ID else ():
            part = yield from self._search(keys | {"PatientID": f"{prefix}{character}*"})
            if part.is_full and all(one.upper().startswith(f"{prefix}{character}".upper()) for one in part.patients):
                yield from self._by_patient(keys, prefix + character, part, what)

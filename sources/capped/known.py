"""The studies that a listing has found so far, counted by the keys that a query can be split by."""

from collections import Counter
from datetime import date

from dicomseek.sources.capped.interface import Days
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import STUDY_UID
from dicomseek.values.scalars import numbers, times

INSTANCE_COUNT = "00201208"
_STUDY_DATE = "00080020"
_MODALITIES = "00080061"
_PATIENT_ID = "00100020"
# In a key, these are wild cards or separate values.
SPECIAL_CHARACTERS = frozenset("*?\\")


def day_of(study: Header) -> date | None:
    span = times.date_span(text_of(study, _STUDY_DATE))
    return date.fromisoformat(times.iso_date(span.first)) if span else None


def patient_id_of(study: Header) -> str:
    return text_of(study, _PATIENT_ID)


def instance_count_of(study: Header) -> int:
    """NumberOfStudyRelatedInstances, or 0 if the server does not give it."""
    return int(numbers.number(text_of(study, INSTANCE_COUNT)) or 0)


class KnownStudies:
    def __init__(self) -> None:
        self._uids: set[str] = set()
        self.by_day = Counter[date | None]()
        self.by_id_ending = Counter[str]()
        """By the last character of the PatientID."""
        self.by_modality = Counter[str]()
        self.instance_count = 0
        self.sample_id = ""
        """A PatientID that the server holds, for finding out how it matches that key."""

    def __len__(self) -> int:
        return len(self._uids)

    def add(self, study: Header, day: date | None) -> bool:
        """Counts a study unless it is known, and returns whether it was new."""
        uid = text_of(study, STUDY_UID)
        if uid in self._uids:
            return False
        self._uids.add(uid)
        self.by_day[day] += 1
        self.instance_count += instance_count_of(study)
        for modality in text_of(study, _MODALITIES).split("\\"):
            if modality:
                self.by_modality[modality] += 1
        patient_id = patient_id_of(study)
        if patient_id[-1:].isalnum():
            self.by_id_ending[patient_id[-1]] += 1
        if not self.sample_id and len(patient_id) > 1 and SPECIAL_CHARACTERS.isdisjoint(patient_id):
            self.sample_id = patient_id
        return True

    def within(self, days: Days) -> Counter[date]:
        """The number of studies on each of these days that has any."""
        return Counter({day: count for day, count in self.by_day.items() if day and days.includes(day)})

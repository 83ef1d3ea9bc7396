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
PATIENT_ID = "00100020"
# In a key, these are wild cards or separate values.
SPECIAL_CHARACTERS = frozenset("*?\\")


def day_of(study: Header) -> date | None:
    span = times.date_span(text_of(study, _STUDY_DATE))
    return date.fromisoformat(times.iso_date(span.first)) if span else None


def patient_id_of(study: Header) -> str:
    return text_of(study, PATIENT_ID)


def instance_count_of(study: Header) -> int:
    """NumberOfStudyRelatedInstances, or 0 if the server does not give it."""
    return int(numbers.number(text_of(study, INSTANCE_COUNT)) or 0)


def identity_of(study: Header) -> tuple[str, str]:
    """What tells the matches of a search apart. Orthanc lists a study once for each PatientID that its files have."""
    return text_of(study, STUDY_UID), patient_id_of(study)


def version_of(study: Header) -> tuple[str, str, int]:
    """What is the same whenever a match is only repeated. Its other attributes may depend on the query's keys."""
    return *identity_of(study), instance_count_of(study)


class KnownStudies:
    def __init__(self) -> None:
        self._instance_counts: dict[tuple[str, str], tuple[int, ...]] = {}
        """For each identity, the numbers of instances that it has been listed with."""
        self.by_day = Counter[date | None]()
        self.by_id_ending = Counter[str]()
        """By the last character of the PatientID."""
        self.by_modality = Counter[str]()
        self.instance_count = 0
        self.sample_id = ""
        """A PatientID that the server holds, for finding out how it matches that key."""

    def __len__(self) -> int:
        return len(self._instance_counts)

    def add(self, study: Header, day: date | None) -> bool:
        """Counts a study unless it is known, and returns whether this version of it was new."""
        identity = identity_of(study)
        count = instance_count_of(study)
        earlier_counts = self._instance_counts.get(identity, ())
        if count in earlier_counts:
            return False
        self._instance_counts[identity] = (*earlier_counts, count)
        if not earlier_counts:
            self._count(study, day)
        return True

    def _count(self, study: Header, day: date | None) -> None:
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

    def within(self, days: Days) -> Counter[date]:
        """The number of studies on each of these days that has any."""
        return Counter({day: count for day, count in self.by_day.items() if day and days.includes(day)})

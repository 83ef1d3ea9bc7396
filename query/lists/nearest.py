"""Choosing the study that is nearest to the date of a row."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date
from itertools import product
from typing import NamedTuple

from dicomseek.query.execution.entities import Entity
from dicomseek.query.parsing.rows import Row
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.header import text_of
from dicomseek.values.headers.lookup import values_of
from dicomseek.values.scalars import times

_STUDY_DATE = attributes.named("StudyDate")
_STUDY_TIME = attributes.named("StudyTime")
_STUDY_UID = attributes.named("StudyInstanceUID")
_EPOCH = date(1970, 1, 1)


class Find(NamedTuple):
    """An entity that a row has found for a patient, with the study that it belongs to."""

    row_number: int
    key: str
    patient: str
    study: str
    days: int
    """How long after the row's date the study was. It is negative for a study before it."""
    time: int
    study_uid: str

    @property
    def rank(self) -> tuple[int, int, int, str]:
        """Sorts the nearest first, and of equally near ones the earliest."""
        return abs(self.days), self.days, self.time, self.study_uid


def check_can_be_chosen(level: Level, exclusions: Exclusions) -> None:
    if level is Level.PATIENT:
        raise UsageError("--nearest chooses a study, so it needs the level study, series or instance.")
    if exclusions.covers(_STUDY_DATE):
        raise UsageError("--nearest needs StudyDate, which has been excluded from this index.")


def finds_within(most_days: int, row: Row, entity: Entity, level: Level) -> Iterator[Find]:
    """A find for each StudyDate of the entity that is near enough to the row's. Its instances may disagree on it."""
    if not row.day:
        return
    (study,) = entity.keys(Level.STUDY)
    for header in entity.variants:
        # A study with no time comes after the others of its day.
        time = min(values_of(_STUDY_TIME, header, Kind.TIME), default=times.DAY)
        for midnight in values_of(_STUDY_DATE, header, Kind.DATE):
            days = midnight // times.DAY - (row.day - _EPOCH).days
            if abs(days) <= most_days:
                for key, patient in product(entity.keys(level), entity.keys(Level.PATIENT)):
                    yield Find(row.number, key, patient, study, days, time, text_of(header, _STUDY_UID.key))


def choose(finds: list[Find]) -> tuple[list[Find], frozenset[int]]:
    """The finds in the nearest study of each row, and the numbers of the rows for which another was as near.

    A row that fits several patients, as a name may, gets a study of each. A date cannot tell who was meant.
    """
    by_row_and_patient: defaultdict[tuple[int, str], list[Find]] = defaultdict(list)
    for find in finds:
        by_row_and_patient[find.row_number, find.patient].append(find)
    chosen = []
    tied_rows = set()
    for rivals in by_row_and_patient.values():
        best = min(rivals, key=lambda find: find.rank)
        for find in rivals:
            if find.study == best.study:
                chosen.append(find._replace(days=best.days))
            elif abs(find.days) == abs(best.days):
                tied_rows.add(find.row_number)
    return chosen, frozenset(tied_rows)

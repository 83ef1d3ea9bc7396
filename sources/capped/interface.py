"""What a protocol provides so that its server can be listed: it asks one query, and reports what came back."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple, Protocol

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header


class Days(NamedTuple):
    """A range of dates, with both ends included."""

    first: date
    last: date

    def includes(self, day: date) -> bool:
        return self.first <= day <= self.last


@dataclass(frozen=True, slots=True)
class Query:
    """The matching keys of a query (PS3.4 C.2.2.2). Without any, it matches everything at its level."""

    level: Level = Level.STUDY
    study_date: Days | None = None
    is_undated: bool = False
    """Asks for the studies without a StudyDate, by empty value matching."""
    patient_id: str | None = None
    """It may hold wild cards."""
    modality: str | None = None
    """A value of ModalitiesInStudy."""


class Answer(NamedTuple):
    matches: list[Header]
    """A study has its UID, StudyDate and PatientID, and if possible its modalities and its number of instances."""
    objection: str = ""
    """What the server said if it cut the answer short, found the query too large, or does not take one of its keys."""
    tells_of_more: bool = False
    """Whether the server said that a later offset has more matches."""


class Refused(InvalidDicom):
    """The server refused a query, and narrowing it or using other keys would not help."""


class Server(Protocol):
    @property
    def has_offsets(self) -> bool:
        """Whether the protocol has offsets, as QIDO-RS does and C-FIND does not. If not, the offset is always 0."""

    def ask(self, query: Query, offset: int = 0, limit: int | None = None) -> Answer:
        """Sends one request, or raises `Refused`. Without a limit, it asks for as many matches as the server allows."""

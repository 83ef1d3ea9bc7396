"""Which copy of an instance should stand, given its records and the tombstones. Nothing here asks the engine."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from dicomseek.engine.queries import Json
from dicomseek.mappings.records import Origin, Record
from dicomseek.values.headers.identity import Keys


class Stored(NamedTuple):
    """An instance document, without its attributes."""

    keys: Keys
    origin: Origin
    version: Json
    """The options with which a write holds only if the document is still this one."""
    rejects: tuple[str, ...] = ()
    rejected: str | None = None


@dataclass(frozen=True)
class Standing:
    """All that the index holds of one instance."""

    key: str
    stored: Stored | None
    records: list[Record]
    removed: set[str]
    """It has each key of the document and of the records that has a tombstone."""

    def patient_of(self, record: Record) -> str:
        """The key of the patient whom this copy names. Empty if only its file can tell."""
        if self.stored and self.stored.origin.content == record.origin.content:
            return self.stored.keys.patient
        return record.patient_key

    @cached_property
    def removed_copies(self) -> list[Record]:
        """Copies share their study and series, but each can name another patient."""
        return [record for record in self.records if not self.removed.isdisjoint(self._removable_keys_of(record))]

    def _removable_keys_of(self, record: Record) -> tuple[str, ...]:
        patient = self.patient_of(record)
        return self.stored.keys._replace(patient=patient).removable if self.stored else (patient, self.key)

    @cached_property
    def copies(self) -> list[Record]:
        """The records that no tombstone is known to cover."""
        removed = {record.key for record in self.removed_copies}
        return [record for record in self.records if record.key not in removed]

    @cached_property
    def newest_copy(self) -> Record | None:
        """Of the confirmed ones. Each of the others is being written, or is read by the next run that meets it."""
        confirmed = [record for record in self.copies if record.is_confirmed]
        return max(confirmed, key=lambda record: record.origin, default=None)

    @property
    def is_removed(self) -> bool:
        return self.stored is not None and not self.removed.isdisjoint(self.stored.keys.removable)

    @property
    def _has_a_source(self) -> bool:
        """Whether the document may be there: it is that of a copy, or was added as a dataset, which has no record."""
        if self.stored is None or self.is_removed:
            return False
        origin = self.stored.origin
        return not origin.file or any(record.origin == origin for record in self.copies)

    @property
    def copy_to_write(self) -> Record | None:
        """The copy whose document should be stored, and is not."""
        newest = self.newest_copy
        if newest and self.stored and self._has_a_source and self.stored.origin >= newest.origin:
            return None
        return newest

    @property
    def is_to_be_deleted(self) -> bool:
        """A document stays for as long as it has an unconfirmed copy, so that the instance can be found meanwhile."""
        if self.stored is None or self._has_a_source or self.newest_copy:
            return False
        return self.is_removed or not self.copies

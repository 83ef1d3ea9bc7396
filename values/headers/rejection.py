"""Rejection notes: Key Object Selection documents that withdraw instances (IHE IOCM, transaction RAD-66)."""

from enum import StrEnum
from typing import NamedTuple

from dicomseek.values.headers.header import Header, items_of, text_of
from dicomseek.values.headers.identity import SERIES_UID, STUDY_UID, digest

KEY_OBJECT_SELECTION = "1.2.840.10008.5.1.4.1.1.88.59"
_SOP_CLASS = "00080016"
_TITLE = "0040A043"
_CODE_VALUE = "00080100"
_CODING_SCHEME = "00080102"
_EVIDENCE = "0040A375"
_CONTENT = "0040A730"
_REFERENCED_SERIES = "00081115"
_REFERENCED_SOPS = "00081199"
_REFERENCED_INSTANCE_UID = "00081155"


class Reason(StrEnum):
    """The titles of PS3.16 CID 7010 that reject, the gravest first."""

    PATIENT_SAFETY = "113037"
    WRONG_WORKLIST_ENTRY = "113038"
    RETENTION_EXPIRED = "113039"
    QUALITY = "113001"

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


class Rejection(NamedTuple):
    reason: Reason
    instances: dict[str, set[str]]
    """The keys of the rejected instances, by the key of their series."""
    keys_by_uid: dict[str, str]
    """Each SOP Instance UID that the note names, with the key that its evidence gives it, or an empty text."""


def rejection_in(header: Header) -> Rejection | None:
    """What the header rejects, if it is that of a rejection note."""
    if text_of(header, _SOP_CLASS) != KEY_OBJECT_SELECTION:
        return None
    codes = {text_of(code, _CODE_VALUE) for code in _items(header, _TITLE) if text_of(code, _CODING_SCHEME) == "DCM"}
    reason = next((reason for reason in Reason if reason in codes), None)
    if reason is None:
        return None
    instances: dict[str, set[str]] = {}
    keys_by_uid = {uid: "" for item in _items(header, _CONTENT) + _items(header, _EVIDENCE) for uid in _uids_in(item)}
    for study in _items(header, _EVIDENCE):
        study_uid = text_of(study, STUDY_UID) or text_of(header, STUDY_UID)
        for series in _items(study, _REFERENCED_SERIES):
            uids = (study_uid, text_of(series, SERIES_UID))
            keys = instances.setdefault(digest(*uids), set())
            for uid in _uids_in(series):
                keys_by_uid[uid] = digest(*uids, uid)
                keys.add(keys_by_uid[uid])
    return Rejection(reason, instances, keys_by_uid)


def _uids_in(item: Header) -> list[str]:
    """The SOP Instance UIDs that an item refers to."""
    uids = (text_of(reference, _REFERENCED_INSTANCE_UID) for reference in _items(item, _REFERENCED_SOPS))
    return [uid for uid in uids if uid]


def gravest(reasons: set[Reason]) -> Reason:
    return min(reasons, key=list(Reason).index)


def _items(header: Header, tag: str) -> list[Header]:
    return list(items_of(header[tag])) if tag in header else []

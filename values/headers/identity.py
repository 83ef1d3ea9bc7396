"""Which patient, study, series and instance a header belongs to."""

import base64
import hashlib
import re
from functools import lru_cache
from typing import NamedTuple

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import DEFECTS, Header, note, text_of, with_defects
from dicomseek.values.names.groups import groups_of
from dicomseek.values.text.folding import nfc

STUDY_UID = "0020000D"
SERIES_UID = "0020000E"
INSTANCE_UID = "00080018"
UIDS = (STUDY_UID, SERIES_UID, INSTANCE_UID)

_NAME = "00100010"
_PATIENT_ID = "00100020"
_ISSUER = "00100021"
_BIRTH_DATE = "00100030"
OF_A_PATIENT = (_NAME, _PATIENT_ID, _ISSUER, _BIRTH_DATE)
_MEDIA_INSTANCE_UID = "00020003"
VALID_UID = re.compile(r"(?=.{1,64}\Z)(?:0|[1-9][0-9]*)(?:\.(?:0|[1-9][0-9]*))+")
SENDABLE_UID = re.compile(r"[0-9.]{1,64}")
"""Real UIDs may break the rules of their parts, and peers still take them."""
IDENTIFYING = frozenset(UIDS + OF_A_PATIENT)


class Keys(NamedTuple):
    """The document ids of an instance and of the entities above it, indexed by level."""

    patient: str
    study: str
    series: str
    instance: str


def digest(*parts: str) -> str:
    joined = "\0".join(parts).encode("utf-8", "surrogateescape")
    return base64.urlsafe_b64encode(hashlib.blake2b(joined, digest_size=15).digest()).decode()


_shared_digest = lru_cache(maxsize=256)(digest)


def patient_key(header: Header) -> str:
    """The patient's document id: from the ID and its issuer, or without an ID from issuer, name and birth date."""
    issuer = nfc(text_of(header, _ISSUER))
    if patient_id := nfc(text_of(header, _PATIENT_ID)):
        return _shared_digest(patient_id, issuer)
    name = "=".join(groups_of(nfc(text_of(header, _NAME))))
    return _shared_digest("", issuer, name, text_of(header, _BIRTH_DATE).replace(".", ""))


def with_instance_uid(header: Header) -> Header:
    """The header with a SOP Instance UID from the file meta information, if the data set has none."""
    if text_of(header, INSTANCE_UID):
        return header
    uid = text_of(header, _MEDIA_INSTANCE_UID)
    if not uid:
        return header
    defects = [*(note(header.get(INSTANCE_UID, []), DEFECTS) or ()), "its SOPInstanceUID is only in group 0002"]
    return dict(sorted((header | {INSTANCE_UID: with_defects(["UI", uid], defects)}).items()))


def keys_of(header: Header) -> Keys:
    """The document ids of a header. Each covers the UIDs above it, so a UID reused in another study loses nothing."""
    uids = [text_of(header, tag) for tag in UIDS]
    study, series, instance = uids
    if not all(uids):
        missing = [attributes.public(tag).keyword for tag, uid in zip(UIDS, uids, strict=True) if not uid]
        raise InvalidDicom(f"it has no {' and no '.join(missing)}")
    return Keys(
        patient_key(header),
        _shared_digest(study),
        _shared_digest(study, series),
        digest(study, series, instance),
    )

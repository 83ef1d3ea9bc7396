"""Which patient, study, series and instance a header belongs to."""

import base64
import hashlib
import re
from functools import lru_cache
from typing import NamedTuple

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import DEFECTS, Header, items_of, note, text_of, with_defects
from dicomseek.values.names.groups import groups_of
from dicomseek.values.text.folding import nfc

STUDY_UID = "0020000D"
SERIES_UID = "0020000E"
INSTANCE_UID = "00080018"
UIDS = (STUDY_UID, SERIES_UID, INSTANCE_UID)

_NAME = "00100010"
PATIENT_ID = "00100020"
ISSUER = "00100021"
_BIRTH_DATE = "00100030"
QUALIFIERS = "00100024"
_UNIVERSAL_ID = "00400032"
OF_A_PATIENT = (_NAME, PATIENT_ID, ISSUER, QUALIFIERS, _UNIVERSAL_ID, _BIRTH_DATE)
_MEDIA_INSTANCE_UID = "00020003"
VALID_UID = re.compile(r"(?=.{1,64}\Z)(?:0|[1-9][0-9]*+)(?:\.(?:0|[1-9][0-9]*+))++")
SENDABLE_UID = re.compile(r"[0-9.]{1,64}")
"""Real UIDs may break the rules of their parts, and peers still take them."""
IDENTIFYING = frozenset(UIDS + OF_A_PATIENT)


class Keys(NamedTuple):
    """The document ids of an instance and of the entities above it, indexed by level."""

    patient: str
    study: str
    series: str
    instance: str

    @property
    def removable(self) -> tuple[str, ...]:
        """Every key whose removal covers the instance."""
        return (*self, key_of_part(self.study, self.patient), key_of_part(self.series, self.patient))


def key_of_part(entity_key: str, patient: str) -> str:
    """The key of one patient's part of a study or series that holds several patients."""
    return f"{entity_key}+{patient}"


def entity_key_in(key: str) -> str:
    """The key itself, or that of the entity which it names a part of."""
    return key.partition("+")[0]


def digest(*parts: str) -> str:
    joined = "\0".join(parts).encode("utf-8", "surrogateescape")
    return base64.urlsafe_b64encode(hashlib.blake2b(joined, digest_size=15).digest()).decode()


_shared_digest = lru_cache(maxsize=256)(digest)


def patient_key(header: Header, *, universal: bool = True) -> str:
    """The key of the header's patient: by ID and issuer, or without an ID by issuer, name and birth date.

    The issuer is known by its local name, which some devices write with its Universal Entity ID and some without. Only
    an issuer that has no local name is known by that ID (PS3.3 10.15). Before format 3, `universal` was off.
    """
    issuer = nfc(text_of(header, ISSUER))
    if universal and not issuer and (universal_id := universal_issuer(header)):
        issuer = f"\\{universal_id}"  # No local name has a backslash.
    if patient_id := nfc(text_of(header, PATIENT_ID)):
        return _shared_digest(patient_id, issuer)
    name = "=".join(groups_of(nfc(text_of(header, _NAME))))
    return _shared_digest("", issuer, name, text_of(header, _BIRTH_DATE).replace(".", ""))


def universal_issuer(header: Header) -> str:
    """The Universal Entity ID of the issuer of the patient's ID, or an empty text."""
    for item in items_of(header[QUALIFIERS]) if QUALIFIERS in header else ():
        if universal_id := text_of(item, _UNIVERSAL_ID):
            return nfc(universal_id)
    return ""


def issuer_name(header: Header) -> str:
    """What people know the issuer of the patient's ID by, or an empty text."""
    return nfc(text_of(header, ISSUER)) or universal_issuer(header)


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

"""The document of one instance."""

from typing import Any, NamedTuple

import orjson
import xxhash

from dicomseek.indexer.documents.fragments import (
    DICOMDIR,
    END,
    MEDIA_CLASS,
    STUDY_DATE,
    STUDY_TIME,
    Fragment,
    fragment_of,
    members,
    once_each,
)
from dicomseek.indexer.documents.loans import loans_of
from dicomseek.mappings import fields
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import HUGE, LARGE, Flag
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import identity
from dicomseek.values.headers.header import DEFECTS, Header, note, text_of, zone_of
from dicomseek.values.headers.identity import INSTANCE_UID, Keys
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import mended

_MOST_SERIES_REMEMBERED = 64
_TEMPLATE = b'{%b"terms":[%b],"flags":[%b],"text":"%b","header":"{%b}",%b"instance_key":"%b","size":%d,"origin":%b}'
_GUESSED, _MENDED = (f'"{flag}:'.encode() for flag in (Flag.GUESSED, Flag.MENDED))


class NotAnInstance(Exception):
    """A file that is not DICOM, or is a DICOMDIR. It is skipped, which is no failure."""


class Origin(NamedTuple):
    """Where an instance document came from. Of two copies, the one with the greater origin wins."""

    modified: int
    content: str
    file: str
    """The id of the file's record; empty for a dataset that was handed to us."""
    size: int


class Document(NamedTuple):
    keys: Keys
    origin: Origin
    body: bytes
    guessed: bool
    """Whether the character set of some of its text is in doubt."""
    mended: bool
    """Whether something in it was passed over or guessed."""
    variant: tuple[str, bytes]
    """The hash and the header members of what it shares with its series."""
    lifted: bytes
    text: bytes
    """Like `lifted`, a part of its fragment that goes into its series."""
    planes: bytes

    @property
    def checksum(self) -> int:
        return checksum_of(self.keys.instance, self.origin.content)

    def source(self, index_format: int) -> tuple[bytes | memoryview, ...]:
        """In pieces, which spares a copy. Format 1 has no fields for what is added, so `flatten` leaves that out."""
        if index_format == 1:
            return (self.body,)
        return memoryview(self.body)[:-1], b',%b"%b":%d}' % (self.planes, fields.CHECKSUM.encode(), self.checksum)


def checksum_of(instance_key: str, content: str) -> int:
    """So small that the engine can add up millions exactly."""
    return xxhash.xxh32_intdigest((instance_key + content).encode())


def order_of(header: Header) -> int:
    """The study's date and time, for sorting; before every valid one if it has no date."""
    date = times.date_span(mended("DA", text_of(header, STUDY_DATE)))
    time = times.time_span(mended("TM", text_of(header, STUDY_TIME)))
    return date.first + (time.first if time else 0) if date else times.FIRST_DAY - 1


class _Ancestry(NamedTuple):
    """What follows from the shared elements, and so is the same for most instances of a series."""

    keys: tuple[str, str, str]
    uids: tuple[str, str]
    fields: bytes
    terms: bytes
    variant: tuple[str, bytes]


_ancestries: dict[bytes, _Ancestry] = {}


def _ancestry_of(shared: bytes, facts: Header) -> _Ancestry:
    if found := _ancestries.get(shared):
        return found
    if len(_ancestries) >= _MOST_SERIES_REMEMBERED:
        _ancestries.clear()
    patient, study, series, _ = identity.keys_of(facts)
    keys = patient, study, series
    own: dict[str, Any] = dict(zip(fields.KEYS, keys, strict=False))
    variant = xxhash.xxh3_64_hexdigest(listed := shared.replace(END, b","))
    own |= {"variant": variant, fields.ORDER: order_of(facts)}
    uids = text_of(facts, identity.STUDY_UID), text_of(facts, identity.SERIES_UID)
    (entries := Entries(Level.INSTANCE)).add_age(facts)
    terms = b"".join(orjson.dumps(term) + END for term in entries.terms)
    found = _ancestries[shared] = _Ancestry(keys, uids, members(own), terms, (variant, listed))
    return found


def assemble(whole: Fragment, modified: int = 0, file: str = "", size: int = 0, content: str = "") -> Document:
    facts = dict(whole.facts)
    if text_of(facts, MEDIA_CLASS) == DICOMDIR:
        raise NotAnInstance
    try:
        ancestry, uid = _ancestry_of(whole.shared, facts), text_of(facts, INSTANCE_UID)
        keys = Keys(*ancestry.keys, identity.digest(*ancestry.uids, uid)) if uid else identity.keys_of(facts)
    except InvalidDicom as error:  # Damage may be why a UID is missing.
        raise InvalidDicom("; ".join([str(error), *(note(facts.get(INSTANCE_UID, []), DEFECTS) or ())])) from None
    header = whole.header.replace(END, b",")
    origin = Origin(modified, content or xxhash.xxh3_64_hexdigest(header), file, size)
    flags = once_each([whole.flags])
    if len(header) > LARGE.least_bytes:
        flags += orjson.dumps((HUGE if len(header) > HUGE.least_bytes else LARGE).flag) + END
    loans = loans_of(whole.loans)
    body = _TEMPLATE % (
        loans.beside(whole.fields),
        (whole.terms + ancestry.terms)[:-1].replace(END, b","),
        flags[:-1].replace(END, b","),
        whole.text,
        header[:-1],
        ancestry.fields,
        keys.instance.encode(),
        size,
        orjson.dumps(tuple(origin)),
    )
    guessed, is_mended, lifted = _GUESSED in flags, _MENDED in flags, whole.lifted + loans.lifted
    return Document(keys, origin, body, guessed, is_mended, ancestry.variant, lifted, whole.text, loans.planes)


def fragment_of_whole(header: Header) -> Fragment:
    return fragment_of(identity.with_instance_uid(header), zone_of(header), header)


def document_of(header: Header, modified: int = 0, file: str = "", size: int = 0, content: str = "") -> Document:
    return assemble(fragment_of_whole(header), modified, file, size, content)

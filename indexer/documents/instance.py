"""The document of one instance."""

from typing import Any, NamedTuple

import orjson
import xxhash

from dicomseek.indexer.documents.fragments import (
    DICOMDIR,
    END,
    MEDIA_CLASS,
    SEQUENCE_TERMS,
    SOP_CLASS,
    STUDY_DATE,
    STUDY_TIME,
    Fragment,
    escaped,
    fragment_of,
    header_of,
    members,
    once_each,
)
from dicomseek.indexer.documents.geometry import encoded_slices
from dicomseek.indexer.documents.loans import beside, loans_of
from dicomseek.indexer.documents.references import references_member
from dicomseek.mappings import fields
from dicomseek.mappings.content import entries_of_report, starts_of
from dicomseek.mappings.entries import Entries
from dicomseek.mappings.fields import HUGE, LARGE, Flag
from dicomseek.mappings.indices import indexes_report_content, knows_rejections, knows_universal_issuers
from dicomseek.mappings.lifted import attribute_of
from dicomseek.mappings.records import Origin
from dicomseek.mappings.references import knows_references
from dicomseek.mappings.views import views_that_hide
from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers import borrowing, csa, identity
from dicomseek.values.headers.header import DEFECTS, Header, note, text_of, zone_of
from dicomseek.values.headers.identity import INSTANCE_UID, Keys
from dicomseek.values.headers.rejection import KEY_OBJECT_SELECTION, Reason, rejection_in
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import mended

FORMER = "former:"
"""Before a patient's key, it asks only for a tombstone from before format 3."""
_MOST_SERIES_REMEMBERED = 64
_TEMPLATE = b'{%b"terms":[%b],"flags":[%b],"text":"%b","header":"{%b}",%b"instance_key":"%b","size":%d,"origin":%b}'
_GUESSED = f'"{Flag.GUESSED}:'.encode()
_MENDED = f'"{Flag.MENDED}:'.encode()


class NotAnInstance(Exception):
    """A file that is not DICOM, or is a DICOMDIR. It is skipped, which is no failure."""


class Document(NamedTuple):
    """An instance document as JSON, with what the documents above it need to know of it."""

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
    """The header members whose values its series takes up."""
    text: bytes
    """Its free text, which its series takes up too."""
    planes: bytes
    """The JSON member for the field ImagePlane, or nothing."""
    rejects: tuple[str, ...] = ()
    """If it is a rejection note, the keys of the series whose instances it rejects."""
    rejected: Reason | None = None
    """Why a note has rejected it. That is not known when it is read."""
    former_patient: str = ""
    """The key that its patient had before format 3, if that is another."""
    slices: bytes = b""
    """Where its image or its frames lie, from which its series counts the gaps."""
    content: tuple[str, ...] = ()
    """The terms of its content items, if it is a report."""
    concepts: tuple[str, ...] = ()
    references: bytes = b""
    """The JSON member for the field of what it refers to, or nothing."""
    sequence_terms: tuple[bytes, ...] = ()
    """Lists of its terms, as fragments have them, with all of those in sequences. Its series takes those up."""
    flags: bytes = b""

    @property
    def removable(self) -> tuple[str, ...]:
        """Every key whose tombstone covers it."""
        if self.former_patient:
            return (*self.keys.removable, FORMER + self.former_patient)
        return self.keys.removable

    def for_format(self, index_format: int) -> "Document":
        """The document with the key that its patient has in an index of this format."""
        if not self.former_patient or knows_universal_issuers(index_format):
            return self
        ours, former = (members({fields.PATIENT_KEY: key}) for key in (self.keys.patient, self.former_patient))
        keys = self.keys._replace(patient=self.former_patient)
        return self._replace(keys=keys, body=self.body.replace(ours, former), former_patient="")

    @property
    def checksum(self) -> int:
        return checksum_of(self.keys.instance, self.origin.content)

    def source(self, index_format: int) -> tuple[bytes | memoryview, ...]:
        """The JSON to write to an index of this format, in pieces, which spares a copy.

        It is `body` with the fields that older formats lack and that `flatten` leaves out.
        """
        if index_format == 1:
            return (self.body,)
        added = self.planes
        if self.references and knows_references(index_format):
            added += self.references
        if self.rejects and knows_rejections(index_format):
            added += members({fields.REJECTS: self.rejects})
        if self.content and indexes_report_content(index_format):
            added += members({fields.CONTENT: self.content, fields.CONCEPTS: self.concepts})
            added += members({fields.CONTENT_STARTS: starts_of(self.content)})
        if self.rejected:
            added += members({fields.REJECTED: self.rejected, fields.HIDDEN_IN: views_that_hide(self.rejected)})
        return memoryview(self.body)[:-1], b',%b"%b":%d}' % (added, fields.CHECKSUM.encode(), self.checksum)


def checksum_of(instance_key: str, content: str) -> int:
    """A hash of an instance's key and content. It has only 32 bits, so that Elasticsearch adds up millions exactly."""
    return xxhash.xxh32_intdigest((instance_key + content).encode())


def order_of(header: Header) -> int:
    """The study's date and time, for sorting; before every valid one if it has no date."""
    date = times.date_span(mended("DA", text_of(header, STUDY_DATE)))
    time = times.time_span(mended("TM", text_of(header, STUDY_TIME)))
    if not date:
        return times.FIRST_DAY - 1
    if not time:
        return date.first
    return date.first + time.first


class _Ancestry(NamedTuple):
    """What follows from the shared elements, and so is the same for most instances of a series."""

    keys: tuple[str, str, str]
    uids: tuple[str, str]
    fields: bytes
    terms: bytes
    variant: tuple[str, bytes]
    is_key_object_selection: bool
    former_patient: str
    borrowed: dict[str, Any]
    """What the attributes of the series and study borrow, by field."""
    flags: bytes


_ancestries: dict[tuple[bytes, tuple[bytes, ...]], _Ancestry] = {}


def _shared_loans(shared_members: bytes, lent_members: tuple[bytes, ...]) -> Header:
    if not lent_members:
        return {}
    loans = []
    for member in lent_members:
        ((tag, element),) = header_of(member + b",").items()
        loans.append((attribute_of(tag), element))
    return borrowing.shared_loans(header_of(shared_members), loans)


def _ancestry_of(shared: bytes, lent_members: tuple[bytes, ...], facts: Header) -> _Ancestry:
    remembered = _ancestries.get((shared, lent_members))
    if remembered:
        return remembered
    if len(_ancestries) >= _MOST_SERIES_REMEMBERED:
        _ancestries.clear()
    shared_members = shared.replace(END, b",")
    if identity.QUALIFIERS.encode() in shared:  # A sequence is never among the facts.
        facts = header_of(shared_members) | facts
    patient, study, series, _ = identity.keys_of(facts)
    keys = patient, study, series
    shared_loans = _shared_loans(shared_members, lent_members)
    shared_members += escaped(shared_loans).replace(END, b",")
    variant = xxhash.xxh3_64_hexdigest(shared_members)
    field_values: dict[str, Any] = dict(zip(fields.KEYS, keys, strict=False))
    field_values |= {"variant": variant, fields.ORDER: order_of(facts)}
    uids = text_of(facts, identity.STUDY_UID), text_of(facts, identity.SERIES_UID)
    entries = Entries(Level.INSTANCE)
    entries.add_age(facts)
    entries.add_shared_loans(shared_loans)
    terms = b"".join(orjson.dumps(term) + END for term in entries.terms)
    is_key_object_selection = text_of(facts, SOP_CLASS) == KEY_OBJECT_SELECTION
    former_patient = identity.patient_key(facts, universal=False)
    ancestry = _Ancestry(
        keys,
        uids,
        members(field_values),
        terms,
        (variant, shared_members),
        is_key_object_selection,
        "" if former_patient == patient else former_patient,
        entries.field_values(),
        b"".join(orjson.dumps(flag) + END for flag in entries.flags),
    )
    _ancestries[shared, lent_members] = ancestry
    return ancestry


def assemble(whole: Fragment, modified: int = 0, file: str = "", size: int = 0, content: str = "") -> Document:
    """The document of an instance, from the fragment of its whole header. The other arguments give its `Origin`."""
    facts = dict(whole.facts)
    if text_of(facts, MEDIA_CLASS) == DICOMDIR:
        raise NotAnInstance
    loans = loans_of(whole.loans)
    try:
        ancestry = _ancestry_of(whole.shared, loans.shared, facts)
        uid = text_of(facts, INSTANCE_UID)
        keys = Keys(*ancestry.keys, identity.digest(*ancestry.uids, uid)) if uid else identity.keys_of(facts)
    except InvalidDicom as error:  # Damage may be why a UID is missing.
        defects = note(facts.get(INSTANCE_UID, []), DEFECTS) or ()
        raise InvalidDicom("; ".join([str(error), *defects])) from None
    header = whole.header.replace(END, b",")
    origin = Origin(modified, content or xxhash.xxh3_64_hexdigest(header), file, size)
    flags = once_each([whole.flags + ancestry.flags])
    report = entries_of_report(header_of(header)) if CONTENT_SEQUENCE in facts else None
    for flag in sorted(report.flags) if report else ():
        flags += orjson.dumps(flag) + END
    if len(header) > LARGE.least_bytes:
        header_size = HUGE if len(header) > HUGE.least_bytes else LARGE
        flags += orjson.dumps(header_size.flag) + END
    body = _TEMPLATE % (
        beside(beside(whole.fields, loans.values), ancestry.borrowed),
        (whole.terms + ancestry.terms)[:-1].replace(END, b","),
        flags[:-1].replace(END, b","),
        whole.text,
        memoryview(header)[:-1],
        ancestry.fields,
        keys.instance.encode(),
        size,
        orjson.dumps(tuple(origin)),
    )
    is_guessed = _GUESSED in flags
    is_mended = _MENDED in flags
    lifted = whole.lifted + loans.lifted
    rejects = _series_rejected_by(header) if ancestry.is_key_object_selection else ()
    sequence_terms = tuple([terms for name, terms in whole.facts if name == SEQUENCE_TERMS])
    return Document(
        keys,
        origin,
        body,
        is_guessed,
        is_mended,
        ancestry.variant,
        lifted,
        whole.text,
        loans.planes,
        rejects,
        former_patient=ancestry.former_patient,
        slices=encoded_slices(whole, facts),
        content=tuple(report.terms) if report else (),
        concepts=tuple(sorted({held.line for held in report.held})) if report else (),
        references=references_member(whole, sequence_terms),
        sequence_terms=sequence_terms,
        flags=whole.flags,
    )


def _series_rejected_by(header_members: bytes) -> tuple[str, ...]:
    rejection = rejection_in(header_of(header_members))
    return tuple(sorted(rejection.instances)) if rejection else ()


def fragment_of_whole(header: Header) -> Fragment:
    header = csa.with_other_data_recognized(header)
    return fragment_of(identity.with_instance_uid(header), zone_of(header), header)


def document_of(header: Header, modified: int = 0, file: str = "", size: int = 0, content: str = "") -> Document:
    return assemble(fragment_of_whole(header), modified, file, size, content)

"""Attributes that are kept out of an index."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.headers.derived import DERIVED_FROM
from dicomseek.values.headers.encapsulated import DOCUMENT, Gap, is_report
from dicomseek.values.headers.header import CSA_ENTRIES, REPORT_GAP, Element, Header, attribute_at, note, with_note
from dicomseek.values.headers.identity import UIDS

PRIVATE = "private"
IDENTIFYING = "identifying"
NONE = "none"
_OF_EVERY_CONTENT_ITEM = ("ContentSequence", "ConceptNameCodeSequence")

# With every person name. It is a convenience, and far short of the profile of PS3.15 E.
_IDENTIFYING = frozenset(
    """PatientID OtherPatientIDs OtherPatientIDsSequence PatientBirthDate PatientBirthTime PatientAddress
    PatientTelephoneNumbers PatientTelecomInformation PatientComments AdditionalPatientHistory MedicalRecordLocator
    PatientInsurancePlanCodeSequence AccessionNumber StudyID AdmissionID RequestAttributesSequence PersonAddress
    PersonTelephoneNumbers PersonIdentificationCodeSequence ReferringPhysicianAddress
    ReferringPhysicianTelephoneNumbers OriginalAttributesSequence""".split()
)


@dataclass(frozen=True, slots=True)
class Exclusions:
    names: frozenset[str] = frozenset()
    """Attributes by name, and the words `private` and `identifying`."""

    @classmethod
    def parse(cls, given: Iterable[str]) -> "Exclusions":
        names = set()
        for name in _each_name(given):
            if name.lower() in (PRIVATE, IDENTIFYING, NONE):
                names.add(name.lower())
                continue
            attribute = attributes.named(name)
            if attribute.key in (*UIDS, *attributes.NEVER_MATCHED, *attributes.COMPUTED):
                raise UsageError(f"{attribute.name} cannot be excluded: the index depends on it.")
            names.add(_name_of(attribute))
        return cls(frozenset(names - {NONE}))

    def covers(self, attribute: attributes.Attribute, stored_vr: str = "") -> bool:
        if attribute.keyword and attribute.key in attributes.DERIVED:
            covered = [self.covers(attributes.named(source)) for source in DERIVED_FROM[attribute.keyword]]
            needs_every_source = attribute.key == attributes.SLICE_GAPS.key
            return any(covered) if needs_every_source else all(covered)
        if isinstance(attribute, Concept):
            return not self.names.isdisjoint(_OF_EVERY_CONTENT_ITEM)
        attribute = attribute.plain
        if IDENTIFYING in self.names and (attribute.keyword in _IDENTIFYING or "PN" in (attribute.vr, stored_vr)):
            return True
        if PRIVATE in self.names and (attribute.csa_entry or attributes.is_private(attribute.key)):
            return True
        # An index of format 1 has recorded a creator as it was typed.
        return not self.names.isdisjoint((_name_of(attribute), attribute.as_written.name))

    @property
    def withholds_reports(self) -> bool:
        """Whether an encapsulated report is excluded, or may repeat what is: any public value that is not binary."""
        if IDENTIFYING in self.names:
            return True
        for attribute in map(attributes.named, self.names - {PRIVATE}):
            is_public = not attribute.csa_entry and not attributes.is_private(attribute.key)
            if attribute.key == DOCUMENT or (is_public and attribute.vr and attribute.vr not in vrs.BINARY):
                return True
        return False

    def applied(self, header: Header, creators: Header | None = None) -> Header:
        """The header without the excluded attributes, at any depth."""
        if not self.names:
            return header
        kept = {
            tag: self._within(element)
            for tag, element in header.items()
            if not self.covers(attribute_at(tag, header if creators is None else creators), element[0])
        }
        if DOCUMENT in kept and is_report(header) and self.withholds_reports:
            kept[DOCUMENT] = ["OB", None, {REPORT_GAP: Gap.WITHHELD.value}]
        return kept

    def _within(self, element: Element) -> Element:
        vr, value, *notes = element
        if entries := note(element, CSA_ENTRIES):
            kept = {name: entry for name, entry in entries.items() if not self.covers(attributes.csa(name), entry[0])}
            return with_note(element, CSA_ENTRIES, kept)
        return [vr, [self.applied(item) for item in value], *notes] if vr == "SQ" else element


def _each_name(given: Iterable[str]) -> Iterator[str]:
    """The names in lists with commas. A text with a private creator is one name, since a creator may hold a comma."""
    for text in given:
        names = [text] if "[" in text else text.split(",")
        yield from map(str.strip, names)


def _name_of(attribute: attributes.Attribute) -> str:
    """A name that is the same however the attribute was written."""
    return attribute.keyword or attribute.key

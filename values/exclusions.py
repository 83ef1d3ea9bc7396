"""Attributes that are kept out of an index."""

from collections.abc import Iterable
from dataclasses import dataclass

from dicomseek.settings.errors import UsageError
from dicomseek.values import attributes
from dicomseek.values.header import Element, Header, attribute_at
from dicomseek.values.identity import UIDS

PRIVATE = "private"
IDENTIFYING = "identifying"
NONE = "none"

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
        for name in (part.strip() for one in given for part in ([one] if "[" in one else one.split(","))):
            if name.lower() in (PRIVATE, IDENTIFYING, NONE):
                names.add(name.lower())
            elif (attribute := attributes.named(name)).key in (*UIDS, *attributes.NEVER_MATCHED, *attributes.COMPUTED):
                raise UsageError(f"{attribute.name} cannot be excluded: the index depends on it.")
            else:
                names.add(attribute.name)
        return cls(frozenset(names - {NONE}))

    def covers(self, attribute: attributes.Attribute, stored_vr: str = "") -> bool:
        if IDENTIFYING in self.names and (attribute.keyword in _IDENTIFYING or "PN" in (attribute.vr, stored_vr)):
            return True
        return attribute.name in self.names or (PRIVATE in self.names and attributes.is_private(attribute.key))

    def applied(self, header: Header, creators: Header | None = None) -> Header:
        """The header without them, at any depth."""
        if not self.names:
            return header
        return {
            tag: self._within(element)
            for tag, element in header.items()
            if not self.covers(attribute_at(tag, header if creators is None else creators), element[0])
        }

    def _within(self, element: Element) -> Element:
        return ["SQ", [self.applied(item) for item in element[1]]] if element[0] == "SQ" else element

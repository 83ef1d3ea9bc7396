"""The other objects that a header refers to.

Every kind of object names another by the SOP Instance Reference Macro (PS3.3 10.8), in sequences of its own. So the
rule is one for all, and lists only the exceptions.
"""

from collections.abc import Iterator
from typing import NamedTuple

from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import Header, items_of, meanings, text_of
from dicomseek.values.headers.identity import SERIES_UID, STUDY_UID

REFERENCED_INSTANCE = "00081155"
INSTANCE_TAGS = (REFERENCED_INSTANCE, "00081167")
"""Referenced SOP Instance UID, and the source of extracted frames (PS3.3 C.12.3)."""
FORMER_VALUES = "04000561"
"""The Original Attributes Sequence holds values that have been replaced."""
OF_NO_OBJECT = frozenset(
    {
        "00081100",  # Referenced Results Sequence
        "00081110",  # Referenced Study Sequence
        "00081111",  # Referenced Performed Procedure Step Sequence
        "00081120",  # Referenced Patient Sequence
        "00081125",  # Referenced Visit Sequence
        "30060012",  # RT Referenced Study Sequence
    }
)
"""The sequences whose own items name something that is never stored. Items further down may name objects."""
OF_SERIES = frozenset(
    {
        "00081115",  # Referenced Series Sequence
        "00081250",  # Related Series Sequence
        "30060014",  # RT Referenced Series Sequence
        "3006004B",  # Source Series Sequence
    }
)
"""The sequences whose items refer to a whole series, unless they list some of its instances."""

_REFERENCED_CLASS = "00081150"
_CLASSES_OF_NO_OBJECT = (
    "1.2.840.10008.3.1.2.",  # Patients, visits, studies, results and performed procedure steps
    "1.2.840.10008.5.1.4.31",  # Modality Worklist
    "1.2.840.10008.5.1.4.32.",  # General Purpose Procedure Steps
    "1.2.840.10008.5.1.4.34.4.",  # Unified Procedure Steps, trial
    "1.2.840.10008.5.1.4.34.6.",  # Unified Procedure Steps
)


class Reference(NamedTuple):
    """One mention of an instance or of a whole series, with whatever the items around it say of its place."""

    uid: str
    is_of_a_series: bool = False
    sop_class: str = ""
    series_uid: str = ""
    study_uid: str = ""

    @property
    def can_be_stored(self) -> bool:
        """Whether it may be an object that archives hold, unlike a study or a procedure step."""
        return not self.sop_class.startswith(_CLASSES_OF_NO_OBJECT)


def references_in(header: Header) -> Iterator[Reference]:
    """Each reference in the header's sequences, at any depth. One that is mentioned again is given again."""
    own_series = text_of(header, SERIES_UID)
    sequences = {tag: element for tag, element in header.items() if tag != FORMER_VALUES}
    for reference in _below(sequences, series_uid="", study_uid=""):
        if not (reference.is_of_a_series and reference.uid == own_series):
            yield reference


def _below(header: Header, series_uid: str, study_uid: str) -> Iterator[Reference]:
    for sequence, element in header.items():
        for item in items_of(element):
            yield from _in_item(item, sequence, series_uid, study_uid)


def _in_item(item: Header, sequence: str, series_uid: str, study_uid: str) -> list[Reference]:
    series_uid = text_of(item, SERIES_UID) or series_uid
    study_uid = text_of(item, STUDY_UID) or study_uid
    found = []
    if sequence not in OF_NO_OBJECT:
        for tag in INSTANCE_TAGS:
            for uid in _uids(item, tag):
                found.append(Reference(uid, False, text_of(item, _REFERENCED_CLASS), series_uid, study_uid))
    found += _below(item, series_uid, study_uid)
    if sequence in OF_SERIES and all(reference.is_of_a_series for reference in found):
        for uid in _uids(item, SERIES_UID):
            found.append(Reference(uid, True, "", uid, study_uid))
    return found


def _uids(item: Header, tag: str) -> list[str]:
    if tag not in item:
        return []
    return [uid for _, uid in meanings(attributes.public(tag), item[tag], None) if isinstance(uid, str)]

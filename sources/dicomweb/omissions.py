"""Telling that an instance's metadata lacks a sequence which its file probably has.

Google's Healthcare API leaves out every sequence of over about 1 MiB, and gives no BulkDataURI for it. So the only
sign is an attribute that the standard puts beside that sequence.
"""

from collections.abc import Mapping

from dicomseek.values.codecs import dicom_json
from dicomseek.values.dictionary.attributes import tag_of
from dicomseek.values.headers.header import text_of

_PER_FRAME_GROUPS = "PerFrameFunctionalGroupsSequence"
_DIMENSION_ORGANIZATION_TYPE = "00209311"

# Each sequence that can be large, with the attributes of which any one shows that it belongs in the instance.
_SIGNS = {
    _PER_FRAME_GROUPS: ("SharedFunctionalGroupsSequence", "DimensionOrganizationSequence"),
    "ROIContourSequence": ("StructureSetLabel",),
    "ContentSequence": ("ContinuityOfContent",),
    "SurfaceSequence": ("NumberOfSurfaces",),
    "AnnotationGroupSequence": ("AnnotationCoordinateType",),
}
# The sequences of which an instance of these modalities has at least one.
_BY_MODALITY = {
    "RTPLAN": ("BeamSequence", "IonBeamSequence", "ApplicationSetupSequence"),
    "REG": ("RegistrationSequence", "DeformableRegistrationSequence"),
}
_MODALITY = "00080060"


def missing_sequence(elements: Mapping[str, object]) -> str:
    """The keyword or tag of a sequence that a data set in DICOM JSON seems to lack, or else an empty string."""
    for tag, element in elements.items():
        if isinstance(element, dict) and "BulkDataURI" in element and element.get("vr") == "SQ":
            return tag
    for sequence, signs in _SIGNS.items():
        if _has_any(elements, signs) and not _has_any(elements, (sequence,)):
            # The frames of such a slide need no groups of their own (PS3.3 C.7.6.16).
            is_tiled = _text_at(elements, _DIMENSION_ORGANIZATION_TYPE) == "TILED_FULL"
            if not (is_tiled and sequence == _PER_FRAME_GROUPS):
                return sequence
    sequences = _BY_MODALITY.get(_text_at(elements, _MODALITY))
    if sequences and not _has_any(elements, sequences):
        return sequences[0]
    return ""


def _has_any(elements: Mapping[str, object], keywords: tuple[str, ...]) -> bool:
    """Whether one of these attributes has a value."""
    for keyword in keywords:
        tag = tag_of(keyword)
        assert tag, f"{keyword} is not in the dictionary"
        element = elements.get(tag) or elements.get(tag.lower())
        if isinstance(element, dict) and element.get("Value"):
            return True
    return False


def _text_at(elements: Mapping[str, object], tag: str) -> str:
    if not isinstance(elements.get(tag), dict):
        return ""
    return text_of(dicom_json.from_json({tag: elements[tag]}), tag)

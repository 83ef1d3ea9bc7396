"""The table of the other homes that a fact has in a header. docs/borrowing.md shows it to users.

A change to it changes what is indexed, and so needs a new index format.
"""

from typing import NamedTuple

from dicomseek.values.headers.conversions import (
    Conversion,
    b_value_of_ge,
    body_part,
    code_meaning,
    date_part,
    plane,
    same_numbers,
    same_text,
    side,
    thousandths,
    time_part,
    view,
)

IN_GROUPS = "*."
"""Before a path, it says that the sequence lies in functional groups, and not at the top level."""


class Row(NamedTuple):
    keys: str
    """The keywords of the attributes that borrow, with spaces between them."""
    homes: list[str]
    """Each is the path of an attribute that lends. One that is no sequence lends from functional groups too."""
    convert: Conversion
    source: str
    first_format: int = 3
    """The first index format that holds these values."""


def _each_other(keys: str, convert: Conversion, source: str, first_format: int = 3) -> Row:
    return Row(keys, keys.split(), convert, source, first_format)


def _also_within(sequence: str, keys: str, convert: Conversion, source: str) -> list[Row]:
    """Rows for attributes that some objects have under the same name in a sequence."""
    return [Row(key, [f"{sequence}.{key}"], convert, source) for key in keys.split()]


_SIDES = "Laterality ImageLaterality"
_GDCM = "GDCM's private dictionary"

ROWS = [
    # The order and the frame of reference.
    Row("AccessionNumber", ["RequestAttributesSequence.AccessionNumber"], same_text, "PS3.3 C.7.3.1"),
    Row("AccessionNumber", ["ReferencedRequestSequence.AccessionNumber"], same_text, "PS3.3 C.17.2, C.17.6.2"),
    Row(
        "FrameOfReferenceUID",
        [
            "ReferencedFrameOfReferenceSequence.FrameOfReferenceUID",
            "StructureSetROISequence.ReferencedFrameOfReferenceUID",
        ],
        same_text,
        "PS3.3 C.8.8.5",
    ),
    Row("FrameOfReferenceUID", ["FiducialSetSequence.FrameOfReferenceUID"], same_text, "PS3.3 C.21.2"),
    # When.
    Row(
        "AcquisitionDate", ["AcquisitionDateTime", "FrameAcquisitionDateTime"], date_part, "PS3.3 C.7.6.1, C.7.6.16.2.2"
    ),
    Row(
        "AcquisitionTime", ["AcquisitionDateTime", "FrameAcquisitionDateTime"], time_part, "PS3.3 C.7.6.1, C.7.6.16.2.2"
    ),
    Row("AcquisitionNumber", ["FrameAcquisitionNumber"], same_numbers, "PS3.3 C.7.6.16.2.2"),
    Row("TemporalPositionIdentifier", ["TemporalPositionIndex"], same_numbers, "PS3.3 C.7.6.16.2.2"),
    Row("TriggerTime", ["NominalCardiacTriggerDelayTime"], same_numbers, "PS3.3 C.7.6.16.2.7"),
    Row("NominalInterval", ["RRIntervalTimeNominal"], same_numbers, "PS3.3 C.7.6.16.2.7"),
    # Which part of the body, and from where.
    Row(
        "BodyPartExamined",
        ["AnatomicRegionSequence", "*.FrameAnatomySequence.AnatomicRegionSequence"],
        body_part,
        "PS3.16 Annex L",
    ),
    _each_other(f"{_SIDES} FrameLaterality MeasurementLaterality", same_text, "PS3.3 C.7.3.1"),
    Row(
        _SIDES,
        [
            "AnatomicRegionSequence.AnatomicRegionModifierSequence",
            "PrimaryAnatomicStructureSequence.PrimaryAnatomicStructureModifierSequence",
        ],
        side,
        "PS3.3 10.5, PS3.16 CID 244",
    ),
    Row("ViewPosition", ["ViewCodeSequence"], view, "PS3.16 CID 4010, CID 4014"),
    Row("ImagePlane", ["ImageOrientationPatient"], plane, "PS3.3 C.7.6.2.1.1", first_format=2),
    Row("ImageComments", ["FrameComments"], same_text, "PS3.3 C.7.6.16.2.2"),
    # Contrast.
    Row("ContrastBolusAgent", ["ContrastBolusAgentSequence"], code_meaning, "PS3.3 C.7.6.4, C.7.6.4b"),
    Row("ContrastBolusAgent", ["XRay3DAcquisitionSequence.ContrastBolusAgent"], same_text, "PS3.3 C.8.21.3"),
    Row("ContrastBolusAgent", ["XRay3DAcquisitionSequence.ContrastBolusAgentSequence"], code_meaning, "PS3.3 C.8.21.3"),
    Row(
        "ContrastBolusRoute",
        [
            "ContrastBolusAdministrationRouteSequence",
            "ContrastBolusAgentSequence.ContrastBolusAdministrationRouteSequence",
        ],
        code_meaning,
        "PS3.3 C.7.6.4, C.7.6.4b",
    ),
    *_also_within(
        "ContrastBolusAgentSequence",
        "ContrastBolusVolume ContrastBolusIngredientConcentration",
        same_numbers,
        "PS3.3 C.7.6.4b",
    ),
    *_also_within(
        "ContrastBolusAgentSequence.ContrastAdministrationProfileSequence",
        "ContrastFlowRate ContrastFlowDuration",
        same_numbers,
        "PS3.3 C.7.6.4b",
    ),
    # MR.
    _each_other("EchoTime EffectiveEchoTime", same_numbers, "PS3.3 C.8.13.5.4", first_format=2),
    _each_other("InversionTime InversionTimes", same_numbers, "PS3.3 C.8.13.5.5"),
    _each_other("SequenceName PulseSequenceName", same_text, "PS3.3 C.8.13.4"),
    Row("ImagedNucleus", ["ResonantNucleus"], same_text, "PS3.3 C.8.13.2"),
    Row("ImagingFrequency", ["TransmitterFrequency"], same_numbers, "PS3.3 C.8.13.5.6"),
    Row("NumberOfPhaseEncodingSteps", ["MRAcquisitionPhaseEncodingStepsInPlane"], same_numbers, "PS3.3 C.8.13.5.3"),
    Row("DiffusionBValue", ["0019[SIEMENS MR HEADER]0C", "CSA.B_value"], same_numbers, _GDCM, first_format=2),
    Row("DiffusionBValue", ["2001[Philips Imaging DD 001]03"], same_numbers, _GDCM, first_format=2),
    Row("DiffusionBValue", ["0065[Image Private Header]09"], same_numbers, "dcm2niix's notes on UIH", first_format=2),
    Row("DiffusionBValue", ["0043[GEMS_PARM_01]39"], b_value_of_ge, "dcm2niix's notes on GE", first_format=2),
    # X-rays.
    _each_other("ExposureTime ExposureTimeInms", same_numbers, "PS3.3 C.8.15.3.8", first_format=2),
    _each_other("XRayTubeCurrent XRayTubeCurrentInmA", same_numbers, "PS3.3 C.8.15.3.8", first_format=2),
    _each_other("Exposure ExposureInmAs", same_numbers, "PS3.3 C.8.15.3.8", first_format=2),
    Row("ExposureTime ExposureTimeInms", ["ExposureTimeInuS"], thousandths, "PS3.3 C.8.7.2"),
    Row("XRayTubeCurrent XRayTubeCurrentInmA", ["XRayTubeCurrentInuA"], thousandths, "PS3.3 C.8.7.2"),
    Row("Exposure ExposureInmAs", ["ExposureInuAs"], thousandths, "PS3.3 C.8.7.2"),
    Row("KVP", ["MultienergyCTAcquisitionSequence.CTXRayDetailsSequence.KVP"], same_numbers, "PS3.3 C.8.2.2"),
    Row("KVP", ["ExposureSequence.KVP"], same_numbers, "PS3.3 C.8.8.2"),
    *_also_within(
        "XRay3DAcquisitionSequence", "KVP BodyPartThickness CompressionForce", same_numbers, "PS3.3 C.8.21.3"
    ),
    *_also_within("XRay3DAcquisitionSequence", "AnodeTargetMaterial", same_text, "PS3.3 C.8.21.3"),
    # Nuclear medicine.
    Row("ImagePlane", ["DetectorInformationSequence.ImageOrientationPatient"], plane, "PS3.3 C.8.4.11"),
    Row("ViewPosition", ["DetectorInformationSequence.ViewCodeSequence"], view, "PS3.3 C.8.4.11"),
    *_also_within(
        "DetectorInformationSequence", "ImageOrientationPatient ImagePositionPatient", same_numbers, "PS3.3 C.8.4.11"
    ),
    *_also_within("DetectorInformationSequence", "CollimatorType", same_text, "PS3.3 C.8.4.11"),
]

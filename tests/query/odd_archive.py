"""Instances with the values that a quick way is most likely to get wrong."""

from tests.factory import QUALITY, SAFETY, instance, rejection_note

_REJECTED = instance(20, 1, 2, PatientID="R", AccessionNumber="rejected", StudyDate="20240105")
_POOR = instance(21, PatientID="Q", StudyDate="20240105")

ODD_INSTANCES = [
    instance(1, PatientID="7", PatientName="Köhler^Käthe", StudyDate="20240101", AccessionNumber="A1", StudyTime="09"),
    instance(2, PatientID="007", StudyDate="20240101", StudyDescription=" padded ", SeriesNumber="1.5"),
    instance(3, PatientID="0008", StudyDate="2024.01.02", StudyDescription="Head\\Neck", SeriesNumber="x"),
    instance(4, PatientID="A\\B", StudyDate="20240101\\20240103", PatientName="Ko\u0308hler", SeriesNumber="1\\2"),
    instance(5, PatientID="", PatientName="", StudyDate="unknown", StudyDescription="\\", PatientComments=" a\\b "),
    instance(6, PatientID="x" * 5000, StudyDate="", StudyDescription="=1+1", PatientWeight="0,5", PatientAge="65y"),
    instance(7, PatientID=" 9", StudyDate="00010101", RequestAttributesSequence=[{"AccessionNumber": "borrowed"}]),
    instance(8, PatientID="A*", StudyDate="19691231", AccessionNumber="0012", StudyDescription='a "b",\nc'),
    instance(9, PatientID="患者", AcquisitionDateTime="20240101120000", TimezoneOffsetFromUTC="+0900", StudyTime="01"),
    instance(10, PatientID="7", IssuerOfPatientID="Other", StudyDate="20240102", PatientWeight="-70"),
    instance(11, PatientID="1.0", StudyDate="20240102", PatientBirthDate="19700101"),
    # Instances that disagree.
    instance(12, 1, 1, PatientID="D", AccessionNumber="D1", StudyDate="20240101"),
    instance(12, 1, 2, PatientID="D", AccessionNumber="D2", StudyDate="20240102"),
    instance(12, 2, 1, PatientID="D", AccessionNumber="D2", StudyDate="20240102", Modality="CT"),
    # Two patients in one study, and in one of its series.
    instance(13, 1, 1, PatientID="N", AccessionNumber="N1", StudyDate="20240101"),
    instance(13, 1, 2, PatientID="O", AccessionNumber="O1", StudyDate="20240102"),
    instance(13, 2, 1, PatientID="O", AccessionNumber="O1", StudyDate="20240102", Modality="CT"),
    instance(14, PatientID="N", StudyDate="20240102", Modality="CT"),
    instance(15, PatientID="unlisted", StudyDescription=("UN", b"of no VR"), StudyID=("OB", b"\1\2")),
    instance(16, PatientID="S", StudyDescription=("SQ", [{"CodeValue": "1"}]), PatientComments=("OB", bytes(100_000))),
    instance(20, 1, 1, PatientID="R", StudyDate="20240104"),
    _REJECTED,
    rejection_note(SAFETY, _REJECTED),
    _POOR,
    rejection_note(QUALITY, _POOR),
]

"""The instances that the stored index of each format holds."""

from tests.factory import QUALITY, SAFETY, instance, rejection_note, universal_issuer
from tests.query.reports.making import HEAD, dose_report

_FIRST = {
    "PatientName": "Müller^Jörg",
    "PatientAge": "045Y",
    "StudyDate": "20240102",
    "StudyTime": "1200",
    "StudyDescription": "CT Schädel",
    "TimezoneOffsetFromUTC": "+0100",
    "ProcedureCodeSequence": [{"CodeValue": "A", "CodeMeaning": "Köpfe"}, {"CodeValue": "B"}],
}
STORED = [
    instance(1, 1, 1, **_FIRST, AcquisitionDateTime="202401021200", SliceThickness="1.50", ImageComments="x" * 5000),
    instance(1, 1, 2, **_FIRST, OperatorsName="O'Neil^Ann\\Щербаков^Юрий")
    | {0x00990010: ("LO", "ACME"), 0x00991001: ("FD", -2.5)},
    instance(1, 2, 1, **_FIRST, AccessionNumber="Other", ContentDate="ANON", Modality="SR"),
    instance(2, PatientName="=山田^太郎=やまだ^たろう", ReferringPhysicianName="محمد^خالد=김^민준=Παπαδόπουλος"),
]

_BLURRED = instance(32, 1, 2, Modality="CT")
_MISLABELLED = instance(32, 2, 1, Modality="MR")
ADDED_IN_FORMAT_3 = [
    instance(30, 1, 1, PatientID="One"),
    instance(30, 2, 1, PatientID="Another"),
    instance(31, PatientID="One", **universal_issuer("2.25.901")),
    instance(32, 1, 1, Modality="CT"),
    _BLURRED,
    _MISLABELLED,
    rejection_note(QUALITY, _BLURRED, number=1),
    rejection_note(SAFETY, _MISLABELLED, number=2),
    dose_report(
        33,
        "1250.4",
        (HEAD, "120", "1250.4"),
        Modality="OT",
        ReferencedImageSequence=[{"ReferencedSOPInstanceUID": "2.25.33.1.2"}],
    ),
    *(
        instance(33, 1, place, ImageOrientationPatient="1\\0\\0\\0\\1\\0", ImagePositionPatient=f"0\\0\\{place}")
        for place in (1, 2, 3, 5, 6)
    ),
    instance(34, Modality="MG", ImageLaterality="L", RequestAttributesSequence=[{"AccessionNumber": "R1"}]),
]

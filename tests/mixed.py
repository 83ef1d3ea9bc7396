"""A small archive in which two patients share a study and one of its series."""

import os

from tests.factory import instance, write

NORA = {
    "PatientID": "N",
    "PatientName": "Nash^Nora",
    "PatientSex": "F",
    "StudyDate": "20200101",
    "StudyDescription": "Head",
    "BodyPartExamined": "HEAD",
    "SliceThickness": "1",
    "ImageComments": "Hers alone",
    0x00990010: ("LO", "ACME"),
    0x00991001: ("LO", "of Nora"),
}
OTTO = {
    "PatientID": "O",
    "PatientName": "Oakes^Otto",
    "PatientSex": "M",
    "StudyDate": "20240301",
    "BodyPartExamined": "KNEE",
    "SliceThickness": "5",
    0x00990010: ("LO", "ACME"),
    0x00991001: ("LO", "of Otto"),
}
_FILES = {
    "nora-ct": instance(1, 1, 1, Modality="CT") | NORA,
    "otto-mr": instance(1, 2, 1, Modality="MR") | OTTO,
    "otto-mr-as-nora": instance(1, 2, 1, Modality="MR") | NORA,
    "nora-us-1": instance(1, 3, 1, Modality="US") | NORA,
    "nora-us-2": instance(1, 3, 2, Modality="US") | NORA,
    "otto-us": instance(1, 3, 3, Modality="US") | OTTO,
    "one-spelling": instance(2, 1, 1, PatientName="Vane^Ulf", PatientSex="M", StudyDate="20240303"),
    "another-spelling": instance(2, 1, 2, PatientName="Vane-Holt^Ulf", PatientSex="M", StudyDate="20240303"),
}


def write_mixed(folder):
    """Otto's MR image also has an older copy, from before it was corrected."""
    for name, attributes in _FILES.items():
        write(folder / name, attributes)
    os.utime(folder / "otto-mr-as-nora", (1e9, 1e9))
    return folder

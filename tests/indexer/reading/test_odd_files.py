"""Files of the kinds that people report to DICOM toolkits, each with what must be found in it."""

import io
import json
import struct

import pydicom
import pytest

from dicomseek import InvalidDicom
from dicomseek.indexer.documents.instance import assemble
from dicomseek.indexer.reading.reader import Reader
from dicomseek.sources.buffer import ReadBuffer
from tests.cli.commands.test_commands import call
from tests.factory import BIG_ENDIAN, EXPLICIT, IMPLICIT, encode, file_bytes, instance
from tests.indexer.reading.damage import ITEM_END, SEQUENCE_END, fragments

LATE = {"ContentLabel": "LATE"}
PIXELS = encode({"PixelData": ("OW", bytes(8))})
OPEN_PIXELS = b"\xe0\x7f\x10\0OB\0\0\xff\xff\xff\xff"
PREFIX = bytes(128) + b"DICM"


def private(creator, offset, vr, value, group=0x0023):
    return {group << 16 | 0x10: ("LO", creator), group << 16 | 0x1000 | offset: (vr, value)}


def with_values(values, syntax=EXPLICIT):
    return lambda one: file_bytes(one | values, syntax)


def dicm_at_128(one):
    start = encode({name: one[name] for name in ("SpecificCharacterSet", "SOPClassUID", "SOPInstanceUID")}, IMPLICIT)
    return encode(one | {"AccessionNumber": "x" * (128 - len(start) - 8) + "DICM"}, IMPLICIT)


# How the file is made from a plain one's attributes; keys that find it; keys that do not; whether it is flagged.
ODD = {
    "name and ID after the pixels": (
        lambda one: (
            file_bytes({k: v for k, v in one.items() if k != "PatientID"})
            + PIXELS
            + encode({"PatientName": "Late^Ann", "PatientID": "appended"})
        ),
        ["PatientName=late*", "PatientID=appended"],
        [],
        True,
    ),
    "a thumbnail's elements before the image's": (
        lambda one: file_bytes({"Rows": 1, "PixelData": ("OW", bytes(2))}) + encode(one | {"Rows": 2}) + PIXELS,
        ["Rows=2"],
        ["Rows=1"],
        True,
    ),
    "a stale offset table": (
        lambda one: (
            file_bytes(one)
            + OPEN_PIXELS
            + fragments(b"abcd", b"efgh", offsets=[0, 4])
            + SEQUENCE_END
            + encode(private("ACME", 1, "LO", "after", 0x7FE1))
        ),
        ["7FE1[ACME]01=after"],
        [],
        False,
    ),
    "fragments that end in zeros": (
        lambda one: file_bytes(one) + OPEN_PIXELS + fragments(b"abcd") + bytes(8),
        [],
        [],
        True,
    ),
    "cut off after the pixels": (
        lambda one: file_bytes(one) + PIXELS + encode(private("ACME", 1, "LO", "after", 0x7FE1))[:-3],
        [],
        [],
        True,
    ),
    "a stray delimiter at the end": (lambda one: file_bytes(one) + ITEM_END, [], ["FFFEE00D!="], True),
    "zeros at the end": (lambda one: file_bytes(one) + bytes(301), [], [], False),
    "a second transfer syntax": (
        lambda one: file_bytes({}) + encode({"TransferSyntaxUID": IMPLICIT}) + encode(one),
        [f"TransferSyntaxUID={EXPLICIT}"],
        [f"TransferSyntaxUID={IMPLICIT}"],
        True,
    ),
    "big-endian meta information": (
        lambda one: PREFIX + encode(one | {"TransferSyntaxUID": BIG_ENDIAN, "Rows": 2}, BIG_ENDIAN),
        ["Rows=2"],
        [],
        False,
    ),
    "no preamble, and tags out of order": (
        lambda one: encode({"PatientName": "First"}, IMPLICIT) + encode(one, IMPLICIT),
        ["PatientName=First"],
        [],
        True,
    ),
    "no preamble, and a long sequence first": (
        lambda one: encode(
            one | {"SpecificCharacterSet": "", "LanguageCodeSequence": [{"CodeValue": "x"}] * 2000}, IMPLICIT
        ),
        ["LanguageCodeSequence.CodeValue=x"],
        [],
        False,
    ),
    "no preamble, and DICM at byte 128": (dicm_at_128, ["AccessionNumber=x*DICM"], [], False),
    "the instance UID only in group 0002": (
        lambda one: file_bytes(
            {k: v for k, v in one.items() if k != "SOPInstanceUID"} | {0x00020003: ("UI", "1.2.77")}
        ),
        ["SOPInstanceUID=1.2.77"],
        [],
        True,
    ),
    "decimal commas": (
        with_values({"SliceThickness": "1,5", "PixelSpacing": "0,25\\-2,5e1", "SeriesNumber": "3,0"}),
        ["SliceThickness=1.5", "PixelSpacing=0.25", "PixelSpacing<-24", "SeriesNumber=3"],
        ["SliceThickness=15"],
        True,
    ),
    "commas that may mean anything": (
        with_values({"SliceThickness": "1,5,2", "SeriesNumber": "1,000"}),
        ["SliceThickness!="],
        ["SliceThickness>0", "SeriesNumber>0"],
        False,
    ),
    "an age with no unit": (
        with_values({"PatientAge": "47"}),
        ["PatientAge>=47", "PatientAge=047Y"],
        ["PatientAge>47", "PatientAge=047M"],
        True,
    ),
    "fractions with no dot": (
        with_values({"StudyTime": "101530250", "AcquisitionDateTime": "20240131101530250+0100"}),
        ["StudyTime=101530.25", "AcquisitionDateTime=20240131091530.25"],
        ["StudyTime=101530.3-"],
        True,
    ),
    "a date with hyphens": (with_values({"StudyDate": "2024-01-31"}), ["StudyDate=20240131"], [], True),
    "private text under DS": (
        with_values(private("ACME", 1, "DS", "1.9.10.0")),
        ["0023[ACME]01=1.9*", "0023[ACME]01=1.9.10.0"],
        ["0023[ACME]01>0"],
        False,
    ),
    "a known creator in capitals": (
        with_values(private("PHILIPS IMAGING DD 001", 3, "FL", 1000.0, 0x2001), IMPLICIT),
        [f"2001[{one} DD 001]03=1000" for one in ("PHILIPS IMAGING", "Philips Imaging", "philips imaging")],
        [],
        False,
    ),
    "an unknown creator in capitals": (
        with_values(private("ACME", 1, "LO", "x")),
        ["0023[ACME]01=x"],
        ["0023[Acme]01=x"],
        False,
    ),
    "decimals where the dictionary says FD": (
        with_values(private("ELSCINT1", 0x26, "DS", "0.750000", 0x01F1), IMPLICIT),
        ["01F1[ELSCINT1]26=0.75"],
        ["01F1[ELSCINT1]26<0.1"],
        True,
    ),
    "a word where the dictionary says FD": (
        with_values(private("ELSCINT1", 0x26, "CS", "STANDARD", 0x01F1), IMPLICIT),
        ["01F1[ELSCINT1]26=STANDARD"],
        ["01F1[ELSCINT1]26>0"],
        True,
    ),
    "a float whose bytes can be printed": (
        with_values(private("ELSCINT1", 0x26, "FD", 19.2, 0x01F1), IMPLICIT),
        ["01F1[ELSCINT1]26=19.2"],
        [],
        False,
    ),
    "long text in OB": (
        with_values(private("ACME", 1, "OB", b"<p/>\n" * 13_000 + b"odd_epi")),
        ["0023[ACME]01=*odd_epi"],
        [],
        False,
    ),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("odd")
    for study, (name, (make, *_)) in enumerate(ODD.items()):
        (folder / name).write_bytes(make(instance(study) | LATE))
    return folder


@pytest.fixture(scope="module")
def archive(module_archive, folder):
    module_archive.report = module_archive.index(folder)
    return module_archive


@pytest.mark.parametrize("name", ODD)
def test_what_it_holds_is_found(archive, name):
    _, finding, not_finding, _ = ODD[name]
    own = f"StudyInstanceUID=2.25.{list(ODD).index(name)}"
    counts = {key: archive.count([own, key], level="instance") for key in ["ContentLabel=LATE", *finding, *not_finding]}
    assert counts == {key: int(key not in not_finding) for key in counts}


def test_the_run_counts_what_was_mended_and_the_report_names_the_files(archive, folder):
    flagged = {str(folder / name) for name, (*_, is_flagged) in ODD.items() if is_flagged}
    assert (archive.report.indexed, archive.report.mended) == (len(ODD), len(flagged))
    (finding,) = json.loads(call("report", "--index", archive.name, "--list", "mended", "--format", "json").stdout)
    assert {case["file"] for case in finding["examples"] if case["what"]} == flagged
    listed = call("report", "--index", archive.name, "--list", "mended").stdout
    assert f'PatientAge "47"  {folder}/an age with no unit\n' in listed


def test_values_come_back_as_stored_and_pydicom_reads_the_json(archive):
    arguments = ["--level", "instance", "--format", "jsonl", "--all-attributes"]
    with pytest.warns(UserWarning):  # Of the invalid dates and times.
        answers = [
            pydicom.Dataset.from_json(line)
            for line in call("find", "--index", archive.name, *arguments).stdout.splitlines()
        ]
    by_name = {list(ODD)[int(answer.StudyInstanceUID[5:])]: answer for answer in answers}
    assert (by_name["decimal commas"].SliceThickness, by_name["an age with no unit"].PatientAge) == ("1,5", "47")
    assert by_name["private text under DS"][0x00231001].value == "1.9.10.0"
    assert by_name["long text in OB"][0x00231001].value == b"<p/>\n" * 13_000 + b"odd_epi\0"
    assert next(archive.find(SliceThickness="1.5", level="instance")).SliceThickness == "1,5"


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (PREFIX + b"\xff" * 99, "from byte 132 on it holds no whole element"),
        (
            file_bytes({"PatientID": "1"}) + b"text" * 50_000 + encode(instance()),
            "no StudyInstanceUID.*from byte 196 on",
        ),
        (file_bytes(instance()) + struct.pack("<HH", 0x0028, 0x0010), "cut off"),
        (PREFIX, "cut off"),
    ],
    ids=range(4),
)
def test_a_failure_gives_its_true_cause(data, cause):
    with pytest.raises(InvalidDicom, match=cause):
        assemble(Reader().read(ReadBuffer(io.BytesIO(data), len(data))))

"""Keys that look beyond one attribute in one place: functional groups, equivalents, depths, positions, derived keys."""

import json
import os
import random
from collections import defaultdict
from datetime import date
from pathlib import Path

import pydicom
import pytest

from dicomseek import InvalidKey, flatten, matches, translate
from tests.cli.commands.test_commands import call
from tests.factory import csa_header, dataset, instance, write
from tests.server.running import serving

AXIAL, SAGITTAL = "1\\0\\0\\0\\1\\0", "0\\1\\0\\0\\0\\-1"
LIVER = [{"CodeValue": "T-62000", "CodeMeaning": "Left liver lobe"}]


def frame(echo, b):
    return {
        "MREchoSequence": [{"EffectiveEchoTime": echo}],
        "MRDiffusionSequence": [{"DiffusionBValue": b}],
        "MRImageFrameTypeSequence": [{"FrameType": "ORIGINAL\\PRIMARY\\DIFFUSION"}],
        0x00210010: ("LO", "ACME"),
        0x002110FE: ("SQ", [{0x00210010: ("LO", "ACME"), 0x00211001: ("DS", "7"), "SOPInstanceUID": "2.25.99"}]),
    }


SHARED = {
    "MRTimingAndRelatedParametersSequence": [{"RepetitionTime": "4000"}],
    "MRFOVGeometrySequence": [{"InPlanePhaseEncodingDirection": "COLUMN"}],
    "PlaneOrientationSequence": [{"ImageOrientationPatient": SAGITTAL}],
    "FrameAnatomySequence": [{"AnatomicRegionSequence": LIVER}],
}
STORED = {
    1: {"EchoTime": "68", "InPlanePhaseEncodingDirection": "COL", "ImageOrientationPatient": AXIAL}
    | {"ImageType": "ORIGINAL\\PRIMARY\\DIFFUSION", "PatientAge": "045Y", "StudyDate": "20240131"},
    2: {"SharedFunctionalGroupsSequence": [SHARED], "PerFrameFunctionalGroupsSequence": [frame(68, 0), frame(90, 900)]}
    | {"PatientBirthDate": "19790201", "StudyDate": "20240131"},
    3: {0x00190010: ("LO", "SIEMENS MR HEADER"), 0x0019100C: ("IS", "1000"), "ImageType": "DIFFUSION\\A\\B"}
    | {"PatientBirthDate": "20230601", "StudyDate": "20240201"},
    4: {0x00290010: ("LO", "SIEMENS CSA HEADER"), 0x00291010: ("OB", csa_header(B_value=("IS", "1100")))}
    | {"StudyDate": "20230231", "ImageOrientationPatient": "1\\0\\0\\0\\0.7071\\0.7071"},
    5: {0x00430011: ("LO", "GEMS_PARM_01"), 0x00431139: ("IS", "1000001200\\8\\0\\0"), "PatientAge": "018M"},
    6: {0x20010010: ("LO", "PHILIPS IMAGING DD 001"), 0x20011003: ("FL", 1300.0), "PatientWeight": "heavy"},
    7: {0x00650010: ("LO", "Image Private Header"), 0x00651009: ("FD", 1400.5), "XRayTubeCurrent": "200"},
    8: {"ContentSequence": [{"ContentSequence": [{"ConceptCodeSequence": LIVER, "EchoTime": "68"}]}]}
    | {"SOPClassUID": "1.2.840.10008.5.1.4.1.1.2", "StudyDate": f"{date.today():%Y%m%d}"},
    9: {
        "SharedFunctionalGroupsSequence": [
            {"CTExposureSequence": [{"XRayTubeCurrentInmA": 200.0, "ExposureInmAs": 5.5}]}
        ]
    },
}


@pytest.fixture(scope="module")
def filled(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    module_archive.index(write(folder / str(number), instance(number) | one) for number, one in STORED.items())
    return module_archive


@pytest.mark.parametrize(
    ("key", "options", "expected"),
    [
        ("EchoTime=68", {}, [1, 2]),
        ("EchoTime=68", {"functional_groups": False}, [1]),
        ("EchoTime!=", {"functional_groups": False}, [1]),
        ("EffectiveEchoTime=68", {}, [1, 2]),
        ("EffectiveEchoTime=68", {"functional_groups": False}, []),
        ("RepetitionTime>=3500", {}, [2]),
        ("DiffusionBValue>=900", {}, [2, 3, 4, 5, 6, 7]),
        ("DiffusionBValue=1200", {}, [5]),
        ("DiffusionBValue=8", {}, []),
        ("XRayTubeCurrent=200", {}, [7, 9]),
        ("XRayTubeCurrentInmA=200", {}, [7, 9]),
        ("Exposure>5", {}, [9]),
        ("InPlanePhaseEncodingDirection=COL", {}, [1, 2]),
        ("InPlanePhaseEncodingDirection=COLUMN", {}, [1, 2]),
        ("InPlanePhaseEncodingDirection=COLUMN", {"functional_groups": False}, []),
        ("AnatomicRegionSequence.CodeValue=T-62000", {}, [2]),
        ("MREchoSequence.EffectiveEchoTime>80", {}, [2]),
        ("0021[ACME]01>6.5", {}, [2]),
        ("0021[ACME]01>6.5", {"functional_groups": False}, []),
        ("SOPInstanceUID=2.25.99", {}, []),
        ("..SOPInstanceUID=2.25.99", {}, [2]),
        ("..CodeMeaning=*liver*", {}, [2, 8]),
        ("..CodeMeaning=*LIVER*", {"text_ignore_case": True}, [2, 8]),
        ("ContentSequence..CodeMeaning=*liver*", {}, [8]),
        ("..ConceptCodeSequence.CodeValue=T-62000", {}, [8]),
        ("..EchoTime=68", {}, [1, 8]),
        ("..PatientID=P3", {}, [3]),
        ("ImageType#3=DIFFUSION", {}, [1]),
        ("ImageType#1=DIFFUSION", {}, [3]),
        ("FrameType#3=DIFF*", {}, [2]),
        ("0043[GEMS_PARM_01]39#2=8", {}, [5]),
        ("0043[GEMS_PARM_01]39#1=8", {}, []),
        ("ImageOrientationPatient#6<0", {}, [2]),
        ("ImagePlane=AXIAL", {}, [1]),
        ("ImagePlane=SAGITTAL,OBLIQUE", {"functional_groups": False}, [2, 4]),
        ("AgeAtStudy=45", {}, [1]),
        ("AgeAtStudy=44", {}, [2]),
        ("AgeAtStudy<=44", {}, [2, 3, 5]),
        ("AgeAtStudy=1", {}, [5]),
        ("AgeAtStudy=8M", {}, [3]),
        ("AgeAtStudy<0.5", {}, []),
        ("StudyDate=2024", {}, [1, 2, 3]),
        ("StudyDate=2024-01", {}, [1, 2]),
        ("StudyDate=2023-2024-01", {}, [1, 2]),
        ("StudyDate=1.2.2024", {}, [3]),
        ("StudyDate=01/31/2024-31/01/2024", {}, [1, 2]),
        ("StudyDate=today", {}, [8]),
        ("StudyDate=20230231", {"literal": True}, [4]),
        ("PatientWeight=heavy", {"literal": True}, [6]),
        ("SOPClassUID=CT Image Storage", {}, [8]),
        ("SOPClassUID=CTImageStorage,1.2.3", {}, [8]),
    ],
)
def test_what_a_key_finds(filled, key, options, expected):
    for level in ("patient", "study", "series", "instance"):
        assert sorted(int(one.PatientID[1:]) for one in filled.find(key, level=level, **options)) == expected, level
        assert filled.count(key, level=level, **options) == len(expected)
    assert [n for n, one in STORED.items() if matches(key, dataset(instance(n) | one), **options)] == expected


@pytest.mark.parametrize("key", ["ImageType#0=A", "ContentSequence#1.CodeValue=A", "..ImagePlane=AXIAL", ".Rows=1"])
def test_keys_that_mean_nothing(key):
    with pytest.raises(InvalidKey):
        translate(key)


def test_answers_show_borrowed_values_and_whole_headers_stay_as_stored(filled):
    (found,) = filled.find(["PatientID=P2", "EchoTime", "ImagePlane", "AgeAtStudy"], level="instance")
    assert (found.EchoTime, found.ImagePlane, found.AgeAtStudy) == ([68, 90], "SAGITTAL", 44)
    (whole,) = filled.find(RepetitionTime="4000", level="instance", all_attributes=True)
    assert whole.RepetitionTime is None and "EchoTime" not in whole
    (series,) = filled.find(["PatientID=P2", "EchoTime"], level="series", functional_groups=False)
    assert series.EchoTime is None
    asked = ["--level", "instance", "--format", "csv", "..CodeMeaning=*liver*", "FrameType#3", "--sort", "PatientID"]
    lines = call("find", "--index", filled.name, *asked).stdout.splitlines()
    assert [line.split(",")[-3:-1] for line in lines[1:]] == [["Left liver lobe", "DIFFUSION"], ["Left liver lobe", ""]]
    (answer,) = json.loads(
        call(
            "find", "--index", filled.name, "--level", "instance", "--format", "json", "ContentSequence..CodeValue=T*"
        ).stdout
    )
    assert "T-62000" in str(answer["0040A730"]) and "lobe" not in str(answer)


def test_kibana_gets_the_same_values(filled, engine):
    assert flatten(dataset(instance() | STORED[2]))["EchoTime"] == [68, 90]
    for part in ("series", "instances"):
        for field, value, count in [("EchoTime", 68, 2), ("DiffusionBValue", 1100, 1), ("ImagePlane", "SAGITTAL", 1)]:
            assert engine.count(f"{filled.name}-{part}", {"term": {field: value}}) == count


def test_ranges_at_any_depth_are_exact_in_the_engine(archive, engine):
    chance = random.Random(0)
    numbers = [
        0,
        1,
        -1,
        16,
        0.1,
        1e300,
        -1e-300,
        *(round(chance.uniform(-99, 99), chance.randrange(4)) for _ in range(40)),
    ]
    stored = (instance(50, 1, n, ContentSequence=[{"FloatingPointValue": float(one)}]) for n, one in enumerate(numbers))
    archive.add(map(dataset, stored))
    for bound in [*numbers, 0.05, -1000]:
        for operator, holds in {">": float(bound).__lt__, "<=": float(bound).__ge__}.items():
            query = translate(f"..FloatingPointValue{operator}{bound}", level="instance").query
            expected = sum(holds(float(one)) for one in numbers)
            assert engine.count(f"{archive.name}-instances", query) == expected, (operator, bound)


def test_a_path_too_long_to_be_stored_is_found_at_any_depth(archive):
    item = {"TextValue": "deep"}
    for depth in range(31):
        item = {"ContentSequence": [item], "TextValue": f"at {depth}"}
    archive.add(dataset(instance(51) | item))
    assert [archive.count(f"..TextValue=at {depth}") for depth in range(6)] == [1] * 6


def test_a_long_key_of_rare_han_characters_is_found_at_any_depth(archive):
    """The engine counts each of them twice in the length of a regular expression."""
    text = "𠮷" * 600
    archive.add([dataset(instance(52, ContentSequence=[{"TextValue": text}]))])
    assert archive.count(f"..TextValue={text}") == 1
    assert archive.count(f"..TextValue={text}𠮷") == 0


def plain_values(header, *keywords):
    groups = [item for tag in (0x52009229, 0x52009230) for item in header.get(tag, [])]
    elements = [*header, *(element for item in groups for element in item.iterall())]
    return [element.value for element in elements if element.keyword in keywords and not element.is_empty]


def plain_b_values(header):
    found = plain_values(header, "DiffusionBValue")
    for group, creator, offset in [(0x19, "SIEMENS MR HEADER", 0x0C), (0x65, "Image Private Header", 9)]:
        if creator in header.private_creators(group) and offset in (block := header.private_block(group, creator)):
            found.append(block[offset].value)
    return found


def plain_planes(header):
    for a, b, c, d, e, f in plain_values(header, "ImageOrientationPatient"):
        normal = {"SAGITTAL": abs(b * f - c * e), "CORONAL": abs(c * d - a * f), "AXIAL": abs(a * e - b * d)}
        yield next((name for name, size in normal.items() if size >= 0.8), "OBLIQUE")


def plain_age(header):
    if header.get("PatientAge"):
        return int(header.PatientAge[:3]) if header.PatientAge.endswith("Y") else 0
    return (int(header.StudyDate) - int(header.PatientBirthDate)) // 10_000 if header.get("PatientBirthDate") else -1


PLAINLY = {
    "EchoTime=68": lambda one: 68 in plain_values(one, "EchoTime", "EffectiveEchoTime"),
    "RepetitionTime>=3500": lambda one: any(value >= 3500 for value in plain_values(one, "RepetitionTime")),
    "DiffusionBValue>=900": lambda one: any(value >= 900 for value in plain_b_values(one)),
    "InPlanePhaseEncodingDirection=COL": lambda one: (
        {"COL", "COLUMN"} & {*plain_values(one, "InPlanePhaseEncodingDirection")}
    ),
    "XRayTubeCurrentInmA>100": lambda one: any(
        n > 100 for n in plain_values(one, "XRayTubeCurrent", "XRayTubeCurrentInmA")
    ),
    "ImageType#3=DIFFUSION": lambda one: list(one.get("ImageType", []))[2:3] == ["DIFFUSION"],
    "PixelSpacing#2<1": lambda one: any(value[1] < 1 for value in plain_values(one, "PixelSpacing")),
    "..CodeMeaning=*a*": lambda one: any("a" in e.value for e in one.iterall() if e.keyword == "CodeMeaning"),
    "..FlipAngle<80": lambda one: any(e.VM and e.value < 80 for e in one.iterall() if e.keyword == "FlipAngle"),
    "AgeAtStudy>=30": lambda one: plain_age(one) >= 30,
    **{
        f"ImagePlane={name}": lambda one, name=name: name in plain_planes(one)
        for name in ("AXIAL", "CORONAL", "SAGITTAL")
    },
}


@pytest.mark.slow
@pytest.mark.skipif(not os.environ.get("TEST_REAL_FILES"), reason="TEST_REAL_FILES names no folder")
def test_real_files_give_what_pydicom_does(archive):
    expected = defaultdict(set)
    for path in (path for path in Path(os.environ["TEST_REAL_FILES"]).rglob("*") if path.is_file()):
        header = pydicom.dcmread(path, force=True)
        for key in (key for key, holds in PLAINLY.items() if holds(header)):
            expected[key].add((header.SeriesInstanceUID, header.SOPInstanceUID))
    archive.index(os.environ["TEST_REAL_FILES"])
    for key, its in expected.items():
        assert {(one.SeriesInstanceUID, one.SOPInstanceUID) for one in archive.find(key, level="instance")} == its, key
        assert {one.SeriesInstanceUID for one in archive.find(key, level="series")} == {uid for uid, _ in its}, key
    assert len(expected) > len(PLAINLY) / 2


@pytest.mark.parametrize(("flags", "found"), [([], 1), (["--functional-groups"], 2)])
def test_the_servers_keep_to_the_standard_unless_told_otherwise(filled, flags, found):
    with serving(filled.name, *flags) as server:
        assert len(server.qido("instances?EchoTime=68")) == len(server.find("IMAGE", {"EchoTime": "68"})[0]) == found
        for key in ("..CodeMeaning=*liver*", "ImageType%233=A", "ImagePlane=AXIAL", "StudyDate=2024"):
            assert server.get(f"/dicomweb/studies?{key}").status == 400

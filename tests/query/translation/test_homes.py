"""One fact has several homes in a header, and a key finds it in each."""

import csv
import io
import subprocess
import sys
from pathlib import Path

import pytest

from dicomseek import matches
from dicomseek.values.dictionary.codes import Code, usual_form
from dicomseek.values.headers.homes import IN_GROUPS, ROWS
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance, write
from tests.indexer.upkeep.test_upgrade import restore
from tests.server.running import serving

AXIAL = "1\\0\\0\\0\\1\\0"
LONG_CODE = "123456789012345678"


def code(value, scheme="SCT", meaning="", **more):
    return [{"CodeValue": value, "CodingSchemeDesignator": scheme, "CodeMeaning": meaning, **more}]


def frames(sequence, *macros):
    return {"PerFrameFunctionalGroupsSequence": [{sequence: [macro]} for macro in macros]}


def acquired(*texts):
    return frames("FrameContentSequence", *({"FrameAcquisitionDateTime": text} for text in texts))


STORED = {
    "agent": {"ContrastBolusAgent": "Brightol"},
    "coded agent": {"ContrastBolusAgentSequence": code("109218004", meaning="Iohexol", ContrastBolusVolume="80")},
    "unnamed agent": {"ContrastBolusAgentSequence": code("109218004")},
    "no agent": {"ContrastBolusAgent": "", "ContrastBolusAgentSequence": []},
    "classic date": {"AcquisitionDate": "20230614", "AcquisitionTime": "091500"},
    "datetime": {"AcquisitionDateTime": "20230614142233.5-0500"},
    "overnight": acquired("20230614235958", "20230615000102"),
    "only a year": {"AcquisitionDateTime": "2023"},
    "left series": {"Laterality": "L"},
    "left image": {"ImageLaterality": "L"},
    "left frame": frames("FrameAnatomySequence", {"FrameLaterality": "L", "AnatomicRegionSequence": code("72696002")}),
    "right code": {"AnatomicRegionSequence": code("72696002", AnatomicRegionModifierSequence=code("G-A100", "SRT"))},
    "labelled neck": frames("MRArterialSpinLabelingSequence", {"AnatomicRegionSequence": code("45048000")}),
    "classic MR": {"SequenceName": "tfl3d1", "InversionTime": "900"},
    "enhanced MR": {"PulseSequenceName": "tfl3d1"} | frames("MRModifierSequence", {"InversionTimes": 900.0}),
    "spect": {"DetectorInformationSequence": [{"ImageOrientationPatient": AXIAL}]},
    "planning": {"FrameOfReferenceUID": "1.71"},
    "structures": {"ReferencedFrameOfReferenceSequence": [{"FrameOfReferenceUID": "1.71"}]},
    "first overlay": {0x60000010: ("US", 4)},
    "last overlay": {0x601E0010: ("US", 8)},
    "coded view": {"ViewCodeSequence": code("R-10226", "SNM3")},
    "microamperes": {"ExposureInuAs": "5230"},
    "rounded": {"Exposure": "7", "ExposureInuAs": "7230"},
    "sct": {"AnatomicRegionSequence": code("10200004")},
    "srt": {"AnatomicRegionSequence": code("T-62000", "SRT")},
    "sdm": {"AnatomicRegionSequence": code("T-62000", "99SDM")},
    "local": {"AnatomicRegionSequence": code("T-62000", "99WARD") + code("80891009")},
    "old chest": {"AnatomicRegionSequence": code("T-D3000", "SRT")},
    "long code": {"ProcedureCodeSequence": [{"LongCodeValue": LONG_CODE}]},
    "ordered": {"AccessionNumber": "RQ-1", "RequestAttributesSequence": [{"AccessionNumber": "RQ-1"}]},
    "grouped": {"AccessionNumber": "", "RequestAttributesSequence": [{"AccessionNumber": f"RQ-{n}"} for n in (2, 3)]},
    "report": {"ReferencedRequestSequence": [{"AccessionNumber": "RQ-4"}]},
}
ANOTHER_ORDER = {"StudyID": "2", "ReferencedRequestSequence": [{"AccessionNumber": "ZZ-9"}]}
SCREENING = [
    instance(100, 1, 1, PatientID="both", ImageLaterality="L", ViewPosition="MLO"),
    instance(100, 1, 2, PatientID="both", ImageLaterality="R", ViewPosition="CC", **ANOTHER_ORDER),
]
INSTANCES = {label: instance(number, PatientID=label) | own for number, (label, own) in enumerate(STORED.items())}
# Each key with what it finds as the standard has it, and what it finds besides by borrowing.
CASES = [
    ("ContrastBolusAgent!=", "agent", "coded agent, unnamed agent"),
    ("ContrastBolusAgent=Iohexol", "", "coded agent"),
    ("ContrastBolusVolume>50", "", "coded agent"),
    ("AcquisitionDate=20230614", "classic date", "datetime, overnight"),
    ("AcquisitionDate=20230101", "", ""),
    ("AcquisitionTime=1400-1500", "", "datetime"),
    ("AcquisitionDate=20230615 AcquisitionTime=00", "", "overnight"),
    ("AcquisitionDate=20230615 AcquisitionTime=23", "", ""),
    ("Laterality=L", "left series", "left image, left frame"),
    ("ImageLaterality=L", "left image", "left series, left frame"),
    ("Laterality=R", "", "right code"),
    ("PulseSequenceName=tfl*", "enhanced MR", "classic MR"),
    ("SequenceName=tfl* InversionTime=900", "classic MR", "enhanced MR"),
    ("FrameOfReferenceUID=1.71", "planning", "structures"),
    ("OverlayRows!=", "first overlay", "last overlay"),
    ("OverlayRows>4", "", "last overlay"),
    ("60000010!=", "first overlay", ""),
    ("ViewPosition=MLO", "", "coded view"),
    ("Exposure=5.23", "", "microamperes"),
    ("BodyPartExamined=LIVER", "", "sct, srt, sdm"),
    ("BodyPartExamined=KNEE,CHEST,NECK", "", "left frame, right code, old chest"),
    ("BodyPartExamined=ENDOCARDIAC", "", ""),
    ("AnatomicRegionSequence.CodeValue=10200004", "sct", "srt, sdm"),
    ("AnatomicRegionSequence.CodeValue=T-62*", "srt, sdm, local", ""),
    ("AnatomicRegionSequence.CodeValue=T-62000 AnatomicRegionSequence.CodingSchemeDesignator=SRT", "srt", "sct, sdm"),
    ("AnatomicRegionSequence.CodingSchemeDesignator=99SDM", "sdm", ""),
    ("..CodeValue=T-62000", "srt, sdm, local", "sct"),
    ("..CodeValue=10200004 ..CodingSchemeDesignator=SCT", "sct", "srt, sdm"),
    (f"ProcedureCodeSequence.CodeValue={LONG_CODE}", "", "long code"),
    ("AccessionNumber=*Q-3", "", "grouped"),
    ("AccessionNumber=RQ-*", "ordered", "grouped, report"),
]


def labels(*texts):
    return {label for text in texts for label in text.split(", ") if label}


@pytest.mark.parametrize(("keys", "own", "borrowed"), CASES)
def test_the_matcher_looks_in_each_home(keys, own, borrowed):
    for option, expected in ((True, labels(own, borrowed)), (False, labels(own))):
        found = {label for label, stored in DATASETS.items() if matches(keys.split(), stored, functional_groups=option)}
        assert found == expected


DATASETS = {label: dataset(stored) for label, stored in INSTANCES.items()}


@pytest.fixture(scope="module")
def filled(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    module_archive.index(write(folder / str(at), stored) for at, stored in enumerate([*INSTANCES.values(), *SCREENING]))
    return module_archive


@pytest.mark.parametrize("level", ["study", "series", "instance"])
def test_the_engine_looks_in_each_home(filled, level):
    def found(keys, **options):
        return {entity.PatientID for entity in filled.find(keys.split(), level=level, **options)} - {"both"}

    for keys, own, borrowed in CASES:
        assert found(keys) == labels(own, borrowed), keys
        assert found(keys, functional_groups=False) == labels(own), keys
    assert found("ImagePlane=AXIAL") == {"spect"}
    assert found("", lacks="ContrastBolusAgent") == STORED.keys() - labels("agent, coded agent, unnamed agent")


def test_one_side_is_not_taken_for_the_other(filled):
    assert [image.SOPInstanceUID for image in filled.find(PatientID="both", Laterality="L", level="instance")] == [
        "2.25.100.1.1"
    ]
    for level in ("patient", "study", "series", "instance"):
        assert filled.count(PatientID="both", Laterality="R", ViewPosition="CC", level=level) == 1
        assert filled.count(PatientID="both", Laterality="R", ViewPosition="MLO", level=level) == 0
        assert filled.count(["PatientID=both", "Laterality!=L"], level=level) == 1


def test_answers_show_what_is_borrowed_and_whole_headers_do_not(filled):
    def cells(level, patient, keyword):
        shown = call(
            "find", "--index", filled.name, "--level", level, "--format", "csv", f"PatientID={patient}", keyword
        )
        return [row[keyword] for row in csv.DictReader(io.StringIO(shown.stdout))]

    assert sorted(cells("instance", "both", "Laterality")) == ["L", "R"]
    assert cells("series", "both", "Laterality") == cells("study", "both", "Laterality") == ["L\\R"]
    assert (
        cells("study", "grouped", "AccessionNumber") == cells("patient", "grouped", "AccessionNumber") == ["RQ-2\\RQ-3"]
    )
    assert cells("series", "overnight", "AcquisitionDate") == ["20230614\\20230615"]
    assert cells("series", "rounded", "Exposure") == cells("instance", "rounded", "Exposure") == ["7"]
    assert filled.table(["PatientID=rounded", "Exposure"], level="instance")["Exposure"].to_pylist() == [7]
    assert cells("instance", "last overlay", "OverlayRows") == ["8"]
    (series,) = filled.find(PatientID="both", level="series", all_attributes=True)
    assert "Laterality" not in series


def test_values_are_counted_with_those_that_are_borrowed(filled):
    assert dict(filled.values("Laterality", level="series")) == {None: len(STORED) - 4, "L": 4, "R": 2}
    assert dict(filled.values("Laterality", level="series", functional_groups=False)) == {None: len(STORED), "L": 1}


def test_two_sides_in_a_series_are_no_defect(filled):
    report = call("report", "--index", filled.name).stdout
    assert "StudyID" in report
    assert "Laterality" not in report and "ZZ-9" not in report
    assert not filled.check().problems


@pytest.mark.long
def test_the_servers_keep_to_the_standard(filled):
    with serving(filled.name) as server:
        assert len(server.qido("series?Laterality=L")) == 1
        assert server.qido("studies?AccessionNumber=RQ-2") == []
        assert server.find("STUDY", {"AccessionNumber": "RQ-2"})[0] == []
        (study,) = server.qido("studies?PatientID=grouped&includefield=all")
        assert "RQ-2" not in str(study)


def test_explain_says_what_a_key_also_looks_at():
    said = call("explain", "Laterality=L", "..CodeValue=T-62000", "--lacks", "OverlayRows").stderr
    assert "Laterality also looks at ImageLaterality (PS3.3 C.7.3.1)." in said
    assert "CodeValue=10200004" in said
    assert "groups 6000 to 601E" in said
    assert "also looks" not in call("explain", "Laterality=L", "--no-functional-groups").stderr


@pytest.mark.long
@pytest.mark.parametrize("version", [1, 2])
def test_an_older_index_says_that_it_needs_an_upgrade(archive, engine, version):
    def said(*arguments):
        return call(*arguments, "--index", archive.name).stderr

    restore(engine, archive.name, version)
    assert "upgrade" not in said("find", "AccessionNumber=Other", "Laterality=L")
    assert "is not matched" in said("find", "AcquisitionDate=20240102")  # One instance has AcquisitionDateTime.
    archive.add(DATASETS[label] for label in ("grouped", "left frame"))
    assert "RequestAttributesSequence" in said("find", "AccessionNumber=RQ-2")
    assert "dicomseek upgrade" in said("find", "--lacks", "BodyPartExamined")
    assert "dicomseek upgrade" in said("values", "Laterality")
    assert "upgrade" not in said("find", "AccessionNumber=RQ-2", "--no-functional-groups")

    archive.upgrade()
    for key in ("AcquisitionDate=20240102", "AccessionNumber=RQ-2", "BodyPartExamined=KNEE"):
        assert archive.count(key) == 1
        assert "upgrade" not in said("find", key)


def test_equivalent_codes_have_one_usual_form():
    for scheme in ("SRT", "SNM3", "99SDM"):
        assert usual_form(Code("T-62000", scheme)) == usual_form(Code("10200004", "SCT")) == ("10200004", "SCT")
    assert usual_form(Code("T-62000", "99WARD")) == ("T-62000", "99WARD")
    assert usual_form(Code("X-00000", "SNM3")) == ("X-00000", "SRT")


def test_equivalent_codes_need_no_pydicom():
    script = (
        "import sys, dicomseek.values.dictionary.codes as c; print(c.other_form('T-62000'), 'pydicom' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == ["10200004", "False"]


def test_the_docs_have_every_row():
    lines = (Path(__file__).parents[3] / "docs/borrowing.md").read_text().splitlines()
    table = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if line.startswith("| ")]
    for row in ROWS:
        homes = [f"`{home.removeprefix(IN_GROUPS)}`" for home in row.homes]
        assert any(
            set(row.keys.split()) <= set(cells[0].split(", "))
            and (row.homes == row.keys.split() or all(home in cells[1] for home in homes))
            and cells[-1] == row.source
            for cells in table
        ), row

"""Studies and series that hold several patients, through the library and the command."""

import csv
import json
from pathlib import Path

import pytest

from dicomseek import DicomseekError
from dicomseek.identifiers import request_from
from dicomseek.settings.options import Matching
from tests.cli.commands.test_commands import call
from tests.factory import instance, write
from tests.mixed import NORA, OTTO, write_mixed


@pytest.fixture(scope="module")
def mixed(module_archive, tmp_path_factory):
    module_archive.folder = write_mixed(tmp_path_factory.mktemp("mixed"))
    assert module_archive.index(module_archive.folder).failures == []
    return module_archive


def names(paths):
    return " ".join(sorted(Path(path).name for path in paths))


@pytest.mark.parametrize(
    ("keys", "options", "expected"),
    [
        (["PatientID=O"], {}, ["Oakes^Otto"]),
        (["PatientID=O", "Modality=MR"], {}, ["Oakes^Otto"]),
        (["PatientID=O", "Modality=CT"], {}, []),
        (["PatientID=O", "PatientName=Nash*"], {}, []),
        (["PatientID=O", "ModalitiesInStudy=CT"], {"level": "instance"}, []),
        (["PatientID=O", "SliceThickness=1"], {"level": "series"}, []),
        (["StudyInstanceUID=2.25.1"], {"lacks": [["Modality=CT"]]}, ["Oakes^Otto"]),
        (["NumberOfStudyRelatedInstances=2", "StudyInstanceUID=2.25.1"], {}, ["Oakes^Otto"]),
        (["NumberOfSeriesRelatedInstances=1", "Modality=US"], {}, ["Oakes^Otto"]),
        (["BodyPartExamined=KNEE"], {"level": "patient"}, ["Oakes^Otto"]),
    ],
)
def test_one_patient_meets_all_keys_and_is_shown(mixed, either_join, keys, options, expected):
    if not any(key.startswith("PatientName") for key in keys):
        keys = [*keys, "PatientName"]
    assert [answer.PatientName for answer in mixed.find(keys, **options)] == expected
    assert mixed.count(keys, **options) == len(expected)


@pytest.mark.parametrize("level", ["patient", "study", "series", "instance"])
def test_files_are_those_of_the_patient(mixed, level):
    assert names(mixed.paths(PatientID="O", level=level)) == "otto-mr otto-us"
    assert [found.PatientID for found in mixed.retrieve(PatientID="O", level=level)] == ["O", "O"]
    assert names(mixed.paths(PatientID="N", level=level)) == "nora-ct nora-us-1 nora-us-2"


def test_without_a_patients_key_every_copy_is_listed(mixed):
    everything = "nora-ct nora-us-1 nora-us-2 otto-mr otto-mr-as-nora otto-us"
    assert names(mixed.paths(StudyInstanceUID="2.25.1")) == everything


@pytest.mark.parametrize("level", ["patient", "study", "series"])
def test_what_lies_below_is_the_patients_own(mixed, level):
    columns = ["BodyPartExamined", "SliceThickness", "NumberOfSeriesRelatedInstances", "NumberOfStudyRelatedInstances"]
    keys = ["PatientID=O", *columns]
    printed = call("find", "--index", mixed.name, "--level", level, "--format", "csv", *keys).stdout
    rows = {tuple(row[name] for name in columns) for row in csv.DictReader(printed.splitlines())}
    assert rows == {("KNEE", "5", "1", "2")}
    table = mixed.table([*keys, "0099[ACME]01"], level=level).to_pylist()
    assert {(row["SliceThickness"], row["0099[ACME]01"], row["BodyPartExamined"]) for row in table} == {
        (5, "of Otto", "KNEE")
    }
    count = len(table)
    assert mixed.values("BodyPartExamined", "SliceThickness", PatientID="O", level=level) == [("KNEE", "5", count)]
    assert mixed.values("BodyPartExamined", PatientID="O", level=level) == [("KNEE", count)]
    assert "ImageComments" not in dict(mixed.values(PatientID="O", level=level))
    assert "ImageComments" in dict(mixed.values(PatientID="N", level=level))


def test_values_of_different_patients_make_no_combination(mixed):
    study = {"StudyInstanceUID": "2.25.1"}
    assert mixed.values("PatientID", "PatientSex", **study) == [("N", "F", 1), ("O", "M", 1)]
    expected = [("N", "CT", 1), ("N", "US", 1), ("O", "MR", 1), ("O", "US", 1)]
    assert mixed.values("PatientID", "Modality", **study) == expected


def test_an_instance_has_the_counts_of_its_patient(mixed):
    counts = {"NumberOfSeriesRelatedInstances": "", "NumberOfStudyRelatedInstances": "", "ModalitiesInStudy": ""}
    (found,) = mixed.find(SOPInstanceUID="2.25.1.3.3", level="instance", **counts)
    assert [found[name].value for name in counts] == [1, 2, ["MR", "US"]]


def test_facets_have_no_value_of_the_other_patient(mixed):
    facets = mixed._backend.search(request_from(["PatientSex=M"], "study", Matching(), {})).facets()
    values = {name: {part.label: part.size for part in parts} for name, parts in facets.values.items()}
    assert values == {"ModalitiesInStudy": {"MR": 1, "US": 1, "OT": 1}, "PatientSex": {"M": 2}}
    assert [(part.label, part.size) for part in facets.timeline] == [
        ("2024-03-01", 1),
        ("2024-03-02", 0),
        ("2024-03-03", 1),
    ]


def test_a_row_of_a_list_is_matched_by_its_own_patient(mixed):
    rows = [{"PatientID": "N"}, {"PatientID": "O"}]
    assert mixed.unmatched_rows(Modality="MR", rows=rows) == [1]
    assert names(mixed.paths(rows=rows[1:])) == "otto-mr otto-us"


def test_the_answer_is_marked_and_the_study_reported(mixed):
    narrowed = call("find", "--index", mixed.name, "--format", "table", "PatientID=O")
    assert "1 of 2 patients" in narrowed.stdout and "Nash" not in narrowed.stdout
    assert "more than one patient" in narrowed.stderr
    renamed = call("find", "--index", mixed.name, "--format", "table", "PatientID=P2")
    assert "Vane" in renamed.stdout and "Mixed" not in renamed.stdout and not renamed.stderr
    (finding,) = json.loads(call("report", "--index", mixed.name, "--list", "mixed", "--format", "json").stdout)
    assert [(case["where"], case["what"]) for case in finding["examples"]] == [
        ("StudyInstanceUID=2.25.1", 'PatientID "N", named "Nash^Nora"; PatientID "O", named "Oakes^Otto"')
    ]


def test_no_file_of_another_patient_stands_in(archive, tmp_path):
    archive.index(write_mixed(tmp_path))
    (tmp_path / "otto-mr").unlink()
    write(tmp_path / "otto-us", instance(1, 3, 3) | NORA)
    retrieved = []
    with pytest.raises(DicomseekError, match=r"2 of the instances .* names another patient"):
        retrieved.extend(archive.retrieve(PatientID="O"))
    assert retrieved == []


@pytest.mark.long
def test_removal_leaves_the_other_patient(archive, tmp_path):
    archive.index(write_mixed(tmp_path))
    assert [answer.PatientID for answer in archive.remove(PatientID=OTTO["PatientID"], level="series")] == ["O", "O"]
    archive.index(tmp_path)
    assert archive.count(PatientID="O", level="instance") == 0
    assert {"nora-ct", "nora-us-1", "nora-us-2"} <= set(names(archive.paths(PatientID="N")).split())

"""A list's own columns in the output, and the study nearest to a row's date."""

import csv
import doctest
import json
import re
import shlex
from datetime import date
from pathlib import Path

import pyarrow.parquet
import pytest

from dicomseek import UsageError, matches
from dicomseek.cli.demo_data.made_up import made_up_instances
from dicomseek.values.codecs.dicom_json import to_json
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance

STORED = [
    instance(1, PatientID="A", PatientName="Roe^Jo", StudyDate="20240110", Modality="CT"),
    instance(2, PatientID="A", PatientName="Roe^Jo", StudyDate="20240120", Modality="MR"),
    instance(3, PatientID="A", PatientName="Roe^Jo", StudyDate="20240301", Modality="CT"),
    instance(4, PatientID="B", PatientName="Roe^Jo", StudyDate="20240115", StudyTime="1500", Modality="CT"),
    instance(5, PatientID="B", PatientName="Roe^Jo", StudyDate="20240115", StudyTime="0900", Modality="CT"),
    instance(6, PatientID="C", PatientName="Poé^Al^B^Dr", StudyDate="", Modality="CT"),
    # One study of two patients.
    instance(7, PatientID="D", StudyDate="20240601", Modality="CT", StudyInstanceUID="2.25.7"),
    instance(8, PatientID="E", StudyDate="20240601", Modality="MR", StudyInstanceUID="2.25.7"),
]
VISITS = "Subject,MRN,Date,Note\n007,A,2024-01-19,=x\n008,A,2024-01-22,\n009,B,2024-01-15,ok\n010,C,,\n"


@pytest.fixture(scope="module")
def filled(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


@pytest.fixture
def find(filled, tmp_path):
    (tmp_path / "visits.csv").write_text(VISITS)
    usual = ["find", "--index", filled.name, "--rows", tmp_path / "visits.csv", "--nearest", "5", "--sort", "PatientID"]
    return lambda *arguments: call(*usual, *arguments)


def studies_and_days(table):
    numbers = [int(uid.rpartition(".")[2]) for uid in table["StudyInstanceUID"].to_pylist()]
    return sorted(zip(numbers, table["DaysFromDate"].to_pylist(), strict=True))


@pytest.mark.parametrize(
    ("patient", "day", "days", "keys", "expected"),
    [
        ("A", "2024-01-18", 30, {}, [(2, 2)]),
        ("A", "2024-01-15", 30, {}, [(1, -5)]),
        ("A", "2024-01-18", 30, {"Modality": "CT"}, [(1, -8)]),
        ("A", "2024-01-18", 30, {"lacks": "Modality=MR"}, [(1, -8)]),
        ("A", "2024-01-18", 7, {"Modality": "CT"}, []),
        ("A", "2024-02-28", 2, {}, [(3, 2)]),
        ("A", "2024-02-28", 1, {}, []),
        ("A", "2024-01-20", 0, {}, [(2, 0)]),
        ("B", "2024-01-16", 30, {}, [(5, -1)]),
        ("C", "2024-01-16", 99_999, {}, []),
        ("D", "2024-06-02", 5, {"Modality": "CT"}, [(7, -1)]),
        ("D", "2024-06-02", 5, {"Modality": "MR"}, []),
    ],
)
def test_the_nearest_among_the_studies_that_meet_the_keys(filled, patient, day, days, keys, expected):
    rows = [{"PatientID": patient, "StudyDate": day}]
    assert studies_and_days(filled.table(rows=rows, nearest=days, **keys)) == expected


def test_a_row_that_fits_two_patients_gets_a_study_of_each(filled):
    rows = [{"Name": "Roe, Jo", "Surgery": date(2024, 1, 19)}]
    assert studies_and_days(filled.table(rows=rows, nearest=9, nearest_to="Surgery")) == [(2, 1), (5, -4)]


def test_a_name_in_two_columns_says_nothing_of_a_middle_name(filled):
    names = [("poe", "al"), ("Poe", "A"), ("Poe", ""), ("Roe", "Jo"), *((f"X{number}", "Y") for number in range(400))]
    rows = [{"Last name": family, "First name": given} for family, given in names]
    assert filled.unmatched_rows(rows=rows) == [2, 3, *range(5, 405)]
    with_ids = [row | {"MRN": f"{number}" if number else "C"} for number, row in enumerate(rows)]
    assert filled.unmatched_rows(rows=with_ids) == list(range(2, 405))
    assert matches(None, dataset(STORED[5]), rows=rows[:1])


def test_the_series_of_the_nearest_study(filled):
    rows = [{"PatientID": "A", "Modality": "CT", "Date": "2024-01-19"}]
    table = filled.table(rows=rows, nearest=60, level="series")
    assert table.select(["Modality", "DaysFromDate"]).to_pylist() == [{"Modality": "CT", "DaysFromDate": -9}]


def test_csv_has_a_line_for_each_row_and_match(find):
    result = find("--carry", "*", "--format", "csv")
    assert [line[:5] + line[6:8] for line in csv.reader(result.stdout.splitlines())] == [
        ["ListRow", "Subject", "Date", "Note", "DaysFromDate", "PatientID", "StudyDate"],
        ["2", "007", "2024-01-19", "'=x", "1", "A", "20240120"],
        ["3", "008", "2024-01-22", "", "-2", "A", "20240120"],
        ["4", "009", "2024-01-15", "ok", "0", "B", "20240115"],
    ]
    assert "1 study is found by several rows." in result.stderr
    assert "Row 4 (PatientID=B, within 5 days of 2024-01-15) has several studies that are equally near" in result.stderr
    assert "Row 5 (PatientID=C) was not used: its Date is empty" in result.stderr
    assert find("--count").stdout == "2\n"


def test_the_table_json_and_parquet_have_the_same(find, tmp_path):
    lines = [line.split()[:3] for line in find("--carry", "subject").stdout.splitlines()]
    assert lines == [["ListRow", "Subject", "DaysFromDate"], ["2", "007", "1"], ["3", "008", "-2"], ["4", "009", "0"]]
    expected = [dict(zip(lines[0], [int(row), subject, int(days)], strict=True)) for row, subject, days in lines[1:]]
    answers = json.loads(find("--carry", "Subject", "--format", "json").stdout)
    assert [answer["list"] for answer in answers] == [expected[:2], expected[2:]]
    assert list(map(json.loads, find("--carry", "Subject", "--format", "jsonl").stdout.splitlines())) == answers
    find("--carry", "Subject", "--output", tmp_path / "cohort.parquet")
    table = pyarrow.parquet.read_table(tmp_path / "cohort.parquet")
    assert table.select(lines[0]).to_pylist() == expected and table["PatientID"].to_pylist() == ["A", "A", "B"]


def test_carried_columns_in_the_library(filled, monkeypatch):
    monkeypatch.setattr("dicomseek.query.execution.selection.PAGE", 2)
    rows = [{"PatientID": name, "Subject": f"S{name}"} for name in "ABDE"]
    table = filled.table(rows=rows, carry=["Subject", "PatientID"], level="series")
    assert table.column_names[:4] == ["ListRow", "Subject", "List.PatientID", "PatientName"]
    assert table.num_rows == 7 and all(row["Subject"] == "S" + row["PatientID"] for row in table.to_pylist())
    assert filled.table(rows=rows, carry="Subject", Modality="US").schema.field("Subject").type == "string"
    assert "ListRow" not in filled.table(rows=rows).column_names


def test_matching_series_and_fixed_types_carry_them_too(filled):
    rows = [{"PatientID": "A", "Subject": "1", "Date": "2024-01-19"}]
    table = filled.table(
        rows=rows, carry="Subject", nearest=30, has="Modality=CT", matching_series=True, fixed_types=True
    )
    assert table.select(["Subject", "DaysFromDate"]).to_pylist() == [{"Subject": "1", "DaysFromDate": -9}]


def test_a_study_of_two_patients_carries_only_the_row_that_matches(filled):
    rows = [{"PatientID": "D", "Subject": "1"}, {"PatientID": "E", "Subject": "2"}]
    assert filled.table(rows=rows, carry="Subject", Modality="MR")["Subject"].to_pylist() == ["2"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nearest": -1}, "whole number of days"),
        ({"nearest": True}, "whole number of days"),
        ({"nearest_to": "Date"}, "needs --nearest"),
        ({"nearest": 1, "level": "patient"}, "chooses a study"),
        ({"rows_encoding": "klingon"}, "no known encoding"),
        ({"rows": None, "nearest": 0}, "is about a list"),
    ],
)
def test_options_that_make_no_sense(filled, options, message):
    with pytest.raises(UsageError, match=message):
        filled.count(**{"rows": [{"PatientID": "A", "Date": "2024-01-19"}], **options})


@pytest.mark.long
def test_the_examples_of_the_manual(archive, tmp_path, monkeypatch):
    page = Path(__file__).parents[3] / "docs" / "lists.md"
    text = page.read_text()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("DICOMSEEK_INDEX", archive.name)
    Path("visits.csv").write_text(re.search("```csv\n(.*?)```", text, re.DOTALL)[1])
    Path("all.json").write_text(json.dumps(list(map(to_json, made_up_instances()))))
    archive.index("all.json")
    examples = re.findall(r"^\$ dicomseek (.*)\n((?:[^$`].*\n)*)", text, re.MULTILINE)
    assert examples
    for arguments, expected in examples:
        assert call(*shlex.split(arguments)).output == expected
    failed, attempted = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert attempted and not failed


def test_one_dataset_cannot_say_whether_it_is_the_nearest():
    with pytest.raises(UsageError, match="nearest"):
        matches(None, dataset(STORED[0]), rows=[{"PatientID": "A", "Date": "2024-01-19"}], nearest=1)

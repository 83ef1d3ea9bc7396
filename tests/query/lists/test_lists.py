"""Lists as people have them."""

import io
from collections import deque
from datetime import date, datetime

import numpy
import openpyxl
import pandas
import pyarrow
import pytest
from pydicom.uid import MRImageStorage

from dicomseek import UsageError, matches
from dicomseek.query.lists import lookup
from tests.cli.commands.test_commands import call
from tests.factory import dataset, instance

STORED = [
    instance(1, PatientID="A1", PatientName="Köhler^Käthe", StudyDate="20240131", Modality="CT", Rows=512),
    instance(2, PatientID="A1", PatientName="Köhler^Käthe", StudyDate="20240203"),
    instance(3, PatientID="007", PatientName="Bond^J", StudyDate="20240203", AccessionNumber="=1"),
    instance(4, PatientID="A*", StudyDate="20240302"),
    instance(5, PatientID="", StudyDate="20240131"),
    instance(6, PatientID="PatientID", StudyDate="20240401"),
    instance(7, PatientID="Y", PatientName="山田^太郎", PatientSex="M", PatientAge="024Y", SOPClassUID=MRImageStorage),
]
CLEAN = "PatientID,StudyDate\nA1,20240131\n007,20240203\n"


@pytest.fixture(scope="module")
def filled(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


@pytest.fixture
def find(filled, tmp_path):
    def with_rows(content, *arguments):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        result = call("find", "--index", filled.name, "--rows", tmp_path / "list", "--format", "csv", *arguments)
        result.studies = sorted(int(line.rpartition(".")[2]) for line in result.stdout.splitlines()[1:])
        return result

    return with_rows


def workbook(*sheets, number_format=None):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
        if number_format:
            sheet.cell(len(rows), 1).number_format = number_format
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def short_id(content):
    """A workbook's bytes hold the time of day, and the processes of a parallel run must agree on each test's name."""
    return "workbook" if content[:2] == b"PK" else repr(content[:24])


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN + CLEAN,
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r"),
        "sep=;\r\n" + CLEAN.replace(",", ";"),
        "Cohort, spring 2024\n\nPatient ID;Study Date;\n A1\u00a0;31.01.2024;\n;;\n007;3.2.2024;\n",
        '"(0010,0020)",00080020\nA1,1/31/2024\n="007",2/3/2024 0:00\n',
        "PatientID,StudyDate\nA1,2024-01-31 00:00:00+00:00\n007,2024-02-03 00:00:00+00:00\n",
        "patient_id|study-date\nA1|31/01/2024\n007|03/02/2024\n",
        "MRN,StudyDate,Diagnosis\nA1,31-Jan-2024,Ödem\n'007,2024/02/03,\n".encode("cp1252"),
        workbook([["Notes"]], [["Cohort"], [], ["Patient ID", 80020], ["A1", date(2024, 1, 31)], ["007", 20240203]]),
        workbook(
            [["PatientID", "StudyDate"], ["A1", datetime(2024, 1, 31, 9)], [7, "2024-02-03"]], number_format="000"
        ),
    ],
    ids=short_id,
)
def test_every_spelling_gives_the_same(find, content):
    result = find(content)
    assert result.studies == [1, 3] and "found nothing" not in result.stderr


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("PatientID,StudyDate\nA1,02/03/2024\n", 'row 2, day and month of "02/03/2024" are ambiguous'),
        ("PatientID,StudyDate\nA1,45322\n", "is no date"),
        ("PatientID,StudyDate\nA1,1/31/24\n", "is no date"),
        ("PatientName\n山田^太郎\n".encode("cp932"), "row 2 is neither UTF-8"),
        ("A1,CT\nA2,MR\n", "no header"),
        ("PatientID\n", "no row"),
        ("PatientID,StudyDat\nA1,20240131\n", "Call it StudyDate"),
        ("Subject,StudyDate\nA1,20240131\n", '"Subject" names no attribute'),
        ("PatientID\n1.23457E+11\n", "has rounded PatientID"),
        ("PatientID,Modality\nA1,CT,more\n", "row 2 has more cells"),
        ('PatientID\n"A1\nA2\n', "quotation mark"),
        ('PatientID,Notes\nA1,"called\n007,x\n', "a quotation mark in line 2 is not closed"),
        ('PatientID\tNotes\nx\tok\nA1\t"\n007\t"\n', "a quotation mark in line 3 is not closed"),
        (workbook([["PatientID", "StudyDate"], ["A1", "=DATE(2024,1,31)"]]), "row 2, StudyDate is a formula"),
        ("PatientID;Rows\nA1;1,500\n", "Write 1.5"),
        ("PatientID,Rows\nA1,many\n", 'Row 2 of the list: Rows "many"'),
        ("PatientID\n" + "A\n" * 100_001, "limit of 100,000"),
        (b"PK\3\4 cut off", "no whole XLSX"),
        (b"\xd0\xcf\x11\xe0", "old .xls"),
    ],
    ids=short_id,
)
def test_what_is_ambiguous_is_named(find, content, message):
    result = find(content)
    assert (result.exit_code, result.stdout) == (2, "") and message in result.stderr


def test_cells_are_literal_and_none_widens_a_row(find):
    result = find("PatientID,StudyDate\nA*,\nA?,\n*,\n,20240131\nA1\\007,\n7,\n")
    assert result.studies == [4]
    for line in [
        "Row 3 (PatientID=A?) found nothing.",
        "Row 5 (StudyDate=20240131) was not used: its PatientID is empty",
        "Row 7 (PatientID=7) would match PatientID=007.",
        "5 of 6 rows found nothing.",
    ]:
        assert line in result.stderr
    assert find("PatientName\n^\n").studies == []


@pytest.mark.parametrize(
    ("content", "arguments", "expected"),
    [
        ('Patient\'s Name\n"KOHLER, Kathe"\n', [], [1, 2]),
        ("PatientName\nKäthe Koehler\nBond\n", ["--fuzzy"], [1, 2, 3]),
        ("PatientID,Modality,Rows\nA1,CT,512\n007,CT,512\n", [], [1]),
        ("PatientID,StudyDate\nA1,2024-02\n", [], [2]),
        ("PatientID;Modality;Rows\nA1;ct;512,0\n", [], [1]),
        ("Name,Sex,Age At Study\n山田 太郎,male,24\n", [], [7]),
        ("PatientID,SOPClassUID\nY,MR Image Storage\n", [], [7]),
        (workbook([["PatientID", "Notes"], ["007", "=1+1"]]), [], [3]),
        ("PatientID\n007\nPatientID\n", [], [3, 6]),
        ("PatientName\nKöhler^Käthe\n".encode("cp1252"), [], [1, 2]),
        ("A1\n007\n", [], [1, 2, 3]),
        ("First name,Last name\nKäthe,Köhler\n太郎,山田\n", [], [1, 2, 7]),
        ("AccessionNumber\n'=1\n", [], [3]),
        ("PatientID,ModalitiesInStudy\nA1,OT\n", [], [2]),
    ],
    ids=short_id,
)
def test_columns_of_any_kind(find, content, arguments, expected):
    assert find(content, *arguments).studies == expected


def test_rows_in_the_library(filled, monkeypatch):
    monkeypatch.setattr(lookup, "_AT_ONCE", 2)
    rows = [{"PatientID": one, "StudyDate": None} for one in ("x", "A1", "y", "007", "z")]
    assert filled.count(rows=rows) == filled.count(rows=pandas.DataFrame(rows)) == 3
    assert filled.unmatched_rows(rows=rows, Modality="CT") == [1, 3, 4, 5]
    assert [matches(None, dataset(one), rows=rows) for one in STORED] == [True] * 3 + [False] * 4
    assert filled.count(rows=512) == filled.count(rows="512") == filled.count(rows=[512, 1]) == 1
    with pytest.raises(UsageError):
        filled.count(rows=[])


def test_a_cell_of_several_lines_is_read_and_named(find):
    result = find('PatientID,Notes\nA1,"called back,\nand came,"\n007,x\n')
    assert result.studies == [1, 2, 3] and "Row 2 has a cell of several lines" in result.stderr


def test_a_column_of_a_data_frame_is_a_list_of_values(filled):
    ids = pandas.Series(["A1", None, "007"], name="PatientID")
    for column in (ids, ids.to_numpy(), pyarrow.array(ids), iter(["A1", "007"]), {"A1": 1, "007": 2}.keys()):
        assert filled.count(PatientID=column) == 3
    assert filled.count(rows=ids) == len(STORED) - filled.count(lacks={"PatientID": ids}) == 3
    assert filled.count(rows=pandas.DataFrame({"PatientID": ["A1"], "ModalitiesInStudy": [numpy.array(["CT"])]})) == 1
    assert filled.count(rows=ids.to_frame().assign(Modality="CT").set_index("PatientID")) == 1
    assert filled.count(rows=[{"Rows": numpy.float64(512)}]) == filled.count(rows=deque([512])) == 1
    assert filled.count(StudyDate=pandas.Series([20240302, None])) == 1
    for wrong in (
        {"PatientID": pandas.Series([None])},
        {"PatientID": ids.to_frame()},
        {"rows": ids.rename(None)},
        {"rows": pyarrow.array(ids)},
    ):
        with pytest.raises(UsageError):
            filled.count(**wrong)

"""The command line, as a user runs it."""

import csv
import io
import json
import subprocess

import pydicom
import pytest
from click.testing import CliRunner
from rich.cells import cell_len

from dicomseek.cli.main import main
from tests.conftest import new_name
from tests.factory import IMPLICIT, command, dataset, encode, file_bytes, identifier, instance, run, write


def call(*arguments):
    """In this process, which is quicker where streams and signals do not matter."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def names(archive, *arguments):
    result = call("find", "--index", archive.name, "--format", "csv", *arguments)
    assert result.exit_code == 0, result.stderr
    return sorted(row["PatientID"] for row in csv.DictReader(io.StringIO(result.stdout)))


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        (["PatientName=山田^太郎"], ["H31EXAMPLE", "H32EXAMPLE"]),
        (["PatientName=홍*"], ["I2EXAMPLE"]),
        (["PatientName=διονυσιοσ"], ["SCSGREEK"]),
        (["PatientName=BUC^JEROME"], ["SCSFREN"]),
        (["PatientName=BUC^JEROME", "--case-sensitive"], []),
        (["PatientName=BUC^JEROME", "--accent-sensitive"], []),
        (["PatientName=Buc^Jerome", "--case-sensitive"], ["SCSFREN"]),
        (["PatientName=BUC^JÉRÔME", "--accent-sensitive"], ["SCSFREN"]),
        (["patientname=buc*"], ["SCSFREN"]),
        (["(0010,0010)=buc*"], ["SCSFREN"]),
        (["StudyDate=2004-01-19"], ["1CT1"]),
        (["StudyDate=2004-01-18-2004-01-20"], ["1CT1"]),
    ],
)
def test_find_in_the_samples(samples, arguments, expected):
    assert names(samples, *arguments) == expected


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("PatientNmae=x", "Did you mean PatientName?"),
        ("StudyDate=03/04/2024", "day and month are ambiguous. Write 2024-03-04 or 2024-04-03"),
        ("StudyDate=20240230", 'StudyDate "20240230": there is no such date'),
        ("StudyDate=20240201-20240101", "ends before it begins"),
        ("StudyTime=2500", "not a time"),
        ("StudyInstanceUID=1.2.*", "no wild cards"),
        ("Rows=many", "not a number"),
        ("00091001=x", "0009[CREATOR]01"),
        ("PatientName.CodeValue=x", "not a sequence"),
        ("ProcedureCodeSequence=x", "a sequence has no value"),
        ("PixelData=00", "not indexed"),
        ("SpecificCharacterSet=ISO_IR 100", "never matched"),
        ("PatientName>x", "not text"),
    ],
)
def test_a_bad_key_exits_2_and_names_the_cause(key, message):
    result = call("find", "--index", "absent", key)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr


KEYS = {"SpecificCharacterSet": "ISO_IR 192", "PatientName": "Äneas*", "QueryRetrieveLevel": "STUDY"}
KEYS_JSON = json.dumps(identifier(KEYS).to_json_dict(), ensure_ascii=False, indent=1)


@pytest.mark.parametrize(
    "content",
    [
        file_bytes(KEYS),
        encode(KEYS),
        encode(KEYS, IMPLICIT),
        encode({"PatientID": "SCSGERM"}),
        encode({"PatientID": "SCSGERM"}, IMPLICIT),
        KEYS_JSON.encode(),
        f"[{KEYS_JSON}]".replace("\n", "\r\n").encode("utf-16"),
        "# names\r\nPatientName=Äneas*\r\n".encode("utf-8-sig"),
        "PatientName=Äneas*\n".encode("utf-16-le"),
        "\r\nPatientName=Äneas*\n".encode("utf-16-be"),
    ],
    ids=range(10),
)
def test_key_files(samples, tmp_path, content):
    (tmp_path / "keys").write_bytes(content)
    assert names(samples, "--key-file", tmp_path / "keys") == names(samples, tmp_path / "keys") == ["SCSGERM"]


@pytest.mark.parametrize("content", [b"", b"{", b"[]", b"// keys\n{}", b'{"PatientName": "x"}', b"PatientName=J\xf6rg"])
def test_a_key_file_that_cannot_be_used_finds_no_one(tmp_path, content):
    (tmp_path / "keys").write_bytes(content)
    result = call("find", "--key-file", tmp_path / "keys")
    assert result.exit_code == 2
    assert "key file" in result.stderr


@pytest.fixture(scope="module")
def odd(module_archive):
    studies = [instance(study, StudyDate="20200101", PatientName=f"Plain^{study}") for study in range(10, 70)]
    studies += [
        instance(1, StudyDate="20240103", PatientName="=山田^太郎", StudyDescription="@SUM(A1)", PatientSize="-1.5"),
        instance(2, StudyDate="20240102", PatientName="Evil\x07^\u202eX\x9b", StudyDescription="a\r\nb"),
    ]
    module_archive.add(map(dataset, studies))
    return module_archive


def test_a_table_lines_up_shows_controls_harmlessly_and_says_how_many_more(odd):
    result = call("find", "--index", odd.name)
    lines = result.stdout.splitlines()
    assert len(lines) == 51 and "12 more studies" in result.stderr
    assert {cell_len(line.rpartition("  ")[0]) for line in lines} == {lines[0].index("StudyInstanceUID") - 2}
    assert "Evil\\x07^\\u202eX\\x9b" in lines[2] and "a\\r\\nb" in lines[2]


def test_csv_cells_cannot_become_formulas(odd):
    output = call("find", "--index", odd.name, "--format", "csv", "PatientSize").stdout
    rows = list(csv.DictReader(io.StringIO(output)))
    assert len(rows) == 62
    assert [rows[0][name] for name in ("PatientName", "StudyDescription", "PatientSize")] == [
        "'=山田^太郎",
        "'@SUM(A1)",
        "-1.5",
    ]


def test_json_is_dicom_json(odd):
    output = call("find", "--index", odd.name, "--format", "json", "StudyDate=2024-01-01-").stdout
    first, second = json.loads(output)
    assert first["00100010"] == {"vr": "PN", "Value": [{"Ideographic": "山田^太郎"}]}
    assert first["00201208"] == {"vr": "IS", "Value": [1]}
    assert pydicom.Dataset.from_json(second).PatientName == "Evil\x07^\u202eX\x9b"
    assert "\x9b" not in output
    assert call("find", "--index", odd.name, "--format", "json", "PatientID=none").stdout == "[]\n"
    assert len(call("find", "--index", odd.name, "--format", "jsonl", "--offset", 2).stdout.splitlines()) == 60
    assert call("find", "--index", odd.name, "--count", "--limit", 1).stdout == "62\n"


def test_a_closed_pipe_is_no_error(samples):
    arguments = command("find", "--index", samples.name, "--level", "instance", "--format", "json", "--all-attributes")
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.read(10)
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_explain_needs_no_engine(monkeypatch, tmp_path):
    monkeypatch.setenv("DICOMSEEK_DATA_DIR", str(tmp_path))
    result = call("explain", "AccessionNumber=A?1", "StudyDate=20240101-", "PatientID=7")
    assert "POST /dicom-studies/_search" in result.stderr
    in_the_view = json.loads(result.stdout)["query"]["bool"]
    assert in_the_view["must_not"] == [{"term": {"hidden_in": "usual"}}]
    (query,) = in_the_view["must"]
    accession, *others = query["bool"]["filter"]
    assert {"wildcard": {"AccessionNumber": "A?1"}} in accession["bool"]["should"]
    assert others == [{"range": {"StudyDate": {"gte": "2024-01-01"}}}, {"term": {"PatientID": "7"}}]
    assert list(tmp_path.iterdir()) == []


def test_index_status_and_drop(tmp_path):
    index = ["--index", new_name()]
    write(tmp_path / "good", instance())
    (tmp_path / "notes.txt").write_text("not DICOM")
    assert run("index", tmp_path, *index).stdout.startswith("1 file indexed, 0 unchanged, 1 skipped, 0 failed")
    write(tmp_path / "bad\x1b[2J", instance(SOPInstanceUID=None))
    result = run("index", tmp_path, "--json", *index)
    assert (result.returncode, json.loads(result.stdout)["failed"]) == (1, 1)
    assert "bad\\x1b[2J: it has no SOPInstanceUID" in result.stderr
    assert call("find", "--format", "paths", *index).stdout == f"{tmp_path / 'good'}\n"

    assert call("drop", *index).exit_code == 2
    assert json.loads(call("status", "--json", *index).stdout)["instances"] == 1
    assert call("drop", "--yes", *index).exit_code == 0
    result = call("status", *index)
    assert result.exit_code == 1 and "Nothing has been indexed" in result.stderr


@pytest.mark.long
def test_demo(archive):
    result = run("demo", "--index", archive.name)
    assert result.returncode == 0
    assert " 0 failed" in result.stdout and "Buc^Jérôme" in result.stdout
    assert "No study matches" not in result.stderr

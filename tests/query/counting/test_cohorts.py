"""Criteria, counts of values, typed tables, and what is said when nothing matches."""

import json
import os
import pty
import shlex
import subprocess
import sys
import threading
from datetime import date

import duckdb
import pyarrow.parquet
import pytest

from dicomseek import Archive, InvalidKey, UsageError, matches, translate
from dicomseek.query.counting import inventory
from dicomseek.query.hints import hints
from tests.cli.commands.test_commands import call
from tests.factory import command, dataset, instance, run
from tests.proxy import FaultyProxy

KOHLER = {"PatientName": "Köhler^Käthe", "PatientID": "A", "StudyDate": "20240131", "StudyTime": "0930"}
ACME = {0x00990010: ("LO", "ACME CORP")}
ROIS = [{"ROIName": "Heart", "ROINumber": "1"}, {"ROIName": "Left lung", "ROINumber": "2"}]
STORED = [
    instance(1, 1, 1, **KOHLER, Modality="MR", SeriesDescription="T1 MPRAGE", EchoTime="3.0", PixelSpacing="1\\1"),
    instance(1, 2, 1, **KOHLER, Modality="MR", SeriesDescription="Ax FLAIR", EchoTime="90", ImageType="A\\B"),
    instance(1, 2, 2, **KOHLER, Modality="MR", SeriesDescription="Ax FLAIR", EchoTime="3", PixelSpacing="1\\1"),
    instance(2, 1, 1, **KOHLER, Modality="CT", SeriesDescription="=FLAIR") | ACME | {0x00991001: ("DS", "5.0")},
    instance(2, 2, 1, **KOHLER, Modality="RTSTRUCT", StructureSetROISequence=ROIS),
    instance(3, 1, 1, PatientName="O'Neil^Ann", Modality="MR", SeriesDescription="T1 MPRAGE", EchoTime="junk"),
    *(instance(4, 1, n, Modality="CT", SliceLocation=str(n)) | ACME | {0x00991001: ("UN", b"5 ")} for n in range(50)),
]


@pytest.fixture(scope="module")
def filled(module_archive):
    module_archive.add(map(dataset, STORED))
    return module_archive


def find(archive, arguments, name="find"):
    return call(name, "--index", archive.name, *shlex.split(arguments))


@pytest.mark.parametrize(
    ("arguments", "count"),
    [
        ("--has 'Modality=MR SeriesDescription=*FLAIR*'", 1),
        ("--has SeriesDescription=T1* --has SeriesDescription=*FLAIR", 1),
        ("--has 'SeriesDescription=T1* SeriesDescription=*FLAIR'", 0),
        ("--has Modality=CT --has Modality=MR", 0),
        ("--has Modality=CT --has Modality=MR --level patient", 1),
        ("--has StructureSetROISequence.ROIName=Heart --has StructureSetROISequence.ROIName=*lung --level instance", 1),
        ("--has 'StructureSetROISequence.ROIName=Heart StructureSetROISequence.ROINumber=2'", 0),
        ("""--has 'SeriesDescription="T1 MPRAGE"' --lacks SeriesDescription=*FLAIR""", 1),
        (r"--has 'SeriesDescription=T1\ MPRAGE Modality=CT\MR'", 2),
        ("--has '0099[ACME CORP]01=5'", 2),
        ("--lacks '0099[ACME CORP]01=5'", 2),
        ("--lacks EchoTime", 2),
        ("--lacks Modality=MR --level patient", 1),
        ("--lacks Modality=MR --level series", 3),
        ("--any 'Modality=RTSTRUCT SliceLocation>40 PatientID=P3'", 3),
        ("--any 'Modality=CT EchoTime=90' --any 'PatientID=A PatientID=P3'", 2),
        ("--any 'StructureSetROISequence.ROIName=No StructureSetROISequence.ROINumber=2'", 1),
        ("""--empty-value-matching --has 'SeriesDescription=""'""", 2),
    ],
)
def test_criteria(filled, either_join, arguments, count):
    assert find(filled, arguments + " --count").stdout == f"{count}\n"
    assert len(json.loads(find(filled, arguments + " --format json").stdout)) == count


def test_criteria_in_the_library(filled):
    assert filled.count(has=["Modality=CT", {"Modality": "MR"}], level="patient") == 1
    assert filled.count(has={"Modality": "MR"}, lacks=[["EchoTime>50"]]) == 1
    assert [matches(None, dataset(one), any="Modality=CT EchoTime=90", lacks="PatientID=P4") for one in STORED[:7]] == [
        *(False, True, False, True, False, False, False)
    ]
    assert translate(lacks="Modality=CT", level="series").exact and not translate(lacks="Modality=CT").exact
    for bad, message in [
        ("SeriesDescription=T1 MPRAGE", "If it belongs"),
        ("PatientName=O'Neil", "not closed"),
        ("", "1 to"),
    ]:
        with pytest.raises(InvalidKey, match=message):
            filled.count(has=bad)


@pytest.mark.parametrize(
    ("keys", "options", "expected"),
    [
        (["Modality"], {}, [("CT", 2), ("MR", 2), ("RTSTRUCT", 1)]),
        (["Modality"], {"level": "series"}, [("MR", 3), ("CT", 2), ("RTSTRUCT", 1)]),
        (["Modality"], {"level": "patient", "where": "SeriesDescription=*FLAIR"}, [("CT", 1), ("MR", 1)]),
        (["EchoTime"], {}, [(None, 2), ("junk", 1), ("3", 1), ("90", 1)]),
        (["PixelSpacing"], {"level": "instance"}, [(None, 54), ("1", 2)]),
        (["StudyDate", "StudyTime"], {}, [("20240131", "0930", 2), (None, None, 2)]),
        (["PatientName"], {"lacks": "Modality=CT"}, [("Köhler^Käthe", 1), ("O'Neil^Ann", 1)]),
        (["0099[ACME CORP]01"], {"level": "series"}, [(None, 4), ("5", 2)]),
        (["ImageType#2"], {}, [(None, 3), ("B", 1)]),
        (["..ROIName"], {"where": "PatientID=A"}, [("Heart", 1), ("Left lung", 1), (None, 1)]),
        (
            ["StructureSetROISequence.ROIName", "PatientID", "StructureSetROISequence.ROINumber"],
            {"level": "series", "Modality": "RTSTRUCT"},
            [("Heart", "A", "1", 1), ("Left lung", "A", "2", 1)],
        ),
        (["ModalitiesInStudy", "Modality"], {"StudyInstanceUID": "2.25.3"}, [("MR", "MR", 1)]),
    ],
)
def test_values(filled, either_join, keys, options, expected):
    assert filled.values(*keys, **options) == expected


def test_the_values_command(filled, monkeypatch):
    rows = [
        line.split()
        for line in find(filled, "EchoTime --where Modality=MR --level series", "values").stdout.splitlines()
    ]
    assert rows == [["EchoTime", "Series"], ["3", "2"], ["junk", "1"], ["90", "1"]]
    assert "'=FLAIR,1" in find(filled, "SeriesDescription --format csv", "values").stdout
    binned = find(filled, "SliceLocation --level series", "values").stdout.splitlines()
    assert [line.split() for line in binned[1:3] + binned[-1:]] == [
        ["0", "to", "<5", "1"],
        ["5", "to", "<10", "1"],
        ["(none)", "5"],
    ]
    assert len(find(filled, "SliceLocation --no-histogram", "values").stdout.splitlines()) == 52
    assert find(filled, "StudyDate --histogram --format csv", "values").stdout.split() == [
        "StudyDate,Studies",
        "2024-01,2",
        ",2",
    ]
    held = dict(filled.values())
    assert (held["Modality"], held["0099[ACME CORP]01"], held["StructureSetROISequence.ROIName"]) == (4, 2, 1)
    monkeypatch.setattr(inventory, "USUAL_SAMPLE", 1)
    monkeypatch.setattr(inventory, "_ENTITIES_AT_ONCE", (1, 1, 1, 1))
    assert "random sample of 1 study in 4" in find(filled, "", "values").stderr
    assert "--where" in find(filled, "Modality=CT", "values").stderr


def test_bars_on_a_terminal(filled):
    ours, theirs = pty.openpty()
    subprocess.run(
        command("values", "--index", filled.name, "Modality"), stdout=theirs, env=os.environ | {"PYTHONUTF8": "1"}
    )
    assert os.read(ours, 9999).decode().splitlines()[-1].split() == ["RTSTRUCT", "█" * 15, "1"]


def test_typed_tables(filled, tmp_path):
    keys = [
        "EchoTime",
        "PixelSpacing",
        "SliceLocation",
        "StudyTime",
        "0099[ACME CORP]01",
        "StructureSetROISequence.ROIName",
    ]
    table = filled.table(keys, level="series", sort="SeriesInstanceUID")
    assert table["StudyDate"][0].as_py() == date(2024, 1, 31) and str(table["StudyTime"][0]) == "09:30:00"
    assert table["NumberOfSeriesRelatedInstances"].to_pylist() == [1, 2, 1, 1, 1, 50]
    assert table["EchoTime"].to_pylist() == [[3], [3, 90], None, None, [None], None]
    assert table["PixelSpacing"][0].as_py() == [1, 1]
    assert table["SliceLocation"][-1].as_py() == list(range(50))
    assert table["0099[ACME CORP]01"].to_pylist() == [None, None, 5, None, None, 5]
    assert table["StructureSetROISequence.ROIName"][3].as_py() == ["Heart", "Left lung"]
    assert filled.table("EchoTime=90", level="instance").to_pandas().EchoTime.dtype == "float64"

    path = tmp_path / "cohort.parquet"
    find(
        filled,
        shlex.join(
            [*keys, "--level", "series", "--sort", "SeriesInstanceUID", "--format", "parquet", "--output", str(path)]
        ),
    )
    assert pyarrow.parquet.read_table(path).to_pylist() == table.to_pylist()
    assert duckdb.sql(f"select sum(NumberOfSeriesRelatedInstances) from '{path}'").fetchone() == (56,)
    assert find(filled, f"--index nowhere --output {path}").exit_code == 1
    assert pyarrow.parquet.read_table(path).num_rows == 6 and list(tmp_path.iterdir()) == [path]
    find(filled, f"PatientID=nobody --output {path}")
    assert pyarrow.parquet.read_table(path).num_rows == 0
    assert "--output" in find(filled, "--format parquet").stderr


def test_a_missing_extra_is_named(filled, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UsageError, match=r"pip install 'dicomseek\[parquet\]'"):
        filled.table()


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("Modality=mr", "Modality=MR  (2 studies)"),
        ("Modality=mr PatientID=A", "Modality=MR  (1 study)"),
        ("Modality=MRI", "Modality=MR  (2 studies)"),
        ("--has 'Modality=mr EchoTime=90'", "Modality=MR  (1 study)"),
        ("PatientName=Köhler", "'PatientName=Köhler*'  (2 studies)"),
        ("'PatientName=Köhler, Käthe'", "'PatientName=Köhler^Käthe'  (2 studies)"),
        ("'PatientName=Käthe Köhler'", "'PatientName=Köhler^Käthe'  (2 studies)"),
        ("PatientName=Koehler", "--fuzzy  (2 studies)"),
        ("'SeriesDescription=ax flair'", "--text-ignore-case  (1 study)"),
        ("ROIName=Heart", "..ROIName=Heart  (1 study)"),
        ("ROIName=heart", "--text-ignore-case ..ROIName=heart  (1 study)"),
        ("--any 'Modality=mr Modality=ct'", "Modality=CT  (2 studies)"),
        ("--has 'Modality=CT Modality=RTSTRUCT'", "--has Modality=CT --has Modality=RTSTRUCT  (1 study)"),
        ("'SOPClassUID=Secondary Capture'", "'SOPClassUID=Secondary Capture Image Storage'  (4 studies)"),
        ("EchoTime=89", "EchoTime=90  (1 study)"),
        ("Modality=CT Modality=RTSTRUCT", "--has Modality=CT --has Modality=RTSTRUCT  (1 study)"),
        ("Modality=CT PatientID=P3", "without Modality=CT  (1 study)"),
        ("KVP=120", "No file has KVP at all"),
    ],
)
def test_no_dead_ends(filled, arguments, expected, monkeypatch):
    for output, nothing in [("", ""), (" --count", "0\n"), (" --format json", "[]\n")]:
        result = find(filled, arguments + output)
        assert (result.exit_code, result.stdout) == (0, nothing) and expected in result.stderr


def test_slips_in_the_arguments_are_named(filled, tmp_path):
    assert 'write "SOPClassUID=CT Image Storage"' in find(filled, "--has 'SOPClassUID=CT Image Storage'").stderr
    assert "dicomseek search 12345678" in find(filled, "12345678").stderr
    result = find(filled, f"--output {tmp_path / 'cohort.xlsx'}")
    assert result.exit_code == 2 and "--format" in result.stderr and not list(tmp_path.iterdir())


def test_hints_are_given_up_in_time(filled, address, monkeypatch):
    is_held, may_go_on, has_gone_on = (threading.Event() for _ in range(3))

    def hold_up_the_hints(path, body, forward):
        if b"match_all" in body:
            is_held.set()
            may_go_on.wait(30)
            has_gone_on.set()

    with FaultyProxy(address) as proxy, Archive(filled.name, url=proxy.url) as archive:
        assert "  Modality=MR  (2 studies)" in archive.hints(Modality="mr")

        monkeypatch.setattr(hints, "SECONDS", 1)
        proxy.fault = hold_up_the_hints
        assert archive.hints(Modality="mr") == []
        assert is_held.wait(30) and not has_gone_on.is_set()
        may_go_on.set()


def test_words_that_are_only_begun(filled, monkeypatch):
    assert "--prefix  (2 studies)" in find(filled, "Köhl", "search").stderr
    for level, count in [("patient", 1), ("study", 1), ("series", 1), ("instance", 1)]:
        assert find(filled, f"--prefix 'köhl mpra' --count --level {level}", "search").stdout == f"{count}\n"
    assert "dicomseek search muller" in find(filled, "muller").stderr


def test_the_shell_completes_keywords():
    shell = {"_DICOMSEEK_COMPLETE": "bash_complete", "COMP_WORDS": "dicomseek find ..patientbirthd", "COMP_CWORD": "2"}
    assert "plain,..PatientBirthDate\n" in run(env=os.environ | shell).stdout

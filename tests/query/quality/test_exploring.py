"""Free text and the quality report."""

import json
import shlex

import pytest

from dicomseek import UsageError
from tests.cli.commands.test_commands import call
from tests.factory import instance, write

# Deleted documents may count in the scores of free text.
pytestmark = pytest.mark.new_archive

BORN = {"PatientBirthDate": "19700101"}
STORED = [
    instance(1, 1, PatientName="Müller^Jörg", StudyDescription="CT_Schädel", AccessionNumber="A*1", **BORN),
    instance(1, 2, PatientName="Müller^Jörg", StudyDescription="CT_Schädel", SeriesDescription="Befund", **BORN)
    | {"ContentSequence": [{"TextValue": "Keine Fraktur (NOT acute)", "NumericValue": "1,5"}]},
    instance(1, 3, PatientName="Müller^Jörg", StudyDescription="CT_Schädel", SeriesDescription="Knochen", **BORN),
    instance(
        2, PatientName="MULLER^JORG", StudyDescription="Knie", StudyDate="20240301", ImageComments="Schädel", **BORN
    ),
    instance(
        3, PatientName="홍^길동=洪^吉洞", ContentDate="20240230", FrameOfReferenceUID="1.02", DiffusionBValue=b"\1\2"
    ),
    instance(4, PatientName=b"Andr\xe9", PatientID="P3", SeriesInstanceUID="2.25.3.1", StudyDescription="頭部単純"),
    instance(
        4, PatientName=b"Andr\xe9", PatientID="P3", SeriesInstanceUID="2.25.3.1", StudyDescription="頭部単純", Rows=1
    ),
]


@pytest.fixture(scope="module")
def archive(module_archive, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scans")
    module_archive.index(write(folder / str(number), one) for number, one in enumerate(STORED))
    return module_archive


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("muller schadel", {}, [1, 2]),
        ("fraktur KNOCHEN müller", {}, [1]),
        ("fraktur knochen", {"level": "series"}, []),
        ("fraktur müller", {"level": "instance"}, [1]),
        ("muller", {"StudyDate": "20240301"}, [2]),
        ("muller thorax", {}, []),
        ("홍길동", {}, [3]),
        ("頭部", {}, [4]),
        ("p3", {}, [3, 4]),
        ('NOT "acute" -(keine)', {}, [1]),
        ("mull*", {}, []),
        ("*", {}, []),
        ("text:muller", {}, []),
        ("mueller knie", {"fuzzy": True}, [2]),
    ],
)
def test_every_word_occurs_and_no_character_is_syntax(archive, text, options, expected):
    assert sorted(int(found.StudyInstanceUID[5:]) for found in archive.search(text, **options)) == expected


def test_the_best_match_is_first_although_it_is_older(archive):
    lines = call("search", "--index", archive.name, "muller", "schadel", "--format", "csv").stdout.splitlines()
    assert [line.split(",")[1] for line in lines[1:]] == ["P1", "P2"]
    assert call("search", "--index", archive.name, "muller", "--where", "PatientID=P2", "--count").stdout == "1\n"
    with pytest.raises(UsageError, match="limit"):
        archive.search(" ".join(map(str, range(30))))


def test_the_report(archive):
    result = call("report", "--index", archive.name, "--format", "json")
    findings = {finding["finding"]: finding for finding in json.loads(result.stdout)}
    expected = {
        "wild-cards": 'AccessionNumber "A*1"',
        "invalid-dates": 'ContentDate "20240230"',
        "invalid-numbers": 'NumericValue "1,5"',
        "invalid-uids": 'FrameOfReferenceUID "1.02"',
        "mended": 'NumericValue "1,5"',
        "character-sets": 'PatientName "André" (read as latin_1)',
        "disagreeing": 'AccessionNumber "" and "A*1"',
        "reused-uids": "in 2 studies",
        "differing-copies": '/5" and "',
        "shared-ids": '"André"',
        "split-patients": 'born 19700101, PatientID "P1" and "P2"',
    }
    assert result.exit_code == 0
    assert {name: one["count"] for name, one in findings.items()} == dict.fromkeys(expected, 1) | {
        "invalid-numbers": 2,
        "invalid-other": 0,
        "failed": 0,
        "unfinished": 0,
        "runs": len(STORED),  # Each file was named, and so is a source.
        "mixed": 0,
        "rejected": 0,
        "unheeded-notes": 0,
        "slice-gaps": 0,
        "report-text": 0,
        "odd-reports": 1,  # Its item has no value type.
        "missing-references": 0,
    }
    for name, value in expected.items():
        assert any(value in example["what"] for example in findings[name]["examples"]), name
        listed = call(*shlex.split(findings[name]["command"])[1:]).stdout.splitlines()
        assert len(listed) == findings[name]["count"]
        assert archive.count(findings[name]["examples"][0]["where"]) > 0
    assert (
        'Invalid UIDs: 1 instance\n    SOPInstanceUID=2.25.3.1.1  FrameOfReferenceUID "1.02"'
        in call("report", "--index", archive.name).stdout
    )

"""Finding studies by the text of their PDF and CDA reports."""

import json

import pytest

import dicomseek
from dicomseek.indexer.reading.reports import noting
from dicomseek.indexer.reading.reports.extracted import Extracted
from dicomseek.values.headers.encapsulated import Gap
from tests.cli.commands.test_commands import call
from tests.factory import dataset, file_bytes, tarred, write, zipped
from tests.reports import A_PICTURE, LOCK, cda, lines, pdf, report

pytestmark = pytest.mark.long


def saying(study, *texts):
    return report(study, pdf(lines(*texts), padding=100_000))


def found(archive, text):
    return sorted(study.PatientID for study in archive.search(text))


def test_reports_of_every_source_are_searched_and_the_others_are_counted(archive, tmp_path):
    write(tmp_path / "pdf", saying(1, "A small left", "pneumothorax is seen."))
    write(tmp_path / "cda", report(2, cda("<text>Kein Pneumothorax. 右肺に結節</text>")))
    (tmp_path / "a.zip").write_bytes(zipped(file_bytes(saying(3, "pneumothorax"))))
    (tmp_path / "a.tgz").write_bytes(tarred(file_bytes(saying(4, "pneumothorax")), mode="w:gz"))
    (tmp_path / "inline.json").write_text(dataset(saying(5, "pneumothorax")).to_json())
    archive.index(tmp_path)
    archive.add([dataset(saying(6, "pneumothorax"))])
    assert found(archive, "pneumothorax") == ["P1", "P2", "P3", "P4", "P5", "P6"]
    assert found(archive, "結節") == ["P2"]
    assert "pneumothorax" in dicomseek.flatten(dataset(saying(6, "pneumothorax")))["text"]
    result = call("search", "--index", archive.name, '"left pneumothorax"')
    assert "EncapsulatedDocument" in result.stdout and "left pneumothorax" in result.stdout
    assert "not searched" not in result.stderr
    answer = call(
        "find", "--index", archive.name, "--level=instance", "--all-attributes", "--format=json", "PatientID=P1"
    )
    assert '"00420011"' in answer.stdout and "pneumothorax" not in answer.stdout

    write(tmp_path / "scan", report(7, pdf(A_PICTURE)))
    write(tmp_path / "locked", report(8, pdf(lines("pneumothorax"), trailer=LOCK)))
    elsewhere = dataset(saying(9, "pneumothorax")).to_json_dict()
    elsewhere["00420011"] = {"vr": "OB", "BulkDataURI": "bulk/1"}
    (tmp_path / "elsewhere.json").write_text(json.dumps(elsewhere))
    assert not archive.index(tmp_path).failures
    assert "3 PDF or CDA reports were not searched" in call("search", "--index", archive.name, "effusion").stderr
    assert "not searched" not in call("find", "--index", archive.name).stderr
    listed = call("report", "--index", archive.name, "--list", "report-text").stdout
    for gap in (Gap.SCAN, Gap.ENCRYPTED, Gap.ABSENT):
        assert listed.count(gap.explanation) == 1
    assert archive.index(tmp_path).indexed == 0

    assert call("upgrade", "--index", archive.name).exit_code == 0
    assert len(found(archive, "pneumothorax")) == 6


@pytest.mark.parametrize("gap", [Gap.NO_EXTRA, None], ids=["without the extra", "by an earlier release"])
def test_indexing_again_reads_only_the_reports_whose_text_can_be_had_now(archive, tmp_path, monkeypatch, gap):
    write(tmp_path / "here" / "pdf", saying(1, "pneumothorax"))
    (tmp_path / "here" / "a.zip").write_bytes(zipped(file_bytes(saying(2, "pneumothorax"))))
    write(tmp_path / "here" / "image", saying(3) | {"SOPClassUID": "2.25.9", "MIMETypeOfEncapsulatedDocument": ""})
    write(tmp_path / "there" / "pdf", saying(4, "pneumothorax"))
    with monkeypatch.context() as patch:
        patch.setattr(noting, "_extracted", lambda _: Extracted(gap=gap))
        archive.index(tmp_path)
    assert found(archive, "pneumothorax") == []
    assert archive.index(tmp_path / "here").indexed == 2
    assert found(archive, "pneumothorax") == ["P1", "P2"]
    assert archive.index(tmp_path / "here").indexed == 0
    assert not archive.check().problems

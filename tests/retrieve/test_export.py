"""`dicomseek export` and Archive.retrieve."""

import csv
import errno
import os

import pytest

from dicomseek import DicomseekError, UsageError
from dicomseek.retrieve.naming import Template
from tests.cli.commands.test_commands import call
from tests.factory import file_bytes, write, zipped
from tests.images import image, pixels_by_uid, series_of

HOSTILE = [
    "../../up",
    "/root",
    "..",
    ".",
    "a/b",
    "a%2Fb",
    "C:\\x",
    "NUL",
    "-rf",
    "=1+1",
    "\x1b[2J",
    "é" * 300,
    "é" * 301,
    "",
]


def exported(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in folder.rglob("*.dcm")}


def test_copying_resuming_and_leaving_alone(archive, tmp_path):
    files, out = series_of(tmp_path / "in", 1, 1, 3, StudyDate="20240131"), tmp_path / "out"
    (tmp_path / "in/z").write_bytes(zipped(member := file_bytes(image(2))))
    archive.index(tmp_path / "in")

    def export(*arguments):
        return call("export", "--index", archive.name, *arguments)

    assert export(out, "PatientID=P1").stdout == "3 files exported, 0 there already, 0 failed\n"
    paths = [f"P1/20240131_2.25.1/1_2.25.1.1/2.25.1.1.{number}.dcm" for number in (1, 2, 3)]
    assert exported(out) == {path: file.read_bytes() for path, file in zip(paths, files, strict=True)}
    (out / paths[0]).unlink()
    (out / paths[1]).write_bytes(b"edited")
    result = export(out)
    assert (result.exit_code, result.stdout) == (1, "2 files exported, 1 there already, 1 failed\n")
    assert "differs" in result.stderr and (out / paths[1]).read_bytes() == b"edited"
    rows = list(csv.DictReader((out / "manifest.csv").read_text("utf-8-sig").splitlines()))
    assert sorted(row["Path"] for row in rows) == sorted(exported(out)) and rows[0]["Source"] == str(files[0])

    for flag in ("--link", "--symlink"):
        for _ in range(2):
            assert (
                export(linked := tmp_path / flag, flag, "--template", "{PatientID}/{InstanceNumber}.dcm").exit_code == 0
            )
        assert (linked / "P1/2.dcm").samefile(files[1]) and (linked / "P2/1.dcm").read_bytes() == member
    assert "matches no study" in export(tmp_path / "none", "PatientID=X").stderr
    assert export("PatientID=P1").exit_code == 2 and not (tmp_path / "none").exists()


def test_a_link_that_cannot_be_made_is_explained(archive, tmp_path, monkeypatch):
    def across(*_):
        raise OSError(errno.EXDEV, os.strerror(errno.EXDEV))

    series_of(tmp_path / "in", 1, 1, 1)
    archive.index(tmp_path / "in")
    monkeypatch.setattr(os, "link", across)
    result = call("export", "--index", archive.name, "--link", tmp_path / "out")
    assert result.exit_code == 2 and "--symlink" in result.stderr


def test_no_value_leads_out_of_the_folder_or_joins_two_patients(archive, tmp_path):
    for number, text in enumerate(HOSTILE):
        write(tmp_path / f"in/{number}", image(number, PatientID=text, SOPInstanceUID=f"../{number}"))
    archive.index(tmp_path / "in")
    assert (
        call("export", "--index", archive.name, out := tmp_path / "a/b/out", "--template", "{PatientID}").exit_code == 0
    )
    found = list((tmp_path / "a").rglob("*.dcm"))
    assert len({path.parent for path in found}) == len(HOSTILE) and {path.parent.parent for path in found} == {out}
    assert all(path.parent.name.isprintable() and path.parent.name[0] not in "-=." for path in found)


@pytest.mark.parametrize(
    "template", ["../{PatientID}", "/tmp", "{PatientID", "{}", "{Nothing}", "{PixelData}", "{Rows:>9}"]
)
def test_bad_templates(template):
    with pytest.raises(UsageError):
        Template(template)


def test_the_library_yields_what_there_is_and_then_names_the_rest(archive, tmp_path):
    files = series_of(tmp_path, 1, 1, 3)
    archive.index([*files, *series_of(tmp_path, 2, 1, 1)])
    assert pixels_by_uid(archive.retrieve(PatientID="P1")) == pixels_by_uid(files)
    files[0].unlink()
    datasets = archive.retrieve("PatientID=P1", level="patient")
    assert [next(datasets).InstanceNumber, next(datasets).InstanceNumber] == [2, 3]
    with pytest.raises(DicomseekError, match=r"2\.25\.1\.1\.1 \(it cannot be read"):
        next(datasets)

"""An archive that changes: pruning, bundles, removal, exclusions and watching."""

import json
import queue
import shutil
import threading
import time

import pytest

from dicomseek import Archive, InvalidKey, UsageError
from dicomseek.indexer.upkeep import watching
from dicomseek.sources.folders import listing as folders
from tests.factory import contents, dataset, file_bytes, instance, run, write, zipped


def studies(archive):
    return sorted(int(study.StudyInstanceUID.split(".")[-1]) for study in archive.find())


def test_pruning(archive, engine, tmp_path, monkeypatch):
    root = tmp_path / "scans"
    for study, name in enumerate(["kept", "gone", "sub/a", "locked/a", "copied"]):
        write(root / name, instance(study))
    write(root / "copy", instance(4, PatientID="Newer"))
    archive.index(root, write(tmp_path / "scans-2" / "a", instance(9)))

    root.rename(tmp_path / "unmounted")
    with pytest.raises(UsageError):
        archive.index(root, prune=True)
    root.mkdir()
    (root / ".DS_Store").write_text("clutter")
    assert archive.index(root, prune=True).pruned == 0
    shutil.rmtree(root)
    (tmp_path / "unmounted").rename(root)

    for name in ("gone", "locked/a", "copy", "../scans-2/a"):
        (root / name).unlink()
    shutil.rmtree(root / "sub")
    assert archive.index(root).pruned == 0
    scandir = folders.os.scandir

    def refusing(path):  # Permissions would not stop root.
        if path.endswith("locked"):
            raise PermissionError(13, "Permission denied")
        return scandir(path)

    with monkeypatch.context() as patch:
        patch.setattr(folders.os, "scandir", refusing)
        report = archive.index(root, prune=True)
    assert (report.pruned, len(report.failures)) == (3, 1)
    assert studies(archive) == [0, 3, 4, 9]
    assert sorted(patient.PatientID for patient in archive.find(level="patient")) == ["P0", "P3", "P4", "P9"]


def test_pruning_under_a_very_long_root(archive, tmp_path):
    above = tmp_path.joinpath(*["字" * 80] * 6)
    paths = [write(above / name, instance(study)) for study, name in enumerate(["a/1", "a/2", "b/1", "b/2"])]
    archive.index(above)
    paths[0].unlink(), paths[2].unlink()
    assert (archive.index(above / "a", prune=True).pruned, studies(archive)) == (1, [1, 2, 3])


def test_a_bundle_or_json_file_that_changes(archive, tmp_path):
    def lines(*numbers):
        return "".join(dataset(instance(number)).to_json() + "\n" for number in numbers)

    (tmp_path / "a.zip").write_bytes(zipped(file_bytes(instance(1)), file_bytes(instance(2))))
    (tmp_path / "b.jsonl").write_text(lines(3, 4, 5))
    assert archive.index(tmp_path).indexed == archive.index(tmp_path).unchanged == 5
    assert list(archive.paths(PatientID="P2\\P4")) in (
        [f"{tmp_path}/a.zip!/scans/IM1", f"{tmp_path}/b.jsonl"],
        [f"{tmp_path}/b.jsonl", f"{tmp_path}/a.zip!/scans/IM1"],
    )

    (tmp_path / "a.zip").write_bytes(zipped(file_bytes(instance(2))))
    (tmp_path / "b.jsonl").write_text(lines(5, 6))
    archive.index(tmp_path)
    assert studies(archive) == [2, 5, 6]
    write(tmp_path / "a.zip", instance(7))
    (tmp_path / "b.jsonl").unlink()
    assert archive.index(tmp_path, prune=True).pruned == 2
    assert studies(archive) == [7]
    (tmp_path / "a.zip").write_text("no longer DICOM")
    archive.index(tmp_path)
    assert (studies(archive), archive.status().files) == ([], 0)


@pytest.mark.long
def test_a_removed_patient_stays_away_until_asked_for(archive, engine, tmp_path):
    for study in range(3):
        write(
            tmp_path / f"{'Erased' if study else 'kept'}-{study}", instance(study, PatientID="Erased" if study else "B")
        )
    archive.index(tmp_path)
    arguments = ["remove", "--index", archive.name, "--level", "patient", "PatientID=Erased"]
    asked = run(*arguments)
    assert asked.returncode == 2 and "Erased" in asked.stdout and "--yes" in asked.stderr
    assert len(archive.remove(PatientID="Erased", dry_run=True)) == 2
    assert studies(archive) == [0, 1, 2]

    assert "Removed 1 patient with 2 instances" in run(*arguments, "--yes").stderr
    assert (archive.index(tmp_path).withheld, studies(archive)) == (2, [0])
    everything = [contents(engine, archive.name), list(engine.scan(f"{archive.name}-work", {}))]
    assert "Erased" not in json.dumps(everything) and len(list(tmp_path.iterdir())) == 3

    archive.index(tmp_path, restore_removed=True)
    assert [study.PatientID for study in archive.remove(StudyInstanceUID="2.25.1")] == ["Erased"]
    assert archive.find(PatientID="Erased", level="patient").__next__().NumberOfPatientRelatedStudies == 1
    with pytest.raises(UsageError, match="match everything"):
        archive.remove(PatientID="*")


@pytest.mark.parametrize(("before", "after"), [("none", "identifying"), ("IssuerOfPatientID", "none")])
def test_other_exclusions_bring_no_removed_patient_back(archive, tmp_path, caplog, before, after):
    for study in range(3):
        write(tmp_path / str(study), instance(study, IssuerOfPatientID="Here"))
    Archive(archive.name, exclude=before).index(tmp_path)
    archive.remove(PatientID=["P1", "P2"], level="patient")
    archive.index(tmp_path / "2", restore_removed=True)
    assert (Archive(archive.name, exclude=after).index(tmp_path).withheld, studies(archive)) == (1, [0, 2])
    assert "changes how patients are told apart" in caplog.text


def test_a_study_that_was_corrected_to_another_patient_stays(archive, tmp_path):
    write(tmp_path / "a", instance(1))
    archive.index(tmp_path)
    archive.remove(PatientID="P1", level="patient")
    write(tmp_path / "a", instance(1, PatientID="Another"))
    archive.index(tmp_path)
    assert Archive(archive.name, exclude="PatientBirthDate").index(tmp_path).withheld == 0 and studies(archive) == [1]


@pytest.mark.new_archive
def test_exclusions_hold_until_they_are_lifted(archive, engine, tmp_path):
    secret = {"PatientName": "Secret", "SliceThickness": "7.25", 0x00090010: ("LO", "ACME"), 0x00091001: ("DS", "7.25")}
    secret["ContentSequence"] = [{"PersonName": "Secret", "CodeValue": "Open"}]
    write(tmp_path / "a", instance(1) | secret)
    Archive(archive.name, exclude=["private", "identifying", "slicethickness"]).index(tmp_path)
    (tmp_path / "b").write_text(dataset(instance(2) | secret).to_json())
    assert archive.index(tmp_path).indexed == archive.add(dataset(instance(3) | secret)).indexed == 1
    stored = json.dumps(contents(engine, archive.name)).lower()
    assert not any(text in stored for text in ("secret", "7.25", "acme"))
    assert archive.count("ContentSequence.CodeValue=Open") == 3
    with pytest.raises(InvalidKey, match="has been excluded"):
        archive.count("ContentSequence.PersonName=Secret")

    lifted = Archive(archive.name, exclude="none")
    assert lifted.index(tmp_path).indexed == lifted.count(PatientName="Secret") == 2


@pytest.mark.parametrize("poll", [None, 0.2], ids=["events", "polling"])
@pytest.mark.long
def test_watching_waits_for_a_file_that_is_being_written(archive, tmp_path, monkeypatch, poll):
    monkeypatch.setattr(watching, "QUIET_SECONDS", 1.0)
    stop, reports = threading.Event(), queue.Queue()

    def follow():
        for report in archive.watch(tmp_path, prune=True, poll=poll, stop=stop):
            reports.put(report)

    def until(condition):
        while not condition(report := reports.get(timeout=30)):
            assert report.failures == []

    first = write(tmp_path / "first", instance(1))
    thread = threading.Thread(target=follow)
    thread.start()
    try:
        until(lambda report: report.indexed)
        (tmp_path / "new").mkdir()
        content = file_bytes(instance(2))
        with open(tmp_path / "new" / "slow", "wb", buffering=0) as file:
            for start in range(0, len(content), 25):
                file.write(content[start : start + 25])
                time.sleep(0.1)
        until(lambda report: report.indexed)
        assert studies(archive) == [1, 2]
        first.unlink()
        until(lambda report: report.pruned)
        assert studies(archive) == [2]
    finally:
        stop.set()
        thread.join()

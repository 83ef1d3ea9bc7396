"""What an operator and a searcher are told of the runs."""

import json
import logging
import os
import signal
import subprocess
import sys
import threading

import pytest

from dicomseek import Archive, DicomseekError, Failure, IndexReport, UsageError
from dicomseek.engine import bulk
from dicomseek.indexer.runs.log import RunLog
from dicomseek.indexer.runs.notes import EVERY_FILE, RUNS_KEPT
from dicomseek.indexer.upkeep import watching
from dicomseek.indexer.writing.marks import Mark
from dicomseek.indexer.writing.tombstones import Tombstones
from dicomseek.mappings.indices import FORMAT_VERSION, Indices
from dicomseek.sources.folders.listing import Folders
from tests.cli.commands.test_commands import call
from tests.factory import file_bytes, instance, write, zipped

CUT = file_bytes(instance(9))[:-20]
ONE_FAILED = "Results may be incomplete: 1 file could not be indexed. See `dicomseek status`."
UNFINISHED = "Results may be incomplete: a change to the index has not finished. See `dicomseek status`."


@pytest.fixture
def scans(tmp_path):
    """One good file, and one that is cut off in its header."""
    folder = tmp_path / "scans"
    folder.mkdir()
    write(folder / "good", instance(1))
    (folder / "cut").write_bytes(CUT)
    return folder


def failed(archive):
    return sorted(os.path.basename(failure.source) for failure in archive.failures())


def test_a_failure_is_shown_until_it_is_mended(archive, scans, tmp_path, caplog):
    (failure,) = archive.index(scans).failures
    index = ("--index", archive.name)
    status = json.loads(call("status", "--json", *index).stdout)
    assert status["failures"] == [{"source": str(scans / "cut"), "cause": failure.cause}]
    (source,) = status["sources"]
    (run,) = source["runs"]
    assert (source["source"], source["failed"], source["unfinished"]) == (str(scans), 1, False)
    assert (run["indexed"], run["failed"], run["finished"]) == (1, 1, True)
    assert run["began"] <= run["ended"] and run["seconds"] > 0
    for command in ("status", "report"):
        shown = call(command, *index).stdout
        assert str(scans / "cut") in shown and failure.cause in shown and "1 indexed, 0 unchanged, 1 failed" in shown
    for command in (["find"], ["search", "P1"], ["values", "Modality"], ["export", tmp_path / "out"]):
        result = call(*command, *index)
        assert (result.exit_code, result.stderr) == (0, ONE_FAILED + "\n") and "incomplete" not in result.stdout
    with caplog.at_level(logging.WARNING):
        assert archive.count() == 1
    assert caplog.messages[-1] == ONE_FAILED

    write(scans / "cut", instance(9))
    archive.index(scans)
    caplog.clear()
    assert (archive.count(), caplog.messages, call("find", *index).stderr) == (2, [], "")
    assert [run.failed for run in archive.status().sources[0].runs] == [0, 1]


def test_only_a_run_through_its_place_clears_a_failure(archive, scans, tmp_path):
    (scans / "b.zip").write_bytes(zipped(CUT, file_bytes(instance(2))))
    (tmp_path / "outside").write_bytes(CUT)
    (scans / "link").symlink_to(tmp_path / "outside")
    (tmp_path / "scans2").mkdir()
    archive.index(scans)
    archive.index(tmp_path / "scans2", scans / "good")
    assert failed(archive) == ["IM0", "cut", "outside"]
    assert {source.source: source.failed for source in archive.status().sources}[str(scans)] == 3

    (scans / "b.zip").write_bytes(zipped(file_bytes(instance(2))))
    archive.index(scans / "b.zip")
    assert failed(archive) == ["cut", "outside"]
    (scans / "cut").write_text("no DICOM")
    (scans / "link").unlink()
    archive.index(scans)
    assert failed(archive) == []


def test_a_file_that_is_skipped_on_purpose_is_no_failure_any_more(archive, scans):
    archive.index(scans)
    assert call("index", scans, "--skip", "cut", "--index", archive.name).exit_code == 0
    assert failed(archive) == []


def test_another_shard_leaves_a_failure(archive, scans):
    own, other = sorted([(1, 2), (2, 2)], key=lambda shard: not archive.index(scans, shard=shard).failures)
    (scans / "cut").unlink()
    archive.index(scans, shard=other)
    assert failed(archive) == ["cut"]
    archive.index(scans, shard=own)
    assert failed(archive) == []


@pytest.mark.parametrize(
    ("error", "cause"),
    [
        (OSError("https://anna:secret@host/ is away"), "OSError: https://host/ is away"),
        (KeyboardInterrupt(), "It was interrupted."),
    ],
)
def test_a_run_that_raises_is_unfinished_with_its_cause(archive, scans, error, cause, monkeypatch):
    def stop(_):
        raise error

    monkeypatch.setattr("dicomseek.indexer.run._SECONDS_TO_LOG_AN_INTERRUPT", 60)
    with pytest.raises(type(error)):
        archive.index(scans, progress=stop)
    status = archive.status()
    assert (status.unfinished_sources, status.failed) == ((str(scans),), 1)
    assert [(run.finished, run.cause) for run in status.sources[0].runs] == [(False, cause)]
    archive.index(scans)
    status = archive.status()
    assert status.unfinished == 0 and [run.finished for run in status.sources[0].runs] == [True, False]


@pytest.mark.long
def test_the_failures_of_a_killed_run_stay(archive, scans):
    script = (
        "import os, sys, dicomseek;"
        "dicomseek.Archive(sys.argv[1]).index(sys.argv[2], progress=lambda _: os.kill(os.getpid(), 9))"
    )
    assert subprocess.run([sys.executable, "-c", script, archive.name, scans]).returncode == -signal.SIGKILL
    status = archive.status()
    assert (status.failed, status.unfinished_sources, status.sources[0].runs[0].ended) == (1, (str(scans),), None)


def test_a_cut_removal_is_told(archive, engine):
    indices = Indices(archive.name)
    Tombstones(engine, indices).place(["key"], Mark(engine, indices), FORMAT_VERSION)
    assert call("find", "--count", "--index", archive.name).stderr.startswith(UNFINISHED)


def test_the_note_of_an_earlier_release_is_shown_and_closed(archive, engine, tmp_path):
    note = {"kind": "run", "run": {"root": str(tmp_path / "below"), "shard": [1, 1]}}
    bulk.write(engine, f"{archive.name}-work", [bulk.action("create", "old", note)])
    assert f"Runs of {tmp_path}/below\n    Earlier  unfinished\n" in call("status", "--index", archive.name).stdout
    archive.index(tmp_path)
    assert archive.status().unfinished == 0


def test_odd_names_stay_text_and_a_source_can_be_forgotten(archive, tmp_path):
    folder = tmp_path / os.fsdecode(b"\xff\x1b[2J")
    folder.mkdir()
    (folder / "cut\n").write_bytes(CUT)
    archive.index(folder)
    for command in ("status", "report"):
        shown = call(command, "--index", archive.name).stdout
        assert "\x1b" not in shown and r"\udcff\x1b[2J/cut\n" in shown
    (folder / "cut\n").unlink()
    folder.rmdir()
    status = json.loads(call("status", "--json", "--forget", folder, "--index", archive.name).stdout)
    assert (status["sources"], status["failed"]) == ([], 0)
    with pytest.raises(UsageError, match="No run and no failure is logged"):
        archive.forget_runs(folder)


@pytest.mark.long
def test_the_log_stays_small(archive, tmp_path, monkeypatch):
    files = [write(tmp_path / f"IM{number}", instance(number)) for number in range(30)]
    archive.index(files)
    assert [source.source for source in archive.status().sources] == [str(tmp_path)]
    for _ in range(RUNS_KEPT):
        archive.index(tmp_path)

    monkeypatch.setattr(watching, "QUIET_SECONDS", 0)
    reports = archive.watch(tmp_path, stop=threading.Event())
    next(reports)
    for number in range(40, 43):
        write(tmp_path / f"IM{number}", instance(number))
        while not next(reports).indexed:
            pass
    reports.close()
    (source,) = archive.status().sources
    assert [run.watch for run in source.runs] == [True] + [False] * RUNS_KEPT
    assert source.runs[0].indexed == 3


@pytest.mark.long
def test_a_known_archive_that_is_down_is_unfinished_without_its_password(archive):
    from tests.sources.dicomweb.test_vendors import Vendor, studies

    with Vendor(studies(1)) as vendor:
        url = vendor.url.replace("://", "://anna:secret@")
        archive.index(url)
        with pytest.raises(DicomseekError):
            Archive(archive.name, source_token_command="no-such-program").index(vendor.url)
    status = archive.status()
    assert status.unfinished_sources == (vendor.url,) and "secret" not in repr(status)
    archive.forget_runs(url)
    assert archive.status().sources == ()


@pytest.mark.slow
def test_very_many_failures(archive, engine, tmp_path):
    archive.index(tmp_path)
    log = RunLog(engine.with_patience(60), Indices(archive.name), [Folders([tmp_path])], EVERY_FILE, None)
    log.end(IndexReport(failures=[Failure(f"{tmp_path}/{number}", "cut") for number in range(100_000)]))
    status = archive.status()
    assert (status.failed, status.sources[0].failed, len(status.failures)) == (100_000, 100_000, 100)
    assert "100,000 files could not be indexed" in call("find", "--index", archive.name).stderr
    archive.index(tmp_path)
    assert archive.status().failed == 0

"""Folders that are slow, hang or go away."""

import errno
import os
import signal
import subprocess
import sys
import threading
import time

import pytest

from benchmarks.slow_mount import CALLS, before
from dicomseek import Archive
from dicomseek.indexer import listing
from dicomseek.sources.folders import listing as folders
from dicomseek.sources.folders.listing import Folders
from dicomseek.sources.load import Limit
from tests.conftest import reused_archive
from tests.factory import IMPLICIT, contents, instance, write
from tests.server.running import eventually
from tests.sources.killing import killed_and_run_again

HANGING = """
import sys, time
from benchmarks.slow_mount import before
from dicomseek.cli.main import main
from dicomseek.sources import load
load.SECONDS_UNTIL_TOLD = 0.3
module, name, path, *arguments = sys.argv[1:]
setattr(sys.modules[module], name, before(getattr(sys.modules[module], name), path, lambda _: time.sleep(600)))
main(arguments)
"""


class Delay:
    def __init__(self, patch, folder):
        self.now, self.most, self.calls = set(), 0, 0
        for module, name in CALLS:
            patch.setattr(module, name, before(getattr(module, name), str(folder), self.wait))

    def wait(self, _):
        self.now.add(threading.get_ident())
        self.most, self.calls = max(self.most, len(self.now)), self.calls + 1
        time.sleep(0.004)
        self.now.discard(threading.get_ident())


def tree(folder, count):
    """Neighbours differ in all that decides how a file is read."""
    for n in range(count):
        name, charset = [("Müller".encode("latin_1"), "ISO_IR 100"), ("Орлов".encode("iso8859_5"), "ISO_IR 144")][n % 2]
        long = {
            0x00990010: ("LO", "X"),
            0x00991001: ("OB", bytes(20_000 * (n % 5))),
            "PixelData": ("OW", bytes(40_000)),
        }
        stored = instance(n % 7, 1, n, PatientID=f"P{n % 2}", PatientName=name, SpecificCharacterSet=charset) | long
        write(folder / str(n % 9) / str(n % 4) / str(n), stored, **{"syntax": IMPLICIT} if n % 3 else {})
    return folder


@pytest.mark.parametrize("limit", [1, 12])
def test_a_slow_mount_gives_the_same_index_within_the_limit(archive, engine, pool, tmp_path, monkeypatch, limit):
    archive.index(tree(tmp_path, 90))
    for far in reused_archive(pool, max_requests=limit, workers=1):
        with monkeypatch.context() as patch:
            delay, reports = Delay(patch, tmp_path), []
            far.index(tmp_path, progress=reports.append)
        assert contents(engine, far.name) == contents(engine, archive.name)
        assert max(1, limit // 2) <= delay.most <= limit and (reports[-1].listed, reports[-1].done) == (90, 90)


def test_a_large_folder_is_listed_in_parts(tmp_path, monkeypatch):
    monkeypatch.setattr(folders, "_NAMES_ALONE", 10)
    monkeypatch.setattr(folders, "_NAMES_TOGETHER", 5)
    paths = [tmp_path / str(number) for number in range(100)]
    for path in paths:
        path.touch()
    assert sorted(one.location for one in Folders([tmp_path]).entries()) == sorted(map(str, paths))
    Delay(monkeypatch, tmp_path)
    assert sorted(one.location for one in Folders([tmp_path], Limit(8)).entries()) == sorted(map(str, paths))


def test_a_listing_runs_ahead_through_a_file_and_keeps_its_order(monkeypatch):
    monkeypatch.setattr(listing, "_CHUNKS_IN_MEMORY", 2)
    totals = []
    ahead, behind = (listing.Listing(range(9000), runs_ahead, totals.append) for runs_ahead in (True, False))
    assert eventually(lambda: totals) == [9000] and len(ahead._chunks) == 2
    assert list(ahead) == list(behind) == list(range(9000))
    ahead.close()


@pytest.mark.parametrize("call", ["os lstat", "os scandir", "builtins open"])
def test_what_hangs_is_named_and_can_be_interrupted(archive, tmp_path, call):
    archive.index(folder := tree(tmp_path / "in", 9))
    (folder / "8/0/8").unlink()
    os.utime(folder / "1/1/1")
    hanging, log = folder / ("1/1/1" if "open" in call else "1/1"), tmp_path / "log"
    command = [
        sys.executable,
        "-c",
        HANGING,
        *call.split(),
        hanging,
        "index",
        "--prune",
        "--index",
        archive.name,
        folder,
    ]
    with open(log, "w") as file, subprocess.Popen(command, stderr=file) as process:
        try:
            eventually(lambda: f"Still waiting for {hanging}." in log.read_text())
            process.send_signal(signal.SIGINT)
            assert process.wait(20) == 130
        finally:
            process.kill()
    assert archive.count(level="instance") == 9


def test_a_mount_that_goes_away_during_the_run_is_named_and_prunes_nothing(archive, tmp_path, monkeypatch):
    archive.index(folder := tree(tmp_path / "in", 9))
    monkeypatch.setattr(
        os,
        "scandir",
        before(os.scandir, str(folder / "4"), lambda _: folder.exists() and folder.rename(tmp_path / "away")),
    )
    report = archive.index(folder, prune=True)
    assert [failure.source for failure in report.failures] == [str(folder)]
    assert (report.pruned, archive.count(level="instance")) == (0, 9)


def test_links_and_folders_that_cannot_be_followed_are_named(archive, tmp_path, monkeypatch, caplog):
    def stale(_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE))

    write(tmp_path / "in/moved/a", instance(1))
    (tmp_path / "in/dead").symlink_to(tmp_path / "gone")
    assert archive.index(tmp_path / "in").indexed == 1 and "in/dead leads to nothing" in caplog.text
    moved = tmp_path / "in/moved"
    monkeypatch.setattr(os, "stat", before(os.stat, str(tmp_path / "in/dead"), stale))
    monkeypatch.setattr(os, "scandir", before(os.scandir, str(moved), lambda _: moved.rename(tmp_path / "away")))
    report = archive.index(tmp_path / "in", prune=True)
    assert {os.path.basename(one.source) for one in report.failures} == {"dead", "moved"} and archive.count() == 1


def test_an_empty_mount_point_prunes_nothing_until_it_is_removed(archive, tmp_path, monkeypatch):
    def on_another_device(path, **options):
        status = lstat(path, **options)
        return (
            os.stat_result((*status[:2], 4711, *status[3:])) if str(path) in (str(mount), str(mount / "0")) else status
        )

    lstat, mount = os.lstat, tree(tmp_path, 9) / "4"
    with monkeypatch.context() as patch:
        patch.setattr(os, "lstat", on_another_device)
        archive.index(tmp_path)
    (mount / "0/4").unlink()
    (mount / "0").rmdir()
    report = Archive(archive.name).index(tmp_path, prune=True)
    assert report.pruned == 0 and "nothing is mounted" in report.failures[0].cause
    mount.rmdir()
    assert archive.index(tmp_path, prune=True).pruned == 1


@pytest.mark.long
def test_a_kill_and_a_rerun_equal_a_clean_run(archive, engine, tmp_path):
    archive.index(tree(tmp_path, 600))
    program = [sys.executable, "-m", "benchmarks.slow_mount", str(tmp_path), "5"]
    assert killed_and_run_again(engine, tmp_path, "--max-requests", 2, program=program) == contents(
        engine, archive.name
    )

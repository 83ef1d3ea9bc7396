"""A node whose disk really fills up, faster than its watermarks notice."""

import contextlib
import shutil
import subprocess
import time

import pytest

from dicomseek import Archive, EngineError
from dicomseek.engine.connect import connect
from dicomseek.engine.local.node import LocalNode
from dicomseek.settings.loading import load_settings
from tests.conftest import reachable_folder
from tests.factory import contents, instance, write
from tests.proxy import FaultyProxy

pytestmark = pytest.mark.slow

MEGABYTES = 900
# The engine tests its disk every two minutes, and then has to elect a master and open its shards.
MOST_SECONDS_TO_RECOVER = 240


@pytest.fixture
def small_disk():
    disk = reachable_folder()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={MEGABYTES}m", "tmpfs", disk]
    if subprocess.run(mount, capture_output=True).returncode:
        disk.rmdir()
        pytest.skip("needs the right to mount a tmpfs")
    yield disk
    subprocess.run(["umount", disk], check=True)
    disk.rmdir()


@pytest.fixture
def settings(small_disk):
    folder = reachable_folder()
    settings = load_settings(data_dir=folder, engine_heap="512m")
    node = LocalNode(settings, {"path.data": str(small_disk / "data")})
    node.start()
    yield settings
    node.stop()
    shutil.rmtree(folder)


def fill(path):
    with contextlib.suppress(OSError), path.open("wb", buffering=0) as file:
        for _ in range(MEGABYTES):
            file.write(bytes(1 << 20))


def index_when_writes_are_accepted(archive, folder):
    """Runs the command again until it ends without an error of the engine, as the message tells the user to."""
    started = time.monotonic()
    while True:
        try:
            report = archive.index(folder)
        except EngineError as error:
            print(f"After {time.monotonic() - started:.0f} s: {error}")
            if time.monotonic() - started > MOST_SECONDS_TO_RECOVER:
                raise
            time.sleep(5)
        else:
            print(f"The run ended {time.monotonic() - started:.0f} s after room was made.")
            return report


@pytest.mark.parametrize("part", ["instances", "files", "series", "work"])
def test_a_rerun_after_making_room_equals_a_clean_run(settings, small_disk, tmp_path, part, monkeypatch):
    monkeypatch.setattr("dicomseek.indexer.run.PATIENCE", 20)
    for number in range(1200):
        write(tmp_path / str(number), instance(number % 7, number % 3, number))
    Archive("clean", data_dir=settings.data_dir).index(tmp_path)

    def fault(path, body, forward):
        if f"-{part}/_bulk" in path:
            proxy.fault = None
            fill(small_disk / "ballast")

    with FaultyProxy(LocalNode(settings).address()) as proxy:
        proxy.fault = fault
        with pytest.raises(EngineError, match=r"engine's disk is full|no master.*whether its disk is full"):
            Archive("cut", url=proxy.url).index(tmp_path)
    (small_disk / "ballast").unlink()
    assert index_when_writes_are_accepted(Archive("cut", data_dir=settings.data_dir), tmp_path).failures == []
    assert contents(connect(settings), "cut") == contents(connect(settings), "clean")


def test_records_that_never_reached_the_disk_do_not_count(settings, small_disk, tmp_path):
    """The shard goes on showing them, and forgets them at its next write."""
    for number in range(60):
        write(tmp_path / str(number), instance(number % 7, number % 3, number))

    def fail_the_confirmation(path, body, forward):
        if "-files/_bulk" not in path or not body.startswith(b'{"index"'):
            return None
        proxy.fault = None
        fill(small_disk / "ballast")
        answer = forward(body)
        (small_disk / "ballast").unlink()
        return answer

    with FaultyProxy(LocalNode(settings).address()) as proxy:
        proxy.fault = fail_the_confirmation
        with pytest.raises(EngineError, match="engine's disk is full"):
            Archive("cut", url=proxy.url).index(tmp_path)
    write(tmp_path / "new", instance(8))
    assert index_when_writes_are_accepted(Archive("cut", data_dir=settings.data_dir), tmp_path).failures == []
    Archive("clean", data_dir=settings.data_dir).index(tmp_path)
    assert contents(connect(settings), "cut") == contents(connect(settings), "clean")

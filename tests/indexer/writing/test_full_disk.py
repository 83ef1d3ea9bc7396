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
    time.sleep(35)  # As the message says: the engine looks at its disk every 30 seconds.
    assert Archive("cut", data_dir=settings.data_dir).index(tmp_path).failures == []
    assert contents(connect(settings), "cut") == contents(connect(settings), "clean")

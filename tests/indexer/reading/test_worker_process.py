"""A worker process does not outlive its parent."""

import contextlib
import subprocess
import sys

import psutil

from tests.server.running import eventually

# The worker's reading hangs, as it does on a mount that has stopped answering.
PARENT = """
import pathlib, sys, threading
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.reading.messages import Order
from dicomseek.indexer.reading.worker_process import WorkerProcess

def hang(*_):
    pathlib.Path(sys.argv[1]).touch()
    threading.Event().wait()

Worker.finish_some = hang
WorkerProcess.forked().carry_out(Order(ReadingOptions(), [], 1, {}, print), None, print)
"""


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_worker_that_hangs_ends_when_its_parent_is_killed(tmp_path):
    sign_of_hanging = tmp_path / "hangs"
    with subprocess.Popen([sys.executable, "-c", PARENT, sign_of_hanging]) as parent:
        try:
            eventually(sign_of_hanging.exists)
            (worker,) = psutil.Process(parent.pid).children()
        finally:
            parent.kill()
    try:
        eventually(lambda: has_ended(worker))
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            worker.kill()

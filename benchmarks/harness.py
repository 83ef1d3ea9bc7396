"""Running our commands, and timing things."""

import contextlib
import http.client
import json
import os
import random
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.orthanc import free_port
from dicomseek.backend import Backend
from dicomseek.settings.loading import load_settings

CLIENTS = 16
DICOMSEEK = str(Path(sys.executable).with_name("dicomseek"))


def backend(name: str) -> Backend:
    return Backend(load_settings(index=f"benchmark-{name}"))


def seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def median_seconds(work: Callable[[int], object], budget: float = 2.0) -> float:
    """`work` gets the number of the round, so that it can ask something new and no cache answers for it."""
    times: list[float] = []
    while sum(times) < budget or len(times) < 3:
        times.append(seconds(lambda: work(len(times))))
    return statistics.median(times)


class Run(NamedTuple):
    seconds: float
    megabytes: float
    """The peak of all its processes together, with shared pages counted once."""
    main_share: float
    """The main process's part of the processor time of them all."""


def run(*arguments: object, watch_memory: bool = False, command: str | Path = DICOMSEEK) -> Run:
    began = time.perf_counter()
    peak = 0
    process = subprocess.Popen([command, *map(str, arguments)], stdout=subprocess.DEVNULL)
    main = psutil.Process(process.pid)
    # It is not reaped before its times have been read.
    while not os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT | (os.WNOHANG if watch_memory else 0)):
        with contextlib.suppress(psutil.Error):
            family = [main, *main.children(recursive=True)]
            peak = max(peak, sum(member.memory_full_info().pss for member in family))
        time.sleep(0.2)
    took = time.perf_counter() - began
    times = main.cpu_times()
    if process.wait():
        raise RuntimeError(f"dicomseek {arguments} failed")
    own = times.user + times.system
    return Run(took, peak / 1e6, own / (own + times.children_user + times.children_system))


def index_afresh(archive: Backend, folder: Path, watch_memory: bool = False, command: str | Path = DICOMSEEK) -> Run:
    """The whole command, which also creates the indices."""
    archive.drop()
    return run("index", "--index", archive.indices.name, folder, watch_memory=watch_memory, command=command)


def forget_requests(archive: Backend) -> None:
    """The engine must not answer from what it remembers of the last round."""
    archive.engine.request("POST", f"/{archive.indices.name}-*/_cache/clear?request=true")


class Client:
    """A bare QIDO-RS client on one connection."""

    def __init__(self, port: int, base: str = "/dicomweb") -> None:
        self._connection = http.client.HTTPConnection("127.0.0.1", port)
        self._base = base

    def get(self, target: str) -> bytes:
        self._connection.request("GET", f"{self._base}/{target}", headers={"Accept": "application/dicom+json"})
        response = self._connection.getresponse()
        body = response.read()
        self.headers = response.headers
        if response.status not in (200, 204):
            raise RuntimeError(f"{target}: {response.status} {body!r}")
        return body

    def values(self, target: str, tag: str) -> list[str]:
        return sorted(answer[tag]["Value"][0] for answer in json.loads(self.get(target) or "[]"))


@contextlib.contextmanager
def serving(archive: Backend, *more: str) -> Iterator[tuple[int, int]]:
    """The HTTP port and the DICOM port."""
    ports = free_port(), free_port()
    arguments = ["serve", "--index", archive.indices.name, "--http-port", str(ports[0]), "--dicom-port", str(ports[1])]
    with subprocess.Popen([DICOMSEEK, *arguments, *more], stderr=subprocess.DEVNULL) as process:
        try:
            while process.poll() is None:
                with contextlib.suppress(OSError):
                    Client(ports[0], "").get("health")
                    break
                time.sleep(0.1)
            yield ports
        finally:
            process.terminate()


def under_load(port: int, targets: list[str], duration: float = 10) -> tuple[float, float]:
    """Requests a second, and the 99th percentile of their seconds."""

    def ask(number: int) -> list[float]:
        client = Client(port)
        chance = random.Random(number)
        times = []
        while time.perf_counter() < end:
            times.append(seconds(lambda: client.get(chance.choice(targets))))
        return times

    end = time.perf_counter() + duration
    with ThreadPoolExecutor(CLIENTS) as threads:
        times = list(chain.from_iterable(threads.map(ask, range(CLIENTS))))
    return len(times) / duration, statistics.quantiles(times, n=100)[-1]


def bytes_on_disk(archive: Backend) -> int:
    """Of the segments. The size that `status` gives may be ten seconds old."""
    indices = archive.engine.request("GET", f"/{archive.indices.name}-*/_segments")["indices"].values()
    copies = (copy for index in indices for shard in index["shards"].values() for copy in shard)
    return sum(segment["size_in_bytes"] for copy in copies for segment in copy["segments"].values())

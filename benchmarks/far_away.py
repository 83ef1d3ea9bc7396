"""Indexing over a slow mount and from a slow bucket, beside the same files on the local disk."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import harness
from benchmarks.orthanc import free_port
from benchmarks.tables import print_table

_ROUNDS = 3
_SLICE = 512 << 10
_OF_MANY_SLICES = (b"MOSAIC", b"\0\x52\x30\x92")
_ROWS = b"\x28\0\x10\0"
_PIXEL_DATA = b"\xe0\x7f\x10\0"


def _timed(folder: Path, milliseconds: float, source: object, **variables: str) -> tuple[float, dict[str, int]]:
    command = [sys.executable, "-m", "benchmarks.slow_mount", folder, milliseconds, "index", "--json", source]
    began = time.perf_counter()
    environment = os.environ | variables | {"DICOMSEEK_INDEX": "benchmark-far"}
    done = subprocess.run(list(map(str, command)), env=environment, capture_output=True, check=True)
    return time.perf_counter() - began, json.loads(done.stdout)


def _as_slices(files: Path, folder: Path) -> None:
    """Each header gets 512 kB of pixel data, as a hole in its file. Reports and mosaics are no slices."""
    for number, path in enumerate(sorted(file for file in files.rglob("*") if file.is_file())):
        data = path.read_bytes()
        if _ROWS not in data or any(mark in data for mark in _OF_MANY_SLICES):
            continue
        is_implicit = b"1.2.840.10008.1.2\0" in data[:512]
        vr = b"" if is_implicit else b"OW\0\0"
        target = folder / f"{number // 100:04}" / f"{number:06}"
        target.parent.mkdir(exist_ok=True)
        with open(target, "wb") as file:
            file.write(data + _PIXEL_DATA + vr + _SLICE.to_bytes(4, "little"))
            file.truncate(file.tell() + _SLICE)


def beside_the_local_disk(files: Path) -> None:
    archive = harness.backend("far")
    port = free_port()
    aws = {"AWS_ENDPOINT_URL": f"http://127.0.0.1:{port}", "AWS_ACCESS_KEY_ID": "a", "AWS_SECRET_ACCESS_KEY": "b"}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name).resolve()
        _as_slices(files, folder)
        ways = {
            "The local disk": (0, folder),
            "A mount, 5 ms a call": (5, folder),
            "A mount, 20 ms a call": (20, folder),
            "A bucket, 30 ms a request": (0, "s3://bucket"),
        }
        times: dict[str, list[list[float]]] = {way: [] for way in ways}
        command = [sys.executable, "-m", "benchmarks.slow_bucket", name, "30", str(port)]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as store:
            try:
                store.stdout.readline()
                for way in [*ways] * _ROUNDS:
                    archive.drop()
                    first, report = _timed(folder, *ways[way], **aws)
                    again, rerun = _timed(folder, *ways[way], **aws)
                    assert report["indexed"] == rerun["unchanged"] > 0
                    times[way].append([first, again])
            finally:
                store.kill()
        size = sum(path.stat().st_size for path in folder.rglob("*/*"))
    archive.drop()
    rows = []
    local = times["The local disk"]
    for way, rounds in times.items():
        rows.append([way])
        for at in range(2):
            ratio = statistics.median(far[at] / near[at] for far, near in zip(rounds, local, strict=True))
            rows[-1] += [f"{statistics.median(far[at] for far in rounds):.1f}", f"{ratio:.2f}"]
    print_table([f"{report['indexed']:,} slices", "First run, s", "Ratio", "Rerun, s", "Ratio"], rows)
    print(
        f"From the bucket: {report['requests'] / report['indexed']:.2f} requests a file, and "
        f"{report['bytes_fetched'] / size:.1%} of the bytes. The rerun: {rerun['requests']} requests.\n"
    )

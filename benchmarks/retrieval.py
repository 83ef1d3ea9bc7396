"""WADO-RS and C-GET beside Orthanc, and the server's memory while it sends something large."""

import contextlib
import http.client
import json
import re
import statistics
import struct
import subprocess
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import psutil
import pydicom
from pydicom.data import get_testdata_file

from benchmarks import harness, orthanc
from benchmarks.tables import print_table

_SLICES = 200
_ROUNDS = 7
_AS_STORED = 'multipart/related; type="application/dicom"; transfer-syntax=*'


def _slice(study: int, series: int, number: int) -> pydicom.Dataset:
    """A real CT header of 258 elements, with the pixels of a real slice of 512 by 512."""
    dataset = pydicom.dcmread(get_testdata_file("CT_small.dcm"))
    dataset.StudyInstanceUID = f"2.25.{study}"
    dataset.SeriesInstanceUID = f"2.25.{study}.{series}"
    dataset.SOPInstanceUID = dataset.file_meta.MediaStorageSOPInstanceUID = f"2.25.{study}.{series}.{number}"
    dataset.InstanceNumber = number
    dataset.SliceLocation = number
    dataset.ImagePositionPatient = [0, 0, number]
    dataset.Rows = dataset.Columns = 512
    dataset.PixelData = pydicom.dcmread(get_testdata_file("693_UNCR.dcm")).PixelData
    del dataset.DataSetTrailingPadding
    return dataset


def _get(port: int, target: str, accept: str = _AS_STORED) -> int:
    """Returns the number of bytes."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
        connection.request("GET", target, headers={"Accept": accept})
        response = connection.getresponse()
        assert response.status == 200, response.read()
        return sum(map(len, iter(lambda: response.read(1 << 20), b"")))


def _getscu(port: int, *uids: str) -> int:
    """Returns the number of instances."""
    level = "STUDY" if len(uids) == 1 else "SERIES"
    keys = ["-k", f"QueryRetrieveLevel={level}"]
    for name, uid in zip(("StudyInstanceUID", "SeriesInstanceUID"), uids, strict=False):
        keys += ["-k", f"{name}={uid}"]
    command = ["/usr/bin/getscu", "-v", "-S", "--ignore", *keys, "127.0.0.1", str(port)]
    return subprocess.run(command, check=True, env={"TCP_NODELAY": "1"}, capture_output=True).stderr.count(
        b"Received C-STORE"
    )


def beside_orthanc(_: Path) -> None:
    """Each round has a series of its own, so that nothing answers from a cache. The first only warms up."""

    def by_wado(base: str, port: int, _: int, series: str) -> None:
        assert _get(port, f"{base}/studies/2.25.1/series/{series}") > _SLICES << 19

    def by_c_get(_: str, __: int, port: int, series: str) -> None:
        assert _getscu(port, "2.25.1", series) == _SLICES

    def metadata(base: str, port: int, _: int, series: str) -> None:
        bodies.append(harness.Client(port, base).get(f"studies/2.25.1/series/{series}/metadata"))

    archive = harness.backend("retrieval")
    rows = []
    bodies = list[bytes]()
    ways: dict[str, Callable[..., None]] = {
        "By WADO-RS": by_wado,
        "By C-GET to `getscu`": by_c_get,
        "Its metadata": metadata,
    }
    with (
        tempfile.TemporaryDirectory() as folder,
        orthanc.running(DicomModalities={"getscu": ["GETSCU", "127.0.0.1", 1]}) as peer,
    ):
        for series in range(_ROUNDS + 1):
            for number in range(_SLICES):
                _slice(1, series, number).save_as(Path(folder, f"{series}-{number}"))
        harness.index_afresh(archive, Path(folder))
        peer.upload(sorted(Path(folder).iterdir()))
        with harness.serving(archive, "--retrieve") as ports:
            servers = ("/dicomweb", *ports), ("/dicom-web", *peer)
            for name, way in ways.items():
                rounds = []
                for series in range(_ROUNDS + 1):
                    rounds.append([harness.seconds(partial(way, *server, f"2.25.1.{series}")) for server in servers])
                del rounds[0]
                ratios = [theirs / ours for ours, theirs in rounds]
                times = (f"{statistics.median(of_a_server) * 1000:,.0f}" for of_a_server in zip(*rounds, strict=True))
                rows.append([name, *times, f"{statistics.median(ratios):.1f} ({min(ratios):.1f} to {max(ratios):.1f})"])
    assert {len(json.loads(body)) for body in bodies} == {_SLICES}
    print_table([f"A series of {_SLICES} slices", "dicomseek, ms", "Orthanc, ms", "Times as fast"], rows)
    _memory()


def _write_sparse(path: Path, dataset: pydicom.Dataset, frames: int) -> None:
    del dataset.PixelData
    dataset.NumberOfFrames = frames
    dataset.save_as(path)
    with open(path, "ab") as file:
        file.write(struct.pack("<HH2sxxL", 0x7FE0, 0x10, b"OW", frames << 19))
        file.truncate(file.tell() + (frames << 19))


def _peak_megabytes(process: psutil.Process) -> float:
    (kilobytes,) = re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return int(kilobytes) * 1024 / 1e6


def _seconds_for_a_frame(port: int, study: str, *, is_one_file: bool) -> float:
    def fetch(turn: int) -> None:
        number = turn * 37 % 3999 + 1
        instance, frame = (1, number) if is_one_file else (number, 1)
        target = f"/dicomweb/studies/{study}/series/{study}.1/instances/{study}.1.{instance}/frames/{frame}"
        assert _get(port, target, "*/*") >= 1 << 19

    return harness.median_seconds(fetch)


def _memory() -> None:
    archive = harness.backend("retrieval")
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        dataset = _slice(2, 1, 0)
        for number in range(4000):
            dataset.SOPInstanceUID = f"2.25.2.1.{number}"
            dataset.PixelData = b""
            _write_sparse(Path(folder, str(number)), dataset, 1)
        _write_sparse(Path(folder, "frames"), _slice(3, 1, 1), 4000)
        harness.index_afresh(archive, Path(folder))
        for name, uid in {"A study of 4,000 slices": "2.25.2", "One file of 4,000 frames": "2.25.3"}.items():
            with harness.serving(archive, "--retrieve") as (http_port, dicom_port):
                (server,) = [child for child in psutil.Process().children() if "serve" in child.cmdline()]
                for accept in (_AS_STORED, _AS_STORED.replace("*", "1.2.840.10008.1.2"), "application/zip"):
                    assert _get(http_port, f"/dicomweb/studies/{uid}", accept) > 4000 << 19
                assert _getscu(dicom_port, uid)
                frame = _seconds_for_a_frame(http_port, uid, is_one_file=uid == "2.25.3")
                assert _get(http_port, f"/dicomweb/studies/{uid}/rendered", "image/jpeg")
                decoders = sum(map(_peak_megabytes, server.children(recursive=True)))
                rows.append([name, f"{_peak_megabytes(server):.0f}", f"{decoders:.0f}", f"{frame * 1000:.1f}"])
    headings = ["The server's peak memory, MB", "Its decoder's, for a picture", "One frame, ms"]
    print_table(["2 GB as stored, converted, as a ZIP and by C-GET", *headings], rows)
    archive.drop()

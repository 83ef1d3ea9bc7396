"""QIDO-RS and C-FIND beside Orthanc, on the same files. The answers must agree."""

import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import pydicom

from benchmarks import corpus, harness, indexing, orthanc
from benchmarks.tables import print_table

_STUDY = "0020000D"
_SERIES = "0020000E"
_FINDSCU = "/usr/bin/findscu"
_KEYS = "PatientName PatientID StudyDate StudyTime AccessionNumber StudyDescription StudyInstanceUID".split()


def _of_study(number: int, keyword: str) -> str:
    return str(corpus.study_values(number * 7 % indexing.STUDIES)[keyword])


QUERIES: dict[str, tuple[Callable[[int], str], str]] = {
    # The third of every three studies is its patient's only one.
    "One study by PatientID": (lambda n: f"studies?PatientID=ID{n % 130 * 2 + 1:07}", _STUDY),
    "`*text*` in PatientName": (
        lambda n: f"studies?PatientName=*{_of_study(n, 'PatientName')[1:6]}*&limit=101",
        _STUDY,
    ),
    "A page of 100 studies": (lambda n: f"studies?limit=100&offset={n % 4 * 100}", _STUDY),
    "Series by DeviceSerialNumber": (lambda n: f"series?DeviceSerialNumber=SN{n % 40:04}", _SERIES),
}


def _row(name: str, ours: float, theirs: float) -> list[str]:
    return [name, f"{ours * 1e3:,.1f}", f"{theirs * 1e3:,.1f}", f"{theirs / ours:.1f}"]


def _findscu(port: int, *more: str) -> None:
    keys = [word for key in ("QueryRetrieveLevel=STUDY", *_KEYS) for word in ("-k", key)]
    subprocess.run([_FINDSCU, "-q", "-S", *more, *keys, "127.0.0.1", str(port)], check=True, env={"TCP_NODELAY": "1"})


def _found_by_findscu(port: int) -> list[list[str]]:
    with tempfile.TemporaryDirectory() as folder:
        _findscu(port, "-X", "-od", folder)
        return sorted(
            [str(answer[key].value) for key in _KEYS] for answer in map(pydicom.dcmread, Path(folder).iterdir())
        )


def beside_orthanc(data: Path) -> None:
    archive = harness.backend("queries")
    folder = indexing.usual(data)
    rows = []
    harness.index_afresh(archive, folder)
    with orthanc.running() as peer, harness.serving(archive) as (http_port, dicom_port):
        peer.upload(sorted(folder.rglob("*.dcm")))
        # Orthanc closes a connection that has been idle for a second, so each measurement opens its own.
        clients = (lambda: harness.Client(http_port), lambda: harness.Client(peer.http_port, "/dicom-web"))
        for name, (target, tag) in QUERIES.items():
            ours, theirs = (sorted(uid for n in range(4) for uid in new().values(target(n), tag)) for new in clients)
            assert ours and ours == theirs, name
            rows.append(_row(name, *(_median(new, target) for new in clients)))

        # 600 more studies of one file each make a thousand.
        more = corpus.write(data / "more", (file for file in corpus.headers(1000, 1, 1) if file[0] >= "000400"))
        harness.run("index", "--index", archive.indices.name, more)
        peer.upload(sorted(more.rglob("*.dcm")))
        ports = dicom_port, peer.dicom_port
        ours, theirs = map(_found_by_findscu, ports)
        assert len(ours) == 1000 and ours == theirs
        times = (harness.median_seconds(lambda _, port=port: _findscu(port), 4) for port in ports)
        rows.append(_row("C-FIND, 1,000 studies to `findscu`", *times))
    print_table(["Query", "dicomseek, ms", "Orthanc, ms", "Times as fast"], rows)

    for title, arguments in [
        ("--help", ["--help"]),
        ("find", ["find", "--index", archive.indices.name, "PatientID=ID0000001"]),
    ]:
        print(f"dicomseek {title}: {harness.median_seconds(lambda _, given=arguments: harness.run(*given)):.2f} s\n")
    archive.drop()


def _median(new_client: Callable[[], harness.Client], target: Callable[[int], str]) -> float:
    """After as long a time of warming up."""
    client = new_client()
    targets = [target(number) for number in range(400)]
    return [harness.median_seconds(lambda n: client.get(targets[n % 400]), 3) for _ in range(2)][-1]

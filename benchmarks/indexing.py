"""Indexing, beside Orthanc, a plain script and the engine alone."""

import json
import statistics
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import corpus, harness, loading, orthanc
from benchmarks.tables import print_table
from dicomseek import Archive
from dicomseek.backend import Backend
from dicomseek.engine import bulk
from dicomseek.engine.bulk import batches
from dicomseek.engine.local.node import LocalNode
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker, task_of
from dicomseek.sources.folders.listing import Folders
from dicomseek.values.dictionary.levels import Level

STUDIES = 400
FILES = STUDIES * corpus.SERIES_IN_A_STUDY * corpus.SLICES_IN_A_SERIES


def usual(data: Path) -> Path:
    return corpus.write(data / "usual", corpus.headers(STUDIES))


def engine_alone(archive: Backend, folder: Path) -> float:
    """The same instance documents, ready-made, over two connections."""
    documents = map(Worker(ReadingOptions()).finish, map(task_of, Folders([folder]).entries()))
    creations = (bulk.action("create", document.keys.instance, document.body) for document in documents)
    requests = list(batches(creations, 500))
    loading.start_afresh(archive)
    engine = archive.engine.with_patience(60)
    index = archive.indices[Level.INSTANCE]

    def load() -> None:
        with ThreadPoolExecutor(2) as threads:
            list(threads.map(lambda actions: bulk.write(engine, index, actions), requests))
        engine.refresh(index)

    return harness.seconds(load)


def plain_script(archive: Backend, data: Path) -> float:
    """It is so slow that it is given a tenth of the files."""
    folder = corpus.write(data / "tenth", corpus.headers(STUDIES // 10))
    address = LocalNode(archive.settings).start()
    index = "benchmark-plain"
    url = address.urls[0].replace("//", f"//{address.username}:{address.password}@")
    archive.engine.request("DELETE", f"/{index}?ignore_unavailable=true")
    script = [sys.executable, "-m", "benchmarks.plain_script", folder, index]
    took = harness.seconds(lambda: subprocess.run(script, input=url, text=True, check=True))
    assert archive.engine.count(index, {"match_all": {}}) == FILES // 10
    archive.engine.request("DELETE", f"/{index}")
    return took * 10


def in_orthanc(files: list[Path], instances: int, studies: int) -> float:
    with orthanc.running(StoreDicom=False) as peer:
        took = harness.seconds(lambda: peer.upload(files))
        counts = json.loads(harness.Client(peer.http_port, "").get("statistics"))
    assert (counts["CountInstances"], counts["CountStudies"]) == (instances, studies)
    return took


def beside_the_peers(data: Path) -> None:
    archive = harness.backend("files")
    folder = usual(data)
    harness.index_afresh(archive, folder)  # A running engine has compiled its hot code.
    alone = engine_alone(archive, folder)
    ours = statistics.median(harness.index_afresh(archive, folder).seconds for _ in range(3))
    status = Archive(archive.indices.name).status()
    assert (status.instances, status.studies) == (FILES, STUDIES)
    disk = harness.bytes_on_disk(archive)
    times = {
        "dicomseek": ours,
        "Orthanc": in_orthanc(sorted(folder.rglob("*.dcm")), FILES, STUDIES),
        "`dcmread`, `to_json_dict` and bulk": plain_script(archive, data),
        "The engine alone, given our documents": alone,
    }
    print_table(
        ["20,000 files", "Files/s", "dicomseek's rate as a multiple"],
        [[name, f"{FILES / took:,.0f}", f"{took / ours:.2f}"] for name, took in times.items()],
    )
    print(f"Disk for each instance, all indices together: {disk / FILES / 1000:.2f} kB\n")
    archive.drop()


def other_files(data: Path) -> None:
    archive = harness.backend("files")
    kinds = {
        "The usual": (FILES, usual(data)),
        "Ten times as many": (FILES * 10, corpus.write(data / "tenfold", corpus.headers(STUDIES * 10))),
        "With 8 MB of pixel data each": (FILES, corpus.write(data / "large", corpus.headers(STUDIES), 8 << 20)),
        "Each its own study, with new numbers": (2000, corpus.write(data / "unlike", corpus.unlike_headers(2000))),
    }
    rows = []
    harness.index_afresh(archive, usual(data))  # To warm the engine up.
    for name, (count, folder) in kinds.items():
        took, megabytes, _ = harness.index_afresh(archive, folder, watch_memory=True)
        again = harness.run("index", "--index", archive.indices.name, folder).seconds
        rows.append([name, f"{count:,}", f"{count / took:,.0f}", f"{megabytes:.0f}", f"{took / again:.1f}"])
    print_table(["Files", "Number", "Files/s", "Peak memory, MB", "A rerun, times as fast"], rows)
    archive.drop()


def growth(data: Path) -> None:
    archive = harness.backend("files")
    rows = []
    frames = "PerFrameFunctionalGroupsSequence.FrameContentSequence"
    for count in (5000, 50_000):
        folder = corpus.write(data / f"study-{count}", corpus.headers(1, slices=count, series=1))
        rows.append(_grown(archive, f"One study of {count:,} instances", folder, ["ImageType=*A???", "Rows>0"]))
    for count in (2000, 20_000):
        folder = corpus.write(data / f"frames-{count}", corpus.multi_frame(count))
        keys = [f"{frames}.FrameComments=frame {count - 1}", f"{frames}.FrameLabel=L*"]
        rows.append(_grown(archive, f"One header of {count:,} frames", folder, keys))
    print_table(["Input", "Index, s", "MB", "Match every one by the matcher, s", "MB"], rows)
    archive.drop()


def _grown(archive: Backend, name: str, folder: Path, keys: list[str]) -> list[str]:
    indexed = harness.index_afresh(archive, folder, watch_memory=True)
    found = harness.run(
        "find", "--index", archive.indices.name, "--level", "instance", "--count", *keys, watch_memory=True
    )
    row = [name]
    for run in (indexed, found):
        row += [f"{run.seconds:.1f}", f"{run.megabytes:.0f}"]
    return row

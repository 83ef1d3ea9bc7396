"""`dicomseek check` beside indexing the same files."""

import statistics
from pathlib import Path

from benchmarks import corpus, harness
from benchmarks.indexing import STUDIES, usual
from benchmarks.tables import print_table
from dicomseek import Archive

_ROUNDS = 3


def on_generated_files(data: Path) -> None:
    """Ten times the files show whether memory stays flat."""
    tenfold = corpus.write(data / "tenfold", corpus.headers(STUDIES * 10))
    _beside_indexing([usual(data), tenfold])


def on_real_files(folder: Path) -> None:
    _beside_indexing([folder])


def _beside_indexing(folders: list[Path]) -> None:
    archive = harness.backend("check")
    name = archive.indices.name
    harness.index_afresh(archive, folders[0])  # To warm the engine up.
    rows = []
    for folder in folders:
        indexing = harness.index_afresh(archive, folder).seconds
        checking = statistics.median(harness.run("check", "--index", name).seconds for _ in range(_ROUNDS))
        megabytes = harness.run("check", "--index", name, watch_memory=True).megabytes
        files = Archive(name).status().files
        rows.append(
            [f"{files:,}", f"{indexing:.1f}", f"{checking:.1f}", f"{indexing / checking:.1f}", f"{megabytes:.0f}"]
        )
    print_table(["Files", "Indexing, s", "Checking, s", "Times as fast", "Peak memory, MB"], rows)
    archive.drop()

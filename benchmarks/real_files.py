"""Indexing a folder of real files beside Orthanc. Each folder directly in it is a set, such as one scanner's files."""

import gzip
import resource
import shutil
import statistics
import tempfile
import zipfile
from pathlib import Path

from benchmarks import harness
from benchmarks.indexing import in_orthanc
from benchmarks.tables import print_table
from dicomseek import Archive
from dicomseek.backend import Backend

_ROUNDS = 3
_RUNS_TO_WARM_UP = 4


def _files_in(folder: Path) -> list[Path]:
    return sorted(path for path in folder.rglob("*") if path.is_file())


def beside_orthanc(folder: Path) -> None:
    """The two take turns, so that a change in the machine's speed falls on both."""
    archive = harness.backend("real")
    rows = []
    for _ in range(_RUNS_TO_WARM_UP):  # An engine that has been running has compiled its hot code.
        harness.index_afresh(archive, folder)
    sets = {path.name: path for path in sorted(folder.iterdir()) if path.is_dir()}
    for name, path in (sets | {"All together": folder}).items():
        files = _files_in(path)
        ours = []
        theirs = []
        for _ in range(_ROUNDS):
            ours.append(harness.index_afresh(archive, path).seconds)
            status = Archive(archive.indices.name).status()
            archive.drop()  # Or the engine would merge while Orthanc is timed.
            theirs.append(in_orthanc(files, status.instances, status.studies))
        our_rate, their_rate = (len(files) / statistics.median(times) for times in (ours, theirs))
        ratios = sorted(their / our for our, their in zip(ours, theirs, strict=True))
        multiple = f"{our_rate / their_rate:.1f} ({ratios[0]:.1f} to {ratios[-1]:.1f})"
        rows.append([name, f"{len(files):,}", f"{our_rate:,.0f}", f"{their_rate:,.0f}", multiple])
    print_table(["Set", "Files", "Files/s", "Orthanc", "Times as fast"], rows)
    print(f"Peak memory: {harness.index_afresh(archive, folder, watch_memory=True).megabytes:.0f} MB")
    print(f"Disk: {harness.bytes_on_disk(archive) / len(files) / 1000:.2f} kB a file\n")
    archive.drop()


def _processor_seconds(archive: Backend, folder: Path, files: int) -> float:
    """Of the command and its workers. The engine gets the same documents each time, and is left out."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    harness.index_afresh(archive, folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert Archive(archive.indices.name).status().files == files
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compressed(folder: Path) -> None:
    archive = harness.backend("real")
    files = _files_in(folder)
    with tempfile.TemporaryDirectory() as scratch:
        forms = {
            "Plain files": folder,
            "Each as `.dcm.gz`": Path(scratch, "gz"),
            "In one ZIP": Path(scratch, "all.zip"),
        }
        Path(scratch, "gz").mkdir()
        with zipfile.ZipFile(forms["In one ZIP"], "w", zipfile.ZIP_DEFLATED) as bundle:
            for number, path in enumerate(files):
                bundle.write(path, path.relative_to(folder))
                with path.open("rb") as plain, gzip.open(Path(scratch, "gz", f"{number:07}.dcm.gz"), "wb", 6) as packed:
                    shutil.copyfileobj(plain, packed)
        rounds = [[_processor_seconds(archive, path, len(files)) for path in forms.values()] for _ in range(_ROUNDS)]
    times = [statistics.median(of_a_form) for of_a_form in zip(*rounds, strict=True)]
    print_table(
        ["The same headers", "Processor time, ms a file", "Against plain files"],
        [
            [name, f"{took / len(files) * 1000:.2f}", f"{took / times[0]:.2f}"]
            for name, took in zip(forms, times, strict=True)
        ],
    )
    archive.drop()

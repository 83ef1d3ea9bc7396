"""Indexing real headers beside Orthanc, and beside an earlier release if its command is given."""

import gzip
import math
import resource
import shutil
import statistics
import tempfile
import zipfile
from pathlib import Path

from benchmarks import copies, corpus, harness, hospital
from benchmarks.copies import files_in
from benchmarks.indexing import in_orthanc
from benchmarks.inputs import COPIES, Inputs
from benchmarks.tables import print_table
from dicomseek import Archive
from dicomseek.backend import Backend

_ROUNDS = 3
_SECONDS_FOR_A_SET = 10
_HEAD = ["Files", "Studies", "Files/s", "Orthanc", "Times as fast", "The main process's share", "Disk, kB a file"]
_HEAD_OF_THE_RELEASE = ["Times as fast as the release", "Disk against it"]


def _multiple(ours: list[float], theirs: list[float]) -> str:
    ratios = sorted(their / our for our, their in zip(ours, theirs, strict=True))
    spread = f" ({ratios[0]:.2f} to {ratios[-1]:.2f})" if len(ratios) > 1 else ""
    return f"{statistics.median(theirs) / statistics.median(ours):.2f}{spread}"


def _compared(folder: Path, rounds: int, release: Path | None) -> list[str]:
    """The programs take turns, so that a change in the machine's speed falls on all."""
    archive = harness.backend("real")
    files = files_in(folder)
    runs = []
    of_orthanc = []
    of_the_release = []
    for _ in range(rounds):
        if release:
            of_the_release.append(harness.index_afresh(archive, folder, command=release).seconds)
            disk_of_the_release = harness.bytes_on_disk(archive)
        runs.append(harness.index_afresh(archive, folder))
        status = Archive(archive.indices.name).status()
        disk = harness.bytes_on_disk(archive)
        archive.drop()  # Or the engine would merge while Orthanc is timed.
        of_orthanc.append(in_orthanc(files, status.instances, status.studies))
    ours = [run.seconds for run in runs]
    row = [f"{len(files):,}", f"{status.studies:,}"]
    row += [f"{len(files) / statistics.median(times):,.0f}" for times in (ours, of_orthanc)]
    row += [_multiple(ours, of_orthanc), f"{statistics.median(run.main_share for run in runs):.0%}"]
    row.append(f"{disk / len(files) / 1000:.1f}")
    if release:
        row += [_multiple(ours, of_the_release), f"{disk / disk_of_the_release:.2f}"]
    return row


def _with_memory(folders: dict[str, Path], inputs: Inputs) -> None:
    """The run that samples memory comes first. It also lets the engine compile its hot code."""
    archive = harness.backend("real")
    rows = []
    for name, folder in folders.items():
        peak = harness.index_afresh(archive, folder, watch_memory=True).megabytes
        rows.append([name, *_compared(folder, inputs.rounds, inputs.release), f"{peak:.0f}"])
    print_table(["Input", *_HEAD, *(_HEAD_OF_THE_RELEASE if inputs.release else ()), "Peak memory, MB"], rows)


def in_a_hospitals_shapes(inputs: Inputs) -> None:
    files = inputs.real_files()
    folders = {
        "A hospital's mix": corpus.write(inputs.data / "mix", hospital.mix([files, *inputs.other_files])),
        "Small studies": corpus.write(inputs.data / "small", hospital.small_studies(files)),
    }
    _with_memory(folders, inputs)


def all_together(inputs: Inputs) -> None:
    _with_memory({"All real sets": inputs.in_copies()}, inputs)


def set_by_set(inputs: Inputs) -> None:
    """Each set in as many copies as take about ten seconds, so that starting does not decide the ratio."""
    archive = harness.backend("real")
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        fixed = harness.index_afresh(archive, Path(scratch)).seconds
        for of_a_set in inputs.sets():
            trial = harness.index_afresh(archive, inputs.in_copies() / of_a_set.name).seconds
            count = math.ceil(COPIES * _SECONDS_FOR_A_SET / max(trial - fixed, trial / 4))
            folder = copies.write_copies(of_a_set, Path(scratch, of_a_set.name), range(count))
            rows.append([of_a_set.name, *_compared(folder, inputs.rounds, None)])
            shutil.rmtree(folder)
    print_table(["Set", *_HEAD], rows)


def _processor_seconds(archive: Backend, folder: Path, files: int) -> float:
    """Of the command and its workers. The engine gets the same documents each time, and is left out."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    harness.index_afresh(archive, folder)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    assert Archive(archive.indices.name).status().files == files
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def compressed(folder: Path) -> None:
    archive = harness.backend("real")
    files = files_in(folder)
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

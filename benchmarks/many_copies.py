"""Half a million real headers, with their private attributes and sequences, and a tenth of that."""

import contextlib
import math
import statistics
import warnings
from collections.abc import Callable
from datetime import UTC
from functools import partial
from pathlib import Path

import pydicom

from benchmarks import copies, harness, loading
from benchmarks.first_pages import Question, Subject, Way, first_pages
from benchmarks.inputs import Inputs
from benchmarks.tables import print_table
from dicomseek import Archive
from dicomseek.backend import Backend
from dicomseek.identifiers import request_from
from dicomseek.query.matcher import entity_matches
from dicomseek.settings.options import Matching
from dicomseek.values.codecs.datasets import to_header
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import keys_of

_INSTANCES = 500_000
_ROUNDS = 7
_MODALITY = "00080060"
_MR = "1.2.840.10008.5.1.4.1.1.4"
_GROUPS = [
    ("patient", Way.ROWS, ["PatientName=?*", "Modality=MR", "SliceThickness<3", "Modality=MR SliceThickness<3"]),
    ("series", Way.QIDO, ["Modality=MR", "ModalitiesInStudy=MR"]),
    (
        "study",
        Way.ROWS,
        [
            "ModalitiesInStudy=MR",
            "SliceThickness<3",
            f"ReferencedImageSequence.ReferencedSOPClassUID={_MR}",
            "..Modality=MR",
            "..RepetitionTime>1000",
            "..CodeValue=1*",
            "Modality#1=MR",
            "PixelSpacing#2<2",
        ],
    ),
]


def _count_in(headers: list[Header], level: str, keys: str) -> int:
    """How many entities have a header that the matcher takes."""
    if keys.startswith("ModalitiesInStudy="):  # No header has it.
        modality = keys.partition("=")[2]
        studies = {keys_of(header).study for header in headers if text_of(header, _MODALITY) == modality}
        found = [header for header in headers if keys_of(header).study in studies]
    else:
        conditions = request_from(keys.split(), Level.INSTANCE, Matching(), {}).conditions
        found = [header for header in headers if entity_matches(conditions, [header], UTC)]
    return len({keys_of(header)[Level.parse(level)] for header in found})


def _index(inputs: Inputs, count: int, release: Path | None) -> Backend:
    archive = harness.backend(f"copies-{count}")
    folder = copies.write_copies(inputs.real_files(), inputs.data / "many", range(count))
    folders = [folder / str(copy) for copy in range(count)]
    files = sum(len(copies.files_in(each)) for each in folders)
    row = [f"{files:,}"]
    disk = []
    for command in filter(None, [release, harness.DICOMSEEK]):
        archive.drop()
        run = harness.run("index", "--index", archive.indices.name, *folders, watch_memory=True, command=command)
        loading.wait_for_merges(archive)
        disk.append(harness.bytes_on_disk(archive) / files / 1000)
    row += [f"{files / run.seconds:,.0f}", f"{run.megabytes:.0f}", f"{disk[-1]:.2f}"]
    row.append(f"{disk[-1] / disk[0]:.2f}" if release else "")
    print_table(["Files", "Files/s", "Peak memory, MB", "Disk, kB a file", "Against the release"], [row])
    return archive


def _median_ms(backend: Backend, ask: Callable[[], object]) -> float:
    times = []
    for _ in range(_ROUNDS):
        harness.forget_requests(backend)
        times.append(harness.seconds(ask))
    return statistics.median(times) * 1000


def _whole_answers(backend: Backend) -> list[float]:
    with Archive(backend.indices.name, remarks=False) as archive:
        rows = [{"PatientID": patient_id} for patient_id in archive.table(level="patient")["PatientID"].to_pylist()]
        asks = partial(archive.values, "Modality"), archive.table, partial(archive.count, rows=rows)
        return [_median_ms(backend, ask) for ask in asks]


def at_two_sizes(inputs: Inputs) -> None:
    """Every count has to be that of one copy, by the matcher, times the number of copies."""
    first = copies.files_in(copies.write_copies(inputs.real_files(), inputs.data / "many", range(1)) / "0")
    with warnings.catch_warnings(action="ignore"):
        headers = [to_header(pydicom.dcmread(path)) for path in first]
        in_one = {(level, keys): _count_in(headers, level, keys) for level, _, group in _GROUPS for keys in group}
    most = math.ceil(_INSTANCES / len(first) / 10) * 10
    archives = {most // 10: _index(inputs, most // 10, inputs.release), most: _index(inputs, most, None)}

    with contextlib.ExitStack() as servers:
        subjects = []
        for count, archive in archives.items():
            port, _ = servers.enter_context(harness.serving(archive))
            groups = [
                [Question(level, keys, in_one[level, keys] * count, way) for keys in group]
                for level, way, group in _GROUPS
            ]
            subjects.append(Subject(f"{count * len(first):,}", archive, port, groups))
        first_pages(*subjects)

    names = ["`values Modality`", "A table of all studies", "`--rows` with every PatientID"]
    times = zip(names, *map(_whole_answers, archives.values()), strict=True)
    rows = [[name, f"{few:,.0f}", f"{many:,.0f}", f"{many / few:.1f}"] for name, few, many in times]
    print_table(["Whole answers", *(f"{subject.size}, ms" for subject in subjects), "Growth"], rows)
    for archive in archives.values():
        archive.drop()

"""The times of criteria, lists, counts of values and tables on the catalogue."""

import statistics
from collections.abc import Callable, Iterator
from functools import partial

import pyarrow.compute as compute

from benchmarks import harness
from benchmarks.catalogue import Catalogue
from benchmarks.tables import print_table
from dicomseek import Archive

_ROUNDS = 7
_SECONDS_FOR_ROUNDS = 2

Question = tuple[str, Callable[[], object], object]
"""Its name, how it is asked, and the answer that the table gives."""


def _questions(c: Catalogue, archive: Archive) -> Iterator[Question]:
    ct, pet, segments, reports = (c.like("Modality", modality) for modality in ("CT", "PT", "SEG", "SR"))
    count = archive.count
    chest = c.like("BodyPartExamined", "CHEST")
    studies = c.count("study", c.like("StudyInstanceUID", ".*"))
    with_reports = c.count("study", reports)
    yield "Patients with `Modality=CT`", partial(count, "Modality=CT", level="patient"), c.count("patient", ct)
    both = ["Modality=CT", "Modality=SEG"]
    yield "`--has Modality=CT --has Modality=SEG`", partial(count, has=both), c.count("study", ct, segments)
    yield "`--lacks Modality=SR`", partial(count, lacks="Modality=SR"), studies - with_reports
    either = c.count("study", compute.or_(pet, chest))
    yield (
        "`--any 'Modality=PT BodyPartExamined=CHEST'`",
        partial(count, any="Modality=PT BodyPartExamined=CHEST"),
        either,
    )
    old = c.count("study", c.like("PatientAge", r"0?(6[5-9]|[7-9]\d) ?Y?|[1-9]\d\d ?Y?"))
    yield "`AgeAtStudy>=65`", partial(count, "AgeAtStudy>=65"), old
    yield "`..Modality=CT`", partial(count, "..Modality=CT"), c.count("study", ct)
    yield "`Modality#1=PT`", partial(count, "Modality#1=PT"), c.count("study", pet)
    rows = [{"PatientID": patient_id} for patient_id in c.table["PatientID"].unique().to_pylist()]
    yield "`--rows` with every PatientID", partial(count, rows=rows), studies
    yield "`values Modality`", lambda: dict(archive.values("Modality"))["SR"], with_reports
    of_series = partial(archive.values, "Modality", level="series")
    yield "`values Modality --level series`", lambda: dict(of_series())["CT"], c.count("series", ct)
    yield "A table of all studies", lambda: archive.table().num_rows, studies
    yield "The hints for `Modality=ct`", lambda: archive.hints("Modality=ct")[1].split()[0], "Modality=CT"


def _median_seconds(catalogue: Catalogue, question: Question) -> float:
    name, ask, expected = question
    times = []

    def checked() -> None:
        if (answer := ask()) != expected:
            raise SystemExit(f"{name} gave {answer}, and the table has {expected}.")

    while len(times) < _ROUNDS and sum(times) < _SECONDS_FOR_ROUNDS:
        catalogue.forget_requests()
        times.append(harness.seconds(checked))
    return statistics.median(times)


def cohorts(catalogues: list[Catalogue]) -> None:
    rows = []
    by_catalogue = [_questions(catalogue, Archive(catalogue.archive.indices.name)) for catalogue in catalogues]
    for questions in zip(*by_catalogue, strict=True):
        few, many = map(_median_seconds, catalogues, questions)
        rows.append([questions[0][0], f"{few * 1000:,.0f}", f"{many * 1000:,.0f}", f"{many / few:.1f}"])
    sizes = [f"{len(catalogue.table):,} series, ms" for catalogue in catalogues]
    print_table(["Studies, with the exact count", *sizes, "Growth"], rows)

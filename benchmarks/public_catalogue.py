"""A large real archive at two sizes: counts against a plain computation on its table, and the time of first pages.

uv run --all-extras --with idc-index-data python -m benchmarks.public_catalogue
"""

import contextlib
import json
from collections.abc import Iterator

import click

from benchmarks import harness
from benchmarks.catalogue import Catalogue, Rows, both
from benchmarks.cohorts import cohorts
from benchmarks.first_pages import Question, Subject, Way, first_pages
from benchmarks.tables import print_table
from dicomseek import Archive

_CT = "1.2.840.10008.5.1.4.1.1.2"
_SR = "1.2.840.10008.5.1.4.1.1.88.22"


def _counts(c: Catalogue) -> Iterator[tuple[str, str, list[Rows]]]:
    yield "series", "SeriesDescription=*T2*", [c.like("SeriesDescription", ".*T2.*")]
    yield "series", "Manufacturer=S?EMENS*", [c.like("Manufacturer", "S.EMENS.*")]
    yield "series", "SeriesNumber>=100", [c.like("SeriesNumber", r"\+?0*[1-9]\d\d+")]
    yield "series", "SeriesDate=20000101-20041231", [c.between("SeriesDate", "20000101", "20041231")]
    yield "series", "PatientSex=F Modality=MR,US", [both(c.like("PatientSex", "F"), c.like("Modality", "MR|US"))]
    yield "study", "StudyDescription=*CHEST*", [c.like("StudyDescription", ".*CHEST.*")]
    yield "study", "StudyDate=-19991231", [c.between("StudyDate", "00010101", "19991231")]
    yield "study", "PatientID=*-0?1*", [c.like("PatientID", ".*-0.1.*")]
    since_2005, since_2010 = (c.between("StudyDate", f"{year}0101", "99991231") for year in (2005, 2010))
    yield "study", "ModalitiesInStudy=PT StudyDate=20050101-", [c.like("Modality", "PT"), since_2005]
    yield "patient", "PatientID=TCGA-*", [c.like("PatientID", "TCGA-.*")]
    yield "patient", "Modality=SEG StudyDate=20100101-", [both(c.like("Modality", "SEG"), since_2010)]


def _questions(c: Catalogue) -> list[list[Question]]:
    """The first of each group has a key of the level's own, and the others are set against it."""
    ct = c.like("Modality", "CT")
    chest = c.like("BodyPartExamined", "CHEST")
    female = c.like("PatientSex", "F")
    of_ct = c.like("SOPClassUID", _CT)
    of_either = c.like("SOPClassUID", f"{_CT}|{_SR}")

    siemens = c.like("Manufacturer", "SIEMENS")

    def question(level: str, keys: str, *tests: Rows, text: str = "", way: Way = Way.QIDO) -> Question:
        return Question(level, keys, c.count(level, *tests), way, text)

    return [
        [
            question("study", "ModalitiesInStudy=CT", ct),
            question("study", "Modality=CT", ct),
            question("study", f"SOPClassUID={_CT}", of_ct),
            question("study", "Modality=CT BodyPartExamined=CHEST", both(ct, chest)),
            question("study", "PatientSex=F", female),
        ],
        [
            question("series", "Modality=CT,SR", c.like("Modality", "CT|SR")),
            question("series", f"SOPClassUID={_CT},{_SR}", of_either),
            question("series", "ModalitiesInStudy=PT", c.in_study_with(c.like("Modality", "PT"))),
            question("series", "ModalitiesInStudy=MR", c.in_study_with(c.like("Modality", "MR"))),
        ],
        [
            question("study", "ModalitiesInStudy=CT", ct, way=Way.PAGE),
            question("study", "Modality=CT", ct, way=Way.PAGE),
            question("study", "", c.with_word("nlst"), text="nlst", way=Way.PAGE),
        ],
        [
            question("study", "ModalitiesInStudy=CT", ct, way=Way.ROWS),
            question("study", "ContributingEquipmentSequence.Manufacturer=SIEMENS", siemens, way=Way.ROWS),
            question("study", "..Modality=CT", ct, way=Way.ROWS),
            question("study", "..Manufacturer=SIEMENS", siemens, way=Way.ROWS),
            question("study", "Modality#1=CT", ct, way=Way.ROWS),
        ],
        [
            question("patient", "PatientSex=F", female, way=Way.PAGE),
            question("patient", "Modality=CT", ct, way=Way.PAGE),
            question("patient", "Modality=CT BodyPartExamined=CHEST", both(ct, chest), way=Way.PAGE),
        ],
    ]


def check_counts(catalogue: Catalogue) -> None:
    archive = Archive(catalogue.archive.indices.name)
    table = [
        [level, f"`{keys}`", archive.count(keys.split(), level=level), catalogue.count(level, *tests)]
        for level, keys, tests in _counts(catalogue)
    ]
    print_table(["Level", "Keys", "dicomseek", "The table"], table)
    if any(ours != plain for *_, ours, plain in table):
        raise SystemExit("The counts differ.")


def _in_bulk(catalogue: Catalogue, port: int) -> list[str]:
    client = harness.Client(port, "")
    series = len(catalogue.table)
    arguments = "find", "--index", catalogue.archive.indices.name, "--level", "series", "--format", "csv"
    rate = series / harness.run(*arguments).seconds
    streamed = harness.seconds(lambda: client.get("dicomweb/studies"))
    studies = catalogue.count("study", catalogue.like("StudyInstanceUID", ".*"))

    def walk(limit: str) -> float:
        seen: list[str] = []
        took = 0.0
        while True:
            bodies: list[bytes] = []
            took += harness.seconds(lambda: bodies.append(client.get(f"dicomweb/studies?offset={len(seen)}{limit}")))  # noqa: B023
            if not (answers := json.loads(bodies[0] or "[]")):
                assert len(seen) == len(set(seen)) == studies
                return took / streamed
            seen += [answer["0020000D"]["Value"][0] for answer in answers]

    keys = [f"Modality={modality}" for modality in ("CT", "MR", "SR", "PT")] + ["Modality=CT&BodyPartExamined=CHEST"]
    patient_ids = catalogue.table["PatientID"].unique().to_pylist()[:5000:1000]
    keys += [f"PatientID={patient_id}" for patient_id in patient_ids]
    requests, slowest = harness.under_load(port, [f"studies?limit=100&{key}" for key in keys])
    walks = f"{walk(''):.1f}", f"{walk('&limit=100'):.1f}"
    return [f"{rate:,.0f}", f"{studies / streamed:,.0f}", *walks, f"{requests:,.0f}", f"{slowest * 1000:,.0f}"]


def in_bulk(catalogues: list[Catalogue], ports: list[int]) -> None:
    names = [
        "A CSV of all series, rows/s",
        "All studies over QIDO-RS, a second",
        "A walk by offsets with no limit, as a multiple of that one request",
        "A walk in pages of 100, likewise",
        f"First pages with {harness.CLIENTS} clients, requests/s",
        "Their 99th percentile, ms",
    ]
    head = ["", *(f"{len(catalogue.table):,} series" for catalogue in catalogues)]
    print_table(head, zip(names, *map(_in_bulk, catalogues, ports), strict=True))


@click.command()
@click.option("--every", default=1, help="Take only one patient in so many.")
@click.option("--keep", is_flag=True, help="Keep the indices, for the next run.")
def main(every: int, keep: bool) -> None:
    catalogues = [Catalogue(10 * every), Catalogue(every)]
    for catalogue in catalogues:
        catalogue.index()
    check_counts(catalogues[-1])
    with contextlib.ExitStack() as servers:
        ports = [servers.enter_context(harness.serving(catalogue.archive))[0] for catalogue in catalogues]
        subjects = [
            Subject(f"{len(catalogue.table):,} series", catalogue.archive, port, _questions(catalogue))
            for catalogue, port in zip(catalogues, ports, strict=True)
        ]
        first_pages(*subjects)
        in_bulk(catalogues, ports)
    cohorts(catalogues)
    if not keep:
        for catalogue in catalogues:
            catalogue.archive.drop()


if __name__ == "__main__":
    main()

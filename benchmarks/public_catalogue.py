"""A large real archive at two sizes: counts against a plain computation on its table, and the time of first pages.

uv run --all-extras --with idc-index-data python -m benchmarks.public_catalogue
"""

import contextlib
import json
import statistics
from collections.abc import Iterator
from typing import NamedTuple
from urllib.parse import urlencode

import click

from benchmarks import harness
from benchmarks.catalogue import Catalogue, Rows, both
from benchmarks.cohorts import cohorts
from benchmarks.tables import print_table
from dicomseek import Archive

_ROUNDS = 21
_SECONDS_FOR_ROUNDS = 3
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


class Question(NamedTuple):
    level: str
    keys: str
    matches: int
    text: str = ""
    on_the_page: bool = False

    @property
    def name(self) -> str:
        asked = f"the text `{self.text}`" if self.text else f"`{self.keys}`".replace(f"{_CT},{_SR}", "CT,SR")
        where = ", on the page" if self.on_the_page else ""
        return f"{self.level.title()}{where}: {asked}".replace(_CT, "CT")

    def ask(self, client: harness.Client) -> int:
        """The first page. Returns the count that came with it."""
        if self.on_the_page:
            asked = urlencode([("level", self.level), ("q", self.text), *(("key", key) for key in self.keys.split())])
            client.get(f"page/facets?{asked}")
            return int(json.loads(client.get(f"page/results?{asked}"))["total"])
        keys = urlencode([tuple(key.split("=")) for key in self.keys.split()])
        client.get(f"dicomweb/{'studies' if self.level == 'study' else 'series'}?{keys}&limit=100&totalcount=true")
        return int(client.headers["x-total-count"])


def _questions(c: Catalogue) -> list[list[Question]]:
    """The first of each group has a key of the level's own, and the others are set against it."""
    ct = c.like("Modality", "CT")
    chest = c.like("BodyPartExamined", "CHEST")
    female = c.like("PatientSex", "F")
    of_ct = c.like("SOPClassUID", _CT)
    of_either = c.like("SOPClassUID", f"{_CT}|{_SR}")

    def question(level: str, keys: str, *tests: Rows, text: str = "", on_the_page: bool = False) -> Question:
        return Question(level, keys, c.count(level, *tests), text, on_the_page)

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
            question("study", "ModalitiesInStudy=CT", ct, on_the_page=True),
            question("study", "Modality=CT", ct, on_the_page=True),
            question("study", "", c.with_word("nlst"), text="nlst", on_the_page=True),
        ],
        [
            question("patient", "PatientSex=F", female, on_the_page=True),
            question("patient", "Modality=CT", ct, on_the_page=True),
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


def _timed(catalogue: Catalogue, client: harness.Client, question: Question) -> float:
    catalogue.forget_requests()
    counts = []
    took = harness.seconds(lambda: counts.append(question.ask(client)))
    if counts != [question.matches]:
        raise SystemExit(f"{question.name}: {counts[0]} were counted, and the table has {question.matches}.")
    return took


def first_pages(catalogues: list[Catalogue], ports: list[int]) -> None:
    """The sizes and the questions take turns. A question that takes seconds is asked once."""
    clients = [harness.Client(port, "") for port in ports]
    rows = []
    for groups in zip(*map(_questions, catalogues), strict=True):
        times: list[list[list[float]]] = [[[] for _ in group] for group in groups]
        for _ in range(_ROUNDS):
            for catalogue, client, group, group_times in zip(catalogues, clients, groups, times, strict=True):
                for question, taken in zip(group, group_times, strict=True):
                    if sum(taken) <= _SECONDS_FOR_ROUNDS:
                        taken.append(_timed(catalogue, client, question))
        for at, question in enumerate(groups[-1]):
            row = [question.name, f"{question.matches:,}"]
            for group_times in times:
                median = statistics.median(group_times[at])
                row += [f"{median * 1000:,.0f}", f"{median / statistics.median(group_times[0]):.1f}"]
            rows.append(row)
    sizes = []
    for catalogue in catalogues:
        sizes += [f"{len(catalogue.table):,} series, ms", "Ratio"]
    print_table(["A first page with its count", "Matches in the whole", *sizes], rows)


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
        first_pages(catalogues, ports)
        in_bulk(catalogues, ports)
    cohorts(catalogues)
    if not keep:
        for catalogue in catalogues:
            catalogue.archive.drop()


if __name__ == "__main__":
    main()

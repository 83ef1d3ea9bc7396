"""First pages at 10,000 and at 1,000,000 studies.

The documents are the indexer's own, made straight from generated headers: a million studies of files would take
days. Nothing lies below them, so keys of lower levels are left to public_catalogue.py.
"""

import random
from collections.abc import Callable, Iterator
from pathlib import Path
from urllib.parse import quote

from pydicom.datadict import dictionary_VR, tag_for_keyword

from benchmarks import corpus, harness, loading
from benchmarks.tables import print_table
from dicomseek.engine.bulk import batches
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header

SIZES = (10_000, 1_000_000)
_CYRILLIC = "ал ан бер да ев жен гор ин ка лин мар не ов пер рос сон тан ул вик яр зел".split()
_PAGE = "studies?limit=101"
_TAGS = {keyword: (f"{tag_for_keyword(keyword):08X}", dictionary_VR(keyword)) for keyword in corpus.study_values(0)}


def header_of(study: int) -> Header:
    """Every fifth patient has a Cyrillic name."""
    values = corpus.study_values(study)
    if (patient := study * 2 // 3) % 5 == 0:
        values["PatientName"] = corpus.made_up_name(random.Random(patient), _CYRILLIC)
    header = {_TAGS[keyword][0]: [_TAGS[keyword][1], str(value)] for keyword, value in values.items()}
    return header | {"00080060": ["CS", values["StudyDescription"][:2]]}


def _name(number: int, *, latin: bool) -> str:
    study = number * 15 % 9000  # Its patient has a Cyrillic name.
    if latin:
        study += 3
    return header_of(study)["00100010"][1]


QUERIES: dict[str, Callable[[int], str]] = {
    "By ID": lambda n: f"{_PAGE}&PatientID=ID{n * 7 % 6000:07}",
    "By name prefix": lambda n: f"{_PAGE}&PatientName={_name(n, latin=True)[:3]}*",
    "`*text*`, Latin": lambda n: f"{_PAGE}&PatientName=*{_name(n, latin=True)[1:4]}*",
    "`*text*`, Cyrillic": lambda n: f"{_PAGE}&PatientName=*{quote(_name(n, latin=False)[1:3])}*",
    "By date range": lambda n: f"{_PAGE}&StudyDate={2015 + n % 9}{n % 12 + 1:02}{n % 28 + 1:02}-{2016 + n % 9}0601",
    "No filter": lambda n: _PAGE,
    "Fuzzy name": lambda n: f"{_PAGE}&fuzzymatching=true&PatientName={quote(_name(n, latin=True))}",
}
_FIRST_PAGES = list(QUERIES)[:6]


def _actions(level: Level, studies: range) -> Iterator[list[bytes]]:
    return batches(
        (loading.rollup_action(level, header_of(study), f"2.25.{10**20 + study}") for study in studies), 2000
    )


def _measured(port: int) -> list[float]:
    client = harness.Client(port)
    figures = []
    mixed = []
    for name, make in QUERIES.items():
        targets = [make(number) for number in range(500)]
        assert client.get(targets[0]), name
        rounds = (0, 250) if name in _FIRST_PAGES else (0,)  # The first warms up, on other keys.
        times = [
            harness.median_seconds(lambda n, at=at, some=targets: client.get(some[(at + n) % 500])) for at in rounds
        ]
        figures.append(times[-1] * 1e3)
        if name in _FIRST_PAGES:
            mixed += targets
    rate, slowest = harness.under_load(port, mixed)
    return [*figures, rate, slowest * 1e3]


def first_pages(_: Path) -> None:
    archive = harness.backend("scale")
    columns = []
    loaded = 0
    loading.start_afresh(archive)
    with harness.serving(archive) as (port, _):
        for size in SIZES:
            loading.load(archive, Level.STUDY, _actions(Level.STUDY, range(loaded, size)))
            loading.wait_for_merges(archive)
            columns.append(_measured(port))
            loaded = size
    names = [*(f"{name}, ms" for name in QUERIES), f"Requests/s with {harness.CLIENTS} clients", "Their p99, ms"]
    print_table(
        ["A page of 101 with its count", *(f"{size:,} studies" for size in SIZES), "Ratio"],
        [
            [name, f"{few:,.1f}", f"{many:,.1f}", f"{many / few:.1f}"]
            for name, few, many in zip(names, *columns, strict=True)
        ],
    )
    archive.drop()

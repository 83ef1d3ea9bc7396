"""Counts on a real catalogue, against a plain computation on its table.

The table is that of the NCI Imaging Data Commons, from the package idc-index-data. Each series becomes one instance.

uv run --with idc-index-data --with pyarrow python -m benchmarks.public_catalogue [--every N]
"""

import re
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import click
import idc_index_data
import orjson
import pyarrow.parquet
from pydicom.datadict import dictionary_VR, tag_for_keyword

from benchmarks.tables import print_table
from dicomseek import Archive

Row = dict[str, str]

_COLUMNS = """PatientID PatientSex PatientAge StudyInstanceUID StudyDate StudyDescription SeriesInstanceUID SeriesDate
    SeriesNumber SeriesDescription Modality BodyPartExamined Manufacturer""".split()
_UNIQUE = {"patient": "PatientID", "study": "StudyInstanceUID", "series": "SeriesInstanceUID"}


def like(column: str, expression: str) -> Callable[[Row], bool]:
    pattern = re.compile(expression, re.DOTALL)
    return lambda row: any(pattern.fullmatch(value.strip()) for value in row[column].split("\\") if value.strip())


def between(column: str, first: str, last: str) -> Callable[[Row], bool]:
    return lambda row: len(row[column]) == 8 and first <= row[column] <= last


def both(*tests: Callable[[Row], bool]) -> Callable[[Row], bool]:
    return lambda row: all(test(row) for test in tests)


def at_least_100(row: Row) -> bool:
    return bool(re.fullmatch(r"\+?\d+", row["SeriesNumber"])) and int(row["SeriesNumber"]) >= 100


# An entity counts if, for each test, one of its rows passes.
QUERIES: list[tuple[str, list[str], list[Callable[[Row], bool]]]] = [
    ("series", ["SeriesDescription=*T2*"], [like("SeriesDescription", ".*T2.*")]),
    ("series", ["Manufacturer=S?EMENS*"], [like("Manufacturer", "S.EMENS.*")]),
    ("series", ["SeriesNumber>=100"], [at_least_100]),
    ("series", ["SeriesDate=20000101-20041231"], [between("SeriesDate", "20000101", "20041231")]),
    ("series", ["PatientSex=F", "Modality=MR,US"], [both(like("PatientSex", "F"), like("Modality", "MR|US"))]),
    ("study", ["StudyDescription=*CHEST*"], [like("StudyDescription", ".*CHEST.*")]),
    ("study", ["StudyDate=-19991231"], [between("StudyDate", "00010101", "19991231")]),
    ("study", ["PatientID=*-0?1*"], [like("PatientID", ".*-0.1.*")]),
    (
        "study",
        ["ModalitiesInStudy=PT", "StudyDate=20050101-"],
        [like("Modality", "PT"), between("StudyDate", "20050101", "99991231")],
    ),
    (
        "study",
        ["Modality=CT", "BodyPartExamined=LUNG"],
        [both(like("Modality", "CT"), like("BodyPartExamined", "LUNG"))],
    ),
    ("patient", ["PatientID=TCGA-*"], [like("PatientID", "TCGA-.*")]),
    (
        "patient",
        ["Modality=SEG", "StudyDate=20100101-"],
        [both(like("Modality", "SEG"), between("StudyDate", "20100101", "99991231"))],
    ),
]


def rows(every: int) -> Iterator[Row]:
    table = pyarrow.parquet.read_table(idc_index_data.IDC_INDEX_PARQUET_FILEPATH, columns=_COLUMNS)
    for batch in table.sort_by([("PatientID", "ascending"), ("StudyInstanceUID", "ascending")]).to_batches(10_000):
        for found in batch.to_pylist()[::every]:
            row = {column: "" if value is None else str(value) for column, value in found.items()}
            yield row | {column: row[column].replace("-", "") for column in ("StudyDate", "SeriesDate")}


@click.command()
@click.option("--every", default=1, help="Take only every Nth series.")
def main(every: int) -> None:
    tags = {
        column: (f"{tag_for_keyword(column):08X}", dictionary_VR(column)) for column in [*_COLUMNS, "SOPInstanceUID"]
    }
    passed: list[list[set[str]]] = [[set() for _ in tests] for *_, tests in QUERIES]
    with tempfile.TemporaryDirectory() as folder, Archive("benchmark-catalogue") as archive:
        with Path(folder, "catalogue.jsonl").open("wb") as lines:
            for row in rows(every):
                values = row | {"SOPInstanceUID": "2.25.1"}
                model = {tag: {"vr": vr, "Value": values[column].split("\\")} for column, (tag, vr) in tags.items()}
                lines.write(orjson.dumps(model) + b"\n")
                for (level, _, tests), sets in zip(QUERIES, passed, strict=True):
                    for test, entities in zip(tests, sets, strict=True):
                        if test(row):
                            entities.add(row[_UNIQUE[level]].strip())
        archive.drop()
        report = archive.index(folder)
        print(f"{report.indexed:,} series indexed and {len(report.failures)} failed in {report.seconds:.0f} s\n")
        table = [
            [level, f"`{' '.join(keys)}`", archive.count(keys, level=level), len(set.intersection(*sets))]
            for (level, keys, _), sets in zip(QUERIES, passed, strict=True)
        ]
        archive.drop()
    print_table(["Level", "Keys", "dicomseek", "The table"], table)
    if report.failures or any(ours != plain for *_, ours, plain in table):
        raise SystemExit("The counts differ.")


if __name__ == "__main__":
    main()

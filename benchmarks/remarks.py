"""What remarks add to a first page with its count, in the catalogue of the Imaging Data Commons.

uv run --all-extras --with idc-index-data python -m benchmarks.remarks
"""

import logging
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from urllib.parse import urlencode

import click

from benchmarks import harness
from benchmarks.catalogue import Catalogue
from benchmarks.tables import print_table
from dicomseek import Archive

_ROUNDS = 15
_ROUNDS_OF_A_COMMAND = 5
_QUESTIONS = [
    ("study", ["PatientID=100002"]),
    ("study", ["Modality=CT"]),
    ("study", ["Modality=CT", "BodyPartExamined=CHEST"]),
    ("study", ["StudyDescription=*CHEST*"]),
    ("series", ["SeriesDescription=*T1*"]),
    ("series", ["Manufacturer=SIEMENS"]),
    ("series", ["Modality!=sr"]),
]


def _ratio(catalogue: Catalogue, ask: Callable[[bool], object], rounds: int) -> list[str]:
    """The median milliseconds without remarks, and the ratio with them. The two take turns."""
    times: dict[bool, list[float]] = {False: [], True: []}
    for _ in range(rounds):
        for with_remarks, taken in times.items():
            catalogue.forget_requests()
            taken.append(harness.seconds(partial(ask, with_remarks)))
    without, with_them = map(statistics.median, times.values())
    return [f"{without * 1000:,.0f}", f"{with_them / without:.2f}"]


def _in_the_library(archive: Archive, level: str, keys: list[str], with_remarks: bool) -> None:
    list(archive.find(keys, level=level, limit=100, remarks=with_remarks))
    archive.count(keys, level=level, remarks=False)


def _as_a_command(index: str, level: str, keys: list[str], with_remarks: bool) -> None:
    harness.run("find", "--index", index, "--level", level, "--remarks" if with_remarks else "--no-remarks", *keys)


def _on_the_page(clients: list[harness.Client], level: str, keys: list[str], with_remarks: bool) -> None:
    """The page's requests, side by side as a browser sends them."""
    asked = urlencode([("level", level), *(("key", key) for key in keys)])
    routes = ["results", "facets", "remarks"] if with_remarks else ["results", "facets"]
    with ThreadPoolExecutor(len(routes)) as threads:
        list(threads.map(harness.Client.get, clients, [f"page/{route}?{asked}" for route in routes]))


@click.command()
@click.option("--every", default=1, help="Take only one patient in so many.")
@click.option("--keep", is_flag=True, help="Keep the index, for the next run.")
def main(every: int, keep: bool) -> None:
    logging.getLogger("dicomseek").setLevel(logging.ERROR)
    catalogue = Catalogue(every)
    catalogue.index()
    index = catalogue.archive.indices.name
    rows = []
    with Archive(index) as archive, harness.serving(catalogue.archive) as (port, _):
        for level, keys in _QUESTIONS:
            row = [f"{level.title()}: `{' '.join(keys)}`", str(len(archive.remarks(keys, level=level)))]
            row += _ratio(catalogue, partial(_as_a_command, index, level, keys), _ROUNDS_OF_A_COMMAND)
            clients = [harness.Client(port, "") for _ in range(3)]
            row += _ratio(catalogue, partial(_on_the_page, clients, level, keys), _ROUNDS)
            row += _ratio(catalogue, partial(_in_the_library, archive, level, keys), _ROUNDS)
            rows.append(row)
    print_table(["Keys", "Remarks", "Command, ms", "Ratio", "Page, ms", "Ratio", "Library, ms", "Ratio"], rows)
    if not keep:
        catalogue.archive.drop()


if __name__ == "__main__":
    main()

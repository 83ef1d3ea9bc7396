"""The CSV file in which `export` lists what it has put into a folder."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dicomseek.query.tables.columns import csv_line
from dicomseek.settings.errors import UsageError

_NAME = "manifest.csv"
_COLUMNS = ["Path", "PatientID", "StudyInstanceUID", "SeriesInstanceUID", "SOPInstanceUID", "Source"]
_BYTE_ORDER_MARK = "\ufeff"


@contextmanager
def manifest_in(folder: Path) -> Iterator[Callable[[list[str]], None]]:
    """Yield a function that adds a row. Each file is listed once, over all the runs into the folder."""
    path = folder / _NAME
    with open(path, "a+", encoding="utf-8", errors="surrogateescape", newline="", buffering=1) as file:
        file.seek(0)
        heading = file.readline().lstrip(_BYTE_ORDER_MARK)
        if heading and heading.split() != [",".join(_COLUMNS)]:
            raise UsageError(f"{path} is not a manifest of ours. Move it, or export to another folder.")
        listed = {row[0] for row in csv.reader(file) if len(row) == len(_COLUMNS)}
        if not heading:
            file.write(_BYTE_ORDER_MARK + csv_line(_COLUMNS))

        def add(row: list[str]) -> None:
            exported_path = _as_read_back(row[0])
            if exported_path not in listed:
                listed.add(exported_path)
                file.write(csv_line(row))

        yield add


def _as_read_back(cell: str) -> str:
    """The cell as a later run will read it: with an apostrophe in front, if it looks like a formula."""
    return next(csv.reader([csv_line([cell])]))[0]

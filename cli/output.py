"""Printing what a search finds."""

import sys
from collections.abc import Iterable, Sequence
from contextlib import closing

import orjson

from dicomseek.cli.terminal import counted, harmless, harmless_json, tell
from dicomseek.query.columns import columns_of, csv_line
from dicomseek.query.request import Request
from dicomseek.query.search import Search
from dicomseek.values.dicom_json import to_json
from dicomseek.values.header import Header

TABLE_LIMIT = 50
_WIDEST_CELL = 80


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def print_table(rows: Iterable[Sequence[str]]) -> None:
    cells = [[harmless(cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        print("  ".join(cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_answers(request: Request, answers: list[Header]) -> None:
    columns = columns_of(request)
    if rows := [[_cut(column.cell(answer)) for column in columns] for answer in answers]:
        print_table([[column.title for column in columns], *rows])


def _table(search: Search) -> None:
    rows, level = list(search.answers()), search.request.level
    print_answers(search.request, rows)
    if len(rows) == search.limit and (more := search.count() - search.offset - len(rows)) > 0:
        entities = counted(more, f"more {level.label}", f"more {level.plural}")
        tell(f"{entities}: use --limit, --offset or another --format.")
    elif not rows:
        tell(f"No {'further ' if search.offset else ''}{level.label} matches.")


def _cut(text: str) -> str:
    return text if len(text) <= _WIDEST_CELL else text[: _WIDEST_CELL - 1] + "…"


def _json(search: Search) -> None:
    before = "["
    with closing(search.answers()) as answers:
        for answer in answers:
            sys.stdout.write(before + harmless_json(orjson.dumps(to_json(answer))))
            before = ",\n"
    print("[]" if before == "[" else "]")


def _json_lines(search: Search) -> None:
    with closing(search.answers()) as answers:
        for answer in answers:
            print(harmless_json(orjson.dumps(to_json(answer))))


def _csv(search: Search) -> None:
    columns, shown = columns_of(search.request), harmless if sys.stdout.isatty() else str
    sys.stdout.write(csv_line(column.name for column in columns))
    with closing(search.answers()) as answers:
        for answer in answers:
            sys.stdout.write(csv_line(shown(column.cell(answer)) for column in columns))


def _paths(search: Search) -> None:
    terminal = sys.stdout.isatty()
    with closing(search.paths()) as paths:
        for path in paths:
            if "\n" in path:  # As it is, it would read as two other paths.
                tell(f"The line break in {path} is spelt out.")
            print(harmless(path) if terminal or "\n" in path else path)


def _count(search: Search) -> None:
    print(search.count())


PRINTERS = {"count": _count, "table": _table, "json": _json, "jsonl": _json_lines, "csv": _csv, "paths": _paths}

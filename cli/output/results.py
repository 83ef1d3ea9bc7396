"""Printing what a search finds."""

import sys
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import TypeVar

import orjson

from dicomseek.cli.output.tables import cut, print_table
from dicomseek.cli.output.terminal import counted, harmless, harmless_json, tell
from dicomseek.query.execution.entities import Entity
from dicomseek.query.parsing.request import Request
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column, columns_of, csv_line, csv_lines
from dicomseek.query.tables.stored_texts import StoredTexts
from dicomseek.values.codecs.dicom_json import to_json
from dicomseek.values.headers.header import Header

T = TypeVar("T")

TABLE_LIMIT = 50


def print_answers(request: Request, answers: Sequence[Header]) -> None:
    if answers:
        print_table(_lines_of(request, answers))


def _lines_of(
    request: Request,
    answers: Sequence[Header],
    reasons: Sequence[str] = (),
    marks: Sequence[str] = (),
    places: Sequence[str] = (),
) -> list[list[str]]:
    """The answers as a table. Marks and reasons why they matched, if there are any, follow its first column.

    The places where they matched are its last column, which is never cut.
    """
    columns = columns_of(request)
    rows = [[column.title for column in columns]]
    for answer in answers:
        rows.append([cut(column.cell(answer)) for column in columns])
    for title, notes in (("Matched", reasons), ("Mixed", marks)):
        if any(notes):
            for row, note in zip(rows, [title, *notes], strict=True):
                row.insert(1, cut(note))
    if any(places):
        for row, place in zip(rows, ["Found in", *places], strict=True):
            row.append(place)
    return rows


def _table(search: Search) -> bool:
    rows = list(search.matches())
    noun, plural = search.nouns
    lines = _lines_of(
        search.request,
        [row.answer for row in rows],
        reasons=[row.why for row in rows],
        marks=[row.mark for row in rows],
        places=["; ".join(f"{found.attribute}: {found.value}" for found in row.found_in) for row in rows],
    )
    if rows:
        print_table(search.list_columns.table([row.entity for row in rows], lines, cut))
    remaining = search.count() - search.offset - len(rows) if len(rows) == search.limit else 0
    if remaining > 0:
        entities = counted(remaining, f"more {noun}", f"more {plural}")
        tell(f"{entities}: use --limit, --offset or another --format.")
    elif not rows:
        tell(f"No {'further ' if search.offset else ''}{noun} matches.")
    return bool(rows)


def _json(search: Search) -> bool:
    is_any = False
    with closing(search.entities_and_answers()) as answers:
        for entity, answer in answers:
            before = ",\n" if is_any else "["
            sys.stdout.write(before + _json_text(search, entity, answer))
            is_any = True
    print("]" if is_any else "[]")
    return is_any


def _json_text(search: Search, entity: Entity, answer: Header) -> str:
    return harmless_json(orjson.dumps(to_json(answer) | search.list_columns.as_json(entity)))


def _write_each(items: Generator[T, None, None], line_of: Callable[[T], str]) -> bool:
    is_any = False
    with closing(items):
        for item in items:
            sys.stdout.write(line_of(item))
            is_any = True
    return is_any


def _json_lines(search: Search) -> bool:
    return _write_each(search.entities_and_answers(), lambda found: _json_text(search, *found) + "\n")


def _csv(search: Search) -> bool:
    columns = columns_of(search.request)
    shown = harmless if sys.stdout.isatty() else str
    with closing(_pages_of_lines(search, columns)) as pages:
        first = list(islice(pages, 1))  # A search that fails prints nothing.
        names = [column.name for column in columns]
        sys.stdout.write(csv_line(map(shown, search.list_columns.names(names) + names)))
        for lines in chain(first, pages):
            sys.stdout.write(csv_lines(map(shown, line) for line in lines))
    return bool(first)


def _pages_of_lines(search: Search, columns: list[Column]) -> Generator[list[Sequence[str]], None, None]:
    """For each page that has matches, the cells of each line, after those that a list adds."""
    search.prepare_for_a_table()
    stored_texts = StoredTexts(search.request, columns)
    with closing(search.pages_of_answers()) as pages:
        for page, found in pages:
            if not page:
                continue
            texts = stored_texts.of(page)
            other_columns = [column for column in columns if column.name not in texts]
            if other_columns:
                answers = list(found)
                for column in other_columns:
                    texts[column.name] = [column.cell(answer) for answer in answers]
            lines: list[Sequence[str]] = list(zip(*(texts[column.name] for column in columns), strict=True))
            if search.list_columns.adds_any:
                lines = list(chain.from_iterable(map(search.list_columns.before, page, lines)))
            yield lines


def _parquet(search: Search) -> bool:
    from dicomseek.query.tables.tables import write_parquet

    return bool(write_parquet(search, sys.stdout.buffer))


def _paths(search: Search) -> bool:
    is_terminal = sys.stdout.isatty()

    def line_of(path: str) -> str:
        if "\n" in path:  # As it is, it would read as two other paths.
            tell(f"The line break in {path} is spelt out.")
        return (harmless(path) if is_terminal or "\n" in path else path) + "\n"

    if _write_each(search.paths(), line_of):
        return True
    return search.count() > 0  # A match need not have a file.


def _count(search: Search) -> bool:
    count = search.count()
    print(count)
    return bool(count)


# Each returns whether there was anything to print.
PRINTERS = {
    "count": _count,
    "table": _table,
    "json": _json,
    "jsonl": _json_lines,
    "csv": _csv,
    "parquet": _parquet,
    "paths": _paths,
}

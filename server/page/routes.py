"""The search page, and the routes that only it uses. They are not a public interface."""

import shlex
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any

import orjson
from starlette.datastructures import QueryParams
from starlette.requests import Request as HttpRequest
from starlette.responses import Response
from starlette.routing import Route

from dicomseek.backend import Backend
from dicomseek.query import keys
from dicomseek.query.columns import Column, columns_of, csv_line
from dicomseek.query.explanation import explained
from dicomseek.query.request import UNIQUE_KEYS, Request, request_of
from dicomseek.query.search import Search
from dicomseek.server.records import Query, Records
from dicomseek.server.streaming import Piece, Pieces, Streamed, query_of, recorded
from dicomseek.settings.errors import UsageError
from dicomseek.values import attributes, private_dictionary
from dicomseek.values.header import CSA_ENTRIES, Header, attribute_at, items_of, note, shown_text

PAGE_SIZE = 25
_MOST_ROWS_OF_A_HEADER = 20_000
_LINES_IN_A_PIECE = 1000
_SWITCHES = ("case_sensitive", "accent_sensitive", "fuzzy")
_FOLDER = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_JSON = (("content-type", "application/json"),)

Check = Callable[[], None]


class Page:
    def __init__(self, backend: Backend, records: Records, threads: Executor) -> None:
        self._backend, self._records, self._threads = backend, records, threads

    def routes(self) -> list[Route]:
        def answering(make: Callable[[QueryParams, Query, Check], Pieces]) -> Callable[..., Any]:
            def pieces(http: HttpRequest, check: Check) -> Pieces:
                query = query_of("page", http)
                return recorded(self._records, query, make(http.query_params, query, check))

            async def endpoint(http: HttpRequest) -> Streamed:
                return Streamed(self._threads, partial(pieces, http))

            return endpoint

        def file(path: Path) -> Route:
            address = "/" if path.name == "index.html" else f"/page/{path.name}"
            return Route(address, lambda _: Response(path.read_bytes(), media_type=_TYPES[path.suffix]))

        asked = {"results": self._results, "facets": self._facets, "header": self._header, "export": self._export}
        return [
            *(file(path) for path in _FOLDER.iterdir() if path.suffix in _TYPES),
            *(Route(f"/page/{name}", answering(make)) for name, make in asked.items()),
            Route("/page/keywords", lambda _: Response(_keywords(), media_type="application/json")),
        ]

    def _request(self, asked: QueryParams) -> Request:
        options = {name: name in asked for name in _SWITCHES}
        found = keys.from_terms(map(keys.term_of, asked.getlist("key")))
        request = request_of(found, asked.get("level"), self._backend.settings.with_options(options))
        return replace(request.with_usual_attributes().with_values_from_below(), text=asked.get("q", ""))

    def _results(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = request = self._request(asked)
        if not (offset := asked.get("offset", "0")).isascii() or not offset.isdigit() or len(offset) > 12:
            raise UsageError("The offset must be a whole number.")
        search = self._backend.search(request, (), int(offset), PAGE_SIZE, check)
        columns = columns_of(search.request)
        columns = [column for column in columns if column.name not in UNIQUE_KEYS[1:] or column is not columns[-1]]
        unique = [Column((attributes.named(name),)) for name in UNIQUE_KEYS[: request.level + 1]]
        rows = [
            {"cells": [column.cell(answer) for column in columns], "ids": [column.cell(answer) for column in unique]}
            for answer in search.answers()
        ]
        query.answers = len(rows)
        target, body, remarks = explained(self._backend.indices, request)
        answer = {
            "total": search.count(),
            "warnings": search.warnings(),
            "size": PAGE_SIZE,
            "columns": [{"title": column.title, "vr": column.path[-1].vr} for column in columns],
            "rows": rows,
            "command": self._command(asked, request),
            "request": "\n".join(
                [
                    f"POST {target}",
                    orjson.dumps(body, option=orjson.OPT_INDENT_2).decode(),
                    *(f"# {one}" for one in remarks),
                ]
            ),
        }
        yield Piece(orjson.dumps(answer), headers=_JSON)

    def _command(self, asked: QueryParams, request: Request) -> str:
        settings, text = self._backend.settings, request.text.strip()
        flags = ["--index", settings.index, "--level", request.level.label]
        flags += [f"--{name.replace('_', '-')}" for name in _SWITCHES if name in asked]
        if not text:
            return shlex.join(["dicomseek", "find", *flags, *asked.getlist("key")])
        where = (word for key in asked.getlist("key") for word in ("--where", key))
        return shlex.join(["dicomseek", "search", *flags, *where, *["--"] * text.startswith("-"), text])

    def _facets(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = self._request(asked)
        facets = self._backend.search(query.request, check=check).facets()
        yield Piece(orjson.dumps(facets, default=lambda part: part._asdict()), headers=_JSON)

    def _header(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = replace(self._request(asked), whole=True, returned=())
        search = self._backend.search(query.request, limit=1, check=check)
        rows = [list(islice(_rows(answer, 0), _MOST_ROWS_OF_A_HEADER + 1)) for answer in search.answers()]
        query.answers = len(rows)
        found = rows[0] if rows else []
        paths = [path.encode("utf-8", "backslashreplace").decode() for path in islice(search.paths(), 100)]
        answer = {"rows": found[:_MOST_ROWS_OF_A_HEADER], "cut": len(found) > _MOST_ROWS_OF_A_HEADER, "paths": paths}
        yield Piece(orjson.dumps(answer), headers=_JSON)

    def _export(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = self._request(asked)
        search, as_csv = self._backend.search(query.request, check=check), asked.get("format") == "csv"
        name, kind = ("dicomseek.csv", "text/csv") if as_csv else ("dicomseek-paths.txt", "text/plain")
        headers = ("content-type", f"{kind}; charset=utf-8"), ("content-disposition", f'attachment; filename="{name}"')
        with closing(_csv(search) if as_csv else _paths(search)) as lines:
            while True:
                some = list(islice(lines, _LINES_IN_A_PIECE))
                query.answers += len(some)
                more = len(some) == _LINES_IN_A_PIECE
                yield Piece("".join(some).encode("utf-8", "surrogateescape"), more, headers=headers)
                if not more:
                    query.answers -= as_csv
                    return


def _csv(search: Search) -> Generator[str, None, None]:
    columns = columns_of(search.request)
    with closing(search.answers()) as answers:
        yield "\ufeff" + csv_line(column.name for column in columns)  # The mark tells a spreadsheet that it is UTF-8.
        yield from (csv_line(column.cell(answer) for column in columns) for answer in answers)


def _paths(search: Search) -> Generator[str, None, None]:
    with closing(search.paths()) as paths:
        yield from (path.replace("\n", "\\n") + "\n" for path in paths)


def _rows(header: Header, depth: int) -> Iterator[list[Any]]:
    """Depth, tag, name, VR and value."""
    for tag, element in sorted(header.items()):
        attribute, items = attribute_at(tag, header), items_of(element)
        vr, *_ = element
        value = f"{len(items)} item{'s' * (len(items) != 1)}" if vr == "SQ" else shown_text(element)
        yield [depth, f"({tag[:4]},{tag[4:]})", _name(tag, attribute), vr, value]
        for name, (entry_vr, text) in (note(element, CSA_ENTRIES) or {}).items():
            yield [depth + 1, "", attributes.csa(name).name, entry_vr, text]
        for number, item in enumerate(items, 1):
            yield from chain([[depth + 1, "", f"Item {number}", "", ""]], _rows(item, depth + 1))


def _name(tag: str, attribute: attributes.Attribute) -> str:
    """A private attribute also keeps the key that finds it."""
    if attribute.creator and (known := private_dictionary.look_up(tag, attribute.creator).name):
        return f"{known} · {attribute.name}"
    return "Private creator" if attributes.is_creator(tag) else attribute.name if attribute.name != tag else ""


@cache
def _keywords() -> bytes:
    """Those of the higher levels first, as they are the ones that people mostly want."""
    return orjson.dumps(
        [one.keyword for one in sorted(attributes.every_public(), key=lambda one: one.level) if one.key > "0002"]
    )

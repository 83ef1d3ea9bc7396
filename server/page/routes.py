"""The search page, and the routes that only it uses. They are not a public interface."""

import time
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from contextlib import closing
from dataclasses import replace
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any

import orjson
from starlette.datastructures import QueryParams
from starlette.responses import Response
from starlette.routing import Route

from dicomseek import history
from dicomseek.backend import Backend
from dicomseek.matching_series import advisor_of
from dicomseek.query.answers.issuers import with_several_issuers
from dicomseek.query.counting.concepts import completions
from dicomseek.query.counting.distribution import Distribution
from dicomseek.query.execution.ancestors import patients_to_keep_apart
from dicomseek.query.explanation import explained
from dicomseek.query.hints.hints import Hint
from dicomseek.query.hints.remarks import Offer
from dicomseek.query.parsing.request import UNIQUE_KEYS, Request
from dicomseek.query.parsing.sorting import sort_keys
from dicomseek.query.search import Search
from dicomseek.query.tables.columns import Column, columns_of, csv_line
from dicomseek.retrieve import decoders
from dicomseek.server.page.header_rows import rows_of
from dicomseek.server.page.questions import command_of, parameters_of, parameters_of_patient, request_from
from dicomseek.server.page.references import references_of
from dicomseek.server.page.report_rows import report_of
from dicomseek.server.records import Query, Records
from dicomseek.server.streaming import Check, Piece, Pieces, endpoint
from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import PATIENT_ID
from dicomseek.values.text.folding import fold

PAGE_SIZE = 25
_MOST_ROWS_OF_A_HEADER = 20_000
_LINES_IN_A_PIECE = 1000
_MOST_VALUES = 12
_MOST_PATHS = 100
_MOST_DIGITS_OF_AN_OFFSET = 12
_SECONDS_FOR_VALUES = 10
_ONLY_A_PART = "This study also holds instances of another patient. They are not shown or downloaded here."
_FOLDER = Path(__file__).parent / "static"
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_JSON = (("content-type", "application/json"),)


class Page:
    def __init__(self, backend: Backend, records: Records, threads: Executor) -> None:
        self._backend = backend
        self._records = records
        self._threads = threads
        serves_files = backend.settings.serves_files
        self._abilities: dict[str, Any] = {"files": serves_files, "pictures": serves_files and decoders.are_installed()}
        self._abilities["viewer"] = backend.settings.viewer_url

    def routes(self) -> list[Route]:
        def answering(make: Callable[[QueryParams, Query, Check], Pieces]) -> Callable[..., Any]:
            return endpoint(self._threads, self._records, "page", lambda http, *rest: make(http.query_params, *rest))

        def file(path: Path) -> Route:
            address = "/" if path.name == "index.html" else f"/page/{path.name}"
            return Route(address, lambda _: Response(path.read_bytes(), media_type=_TYPES[path.suffix]))

        asked = {"results": self._results, "facets": self._facets, "header": self._header, "export": self._export}
        asked["values"] = self._values
        asked["remarks"] = self._remarks
        asked["references"] = self._references
        asked["concepts"] = self._concepts
        asked["runs"] = self._runs
        return [
            *(file(path) for path in _FOLDER.iterdir() if path.suffix in _TYPES),
            *(Route(f"/page/{name}", answering(make)) for name, make in asked.items()),
            Route("/page/keywords", lambda _: Response(_keywords(), media_type="application/json")),
        ]

    def _request(self, asked: QueryParams) -> Request:
        with self._backend.suggesting_keywords():
            return request_from(asked, self._backend.settings)

    def _results(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = request = self._request(asked)
        offset = asked.get("offset", "0")
        if not offset.isascii() or not offset.isdigit() or len(offset) > _MOST_DIGITS_OF_AN_OFFSET:
            raise UsageError("The offset must be a whole number.")
        is_of_patients = request.level is Level.PATIENT
        # The link to a patient's studies needs attributes that are no columns.
        whole = replace(request, whole=is_of_patients)
        search = self._backend.search(whole, asked.getlist("sort"), int(offset), PAGE_SIZE, check)
        columns = columns_of(search.request)
        columns = [column for column in columns if column.name not in UNIQUE_KEYS[1:] or column is not columns[-1]]
        unique = [Column((attributes.named(name),)) for name in UNIQUE_KEYS[: request.level + 1]]
        matches = list(search.matches())
        kept_apart = patients_to_keep_apart(search.reader, request.level, [match.entity for match in matches])
        rows: list[dict[str, Any]] = [
            {
                "cells": [column.cell(match.answer) for column in columns],
                "ids": [column.cell(match.answer) for column in unique],
                "why": match.why,
                "mark": match.mark,
                "found": [found._asdict() for found in match.found_in],
                "patients": patients,
            }
            for match, patients in zip(matches, kept_apart, strict=True)
        ]
        if is_of_patients:
            _add_links_to_studies(search, rows, [match.answer for match in matches])
        query.answers = len(rows)
        target, body, remarks = explained(self._backend.indices, search.request)
        total = search.count()
        hints = [] if total or not self._backend.settings.remarks else self._backend.hints(search.request)
        warnings = [*search.warnings(), *map(_only_below, request.not_shown)]
        if request.patients:
            warnings.append(_ONLY_A_PART)
        about_gaps = self._backend.gaps().warning()
        if about_gaps:
            warnings.append(f'{about_gaps} See "Indexing runs" below.')
        answer = {
            "total": total,
            "readings": [reading._asdict() for reading in search.readings()],
            "hints": [_hint(hint) for hint in hints],
            "warnings": warnings,
            "size": PAGE_SIZE,
            "abilities": self._abilities,
            "columns": [_heading(column, request) for column in columns],
            "rows": rows,
            "command": command_of(asked, request, self._backend.settings.index),
            "request": "\n".join(
                [
                    f"POST {target}",
                    orjson.dumps(body, option=orjson.OPT_INDENT_2).decode(),
                    *(f"# {remark}" for remark in remarks),
                ]
            ),
        }
        yield Piece(orjson.dumps(answer), headers=_JSON)

    def _remarks(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        """What the results probably leave out. It is a request of its own, so that they need not wait for it."""
        query.request = self._request(asked)
        search = self._backend.search(query.request, check=check)
        offers = advisor_of(self._backend, search).advice().offers
        yield Piece(orjson.dumps(list(map(_offer, offers))), headers=_JSON)

    def _references(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        def search(parameters: QueryParams) -> Search:
            return self._backend.search(self._request(parameters), check=check)

        query.details["resource"] = "references"
        query.request = self._request(asked)
        found = references_of(search(asked).reader, query.request, asked, search)
        yield Piece(orjson.dumps(found), headers=_JSON)

    def _facets(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = self._request(asked)
        facets = self._backend.search(query.request, check=check).facets()
        yield Piece(orjson.dumps(facets, default=lambda part: part._asdict()), headers=_JSON)

    def _values(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        """The most frequent values of one attribute that hold the typed text."""
        query.details["attribute"] = asked.get("of", "")
        query.details["typed"] = asked.get("typed", "")
        deadline = time.monotonic() + _SECONDS_FOR_VALUES
        typed = fold(asked.get("typed", ""))

        def check_the_time() -> None:
            check()
            if time.monotonic() > deadline:
                raise UsageError("There are too many to count here. Narrow the search, or use `dicomseek values`.")

        query.request = self._request(asked)
        distribution = Distribution(self._backend.search(query.request, check=check_the_time), [asked.get("of", "")])
        rows = [(value, count) for (value,), count in distribution.counts() if typed in fold(value or "")]
        query.answers = len(rows[:_MOST_VALUES])
        answer = {"name": distribution.columns[0].name, "rows": rows[:_MOST_VALUES], "more": len(rows[_MOST_VALUES:])}
        yield Piece(orjson.dumps(answer | {"lacking": distribution.lacking}), headers=_JSON)

    def _concepts(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        """The keys that a text which begins with SR[ may become."""
        query.details["resource"] = "concepts"
        query.details["typed"] = asked.get("typed", "")
        keys = completions(self._backend.reader(check), asked.get("typed", ""))[:_MOST_VALUES]
        query.answers = len(keys)
        yield Piece(orjson.dumps(keys), headers=_JSON)

    def _header(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = replace(self._request(asked), whole=True, returned=())
        search = self._backend.search(query.request, limit=1, check=check)
        headers = list(search.answers())
        query.answers = len(headers)
        header = headers[0] if headers else {}
        found = list(islice(map(tuple, rows_of(header)), _MOST_ROWS_OF_A_HEADER + 1))
        paths = list(map(_as_text, islice(search.paths(), _MOST_PATHS)))
        answer: dict[str, Any] = {
            "rows": found[:_MOST_ROWS_OF_A_HEADER],
            "cut": len(found) > _MOST_ROWS_OF_A_HEADER,
            "paths": paths,
            "report": report_of(header),
        }
        answer["abilities"] = self._abilities
        yield Piece(orjson.dumps(answer), headers=_JSON)

    def _runs(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.details["resource"] = "runs"
        reader = self._backend.reader(check)
        sources = []
        for source in history.sources(reader):
            runs = [{"began": run.began, "summary": run.summary()} for run in source.runs]
            sources.append({"name": _as_text(source.source), "failed": source.failed, "runs": runs})
        failures = [{"file": _as_text(found.source), "cause": found.cause} for found in history.some_failures(reader)]
        answer = {"sources": sources, "failures": failures, "failed": history.gaps(reader).failed}
        yield Piece(orjson.dumps(answer), headers=_JSON)

    def _export(self, asked: QueryParams, query: Query, check: Check) -> Pieces:
        query.request = self._request(asked)
        search = self._backend.search(query.request, asked.getlist("sort"), check=check)
        as_csv = asked.get("format") == "csv"
        name, kind = ("dicomseek.csv", "text/csv") if as_csv else ("dicomseek-paths.txt", "text/plain")
        headers = ("content-type", f"{kind}; charset=utf-8"), ("content-disposition", f'attachment; filename="{name}"')
        with closing(_csv(search) if as_csv else _paths(search)) as lines:
            while True:
                batch = list(islice(lines, _LINES_IN_A_PIECE))
                query.answers += len(batch)
                more = len(batch) == _LINES_IN_A_PIECE
                yield Piece("".join(batch).encode("utf-8", "surrogateescape"), more, headers=headers)
                if not more:
                    if as_csv:
                        query.answers -= 1  # The heading is no answer.
                    return


def _as_text(path: str) -> str:
    """A file's name need not be valid UTF-8."""
    return path.encode("utf-8", "backslashreplace").decode()


def _add_links_to_studies(search: Search, rows: list[dict[str, Any]], patients: list[Header]) -> None:
    patient_ids = [text_of(patient, PATIENT_ID) for patient in patients]
    ambiguous = with_several_issuers(search.reader, patient_ids)
    for row, patient, patient_id in zip(rows, patients, patient_ids, strict=True):
        if patient_id:
            row["studies"] = parameters_of_patient(patient, with_issuer=patient_id in ambiguous)


def _heading(column: Column, request: Request) -> dict[str, Any]:
    try:
        is_sortable = bool(sort_keys(column.name, request.level))
    except UsageError:
        is_sortable = False
    return {"name": column.name, "title": column.title, "vr": column.path[-1].vr, "sortable": is_sortable}


def _only_below(attribute: Attribute) -> str:
    return f"{attribute.name} belongs to each {attribute.level.label}. Show {attribute.level.plural} to see it."


def _hint(hint: Hint) -> dict[str, Any]:
    ways = [
        {"change": change, "parameters": parameters_of(variation), "count": count}
        for change, variation, count in hint.ways
    ]
    return {"sentence": hint.sentence, "ways": ways}


def _offer(offer: Offer) -> dict[str, Any]:
    remark, variation = offer
    parameters = parameters_of(variation) if variation else None
    return {"sentence": remark.sentence, "change": remark.change, "parameters": parameters}


def _csv(search: Search) -> Generator[str, None, None]:
    columns = columns_of(search.request)
    with closing(search.answers()) as answers:
        yield "\ufeff" + csv_line(column.name for column in columns)  # The mark tells a spreadsheet that it is UTF-8.
        yield from (csv_line(column.cell(answer) for column in columns) for answer in answers)


def _paths(search: Search) -> Generator[str, None, None]:
    with closing(search.paths()) as paths:
        yield from (path.replace("\n", "\\n") + "\n" for path in paths)


@cache
def _keywords() -> bytes:
    """Returns all keywords as JSON. Those of the higher levels come first, as people mostly want them."""
    every = [*attributes.DERIVED.values(), *attributes.every_public()]
    return orjson.dumps(
        [
            attribute.keyword
            for attribute in sorted(every, key=lambda attribute: attribute.level)
            if attribute.key > "0002"
        ]
    )

"""The QIDO-RS resources (PS3.18 10.6)."""

from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import islice
from urllib.parse import quote

from starlette.requests import Request as HttpRequest
from starlette.routing import Route

from dicomseek.backend import Backend
from dicomseek.query.execution.entities import Entity
from dicomseek.query.search import Search
from dicomseek.server.dicomweb import media
from dicomseek.server.dicomweb.addresses import BASE, PATIENT_KEYS, service_url, warning
from dicomseek.server.dicomweb.qido_requests import AVAILABILITY, Parameters, parameters_of
from dicomseek.server.records import Query, Records
from dicomseek.server.streaming import Check, Piece, Pieces, endpoint, refusal
from dicomseek.sources.dicomweb.connection import path_to
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header, is_left_out, text_of
from dicomseek.values.headers.identity import UIDS

_RESOURCES = {
    "/studies": Level.STUDY,
    "/series": Level.SERIES,
    "/instances": Level.INSTANCE,
    "/studies/{StudyInstanceUID}/series": Level.SERIES,
    "/studies/{StudyInstanceUID}/instances": Level.INSTANCE,
    "/studies/{StudyInstanceUID}/series/{SeriesInstanceUID}/instances": Level.INSTANCE,
}
_RETRIEVE_URL = "00081190"
_IN_ONE_PIECE = 1000
_LONGEST_QUOTED_NAME = 40


class Qido:
    def __init__(self, backend: Backend, records: Records, threads: Executor) -> None:
        self._backend = backend
        self._records = records
        self._threads = threads
        self._settings = backend.settings

    def routes(self) -> list[Route]:
        def route(path: str, level: Level) -> Route:
            return Route(BASE + path, endpoint(self._threads, self._records, "QIDO-RS", partial(self._pieces, level)))

        # Some clients end a path with a slash, and a redirect would lose their credentials.
        return [route(path + end, level) for end in ("", "/") for path, level in _RESOURCES.items()]

    def _pieces(self, level: Level, http: HttpRequest, query: Query, check: Check) -> Pieces:
        asked = parameters_of(http.scope["query_string"])
        if not (form := media.negotiate(asked.accept or ",".join(http.headers.getlist("accept")), asked.charset)):
            yield refusal(
                406, 'Accept application/dicom+json or multipart/related; type="application/dicom+xml", in UTF-8.'
            )
            return
        query.request = asked.request(level, http.path_params, self._settings)
        search = self._backend.search(query.request, asked.sort, asked.offset, asked.limit, check)
        service = service_url(http)
        base = service if self._settings.serves_files else self._settings.wado_url
        with closing(search.entities_and_answers()) as matches:
            encoded = (form.encode(self._completed(*match, level, asked.whole, base)) for match in matches)
            batch = list(islice(encoded, _IN_ONE_PIECE + 1))
            headers = _headers(asked, search, len(batch), service)
            if not batch and not self._settings.empty_as_200:
                yield Piece(b"", False, 204, headers)
                return
            before = form.start
            while True:
                more = len(batch) > _IN_ONE_PIECE
                query.answers += len(batch)
                body = before + form.between.join(batch) + (b"" if more else form.end)
                yield Piece(body, more, 200, (("content-type", form.content_type), *headers))
                if not more:
                    return
                batch = list(islice(encoded, _IN_ONE_PIECE + 1))
                before = form.between if batch else b""

    def _completed(self, entity: Entity, answer: Header, level: Level, whole: bool, base: str | None) -> Header:
        if whole:  # File meta information is no part of a data set, and bulk data would look empty.
            answer = {tag: element for tag, element in answer.items() if tag[:4] != "0002" and not is_left_out(element)}
        if base:
            url = base.rstrip("/") + path_to(*(text_of(answer, tag) for tag in UIDS[:level]))
            if not entity.only_patients:
                answer[_RETRIEVE_URL] = ["UR", url]
            elif self._settings.serves_files:  # Another archive would send the other patients' instances too.
                answer[_RETRIEVE_URL] = ["UR", f"{url}?{PATIENT_KEYS}={','.join(entity.only_patients)}"]
        if self._settings.serves_files:
            answer[AVAILABILITY] = ["CS", "ONLINE"]
        return answer


def _headers(asked: Parameters, search: Search, in_hand: int, service: str) -> tuple[tuple[str, str], ...]:
    """Returns the Warning and X-Total-Count headers. The matches are counted only if the page is full or empty."""
    headers = [
        ("warning", f"299 {service}: The parameter {quote(name[:_LONGEST_QUOTED_NAME])} is not known and was ignored")
        for name in asked.ignored
    ]
    headers += [warning(service, text) for text in (*asked.warnings, *search.warnings_so_far())]
    has_all = in_hand <= _IN_ONE_PIECE and in_hand != asked.limit
    if asked.total or (asked.limit is not None and not has_all):
        total = asked.offset + in_hand if has_all and in_hand else search.count()
        if asked.limit is not None and (remaining := total - asked.offset - asked.limit) > 0:
            headers.append(
                ("warning", f"299 {service}: There are {remaining} additional results that can be requested")
            )
        if asked.total:
            headers.append(("x-total-count", str(total)))
    return tuple(headers)

"""QIDO-RS searches (PS3.18 10.6), one request at a time."""

import re
from contextlib import nullcontext
from http import HTTPStatus

import orjson

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.capped.interface import Answer, Query
from dicomseek.sources.capped.known import INSTANCE_COUNT
from dicomseek.sources.dicomweb.connection import NOT_DICOM_JSON, Connection, Refusal
from dicomseek.sources.load import Limit
from dicomseek.values.codecs import dicom_json
from dicomseek.values.headers.header import Header

_PAGE_SIZES = (1000, 200, 100, 25)
_TRY_A_SMALLER_PAGE = (HTTPStatus.BAD_REQUEST, HTTPStatus.UNPROCESSABLE_ENTITY)
_TRY_A_NARROWER_QUERY = (
    *_TRY_A_SMALLER_PAGE,
    HTTPStatus.REQUEST_ENTITY_TOO_LARGE,
    HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE,
)
# The Warning of PS3.18 8.3.4.4.1, in today's words and in those of older editions.
_MORE_RESULTS = re.compile(r"(?<!\b0 )(?<!\bno )additional results", re.IGNORECASE)

Keys = dict[str, str]


class Searches:
    """A DICOMweb archive as the `Server` of a listing."""

    has_offsets = True

    def __init__(self, connection: Connection, requests_at_once: Limit | None = None) -> None:
        """Without `requests_at_once`, the caller keeps to that limit itself."""
        self._connection = connection
        self._requests_at_once = requests_at_once
        self._page_sizes: tuple[int, ...] = _PAGE_SIZES
        """The sizes to try, the largest first. Once the server has taken one, only that is left."""

    def ask(self, query: Query, offset: int = 0, limit: int | None = None) -> Answer:
        try:
            return self.page(f"/{query.level.plural}", _keys_of(query), offset, limit)
        except Refusal as refusal:
            if refusal.status not in _TRY_A_NARROWER_QUERY:
                raise
            return Answer([], objection=str(refusal))

    def page(self, path: str, keys: Keys, offset: int = 0, limit: int | None = None) -> Answer:
        """One page of matches. Without a limit, it is as large as the server allows."""
        if limit is not None:
            return self._request(path, keys, offset, limit)
        sizes = list(self._page_sizes)
        while True:
            size = sizes.pop(0)
            try:
                answer = self._request(path, keys, offset, size)
            except Refusal as refusal:
                if refusal.status not in _TRY_A_SMALLER_PAGE or not sizes:
                    raise
            else:
                self._page_sizes = (size,)
                return answer

    def _request(self, path: str, keys: Keys, offset: int, limit: int) -> Answer:
        parameters = keys | {"limit": limit, "offset": offset}
        if path == "/studies":
            parameters["includefield"] = INSTANCE_COUNT
        turn = self._requests_at_once.taken() if self._requests_at_once else nullcontext()
        with turn, self._connection.get(self._connection.base + path, parameters) as response:
            body = response.content
        tells_of_more = bool(_MORE_RESULTS.search(response.headers.get("Warning", "")))
        return Answer(_matches_in(body), tells_of_more=tells_of_more)


def _keys_of(query: Query) -> Keys:
    keys = {}
    if query.study_date:
        keys["StudyDate"] = f"{query.study_date.first:%Y%m%d}-{query.study_date.last:%Y%m%d}"
    if query.is_undated:
        keys["StudyDate"] = '""'
        keys["emptyvaluematching"] = "true"
    if query.patient_id is not None:
        keys["PatientID"] = query.patient_id
    if query.modality is not None:
        keys["ModalitiesInStudy"] = query.modality
    return keys


def _matches_in(body: bytes) -> list[Header]:
    if not body:
        return []
    try:
        models = orjson.loads(body)
    except orjson.JSONDecodeError:
        raise InvalidDicom(NOT_DICOM_JSON) from None
    if not isinstance(models, list):
        raise InvalidDicom(NOT_DICOM_JSON)
    return [dicom_json.from_json(model) for model in models]

"""The WADO-RS resources (PS3.18 10.4) and WADO-URI (PS3.18 9)."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

from starlette.requests import Request as HttpRequest
from starlette.routing import Route

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.parser import Parser
from dicomseek.query.parsing.request import UNIQUE_KEYS, Request, request_of
from dicomseek.retrieval import Retrieval
from dicomseek.retrieve.errors import NoSuchPart, NotConvertible, Unavailable
from dicomseek.retrieve.held import Held, Holdings, key_of
from dicomseek.retrieve.instance_file import CHUNK, InstanceFile
from dicomseek.retrieve.syntaxes import EXPLICIT
from dicomseek.retrieve.views import View
from dicomseek.server.dicomweb import media, metadata, parts
from dicomseek.server.dicomweb.addresses import BASE, PATIENT_KEYS, service_url
from dicomseek.server.dicomweb.bodies import Body
from dicomseek.server.dicomweb.media import Wish, wishes_in
from dicomseek.server.dicomweb.wado_requests import frame_numbers, steps_to_bulk_data, view_of
from dicomseek.server.dicomweb.whole_instances import DICOM, ZIP, WholeInstances
from dicomseek.server.dicomweb.zips import IN_A_ZIP
from dicomseek.server.downloads import Busy, Downloads
from dicomseek.server.records import Query, Records
from dicomseek.server.streaming import Check, Pieces, endpoint, refusal
from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.settings.options import Matching
from dicomseek.sources.dicomweb.connection import TRANSFER_ERRORS, path_to
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level

_INSTANCE = "/studies/{a}/series/{b}/instances/{c}"
_ENTITIES = "/studies/{a}", "/studies/{a}/series/{b}", _INSTANCE
_OF_WADO_URI = ("studyuid", "seriesuid", "objectuid")
_OF_A_PATIENT = ("PatientID", "IssuerOfPatientID")
_THUMBNAIL = 128, 128
_STATUSES = {NoSuchPart: 404, NotConvertible: 406, Unavailable: 410}
_NOT_INDEXED = "it is not in the index"


@dataclass(slots=True)
class _Asked:
    uids: list[str]
    parameters: dict[str, str]
    """Those of the query by their names in lower case, and the frames or the steps in the path."""
    accept: str
    service: str
    query: Query
    holdings: Holdings
    opened: ExitStack
    """It is closed when the answer has been sent."""

    @property
    def wishes(self) -> list[Wish]:
        return wishes_in(self.accept)

    @property
    def frames(self) -> list[int]:
        text = self.parameters.get("Frames") or self.parameters.get("framenumber")
        return frame_numbers(text) if text else []

    def instances(self) -> list[Held]:
        tags = IN_A_ZIP.tags if ZIP in self.accept.lower() else ()
        found = list(self.holdings.under(*key_of(self.uids), tags))
        if not found:
            raise NoSuchPart(_NOT_INDEXED)
        return found


class Wado:
    def __init__(self, retrieval: Retrieval, records: Records) -> None:
        self._retrieval = retrieval
        self._records = records
        self._decoders = retrieval.decoders
        self._downloads = Downloads(retrieval.backend.settings)
        self._threads = ThreadPoolExecutor(retrieval.backend.settings.max_connections, "retrieve")

    def routes(self) -> list[Route]:
        def route(path: str, protocol: str, make: Callable[[_Asked], Body]) -> Route:
            return Route(path, endpoint(self._threads, self._records, protocol, partial(self._pieces, make)))

        of_pictures = {"/rendered": self._rendered, "/thumbnail": self._thumbnail}
        of_any = {"": self._whole, "/metadata": self._metadata} | of_pictures
        of_frames = {"": self._frames} | of_pictures
        made: dict[str, Callable[[_Asked], Body]] = {}
        for entity in _ENTITIES:
            for ending, make in of_any.items():
                made[entity + ending] = make
        for ending, make in of_frames.items():
            made[f"{_INSTANCE}/frames/{{Frames}}{ending}"] = make
        made[f"{_INSTANCE}/bulkdata/{{Steps:path}}"] = self._bulk_data
        resources = [route(BASE + path + end, "WADO-RS", make) for path, make in made.items() for end in ("", "/")]
        return [*resources, route("/wado", "WADO-URI", self._by_uri)]

    def _pieces(self, make: Callable[[_Asked], Body], http: HttpRequest, query: Query, check: Check) -> Pieces:
        parameters = {name.lower(): value for name, value in http.query_params.items()} | http.path_params
        uids = [http.path_params[name] for name in "abc" if name in http.path_params]
        if not uids:
            uids = [parameters.get(name, "") for name in _OF_WADO_URI]
        if not all(uids):
            raise UsageError("WADO-URI needs studyUID, seriesUID and objectUID.")
        query.request = self._for_the_records(uids)
        query.details["resource"] = http.url.path
        accept = parameters.get("accept") or ",".join(http.headers.getlist("accept"))
        has_begun = False
        try:
            self._retrieval.check_nothing_is_excluded()
            with self._downloads.one_more(), ExitStack() as opened:
                holdings = self._retrieval.holdings(check, self._patients(parameters, check))
                asked = _Asked(uids, parameters, accept, service_url(http), query, holdings, opened)
                for piece in make(asked).pieces():
                    has_begun = True
                    yield piece
        except Busy as error:
            yield refusal(503, f"{error}.", ("retry-after", "5"))
        except (NoSuchPart, NotConvertible, Unavailable) as error:
            if has_begun:
                raise
            query.answers = 0
            yield refusal(_STATUSES[type(error)], f"This cannot be sent: {error}.")

    def _patients(self, parameters: dict[str, str], check: Check) -> list[str] | None:
        """Returns the keys of the only patients whose instances may be sent, or None if the request names none."""
        linked = parameters[PATIENT_KEYS].split(",") if PATIENT_KEYS in parameters else None
        texts = {name: parameters.get(name.lower(), "") for name in _OF_A_PATIENT}
        if not texts["PatientID"]:
            return linked
        asked = tuple(keys.Key(attributes.named(name), text=text) for name, text in texts.items() if text)
        request = request_of(asked, Level.PATIENT, Matching(literal=True).for_the_standard())
        search = self._retrieval.backend.search(replace(request, patients=tuple(linked or ())), check=check)
        return [patient.key for page in search.entities() for patient in page]

    def _for_the_records(self, uids: list[str]) -> Request:
        asked = (keys.Key(attributes.named(name), text=uid) for name, uid in zip(UNIQUE_KEYS[1:], uids, strict=False))
        return Request(Level(len(uids)), tuple(asked), (), Parser(self._retrieval.backend.settings, None))

    def _file(self, asked: _Asked, held: Held | None = None) -> InstanceFile:
        file = asked.opened.enter_context(self._retrieval.finder.file_of(held or asked.instances()[0]))
        asked.query.answers += 1
        return file

    def _whole(self, asked: _Asked, wishes: list[Wish] | None = None) -> Body:
        whole = WholeInstances(self._retrieval, asked.query, asked.service)
        return whole.body(asked.instances(), wishes or asked.wishes, is_one=len(asked.uids) == Level.INSTANCE)

    def _metadata(self, asked: _Asked) -> Body:
        if not (form := media.negotiate(asked.accept.replace("dicom json", "dicom+json") or "*/*")):
            raise NotConvertible(
                'metadata is application/dicom+json or multipart/related; type="application/dicom+xml"'
            )
        headers = asked.opened.enter_context(closing(asked.holdings.headers(*key_of(asked.uids))))
        if not (first := next(headers, None)):
            raise NoSuchPart(_NOT_INDEXED)
        return Body(form.content_type, metadata.chunks_of(chain([first], headers), form, asked.service, asked.query))

    def _frames(self, asked: _Asked) -> Body:
        numbers = asked.frames
        (held,) = asked.instances()
        if passed_on := self._frames_of_its_archive(asked, held):
            return passed_on
        return parts.frames_of(self._file(asked, held), numbers, asked.wishes, self._decoders)

    def _frames_of_its_archive(self, asked: _Asked, held: Held) -> Body | None:
        """Returns the frames as the instance's DICOMweb archive sends them, to spare its download; else None."""
        with suppress(*TRANSFER_ERRORS, DicomseekError, ValueError):
            if len(held.copies) == 1 and (archive := self._retrieval.finder.archive_of(held.copies[0])):
                url = f"{archive.base}{path_to(*held.uids)}/frames/{','.join(map(str, asked.frames))}"
                response = asked.opened.enter_context(archive.get(url, accept=asked.accept or "*/*"))
                if (content_type := response.headers.get("Content-Type", "")).lower().startswith("multipart/related"):
                    asked.query.answers += 1
                    return Body(content_type, response.iter_content(CHUNK))
        return None

    def _bulk_data(self, asked: _Asked) -> Body:
        steps = steps_to_bulk_data(asked.parameters["Steps"].rstrip("/"))
        return parts.bulk_data_of(self._file(asked), steps, asked.wishes, self._decoders)

    def _thumbnail(self, asked: _Asked) -> Body:
        _, media_type = parts.picture_for(asked.wishes)
        return self._picture(asked, view_of(asked.parameters, _THUMBNAIL), [Wish(media_type, False, "")])

    def _rendered(self, asked: _Asked) -> Body:
        view = view_of(asked.parameters)
        wishes = asked.wishes
        if len(asked.uids) == Level.INSTANCE or not (wishes and wishes[0].is_multipart):
            return self._picture(asked, view, wishes)
        _, media_type = parts.picture_for(wishes)
        if not (images := [held for held in asked.instances() if held.pixel_bytes]):
            raise NotConvertible("it holds no image")
        view = view._replace(media_type=media_type)
        draw = partial(parts.pictures_of, numbers=(), view=view, decoders=self._decoders)
        return WholeInstances(self._retrieval, asked.query, asked.service).drawn(images, media_type, draw)

    def _picture(self, asked: _Asked, view: View, wishes: list[Wish]) -> Body:
        """Returns a picture of the instance, or of one image of the study or series."""
        numbers = asked.frames
        is_one = len(asked.uids) == Level.INSTANCE
        held = asked.instances()[0] if is_one else asked.holdings.typical(*key_of(asked.uids))
        if not held:
            raise NoSuchPart(_NOT_INDEXED)
        try:
            file = self._file(asked, held)
        except Unavailable:
            others = (image for image in asked.instances() if image.pixel_bytes and image.uids != held.uids)
            each = asked.opened.enter_context(closing(self._retrieval.finder.each(others)))
            another = next((found for _, found in each if isinstance(found, InstanceFile)), None)
            if not another:
                raise
            file = another
            asked.query.answers = 1
        return parts.rendered(file, numbers, view, wishes, self._decoders)

    def _by_uri(self, asked: _Asked) -> Body:
        given = asked.parameters
        if given.get("requesttype", "").upper() != "WADO":
            raise UsageError("requestType must be WADO.")
        for name in ("anonymize", "annotation", "region", "presentationuid"):
            if given.get(name, "").lower() not in ("", "no"):
                raise NotConvertible(f"the parameter {name} is not supported")
        (held,) = asked.instances()
        wishes = wishes_in(given.get("contenttype", ""))
        if any(wish.media_type == DICOM for wish in wishes[:1]) or not (held.pixel_bytes or given.get("contenttype")):
            wanted = "*" if given.get("useorig") == "true" else given.get("transfersyntax", "")  # Horos says useOrig.
            return self._whole(asked, [Wish(DICOM, False, syntax) for syntax in (*wanted.split(","), EXPLICIT)])
        return self._picture(asked, view_of(given), wishes)

"""The DICOM server: it admits clients, and hands each request to its service."""

import contextlib
import socket
import ssl
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, evt
from pynetdicom.association import Association
from pynetdicom.dimse_messages import C_CANCEL_RQ
from pynetdicom.dimse_primitives import C_GET, C_MOVE
from pynetdicom.events import Event
from pynetdicom.presentation import PresentationContext

from dicomseek.retrieval import Retrieval
from dicomseek.server.access import Access
from dicomseek.server.dimse import internals
from dicomseek.server.dimse.finding import answer_find
from dicomseek.server.dimse.identifiers import RETRIEVE_LEVELS, TOP_LEVELS, granted
from dicomseek.server.dimse.link import Link
from dicomseek.server.dimse.messages import Status
from dicomseek.server.dimse.retrieving import Retrieving
from dicomseek.server.listening import cannot_listen
from dicomseek.server.records import Query, Records

_VERIFICATION = "1.2.840.10008.1.1"
_SECONDS_TO_ASSOCIATE = 10
_LONGEST_PDU = 1 << 17
# Transient, by the service provider (PS3.8 Table 9-21).
_LOCAL_LIMIT_EXCEEDED = (2, 3, 2)


class DicomServer:
    def __init__(self, retrieval: Retrieval, access: Access, records: Records, tls: ssl.SSLContext | None) -> None:
        self._backend = retrieval.backend
        self._access = access
        self._records = records
        self._tls = tls
        self._settings = settings = retrieval.backend.settings
        self._retrieving = Retrieving(retrieval) if settings.retrieves else None
        self._links: dict[Association, Link] = {}
        self._silent: dict[socket.socket, None] = {}
        self._searching: set[Association] = set()

    def start(self) -> int:
        """Starts listening, and returns the port."""
        internals.turn_off_message_logging()
        address = self._settings.host, self._settings.dicom_port
        try:
            self._listener = internals.start_listener(self._entity(), address, self._handlers(), self._admit)
        except OSError as error:
            raise cannot_listen(*address, "--dicom-port", error) from None
        return int(self._listener.server_address[1])

    def _entity(self) -> AE:
        settings = self._settings
        entity = AE(settings.ae_title)
        entity.maximum_associations = sys.maxsize  # It would count connections that never became one.
        entity.maximum_pdu_size = _LONGEST_PDU
        entity.acse_timeout = _SECONDS_TO_ASSOCIATE
        entity.network_timeout = None
        entity.require_calling_aet = list(settings.allowed_ae_titles)
        for sop_class in (_VERIFICATION, *TOP_LEVELS, *(RETRIEVE_LEVELS if settings.retrieves else ())):
            entity.add_supported_context(sop_class, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
        return entity

    def _handlers(self) -> list[Any]:
        return [
            (evt.EVT_CONN_OPEN, self._on_open),
            (evt.EVT_CONN_CLOSE, lambda event: self._links.pop(event.assoc, None)),
            (evt.EVT_REJECTED, lambda event: self._records.finish(_query(event.assoc, "denied"))),
            (evt.EVT_REQUESTED, self._on_request),
            (evt.EVT_SOP_EXTENDED, _negotiate),
            (evt.EVT_DIMSE_RECV, self._on_message),
            (evt.EVT_C_ECHO, self._on_echo),
            (evt.EVT_C_FIND, self._on_find),
        ]

    def stop(self, seconds_to_finish: float) -> None:
        """Stops listening, waits at most so long for the requests under way, and closes all connections."""
        self._listener.shutdown()
        deadline = time.monotonic() + seconds_to_finish
        while self._searching and time.monotonic() < deadline:
            time.sleep(0.05)
        for link in list(self._links.values()):
            link.close()

    def _admit(self, connection: socket.socket, address: str) -> socket.socket | None:
        """Returns the connection once its client has sent something, or closes it and returns None."""
        self._silent[connection] = None
        try:
            if not self._access.allows_address(address):
                self._records.finish(Query("C-FIND", address, "", outcome="denied"))
                raise ConnectionRefusedError
            for oldest in list(self._silent)[: -self._settings.max_connections]:
                with contextlib.suppress(OSError):
                    oldest.shutdown(socket.SHUT_RDWR)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.settimeout(min(_SECONDS_TO_ASSOCIATE, self._settings.idle_seconds))
            if not connection.recv(1, socket.MSG_PEEK):
                raise ConnectionAbortedError
            admitted = self._tls.wrap_socket(connection, server_side=True) if self._tls else connection
            admitted.settimeout(self._settings.idle_seconds)
            return admitted
        except OSError:
            connection.close()
            return None
        finally:
            del self._silent[connection]

    def _on_open(self, event: Event) -> None:
        link = Link(event.assoc, self._settings.idle_seconds)
        link.take_over()
        self._links[event.assoc] = link
        if self._retrieving:
            internals.intercept_requests(event.assoc, partial(self._serve_retrieval, self._retrieving, event.assoc))
        unfinished = [link for association, link in list(self._links.items()) if not association.is_established]
        for link in unfinished[: -self._settings.max_connections - 1]:
            link.close()

    def _on_request(self, event: Event) -> None:
        if sum(association.is_established for association in list(self._links)) >= self._settings.max_connections:
            event.assoc.acse.send_reject(*_LOCAL_LIMIT_EXCEEDED)
            event.assoc.kill()
        elif self._retrieving:
            self._retrieving.agree_to_send(event.assoc)

    def _serve_retrieval(
        self, retrieving: Retrieving, association: Association, request: Any, context: PresentationContext
    ) -> bool:
        """Answers a valid C-GET or C-MOVE, and returns whether the request was one."""
        link = self._links.get(association)
        is_retrieval = isinstance(request, C_GET | C_MOVE) and context.abstract_syntax in RETRIEVE_LEVELS
        if not (is_retrieval and link and request.is_valid_request):
            return False
        with self._answering(association, link) as query:
            retrieving.answer(association, link, request, context, query)
        return True

    @contextlib.contextmanager
    def _answering(self, association: Association, link: Link) -> Iterator[Query]:
        """Counts the association as busy for one request, and then records that request."""
        query = _query(association)
        link.begin_request()
        self._searching.add(association)
        try:
            yield query
        finally:
            self._searching.discard(association)
            link.end_request()
        self._records.finish(query)

    def _on_message(self, event: Event) -> None:
        """Notes a C-CANCEL, which pynetdicom forgets if it comes before it has begun on the request."""
        is_cancel = isinstance(event.message, C_CANCEL_RQ)
        self._links[event.assoc].cancelled = event.message.command_set.MessageIDBeingRespondedTo if is_cancel else None

    def _on_echo(self, event: Event) -> int:
        self._links[event.assoc].begin_request()
        return Status.SUCCESS

    def _on_find(self, event: Event) -> Iterator[tuple[int | Dataset, None]]:
        link = self._links[event.assoc]
        with self._answering(event.assoc, link) as query:
            final_status = answer_find(self._backend, event, link, query)
        yield final_status, None


def _query(association: Association, outcome: str = "failed") -> Query:
    return Query("C-FIND", association.requestor.address, association.requestor.ae_title, outcome=outcome)


def _negotiate(event: Any) -> dict[str, bytes]:
    """Returns the options that we grant of those offered in extended negotiation, by SOP class."""
    ours = (*TOP_LEVELS, *RETRIEVE_LEVELS)
    return {
        sop_class: granted(sop_class, offer)
        for sop_class, offer in event.app_info.items()
        if offer and sop_class in ours
    }

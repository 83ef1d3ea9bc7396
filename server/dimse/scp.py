"""The DICOM server: its associations, C-ECHO and C-FIND."""

import contextlib
import socket
import ssl
import sys
import threading
import time
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

from pydicom import Dataset
from pydicom.uid import ExplicitVRLittleEndian, ImplicitVRLittleEndian
from pynetdicom import AE, _config, evt
from pynetdicom.association import Association
from pynetdicom.dimse_messages import C_CANCEL_RQ
from pynetdicom.dimse_primitives import C_GET, C_MOVE
from pynetdicom.events import Event
from pynetdicom.transport import ThreadedAssociationServer

from dicomseek.retrieval import Retrieval
from dicomseek.server.access import Access, cannot_listen
from dicomseek.server.dimse.identifiers import RETRIEVE_LEVELS, TOP_LEVELS, find_of, gist, granted
from dicomseek.server.dimse.link import LARGEST_IDENTIFIER, Link
from dicomseek.server.dimse.messages import RESPONSE, Service, Status, command, comment_of
from dicomseek.server.dimse.retrieving import Retrieving
from dicomseek.server.records import Abandoned, Query, Records, log_failure
from dicomseek.settings.errors import IndexNotFound, InvalidDicom, InvalidKey
from dicomseek.values.codecs import decoding, encoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import text_of
from dicomseek.values.parsing.syntax import syntax
from dicomseek.values.text.charsets import Repertoire

_VERIFICATION = "1.2.840.10008.1.1"
_SECONDS_TO_ASSOCIATE = 10
_SECONDS_TO_FINISH = 5
_LEFT_OUT = "A key asks about bulk data, which is not in the index"
_SENT_TOGETHER = 50
# Transient, by the service provider (PS3.8 Table 9-21).
_LOCAL_LIMIT_EXCEEDED = (2, 3, 2)


def _with_comment(status: Status, comment: str, tag: int | None = None) -> Dataset:
    failure = Dataset()
    failure.Status, failure.ErrorComment = int(status), comment_of(comment)
    if tag is not None:
        failure.OffendingElement = tag
    return failure


class _Listener(ThreadedAssociationServer):
    """Waits for a client's first bytes in the client's own thread, so that a silent one holds up no one."""

    daemon_threads = True
    block_on_close = False
    request_queue_size = 128
    owner: "DicomServer"

    def service_actions(self) -> None:
        """pynetdicom would stop every thread for a full garbage collection here."""

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        if connection := self.owner.admit(request, client_address[0]):
            super().process_request_thread(connection, client_address)


class DicomServer:
    def __init__(self, retrieval: Retrieval, access: Access, records: Records, tls: ssl.SSLContext | None) -> None:
        self._backend, self._access, self._records, self._tls = retrieval.backend, access, records, tls
        self._settings = settings = retrieval.backend.settings
        self._retrieving = Retrieving(retrieval) if settings.retrieves else None
        self._links: dict[Association, Link] = {}
        self._silent: dict[socket.socket, None] = {}
        self._searching: set[Association] = set()
        # pynetdicom would decode each identifier to log it, patients' names and all.
        _config.LOG_HANDLER_LEVEL = "none"
        _config.LOG_REQUEST_IDENTIFIERS = _config.LOG_RESPONSE_IDENTIFIERS = False
        self._entity = entity = AE(settings.ae_title)
        entity.maximum_associations = sys.maxsize  # It would count connections that never became one.
        entity.maximum_pdu_size = 1 << 17
        entity.acse_timeout, entity.network_timeout = _SECONDS_TO_ASSOCIATE, None
        entity.require_calling_aet = list(settings.allowed_ae_titles)
        for sop_class in (_VERIFICATION, *TOP_LEVELS, *(RETRIEVE_LEVELS if settings.retrieves else ())):
            entity.add_supported_context(sop_class, [ExplicitVRLittleEndian, ImplicitVRLittleEndian])
        handlers: list[Any] = [
            (evt.EVT_CONN_OPEN, self._on_open),
            (evt.EVT_CONN_CLOSE, lambda event: self._links.pop(event.assoc, None)),
            (evt.EVT_REJECTED, lambda event: self._records.finish(_query(event.assoc, "denied"))),
            (evt.EVT_REQUESTED, self._on_request),
            (evt.EVT_SOP_EXTENDED, _negotiate),
            (evt.EVT_DIMSE_RECV, self._on_message),
            (evt.EVT_C_ECHO, self._on_echo),
            (evt.EVT_C_FIND, self._on_find),
        ]
        address = settings.host, settings.dicom_port
        try:
            listener: Any = entity.make_server(address, evt_handlers=handlers, server_class=_Listener)
        except OSError as error:
            raise cannot_listen(*address, "--dicom-port", error) from None
        listener.owner, self._listener = self, listener
        self.port: int = self._listener.server_address[1]

    def start(self) -> None:
        self._entity._servers.append(self._listener)
        threading.Thread(target=self._listener.serve_forever, args=(0.1,), daemon=True).start()

    def stop(self) -> None:
        """Searches under way get a moment to finish."""
        self._listener.shutdown()
        deadline = time.monotonic() + _SECONDS_TO_FINISH
        while self._searching and time.monotonic() < deadline:
            time.sleep(0.05)
        for link in list(self._links.values()):
            link.close()

    def admit(self, connection: socket.socket, address: str) -> socket.socket | None:
        """The connection, once it has said something; None if it has been closed."""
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
        self._links[event.assoc] = Link(event.assoc, self._settings.idle_seconds)
        if self._retrieving:
            event.assoc._serve_request = partial(self._serve, self._retrieving, event.assoc)  # type: ignore[method-assign]
        unfinished = [link for association, link in list(self._links.items()) if not association.is_established]
        for link in unfinished[: -self._settings.max_connections - 1]:
            link.close()

    def _on_request(self, event: Event) -> None:
        if sum(association.is_established for association in list(self._links)) >= self._settings.max_connections:
            event.assoc.acse.send_reject(*_LOCAL_LIMIT_EXCEEDED)
            event.assoc.kill()
        elif self._retrieving:
            self._retrieving.agree_to_send(event.assoc)

    def _serve(self, retrieving: Retrieving, association: Association, request: Any, context_id: int) -> None:
        """Takes C-GET and C-MOVE out of pynetdicom's hands."""
        context, link = association._accepted_cx.get(context_id), self._links.get(association)
        is_ours = isinstance(request, C_GET | C_MOVE) and context and context.abstract_syntax in RETRIEVE_LEVELS
        if not (is_ours and link and request.is_valid_request):
            return Association._serve_request(association, request, context_id)
        link.begin_request()
        self._searching.add(association)
        try:
            retrieving.answer(association, link, request, context, query := _query(association))
        finally:
            self._searching.discard(association)
            association.dimse.cancel_req = {}
            link.end_request()
        return self._records.finish(query)

    def _on_message(self, event: Event) -> None:
        """pynetdicom forgets a C-CANCEL that comes before it has begun on the request."""
        is_cancel = isinstance(event.message, C_CANCEL_RQ)
        self._links[event.assoc].cancelled = event.message.command_set.MessageIDBeingRespondedTo if is_cancel else None

    def _on_echo(self, event: Event) -> int:
        self._links[event.assoc].begin_request()
        return Status.SUCCESS

    def _on_find(self, event: Event) -> Iterator[tuple[int | Dataset, None]]:
        link, query = self._links[event.assoc], _query(event.assoc)
        link.begin_request()
        self._searching.add(event.assoc)
        final: int | Dataset
        try:
            final = self._find(event, link, query)
        except InvalidKey as error:
            query.outcome, final = "refused", _with_comment(Status.IDENTIFIER_DOES_NOT_FIT, gist(error), error.tag)
        except InvalidDicom as error:
            query.outcome, final = "refused", _with_comment(Status.UNREADABLE, f"Bad identifier: {error}")
        except Abandoned:
            query.outcome, final = "cancelled", int(Status.CANCELLED)
        except Exception as error:
            log_failure(error)
            comment = "Nothing has been indexed yet" if isinstance(error, IndexNotFound) else "The search engine failed"
            final = _with_comment(Status.ENGINE_FAILED, comment)
        finally:
            self._searching.discard(event.assoc)
            link.end_request()
        self._records.finish(query)
        yield final, None

    def _find(self, event: Event, link: Link, query: Query) -> int | Dataset:
        message: Any = event.request
        data, sop_class = message.Identifier.getvalue(), event.context.abstract_syntax
        if len(data) > LARGEST_IDENTIFIER:
            query.outcome = "refused"
            return _with_comment(
                Status.OUT_OF_RESOURCES, f"The identifier is over the limit of {LARGEST_IDENTIFIER >> 20} MB"
            )
        explicit = event.context.transfer_syntax == ExplicitVRLittleEndian
        identifier = decoding.parse(data, decoding.Context(syntax(explicit=explicit)))
        negotiated = event.assoc.acceptor.sop_class_extended.get(sop_class) or b""
        query.request, added, all_returned = find_of(identifier, sop_class, negotiated, self._settings)
        repertoire = Repertoire.declared(text_of(identifier, attributes.CHARACTER_SET))
        status = Status.PENDING if all_returned else Status.PENDING_WITHOUT_SOME_KEYS
        fields = {"AffectedSOPClassUID": sop_class, "MessageIDBeingRespondedTo": message.MessageID, "Status": status}
        pending, check = (
            command(RESPONSE | Service.FIND, has_data_set=True, **fields),
            partial(link.check, message.MessageID),
        )
        search = self._backend.search(query.request, check=check)
        with contextlib.closing(search.answers()) as answers:
            while some := [
                encoding.encode(one | added, repertoire, explicit=explicit) for one in islice(answers, _SENT_TOGETHER)
            ]:
                check()
                link.send_responses(event.context.context_id, pending, some)
                query.answers += len(some)
        is_incomplete = not query.answers and search.warnings()
        query.outcome = "success"
        return _with_comment(Status.SUCCESS, _LEFT_OUT) if is_incomplete else int(Status.SUCCESS)


def _query(association: Association, outcome: str = "failed") -> Query:
    return Query("C-FIND", association.requestor.address, association.requestor.ae_title, outcome=outcome)


def _negotiate(event: Any) -> dict[str, bytes]:
    offers = {sop_class: offer for sop_class, offer in event.app_info.items() if offer}
    return {one: granted(one, offer) for one, offer in offers.items() if one in (*TOP_LEVELS, *RETRIEVE_LEVELS)}

"""An association that we ask for. pynetdicom negotiates it; messages stream, where it would hold each one whole."""

import contextlib
import selectors
import socket
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Self

from pydicom.uid import UID
from pynetdicom import build_context, build_role
from pynetdicom.pdu import A_ASSOCIATE_AC, A_ASSOCIATE_RQ
from pynetdicom.pdu_primitives import A_ASSOCIATE, ImplementationClassUIDNotification, MaximumLengthNotification

from dicomseek.retrieve.conversion import IMPLEMENTATION_UID
from dicomseek.server.dimse.messages import Command, message
from dicomseek.server.dimse.wire import HEAD, PeerFailed, Wire, acknowledge_at_once, failing
from dicomseek.settings.peers import Peer

MOST_CONTEXTS = 128
_APPLICATION_CONTEXT = UID("1.2.840.10008.3.1.1.1")
_ACCEPTED = 2
_REJECTED = 3
_RELEASE_REQUEST = 5
_ABORT_REQUEST = 7
_RELEASE = struct.pack(">BxL4x", _RELEASE_REQUEST, 4)
_ABORT = struct.pack(">BxL4x", _ABORT_REQUEST, 4)
_CONTEXT_ACCEPTED = 0
_OUR_LONGEST_PDU = 1 << 17
_SECONDS_TO_CONNECT = 10
_SECONDS_TO_ANSWER = 600
_TICK = 0.05

Offer = tuple[str, Sequence[str]]
"""A SOP class, and transfer syntaxes."""


class Outgoing:
    def __init__(self, peer: Peer, connection: socket.socket) -> None:
        self._peer = peer
        self._socket = connection
        self._wire = Wire(connection, peer.title)
        self._longest = 0
        self.accepted: dict[int, tuple[str, str]] = {}
        """The SOP class and the transfer syntax of each context, by its ID."""

    @classmethod
    def associate(cls, peer: Peer, own_title: str, offers: Sequence[Offer], received: Iterable[str] = ()) -> Self:
        """Connects to the peer and negotiates. `received` are the SOP classes of which we are the SCP."""
        with failing(peer.title):
            connection = socket.create_connection((peer.host, peer.port), _SECONDS_TO_CONNECT)
        association = cls(peer, connection)
        try:
            with failing(peer.title):
                connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                connection.sendall(_request(peer.title, own_title, offers, received))
                association._read_acceptance(offers)
        except PeerFailed:
            connection.close()
            raise
        connection.settimeout(_SECONDS_TO_ANSWER)
        return association

    def _read_acceptance(self, offers: Sequence[Offer]) -> None:
        kind, data = self._wire.pdu()
        if kind != _ACCEPTED:
            raise PeerFailed(f"{self._peer.title} {'rejected' if kind == _REJECTED else 'aborted'} the association")
        pdu = A_ASSOCIATE_AC()
        pdu.decode(HEAD.pack(kind, len(data)) + data)
        answer: Any = pdu.to_primitive()
        self._longest = answer.maximum_length_received or 0
        for context in answer.presentation_context_definition_results_list:
            if context.result == _CONTEXT_ACCEPTED:
                sop_class, _ = offers[context.context_id // 2]  # The IDs are 1, 3, 5 and so on.
                self.accepted[context.context_id] = sop_class, context.transfer_syntax[0]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: object, *_: object) -> None:
        with self._socket, contextlib.suppress(OSError):
            self._socket.settimeout(_TICK if failure else _SECONDS_TO_CONNECT)
            self._socket.sendall(_ABORT if failure else _RELEASE)
            self._socket.recv(len(_RELEASE))

    def send(self, context_id: int, command: bytes, data_set: Iterable[bytes] | None = None) -> None:
        for piece in message(context_id, command, data_set, self._longest):
            with failing(self._peer.title):
                self._socket.sendall(piece)

    def receive(self, while_waiting: Callable[[], None]) -> tuple[int, Command]:
        """Returns the next command's context and the command. If it has a data set, that must be read next."""
        for _ in range(int(_SECONDS_TO_ANSWER / _TICK)):
            while_waiting()
            if self._wire.fragments or _is_readable(self._socket):
                return self._wire.command()
        raise PeerFailed(f"{self._peer.title} does not answer")

    def data_set(self) -> Iterator[bytes]:
        return self._wire.data_set()


def _is_readable(connection: socket.socket) -> bool:
    acknowledge_at_once(connection)
    with selectors.DefaultSelector() as selector:
        selector.register(connection, selectors.EVENT_READ)
        return bool(selector.select(_TICK))


def _request(called: str, calling: str, offers: Sequence[Offer], received: Iterable[str]) -> bytes:
    request = A_ASSOCIATE()
    longest = MaximumLengthNotification()
    implementation = ImplementationClassUIDNotification()
    request.application_context_name = _APPLICATION_CONTEXT
    request.called_ae_title = called
    request.calling_ae_title = calling
    contexts = [build_context(sop_class, list(syntaxes)) for sop_class, syntaxes in offers]
    for number, context in enumerate(contexts):
        context.context_id = 2 * number + 1
    request.presentation_context_definition_list = contexts
    longest.maximum_length_received = _OUR_LONGEST_PDU
    implementation.implementation_class_uid = UID(IMPLEMENTATION_UID)
    request.user_information = [
        longest,
        implementation,
        *(build_role(sop_class, scp_role=True) for sop_class in received),
    ]
    return A_ASSOCIATE_RQ(request).encode()

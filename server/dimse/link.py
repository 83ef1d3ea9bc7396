"""One association's connection: its limits, and a fast path for what we send.

pynetdicom negotiates, receives and ends a search. Its queue of outgoing messages has no bound and takes a
millisecond for each, so all else is written to the socket here instead, which blocks for a slow client.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Callable, Iterable

from pynetdicom.association import Association

from dicomseek.server.dimse import internals
from dicomseek.server.dimse.messages import COMMAND, DATA_SET, Service, message, pdus
from dicomseek.server.dimse.wire import PeerFailed, Wire, acknowledge_at_once
from dicomseek.server.records import Abandoned

LARGEST_IDENTIFIER = 8 << 20
TOO_LARGE = f"The identifier is over the limit of {LARGEST_IDENTIFIER >> 20} MB"

_QUIET_SECONDS = 0.5
_SLOW_POLL = 0.03
_QUICK_POLL = 0.0005


class Link:
    def __init__(self, association: Association, idle_seconds: int) -> None:
        self._association = association
        self._idle_seconds = idle_seconds
        self._socket = internals.socket_of(association)
        # Whoever holds this is the only reader of the socket.
        self._listening = threading.Lock()
        # A TLS socket cannot be used by two threads at once, and no PDU may be cut by another.
        self._using = threading.Lock()
        self._active = time.monotonic()
        self._received = 0
        self.cancelled: int | None = None
        """The ID of the message that the client has cancelled."""

    def take_over(self) -> None:
        """Puts pynetdicom's own use of the connection under our locks and limits."""
        internals.guard_transport(self._association, self._using, self._receive_within_limit)
        internals.listen_under(self._association, self._listening)
        internals.call_between_requests(self._association, self._while_waiting)

    def begin_request(self) -> None:
        self._received = 0
        internals.set_poll_interval(self._association, _QUICK_POLL)

    @property
    def is_over(self) -> bool:
        return internals.has_ended(self._association)

    def check(self, message_id: int) -> None:
        if self.cancelled == message_id or self.is_over:
            raise Abandoned

    def send_responses(self, context_id: int, command: bytes, identifiers: list[bytes]) -> None:
        longest = self._association.requestor.maximum_length or 0
        start = pdus(context_id, COMMAND, command, longest)
        self._write(b"".join([start + pdus(context_id, DATA_SET, identifier, longest) for identifier in identifiers]))

    def send(self, context_id: int, command: bytes, data_set: Iterable[bytes] | None = None) -> None:
        """Sends one message. If its data set fails half way, nothing can follow, so the connection is closed."""
        try:
            for piece in message(context_id, command, data_set, self._association.requestor.maximum_length or 0):
                self._write(piece)
        except Exception:
            self.close()
            raise

    def store(self, context_id: int, request: bytes, data_set: Iterable[bytes]) -> int:
        """Sends a C-STORE and returns the client's status, which is read here in a fraction of pynetdicom's time."""
        wire = Wire(self._socket, "The client")
        status = None
        with self._listening:
            self.send(context_id, request, data_set)
            try:
                while status is None or wire.fragments:
                    _, reply = wire.command()
                    if reply["CommandField"] == Service.CANCEL:
                        self.cancelled = reply["MessageIDBeingRespondedTo"]
                    else:
                        status = int(reply["Status"])
            except (PeerFailed, KeyError):
                self.close()
                raise Abandoned from None
        return status

    def _write(self, data: bytes) -> None:
        try:
            with self._using:
                self._socket.sendall(data)
        except OSError:
            internals.report_connection_closed(self._association)
            raise Abandoned from None
        self._active = time.monotonic()

    def end_request(self) -> None:
        self._active = time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)  # Beneath TLS, which another thread may be in.

    def _while_waiting(self) -> None:
        """Aborts an idle association, and polls a quiet one slowly, so that it does not use up the processor."""
        quiet = time.monotonic() - self._active
        internals.set_poll_interval(self._association, _SLOW_POLL if quiet > _QUIET_SECONDS else _QUICK_POLL)
        if quiet > self._idle_seconds and self._association.is_established:
            self._association.abort()
        elif quiet > _QUIET_SECONDS:
            time.sleep(_SLOW_POLL)

    def _receive_within_limit(self, receive: Callable[[int], bytearray], size: int) -> bytearray:
        """Receives up to twice the largest identifier, so that one somewhat too large can be refused with a status."""
        self._received += size
        if self._received > 2 * LARGEST_IDENTIFIER:
            raise ConnectionAbortedError("the message is too large")
        acknowledge_at_once(self._socket)
        with self._using:
            received = receive(size)
        self._active = time.monotonic()
        return received

"""One association's connection: its limits, and a fast path for what we send.

pynetdicom negotiates, receives and ends a search. Its queue of outgoing messages has no bound and takes a
millisecond for each, so all else is written to the socket here instead, which blocks for a slow client.
"""

import contextlib
import socket
import threading
import time
from collections.abc import Iterable

from pynetdicom.association import Association

from dicomseek.server.dimse.messages import COMMAND, Service, message, pdus
from dicomseek.server.dimse.wire import PeerFailed, Wire, acknowledge_at_once
from dicomseek.server.records import Abandoned

LARGEST_IDENTIFIER = 8 << 20

_QUIET_SECONDS = 0.5
_SLOW_POLL, _QUICK_POLL = 0.03, 0.0005


class _Pacer(threading.Event):
    """Takes the place of an event that pynetdicom's loop waits on a thousand times a second."""

    def __init__(self, link: "Link") -> None:
        super().__init__()
        self._link = link
        self.set()

    def wait(self, timeout: float | None = None) -> bool:
        self._link.while_waiting()
        return super().wait(timeout)


class Link:
    def __init__(self, association: Association, idle_seconds: int) -> None:
        self._association = association
        self._idle_seconds = idle_seconds
        transport = association.dul.socket
        assert transport is not None and transport.socket is not None
        self._socket = transport.socket
        self._receive, self._send = transport.recv, transport.send
        transport.recv, transport.send = self._recv_within_limit, self._send_alone  # type: ignore[method-assign]
        self._listening, self._look_for_a_pdu = threading.Lock(), association.dul._is_transport_event
        association.dul._is_transport_event = self._listen  # type: ignore[method-assign]
        association._reactor_checkpoint = _Pacer(self)
        # A TLS socket cannot be used by two threads at once, and no PDU may be cut by another.
        self._using = threading.Lock()
        self._active = time.monotonic()
        self._received = 0
        self.cancelled: int | None = None

    def begin_request(self) -> None:
        self._received, self._association.dul._run_loop_delay = 0, _QUICK_POLL

    @property
    def is_over(self) -> bool:
        return self._association.acse.is_aborted() or not self._association.dul.is_alive()

    def check(self, message_id: int) -> None:
        if self.cancelled == message_id or self.is_over:
            raise Abandoned

    def send_responses(self, context_id: int, command: bytes, identifiers: list[bytes]) -> None:
        longest = self._association.requestor.maximum_length or 0
        start = pdus(context_id, COMMAND, command, longest)
        self._write(b"".join([start + pdus(context_id, 0, identifier, longest) for identifier in identifiers]))

    def send(self, context_id: int, command: bytes, data_set: Iterable[bytes] | None = None) -> None:
        """If the data set fails half way, nothing can follow it."""
        try:
            for piece in message(context_id, command, data_set, self._association.requestor.maximum_length or 0):
                self._write(piece)
        except Exception:
            self.close()
            raise

    def store(self, context_id: int, request: bytes, data_set: Iterable[bytes]) -> int:
        """Returns the client's status. That is read here, which takes a fraction of pynetdicom's time."""
        wire, status = Wire(self._socket, "The client"), None
        with self._listening:
            self.send(context_id, request, data_set)
            try:
                while status is None or wire.fragments:
                    if (said := wire.command()[1])["CommandField"] == Service.CANCEL:
                        self.cancelled = said["MessageIDBeingRespondedTo"]
                    else:
                        status = int(said["Status"])
            except (PeerFailed, KeyError):
                self.close()
                raise Abandoned from None
        return status

    def _listen(self) -> bool:
        with self._listening:
            return self._look_for_a_pdu()

    def _write(self, data: bytes) -> None:
        try:
            with self._using:
                self._socket.sendall(data)
        except OSError:
            self._association.dul.event_queue.put("Evt17")  # The connection is of no more use.
            raise Abandoned from None
        self._active = time.monotonic()

    def end_request(self) -> None:
        self._active = time.monotonic()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            socket.socket.shutdown(self._socket, socket.SHUT_RDWR)  # Beneath TLS, which another thread may be in.

    def while_waiting(self) -> None:
        """Poll slowly while nothing happens, or idle clients would use up the processor."""
        quiet = time.monotonic() - self._active
        self._association.dul._run_loop_delay = _SLOW_POLL if quiet > _QUIET_SECONDS else _QUICK_POLL
        if quiet > self._idle_seconds and self._association.is_established:
            self._association.abort()
        elif quiet > _QUIET_SECONDS:
            time.sleep(_SLOW_POLL)

    def _recv_within_limit(self, nr_bytes: int) -> bytearray:
        """An identifier somewhat past the limit is still taken in, so that it can be refused with a status."""
        self._received += nr_bytes
        if self._received > 2 * LARGEST_IDENTIFIER:
            raise ConnectionAbortedError("the message is too large")
        acknowledge_at_once(self._socket)
        with self._using:
            received = self._receive(nr_bytes)
        self._active = time.monotonic()
        return received

    def _send_alone(self, bytestream: bytes) -> None:
        with self._using:
            self._send(bytestream)

"""One association's connection: its limits, and a fast path for pending responses.

pynetdicom negotiates, receives and sends final statuses. Its queue of outgoing messages has no bound and takes a
millisecond for each, so pending responses are written to the socket here instead, which blocks for a slow client.
"""

import contextlib
import socket
import struct
import threading
import time

from pynetdicom.association import Association

from dicomseek.server.records import Abandoned

LARGEST_IDENTIFIER = 8 << 20

_QUIET_SECONDS = 0.5
_SLOW_POLL, _QUICK_POLL = 0.03, 0.0005
_P_DATA = struct.Struct(">BxLLBB")
_COMMAND, _LAST = 1, 2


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
        association._reactor_checkpoint = _Pacer(self)
        # A TLS socket cannot be used by two threads at once, and no PDU may be cut by another.
        self._using = threading.Lock()
        self._active = time.monotonic()
        self._received = 0
        self.cancelled: int | None = None

    def begin_request(self) -> None:
        self._received = 0

    def check(self, message_id: int) -> None:
        association = self._association
        if self.cancelled == message_id or association.acse.is_aborted() or not association.dul.is_alive():
            raise Abandoned

    def send_responses(self, context_id: int, command: bytes, identifiers: list[bytes]) -> None:
        start = self._pdus(context_id, _COMMAND, command)
        data = b"".join([start + self._pdus(context_id, 0, identifier) for identifier in identifiers])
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

    def _pdus(self, context_id: int, kind: int, data: bytes) -> bytes:
        """P-DATA-TF PDUs no longer than the peer accepts (PS3.8 9.3.5)."""
        room = max((self._association.requestor.maximum_length or 1 << 20) - 6, 2) // 2 * 2
        if len(data) <= room:
            return _P_DATA.pack(4, len(data) + 6, len(data) + 2, context_id, kind | _LAST) + data
        pieces = [data[at : at + room] for at in range(0, len(data), room)]
        return b"".join(
            _P_DATA.pack(4, len(piece) + 6, len(piece) + 2, context_id, kind | _LAST * (number == len(pieces))) + piece
            for number, piece in enumerate(pieces, 1)
        )

    def _recv_within_limit(self, nr_bytes: int) -> bytearray:
        """An identifier somewhat past the limit is still taken in, so that it can be refused with a status."""
        self._received += nr_bytes
        if self._received > 2 * LARGEST_IDENTIFIER:
            raise ConnectionAbortedError("the message is too large")
        with self._using:
            received = self._receive(nr_bytes)
        self._active = time.monotonic()
        return received

    def _send_alone(self, bytestream: bytes) -> None:
        with self._using:
            self._send(bytestream)

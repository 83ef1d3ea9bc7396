"""Every use of pynetdicom's private parts: what we read of them, replace and override.

A minor release may change any of these, so pyproject.toml allows only the minor versions that have been tested.
"""

import socket
import threading
from collections.abc import Callable
from typing import Any

from pynetdicom import AE, _config
from pynetdicom.association import Association
from pynetdicom.presentation import PresentationContext
from pynetdicom.transport import ThreadedAssociationServer

Admit = Callable[[socket.socket, str], socket.socket | None]
"""Takes a new connection and its client's address. Returns the socket to serve, or None if it has closed it."""
AroundReceiving = Callable[[Callable[[int], bytearray], int], bytearray]
"""Takes pynetdicom's own function for receiving and a number of bytes, and returns what it received."""

_CONNECTION_CLOSED = "Evt17"  # PS3.8 Table 9-10
_SECONDS_BETWEEN_SHUTDOWN_CHECKS = 0.1


def turn_off_message_logging() -> None:
    """Keeps pynetdicom from decoding each identifier to log it, patients' names and all."""
    _config.LOG_HANDLER_LEVEL = "none"
    _config.LOG_REQUEST_IDENTIFIERS = False
    _config.LOG_RESPONSE_IDENTIFIERS = False


class Listener(ThreadedAssociationServer):
    """A server that admits each client in the client's own thread, so that a silent one holds up no one."""

    daemon_threads = True
    block_on_close = False
    request_queue_size = 128
    admit: Admit

    def service_actions(self) -> None:
        """Does nothing, where pynetdicom would stop every thread for a full garbage collection."""

    def process_request_thread(self, request: Any, client_address: Any) -> None:
        if connection := self.admit(request, client_address[0]):
            super().process_request_thread(connection, client_address)


def start_listener(entity: AE, address: tuple[str, int], handlers: list[Any], admit: Admit) -> Listener:
    """Binds the address, and accepts connections in a thread until the listener is shut down."""
    listener = entity.make_server(address, evt_handlers=handlers, server_class=Listener)
    assert isinstance(listener, Listener)
    listener.admit = admit
    entity._servers.append(listener)  # Shutting down removes it from this list.
    threading.Thread(target=listener.serve_forever, args=(_SECONDS_BETWEEN_SHUTDOWN_CHECKS,), daemon=True).start()
    return listener


def socket_of(association: Association) -> socket.socket:
    transport = association.dul.socket
    assert transport is not None and transport.socket is not None
    return transport.socket


def guard_transport(association: Association, lock: threading.Lock, around_receiving: AroundReceiving) -> None:
    """Makes pynetdicom send under `lock`, and receive through `around_receiving`."""
    transport: Any = association.dul.socket
    receive = transport.recv
    send = transport.send

    def guarded_receive(nr_bytes: int) -> bytearray:
        return around_receiving(receive, nr_bytes)

    def guarded_send(bytestream: bytes) -> None:
        with lock:
            send(bytestream)

    transport.recv = guarded_receive
    transport.send = guarded_send


def listen_under(association: Association, lock: threading.Lock) -> None:
    """Makes pynetdicom hold `lock` while it looks for a PDU, so that whoever holds it can read the socket alone."""
    look_for_a_pdu = association.dul._is_transport_event

    def listen() -> bool:
        with lock:
            return look_for_a_pdu()

    association.dul._is_transport_event = listen  # type: ignore[method-assign]


class _Checkpoint(threading.Event):
    def __init__(self, callback: Callable[[], None]) -> None:
        super().__init__()
        self._callback = callback
        self.set()

    def wait(self, timeout: float | None = None) -> bool:
        self._callback()
        return super().wait(timeout)


def call_between_requests(association: Association, callback: Callable[[], None]) -> None:
    """Has `callback` called in each turn of the association's loop, which turns up to a thousand times a second."""
    association._reactor_checkpoint = _Checkpoint(callback)


def set_poll_interval(association: Association, seconds: float) -> None:
    association.dul._run_loop_delay = seconds


def has_ended(association: Association) -> bool:
    return association.acse.is_aborted() or not association.dul.is_alive()


def report_connection_closed(association: Association) -> None:
    association.dul.event_queue.put(_CONNECTION_CLOSED)


def intercept_requests(association: Association, serve: Callable[[Any, PresentationContext], bool]) -> None:
    """Offers each request to `serve`, which returns whether it has answered. pynetdicom answers the others."""

    def serve_request(msg: Any, context_id: int) -> None:
        context = association._accepted_cx.get(context_id)
        if context and serve(msg, context):
            association.dimse.cancel_req = {}  # pynetdicom does this too after each request.
        else:
            Association._serve_request(association, msg, context_id)

    association._serve_request = serve_request  # type: ignore[method-assign]

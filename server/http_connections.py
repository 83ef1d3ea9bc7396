"""Limits on HTTP connections, which uvicorn leaves to a proxy."""

import asyncio
import time
from typing import Any, ClassVar

from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

LONGEST_URL = 32 << 10
_LONGEST_HEAD = LONGEST_URL + (16 << 10)


class LimitedProtocol(HttpToolsProtocol):
    max_connections: ClassVar[int]
    idle_seconds: ClassVar[int]

    _timer: asyncio.TimerHandle | None = None
    _waiting_since: float | None = None
    """Set while there is no request to answer."""
    _head_bytes = 0

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        others: list[Any] = [
            client for client in self.connections if client is not self and not client.transport.is_closing()
        ]
        if len(others) >= self.max_connections:
            # An idle client makes room, so that it cannot keep others out.
            idle = [client for client in others if client._waiting_since is not None]
            if not idle:
                self._refuse(b"503 Service Unavailable", f"The limit of {self.max_connections} connections is reached.")
                return
            min(idle, key=lambda client: client._waiting_since).transport.close()
        self._wait_for_request()

    def connection_lost(self, exc: Exception | None) -> None:
        self._stop_timer()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self.transport.is_closing():
            return
        super().data_received(data)
        if self._waiting_since is not None:
            self._head_bytes += len(data)
            if self._head_bytes > _LONGEST_HEAD:
                self._refuse(b"431 Request Header Fields Too Large", "The request's head is over the limit of 48 kB.")

    def on_url(self, url: bytes) -> None:
        if len(self.url) + len(url) > LONGEST_URL:
            self._refuse(b"414 URI Too Long", f"The URL is over the limit of {LONGEST_URL >> 10} kB.")
        else:
            super().on_url(url)

    def on_headers_complete(self) -> None:
        if sum(len(name) + len(value) for name, value in self.headers) > _LONGEST_HEAD:
            self._refuse(b"431 Request Header Fields Too Large", "The request's head is over the limit of 48 kB.")
        if self.transport.is_closing():
            raise ConnectionAbortedError  # It stops the parser.
        self._waiting_since = None
        self._stop_timer()
        super().on_headers_complete()

    def send_400_response(self, msg: str) -> None:
        if not self.transport.is_closing():
            super().send_400_response(msg)

    def on_response_complete(self) -> None:
        if not self.pipeline:
            self._wait_for_request()
        super().on_response_complete()

    def pause_writing(self) -> None:
        super().pause_writing()
        self._start_timer()

    def resume_writing(self) -> None:
        super().resume_writing()
        if self._waiting_since is None:
            self._stop_timer()

    def _wait_for_request(self) -> None:
        self._waiting_since = time.monotonic()
        self._head_bytes = 0
        self._start_timer()

    def _start_timer(self) -> None:
        self._stop_timer()
        self._timer = self.loop.call_later(self.idle_seconds, self.transport.abort)

    def _stop_timer(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _refuse(self, status: bytes, message: str) -> None:
        if not self.transport.is_closing():
            head = b"HTTP/1.1 %b\r\ncontent-type: text/plain\r\ncontent-length: %d\r\nconnection: close\r\n\r\n"
            self.transport.write(head % (status, len(message) + 1) + message.encode() + b"\n")
            self.transport.close()

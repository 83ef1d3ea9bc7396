"""HTTP without TLS to one node, over sockets that are kept open.

The general transport takes a quarter of a second to import, and longer for a request than the engine takes to
answer a small search.
"""

import contextlib
import socket
from collections import deque
from urllib.parse import urlsplit

import httptools

_SECONDS_TO_CONNECT = 10
_BLOCK = 1 << 18


class _Response:
    def __init__(self) -> None:
        self.parser = httptools.HttpResponseParser(self)
        self.parts: list[bytes] = []
        self.complete = self.keep_alive = False

    def on_body(self, part: bytes) -> None:
        self.parts.append(part)

    def on_message_complete(self) -> None:
        self.complete = True
        self.keep_alive = self.parser.should_keep_alive()


class PlainHttp:
    """Safe to share between threads. Failures are OSError, or ValueError for an answer that is not HTTP."""

    def __init__(self, url: str, headers: dict[str, str], timeout: float) -> None:
        parts = urlsplit(url)
        self._address = parts.hostname, parts.port or 80
        self._prefix = parts.path
        self._headers = "".join(f"{name}: {value}\r\n" for name, value in ({"host": parts.netloc} | headers).items())
        self._timeout = timeout
        self._idle: deque[socket.socket] = deque()

    def send(
        self, method: str, target: str, body: bytes, content_type: str, *, may_repeat: bool = True
    ) -> tuple[int, bytes]:
        head = (
            f"{method} {self._prefix}{target} HTTP/1.1\r\n{self._headers}"
            f"content-type: {content_type}\r\ncontent-length: {len(body)}\r\n\r\n"
        ).encode()
        try:
            return self._exchange(self._idle.pop(), head, body)
        except IndexError:
            pass
        except ConnectionError:  # The other end has probably closed it while it was idle, and the others with it.
            self.close()
            if not may_repeat:
                raise
        connection = socket.create_connection(self._address, _SECONDS_TO_CONNECT)
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        connection.settimeout(self._timeout)
        return self._exchange(connection, head, body)

    def _exchange(self, connection: socket.socket, head: bytes, body: bytes) -> tuple[int, bytes]:
        response = _Response()
        try:
            try:
                for part in (head + body,) if len(body) < _BLOCK else (head, body):
                    connection.sendall(part)
            except ConnectionError:
                pass  # A refusal such as 413 may have come before the end of the request.
            while not response.complete:
                if not (received := connection.recv(_BLOCK)):
                    raise ConnectionResetError
                response.parser.feed_data(received)
        except httptools.HttpParserError as error:
            raise ValueError(error) from None
        finally:
            status = response.parser.get_status_code()
            del response.parser  # The two refer to each other, which would keep the body until the next collection.
            if response.keep_alive and status != 413:
                self._idle.append(connection)
            else:
                connection.close()
        return status, b"".join(response.parts)

    def close(self) -> None:
        with contextlib.suppress(IndexError):  # Another thread may take the last one.
            while self._idle:
                self._idle.pop().close()

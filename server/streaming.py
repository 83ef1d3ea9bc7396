"""An HTTP response that is made in a thread, piece by piece, for as long as the client is there."""

import asyncio
import contextlib
import threading
from collections.abc import Awaitable, Callable, Generator, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import NamedTuple

from starlette.requests import Request as HttpRequest
from starlette.types import Receive, Scope, Send

from dicomseek.server.records import Abandoned, Query, Records, log_failure
from dicomseek.settings.errors import EngineError, IndexNotFound, UsageError


class Piece(NamedTuple):
    body: bytes
    more: bool = False
    status: int = 200
    """Like the headers, it counts on the first piece only."""
    headers: tuple[tuple[str, str], ...] = ()
    following: Sequence[bytes] = ()
    """More of the body, which it would take time to join. It needs `more`."""


Pieces = Generator[Piece, None, None]
Check = Callable[[], None]
Answer = Callable[[HttpRequest, Query, Check], Pieces]


class Streamed:
    """A response whose pieces are made in `threads`, none of which waits for a slow client.

    `make` is given a check that raises Abandoned once the client has gone.
    """

    def __init__(self, threads: Executor, make: Callable[[Check], Pieces]) -> None:
        self._threads = threads
        self._gone = threading.Event()
        self._pieces = make(self._check)

    def _check(self) -> None:
        if self._gone.is_set():
            raise Abandoned

    async def _watch(self, receive: Receive) -> None:
        while (await receive())["type"] != "http.disconnect":
            pass
        self._gone.set()

    def _next(self) -> Piece | None:
        piece = next(self._pieces, None)
        if piece and not piece.more:
            next(self._pieces, None)  # It runs to its end, and records the query.
        return piece

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        loop = asyncio.get_running_loop()
        watching = asyncio.ensure_future(self._watch(receive))
        started = finished = False
        try:
            # If the pieces end early, so does the connection: a cut answer must not look whole.
            while not finished and not self._gone.is_set():
                piece = await loop.run_in_executor(self._threads, self._next)
                if piece is None:
                    break
                finished = not piece.more
                if not started:
                    headers = [(name.encode(), value.encode()) for name, value in piece.headers]
                    if finished and piece.status != 204:
                        headers.append((b"content-length", b"%d" % len(piece.body)))
                    await send({"type": "http.response.start", "status": piece.status, "headers": headers})
                    started = True
                for body in (piece.body, *piece.following):
                    await send({"type": "http.response.body", "body": body, "more_body": piece.more})
        finally:
            watching.cancel()
            self._gone.set()
            if not finished:
                self._threads.submit(self._close)

    def _close(self) -> None:
        with contextlib.suppress(ValueError):  # It is still running, and stops at its next check.
            self._pieces.close()


def refusal(status: int, message: str, *headers: tuple[str, str]) -> Piece:
    body = message.encode("utf-8", "backslashreplace") + b"\n"
    return Piece(body, False, status, (("content-type", "text/plain; charset=utf-8"), *headers))


def recorded(records: Records, query: Query, pieces: Pieces) -> Pieces:
    """Yields the pieces, and records the query at the end. A failure before the first piece becomes a status."""
    status = 0
    try:
        with contextlib.closing(pieces):
            for piece in pieces:
                if not status:
                    status = piece.status
                yield piece
        if status < 400:
            query.succeed()
        elif status < 500:
            query.outcome = "refused"
    except UsageError as error:
        query.outcome = "refused"
        if not status:
            yield refusal(400, str(error))
    except (Abandoned, GeneratorExit):
        query.outcome = "cancelled"
    except Exception as error:
        log_failure(error)
        if isinstance(error, EngineError) and not status:
            cause = "Nothing has been indexed yet." if isinstance(error, IndexNotFound) else "The search engine failed."
            yield refusal(503, cause, ("retry-after", "5"))
        elif not status:
            yield refusal(500, "The search failed.")
    finally:
        records.finish(query)


def endpoint(threads: Executor, records: Records, protocol: str, answer: Answer) -> Callable[..., Awaitable[Streamed]]:
    def pieces(http: HttpRequest, check: Check) -> Pieces:
        query = query_of(protocol, http)
        return recorded(records, query, answer(http, query, check))

    async def respond(http: HttpRequest) -> Streamed:
        return Streamed(threads, partial(pieces, http))

    return respond


def query_of(protocol: str, http: HttpRequest) -> Query:
    return Query(protocol, http.client.host if http.client else "", http.scope.get("user", ""))

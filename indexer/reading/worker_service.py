"""The life of a worker process: it reads the files of one order while it writes the documents of another."""

import contextlib
import gc
import logging
import os
import pickle
import threading
import time
from functools import partial
from queue import SimpleQueue
from typing import Any

from dicomseek.engine.client import Engine
from dicomseek.engine.transports import Transport
from dicomseek.indexer.reading.messages import HasRead, Logged, Order, Relayed, Reply, Sender
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker
from dicomseek.sources.files import Files
from dicomseek.sources.load import Calls
from dicomseek.sources.threads import Threads

NO_ORDER = 0
_SECONDS_BETWEEN_LOOKS_AT_THE_PARENT = 0.5
# What a worker remembers is long-lived, and looking for garbage in it again and again took a third of the time.
_NEW_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class _ToTheParent(logging.Handler):
    def __init__(self, sender: Sender) -> None:
        super().__init__()
        self._sender = sender

    def emit(self, record: logging.LogRecord) -> None:
        self._sender.send(NO_ORDER, Logged(record.levelno, record.getMessage()))


class _Conversation:
    """The messages about one order. It is also a transport, for an engine that only the parent can reach."""

    def __init__(self, number: int, sender: Sender) -> None:
        self.number = number
        self._sender = sender
        self.replies: SimpleQueue[Reply] = SimpleQueue()

    def ask(self, message: HasRead | Relayed) -> Any:
        self._sender.send(self.number, message)
        return self.replies.get().result()

    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        status, answer = self.ask(Relayed(method, target, body, content_type))
        return status, answer

    def close(self) -> None:
        pass


class _GivingWay:
    """A transport that gives up the turn while it waits for the engine."""

    def __init__(self, transport: Transport, turn: threading.Lock) -> None:
        self._transport = transport
        self._turn = turn

    def send(self, method: str, target: str, body: bytes | None, content_type: str) -> tuple[int, Any]:
        self._turn.release()
        try:
            return self._transport.send(method, target, body, content_type)
        finally:
            self._turn.acquire()

    def close(self) -> None:
        pass


class _Service:
    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._files = Files()
        self._calls = Calls()
        self._workers: dict[ReadingOptions, Worker] = {}
        self._transport: Transport | None = None
        self._conversations: dict[int, _Conversation] = {}
        self._threads = Threads()

    def take(self, number: int, message: Order | Reply) -> None:
        if isinstance(message, Reply):
            self._conversations[number].replies.put(message)
            return
        conversation = _Conversation(number, self._sender)
        self._conversations[number] = conversation
        self._threads.submit(partial(self._answer, message, conversation))

    def _answer(self, order: Order, conversation: _Conversation) -> None:
        try:
            reply = Reply.of(partial(self._carry_out, order, conversation))
            del self._conversations[conversation.number]
            self._sender.send(conversation.number, reply)
        except BaseException:  # The parent would wait for ever. It knows what to do about a worker that has died.
            os._exit(1)

    def _carry_out(self, order: Order, conversation: _Conversation) -> Any:
        if order.options not in self._workers:
            self._workers[order.options] = Worker(order.options, self._files, self._calls)
        self._files.buckets.ways = order.ways
        worker = self._workers[order.options]
        outcomes = worker.finish_some(order.tasks, order.most_at_once)
        if order.opener and not self._transport:
            self._transport = order.opener()
        conversation.ask(HasRead(self._files.buckets.meter.taken()))
        engine = Engine(_GivingWay(self._transport or conversation, worker.turn), order.patience)
        with worker.turn:
            return order.sequel(engine, outcomes)


def _end_with(parent: int) -> None:
    """Ends this process once its parent has died, even if something else has kept the pipe open."""
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LOOKS_AT_THE_PARENT)
    os._exit(1)


def serve(requests_from: int, answers_to: int) -> None:
    """Answers orders until the parent closes the pipe, or dies."""
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    gc.freeze()
    gc.set_threshold(_NEW_OBJECTS_BETWEEN_COLLECTIONS, 2, 2)
    with (
        contextlib.suppress(EOFError, BrokenPipeError),
        open(requests_from, "rb") as requests,
        open(answers_to, "wb") as answers,
    ):
        sender = Sender(answers)
        log = logging.getLogger("dicomseek")
        log.handlers = [_ToTheParent(sender)]
        log.propagate = False
        service = _Service(sender)
        while True:
            service.take(*pickle.load(requests))

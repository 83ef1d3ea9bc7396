"""One worker process, as its parent sees it.

A general pool would take longer to start than a small run does, and gives a process only one job at a time.
"""

import contextlib
import itertools
import logging
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue
from typing import IO, Any, Self

from dicomseek.engine.client import Engine
from dicomseek.indexer.reading import worker_service
from dicomseek.indexer.reading.messages import HasRead, Logged, Order, Relayed, Reply, Sender
from dicomseek.sources.buckets.ranged import Cost

ORDERS_AT_ONCE = 2
"""In one process: one is read while the other is written."""

_PIPE_SIZE = 1 << 20
_LOOKS_AT_THREADS = 5
# Ctrl-C is the parent's business. The caller's own script is not run again, as multiprocessing would do.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {worker_service.__name__} import serve; serve(0, 1)"


class WorkerDied(Exception):
    pass


def can_fork() -> bool:
    """Whether this is the only thread on Linux. A copy of a process could wait for a lock that another one held."""
    if sys.platform != "linux":
        return False
    with contextlib.suppress(OSError):
        for _ in range(_LOOKS_AT_THREADS):
            if len(os.listdir("/proc/self/task")) == 1:
                return True
            time.sleep(0.001)  # One that has just ended may still be listed.
    return False


class WorkerProcess:
    def __init__(self, requests: IO[bytes], answers: IO[bytes], process: "subprocess.Popen[bytes] | _Forked") -> None:
        self._requests = requests
        self._answers = answers
        self._process = process
        self._sender = Sender(requests)
        self._numbers = itertools.count(worker_service.NO_ORDER + 1)
        self._inboxes: dict[int, SimpleQueue[HasRead | Relayed | Reply | None]] = {}
        self._room = threading.Semaphore(ORDERS_AT_ONCE)
        self._changing = threading.Lock()
        self._is_heard = False
        self.has_died = False
        if sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.fcntl(requests, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)

    @classmethod
    def started(cls) -> Self:
        command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        assert process.stdin and process.stdout
        return cls(process.stdin, process.stdout, process)

    @classmethod
    def forked(cls) -> Self:
        """A worker that is a copy of this process. It has nothing to import, and so costs next to nothing."""
        child_requests, requests = os.pipe()
        answers, child_answers = os.pipe()
        if not (pid := os.fork()):
            try:
                signal.signal(signal.SIGINT, signal.SIG_IGN)
                first, second = sorted((child_requests, child_answers))
                for start, end in ((0, first), (first + 1, second), (second + 1, os.sysconf("SC_OPEN_MAX"))):
                    os.closerange(start, end)
                worker_service.serve(child_requests, child_answers)
            finally:
                os._exit(1)
        os.close(child_requests)
        os.close(child_answers)
        return cls(open(requests, "wb"), open(answers, "rb"), _Forked(pid))

    def carry_out(self, order: Order, engine: Engine, when_read: Callable[[Cost], None]) -> Any:
        """What the order's sequel returns. That begins when `when_read` has returned."""
        with self._room:
            number = next(self._numbers)
            inbox = self._new_inbox(number)
            try:
                self._send(number, order)
                while True:
                    match inbox.get():
                        case HasRead(cost):
                            when_read(cost)
                            self._send(number, Reply())
                        case Relayed() as request:
                            self._send(number, Reply.of(partial(engine.send_once, *request)))
                        case Reply() as reply:
                            return reply.result()
                        case None:
                            raise WorkerDied
            finally:
                with self._changing:
                    del self._inboxes[number]

    def _new_inbox(self, number: int) -> "SimpleQueue[HasRead | Relayed | Reply | None]":
        with self._changing:
            if self.has_died:
                raise WorkerDied
            if not self._is_heard:  # No thread may start before all the workers have been forked.
                self._is_heard = True
                threading.Thread(target=self._listen, daemon=True).start()
            self._inboxes[number] = SimpleQueue()
            return self._inboxes[number]

    def _send(self, number: int, message: Order | Reply) -> None:
        try:
            self._sender.send(number, message)
        except (OSError, ValueError):
            self.has_died = True
            raise WorkerDied from None

    def _listen(self) -> None:
        try:
            with contextlib.suppress(OSError, EOFError, ValueError, pickle.UnpicklingError):
                while True:
                    number, message = pickle.load(self._answers)
                    if isinstance(message, Logged):
                        logging.getLogger("dicomseek").log(message.level, "%s", message.text)
                    elif inbox := self._inboxes.get(number):
                        inbox.put(message)
        finally:
            with self._changing:
                self.has_died = True
                for inbox in self._inboxes.values():
                    inbox.put(None)

    def end(self) -> None:
        self._process.kill()
        # One that hangs in a mount may not die until that answers.
        reaping = threading.Thread(target=self._reap, daemon=True)
        reaping.start()
        reaping.join(1)

    def _reap(self) -> None:
        self._process.wait()
        for pipe in (self._requests, self._answers):
            with contextlib.suppress(OSError):
                pipe.close()


class _Forked:
    def __init__(self, pid: int) -> None:
        self._pid = pid

    def kill(self) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.kill(self._pid, signal.SIGKILL)

    def wait(self) -> None:
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self._pid, 0)

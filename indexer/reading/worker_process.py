"""One worker process, and its end of the pipes.

A general pool would copy each batch of documents several times, and take longer to start than a small run does.
"""

import contextlib
import gc
import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from typing import IO, NamedTuple, Self, cast

from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.worker import Worker
from dicomseek.indexer.states import Outcome, Task
from dicomseek.sources.buckets.bucket import Way
from dicomseek.sources.buckets.ranged import Cost
from dicomseek.sources.files import Files
from dicomseek.sources.load import Calls, tell_of_a_wait

_PIPE_SIZE = 1 << 20
_LOOKS_AT_THREADS = 5
_SECONDS_BETWEEN_LOOKS_AT_THE_PARENT = 0.5
# Ctrl-C is the parent's business. The caller's own script is not run again, as multiprocessing would do.
_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve(0, 1)"
# What a worker remembers is long-lived, and looking for garbage in it again and again took a third of the time.
_NEW_OBJECTS_BETWEEN_COLLECTIONS = 200_000


class Order(NamedTuple):
    options: ReadingOptions
    tasks: list[Task]
    most_at_once: int
    ways: dict[str, Way]


class Answer(NamedTuple):
    outcomes: list[Outcome]
    cost: Cost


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
        if sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.fcntl(answers, fcntl.F_SETPIPE_SZ, _PIPE_SIZE)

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
                serve(child_requests, child_answers)
            finally:
                os._exit(1)
        os.close(child_requests)
        os.close(child_answers)
        return cls(open(requests, "wb"), open(answers, "rb"), _Forked(pid))

    def finish_some(self, order: Order) -> Answer:
        try:
            pickle.dump(order, self._requests)
            self._requests.flush()
            while isinstance(answer := pickle.load(self._answers), str):
                tell_of_a_wait(answer)
        except (OSError, EOFError, ValueError, pickle.UnpicklingError):
            raise WorkerDied from None
        return cast(Answer, answer)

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


def _end_with(parent: int) -> None:
    """Ends this process once its parent has died. A worker that hangs in a read would never see its pipe close."""
    while os.getppid() == parent:
        time.sleep(_SECONDS_BETWEEN_LOOKS_AT_THE_PARENT)
    os._exit(1)


def serve(requests_from: int, answers_to: int) -> None:
    """Answers orders until the parent closes the pipe, or dies."""
    threading.Thread(target=_end_with, args=(os.getppid(),), daemon=True).start()
    gc.freeze()
    gc.set_threshold(_NEW_OBJECTS_BETWEEN_COLLECTIONS, 2, 2)
    workers: dict[ReadingOptions, Worker] = {}
    with (
        contextlib.suppress(EOFError, BrokenPipeError),
        open(requests_from, "rb") as requests,
        open(answers_to, "wb") as answers,
    ):

        def send(message: Answer | str) -> None:
            with sending:
                pickle.dump(message, answers)
                answers.flush()

        files = Files()
        calls = Calls(send)
        sending = threading.Lock()
        while True:
            options, tasks, most_at_once, files.buckets.ways = pickle.load(requests)
            if options not in workers:
                workers[options] = Worker(options, files, calls)
            worker = workers[options]
            send(Answer(worker.finish_some(tasks, most_at_once), files.buckets.meter.taken()))

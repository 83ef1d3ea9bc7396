"""The process that takes the text out of reports. A report that crashes it, or takes too long, costs only its text."""

import atexit
import contextlib
import os
import pickle
import signal
import subprocess
import sys
import threading
import time

from dicomseek.indexer.reading.reports import cda, pdf
from dicomseek.indexer.reading.reports.extracted import Extracted
from dicomseek.values.headers.encapsulated import MOST_SECONDS, Gap

_PROGRAM = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import serve; serve()"
# The limit is on processor time, so that a busy machine gives the same text. The clock only backs it up.
_CLOCK_SECONDS_FOR_EACH = 6
_MOST_MEMORY = 2 << 30


class Extractor:
    """Starts its process when that is first needed, and again after it has died."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._asking = threading.Lock()

    def extract(self, data: bytes, seconds: float = MOST_SECONDS) -> Extracted:
        with self._asking:
            try:
                process = self._running()
            except OSError:
                return Extracted(gap=Gap.UNREAD)
            assert process.stdin and process.stdout
            patience = seconds * _CLOCK_SECONDS_FOR_EACH
            deadline = time.monotonic() + patience
            clock = threading.Timer(patience, process.kill)
            clock.daemon = True
            clock.start()
            try:
                pickle.dump((data, seconds), process.stdin)
                process.stdin.flush()
                extracted: Extracted = pickle.load(process.stdout)
                return extracted
            except (OSError, EOFError, pickle.UnpicklingError):
                is_late = _has_used_its_time(process.wait()) or time.monotonic() >= deadline
                self.close()
                return Extracted(gap=Gap.TOO_SLOW if is_late else Gap.DAMAGED)
            except BaseException:  # After Ctrl-C, its answer would be taken for that to the next report.
                self.close()
                raise
            finally:
                clock.cancel()

    def _running(self) -> "subprocess.Popen[bytes]":
        if self._process and self._process.poll() is None:
            return self._process
        self.close()
        self._process = subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        return self._process

    def close(self) -> None:
        if self._process:
            with contextlib.suppress(OSError), self._process as process:
                process.kill()
            self._process = None


def _has_used_its_time(exit_status: int) -> bool:
    return sys.platform != "win32" and exit_status == -signal.SIGPROF


_extractors: dict[int, Extractor] = {}
"""By process ID, since a forked worker must leave its parent's alone."""


def extractor() -> Extractor:
    """The extractor of this process."""
    pid = os.getpid()
    if pid not in _extractors:
        atexit.register(_extractors.setdefault(pid, Extractor()).close)
    return _extractors[pid]


def serve() -> None:
    """Answers until the parent closes the pipe, or dies."""
    if sys.platform == "linux":
        import resource

        with contextlib.suppress(ValueError):  # The limit is lower already.
            resource.setrlimit(resource.RLIMIT_AS, (_MOST_MEMORY, _MOST_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A dump would hold a patient's report.
    while True:
        try:
            data, seconds = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        if sys.platform != "win32":
            signal.setitimer(signal.ITIMER_PROF, seconds)  # Its signal ends the process, also within PDFium.
        is_xml = data.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<?xml")
        extracted = pdf.extract(data) if pdf.is_pdf(data) and not is_xml else cda.extract(data)
        pickle.dump(extracted, sys.stdout.buffer)
        sys.stdout.buffer.flush()

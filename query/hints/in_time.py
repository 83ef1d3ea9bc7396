"""Looking for advice in a thread of its own, since one slow request must not hold the answer up."""

import threading
import time
from collections.abc import Callable
from contextlib import suppress

from dicomseek.settings.errors import DicomseekError

Check = Callable[[], None]
"""Is called before each request, and raises once the time is up."""


class _OutOfTime(Exception):
    pass


def begin(work: Callable[[Check], None], seconds: float) -> Callable[[], None]:
    """Starts the work, and returns a function that waits until it has ended or its time is up."""
    deadline = time.monotonic() + seconds

    def check() -> None:
        if time.monotonic() > deadline:
            raise _OutOfTime

    def run() -> None:
        with suppress(_OutOfTime, DicomseekError):
            work(check)

    def wait() -> None:
        thread.join(max(deadline - time.monotonic(), 0))

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return wait

"""Following folders as they change."""

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from enum import Enum, auto

from dicomseek.indexer.report import IndexReport
from dicomseek.settings.errors import DicomseekError, NotAdmitted, UsageError
from dicomseek.sources.interface import Entry
from dicomseek.sources.locations import path_of

log = logging.getLogger("dicomseek")

QUIET_SECONDS = 2.0
# Events get lost, and links lead out of what is watched.
_SECONDS_BETWEEN_SCANS = 3600
_SECONDS_AFTER_A_FAILURE = 5
_TICK = 0.3
_POLLS_BETWEEN_WHOLE_SCANS = 20


class Scan(Enum):
    """A run over all the roots. Of another archive it lists every study, or the recent ones."""

    WHOLE = auto()
    RECENT = auto()


Index = Callable[[list[str], Scan | None, Callable[[Entry], bool]], IndexReport]
"""Takes the paths, whether they are the roots, and what tells that a file is ready."""


class _Quiet:
    """A file is ready when it has not changed for a while. A file server's clock may be ahead of ours."""

    def __init__(self) -> None:
        self.waiting: dict[str, tuple[str, float]] = {}

    def is_ready(self, file: Entry) -> bool:
        path = path_of(file.location)
        now = time.monotonic()
        stamp, since = self.waiting.pop(path, ("", now))
        since = since if stamp == file.stamp else now
        if now - since >= QUIET_SECONDS or (not stamp and time.time() - file.modified / 1e9 > 30 * QUIET_SECONDS):
            return True
        self.waiting[path] = file.stamp, since
        return False

    def due(self) -> list[str]:
        self.waiting = {path: seen for path, seen in self.waiting.items() if os.path.isfile(path)}
        return [path for path, (_, since) in self.waiting.items() if time.monotonic() - since >= QUIET_SECONDS]


def _changes(roots: list[str], poll: float | None, stop: threading.Event) -> Iterator[set[str]]:
    """The paths that have changed, at every tick."""
    if poll:
        while not stop.wait(_TICK):
            yield set()
        return
    import watchfiles

    try:
        for events in watchfiles.watch(
            *roots,
            watch_filter=None,
            stop_event=stop,
            rust_timeout=int(_TICK * 1000),
            yield_on_timeout=True,
            ignore_permission_denied=True,
        ):
            yield {path for _, path in events}
    except (OSError, RuntimeError) as error:
        raise DicomseekError(f"The folder cannot be watched: {error}. Use --poll SECONDS.") from None


def watch(
    roots: list[str], index: Index, prune: bool, poll: float | None, stop: threading.Event
) -> Iterator[IndexReport]:
    """A report for each run, until `stop` is set. An engine that fails is waited for."""
    quiet = _Quiet()
    next_scan = 0.0
    failed = False
    polls_left = 0
    next_whole_scan = 0.0
    for changed in _changes(roots, poll, stop):
        present = {path for path in changed if os.path.exists(path)}
        scan = time.monotonic() >= next_scan or (prune and present != changed and not failed)
        if failed and not scan:
            continue
        paths = roots if scan else [*present, *quiet.due()]
        if not (scan or paths):
            continue
        kind = Scan.RECENT if polls_left and time.monotonic() < next_whole_scan else Scan.WHOLE
        try:
            report = index(paths, kind if scan else None, quiet.is_ready)
        except (UsageError, NotAdmitted):
            raise
        except DicomseekError as error:
            log.warning("%s Trying again in %d seconds.", error, _SECONDS_AFTER_A_FAILURE)
            next_scan = time.monotonic() + _SECONDS_AFTER_A_FAILURE
            failed = True
            continue
        if scan:
            next_scan = time.monotonic() + (poll or _SECONDS_BETWEEN_SCANS)
            failed = False
            polls_left -= 1
        if scan and kind is Scan.WHOLE:
            polls_left = _POLLS_BETWEEN_WHOLE_SCANS
            next_whole_scan = time.monotonic() + _SECONDS_BETWEEN_SCANS
        yield report

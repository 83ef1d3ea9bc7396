"""Instances as a ZIP file that is written while it is sent."""

import time
import zipfile
from collections.abc import Iterable, Iterator
from typing import Any

from dicomseek.retrieve import conversion
from dicomseek.retrieve.naming import Template
from dicomseek.server.dicomweb.gathering import Gathering, Ready

IN_A_ZIP = Template("{SeriesNumber}_{SeriesInstanceUID}")
LONGEST_UID = 64


def download_name(study_uid: str, *, is_complete: bool) -> str:
    name = _plain(study_uid)
    return f"{name}.zip" if is_complete else f"{name}-INCOMPLETE.zip"


def zipped(ready: Iterable[Ready], accepted: set[str], gathering: Gathering) -> Iterator[bytes]:
    """Yields a ZIP of the instances, with a MISSING.txt that names those which are not in it."""
    sink: Any = _Sink()
    with zipfile.ZipFile(sink, "w") as bundle:
        for file, chunks in ready:
            is_as_stored = conversion.chosen_syntax(file.syntax, accepted) == file.syntax
            is_small = is_as_stored and file.size and file.size < zipfile.ZIP64_LIMIT // 2
            with bundle.open(_member(IN_A_ZIP.path_of(file.held.values)), "w", force_zip64=not is_small) as member:
                for chunk in chunks:
                    member.write(chunk)
                    yield from sink.taken()
        if gathering.problems:
            lines = (f"{_plain(uids[-1])}: {why}\n" for uids, why in gathering.problems.items())
            bundle.writestr(_member("MISSING.txt"), "".join(lines))
    yield from sink.taken()
    gathering.raise_late_problem()


class _Sink:
    """A file that zipfile cannot seek in, and that is emptied as it fills."""

    def __init__(self) -> None:
        self._written: list[bytes] = []

    def write(self, data: bytes) -> int:
        self._written.append(bytes(data))
        return len(data)

    def flush(self) -> None:
        pass

    def taken(self) -> list[bytes]:
        taken = self._written
        self._written = []
        return taken


def _member(name: str) -> zipfile.ZipInfo:
    return zipfile.ZipInfo(name, time.localtime()[:6])


def _plain(uid: str) -> str:
    return "".join(char if char.isascii() and (char.isalnum() or char == ".") else "_" for char in uid[:LONGEST_UID])

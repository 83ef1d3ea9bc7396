"""Finding files, and naming them in the index."""

import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from dicomseek.indexer.report import Failure
from dicomseek.values.identity import digest
from dicomseek.values.locations import location_of


class File(NamedTuple):
    path: str
    stamp: tuple[int, int, int]
    """Size, time of modification and time of change. The last one tells an edit that kept the others."""

    @classmethod
    def at(cls, path: str, status: os.stat_result) -> "File":
        return cls(path, (status.st_size, status.st_mtime_ns, status.st_ctime_ns))

    @property
    def key(self) -> str:
        """The id of its record."""
        return digest(self.path)

    @property
    def location(self) -> str:
        return location_of(self.path)


def walk(roots: Iterable[Path]) -> Iterator[File | Failure | None]:
    """Every file under the roots, by its real path. None stands for what is not a regular file.

    Links are followed, and what several lead to is visited once.
    """
    visited = _Visited(roots)
    for root in visited.roots:
        yield from _walk(root, visited)


class _Visited:
    """Only the roots and the targets of links are kept, so that memory does not grow with the archive."""

    def __init__(self, roots: Iterable[Path]) -> None:
        self._tops: set[str] = set()
        self.roots = [root for root in sorted(map(os.path.realpath, roots)) if self.claim(root)]

    def claim(self, real: str) -> bool:
        if any(str(folder) in self._tops for folder in (Path(real), *Path(real).parents)):
            return False
        self._tops.add(real)
        return True

    def __contains__(self, real: str) -> bool:
        return real in self._tops


def _walk(top: str, visited: _Visited) -> Iterator[File | Failure | None]:
    waiting = [top]
    while waiting:
        path = waiting.pop()
        try:
            status = os.lstat(path)
            if stat.S_ISREG(status.st_mode):
                yield File.at(path, status)
            elif stat.S_ISDIR(status.st_mode):
                children = (os.path.join(path, name) for name in sorted(os.listdir(path), reverse=True))
                waiting += [child for child in children if child not in visited]
            elif stat.S_ISLNK(status.st_mode) and os.path.exists(path):
                if visited.claim(real := os.path.realpath(path)):
                    waiting.append(real)
            else:
                yield None
        except FileNotFoundError:
            continue
        except OSError as error:
            yield Failure(path, f"it cannot be read: {error.strerror}")

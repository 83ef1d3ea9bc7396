"""Files in folders."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from dicomseek.sources.bundles.bundle import Bundle
from dicomseek.sources.bundles.members import at_span
from dicomseek.sources.interface import Entry, Listed, Opened, Source, SpecialFile, Subtree, Unreadable
from dicomseek.sources.locations import location_of, path_of
from dicomseek.values.identity import digest

_UNMOUNTED = "None of the indexed files is left in {}. It may be an unmounted disk, so nothing is pruned."


def entry_of(path: str, status: os.stat_result) -> Entry:
    # The time of change tells of an edit that kept the size and put back the time of modification.
    stamp = f"{status.st_size}:{status.st_mtime_ns}:{status.st_ctime_ns}"
    return Entry(digest(path), location_of(path), stamp, status.st_mtime_ns, status.st_size)


def cause_of(error: OSError) -> str:
    return f"it cannot be read: {error.strerror or error}"


class Folders:
    """Every file under some paths, by its real path. Links are followed, and what several lead to is visited once."""

    def __init__(self, paths: Iterable[str | Path] = ()) -> None:
        self._tops: set[str] = set()
        """The paths and the targets of links. Nothing else is kept, so memory does not grow with the archive."""
        self._unlisted: list[str] = []
        self._roots = [root for root in sorted(map(os.path.realpath, paths)) if self._claim(root)]

    @property
    def locations(self) -> list[str]:
        return list(map(location_of, self._roots))

    def entries(self) -> Iterator[Listed]:
        waiting = self._roots[::-1]
        while waiting:
            path = waiting.pop()
            try:
                status = os.lstat(path)
                if stat.S_ISREG(status.st_mode):
                    yield entry_of(path, status)
                elif stat.S_ISDIR(status.st_mode):
                    folder = os.path.join(path, "")
                    children = (folder + name for name in sorted(os.listdir(path), reverse=True))
                    waiting += [child for child in children if child not in self._tops]
                elif not (stat.S_ISLNK(status.st_mode) and os.path.exists(path)):
                    yield SpecialFile(location_of(path))
                elif self._claim(real := os.path.realpath(path)):
                    waiting.append(real)
            except FileNotFoundError:
                continue
            except OSError as error:
                self._unlisted.append(path)
                yield Unreadable(Entry("", location_of(path)), cause_of(error))

    @contextmanager
    def open(self, entry: Entry, offset: int = 0) -> Iterator[Opened]:
        with open(path_of(entry.container if entry.span else entry.location), "rb", buffering=0) as file:
            stream = at_span(file, entry.span, entry.size) if entry.span else file
            if offset:
                stream.seek(offset)
            yield Opened(stream, entry.size)

    def within(self, container: Entry) -> Source:
        return Bundle(self, container)

    def subtrees(self) -> list[Subtree]:
        unlisted = tuple(os.path.join(path, "") for path in self._unlisted)
        prefixes = [os.path.join(top, "") for top in sorted(filter(os.path.isdir, self._tops))]
        return [Subtree(prefix, _is_gone, _UNMOUNTED.format(prefix), unlisted) for prefix in prefixes]

    def _claim(self, real: str) -> bool:
        if any(str(folder) in self._tops for folder in (Path(real), *Path(real).parents)):
            return False
        self._tops.add(real)
        return True


def _is_gone(path: str) -> bool:
    try:
        return os.path.isdir(path) or not os.lstat(path)
    except (FileNotFoundError, NotADirectoryError):
        return True
    except OSError:
        return False

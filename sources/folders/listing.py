"""Walking folders, with as many calls at once as their latency makes worthwhile."""

import errno
import logging
import os
import stat
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextlib import closing
from functools import partial
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

from dicomseek.sources.files import Files, cause_of, entry_of
from dicomseek.sources.folders.mounts import Devices
from dicomseek.sources.interface import Entry, Listed, SpecialFile, Subtree, Unreadable
from dicomseek.sources.load import USUAL_LIMIT, Calls, Limit, patiently
from dicomseek.sources.locations import location_of
from dicomseek.sources.threads import Threads

_ALL_GONE = "None of the indexed files is left in {}. It may be an unmounted disk, so nothing is pruned."
_WENT_AWAY = "it has gone away. If it is a mount, mount it and run this again"
_NOT_MOUNTED = "nothing is mounted there any more. Mount it again, or remove the empty folder"
# Only so many names of a folder are held and sorted at once. Fewer while many folders are being read.
_NAMES_ALONE = 50_000
_NAMES_TOGETHER = 2000
_STATS_ALONE = 64
_STATS_TOGETHER = 8
_MOST_DEAD_LINKS_NAMED = 10


class _Names(NamedTuple):
    """Paths that have yet to be looked at, the next one last."""

    paths: list[str]
    device: int | None
    """Of their folder."""


class _Folder(NamedTuple):
    path: str
    device: int
    rest: "Iterator[os.DirEntry[str]] | None" = None


class _Link(NamedTuple):
    target: str


_Found = list[Listed | _Names | _Folder | _Link]
# A stack of what has yet to be gone through.
_Waiting = list[_Names | _Folder]


def _real_path(path: str | Path) -> str:
    given = os.fspath(path)
    return patiently(given, lambda: os.path.realpath(given))


class Folders(Files):
    """Every file under some paths, by its real path. Links are followed, and what several lead to is visited once."""

    def __init__(
        self,
        paths: Iterable[str | Path],
        limit: Limit | None = None,
        former_mounts: Collection[str] = (),
        *,
        must_exist: bool = False,
    ) -> None:
        super().__init__()
        self._limit = limit or Limit(USUAL_LIMIT)
        self._calls = Calls()
        self._former_mounts = frozenset(former_mounts)
        self._must_exist = must_exist
        self._tops: set[str] = set()
        """The paths and the targets of links. No other is kept, so memory does not grow with the archive."""
        self._devices = Devices()
        self._unlisted: list[str] = []
        self._dead_links = count()
        self._real_paths = {os.path.abspath(path): _real_path(path) for path in paths}
        self._roots = [root for root in sorted(self._real_paths.values()) if self._claim(root)]

    @property
    def mounts(self) -> set[str]:
        """The mount points that the listing has come across."""
        return self._devices.mounts

    @property
    def locations(self) -> list[str]:
        return list(map(location_of, self._roots))

    def at_once(self) -> int:
        return self._calls.worth_at_once(self._limit.most)

    def entries(self) -> Iterator[Listed]:
        """Yields the files depth first and by name, as far as that can be kept while many calls are under way."""
        waiting: _Waiting = [_Names(self._roots[::-1], None)] if self._roots else []
        under_way: deque[Future[_Found]] = deque()
        with closing(Threads()) as threads, closing(self._calls):
            while waiting or under_way:
                further: _Waiting = []
                for found in self._next_findings(waiting, under_way, threads):
                    if isinstance(found, Listed):
                        yield found
                    elif not isinstance(found, _Link):
                        further.append(found)
                    elif self._claim(found.target):
                        further.append(_Names([found.target], None))
                waiting += reversed(further)
            for path in self._devices.by_folder:
                if not self._calls.timed(path, self._devices.is_in_place, path):
                    yield self._failed(path, _WENT_AWAY)

    def subtrees(self) -> list[Subtree]:
        unlisted = tuple(os.path.join(path, "") for path in self._unlisted)
        prefixes = [os.path.join(top, "") for top in sorted(self._tops & self._devices.by_folder.keys())]
        usable = (prefix for prefix in prefixes if not prefix.startswith(unlisted))
        return [
            Subtree(prefix, self._is_gone, _ALL_GONE.format(prefix), unlisted, self._named_by_links(prefix))
            for prefix in usable
        ]

    def _named_by_links(self, prefix: str) -> tuple[str, ...]:
        """The given paths that lead through a link to this folder, or into it."""
        return tuple(
            os.path.join(given, "")
            for given, real in self._real_paths.items()
            if given != real and os.path.join(real, "").startswith(prefix) and _real_path(given) == real
        )

    def _next_findings(self, waiting: _Waiting, under_way: deque[Future[_Found]], threads: Threads) -> _Found:
        """Starts as many jobs as are worth it, and returns what the oldest has found. A quick disk needs no thread."""
        at_once = self.at_once()
        while waiting and at_once > 1 and len(under_way) < at_once:
            # While the threads are not busy, each takes one path, or every level of folders would wait for several.
            are_busy = len(under_way) >= at_once / 2
            job = self._next_job(waiting, _NAMES_TOGETHER, _STATS_TOGETHER if are_busy else 1)
            under_way.append(threads.submit(job))
        if under_way:
            return under_way.popleft().result()
        job = self._next_job(waiting, _NAMES_ALONE, _STATS_ALONE)
        return job()

    def _next_job(self, waiting: _Waiting, max_names: int, max_stats: int) -> Callable[[], _Found]:
        """Takes a job off the stack: to read some names of a folder, or to look at some paths."""
        last = waiting[-1]
        if isinstance(last, _Folder):
            waiting.pop()
            return partial(self._names_in, last, max_names)
        paths = [last.paths.pop() for _ in range(min(max_stats, len(last.paths)))]
        if not last.paths:
            waiting.pop()
        return partial(self._look_at, paths, last.device)

    def _names_in(self, folder: _Folder, max_names: int) -> _Found:
        try:
            with self._limit.taken():
                return self._calls.timed(folder.path, self._read_names, folder, max_names)
        except FileNotFoundError:
            if folder.path in self._devices.by_folder or not self._devices.are_in_place_above(folder.path):
                return []  # A whole mount has gone, and only that is named, at the end.
            return [self._failed(folder.path, _WENT_AWAY)]
        except OSError as error:
            return [self._failed(folder.path, cause_of(error))]

    def _read_names(self, folder: _Folder, max_names: int) -> _Found:
        """The next names of a folder, and the folder again if it may have more."""
        rest = folder.rest or os.scandir(folder.path)
        paths = sorted((child.path for child in islice(rest, max_names)), reverse=True)
        is_empty = not paths and not folder.rest
        if is_empty and folder.path in self._former_mounts and folder.path not in self.mounts:
            return [self._failed(folder.path, _NOT_MOUNTED)]
        found: _Found = []
        unclaimed = [path for path in paths if path not in self._tops]
        if unclaimed:
            found.append(_Names(unclaimed, folder.device))
        if len(paths) == max_names:
            found.append(folder._replace(rest=rest))
        return found

    def _look_at(self, paths: list[str], device: int | None) -> _Found:
        with self._limit.taken():
            return list(filter(None, self._calls.timed_each(paths, partial(self._what_is, device))))

    def _what_is(self, device: int | None, path: str) -> Listed | _Folder | _Link | None:
        try:
            status = os.lstat(path)
            if stat.S_ISREG(status.st_mode):
                return entry_of(path, status)
            if stat.S_ISDIR(status.st_mode):
                self._devices.note(path, status.st_dev, device)
                return _Folder(path, status.st_dev)
            if stat.S_ISLNK(status.st_mode) and self._leads_somewhere(path):
                return _Link(os.path.realpath(path))
            return SpecialFile(location_of(path))
        except FileNotFoundError:
            return self._failed(path, _WENT_AWAY) if self._must_exist and path in self._roots else None
        except OSError as error:
            return self._failed(path, cause_of(error))

    def _leads_somewhere(self, link: str) -> bool:
        """Whether the target exists. A missing one gets a warning, as it may be on a share that is not mounted."""
        try:
            return bool(os.stat(link))
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                raise
        if next(self._dead_links) < _MOST_DEAD_LINKS_NAMED:
            logging.getLogger("dicomseek").warning("The link %s leads to nothing, and is skipped.", link)
        return False

    def _failed(self, path: str, cause: str) -> Unreadable:
        self._unlisted.append(path)
        return Unreadable(Entry("", location_of(path)), cause)

    def _claim(self, real: str) -> bool:
        """Makes a path a top unless it lies in one, and returns whether it did."""
        if any(str(folder) in self._tops for folder in (Path(real), *Path(real).parents)):
            return False
        self._tops.add(real)
        return True

    def _is_gone(self, path: str) -> bool:
        """Whether no file has this as its real path any more. Not if the mount that it lay on has gone meanwhile."""

        def ask() -> bool:
            try:
                return not stat.S_ISREG(os.lstat(path).st_mode) or os.path.realpath(path) != path
            except (FileNotFoundError, NotADirectoryError):
                return self._devices.are_in_place_above(path)
            except OSError:
                return False

        return patiently(path, ask)

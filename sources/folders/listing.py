"""Files in folders, on a local disk or a slow mount."""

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
from dicomseek.sources.interface import Entry, Listed, SpecialFile, Subtree, Unreadable
from dicomseek.sources.load import USUAL_LIMIT, Calls, Limit, patiently
from dicomseek.sources.locations import location_of
from dicomseek.sources.threads import Threads

_ALL_GONE = "None of the indexed files is left in {}. It may be an unmounted disk, so nothing is pruned."
_WENT_AWAY = "it has gone away. If it is a mount, mount it and run this again"
_NOT_MOUNTED = "nothing is mounted there any more. Mount it again, or remove the empty folder"
# Only so many names of a folder are held and sorted at once. Fewer while many folders are being read.
_NAMES_ALONE, _NAMES_TOGETHER = 50_000, 2000
_STATS_ALONE, _STATS_TOGETHER = 64, 8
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
        self._limit, self._calls = limit or Limit(USUAL_LIMIT), Calls()
        self._former_mounts, self._must_exist = frozenset(former_mounts), must_exist
        self._tops: set[str] = set()
        """The paths and the targets of links. No other is kept, so memory does not grow with the archive."""
        self._devices: dict[str, int] = {}
        """Of the tops that are folders, and of the mounts in them."""
        self.mounts: set[str] = set()
        self._unlisted: list[str] = []
        self._dead_links = count()
        real = (patiently(os.fspath(path), partial(os.path.realpath, os.fspath(path))) for path in paths)
        self._roots = [root for root in sorted(real) if self._claim(root)]

    @property
    def locations(self) -> list[str]:
        return list(map(location_of, self._roots))

    def at_once(self) -> int:
        return self._calls.worth_at_once(self._limit.most)

    def entries(self) -> Iterator[Listed]:
        """Depth first and by name, as far as that can be kept while many calls are under way."""
        waiting: list[_Names | _Folder] = [_Names(self._roots[::-1], None)] if self._roots else []
        under_way: deque[Future[_Found]] = deque()
        with closing(Threads()) as threads, closing(self._calls):
            while waiting or under_way:
                most = self.at_once()
                while waiting and len(under_way) < most > 1:
                    under_way.append(
                        threads.submit(self._next_job(waiting, is_alone=False, are_busy=2 * len(under_way) >= most))
                    )
                found = under_way.popleft().result() if under_way else self._next_job(waiting, is_alone=True)()
                further: list[_Names | _Folder] = []
                for one in found:
                    if isinstance(one, Listed):
                        yield one
                    elif isinstance(one, _Link):
                        further += [_Names([one.target], None)] * self._claim(one.target)
                    else:
                        further.append(one)
                waiting += reversed(further)
            for path in self._devices:
                if not self._calls.timed(path, self._is_in_place, path):
                    yield self._failed(path, _WENT_AWAY)

    def subtrees(self) -> list[Subtree]:
        unlisted = tuple(os.path.join(path, "") for path in self._unlisted)
        prefixes = [os.path.join(top, "") for top in sorted(self._tops & self._devices.keys())]
        usable = (prefix for prefix in prefixes if not prefix.startswith(unlisted))
        return [Subtree(prefix, self._is_gone, _ALL_GONE.format(prefix), unlisted) for prefix in usable]

    def _next_job(
        self, waiting: list[_Names | _Folder], *, is_alone: bool, are_busy: bool = True
    ) -> Callable[[], _Found]:
        """While the threads are not busy, each takes one path, or every level of folders would wait for several."""
        if isinstance(last := waiting[-1], _Folder):
            waiting.pop()
            return partial(self._names_in, last, _NAMES_ALONE if is_alone else _NAMES_TOGETHER)
        most = _STATS_ALONE if is_alone else _STATS_TOGETHER if are_busy else 1
        paths = [last.paths.pop() for _ in range(min(most, len(last.paths)))]
        if not last.paths:
            waiting.pop()
        return partial(self._look_at, paths, last.device)

    def _names_in(self, folder: _Folder, most: int) -> _Found:
        def some() -> _Found:
            rest = folder.rest or os.scandir(folder.path)
            paths = sorted((one.path for one in islice(rest, most)), reverse=True)
            if not paths and not folder.rest and folder.path in self._former_mounts and folder.path not in self.mounts:
                return [self._failed(folder.path, _NOT_MOUNTED)]
            names = _Names([path for path in paths if path not in self._tops], folder.device)
            return [*[names] * bool(names.paths), *[folder._replace(rest=rest)] * (len(paths) == most)]

        try:
            with self._limit.taken():
                return self._calls.timed(folder.path, some)
        except FileNotFoundError:  # If a whole mount has gone, only that is named.
            is_plain = folder.path not in self._devices and self._are_its_mounts_in_place(folder.path)
            return [self._failed(folder.path, _WENT_AWAY)] if is_plain else []
        except OSError as error:
            return [self._failed(folder.path, cause_of(error))]

    def _look_at(self, paths: list[str], device: int | None) -> _Found:
        with self._limit.taken():
            return list(filter(None, self._calls.timed_each(paths, partial(self._what_is, device))))

    def _what_is(self, device: int | None, path: str) -> Listed | _Folder | _Link | None:
        try:
            status = os.lstat(path)
            if stat.S_ISREG(status.st_mode):
                return entry_of(path, status)
            if stat.S_ISDIR(status.st_mode):
                if status.st_dev != device:
                    self._devices[path] = status.st_dev
                    self.mounts.update([path] * (device is not None or os.path.ismount(path)))
                return _Folder(path, status.st_dev)
            if stat.S_ISLNK(status.st_mode) and self._leads_somewhere(path):
                return _Link(os.path.realpath(path))
            return SpecialFile(location_of(path))
        except FileNotFoundError:
            return self._failed(path, _WENT_AWAY) if self._must_exist and path in self._roots else None
        except OSError as error:
            return self._failed(path, cause_of(error))

    def _leads_somewhere(self, link: str) -> bool:
        """A target that cannot be reached is an error. One that is not there may be on a share that is not mounted."""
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
        if any(str(folder) in self._tops for folder in (Path(real), *Path(real).parents)):
            return False
        self._tops.add(real)
        return True

    def _is_in_place(self, path: str) -> bool:
        try:
            return os.lstat(path).st_dev == self._devices[path]
        except OSError:
            return False

    def _are_its_mounts_in_place(self, path: str) -> bool:
        return all(self._is_in_place(str(one)) for one in Path(path).parents if str(one) in self._devices)

    def _is_gone(self, path: str) -> bool:
        """Not if what it lay on has gone since the listing."""

        def ask() -> bool:
            try:
                return stat.S_ISDIR(os.lstat(path).st_mode)
            except (FileNotFoundError, NotADirectoryError):
                return self._are_its_mounts_in_place(path)
            except OSError:
                return False

        return patiently(path, ask)

"""Files in folders."""

import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from dicomseek.sources.files import Files, cause_of, entry_of
from dicomseek.sources.interface import Entry, Listed, SpecialFile, Subtree, Unreadable
from dicomseek.sources.locations import location_of

_UNMOUNTED = "None of the indexed files is left in {}. It may be an unmounted disk, so nothing is pruned."


class Folders(Files):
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

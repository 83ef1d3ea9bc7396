"""Finding files."""

import os
import stat
from collections.abc import Iterable, Iterator
from pathlib import Path

from dicomseek.indexer.report import Failure
from dicomseek.indexer.sources import Recipe, Source
from dicomseek.values.identity import digest
from dicomseek.values.locations import location_of


def source_of(path: str, status: os.stat_result, recipe: Recipe) -> Source:
    # The time of change tells of an edit that kept the size and put back the time of modification.
    stamp = recipe.stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return Source(digest(path), location_of(path), stamp, status.st_mtime_ns, status.st_size)


def unreadable(path: str, error: OSError) -> Failure:
    return Failure(path, f"it cannot be read: {error.strerror or error}")


class Walk:
    """Every file under the roots, by its real path. None stands for what is not a regular file.

    Links are followed, and what several lead to is visited once.
    """

    def __init__(self, roots: Iterable[str | Path], recipe: Recipe = Recipe()) -> None:  # noqa: B008 - immutable
        self._recipe = recipe
        self.tops: set[str] = set()
        """The roots and the targets of links. Nothing else is kept, so memory does not grow with the archive."""
        self.unreadable: list[str] = []
        self.roots = [root for root in sorted(map(os.path.realpath, roots)) if self._claim(root)]

    def _claim(self, real: str) -> bool:
        if any(str(folder) in self.tops for folder in (Path(real), *Path(real).parents)):
            return False
        self.tops.add(real)
        return True

    def __iter__(self) -> Iterator[Source | Failure | None]:
        waiting = self.roots[::-1]
        while waiting:
            path = waiting.pop()
            try:
                status = os.lstat(path)
                if stat.S_ISREG(status.st_mode):
                    yield source_of(path, status, self._recipe)
                elif stat.S_ISDIR(status.st_mode):
                    folder = os.path.join(path, "")
                    children = (folder + name for name in sorted(os.listdir(path), reverse=True))
                    waiting += [child for child in children if child not in self.tops]
                elif not (stat.S_ISLNK(status.st_mode) and os.path.exists(path)):
                    yield None
                elif self._claim(real := os.path.realpath(path)):
                    waiting.append(real)
            except FileNotFoundError:
                continue
            except OSError as error:
                self.unreadable.append(path)
                yield unreadable(path, error)

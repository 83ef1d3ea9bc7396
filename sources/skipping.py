"""The files that the user leaves out on purpose."""

import fnmatch
import re
from collections.abc import Iterable

from dicomseek.sources.locations import is_web
from dicomseek.values.headers.identity import digest

_END_OF_A_NAME = re.compile("!?/|$")


class Skipping:
    """A pattern is a glob on the name or the path of a file, or of a folder or bundle that the file is in.

    `tops` are the locations that were named for indexing. The folders above those are not matched.
    """

    def __init__(self, patterns: Iterable[str] = (), tops: Iterable[str] = ()) -> None:
        self._patterns = sorted({pattern.removeprefix("./").rstrip("/") for pattern in patterns} - {""})
        self._tops = {top.rstrip("/") for top in tops}

    @property
    def stamp(self) -> str:
        """It changes when the patterns do, and is empty without any."""
        return digest(*self._patterns)[:8] if self._patterns else ""

    def covers(self, location: str) -> bool:
        if not self._patterns or is_web(location):
            return False
        paths = [location[: end.start()] for end in _END_OF_A_NAME.finditer(location)]
        first = next((number for number, path in enumerate(paths) if path in self._tops), 0)
        return any(_matches(path, pattern) for path in paths[first:] for pattern in self._patterns)


def _matches(path: str, pattern: str) -> bool:
    if "/" not in pattern:
        return fnmatch.fnmatchcase(path.rpartition("/")[2], pattern)
    return fnmatch.fnmatchcase(path, pattern) or fnmatch.fnmatchcase(path, f"*/{pattern}")


NOTHING = Skipping()

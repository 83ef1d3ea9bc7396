"""Which oddities an archive has lately been seen not to hold, so that a remark on them costs most searches nothing."""

import time

from dicomseek.engine.queries import Json
from dicomseek.query.execution.reader import Reader
from dicomseek.values.dictionary.levels import Level

_SECONDS_TRUSTED = 10


class Absences:
    """The queries that have found nothing in one archive. It may be out of date, so no match may depend on it."""

    def __init__(self) -> None:
        self._trusted_until: dict[tuple[Level, str, str], float] = {}
        self._present_until: dict[tuple[Level, str, str], float] = {}

    def finds_any(self, reader: Reader, level: Level, query: Json) -> bool:
        """Whether the query finds anything. After it has not, the engine is not asked again for some seconds."""
        question = level, reader.view, str(query)
        if time.monotonic() < self._trusted_until.get(question, 0):
            return False
        if reader.finds_any(level, query):
            return True
        self._trusted_until[question] = time.monotonic() + _SECONDS_TRUSTED
        return False

    def may_find_any(self, reader: Reader, level: Level, query: Json) -> bool:
        """Like `finds_any`, but a yes is remembered too. It is for a query that only spares others."""
        question = level, reader.view, str(query)
        if time.monotonic() < self._present_until.get(question, 0):
            return True
        is_found = self.finds_any(reader, level, query)
        if is_found:
            self._present_until[question] = time.monotonic() + _SECONDS_TRUSTED
        return is_found

    def forget(self) -> None:
        self._trusted_until.clear()
        self._present_until.clear()

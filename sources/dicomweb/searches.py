"""QIDO-RS searches, page by page, within what the server allows."""

from collections.abc import Iterator
from contextlib import nullcontext

import orjson

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.dicomweb.connection import Connection, Refusal
from dicomseek.sources.load import Limit
from dicomseek.values.codecs import dicom_json
from dicomseek.values.headers.header import Header, text_of

INSTANCE_COUNT = "00201208"
_PAGE_SIZES = (1000, 200, 100, 25)
_LONGEST_OVERLAP = 10

Keys = dict[str, str]


class Searches:
    def __init__(self, connection: Connection, limit: Limit | None = None) -> None:
        """Without a limit, the caller keeps to it."""
        self._connection, self._limit = connection, limit
        self._sizes: tuple[int, ...] = _PAGE_SIZES
        """Those that the server has not refused. Only one, once it has taken that."""
        self.takes_offsets = True

    def page(self, keys: Keys, offset: int, size: int = 0, path: str = "/studies") -> list[Header]:
        """Without a size, as large as the server allows."""
        *larger, smallest = [size] if size else self._sizes
        for one in (*larger, smallest):
            try:
                found = self._answers(path, keys | {"limit": one, "offset": offset})
            except Refusal as refusal:
                if refusal.status not in (400, 422) or one == smallest:
                    raise
            else:
                self._sizes = self._sizes if size else (one,)
                break
        return found

    def all_of(self, keys: Keys, tag: str, path: str = "/studies") -> Iterator[Header]:
        """Each once, by the UID in that tag. Pages overlap, so that a deletion between two makes us miss nothing."""
        given, offset, first = set[str](), 0, None
        while page := self.page(keys, offset, 0, path):
            uids, before = [text_of(one, tag) for one in page], len(given)
            self.takes_offsets &= uids != first
            for uid, one in zip(uids, page, strict=True):
                if uid not in given:
                    given.add(uid)
                    yield one
            if len(given) == before:
                return
            first, offset = first or uids, offset + len(page) - min((len(page) + 3) // 5, _LONGEST_OVERLAP)

    def _answers(self, path: str, parameters: dict[str, str | int]) -> list[Header]:
        parameters |= {"includefield": INSTANCE_COUNT} if path == "/studies" else {}
        with (
            self._limit.taken() if self._limit else nullcontext(),
            self._connection.get(self._connection.base + path, parameters) as response,
        ):
            answers = orjson.loads(response.content or b"[]")
        if not isinstance(answers, list):
            raise InvalidDicom("the answer is not DICOM JSON")
        return list(map(dicom_json.from_json, answers))

"""One bucket, through obstore. Every failure is an OSError that names its cause."""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple

from dicomseek.settings.extras import needed

_RETRIES = {
    "max_retries": 8,
    "retry_timeout": timedelta(minutes=2),
    "backoff": {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=10), "base": 2},
}
IN_COLD_STORAGE = "it is in cold storage, and must be restored first"
NO_PERMISSION = "permission is denied"
NOT_THERE = "there is no such object or bucket"
WRONG_RANGE = "the store does not send the bytes that were asked for"
PAGE = 1000
CHUNK = 256 << 10
LONGEST_MESSAGE = 300


class Way(NamedTuple):
    """How a bucket is reached. It is found once, and handed to every process."""

    scheme: str
    name: str
    is_anonymous: bool = False
    region: str | None = None
    may_list: bool = True
    """If not, the URL names one object."""


class Object(NamedTuple):
    key: str
    size: int
    modified: float
    version: str


def obstore(part: str = "") -> Any:
    return needed(f"obstore{part}", "cloud", "An object store")


def new_store(kind: str, name: str, options: dict[str, Any], client_options: dict[str, Any]) -> Any:
    with translated():
        return getattr(obstore(".store"), kind)(name, retry_config=_RETRIES, client_options=client_options, **options)


class RangeNotKept(OSError):
    """obstore has refused an answer, because it holds other bytes than were asked for."""

    def __init__(self, sent: range | None = None) -> None:
        super().__init__(WRONG_RANGE)
        self.sent = sent


class Bucket(ABC):
    def __init__(self, store: Any) -> None:
        self._store = store
        self.true_region: str | None = None
        """Set once the bucket has turned out not to be in the configured one."""

    @abstractmethod
    def pages(self, prefix: str, size: int = PAGE) -> Iterator[list[Object]]:
        """Yields the objects in a folder, page by page. The prefix is empty or ends in a slash."""

    def head(self, key: str) -> Object:
        with translated():
            return object_of(self._store.head(key))

    def get(self, key: str, start: int, end: int) -> tuple[bytes, Object]:
        """Returns the bytes from the start on. A store may stop short of the end."""
        with translated():
            answer = self._store.get(key, options={"range": (start, end)})
            found = object_of(answer.meta)
            return bytes(answer.bytes()), found


def part_of(chunks: Iterable[bytes], start: int, end: int) -> bytes:
    """Returns a range of a stream, and reads no further."""
    parts = []
    position = 0
    for chunk in chunks:
        parts.append(chunk[max(start - position, 0) : end - position])
        position += len(chunk)
        if position >= end:
            break
    return b"".join(parts)


def object_of(meta: Any) -> Object:
    return Object(meta["path"], meta["size"], meta["last_modified"].timestamp(), (meta["e_tag"] or "").strip('"'))


@contextmanager
def translated() -> Iterator[None]:
    """Turns the errors of obstore into OSErrors."""
    try:
        yield
    except FileNotFoundError:
        raise FileNotFoundError(NOT_THERE) from None
    except (obstore(".exceptions").BaseError, ValueError) as error:
        text = str(error)
        kind = type(error).__name__
        if re.search("InvalidObjectState|BlobArchived|BlobBeingRehydrated", text):
            raise OSError(IN_COLD_STORAGE) from None
        if "NoSuchBucket" in text or kind == "NotFoundError":
            raise FileNotFoundError(NOT_THERE) from None
        if kind in ("PermissionDeniedError", "UnauthenticatedError") or re.search(r"status code: 40[13]", text):
            raise PermissionError(NO_PERMISSION) from None
        if sent := re.search(r"Requested \d+\.\.\d+, got (\d+)\.\.(\d+)", text):
            raise RangeNotKept(range(int(sent[1]), int(sent[2]))) from None
        if re.search("non-partial response|Content-Length Header missing", text):
            raise RangeNotKept from None
        # A URL may hold a signature.
        raise OSError(re.sub(r"\?\S+", "", text.partition("\n")[0])[:LONGEST_MESSAGE]) from None

"""One bucket, through obstore. Every failure is an OSError that names its cause."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple

from dicomseek.settings.extras import needed

RETRIES = {
    "max_retries": 8,
    "retry_timeout": timedelta(minutes=2),
    "backoff": {"init_backoff": timedelta(seconds=0.1), "max_backoff": timedelta(seconds=10), "base": 2},
}
IN_COLD_STORAGE = "it is in cold storage, and must be restored first"
NO_PERMISSION = "permission is denied"
NOT_THERE = "there is no such object or bucket"
PAGE = 1000
LONGEST_MESSAGE = 300


class Way(NamedTuple):
    """How a bucket is reached. It is found once, and handed to every process."""

    scheme: str
    name: str
    is_anonymous: bool = False
    region: str | None = None


class Object(NamedTuple):
    key: str
    size: int
    modified: float
    version: str


def obstore(part: str = "") -> Any:
    return needed(f"obstore{part}", "cloud", "An object store")


class Bucket:
    def __init__(self, store: Any) -> None:
        self._store = store

    def pages(self, prefix: str, size: int = PAGE) -> Iterator[list[Object]]:
        """Yields the objects in a folder, page by page. The prefix is empty or ends in a slash."""
        with translated():
            for page in self._store.list(prefix or None, chunk_size=size):
                yield list(map(_object, page))

    def head(self, key: str) -> Object:
        with translated():
            return _object(self._store.head(key))

    def get(self, key: str, start: int, end: int) -> tuple[bytes, Object]:
        with translated():
            answer = self._store.get(key, options={"range": (start, end)})
            found = _object(answer.meta)
            return bytes(answer.bytes()), found


def _object(meta: Any) -> Object:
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
        # A URL may hold a signature.
        raise OSError(re.sub(r"\?\S+", "", text.partition("\n")[0])[:LONGEST_MESSAGE]) from None

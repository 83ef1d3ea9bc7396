"""Following a listing to its end. One that cannot be shown to be whole ends in an OSError."""

from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

from dicomseek.sources.buckets.bucket import Object

# S3 does answer with empty pages while it passes over deleted versions, so a few are no fault.
MOST_EMPTY_PAGES = 10_000
_BY_TOKEN = "ContinuationToken"
# A store that knows only the first version of the listing gives no token and ignores StartAfter, but heeds Marker.
_BY_KEY = ("StartAfter", "Marker")


class Page(NamedTuple):
    objects: list[Object]
    is_truncated: bool
    token: str | None


class _Progress:
    """What a listing has shown so far. It keeps only one key and one token of each page."""

    def __init__(self) -> None:
        self.last_key = ""
        self.is_sorted = True
        self.tokens: set[str] = set()
        self._first_keys: set[str] = set()
        self._empty_pages = 0

    def is_repeated_by(self, page: Page) -> bool:
        if page.is_truncated and page.token in self.tokens:
            return True
        return any(found.key in self._first_keys for found in page.objects)

    def add(self, objects: list[Object]) -> None:
        if not objects:
            self._empty_pages += 1
            if self._empty_pages > MOST_EMPTY_PAGES:
                raise OSError("the store sends empty pages without end")
            return
        keys = [found.key for found in objects]
        if any(earlier >= later for earlier, later in pairwise([self.last_key, *keys])):
            self.is_sorted = False
        self.last_key = keys[-1]
        self._first_keys.add(keys[0])
        self._empty_pages = 0


def whole_listing(ask: Callable[[dict[str, str]], Page]) -> Iterator[list[Object]]:
    """Yields the pages of an S3 listing. Where a token is missing or leads back, it goes on after the last key."""
    progress = _Progress()
    key_parameters = list(_BY_KEY)
    position: dict[str, str] = {}
    while True:
        page = ask(position)
        if _BY_TOKEN in position:
            if progress.is_repeated_by(page):
                position = _after_the_last_key(progress, key_parameters)
                continue
        elif position:
            unseen = [found for found in page.objects if found.key > progress.last_key]
            leads_on = not page.objects and page.token and page.token not in progress.tokens
            if page.is_truncated and not unseen and not leads_on:
                key_parameters.pop(0)
                position = _after_the_last_key(progress, key_parameters)
                continue
            page = page._replace(objects=unseen)
        progress.add(page.objects)
        yield page.objects
        if not page.is_truncated:
            return
        if page.token and page.token not in progress.tokens:
            progress.tokens.add(page.token)
            position = {_BY_TOKEN: page.token}
        else:
            position = _after_the_last_key(progress, key_parameters)


def _after_the_last_key(progress: _Progress, key_parameters: list[str]) -> dict[str, str]:
    fault = "the store says that there are more objects, but gives no token that leads to them"
    if not progress.last_key:
        raise OSError(fault)
    if not progress.is_sorted:
        raise OSError(f"{fault}, and does not list in order")
    if not key_parameters:
        raise OSError(f"{fault}, and does not go on after a given key")
    return {key_parameters[0]: progress.last_key}


def until_it_repeats(pages: Iterable[list[Object]]) -> Iterator[list[Object]]:
    """Yields the pages of a listing whose tokens we cannot see, and fails once it has gone round in a circle."""
    first_keys: set[str] = set()
    for page in pages:
        unseen = {found.key: found for found in page if found.key not in first_keys}
        yield list(unseen.values())
        if len(unseen) < len(page):
            raise OSError("the store sends the same objects again and again")
        if page:
            first_keys.add(page[0].key)

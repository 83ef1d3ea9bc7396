"""Waiting for a server that is busy (RFC 6585 4, RFC 9110 10.2.3)."""

import logging
import time
from collections.abc import Callable
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus

import requests

from dicomseek.settings.errors import InvalidDicom

_BUSY = (HTTPStatus.TOO_MANY_REQUESTS, HTTPStatus.SERVICE_UNAVAILABLE)
_FIRST_PAUSE = 0.1
_LONGEST_PAUSE = 5.0
_SECONDS_UNTIL_TOLD = 5.0


class StillBusy(InvalidDicom):
    """The server stayed busy for too long. Unlike a refusal, that says nothing about the request."""


class Patience:
    """Repeats requests to one server for some seconds. Several threads may use it."""

    def __init__(self, server: str, seconds: float) -> None:
        self._server = server
        self._seconds = seconds
        self._busy_since: float | None = None
        """Since when every answer has been busy. It is shared, or each of many studies would wait the whole time."""
        self._has_told = False

    def response_to(self, send: Callable[[], requests.Response]) -> requests.Response:
        """Returns the first response that does not ask us to wait, or else the last one."""
        response = send()
        began = self._busy_since or time.monotonic()
        pause = _FIRST_PAUSE
        while is_busy(response):
            self._busy_since = self._busy_since or time.monotonic()
            wait = max(pause, seconds_asked_for(response))
            seconds_in_all = time.monotonic() + wait - began
            if seconds_in_all > self._seconds:
                return response
            response.close()
            if seconds_in_all > _SECONDS_UNTIL_TOLD:
                self._tell()
            time.sleep(wait)
            pause = min(pause * 2, _LONGEST_PAUSE)
            response = send()
        self._busy_since = None
        return response

    def _tell(self) -> None:
        if not self._has_told:
            self._has_told = True
            logging.getLogger("dicomseek").warning(
                "%s is busy. Each request waits for up to %d seconds.", self._server, self._seconds
            )


def is_busy(response: requests.Response) -> bool:
    return response.status_code in _BUSY


def seconds_asked_for(response: requests.Response) -> float:
    """What Retry-After says, or 0 if it is absent or malformed. A date is taken by the server's own clock."""
    text = response.headers.get("Retry-After", "").strip()
    if text.isdecimal():
        return float(text)
    until = _moment_of(text)
    if until is None:
        return 0
    now = _moment_of(response.headers.get("Date", "")) or time.time()
    return max(until - now, 0)


def _moment_of(http_date: str) -> float | None:
    try:
        parts = parsedate_tz(http_date)
        return mktime_tz(parts) if parts else None
    except (ValueError, OverflowError):
        return None

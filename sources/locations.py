"""Where an entry lies: a file's path as JSON can hold it, or a URL."""

import os
import re
from urllib.parse import quote, unquote_to_bytes

_SCHEME = "file://"
_WEB = re.compile("https?://", re.IGNORECASE)
_BUCKET = re.compile("(?:s3|gs|az)://", re.IGNORECASE)


def is_web(location: str) -> bool:
    return bool(_WEB.match(location))


def is_in_a_bucket(location: str) -> bool:
    return bool(_BUCKET.match(location))


def is_remote(location: str) -> bool:
    return is_web(location) or is_in_a_bucket(location)


def lies_under(location: str, url: str) -> bool:
    return f"{location}/".startswith(f"{url}/")


def location_of(path: str) -> str:
    """The path itself, or a file URL if its bytes are not UTF-8."""
    try:
        path.encode()
    except UnicodeEncodeError:
        return url_of(path)
    return path


def url_of(path: str) -> str:
    return _SCHEME + quote(os.fsencode(path))


def path_of(location: str) -> str:
    if location.startswith(_SCHEME):
        return os.fsdecode(unquote_to_bytes(location.removeprefix(_SCHEME)))
    return location

"""Reaching a bucket the way that its provider's own tools would."""

import os
import re
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple

from dicomseek.settings.errors import UsageError
from dicomseek.sources.buckets import azure, google, s3
from dicomseek.sources.buckets.bucket import Bucket, Way, obstore
from dicomseek.sources.buckets.xml_api import botocore


class _Provider(NamedTuple):
    has_credentials: Callable[[], bool]
    connect: Callable[[Way], Bucket]


_PROVIDERS = {
    "s3": _Provider(s3.has_credentials, s3.connect),
    "gs": _Provider(google.has_credentials, google.connect),
    "az": _Provider(azure.has_credentials, azure.connect),
}
_URL = re.compile(r"(\w+)://([\w.-]+)(?:/(.*))?", re.DOTALL | re.ASCII)
_connecting = threading.Lock()


def split(url: str) -> tuple[str, str, str]:
    """The scheme, the bucket and the key, which is taken as it is written."""
    if not (found := _URL.fullmatch(url)):
        raise UsageError("An object store is named as s3://bucket/prefix, gs://bucket/prefix or az://container/prefix.")
    return found[1].lower(), found[2], found[3] or ""


def load_libraries(scheme: str) -> None:
    """Imports the libraries early, so that a missing one is named at once and forked workers have them."""
    obstore(".store")
    if scheme != "az":
        botocore("session")


def way_into(url: str) -> Way:
    """Finds the way into a bucket: with the credentials that are set, else anonymously, else by the machine's role."""
    scheme, name, key = split(url)
    _bucket.cache_clear()  # The credentials and the endpoint may have changed.
    if not _PROVIDERS[scheme].has_credentials():
        with suppress(PermissionError):
            return _tried(Way(scheme, name, is_anonymous=True), key)
    return _tried(Way(scheme, name), key)


def bucket_of(way: Way) -> Bucket:
    with _connecting:
        return _bucket(way, os.getpid())


def _tried(way: Way, key: str) -> Way:
    """Returns the way with what a trial has shown: listing one object, or else finding the one that is named."""
    bucket = bucket_of(way)
    prefix = key.rstrip("/") + "/" if key else ""
    try:
        next(bucket.pages(prefix, size=1), None)
    except PermissionError:
        way = way._replace(region=bucket.true_region, may_list=False)
        if key and _is_an_object(bucket_of(way), key):
            return way
        raise
    return way._replace(region=bucket.true_region)


def _is_an_object(bucket: Bucket, key: str) -> bool:
    try:
        return bucket.head(key).size > 0  # An empty one may stand for a folder.
    except (PermissionError, FileNotFoundError):
        return False


@cache
def _bucket(way: Way, process: int) -> Bucket:
    """Connects once in each process, as a connection does not survive a fork."""
    return _PROVIDERS[way.scheme].connect(way)

"""A bucket that speaks S3's XML API, as Google's do too.

obstore reads, because it is faster. botocore lists, because obstore hides whether a page was truncated, and it takes
over the reads that obstore refuses.
"""

import re
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from functools import cache, partial
from typing import Any
from urllib.parse import urlsplit

from dicomseek.settings.extras import needed
from dicomseek.sources.buckets import network
from dicomseek.sources.buckets.bucket import (
    CHUNK,
    IN_COLD_STORAGE,
    LONGEST_MESSAGE,
    NO_PERMISSION,
    NOT_THERE,
    PAGE,
    WRONG_RANGE,
    Bucket,
    Object,
    RangeNotKept,
    part_of,
)
from dicomseek.sources.buckets.listing import Page, whole_listing

_REFUSED_BY_OBSTORE = re.compile(r"(?:^|/)\.{0,2}(?:/|$)|[\0-\x1f\x7f]")
_CONTENT_RANGE = re.compile(r"bytes (\d+)-\d+/(\d+)")
_SIGNS_OF_A_LISTING = {"IsTruncated", "Contents", "KeyCount", "Name", "NextContinuationToken"}
_ATTEMPTS = 8


def botocore(part: str) -> Any:
    return needed(f"botocore.{part}", "cloud", "An object store")


@cache
def _loader() -> Any:
    """Returns the one loader of all sessions, as reading botocore's description of S3 is most of a client's cost."""
    return botocore("session").get_session().get_component("data_loader")


def new_client(session: Any, region: str, ca_bundle: str | None, is_signed: bool, **options: Any) -> Any:
    """Returns botocore's client. The options are `endpoint_url`, and those of botocore's Config."""
    session.register_component("data_loader", _loader())
    # Its own parser of dates would take longer than all the rest of a listing.
    session.get_component("response_parser_factory").set_parser_defaults(timestamp_parser=_moment)
    endpoint = options.pop("endpoint_url", None)
    if not is_signed:
        options["signature_version"] = needed("botocore", "cloud", "An object store").UNSIGNED
    config = botocore("config").Config(retries={"mode": "standard", "max_attempts": _ATTEMPTS}, **options)
    return session.create_client("s3", region, endpoint_url=endpoint, verify=ca_bundle, config=config)


def options_like(client: Any, endpoint: str, ca_bundle: str | None) -> dict[str, Any]:
    """Returns the options with which obstore takes the route that botocore's client takes."""
    options = network.client_options(endpoint, ca_bundle)
    url = urlsplit(endpoint)
    proxy = botocore("utils").get_environ_proxies(client.meta.endpoint_url).get(url.scheme)
    if proxy:
        options["proxy_url"] = proxy if "://" in proxy else f"http://{proxy}"
    else:
        # obstore reads the variables by other rules, unless it is given a proxy. This one applies to no host.
        options["proxy_url"] = endpoint
        options["proxy_excludes"] = f"*,{url.hostname}"
    return options


class XmlBucket(Bucket):
    def __init__(self, store: Any, client: Any, arguments: dict[str, str]) -> None:
        """The arguments go with every call of the client. Without a store, the client does all the reading."""
        super().__init__(store)
        self._client = client
        self._arguments = arguments

    def pages(self, prefix: str, size: int = PAGE) -> Iterator[list[Object]]:
        return whole_listing(partial(self._page, prefix, size))

    def head(self, key: str) -> Object:
        if self._is_for_obstore(key):
            return super().head(key)
        with translated():
            answer = self._client.head_object(Key=key, **self._arguments)
        return _object(key, _stored_size(answer), answer)

    def get(self, key: str, start: int, end: int) -> tuple[bytes, Object]:
        if self._is_for_obstore(key):
            try:
                return super().get(key, start, end)
            except RangeNotKept:
                pass  # botocore hands over the answer as it is.
        with translated():
            answer = self._client.get_object(Key=key, Range=f"bytes={start}-{end - 1}", **self._arguments)
            with closing(answer["Body"]) as body:
                first, whole_size = _extent(answer)
                if first > start:
                    raise OSError(WRONG_RANGE)
                data = part_of(body.iter_chunks(CHUNK), start - first, end - first)
        return data, _object(key, whole_size, answer)

    def _is_for_obstore(self, key: str) -> bool:
        return self._store is not None and not _REFUSED_BY_OBSTORE.search(key)

    def _page(self, prefix: str, size: int, position: dict[str, str]) -> Page:
        call = self._client.list_objects if "Marker" in position else self._client.list_objects_v2
        with translated():
            answer = call(Prefix=prefix, MaxKeys=size, **position, **self._arguments)
        if _SIGNS_OF_A_LISTING.isdisjoint(answer):
            raise OSError("the store's answer is not a listing")
        try:
            objects = [_object(listed["Key"], listed["Size"], listed) for listed in answer.get("Contents", ())]
        except KeyError as error:
            raise OSError(f"the store lists an object without its {error.args[0]}") from None
        token = answer.get("NextContinuationToken")
        return Page(objects, answer.get("IsTruncated", bool(token)), token)


def _extent(answer: Any) -> tuple[int, int]:
    """Returns where the answer's bytes start in the object, and the object's size."""
    headers = answer["ResponseMetadata"]["HTTPHeaders"]
    if headers.get("x-goog-stored-content-encoding") == "gzip" and answer.get("ContentEncoding") != "gzip":
        raise OSError("it is stored with Content-Encoding: gzip, and the store does not send it as it is stored")
    if found := _CONTENT_RANGE.fullmatch(answer.get("ContentRange", "")):
        return int(found[1]), int(found[2])
    if answer["ResponseMetadata"]["HTTPStatusCode"] != 200:
        raise OSError(WRONG_RANGE)
    return 0, _stored_size(answer)


def _stored_size(answer: Any) -> int:
    headers = answer["ResponseMetadata"]["HTTPHeaders"]
    size = headers.get("x-goog-stored-content-length") or headers.get("content-length")
    if size is None:
        raise OSError("the store does not tell its size")
    return int(size)


def _moment(text: str) -> Any:
    try:
        return datetime.fromisoformat(text)
    except (TypeError, ValueError):
        return botocore("utils").parse_timestamp(text)


def _object(key: str, size: int, answer: Any) -> Object:
    return Object(key, size, answer["LastModified"].timestamp(), answer.get("ETag", "").strip('"'))


@contextmanager
def translated() -> Iterator[None]:
    """Turns the errors of botocore into OSErrors."""
    errors = botocore("exceptions")
    try:
        yield
    except errors.ClientError as error:
        code = error.response["Error"].get("Code")
        status = error.response["ResponseMetadata"].get("HTTPStatusCode")
        if code == "InvalidObjectState":
            raise OSError(IN_COLD_STORAGE) from None
        if status == 404:
            raise FileNotFoundError(NOT_THERE) from None
        if status in (401, 403):
            raise PermissionError(f"{NO_PERMISSION} ({code})") from None
        raise OSError(f"the store answered {status} ({code})") from None
    except botocore("parsers").ResponseParserError:
        raise OSError("the store's answer is not valid XML") from None
    except (errors.BotoCoreError, ValueError) as error:
        raise OSError(re.sub(r"\?[^\s\"]+", "", " ".join(str(error).split()))[:LONGEST_MESSAGE]) from None

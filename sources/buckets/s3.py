"""S3. botocore finds the credentials, lists, and reads the keys that obstore refuses; obstore reads faster."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from functools import cached_property
from typing import Any

from dicomseek.settings.extras import needed
from dicomseek.sources.buckets.bucket import (
    IN_COLD_STORAGE,
    LONGEST_MESSAGE,
    NO_PERMISSION,
    NOT_THERE,
    PAGE,
    RETRIES,
    Bucket,
    Object,
    Way,
    obstore,
)

_REFUSED_BY_OBSTORE = re.compile(r"(?:^|/)\.{0,2}(?:/|$)|[\0-\x1f\x7f]")
_USUAL_REGION = "us-east-1"
_ATTEMPTS = 8
# After this, obstore asks botocore for the credentials again.
_CREDENTIALS_KEPT = timedelta(minutes=9)


def botocore(part: str) -> Any:
    return needed(f"botocore.{part}", "cloud", "S3")


def has_credentials() -> bool:
    """Whether any are configured. It does not ask a metadata service, which takes seconds where there is none."""
    with _translated():
        resolver = botocore("session").get_session().get_component("credential_provider")
        resolver.remove("iam-role")
        return resolver.load_credentials() is not None


class S3Bucket(Bucket):
    def __init__(self, way: Way) -> None:
        self._way = way
        self._session = botocore("session").get_session()
        with _translated():
            self._credentials = None if way.is_anonymous else self._session.get_credentials()
            profile = self._session.get_scoped_config()
        if not (way.is_anonymous or self._credentials):
            raise PermissionError(NO_PERMISSION)
        self._endpoint = (
            os.environ.get("AWS_ENDPOINT_URL_S3") or os.environ.get("AWS_ENDPOINT_URL") or profile.get("endpoint_url")
        )
        self.true_region = way.region
        """Set once the bucket has turned out not to be in the configured one."""
        self._region: str = (
            way.region or os.environ.get("AWS_REGION") or self._session.get_config_variable("region") or _USUAL_REGION
        )
        options: dict[str, Any] = (
            {"skip_signature": True} if way.is_anonymous else {"credential_provider": self._signing}
        )
        if self._endpoint:
            options |= {"endpoint": self._endpoint.rstrip("/"), "client_options": {"allow_http": True}}
        super().__init__(obstore(".store").S3Store(way.name, region=self._region, retry_config=RETRIES, **options))

    def pages(self, prefix: str, size: int = PAGE) -> Iterator[list[Object]]:
        with _translated():
            paginator = self._client.get_paginator("list_objects_v2")
            for page in paginator.paginate(Bucket=self._way.name, Prefix=prefix, PaginationConfig={"PageSize": size}):
                self._learn_the_region(page)
                yield [_object(listed["Key"], listed["Size"], listed) for listed in page.get("Contents", ())]

    def head(self, key: str) -> Object:
        if not _REFUSED_BY_OBSTORE.search(key):
            return super().head(key)
        with _translated():
            answer = self._client.head_object(Bucket=self._way.name, Key=key)
        return _object(key, answer["ContentLength"], answer)

    def get(self, key: str, start: int, end: int) -> tuple[bytes, Object]:
        if not _REFUSED_BY_OBSTORE.search(key):
            return super().get(key, start, end)
        with _translated():
            answer = self._client.get_object(Bucket=self._way.name, Key=key, Range=f"bytes={start}-{end - 1}")
            whole_size = int(answer["ContentRange"].rpartition("/")[2])
            return answer["Body"].read(), _object(key, whole_size, answer)

    def _learn_the_region(self, answer: Any) -> None:
        """Notes the region that an answer came from. botocore follows a bucket there, and obstore has to be told."""
        region = answer["ResponseMetadata"]["HTTPHeaders"].get("x-amz-bucket-region")
        if region not in (None, self._region):
            self.true_region = region

    @cached_property
    def _client(self) -> Any:
        # Its own parser of dates would take longer than all the rest of a listing.
        self._session.get_component("response_parser_factory").set_parser_defaults(timestamp_parser=_moment)
        signature = needed("botocore", "cloud", "S3").UNSIGNED if self._way.is_anonymous else None
        config = botocore("config").Config(
            signature_version=signature, retries={"mode": "standard", "max_attempts": _ATTEMPTS}
        )
        return self._session.create_client("s3", self._region, endpoint_url=self._endpoint, config=config)

    def _signing(self) -> dict[str, Any]:
        assert self._credentials
        key, secret, token, *_ = self._credentials.get_frozen_credentials()
        until = datetime.now(UTC) + _CREDENTIALS_KEPT
        return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": until}


def _moment(text: str) -> Any:
    try:
        return datetime.fromisoformat(text)
    except (TypeError, ValueError):
        return botocore("utils").parse_timestamp(text)


def _object(key: str, size: int, answer: Any) -> Object:
    return Object(key, size, answer["LastModified"].timestamp(), answer.get("ETag", "").strip('"'))


@contextmanager
def _translated() -> Iterator[None]:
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
    except (errors.BotoCoreError, ValueError) as error:
        raise OSError(re.sub(r"\?[^\s\"]+", "", " ".join(str(error).split()))[:LONGEST_MESSAGE]) from None

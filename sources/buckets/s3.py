"""S3. botocore reads AWS's configuration, and obstore is told what it has found."""

import os
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import Any, NamedTuple

from dicomseek.settings.errors import UsageError
from dicomseek.sources.buckets import network
from dicomseek.sources.buckets.bucket import NO_PERMISSION, Way, new_store
from dicomseek.sources.buckets.xml_api import XmlBucket, botocore, new_client, options_like, translated

_USUAL_REGION = "us-east-1"
# After this, obstore asks botocore for the credentials again.
_CREDENTIALS_KEPT = timedelta(minutes=9)


class Address(NamedTuple):
    """Where botocore sends the requests for a bucket's objects, and what it signs them for."""

    url: str
    region: str
    service: str


class _NotSent(Exception):
    """Stops a request that was made only to see its address."""


class S3Bucket(XmlBucket):
    def note_the_region(self, parsed_response: Any, **_: Any) -> None:
        """Notes the region that an answer names. botocore follows a bucket there, and obstore has to be told."""
        if not parsed_response:
            return
        headers = parsed_response.get("ResponseMetadata", {}).get("HTTPHeaders", {})
        region = headers.get("x-amz-bucket-region") or parsed_response.get("Error", {}).get("Region")
        if region and region != self._client.meta.region_name:
            self.true_region = region


def has_credentials() -> bool:
    """Whether any are configured. It does not ask a metadata service, which takes seconds where there is none."""
    with translated():
        resolver = botocore("session").get_session().get_component("credential_provider")
        resolver.remove("iam-role")
        return resolver.load_credentials() is not None


def connect(way: Way) -> S3Bucket:
    session = botocore("session").get_session()
    with translated():
        credentials = None if way.is_anonymous else session.get_credentials()
        if not (way.is_anonymous or credentials):
            raise PermissionError(NO_PERMISSION)
        region = way.region or os.environ.get("AWS_REGION") or session.get_config_variable("region") or _USUAL_REGION
        ca_bundle = session.get_config_variable("ca_bundle") or network.usual_ca_bundle()
        client = new_client(session, region, ca_bundle, is_signed=not way.is_anonymous)
        address = _address_of(client, way.name)
    arguments = {"Bucket": way.name}
    if _requester_pays():
        arguments["RequestPayer"] = "requester"
    store = None
    if address.service == "s3":  # A directory bucket is signed for in another way.
        options = _store_options(address, credentials)
        store = new_store("S3Store", way.name, options, options_like(client, address.url, ca_bundle))
    bucket = S3Bucket(store, client, arguments)
    client.meta.events.register("response-received.s3", bucket.note_the_region)
    return bucket


def _address_of(client: Any, name: str) -> Address:
    """Returns a bucket's address, without a request. `meta.endpoint_url` would lack the addressing style."""

    def stop(params: dict[str, Any], **_: Any) -> None:
        signing = params["context"].get("signing", {})
        region = signing.get("region", client.meta.region_name)
        raise _NotSent(Address(params["url"].removesuffix("/key"), region, signing.get("signing_name", "s3")))

    client.meta.events.register("before-call.s3.HeadObject", stop)
    try:
        client.head_object(Bucket=name, Key="key")
    except _NotSent as stopped:
        address: Address = stopped.args[0]
    finally:
        client.meta.events.unregister("before-call.s3.HeadObject", stop)
    return address


def _store_options(address: Address, credentials: Any) -> dict[str, Any]:
    options: dict[str, Any] = {
        "region": address.region,
        "endpoint": address.url,
        "aws_endpoint_url_s3": address.url,  # Or obstore would prefer the variable of this name.
        "virtual_hosted_style_request": True,  # To obstore, this means that the endpoint names the bucket.
        "request_payer": _requester_pays(),
        "skip_signature": credentials is None,
    }
    if credentials:
        options["credential_provider"] = partial(_current, credentials)
    return options


def _requester_pays() -> bool:
    value = os.environ.get("AWS_REQUEST_PAYER", "")
    if value.lower() in ("requester", "true", "yes", "on", "1"):
        return True
    if value.lower() in ("", "false", "no", "off", "0"):
        return False
    raise UsageError(f'AWS_REQUEST_PAYER is "{value}". Set it to "requester" to pay for the requests, or unset it.')


def _current(credentials: Any) -> dict[str, Any]:
    key, secret, token, *_ = credentials.get_frozen_credentials()
    until = datetime.now(UTC) + _CREDENTIALS_KEPT
    return {"access_key_id": key, "secret_access_key": secret, "token": token, "expires_at": until}

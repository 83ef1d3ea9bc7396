"""Reaching a bucket the way that its provider's own tools would."""

import os
import re
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from dicomseek.settings.errors import UsageError
from dicomseek.sources.buckets import s3
from dicomseek.sources.buckets.bucket import RETRIES, Bucket, Way, obstore, translated

_URL = re.compile(r"(\w+)://([\w.-]+)(?:/(.*))?", re.DOTALL | re.ASCII)
_GOOGLE_SECRETS = re.compile("GOOGLE_(APPLICATION_CREDENTIALS|SERVICE_ACCOUNT.*|BEARER_TOKEN)")
_AZURE_SECRETS = re.compile("AZURE_.*(KEY|TOKEN|SECRET|TOKEN_FILE|CONNECTION_STRING|USE_AZURE_CLI)")
_FROM_A_CONNECTION_STRING = {
    "AccountName": "account_name",
    "AccountKey": "account_key",
    "SharedAccessSignature": "sas_key",
    "BlobEndpoint": "endpoint",
}
_connecting = threading.Lock()


def split(url: str) -> tuple[str, str, str]:
    """The scheme, the bucket and the key, which is taken as it is written."""
    if not (found := _URL.fullmatch(url)):
        raise UsageError("An object store is named as s3://bucket/prefix, gs://bucket/prefix or az://container/prefix.")
    return found[1].lower(), found[2], found[3] or ""


def load_libraries(scheme: str) -> None:
    """Imports the libraries early, so that a missing one is named at once and forked workers have them."""
    obstore(".store")
    if scheme == "s3":
        s3.botocore("session")


def way_into(url: str) -> Way:
    """Finds the way into a bucket: with the credentials that are set, else anonymously, else by the machine's role."""
    scheme, name, key = split(url)
    _bucket.cache_clear()  # The credentials and the endpoint may have changed.
    if not _has_credentials(scheme):
        with suppress(PermissionError):
            return _tried(Way(scheme, name, is_anonymous=True), key)
    return _tried(Way(scheme, name), key)


def bucket_of(way: Way) -> Bucket:
    with _connecting:
        return _bucket(way, os.getpid())


def _tried(way: Way, key: str) -> Way:
    """Lists one object to try the way, and returns it with the region that this has shown."""
    bucket = bucket_of(way)
    prefix = key.rstrip("/") + "/" if key else ""
    next(bucket.pages(prefix, size=1), None)
    return way._replace(region=bucket.true_region) if isinstance(bucket, s3.S3Bucket) else way


def _has_credentials(scheme: str) -> bool:
    if scheme == "s3":
        return s3.has_credentials()
    if scheme == "gs" and Path("~/.config/gcloud/application_default_credentials.json").expanduser().exists():
        return True
    secrets = _GOOGLE_SECRETS if scheme == "gs" else _AZURE_SECRETS
    return any(secrets.fullmatch(name) for name in os.environ)


@cache
def _bucket(way: Way, process: int) -> Bucket:
    """Connects once in each process, as a connection does not survive a fork."""
    if way.scheme == "s3":
        return s3.S3Bucket(way)
    if way.scheme == "az":
        store = obstore(".store").AzureStore
        options = _azure_options()
    else:
        store = obstore(".store").GCSStore
        options = {"base_url": os.environ.get("STORAGE_EMULATOR_HOST")}
    options["skip_signature"] = way.is_anonymous
    options = {name: value for name, value in options.items() if value}
    if "endpoint" in options or "base_url" in options:
        options["client_options"] = {"allow_http": True}
    with translated():
        return Bucket(store(way.name, retry_config=RETRIES, **options))


def _azure_options() -> dict[str, Any]:
    """The options that the variables of Azure's command line give. obstore reads only its own variables."""
    options = {
        "account_name": os.environ.get("AZURE_STORAGE_ACCOUNT"),
        "account_key": os.environ.get("AZURE_STORAGE_KEY"),
    }
    for part in os.environ.get("AZURE_STORAGE_CONNECTION_STRING", "").split(";"):
        name, _, value = part.partition("=")
        if name in _FROM_A_CONNECTION_STRING:
            options[_FROM_A_CONNECTION_STRING[name]] = value
    return options

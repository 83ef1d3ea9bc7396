"""Azure Blob Storage, through obstore."""

import asyncio
import os
import re
from collections.abc import Iterator
from typing import Any
from urllib.parse import urlsplit

from dicomseek.settings.errors import UsageError
from dicomseek.sources.buckets import network
from dicomseek.sources.buckets.bucket import (
    CHUNK,
    PAGE,
    Bucket,
    Object,
    RangeNotKept,
    Way,
    new_store,
    object_of,
    part_of,
    translated,
)
from dicomseek.sources.buckets.listing import until_it_repeats
from dicomseek.sources.load import patiently

# obstore follows the markers by itself, and would do so for ever if empty pages led round in a circle.
SECONDS_FOR_A_PAGE = 600.0
_SECRETS = re.compile("AZURE_.*(KEY|TOKEN|SECRET|TOKEN_FILE|USE_AZURE_CLI)")
_PUBLIC_SUFFIX = "core.windows.net"


class AzureBucket(Bucket):
    def __init__(self, store: Any, url: str) -> None:
        super().__init__(store)
        self._url = url

    def pages(self, prefix: str, size: int = PAGE) -> Iterator[list[Object]]:
        return until_it_repeats(self._pages(prefix, size))

    def get(self, key: str, start: int, end: int) -> tuple[bytes, Object]:
        try:
            return super().get(key, start, end)
        except RangeNotKept as error:
            if error.sent and start in error.sent and error.sent.stop < end:
                return super().get(key, start, error.sent.stop)
        with translated():
            answer = self._store.get(key)
            found = object_of(answer.meta)
            return part_of(map(bytes, answer.stream(CHUNK)), start, end), found

    def _pages(self, prefix: str, size: int) -> Iterator[list[Object]]:
        with translated():
            stream = self._store.list(prefix or None, chunk_size=size)
            # In another thread, because the caller's may already run an event loop.
            while page := patiently(self._url, lambda: asyncio.run(_next_page(stream))):
                yield list(map(object_of, page))


async def _next_page(stream: Any) -> Any:
    try:
        async with asyncio.timeout(SECONDS_FOR_A_PAGE):
            return await anext(stream, None)
    except TimeoutError:
        raise OSError(f"the store has not finished a page in {SECONDS_FOR_A_PAGE:g} seconds") from None


def has_credentials() -> bool:
    """Whether any are configured. A connection string may name only an endpoint."""
    if store_options().keys() & {"account_key", "sas_key", "use_emulator"}:
        return True
    return any(_SECRETS.fullmatch(name) and value for name, value in os.environ.items())


def connect(way: Way) -> AzureBucket:
    options = store_options()
    if way.is_anonymous:
        options["skip_signature"] = True
    client_options = network.client_options(options.get("endpoint", ""), network.usual_ca_bundle())
    return AzureBucket(new_store("AzureStore", way.name, options, client_options), f"az://{way.name}")


def store_options() -> dict[str, Any]:
    """Returns the options that the variables of Azure's command line give. obstore reads only its own variables."""
    account = os.environ.get("AZURE_STORAGE_ACCOUNT") or os.environ.get("AZURE_STORAGE_ACCOUNT_NAME")
    options: dict[str, Any] = {
        "account_name": account,
        "account_key": os.environ.get("AZURE_STORAGE_KEY"),
        "endpoint": os.environ.get("AZURE_STORAGE_SERVICE_ENDPOINT") or os.environ.get("AZURE_STORAGE_ENDPOINT"),
    }
    if text := os.environ.get("AZURE_STORAGE_CONNECTION_STRING"):
        options |= _from_a_connection_string(_fields_of(text), account)
    if options["endpoint"] and not options["account_name"]:
        options["account_name"] = _account_at(options["endpoint"])
    return {name: value for name, value in options.items() if value}


def _fields_of(connection_string: str) -> dict[str, str]:
    fields = {}
    for part in connection_string.split(";"):
        name, _, value = part.partition("=")
        fields[name.strip().lower()] = value.strip()
    return fields


def _from_a_connection_string(fields: dict[str, str], usual_account: str | None) -> dict[str, Any]:
    if fields.get("usedevelopmentstorage", "").lower() == "true":
        return {"use_emulator": True, "account_name": "devstoreaccount1", "account_key": None, "endpoint": None}
    options: dict[str, Any] = {}
    account = fields.get("accountname")
    protocol = fields.get("defaultendpointsprotocol", "https").lower()
    if endpoint := fields.get("blobendpoint"):
        options["endpoint"] = endpoint if "://" in endpoint else f"{protocol}://{endpoint}"
    else:
        account = account or usual_account
        if not account:
            raise UsageError("AZURE_STORAGE_CONNECTION_STRING names no account. Add AccountName or BlobEndpoint to it.")
        if fields.keys() & {"endpointsuffix", "defaultendpointsprotocol"}:
            options["endpoint"] = f"{protocol}://{account}.blob.{fields.get('endpointsuffix') or _PUBLIC_SUFFIX}"
    options["account_name"] = account
    # The type keeps obstore from preferring the credentials that it finds in other variables.
    if key := fields.get("accountkey"):
        options |= {"account_key": key, "credential_type": "access_key"}
    elif signature := fields.get("sharedaccesssignature"):
        options |= {"account_key": None, "sas_key": signature, "credential_type": "sas_token"}
    return options


def _account_at(endpoint: str) -> str:
    """Returns the account that an endpoint names: in its path for an emulator, and else at the start of its host."""
    url = urlsplit(endpoint)
    return url.path.strip("/").partition("/")[0] or (url.hostname or "").partition(".")[0]

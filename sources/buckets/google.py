"""Google Cloud Storage, through its XML API. google-auth finds the credentials, since obstore knows only two types."""

import json
import os
import threading
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path
from typing import Any

from dicomseek.settings.extras import needed
from dicomseek.sources.buckets import network
from dicomseek.sources.buckets.bucket import LONGEST_MESSAGE, NO_PERMISSION, Way, new_store
from dicomseek.sources.buckets.xml_api import XmlBucket, botocore, new_client, options_like, translated

_KEY_FILES = ("GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_PATH")
_SECRETS = ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_BEARER_TOKEN", "GOOGLE_SERVICE_ACCOUNT_KEY", *_KEY_FILES)
# Impersonating a service account needs this scope, which is wider than that of storage.
_SCOPES = ["https://www.googleapis.com/auth/cloud-platform"]
# Without this, Google inflates an object that has Content-Encoding: gzip, and ignores the range.
_AS_STORED = {"Accept-Encoding": "gzip"}
# obstore asks again five minutes before this, and google-auth renews a token nearly four minutes before its end.
_TOKEN_KEPT = timedelta(minutes=6)
# AWS's profiles have no say here. Each value is botocore's (key in a file, variable, default, conversion).
_WITHOUT_AWS_FILES = {
    "profile": (None, None, None, None),
    "config_file": (None, None, os.devnull, None),
    "credentials_file": (None, None, os.devnull, None),
}


class Tokens:
    """Hands one access token to both clients, and renews it before it expires."""

    def __init__(self, credentials: Any) -> None:
        self._credentials = credentials
        self._renewing = threading.Lock()

    def for_obstore(self) -> dict[str, Any]:
        return {"token": self._token(), "expires_at": datetime.now(UTC) + _TOKEN_KEPT}

    def sign(self, request: Any, **_: Any) -> None:
        request.headers["Authorization"] = f"Bearer {self._token()}"

    def _token(self) -> str:
        with self._renewing:
            if not self._credentials.valid:
                try:
                    self._credentials.refresh(_google("auth.transport.requests").Request())
                except _google("auth.exceptions").GoogleAuthError as error:
                    raise _refusal(error) from None
            return str(self._credentials.token)


def has_credentials() -> bool:
    """Whether any are configured. It does not ask the metadata service."""
    gcloud_folder = Path(os.environ.get("CLOUDSDK_CONFIG") or "~/.config/gcloud").expanduser()
    if (gcloud_folder / "application_default_credentials.json").exists():
        return True
    return any(os.environ.get(name) for name in _SECRETS)


def connect(way: Way) -> XmlBucket:
    credentials = None if way.is_anonymous else find_credentials()
    endpoint = endpoint_for(credentials)
    ca_bundle = network.usual_ca_bundle()
    with translated():
        client = new_client(
            botocore("session").Session(_WITHOUT_AWS_FILES),
            "auto",
            ca_bundle,
            is_signed=False,
            endpoint_url=endpoint,
            s3={"addressing_style": "path", "use_dualstack_endpoint": False},
            use_fips_endpoint=False,
            use_dualstack_endpoint=False,
            defaults_mode="legacy",
        )
    for operation in ("GetObject", "HeadObject"):
        client.meta.events.register(f"before-send.s3.{operation}", partial(_add_headers, _AS_STORED))
    options: dict[str, Any] = {"base_url": endpoint, "skip_signature": credentials is None}
    if credentials:
        tokens = Tokens(credentials)
        client.meta.events.register("before-send.s3", tokens.sign)
        options["credential_provider"] = tokens.for_obstore
    client_options = options_like(client, endpoint, ca_bundle) | {"default_headers": _AS_STORED}
    return XmlBucket(new_store("GCSStore", way.name, options, client_options), client, {"Bucket": way.name})


def find_credentials() -> Any:
    """Returns the credentials of obstore's own variables, or else Google's application default credentials."""
    if token := os.environ.get("GOOGLE_BEARER_TOKEN"):
        return _google("oauth2.credentials").Credentials(token)
    try:
        if key := _service_account_key():
            credentials = _google("oauth2.service_account").Credentials.from_service_account_info(json.loads(key))
        else:
            # Given the scopes, it would also ask Google for the name of the project, which we do not need.
            credentials, _ = _google("auth").default()
    except (_google("auth.exceptions").GoogleAuthError, OSError, ValueError) as error:
        raise _refusal(error) from None
    return _google("auth.credentials").with_scopes_if_required(credentials, _SCOPES)


def endpoint_for(credentials: Any) -> str:
    endpoint = os.environ.get("STORAGE_EMULATOR_HOST") or os.environ.get("GOOGLE_BASE_URL")
    if not endpoint:
        return f"https://storage.{credentials.universe_domain if credentials else 'googleapis.com'}"
    if "://" not in endpoint:
        endpoint = f"http://{endpoint}"
    return endpoint.rstrip("/")


def _service_account_key() -> str | None:
    for name in _KEY_FILES:
        if path := os.environ.get(name):
            return Path(path).read_text()
    return os.environ.get("GOOGLE_SERVICE_ACCOUNT_KEY")


def _add_headers(headers: dict[str, str], request: Any, **_: Any) -> None:
    request.headers.update(headers)


def _refusal(error: Exception) -> OSError:
    cause = " ".join(str(error).split())[:LONGEST_MESSAGE].rstrip(".")
    if isinstance(error, _google("auth.exceptions").TransportError):
        return OSError(f"Google's credentials cannot be renewed: {cause}")
    return PermissionError(f"{NO_PERMISSION}, as there are no usable credentials for Google: {cause}")


def _google(part: str) -> Any:
    return needed(f"google.{part}", "cloud", "Google Cloud Storage")

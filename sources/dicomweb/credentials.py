"""The ways to prove to another archive who we are."""

import os
import re
import shlex
import subprocess
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from urllib.parse import SplitResult, unquote

import requests
from requests.auth import AuthBase, HTTPBasicAuth

from dicomseek.settings.errors import DicomseekError, NotAdmitted, UsageError
from dicomseek.settings.extras import needed
from dicomseek.settings.options import Settings

_AWS_HOST = re.compile(r"dicom-medical-imaging\.([a-z0-9-]+)\.amazonaws\.com")
_SECONDS_FOR_A_TOKEN = 60
_USUAL_LIFE = 1800.0
_SHARE_OF_LIFE_USED = 0.9


class Token(AuthBase):
    """A bearer token that is renewed in time. `fetch` returns a token, and for how many seconds it is good."""

    def __init__(self, fetch: Callable[[], tuple[str, float]]) -> None:
        self._fetch = fetch
        self._header = ""
        self._good_until = 0.0
        self._renewing = threading.Lock()

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        with self._renewing:
            if time.monotonic() >= self._good_until:
                token, life = self._fetch()
                self._header = _bearer(token)
                self._good_until = time.monotonic() + life * _SHARE_OF_LIFE_USED
        request.headers["Authorization"] = self._header
        return request

    def forget(self, refused: requests.PreparedRequest) -> None:
        """Drops the token that was refused, unless another thread has renewed it since."""
        with self._renewing:
            if refused.headers.get("Authorization") == self._header:
                self._good_until = 0.0


def _botocore(part: str) -> Any:
    return needed(f"botocore.{part}", "cloud", "AWS HealthImaging")


class _AwsSignature(AuthBase):
    def __init__(self, region: str) -> None:
        session = _botocore("session")
        self._auth = _botocore("auth")
        self._requests = _botocore("awsrequest")
        self._region = region
        try:
            self._credentials = session.get_session().get_credentials()
        except Exception as error:  # Each of its many providers has errors of its own.
            raise NotAdmitted(f"The AWS credentials cannot be read: {error}") from None
        if not self._credentials:
            raise NotAdmitted("No AWS credentials were found. Set AWS_PROFILE, or AWS_ACCESS_KEY_ID and its secret.")

    def __call__(self, request: requests.PreparedRequest) -> requests.PreparedRequest:
        request.url = (request.url or "").replace("*", "%2A")  # That is the form that AWS signs.
        signed = self._requests.AWSRequest(request.method, request.url)
        signer = self._auth.SigV4Auth(self._credentials.get_frozen_credentials(), "medical-imaging", self._region)
        signer.add_auth(signed)
        request.headers.update(signed.headers)
        return request


def credentials_for(url: SplitResult, settings: Settings) -> AuthBase | None:
    if user := unquote(url.username or "") or settings.source_username:
        password = unquote(url.password or "") or settings.source_password or ""
        return HTTPBasicAuth(user.encode(), password.encode())
    if command := settings.source_token_command:
        return Token(partial(_printed_by, command))
    if settings.source_token_url:
        return Token(partial(_granted, settings.source_token_url, settings))
    if token := (settings.source_token or "").strip():
        _bearer(token)  # A malformed one is named before any request.
        return Token(lambda: (token, _USUAL_LIFE))
    if settings.source_aws_region:
        return _AwsSignature(settings.source_aws_region)
    if aws_host := _AWS_HOST.fullmatch(url.hostname or ""):
        return _AwsSignature(region=aws_host[1])
    return None


def _bearer(token: str) -> str:
    token = token.strip()
    if not re.fullmatch("[ -~]+", token):
        raise UsageError("The source token is empty, or holds characters that no token has.")
    return f"Bearer {token}"


def _printed_by(command: str) -> tuple[str, float]:
    """Runs a command, and returns the token that it prints with its life. Its stderr goes to ours."""
    try:
        arguments = command if os.name == "nt" else list(map(os.path.expanduser, shlex.split(command)))
        done = subprocess.run(arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, timeout=_SECONDS_FOR_A_TOKEN)
    except (OSError, ValueError, IndexError) as error:
        raise UsageError(f"source_token_command cannot be run: {getattr(error, 'strerror', error)}.") from None
    except subprocess.TimeoutExpired:
        raise DicomseekError(f"source_token_command printed no token in {_SECONDS_FOR_A_TOKEN} seconds.") from None
    if done.returncode:
        raise DicomseekError(f"source_token_command failed with status {done.returncode}.")
    return done.stdout.decode("utf_8_sig", "replace"), _USUAL_LIFE


def _granted(url: str, settings: Settings) -> tuple[str, float]:
    """OAuth's client credentials grant (RFC 6749 4.4). Servers differ in where they take the secret."""
    client_id = settings.source_client_id
    secret = settings.source_client_secret
    if not client_id or not secret:
        raise UsageError("source_token_url needs source_client_id and source_client_secret.")
    form = {"grant_type": "client_credentials"}
    if settings.source_scope:
        form["scope"] = settings.source_scope
    post = partial(
        requests.post, url, timeout=_SECONDS_FOR_A_TOKEN, verify=settings.source_ca_cert or True, allow_redirects=False
    )
    try:
        response = post(form | {"client_id": client_id, "client_secret": secret})
        if response.status_code in (400, 401):
            response = post(form, auth=HTTPBasicAuth(client_id.encode(), secret.encode()))
        if response.status_code in (400, 401, 403):
            raise NotAdmitted(f"source_token_url refused the client's credentials with {response.status_code}.")
        response.raise_for_status()
        answer = response.json()
        return str(answer["access_token"]), float(answer.get("expires_in") or _USUAL_LIFE)
    except (requests.RequestException, ValueError, KeyError, TypeError) as error:
        raise DicomseekError(f"source_token_url gave no token ({type(error).__name__}).") from None

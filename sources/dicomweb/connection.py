"""Requests to another archive, with our credentials."""

import logging
import re
from collections.abc import Mapping
from functools import partial
from http import HTTPStatus
from urllib.parse import SplitResult, quote, urlencode, urlsplit

import requests
from urllib3.exceptions import HTTPError
from urllib3.util import Retry

from dicomseek.settings.errors import InvalidDicom, NotAdmitted, UsageError
from dicomseek.settings.options import Settings
from dicomseek.sources.capped.interface import Refused
from dicomseek.sources.dicomweb.credentials import Token, credentials_for
from dicomseek.sources.dicomweb.waiting import Patience, StillBusy, is_busy, seconds_asked_for

ATTEMPTS = 5
TRANSFER_ERRORS = (requests.RequestException, HTTPError, InvalidDicom)
NOT_DICOM_JSON = "the answer is not DICOM JSON"
_SECONDS_TO_CONNECT = 10
_SECONDS_TO_ANSWER = 300
_WORTH_REPEATING = (500, 502, 504)
# Someone is waiting for a retrieval.
_USUAL_PATIENCE = 10
_LONGEST_QUOTATION = 300
# Most of an error page may be markup.
_BYTES_READ_OF_A_REFUSAL = 16 * _LONGEST_QUOTATION
_SECRET_HEADERS = ("Authorization", "X-Amz-Security-Token")


class Refusal(Refused):
    """The server answered, and not with what was asked for."""

    def __init__(self, status: int, said: str) -> None:
        message = f"the server answered {status}"
        if said:
            message += f' and said "{said}"'
        super().__init__(message)
        self.status = status


def base_of(url: str) -> str:
    """The root of the service, without the credentials that the URL may hold."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or parts.query or "@" in parts.path:
            raise ValueError
    except ValueError:
        raise UsageError("The archive's URL is not of the form https://host/dicomweb.") from None
    return _origin_of(parts) + parts.path.rstrip("/").removesuffix("/studies")


def _origin_of(url: SplitResult) -> str:
    host_and_port = url.netloc.rpartition("@")[2]
    return f"{url.scheme}://{host_and_port}"


def path_to(*uids: str) -> str:
    """The path of a study, a series or an instance. No UID can lead to another resource."""
    path = ""
    for resource, uid in zip(("studies", "series", "instances"), uids, strict=False):
        is_only_dots = not uid.strip(".")
        step = uid.replace(".", "%252E") if is_only_dots else quote(uid, safe="")
        path += f"/{resource}/{step}"
    return path


class Connection:
    """A session with one archive, which several threads may use."""

    def __init__(
        self, url: str, settings: Settings, *, follows_redirects: bool = True, patience: float = _USUAL_PATIENCE
    ) -> None:
        """`patience` is for how many seconds a request is repeated while the server is busy."""
        self.base = base_of(url)
        self._patience = Patience(self.base, patience)
        self._verify = settings.source_ca_cert or True
        self._follows_redirects = follows_redirects
        self._has_told_of_a_redirect = False
        self._session = _session_for(urlsplit(url), settings)

    def get(
        self, url: str, parameters: Mapping[str, object] | None = None, accept: str = "application/dicom+json"
    ) -> requests.Response:
        """Returns a successful response, whose body has yet to be read, or raises `Refusal` or `StillBusy`."""
        # Orthanc does not decode %2A.
        target = f"{url}?{urlencode(parameters, safe='*', quote_via=quote)}" if parameters else url
        send = partial(self._send, target, accept)
        response = self._patience.response_to(send)
        token = self._session.auth
        if response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN) and isinstance(token, Token):
            response.close()
            token.forget(response.request)
            response = self._patience.response_to(send)
        if response.status_code < HTTPStatus.MULTIPLE_CHOICES:
            return response
        with response:
            refusal = Refusal(response.status_code, _said(response))
        if response.status_code == HTTPStatus.UNAUTHORIZED:
            raise NotAdmitted(self.about_credentials(refusal))
        if is_busy(response):
            seconds = seconds_asked_for(response)
            raise StillBusy(f"{refusal}, and asks for a wait of {seconds:,.0f} s" if seconds else str(refusal))
        raise refusal

    def about_credentials(self, refusal: Refusal) -> str:
        return (
            f"{self.base} {'refused the' if self._session.auth else 'needs'} credentials: {refusal}. "
            "Set source_username and source_password, source_token, source_token_command, source_token_url or "
            "source_aws_region."
        )

    def _send(self, url: str, accept: str) -> requests.Response:
        response = self._session.get(
            url,
            headers={"Accept": accept},
            stream=True,
            timeout=(_SECONDS_TO_CONNECT, _SECONDS_TO_ANSWER),
            verify=self._verify,
            allow_redirects=self._follows_redirects,
        )
        response.raw.decode_content = True
        if response.history and not self._has_told_of_a_redirect:
            self._has_told_of_a_redirect = True
            parts = urlsplit(response.url)
            logging.getLogger("dicomseek").warning(
                "%s redirects to %s. Retrieval follows no redirect, so it needs an index made from that address.",
                self.base,
                _origin_of(parts) + parts.path.partition("/studies")[0],
            )
        return response


def _session_for(url: SplitResult, settings: Settings) -> requests.Session:
    session = requests.Session()
    session.auth = credentials_for(url, settings)
    session.hooks["response"].append(_check_redirect)
    retry = Retry(
        ATTEMPTS,
        backoff_factor=0.2,
        status_forcelist=_WORTH_REPEATING,
        raise_on_status=False,
        respect_retry_after_header=False,
    )
    adapter = requests.adapters.HTTPAdapter(max_retries=retry, pool_maxsize=settings.max_connections)
    session.mount(f"{url.scheme}://", adapter)
    return session


def _check_redirect(response: requests.Response, **_options: object) -> None:
    """Refuses a redirect to a malformed URL, for which requests would raise a bare ValueError."""
    if not response.is_redirect:
        return
    try:
        target = response.headers["Location"].encode("latin_1").decode()
        _ = urlsplit(target).port  # Only reading the port checks it.
    except ValueError:
        response.close()
        raise InvalidDicom("the server redirects to a malformed URL") from None


def _said(response: requests.Response) -> str:
    """What a refusal says, as one printable line, without markup, and without our secrets if it echoes them."""
    text = response.raw.read(_BYTES_READ_OF_A_REFUSAL).decode("utf-8", "replace")
    if not text:
        text = response.headers.get("Warning", "")
    for name in _SECRET_HEADERS:
        if secret := response.request.headers.get(name):
            text = text.replace(secret.rpartition(" ")[2], "…")
    text = re.sub("<[^<>]*>", " ", text)
    printable = "".join(character if character.isprintable() else " " for character in text)
    return " ".join(printable.split())[:_LONGEST_QUOTATION]


def cause_of(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "TLS failed. If the server has its own CA, set DICOMSEEK_SOURCE_CA_CERT"
    if isinstance(error, requests.RequestException | HTTPError):
        return f"the server does not answer ({type(error).__name__})"
    return str(error)

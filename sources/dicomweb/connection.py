"""Requests to another archive, with our credentials."""

import logging
import re
from collections.abc import Mapping
from urllib.parse import quote, urlencode, urlsplit

import requests
from urllib3.exceptions import HTTPError
from urllib3.util import Retry

from dicomseek.settings.errors import InvalidDicom, NotAdmitted, UsageError
from dicomseek.settings.options import Settings
from dicomseek.sources.dicomweb.credentials import Token, credentials_for

ATTEMPTS = 5
TRANSFER_ERRORS = (requests.RequestException, HTTPError, InvalidDicom)
_TIMEOUTS = (10, 300)
_LONGEST_QUOTATION = 300
_SECRET_HEADERS = ("Authorization", "X-Amz-Security-Token")


class Refusal(InvalidDicom):
    """The server answered, and not with what was asked for."""

    def __init__(self, status: int, said: str) -> None:
        super().__init__(f"the server answered {status}" + f' and said "{said}"' * bool(said))
        self.status = status


def base_of(url: str) -> str:
    """Without the credentials that it may hold."""
    try:
        parts = urlsplit(url)
        if not parts.hostname or parts.port == 0 or parts.query or "@" in parts.path:
            raise ValueError
    except ValueError:
        raise UsageError("The archive's URL is not of the form https://host/dicomweb.") from None
    return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/').removesuffix('/studies')}"


def path_to(*uids: str) -> str:
    """Of a study, a series or an instance. No UID can lead to another resource."""
    steps = (quote(uid, safe="") if uid.strip(".") else uid.replace(".", "%252E") for uid in uids)
    return "".join(f"/{name}/{step}" for name, step in zip(("studies", "series", "instances"), steps, strict=False))


class Connection:
    """Several threads may use it."""

    def __init__(self, url: str, settings: Settings, *, follows_redirects: bool = True) -> None:
        self.base = base_of(url)
        self._verify, self._follows_redirects = settings.source_ca_cert or True, follows_redirects
        self._has_told_of_a_redirect = False
        self._session = session = requests.Session()
        session.auth = credentials_for(urlsplit(url), settings)
        retry = Retry(ATTEMPTS, backoff_factor=0.2, status_forcelist=(429, 500, 502, 503, 504), raise_on_status=False)
        adapter = requests.adapters.HTTPAdapter(max_retries=retry, pool_maxsize=settings.max_connections)
        session.mount(f"{urlsplit(url).scheme}://", adapter)

    def get(
        self, url: str, parameters: Mapping[str, object] | None = None, accept: str = "application/dicom+json"
    ) -> requests.Response:
        """Its body has yet to be read."""
        # Orthanc does not decode %2A.
        target = f"{url}?{urlencode(parameters, safe='*', quote_via=quote)}" if parameters else url
        response = self._send(target, accept)
        if response.status_code in (401, 403) and isinstance(token := self._session.auth, Token):
            response.close()
            token.forget(response.request)
            response = self._send(target, accept)
        if response.status_code < 300:
            return response
        with response:
            refusal = Refusal(response.status_code, _said(response))
        if response.status_code == 401:
            raise NotAdmitted(self.about_credentials(refusal))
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
            timeout=_TIMEOUTS,
            verify=self._verify,
            allow_redirects=self._follows_redirects,
        )
        response.raw.decode_content = True
        if response.history and not self._has_told_of_a_redirect:
            self._has_told_of_a_redirect, parts = True, urlsplit(response.url)
            logging.getLogger("dicomseek").warning(
                "%s redirects to %s. Retrieval follows no redirect, so it needs an index made from that address.",
                self.base,
                f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.partition('/studies')[0]}",
            )
        return response


def _said(response: requests.Response) -> str:
    """One printable line, without markup, and without our secrets if it echoes them."""
    text = response.raw.read(16 * _LONGEST_QUOTATION).decode("utf-8", "replace") or response.headers.get("Warning", "")
    for secret in (response.request.headers.get(name) for name in _SECRET_HEADERS):
        text = text.replace(secret.rpartition(" ")[2], "…") if secret else text
    words = "".join(one if one.isprintable() else " " for one in re.sub("<[^<>]*>", " ", text)).split()
    return " ".join(words)[:_LONGEST_QUOTATION]


def cause_of(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "TLS failed. If the server has its own CA, set DICOMSEEK_SOURCE_CA_CERT"
    if isinstance(error, requests.RequestException | HTTPError):
        return f"the server does not answer ({type(error).__name__})"
    return str(error) if isinstance(error, InvalidDicom) else "the answer is not DICOM JSON"

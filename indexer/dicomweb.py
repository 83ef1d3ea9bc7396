"""Headers from another archive, over DICOMweb: QIDO-RS for its studies, WADO-RS for their metadata."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import orjson
import requests
from urllib3.exceptions import HTTPError
from urllib3.util import Retry

from dicomseek.indexer import json_files
from dicomseek.indexer.listing import Listing
from dicomseek.indexer.report import Failure
from dicomseek.indexer.run import Container
from dicomseek.indexer.sources import Recipe, Source
from dicomseek.indexer.worker import Item
from dicomseek.settings.errors import DicomseekError, InvalidDicom, UsageError
from dicomseek.settings.options import Settings
from dicomseek.values import dicom_json
from dicomseek.values.header import Header, text_of
from dicomseek.values.identity import UIDS, digest
from dicomseek.values.syntax import TooLarge

_PAGE = 1000
_ATTEMPTS = 5
_TIMEOUTS = (10, 300)
_INSTANCE_COUNT = "00201208"
_TRANSFER = (requests.RequestException, HTTPError, InvalidDicom)


class Remote:
    def __init__(self, url: str, settings: Settings, recipe: Recipe) -> None:
        try:
            parts = urlsplit(url)
            if not parts.hostname or parts.port == 0 or parts.query or "@" in parts.path:
                raise ValueError
        except ValueError:
            raise UsageError("The archive's URL is not of the form https://host/dicomweb.") from None
        self.base = (
            f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/').removesuffix('/studies')}"
        )
        self._recipe = recipe
        self._listing = Listing(self._page)
        self._gone: dict[str, bool] = {}
        self._session = session = requests.Session()
        retry = Retry(_ATTEMPTS, backoff_factor=0.2, status_forcelist=(429, 500, 502, 503, 504), raise_on_status=False)
        session.mount(f"{parts.scheme}://", requests.adapters.HTTPAdapter(max_retries=retry))
        session.headers["Accept"] = "application/dicom+json"
        self._verify = settings.source_ca_cert or True
        if user := unquote(parts.username or "") or settings.source_username:
            password = unquote(parts.password or "") or settings.source_password or ""
            session.auth = user.encode(), password.encode()  # type: ignore[assignment]
        elif token := (settings.source_token or "").strip():
            if not (token.isascii() and token.isprintable()):
                raise UsageError("The source token holds characters that no token has.")
            session.headers["Authorization"] = f"Bearer {token}"

    def studies(self) -> Iterator[Container | Failure]:
        for study in self._listing:
            url = f"{self.base}/studies/{quote(text_of(study, UIDS[0]), safe='')}"
            # Without a count there is no telling whether a study has grown, so it is read every time.
            state = digest(orjson.dumps(study).decode()) if text_of(study, _INSTANCE_COUNT) else time.time_ns()
            source = Source(digest(url), url, self._recipe.stamp(state))
            yield source, partial(self._instances, source)
        yield from (Failure(self.base, cause) for cause in self._listing.gaps)

    def is_gone(self, location: str) -> bool:
        """A listing can miss a study, so the server is also asked for it by its UID."""
        if (uid := unquote(location.rpartition("/")[2])) in self._listing.seen:
            return False
        if uid not in self._gone:
            self._gone[uid] = not self._page({"StudyInstanceUID": uid}, 0)
        return self._gone[uid]

    def _get(self, url: str, parameters: dict[str, Any] | None = None) -> requests.Response:
        response = self._session.get(url, params=parameters, stream=True, timeout=_TIMEOUTS, verify=self._verify)
        response.raw.decode_content = True
        if not response.ok:
            response.close()
            if response.status_code == 401:
                raise DicomseekError(
                    f"{self.base} refused the credentials. Put them in the URL, or set DICOMSEEK_SOURCE_TOKEN."
                )
            raise InvalidDicom(f"the server answered {response.status_code}")
        return response

    def _page(self, keys: dict[str, str], offset: int) -> list[Header]:
        parameters = keys | {"limit": _PAGE, "offset": offset, "includefield": _INSTANCE_COUNT}
        try:
            with self._get(f"{self.base}/studies", parameters) as response:
                return [dicom_json.from_json(study) for study in orjson.loads(response.content or b"[]")]
        except (*_TRANSFER, ValueError, TypeError) as error:
            raise DicomseekError(f"The studies of {self.base} cannot be listed: {_cause(error)}.") from None

    def _instances(self, study: Source) -> Iterator[Item]:
        given: set[str] = set()
        for attempt in range(_ATTEMPTS):
            began = False
            try:
                with self._get(f"{study.location}/metadata") as response:
                    began = True
                    for _, text in json_files.data_sets(response.raw):
                        if not isinstance(text, bytes):
                            raise text
                        if (url := study.location + _path_within(text)) not in given:
                            given.add(url)
                            yield study.member(url, url, 0, 0), text
                if given:
                    return
                raise InvalidDicom("the server gave no instance")
            except _TRANSFER as error:
                # The session repeats a request that gets no answer; this repeats one whose answer is cut.
                if not began or isinstance(error, TooLarge) or attempt == _ATTEMPTS - 1:
                    yield study.member("", study.location, 0, 0), study.failure(_cause(error))
                    return


def _path_within(text: bytes) -> str:
    model = json_files.parsed(text)
    uids = dicom_json.from_json({tag: model[tag] for tag in UIDS if isinstance(model, dict) and tag in model})
    series, instance = (quote(text_of(uids, tag), safe="") for tag in UIDS[1:])
    return f"/series/{series}/instances/{instance}"


def _cause(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "TLS failed. If the server has its own CA, set DICOMSEEK_SOURCE_CA_CERT"
    if isinstance(error, requests.RequestException | HTTPError):
        return f"the server does not answer ({type(error).__name__})"
    return str(error) if isinstance(error, InvalidDicom) else "the answer is not DICOM JSON"

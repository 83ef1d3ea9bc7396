"""Headers from another archive, over DICOMweb: QIDO-RS for its studies, WADO-RS for their metadata."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, unquote, urlsplit

import orjson
import requests
from urllib3.exceptions import HTTPError
from urllib3.util import Retry

from dicomseek.settings.errors import DicomseekError, InvalidDicom, UsageError
from dicomseek.settings.options import Settings
from dicomseek.sources import json_files
from dicomseek.sources.dicomweb.listing import Listing
from dicomseek.sources.interface import Content, Entry, Opened, Source, Subtree, Unreadable
from dicomseek.sources.sequential import Members, Sequential
from dicomseek.values import dicom_json
from dicomseek.values.header import Header, text_of
from dicomseek.values.identity import INSTANCE_UID, SERIES_UID, STUDY_UID, UIDS, digest
from dicomseek.values.limits import TooLarge

_BLOCK = 1 << 20
_PAGE = 1000
_ATTEMPTS = 5
_TIMEOUTS = (10, 300)
_INSTANCE_COUNT = "00201208"
_EMPTIED = "None of the indexed studies is left at {}. That may be a fault of the server, so nothing is pruned."
_TRANSFER = (requests.RequestException, HTTPError, InvalidDicom)


class DicomWebArchive:
    def __init__(self, url: str, settings: Settings) -> None:
        try:
            parts = urlsplit(url)
            if not parts.hostname or parts.port == 0 or parts.query or "@" in parts.path:
                raise ValueError
        except ValueError:
            raise UsageError("The archive's URL is not of the form https://host/dicomweb.") from None
        self.base = (
            f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path.rstrip('/').removesuffix('/studies')}"
        )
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

    @property
    def locations(self) -> list[str]:
        return [self.base]

    def entries(self) -> Iterator[Entry | Unreadable]:
        """The studies."""
        for study in self._listing:
            url = f"{self.base}/studies/{quote(text_of(study, STUDY_UID), safe='')}"
            # Without a count there is no telling whether a study has grown, so it is read every time.
            stamp = digest(orjson.dumps(study).decode()) if text_of(study, _INSTANCE_COUNT) else str(time.time_ns())
            yield Entry(digest(url), url, stamp, content=Content.CONTAINER)
        yield from (Unreadable(Entry("", self.base), cause) for cause in self._listing.gaps)

    @contextmanager
    def open(self, entry: Entry, offset: int = 0) -> Iterator[Opened]:
        """A study's metadata, which can only be read forward."""
        with self._get(f"{entry.location}/metadata") as response:
            while offset and (passed := response.raw.read(min(offset, _BLOCK))):
                offset -= len(passed)
            yield Opened(response.raw, None)

    def within(self, container: Entry) -> Source:
        return _Study(self, container)

    def subtrees(self) -> list[Subtree]:
        prefix = f"{self.base}/studies/"
        return [Subtree(prefix, self._is_gone, _EMPTIED.format(prefix))]

    def _is_gone(self, location: str) -> bool:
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


class _Study(Sequential):
    """The metadata of its instances."""

    def __init__(self, archive: Source, study: Entry) -> None:
        self._archive, self._study = archive, study

    def members(self) -> Members:
        study, given = self._study, set()
        for attempt in range(_ATTEMPTS):
            began = False
            try:
                with self._archive.open(study) as opened:
                    began = True
                    for _, text in json_files.data_sets(opened.stream):
                        if not isinstance(text, bytes):
                            raise text
                        if (url := study.location + _path_within(text)) not in given:
                            given.add(url)
                            yield json_files.in_memory(study.member(url, url, content=Content.JSON_DATA_SET), text)
                if given:
                    return
                raise InvalidDicom("the server gave no instance")
            except _TRANSFER as error:
                # The session repeats a request that gets no answer; this repeats one whose answer is cut.
                if not began or isinstance(error, TooLarge) or attempt == _ATTEMPTS - 1:
                    yield Unreadable(study.member("", study.location), _cause(error))
                    return


def _path_within(text: bytes) -> str:
    model = json_files.parsed(text)
    uids = dicom_json.from_json({tag: model[tag] for tag in UIDS if isinstance(model, dict) and tag in model})
    series, instance = (quote(text_of(uids, tag), safe="") for tag in (SERIES_UID, INSTANCE_UID))
    return f"/series/{series}/instances/{instance}"


def _cause(error: Exception) -> str:
    if isinstance(error, requests.exceptions.SSLError):
        return "TLS failed. If the server has its own CA, set DICOMSEEK_SOURCE_CA_CERT"
    if isinstance(error, requests.RequestException | HTTPError):
        return f"the server does not answer ({type(error).__name__})"
    return str(error) if isinstance(error, InvalidDicom) else "the answer is not DICOM JSON"

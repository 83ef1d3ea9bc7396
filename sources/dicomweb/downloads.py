"""Whole instances from another archive, by WADO-RS."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile

import requests

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers import multipart
from dicomseek.sources.containers.members import Part
from dicomseek.sources.dicomweb.connection import TRANSFER_ERRORS, Connection, Refusal, cause_of
from dicomseek.sources.interface import Opened

_DICOM = 'multipart/related; type="application/dicom"'
_LARGEST_IN_MEMORY = 8 << 20
_BLOCK = 1 << 20
_SYNTAX_NOT_ACCEPTED = (400, 406, 415)


@contextmanager
def downloaded(connection: Connection, url: str) -> Iterator[Opened]:
    """Downloads an instance whole, so that it can be checked first. A large one goes to a nameless temporary file."""
    with SpooledTemporaryFile(_LARGEST_IN_MEMORY) as body:
        try:
            with _request(connection, url) as response:
                shutil.copyfileobj(response.raw, body, _BLOCK)
        except TRANSFER_ERRORS as error:
            raise InvalidDicom(cause_of(error)) from None
        is_multipart = response.headers.get("Content-Type", "").lower().startswith("multipart/")
        bounds = multipart.bounds_of_only_part(body) if is_multipart else (0, body.tell())
        if bounds is None:
            raise InvalidDicom("the server's answer is cut off")
        start, end = bounds
        body.seek(start)
        yield Opened(Part(body, end - start), end - start)


def _request(connection: Connection, url: str) -> requests.Response:
    """Asks for the instance as it is stored, or else in the server's default transfer syntax."""
    try:
        return connection.get(url, accept=f"{_DICOM}; transfer-syntax=*")
    except Refusal as refusal:
        if refusal.status not in _SYNTAX_NOT_ACCEPTED:
            raise
    return connection.get(url, accept=_DICOM)

"""Whole instances from another archive, by WADO-RS."""

import io
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import SpooledTemporaryFile
from typing import IO

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.members import Part
from dicomseek.sources.dicomweb.connection import TRANSFER_ERRORS, Connection, Refusal, cause_of
from dicomseek.sources.interface import Opened

_DICOM = 'multipart/related; type="application/dicom"'
_LARGEST_IN_MEMORY = 8 << 20
_EDGE = 8 << 10


@contextmanager
def downloaded(connection: Connection, url: str) -> Iterator[Opened]:
    """A large one lies in a temporary file that has no name, as it must be checked before it is passed on."""
    with SpooledTemporaryFile(_LARGEST_IN_MEMORY) as body:
        try:
            try:
                response = connection.get(url, accept=f"{_DICOM}; transfer-syntax=*")
            except Refusal as refusal:
                if refusal.status not in (400, 406, 415):
                    raise
                response = connection.get(url, accept=_DICOM)
            with response:
                shutil.copyfileobj(response.raw, body, 1 << 20)
        except TRANSFER_ERRORS as error:
            raise InvalidDicom(cause_of(error)) from None
        is_multipart = response.headers.get("Content-Type", "").lower().startswith("multipart/")
        start, end = _of_the_part(body) if is_multipart else (0, body.tell())
        body.seek(start)
        yield Opened(Part(body, end - start), end - start)


def _of_the_part(body: IO[bytes]) -> tuple[int, int]:
    at = body.seek(max(body.seek(0, io.SEEK_END) - _EDGE, 0))
    tail = body.read()
    body.seek(0)
    head = re.search(rb"(--\S.*?)[ \t]*\r\n(?:.+\r\n)*\r\n", body.read(_EDGE))
    if not head or (end := tail.rfind(b"\r\n%b--" % head[1])) < 0:
        raise InvalidDicom("the server's answer is cut off")
    return head.end(), at + end

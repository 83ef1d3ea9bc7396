"""The media types of DICOMweb answers (PS3.18 8.7)."""

import re
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import orjson

from dicomseek.values.codecs.dicom_json import to_json
from dicomseek.values.codecs.dicom_xml import to_xml
from dicomseek.values.headers.header import Header

_DICOM_JSON = "application/dicom+json"
_DICOM_XML = "application/dicom+xml"
_PARAMETER = re.compile(r';\s*([\w-]+)\s*=\s*"?([^";]*)')
_WEIGHT = re.compile(r"\d+\.?\d*|\.\d+")
_FORMER_NAMES = {"image/x-jls": "image/jls", "image/x-dicom-rle": "image/dicom-rle"}


class Format(NamedTuple):
    content_type: str
    start: bytes
    between: bytes
    end: bytes
    encode: Callable[[Header], bytes]


class Wish(NamedTuple):
    """One entry of an Accept header."""

    media_type: str
    """Of the parts, if it is multipart."""
    is_multipart: bool
    syntax: str
    """Empty if it names none."""

    def takes(self, media_type: str) -> bool:
        return self.media_type in (media_type, "*/*", media_type.partition("/")[0] + "/*")


class Multipart:
    def __init__(self, media_type: str) -> None:
        self._boundary = boundary = uuid.uuid4().hex
        self.content_type = f'multipart/related; type="{media_type}"; boundary={boundary}'
        self.end = f"--{boundary}--\r\n".encode()

    def part(self, content_type: str, chunks: Iterable[bytes]) -> Iterator[bytes]:
        yield f"--{self._boundary}\r\nContent-Type: {content_type}\r\n\r\n".encode()
        yield from chunks
        yield b"\r\n"


def _json(content_type: str) -> Format:
    return Format(content_type, b"[", b",", b"]", lambda answer: orjson.dumps(to_json(answer)))


def _multipart_xml() -> Format:
    parts = Multipart(_DICOM_XML)
    return Format(
        parts.content_type, b"", b"", parts.end, lambda answer: b"".join(parts.part(_DICOM_XML, [to_xml(answer)]))
    )


def wishes_in(accept: str) -> list[Wish]:
    """Returns the entries of an Accept header, the most wanted first. An empty header takes anything."""
    ranked = []
    for entry in (accept or "*/*").lower().split(","):
        media = entry.partition(";")[0].strip()
        parameters = dict(_PARAMETER.findall(entry))
        is_multipart = media in ("multipart/related", "multipart/*")
        media = parameters.get("type", "*/*").strip() if is_multipart else media
        weight = parameters.get("q", "1").strip()
        if _WEIGHT.fullmatch(weight) and float(weight):
            wish = Wish(_FORMER_NAMES.get(media, media), is_multipart, parameters.get("transfer-syntax", "").strip())
            ranked.append((-float(weight), wish))
    return [wish for _, wish in sorted(ranked, key=lambda weighted: weighted[0])]


def _allows_utf_8(charset: str) -> bool:
    return any(entry.partition(";")[0].strip().lower() in ("utf-8", "*") for entry in charset.split(","))


def negotiate(accept: str, charset: str | None = None) -> Format | None:
    """The most wanted of the formats that we have, or None."""
    wanted: dict[str, tuple[bool, float]] = {}
    for entry in accept.lower().split(","):
        media = entry.partition(";")[0].strip()
        parameters = dict(_PARAMETER.findall(entry))
        if parameters.get("charset", "utf-8") != "utf-8" or not _WEIGHT.fullmatch(parameters.get("q", "1")):
            continue
        is_xml = media in ("multipart/related", "multipart/*") and parameters.get("type", _DICOM_XML) == _DICOM_XML
        if is_xml:
            kind = _DICOM_XML
        elif media in ("*/*", "application/*"):
            kind = _DICOM_JSON
        else:
            kind = media
        if kind in (_DICOM_JSON, "application/json") or is_xml:
            # What is said of a type by name counts before what is said of all types.
            wanted[kind] = max(wanted.get(kind, (False, 0)), ("*" not in media, float(parameters.get("q", "1"))))
    best = max(wanted, key=lambda kind: (wanted[kind][1], wanted[kind][0], kind == _DICOM_JSON), default=None)
    if best is None or not wanted[best][1] or not _allows_utf_8(charset or "*"):
        return None
    return _multipart_xml() if best == _DICOM_XML else _json(best)

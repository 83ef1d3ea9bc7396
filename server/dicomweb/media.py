"""The media types of QIDO-RS answers (PS3.18 8.7)."""

import re
import uuid
from collections.abc import Callable
from typing import NamedTuple

import orjson

from dicomseek.values.dicom_json import to_json
from dicomseek.values.dicom_xml import to_xml
from dicomseek.values.header import Header

_DICOM_JSON, _DICOM_XML = "application/dicom+json", "application/dicom+xml"
_PARAMETER = re.compile(r';\s*([\w-]+)\s*=\s*"?([^";]*)')


class Format(NamedTuple):
    content_type: str
    start: bytes
    between: bytes
    end: bytes
    encode: Callable[[Header], bytes]


def _json(content_type: str) -> Format:
    return Format(content_type, b"[", b",", b"]", lambda answer: orjson.dumps(to_json(answer)))


def _multipart_xml() -> Format:
    boundary = uuid.uuid4().hex
    part = f"--{boundary}\r\nContent-Type: {_DICOM_XML}\r\n\r\n".encode()
    content_type = f'multipart/related; type="{_DICOM_XML}"; boundary={boundary}'
    return Format(
        content_type, b"", b"", f"--{boundary}--\r\n".encode(), lambda answer: part + to_xml(answer) + b"\r\n"
    )


def _allows_utf_8(charset: str) -> bool:
    return any(one.partition(";")[0].strip().lower() in ("utf-8", "*") for one in charset.split(","))


def negotiate(accept: str, charset: str | None = None) -> Format | None:
    """The most wanted of the formats that we have, or None."""
    wanted: dict[str, tuple[bool, float]] = {}
    for entry in accept.lower().split(","):
        media, parameters = entry.partition(";")[0].strip(), dict(_PARAMETER.findall(entry))
        if parameters.get("charset", "utf-8") != "utf-8" or not re.fullmatch(
            r"\d+\.?\d*|\.\d+", parameters.get("q", "1")
        ):
            continue
        is_xml = media in ("multipart/related", "multipart/*") and parameters.get("type", _DICOM_XML) == _DICOM_XML
        kind = _DICOM_XML if is_xml else _DICOM_JSON if media in ("*/*", "application/*") else media
        if kind in (_DICOM_JSON, "application/json") or is_xml:
            # What is said of a type by name counts before what is said of all types.
            wanted[kind] = max(wanted.get(kind, (False, 0)), ("*" not in media, float(parameters.get("q", "1"))))
    best = max(wanted, key=lambda kind: (wanted[kind][1], wanted[kind][0], kind == _DICOM_JSON), default=None)
    if best is None or not wanted[best][1] or not _allows_utf_8(charset or "*"):
        return None
    return _multipart_xml() if best == _DICOM_XML else _json(best)

"""The parts of a saved WADO-RS answer (RFC 2046 5.1), of an HTTP message, and of mail (PS3.12 K)."""

import binascii
import io
import re
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from email.message import Message
from email.parser import BytesHeaderParser
from functools import partial
from typing import IO

from dicomseek.settings.errors import InvalidDicom
from dicomseek.sources.containers.members import Member, stored_member
from dicomseek.values.headers.limits import TooLarge

_BLOCK = 1 << 18
_LONGEST_HEADERS = 1 << 18
_USUAL_HEADERS = 1 << 10
_LONGEST_LINE = 200
_LARGEST_ENCODED = 128 << 20
_DEEPEST = 16
_HEADER = rb"[!-9;-~]+:.*\n(?:[ \t].*\n)*"
_BOUNDARY = rb"--(\S.{0,99}?)[ \t]*\r?\n(?:" + _HEADER + rb")*?(?i:content-type):"
# After a preamble, only a DICOM part counts, since other text may quote a multipart body.
_MULTIPART = re.compile(rb"\s*" + _BOUNDARY)
_AFTER_A_PREAMBLE = re.compile(rb"(?:.*\n){1,5}?" + _BOUNDARY + rb"\s*(?i:application/dicom)")
_HTTP = re.compile(rb"HTTP/[\d.]+ \d{3}.*\n|(?:POST|PUT) \S+ HTTP/[\d.]+\r?\n")
_MAIL = re.compile(
    rb"(?=(?:" + _HEADER + rb")*?(?i:received|return-path|message-id|mime-version|content-type):)" + _HEADER
)
_MAILBOX = re.compile(rb"From \S+ .*\n" + _HEADER)
_END_OF_HEADERS = re.compile(rb"(?:\A|\n)\r?\n")
_CHUNK_SIZE = re.compile(rb"[0-9A-Fa-f]+\r\n")
_DECODERS: dict[str, Callable[[bytes], bytes]] = {"base64": binascii.a2b_base64, "quoted-printable": binascii.a2b_qp}


def is_mime(start: bytes) -> bool:
    return any(form.match(start) for form in (_MULTIPART, _AFTER_A_PREAMBLE, _HTTP, _MAIL, _MAILBOX))


def members(stream: IO[bytes], start: bytes) -> Iterator[Member]:
    """Yields each part that has no parts itself. Its content tells what it is, whatever type it declares."""
    end = stream.seek(0, io.SEEK_END)
    for number, part in enumerate(_all_parts(stream, start, end), 1):
        yield part._replace(name=part.name or f"part {number}")


def _all_parts(stream: IO[bytes], start: bytes, end: int) -> Iterator[Member]:
    if _MAILBOX.match(start):
        at = 0
        while at < end:
            following = _find(stream, b"\nFrom ", at, end)
            yield from _message(stream, at, following, 0)
            at = following + 1
    elif _HTTP.match(start):
        yield from _http_message(stream, end)
    elif _MAIL.match(start):
        yield from _message(stream, 0, end, 0)
    elif found := _MULTIPART.match(start) or _AFTER_A_PREAMBLE.match(start):
        yield from _parts(stream, found[1], 0, end, 0)


def _http_message(stream: IO[bytes], end: int) -> Iterator[Member]:
    """Before the answer there may be the headers of others, such as redirections."""
    at = 0
    headers = Message()
    while status := _HTTP.match(_read(stream, at, _LONGEST_LINE)):
        headers, at = _headers(stream, at + status.end(), end)
    # curl keeps this header when it has joined the chunks.
    if "chunked" in str(headers["Transfer-Encoding"]) and _CHUNK_SIZE.match(_read(stream, at, _LONGEST_LINE)):
        raise InvalidDicom("it is an HTTP message that is still in chunks. Save its body, or leave it out with --skip")
    yield from _body(stream, headers, at, end, 0)


def _message(stream: IO[bytes], at: int, end: int, depth: int) -> Iterator[Member]:
    headers, body_at = _headers(stream, at, end)
    return _body(stream, headers, body_at, end, depth)


def _headers(stream: IO[bytes], at: int, end: int) -> tuple[Message, int]:
    """The headers that start here, and where the body starts."""
    for size in (_USUAL_HEADERS, _LONGEST_HEADERS):
        text = _read(stream, at, min(size, end - at))
        if found := _END_OF_HEADERS.search(text):
            return BytesHeaderParser().parsebytes(text[: found.end()]), at + found.end()
    return Message(), at


def _body(stream: IO[bytes], headers: Message, at: int, end: int, depth: int) -> Iterator[Member]:
    boundary = headers.get_boundary()
    if boundary:
        yield from _parts(stream, boundary.encode("ascii", "replace"), at, end, depth + 1)
        return
    if headers.get_content_type() == "message/partial":
        raise InvalidDicom("it is one part of a split mail. Join the parts, or leave it out with --skip")
    name = headers.get_filename("")
    encoding = str(headers["Content-Transfer-Encoding"]).strip().lower()
    if encoding in _DECODERS:
        content = _decoded(stream, at, end, encoding)
        yield Member(name, None, len(content), partial(nullcontext, io.BytesIO(content)))
    else:
        yield stored_member(stream, name, None, at, end - at)


def _decoded(stream: IO[bytes], at: int, end: int, encoding: str) -> bytes:
    if end - at > _LARGEST_ENCODED:
        raise TooLarge(f"an attachment in it is larger than the limit of {_LARGEST_ENCODED >> 20} MB")
    try:
        return _DECODERS[encoding](_read(stream, at, end - at))
    except binascii.Error:
        raise InvalidDicom(f"an attachment in it is not valid {encoding}") from None


def _parts(stream: IO[bytes], boundary: bytes, at: int, end: int, depth: int) -> Iterator[Member]:
    if depth > _DEEPEST:
        raise TooLarge(f"its parts are nested deeper than the limit of {_DEEPEST}")
    dashed = b"--" + boundary
    at = _find(stream, dashed, at, end)
    while at < end:
        line = _read(stream, at, min(len(dashed) + _LONGEST_LINE, end - at)).partition(b"\n")[0]
        if line.startswith(b"--", len(dashed)):
            at = _find(stream, dashed, at + len(dashed), end)  # Several answers may have been saved to one file.
            if at == end:
                return
            continue
        # The line break before a boundary belongs to it, and is of the same kind as the one after it.
        line_break = b"\r\n" if line.endswith(b"\r") else b"\n"
        part_at = at + len(line) + 1
        part_end = _next_boundary(stream, line_break + dashed, part_at, end)
        if part_end == end:
            break
        yield from _message(stream, part_at, part_end, depth)
        at = part_end + len(line_break)
    raise InvalidDicom("its multipart body is cut off")


def _next_boundary(stream: IO[bytes], delimiter: bytes, at: int, end: int) -> int:
    """Where the next delimiter starts, or `end`. The boundary of a nested body may begin with the same characters."""
    while True:
        at = _find(stream, delimiter, at, end)
        if at == end or _read(stream, at + len(delimiter), 2).startswith((b"--", b"\r", b"\n", b" ", b"\t")):
            return at
        at += 1


def _find(stream: IO[bytes], wanted: bytes, at: int, end: int) -> int:
    """The next position of some bytes, or `end`."""
    size = _USUAL_HEADERS
    while at < end:
        found = _read(stream, at, min(size + len(wanted), end - at)).find(wanted)
        if found >= 0:
            return at + found
        at += size
        size = min(4 * size, _BLOCK)
    return end


def _read(stream: IO[bytes], at: int, count: int) -> bytes:
    stream.seek(at)
    return stream.read(max(count, 0))

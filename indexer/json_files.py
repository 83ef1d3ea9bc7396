"""The data sets of a DICOM JSON text, one at a time: an object, an array, or JSON lines."""

import codecs
import re
from collections.abc import Iterator
from typing import Protocol

import orjson

from dicomseek.indexer.window import LARGEST_HEADER
from dicomseek.values.errors import InvalidDicom
from dicomseek.values.syntax import TooLarge
from dicomseek.values.text_files import encoding_of

_BLOCK = 1 << 16
_START = re.compile(r'\s*(\[\s*)?\{\s*"[0-9A-Fa-f]{8}"\s*:\s*\{')


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


def is_dicom_json(start: bytes) -> bool:
    return bool(_START.match(start.decode(encoding_of(start), "ignore")))


class _Utf8:
    """The text as UTF-8 without a byte-order mark, whatever it is in. It refuses a data set that is too large."""

    def __init__(self, stream: Readable) -> None:
        self._stream = stream
        start = stream.read(_BLOCK)
        self._decoder = codecs.getincrementaldecoder(encoding_of(start))()
        self.ahead = self._recoded(start)
        self.in_this_data_set = 0

    def _recoded(self, raw: bytes) -> bytes:
        try:
            return self._decoder.decode(raw, final=not raw).encode()
        except UnicodeError:
            raise InvalidDicom("it is JSON, but neither in UTF-8 nor in UTF-16") from None

    def read(self, size: int = _BLOCK) -> bytes:
        if not size:
            return b""
        block, self.ahead = self.ahead or self._recoded(self._stream.read(_BLOCK)), b""
        self.in_this_data_set += len(block)
        if self.in_this_data_set > LARGEST_HEADER:
            raise TooLarge(f"a data set in it is larger than the limit of {LARGEST_HEADER >> 20} MB")
        return block


def data_sets(stream: Readable) -> Iterator[bytes]:
    """Each as JSON in UTF-8. A line is passed on unparsed, so that a bad one costs no other."""
    text = _Utf8(stream)
    first_line = text.ahead.lstrip().partition(b"\n")[0].strip()
    # An object that is laid out over several lines has a short first one, which leaves braces open.
    whole = first_line.count(b"{") == first_line.count(b"}") or len(first_line) > _BLOCK // 4
    for data_set in _lines(text) if first_line.startswith(b"{") and whole else _values(text):
        text.in_this_data_set = 0
        yield data_set


def _lines(text: _Utf8) -> Iterator[bytes]:
    begun: list[bytes] = []
    while block := text.read():
        *whole, rest = block.split(b"\n")
        if whole:
            whole[0], begun = b"".join([*begun, whole[0]]), []
            yield from filter(bytes.strip, whole)
        begun.append(rest)
    yield from filter(bytes.strip, [b"".join(begun)])


def _values(text: _Utf8) -> Iterator[bytes]:
    import ijson

    path = "item" if text.ahead.lstrip().startswith(b"[") else ""
    try:
        yield from map(orjson.dumps, ijson.items(text, path, multiple_values=True, use_float=True))
    except (ijson.JSONError, orjson.JSONEncodeError) as error:
        raise InvalidDicom(f"its JSON is damaged or cut off ({str(error).splitlines()[0]})") from None

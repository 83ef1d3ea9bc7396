"""The data sets of a DICOM JSON text, one at a time: an object, arrays, or JSON lines.

They are cut out by their lines or braces and passed on unparsed. So the limits hold before anything is built, and a
bad line costs no other. Without lines, unmatched braces or a limit end the text.
"""

import codecs
import io
import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import NamedTuple, Protocol

import orjson

from dicomseek.settings.errors import InvalidDicom
from dicomseek.settings.text_files import encoding_of
from dicomseek.sources.containers.sequential import Members, Reached
from dicomseek.sources.interface import Content, Entry, Opened, Unreadable
from dicomseek.values.headers.limits import LARGEST_HEADER, MAX_NESTING, TooLarge, check_nesting, check_total

_BLOCK = 1 << 16
_LONG_LINE = 1 << 20
_START = re.compile(r'[\s\[]*(?:(?:\{\s*\}|\])[\s,\[]*)*\{\s*"[0-9A-Fa-f]{8}"\s*:\s*\{')
_A_UID = re.compile(r'"(?:00080018|0020000[DEde])"\s*:\s*\{[^{}]*"Value"')
# Ends in a brace that is outside strings, or at the block's end.
_TO_A_BRACE = re.compile(rb'[^"{}]*(?:"[^"]*"[^"{}]*)*(.?)', re.DOTALL)
_BETWEEN = b"[], \t\r\n" + codecs.BOM_UTF8
_DAMAGED = "its JSON is damaged or cut off"
_TOO_LARGE = f"a data set in it is larger than the limit of {LARGEST_HEADER >> 20} MB"


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class DataSet(NamedTuple):
    place: str
    """Where it is, for a message."""
    text: bytes | TooLarge


def is_dicom_json(start: bytes) -> bool:
    return bool(_START.match(_as_text(start)))


def holds_dicom_json(start: bytes) -> bool:
    """Whether DICOM JSON occurs at all: also behind a comment or HTTP headers, or wrapped in other JSON."""
    return bool(_A_UID.search(_as_text(start)))


def _as_text(start: bytes) -> str:
    return start.decode(encoding_of(start), "ignore")


def members(file: Entry, stream: Readable) -> Members:
    for number, (place, text) in enumerate(data_sets(stream), 1):
        entry = file.member(str(number), file.location, file.modified, 0, place, Content.JSON_DATA_SET)
        yield in_memory(entry, text) if isinstance(text, bytes) else Unreadable(entry, str(text), is_damage=True)


def in_memory(entry: Entry, text: bytes) -> Reached:
    return Reached(entry, Opened(io.BytesIO(text), len(text)))


def data_sets(stream: Readable) -> Iterator[DataSet]:
    blocks = _in_utf_8(stream)
    start = next(blocks, b"")
    blocks = chain([start], blocks)
    if _are_lines(start):
        return _lines(blocks)
    return (DataSet(f"data set {number}", text) for number, text in enumerate(_objects(blocks), 1))


def parsed(text: bytes) -> object:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        return json.loads(text.decode())  # It takes NaN, which Python's own json writes.
    except UnicodeDecodeError:
        raise InvalidDicom("it is JSON, but neither in UTF-8 nor in UTF-16") from None
    except RecursionError:
        check_nesting(MAX_NESTING)
        raise
    except ValueError as error:
        raise InvalidDicom(f"it is not JSON ({getattr(error, 'msg', error)})") from None


def _in_utf_8(stream: Readable) -> Iterator[bytes]:
    """Yields the text in blocks of UTF-8, without a byte-order mark."""
    block = stream.read(_BLOCK)
    rest = iter(lambda: stream.read(_BLOCK), b"")
    encoding = encoding_of(block)
    if encoding == "utf_8_sig":
        yield from chain([block.removeprefix(codecs.BOM_UTF8)], rest)
        return
    try:
        yield from map(str.encode, codecs.iterdecode(chain([block], rest), encoding))
    except UnicodeError:
        raise InvalidDicom(_DAMAGED) from None


def _are_lines(start: bytes) -> bool:
    """Whether the first line is one object, or else the second. For lines longer than a block, braces will do."""
    *lines, _ = start.lstrip().split(b"\n", 2)
    return start.lstrip().startswith(b"{") and any(_is_one_object(line.strip()) for line in lines)


def _is_one_object(text: bytes) -> bool:
    try:
        return list(_objects([text])) == [text]
    except InvalidDicom:
        return False


def _lines(blocks: Iterable[bytes]) -> Iterator[DataSet]:
    begun: list[bytes] = []
    size = 0
    number = 0
    for block in chain(blocks, [b"\n"]):
        *ends, rest = block.split(b"\n")
        for end in ends:
            number += 1
            if size + len(end) > LARGEST_HEADER:
                yield DataSet(f"line {number}", TooLarge(_TOO_LARGE))
            # Files that were joined have their byte-order marks inside.
            elif line := b"".join([*begun, end]).removeprefix(codecs.BOM_UTF8).strip():
                yield DataSet(f"line {number}", _within_limits(line) if len(line) > _LONG_LINE else line)
            begun = []
            size = 0
        size += len(rest)
        if size <= LARGEST_HEADER:
            begun.append(rest)


def _within_limits(line: bytes) -> bytes | TooLarge:
    """The line, or the error for the limit that it exceeds."""
    try:
        for _ in _objects(line[at : at + _BLOCK] for at in range(0, len(line), _BLOCK)):
            pass
    except TooLarge as error:
        return error
    except InvalidDicom:
        pass  # Parsing it names the cause.
    return line


def _objects(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Yields the text of each outermost object, whatever arrays it is in."""
    begun: list[bytes] = []
    depth = 0
    open_arrays = 0
    # Of the outermost object that has begun:
    size = 0
    objects = 0
    lists = 0
    for block, masked in _with_masks(blocks):
        start = 0
        for found in _TO_A_BRACE.finditer(masked):
            brace = found[1]
            if not depth:
                between = block[found.start() : found.start(1)]
                open_arrays += between.count(b"[") - between.count(b"]")
                if between.strip(_BETWEEN) or brace == b"}":
                    raise InvalidDicom(_DAMAGED)
                start = found.start(1)
            if brace == b"{":
                # A sequence and its item are two objects, and so are an element and a name in it.
                check_nesting(depth // 2 - 2)
                check_total(objects)
                depth += 1
                objects += 1
            elif brace == b"}":
                depth -= 1
                if not depth:
                    yield b"".join([*begun, block[start : found.end()]])
                    begun = []
                    size = 0
                    objects = 0
                    lists = 0
        if depth:
            begun.append(block[start:])
            lists += masked.count(b"[", start)
            check_total(lists)  # An element has one at most.
            size += len(block) - start
            if size > LARGEST_HEADER:
                raise TooLarge(_TOO_LARGE)
    if depth or open_arrays:
        raise InvalidDicom(_DAMAGED)


def _with_masks(blocks: Iterable[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Each block, and a copy without escapes or the strings that cross its edges."""
    in_string = False
    escaped = False
    for block in filter(None, blocks):
        masked = b"_" + block[1:] if escaped else block
        masked = masked.replace(b"\\\\", b"__").replace(b'\\"', b"__")
        escaped = masked.endswith(b"\\")
        if in_string:
            _, closing_quote, rest = masked.partition(b'"')
            in_string = not closing_quote
            masked = rest.rjust(len(block), b"_")
        if masked.count(b'"') % 2:
            in_string = True
            masked = masked[: masked.rfind(b'"')].ljust(len(block), b"_")
        yield block, masked

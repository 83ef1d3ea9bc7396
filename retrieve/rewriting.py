"""The elements of a file, encoded again in little endian, as a stream. No value is changed."""

import struct
from array import array
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

from dicomseek.retrieve.instance_file import InstanceFile
from dicomseek.values.codecs import decoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.parsing.cursor import Raw, RawSet
from dicomseek.values.parsing.syntax import UNDEFINED_LENGTH, syntax

LITTLE_ENDIAN = syntax(explicit=True)
_ITEM = struct.pack("<HHL", 0xFFFE, 0xE000, UNDEFINED_LENGTH)
_WORD_SIZES = {
    **dict.fromkeys(("AT", "OW", "SS", "US"), 2),
    **dict.fromkeys(("FL", "OF", "OL", "SL", "UL"), 4),
    **dict.fromkeys(("FD", "OD", "OV", "SV", "UV"), 8),
}
_ARRAY_CODES = {2: "H", 4: "I", 8: "Q"}
_BITS_ALLOCATED = "00280100"


class Value(NamedTuple):
    vr: str
    length: int
    chunks: Iterable[bytes]


def encoded(
    file: InstanceFile, elements: RawSet, *, explicit: bool, replaced: Mapping[str, Value] = {}, signed: bool = False
) -> Iterator[bytes]:
    """Yields the encoded elements, less the file meta information and group lengths.

    Sequences get an undefined length, so that nothing need be held in memory.
    """
    signed = bool(number_in(elements, attributes.PIXEL_REPRESENTATION, signed))
    for tag in sorted(elements):
        raw = elements[tag]
        if tag < "0003" or tag.endswith("0000") or (raw.value is None and not raw.head):
            continue
        if isinstance(raw.value, list):
            yield head(tag, "SQ", UNDEFINED_LENGTH, explicit)
            for item in raw.value:
                yield _ITEM
                yield from encoded(file, item, explicit=explicit, signed=signed)
                yield LITTLE_ENDIAN.item_end
            yield LITTLE_ENDIAN.sequence_end
            continue
        vr, length, chunks = replaced.get(tag) or value_of(file, elements, tag, signed)
        has_fragments = tag not in replaced and is_encapsulated(elements, tag)
        yield head(tag, vr, UNDEFINED_LENGTH if has_fragments else length + length % 2, explicit)
        yield from chunks
        if has_fragments:
            yield LITTLE_ENDIAN.sequence_end
        elif length % 2:
            yield b"\0" if vr == "UI" or vr in vrs.BINARY else b" "


def is_encapsulated(elements: RawSet, tag: str) -> bool:
    bulk = elements[tag].head if tag in PIXEL_DATA and tag in elements else None
    return bool(bulk and bulk.end is None)


def value_of(file: InstanceFile, elements: RawSet, tag: str, signed: bool = False) -> Value:
    raw = elements[tag]
    vr = raw.vr or _implied_vr(tag, signed)
    if isinstance(raw.value, bytes):
        length = len(raw.value)
        chunks = iter([raw.value])
    else:
        start, end = file.extent_of(raw)
        length = end - start
        chunks = file.between(start, end)
    size = word_size(elements, tag)
    return Value(vr, length, (swapped(chunk, size) for chunk in chunks) if size > 1 else chunks)


def word_size(elements: RawSet, tag: str) -> int:
    """Returns the size of the words whose bytes must be swapped for little endian, or 1 if none must."""
    if elements[tag].syntax.order == "<":
        return 1
    of_a_pixel = number_in(elements, _BITS_ALLOCATED) // 8 if tag in PIXEL_DATA else 1
    return max(_WORD_SIZES.get(elements[tag].vr or "", 1), of_a_pixel if of_a_pixel in _ARRAY_CODES else 1)


def swapped(data: bytes, size: int) -> bytes:
    if size == 1:
        return data
    whole = len(data) // size * size
    words = array(_ARRAY_CODES[size], data[:whole])
    words.byteswap()
    return words.tobytes() + data[whole:]


def number_in(elements: RawSet, tag: str, default: int = 0) -> int:
    """Returns the value of an attribute with the VR US."""
    raw = elements.get(tag)
    if not raw or not isinstance(raw.value, bytes) or not raw.value:
        return default
    return int.from_bytes(raw.value, "little" if raw.syntax.order == "<" else "big")


def made(vr: str, value: bytes) -> Raw:
    return Raw(vr, value, LITTLE_ENDIAN)


def _implied_vr(tag: str, signed: bool) -> str:
    """Returns the dictionary's VR. A private attribute gets UN, which unlike a guess is never wrong (PS3.5 6.2.2)."""
    vr = "UN" if attributes.needs_creator(tag) else decoding.dictionary_vr(tag, {}, signed)
    return "UN" if vr == "SQ" else vr


def head(tag: str, vr: str, length: int, explicit: bool) -> bytes:
    start = struct.pack("<HH", int(tag[:4], 16), int(tag[4:], 16))
    if not explicit:
        return start + struct.pack("<L", length)
    if vr in vrs.LONG_LENGTH or length > 0xFFFE:
        return start + struct.pack("<2sxxL", vr.encode() if vr in vrs.LONG_LENGTH else b"UN", length)
    return start + struct.pack("<2sH", vr.encode(), length)

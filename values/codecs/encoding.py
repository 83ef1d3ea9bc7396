"""A header to the bytes of a data set, in little endian."""

import struct
from functools import lru_cache

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import Header, bytes_of
from dicomseek.values.scalars import numbers
from dicomseek.values.text.charsets import Repertoire

_UTF_8 = Repertoire.declared("ISO_IR 192")
_ITEM = b"\xfe\xff\x00\xe0"
_SHORT = struct.Struct("<H").pack
_LONG = struct.Struct("<L").pack
_LONGEST_SHORT_VALUE = 0xFFFE
_FIRST_TAG = "00080001"


def encode(header: Header, wanted: Repertoire, *, explicit: bool) -> bytes:
    """The encoded data set. It declares the wanted character set if that holds all the text, and else UTF-8."""
    try:
        return _data_set(header, wanted, explicit)
    except ValueError:
        return _data_set(header, _UTF_8, explicit)


def _data_set(header: Header, repertoire: Repertoire, explicit: bool) -> bytes:
    terms = _terms(repertoire)
    declared = {attributes.CHARACTER_SET: ["CS", terms]} if terms else {}
    return _elements(header | declared, repertoire, explicit, declares=bool(terms))


@lru_cache(maxsize=64)
def _terms(repertoire: Repertoire) -> str:
    return repertoire.terms


@lru_cache(maxsize=8192)
def _tag_bytes(tag: str) -> bytes:
    """The encoded tag. Empty for what is no part of a data set: command and file meta elements, and group lengths."""
    return b"" if tag < _FIRST_TAG or tag.endswith("0000") else struct.pack("<HH", int(tag[:4], 16), int(tag[4:], 16))


def _elements(header: Header, repertoire: Repertoire, explicit: bool, declares: bool = False) -> bytes:
    parts: list[bytes] = []
    for tag in sorted(header):
        if not (start := _tag_bytes(tag)) or (tag == attributes.CHARACTER_SET and not declares):
            continue
        vr, value = header[tag][:2]
        if not value and vr not in vrs.BINARY:
            raw = b""
        elif vr == "SQ":
            items = [_elements(item, repertoire, explicit) for item in value]
            raw = b"".join([_ITEM + _LONG(len(item)) + item for item in items])
        else:
            raw = bytes_of(header[tag]) if vr in vrs.BINARY else _value(vr, value, repertoire)
            if len(raw) % 2:
                raw += b"\0" if vr == "UI" or vr in vrs.BINARY else b" "
        if not explicit:
            parts += (start, _LONG(len(raw)), raw)
        elif vr in vrs.LONG_LENGTH or len(raw) > _LONGEST_SHORT_VALUE:
            parts += (start, vr.encode() if vr in vrs.LONG_LENGTH else b"UN", b"\0\0", _LONG(len(raw)), raw)
        else:
            parts += (start, vr.encode(), _SHORT(len(raw)), raw)
    return b"".join(parts)


def _value(vr: str, value: str, repertoire: Repertoire) -> bytes:
    if vr not in vrs.STRUCT_CODES and vr != "AT":
        return repertoire.encode(value, vr)
    try:
        return b"".join(_packed(vr, text) for text in value.split("\\"))
    except (ValueError, OverflowError, struct.error):
        return b""  # Only DICOM JSON or a dataset can have given a binary VR a value that it cannot hold.


def _packed(vr: str, text: str) -> bytes:
    if vr == "AT":
        return struct.pack("<HH", int(text[:4], 16), int(text[4:], 16))
    number = float(text) if vr in ("FL", "FD") else int(numbers.number(text) or text)
    return struct.pack("<" + vrs.STRUCT_CODES[vr], number)

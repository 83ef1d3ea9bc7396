"""Quick conversion of the plain numbers, times and UIDs that change from one slice to the next.

A converter gives what `fragment_of` would, many times faster, and leaves to it any value that is not plain.
"""

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import orjson

from dicomseek.indexer.documents.instance import FACTS, SOP_CLASS, Fragment, is_shared
from dicomseek.mappings import fields
from dicomseek.values import attributes, identity, numbers, times
from dicomseek.values import vr as vrs
from dicomseek.values.attributes import Attribute
from dicomseek.values.levels import Level

_Convert = Callable[[bytes], Fragment]

_NUMERALS = b"0123456789.+-\\"
# So short a decimal is finite, and below the integers that a double rounds.
_LONGEST_DECIMAL = 15
_MOST_VALUES = 16
_NO_FACTS: dict[str, Any] = {}


def _decimal(text: str) -> float:
    if len(text) > _LONGEST_DECIMAL and abs(float(text)) >= numbers.LARGEST_EXACT:
        raise ValueError
    return float(text) + 0.0


@lru_cache(maxsize=16)  # Several times of one slice are often the same.
def _time(text: str) -> int:
    if not (span := times.time_span(text)):
        raise ValueError
    return span[0]


@lru_cache(maxsize=4)  # The instance's UID is in the file meta information too.
def _uid(text: str) -> str:
    if not identity.VALID_UID.fullmatch(text):
        raise ValueError
    return text


_MEANINGS: dict[str, Callable[[str], Any]] = {**dict.fromkeys(vrs.NUMBERS, _decimal), "TM": _time, "UI": _uid}


def _packed_as_text(vr: str, order: str) -> Callable[[bytes], bytes]:
    layout, write = struct.Struct(order + vrs.STRUCT_CODES[vr]), numbers.single_precision_text if vr == "FL" else repr

    def as_text(raw: bytes) -> bytes:
        return b"" if len(raw) % layout.size else "\\".join([write(one) for (one,) in layout.iter_unpack(raw)]).encode()

    return as_text


def plain_converter(tag: str, attribute: Attribute, vr: str, order: str, otherwise: _Convert) -> _Convert:
    special = tag == SOP_CLASS or tag in attributes.COMPUTED or is_shared(tag, Level.SERIES)
    if special or vr not in _MEANINGS or attribute.vr not in ("", vr):
        return otherwise
    as_text, meaning = _packed_as_text(vr, order) if vr in vrs.STRUCT_CODES else None, _MEANINGS[vr]
    slot = fields.place(attribute).values[vrs.kind_of(vr)]
    encode, is_fact, dumps = slot.encode, tag in FACTS, orjson.dumps
    field = b"" if slot.prefix else b'"%b":%%b,' % slot.field.encode()
    stored = rb"\"%b\":[\"%b\",\"%%b\"]," % (tag.encode(), vr.encode())

    def convert(raw: bytes) -> Fragment:
        written = as_text(raw) if as_text else raw.rstrip(b" \0")
        if written.strip(_NUMERALS):
            return otherwise(raw)
        text = written.decode()
        try:
            if "\\" not in text:
                entries = dumps(meaning(text) if field else encode(meaning(text)))
            elif vr == "TM" or len(values := list(map(meaning, text.split("\\")))) > _MOST_VALUES:
                raise ValueError
            else:
                entries = dumps(values) if field else dumps(list(dict.fromkeys(map(encode, values))))[1:-1]
                written = written.replace(b"\\", b"\\\\\\\\")
        except ValueError:
            return otherwise(raw)
        facts = {tag: [vr, text]} if is_fact else _NO_FACTS
        if field:
            return tuple.__new__(Fragment, (field % entries, b"", b"", b"", stored % written, b"", facts))
        return tuple.__new__(Fragment, (b"", entries + b",", b"", b"", stored % written, b"", facts))

    return convert

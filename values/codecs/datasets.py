"""Between pydicom's Dataset and a header."""

import re
import warnings
from collections.abc import Iterable, MutableSequence
from dataclasses import replace
from datetime import date, datetime, time
from typing import Any

from pydicom import config
from pydicom.dataelem import DataElement, RawDataElement
from pydicom.dataset import Dataset
from pydicom.valuerep import PersonName

from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import CSA_ENTRIES, Element, Header, bytes_of, note, tags_of
from dicomseek.values.headers.limits import check_nesting
from dicomseek.values.parsing.bulk_data import is_bulk
from dicomseek.values.parsing.syntax import UNDEFINED_LENGTH, syntax
from dicomseek.values.scalars import numbers

# pydicom 3.0 leaves this escape sequence in the text of ISO 2022 IR 58.
_LEFT_OVER_ESCAPE = "\x1b$)A"
_SURROGATE = re.compile("[\ud800-\udfff]")
_DEFAULT = Context(syntax(explicit=True))


def to_header(dataset: Dataset, context: Context = _DEFAULT) -> Header:
    """The dataset's elements and its file meta information. The dataset is left as it is."""
    check_nesting(context.depth - 1)
    header: Header = {}
    file_meta = getattr(dataset, "file_meta", None) or Dataset()
    sources: dict[str, Dataset] = {}
    for part in (file_meta, dataset):
        sources.update((f"{tag:08X}", part) for tag in part.keys())  # noqa: SIM118 - iterating would convert values
    for tag in sorted(sources, key=lambda tag: (not decoding.sets_context(tag), tag)):
        header[tag] = _element(sources[tag], tag, context, header)
        if decoding.sets_context(tag):
            context = context.within(header)
    return dict(sorted(header.items()))


def _element(dataset: Dataset, tag: str, context: Context, creators: Header) -> Element:
    element: DataElement | RawDataElement = dataset.get_item(int(tag, 16), keep_deferred=True)
    if isinstance(element, RawDataElement):
        raw = element.value or b""
        if element.VR not in (None, *vrs.ALL):  # pydicom leaves the VR of implicit encapsulated data open.
            element = element._replace(VR="OB" if element.length == UNDEFINED_LENGTH else None)
        if is_bulk(tag, element.VR, element.length, raw[:4]) and (not raw or element.VR != "SQ"):
            return decoding.decode(tag, element.VR, None, context, creators)
        if raw or not element.length:
            encoded = syntax(explicit=not element.is_implicit_VR, big_endian=not element.is_little_endian)
            return decoding.decode(tag, element.VR, raw, replace(context, syntax=encoded), creators)
        element = dataset[int(tag, 16)]  # Its reading was deferred.
    vr = str(element.VR)
    value = element.value
    if vr == "SQ":
        return [vr, [to_header(item, replace(context, depth=context.depth + 1)) for item in value or []]]
    if vr not in vrs.ALL:
        vr = decoding.dictionary_vr(tag, creators, context.signed_pixels)
        if vr in vrs.BINARY and not isinstance(value, bytes | None):
            vr = "US"
    if isinstance(value, PersonName) and value.original_string and "\ufffd" in str(value):
        value = value.original_string
    if isinstance(value, bytes | bytearray):
        kept = None if is_bulk(tag, vr, len(value), bytes(value[:4])) else bytes(value)
        return decoding.decode(tag, vr, kept, context, creators)
    if vr in vrs.BINARY:
        if isinstance(value, str):
            return decoding.decode(tag, vr, value.encode(), context, creators)
        return decoding.decode(tag, vr, None if value else b"", context, creators)
    text = as_text(value, vr).replace(_LEFT_OVER_ESCAPE, "").rstrip(" \0")
    return [vr, _SURROGATE.sub(lambda found: ascii(found[0])[1:-1], text)]


def as_text(value: Any, vr: str) -> str:
    """A Python value as DICOM writes it."""
    if value is None:
        return ""
    if isinstance(value, MutableSequence | tuple | set | frozenset):
        return "\\".join(as_text(member, vr) for member in value)
    if hasattr(value, "original_string") and not isinstance(value, PersonName):
        return str(value.original_string)
    if isinstance(value, datetime) and vr not in ("DA", "TM"):
        return f"{value.year:04}{value:%m%d%H%M%S}{_fraction(value)}{value:%z}"
    if isinstance(value, time | datetime) and vr != "DA":
        return f"{value:%H%M%S}{_fraction(value)}"
    if isinstance(value, date):
        return f"{value.year:04}{value:%m%d}"
    if vr == "AT" and isinstance(value, int):
        return f"{value:08X}"
    if vr in ("FL", "FD") and isinstance(value, int | float):
        return numbers.single_precision_text(float(value)) if vr == "FL" else repr(float(value))
    return str(value)


def _fraction(value: time | datetime) -> str:
    return f".{value.microsecond:06}" if value.microsecond else ""


def to_dataset(header: Header) -> Dataset:
    """A dataset that declares UTF-8 if it needs more than ASCII. Bulk data comes as empty elements."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydicom would warn of invalid values, which we return as stored.
        dataset = _dataset(header)
    if not all(map(str.isascii, _texts(header))):
        dataset.SpecificCharacterSet = "ISO_IR 192"
    return dataset


def _texts(header: Header) -> Iterable[str]:
    for vr, value, *_ in header.values():
        if vr == "SQ":
            for item in value:
                yield from _texts(item)
        else:
            yield value or ""


def _dataset(header: Header) -> Dataset:
    dataset = Dataset()
    for tag, element in header.items():
        if tag != attributes.CHARACTER_SET:
            dataset.add(_data_element(tag, element))
    if csa_values := _csa_values(header):
        dataset.csa = csa_values
    if attributes.DERIVED_CREATOR in header:
        for derived in attributes.DERIVED.values():
            for tag in tags_of(derived, header):  # pydicom would warn of a keyword that it does not know.
                object.__setattr__(dataset, derived.keyword, dataset[int(tag, 16)].value)
    return dataset


def _csa_values(header: Header) -> dict[str, str | None]:
    """The value of each CSA entry. Of two with one name, that of the first CSA header stands."""
    values = {}
    for element in reversed(header.values()):
        if entries := note(element, CSA_ENTRIES):
            for name, (_, value) in entries.items():
                values[name] = value
    return values


def _data_element(tag: str, stored: Element) -> DataElement:
    number = int(tag, 16)
    vr, value, *_ = stored
    if vr == "SQ":
        return DataElement(number, vr, [_dataset(item) for item in value])
    if vr in vrs.BINARY:
        # As OB first: given UN, pydicom would put the dictionary's VR on bytes that do not fit it.
        element = DataElement(number, "OB", bytes_of(stored) or None)
        element.VR = vr
        return element
    try:
        if vr in vrs.STRUCT_CODES or vr == "AT":
            value = [_binary_number(text, vr) for text in value.split("\\")] if value else None
        elif vr in ("DS", "IS"):
            value = value or None
        return DataElement(number, vr, value, validation_mode=config.IGNORE)
    except (ValueError, TypeError, OverflowError):
        return DataElement(number, vr, value, already_converted=True)


def _binary_number(text: str, vr: str) -> int | float:
    if vr in ("FL", "FD"):
        return float(text)
    return int(text, 16 if vr == "AT" else 10)

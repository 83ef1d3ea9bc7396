"""Quick conversion of the plain numbers, times, UIDs and codes that change from one slice to the next.

A converter gives what `fragment_of` would, many times faster, and leaves to it any value that is not plain.
"""

import re
import struct
from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import lru_cache
from typing import Any

import orjson

from dicomseek.indexer.documents.fragments import EMPTY, END, FACTS, Fragment, escaped, is_compared, members
from dicomseek.mappings import fields
from dicomseek.mappings.entries import may_lend
from dicomseek.mappings.fields import Flag, Place
from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import borrowing, identity
from dicomseek.values.headers.borrowing import BORROWED
from dicomseek.values.headers.conversions import date_part, time_part
from dicomseek.values.headers.header import Header
from dicomseek.values.scalars import numbers, times

Convert = Callable[[bytes], Fragment]

_NUMERALS = b"0123456789.+-\\"
# So short a decimal is finite, and below the integers that a double rounds.
_LONGEST_DECIMAL = 15
_MOST_VALUES = 16
_CODES = ("CS", "LO", "LT", "SH", "ST", "UT")
# One value, with no padding in front and nothing that JSON escapes.
_PLAIN_CODE = re.compile(rb"[!#-\[\]-~][ !#-\[\]-~]{0,255}")
_WHOLE_DATETIME = re.compile(rb"[0-9]{14}(?:\.[0-9]{1,6})?")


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
    layout = struct.Struct(order + vrs.STRUCT_CODES[vr])
    write = numbers.single_precision_text if vr == "FL" else repr

    def as_text(raw: bytes) -> bytes:
        if len(raw) % layout.size:
            return b""
        return "\\".join([write(number) for (number,) in layout.iter_unpack(raw)]).encode()

    return as_text


def plain_converter(
    tag: str,
    attribute: Attribute,
    stated_vr: str | None,
    context: Context,
    creators: Header,
    parent: Place | None,
    zone: tzinfo | None,
    otherwise: Convert,
) -> Convert | None:
    """A quick converter for the element, if its kind has one. That hands values that are not plain to `otherwise`."""

    def converter(above: Place | None, if_not_plain: Convert) -> Convert | None:
        return _converter(tag, attribute, stated_vr, context, creators, above, zone, if_not_plain)

    homes = borrowing.homes_at(attribute, parent is not None) if may_lend(parent) else []
    lends_its_date_and_time = [home.row.convert for home in homes] == [date_part, time_part]
    if (homes and not lends_its_date_and_time) or attribute.key == borrowing.PHASE_ENCODING:
        return None
    convert = converter(parent, otherwise)
    if convert and parent and parent.in_groups and attribute.has_field and borrowing.borrows_from_groups(attribute):
        at_the_top = converter(None, lambda _: EMPTY)
        convert = _lending(convert, at_the_top, fields.place(attribute), otherwise) if at_the_top else None
    if convert and lends_its_date_and_time:
        date_home, time_home = homes
        return _lending_date_and_time(convert, date_home.borrower, time_home.borrower, otherwise)
    return convert


def _lending_date_and_time(own: Convert, date: Attribute, time: Attribute, otherwise: Convert) -> Convert:
    """The converter for a DT element whose date and time two other attributes borrow. Each frame has its own."""
    flags = b""
    loans_template = b""
    for borrower, field_value in ((date, '"%b-%b-%b"'), (time, "%d")):
        flags += orjson.dumps(fields.place(borrower).flag(Flag.BORROWED)) + END
        loans_template += f'{{"{borrower.keyword}":{field_value}}}\0'.encode()
        loans_template += escaped({BORROWED + borrower.key: [borrower.vr, "%b"]})

    def convert(raw: bytes) -> Fragment:
        written = raw.rstrip(b" \0")
        day = written[:8]
        clock = written[8:]
        if not _WHOLE_DATETIME.fullmatch(written) or not times.date_span(day.decode()):
            return otherwise(raw)
        try:
            microseconds = _time(clock.decode())
        except ValueError:
            return otherwise(raw)
        own_fields, terms, own_flags, text, header, shared, lifted, loans, facts = own(raw)
        loans += loans_template % (day[:4], day[4:6], day[6:], day, microseconds, clock)
        return tuple.__new__(
            Fragment, (own_fields, terms, own_flags + flags, text, header, shared, lifted, loans, facts)
        )

    return convert


def _lending(nested: Convert, at_the_top: Convert, place: Place, otherwise: Convert) -> Convert:
    """The converter for an element in functional groups, whose value also gives what it would at the top level."""
    flag = orjson.dumps(place.flag(Flag.BORROWED)) + END
    loan_template = b'{%b}\0\\"' + BORROWED.encode() + b"%b"

    def convert(raw: bytes) -> Fragment:
        if (top := at_the_top(raw)) is EMPTY:
            return otherwise(raw)
        own = nested(raw)
        loan = loan_template % (top.fields[:-1], top.lifted[2:])
        return tuple.__new__(
            Fragment, (b"", own.terms, own.flags + top.flags + flag, b"", own.header, b"", b"", loan, ())
        )

    return convert


def _converter(
    tag: str,
    attribute: Attribute,
    stated_vr: str | None,
    context: Context,
    creators: Header,
    parent: Place | None,
    zone: tzinfo | None,
    otherwise: Convert,
) -> Convert | None:
    vr = stated_vr or decoding.dictionary_vr(tag, creators, context.signed_pixels)
    is_special = not parent and (tag in attributes.COMPUTED or is_compared(tag))
    may_be_text = not stated_vr and attribute.creator is not None and vr in vrs.STRUCT_CODES
    if is_special or may_be_text or attribute.vr not in ("", vr):
        return None
    place = fields.place(attribute, parent)
    stored = rb"\"%b\":[\"%b\",\"%%b\"]" % (tag.encode(), vr.encode()) + END
    if vr == "DT":
        return _datetime_converter(place, zone, stored, otherwise)
    if vr not in _MEANINGS:
        is_searched = attributes.is_prose(attribute) or attributes.is_identifier(attribute)
        is_a_code = vr in _CODES and not is_searched and not place.field and tag not in attributes.NEVER_MATCHED
        return _code_converter(place, stored, otherwise) if is_a_code else None
    as_text = _packed_as_text(vr, context.syntax.order) if vr in vrs.STRUCT_CODES else None
    meaning = _MEANINGS[vr]
    slot = place.values[vrs.kind_of(vr)]
    encode = slot.encode
    is_fact = tag in FACTS and not parent
    dumps = orjson.dumps
    field = b"" if slot.prefix else b'"%b":%%b,' % slot.field.encode()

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
                entries = dumps(values) if field else END.join(map(dumps, dict.fromkeys(map(encode, values))))
                written = written.replace(b"\\", b"\\\\\\\\")
        except ValueError:
            return otherwise(raw)
        facts = ((tag, [vr, text]),) if is_fact else ()
        if field:
            member = stored % written
            return tuple.__new__(Fragment, (field % entries, b"", b"", b"", member, b"", member, b"", facts))
        return tuple.__new__(Fragment, (b"", entries + END, b"", b"", stored % written, b"", b"", b"", facts))

    return convert


def _code_converter(place: Place, stored: bytes, otherwise: Convert) -> Convert:
    term = orjson.dumps(place.values[Kind.TEXT].prefix).replace(b"%", b"%%")[:-1] + b'%b"' + END

    def convert(raw: bytes) -> Fragment:
        written = raw.rstrip(b" \0")
        if not _PLAIN_CODE.fullmatch(written):
            return otherwise(raw)
        return tuple.__new__(Fragment, (b"", term % written, b"", b"", stored % written, b"", b"", b"", ()))

    return convert


def _datetime_converter(place: Place, zone: tzinfo | None, stored: bytes, otherwise: Convert) -> Convert:
    slot = place.values[Kind.DATETIME]
    dumps = orjson.dumps
    flags = b"" if zone else dumps(place.flag(Flag.LOCAL)) + END
    offset = times.to_utc(0, zone or UTC)  # A header's zone is a fixed offset.

    def convert(raw: bytes) -> Fragment:
        written = raw.rstrip(b" \0")
        text = written.decode() if _WHOLE_DATETIME.fullmatch(written) else ""
        try:
            if not (day := times.date_span(text[:8])):
                raise ValueError
            instant = day.first + _time(text[8:]) + offset
        except ValueError:
            return otherwise(raw)
        if place.field:
            own = members({slot.field: instant, place.field: times.iso_instant(instant)})
            member = stored % written
            return tuple.__new__(Fragment, (own, b"", flags, b"", member, b"", member, b"", ()))
        return tuple.__new__(
            Fragment, (b"", dumps(slot.encode(instant)) + END, flags, b"", stored % written, b"", b"", b"", ())
        )

    return convert

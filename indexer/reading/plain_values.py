"""Quick conversion of the plain numbers, dates, times, UIDs and texts that change from one file to the next.

A converter gives what `fragment_of` would, many times faster, and leaves to it any value that is not plain.
"""

import re
import struct
from collections.abc import Callable
from datetime import UTC, tzinfo
from functools import cache, lru_cache
from typing import Any, NamedTuple

import orjson

from dicomseek.indexer.documents.fragments import EMPTY, END, FACTS, SOP_CLASS, Fragment, escaped, is_compared, members
from dicomseek.mappings import fields
from dicomseek.mappings.entries import may_lend
from dicomseek.mappings.fields import Flag, Place
from dicomseek.mappings.lifted import is_lifted_from_instances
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

_NUMERALS = b"0123456789.+-eE \\"
_MOST_VALUES = 64
_ESCAPED_BACKSLASH = b"\\" * 4  # The stored header is JSON within a JSON string.
_TEXTS = ("AE", "CS", "LO", "LT", "SH", "ST", "UT")
# One value, with no padding in front, no wild card and nothing that JSON escapes.
_PLAIN_TEXT = re.compile(rb"(?! )[ !#-)+->@-\[\]-~]{1,256}")
_PLAIN_UID = re.compile(identity.VALID_UID.pattern.encode())
_WORDS_APART = bytes(ord(fields.words_apart(chr(code))) for code in range(256))
_WHOLE_DATETIME = re.compile(rb"[0-9]{14}(?:\.[0-9]{1,6})?")


def _decimal(text: str) -> float:
    number = float(text)
    if not -numbers.LARGEST_EXACT < number < numbers.LARGEST_EXACT:
        raise ValueError
    return number + 0.0


def _decimals(written: bytes) -> list[float]:
    if written.lstrip(_NUMERALS) or written.count(b"\\") >= _MOST_VALUES:
        raise ValueError
    return list(map(_decimal, written.decode().split("\\")))


def _date(text: str) -> int:
    if not (span := times.date_span(text)):
        raise ValueError
    return span[0]


@lru_cache(maxsize=16)  # Several times of one slice are often the same.
def _time(text: str) -> int:
    if not (span := times.time_span(text)):
        raise ValueError
    return span[0]


_MEANINGS: dict[str, Callable[[str], Any]] = {
    **dict.fromkeys(vrs.NUMBERS, _decimal),
    "DA": _date,
    "TM": _time,
}


class _Uses(NamedTuple):
    """Where the value of an element goes, besides its field or its terms."""

    tag: str
    vr: str
    stored: bytes
    """The template of its member in the stored header."""
    is_shared: bool
    is_lifted: bool
    is_fact: bool


@cache
def _packed_as_text(vr: str, order: str) -> Callable[[bytes], bytes]:
    code = vrs.STRUCT_CODES[vr]
    layout = struct.Struct(order + code)
    write = numbers.single_precision_text if vr == "FL" else repr

    def as_text(raw: bytes) -> bytes:
        if len(raw) == layout.size:
            return write(*layout.unpack(raw)).encode()
        if len(raw) % layout.size:
            return b""
        return "\\".join(map(write, struct.unpack(f"{order}{len(raw) // layout.size}{code}", raw))).encode()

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
        if attribute.vr in vrs.NUMBERS:
            return _lending_numbers(attribute, context.syntax.order, parent, otherwise)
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
        loan = loan_template % (top.fields[:-1], top.header[2:])
        flags = own.flags + top.flags + flag
        return tuple.__new__(Fragment, (b"", own.terms + top.terms, flags, own.text, own.header, b"", b"", loan, ()))

    return convert


def _lending_numbers(attribute: Attribute, order: str, parent: Place, otherwise: Convert) -> Convert:
    """What `_lending` gives for numbers, which each frame has many of, without reading them twice."""
    vr = attribute.vr
    as_text = _packed_as_text(vr, order) if vr in vrs.STRUCT_CODES else None
    encode = fields.place(attribute, parent).values[Kind.NUMBER].encode
    dumps = orjson.dumps
    flag = dumps(fields.place(attribute).flag(Flag.BORROWED)) + END
    stored = escaped({attribute.key: [vr, "%b"]})
    loan_template = b'{"%b":%%b}\0' % attribute.keyword.encode() + escaped({BORROWED + attribute.key: [vr, "%b"]})

    def convert(raw: bytes) -> Fragment:
        written = as_text(raw) if as_text else raw.rstrip(b" \0")
        try:
            values = _decimals(written)
        except ValueError:
            return otherwise(raw)
        if len(values) == 1:
            terms = dumps(encode(values[0])) + END
            loan = loan_template % (dumps(values[0]), written)
        else:
            terms = END.join(map(dumps, dict.fromkeys(map(encode, values)))) + END
            written = written.replace(b"\\", _ESCAPED_BACKSLASH)
            loan = loan_template % (dumps(values), written)
        return tuple.__new__(Fragment, (b"", terms, flag, b"", stored % written, b"", b"", loan, ()))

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
    is_special = not parent and (tag in attributes.COMPUTED or tag == SOP_CLASS)
    may_be_text = not stated_vr and attribute.creator is not None and vr in vrs.STRUCT_CODES
    if is_special or tag in attributes.NEVER_MATCHED or may_be_text or attribute.vr not in ("", vr):
        return None
    place = fields.place(attribute, parent)
    stored = rb"\"%b\":[\"%b\",\"%%b\"]" % (tag.encode(), vr.encode()) + END
    if parent:
        uses = _Uses(tag, vr, stored, is_shared=False, is_lifted=False, is_fact=False)
    else:
        uses = _Uses(tag, vr, stored, is_compared(tag), is_lifted_from_instances(tag), tag in FACTS)
    if vr in _MEANINGS:
        return _meaning_converter(place, uses, context.syntax.order, otherwise)
    if vr in _TEXTS and not place.at(1) and context.charset.codec != "shift_jis":  # Which has no tilde.
        return _text_converter(place, uses, otherwise)
    if vr == "UI":
        return _text_converter(place, uses, otherwise)
    if vr == "DT" and not uses.is_shared:
        return _datetime_converter(place, zone, stored, otherwise)
    return None


def _meaning_converter(place: Place, uses: _Uses, order: str, otherwise: Convert) -> Convert:
    """The converter for numbers, dates and times."""
    tag, vr, stored, is_shared, is_lifted, is_fact = uses
    as_text = _packed_as_text(vr, order) if vr in vrs.STRUCT_CODES else None
    meaning = _MEANINGS[vr]
    slot = place.values[vrs.kind_of(vr)]
    encode = slot.encode
    dumps = orjson.dumps
    field = b"" if slot.prefix else b'"%b":%%b,' % slot.field.encode()
    is_held_as_it_is = bool(field) and vr != "DA"

    def convert(raw: bytes) -> Fragment:
        written = as_text(raw) if as_text else raw.rstrip(b" \0")
        if written.lstrip(_NUMERALS):
            return otherwise(raw)
        text = written.decode()
        try:
            if "\\" not in text:
                entries = dumps(meaning(text) if is_held_as_it_is else encode(meaning(text)))
            elif vr in ("DA", "TM") or len(values := list(map(meaning, text.split("\\")))) > _MOST_VALUES:
                raise ValueError
            else:
                entries = dumps(values) if field else END.join(map(dumps, dict.fromkeys(map(encode, values))))
                written = written.replace(b"\\", _ESCAPED_BACKSLASH)
        except ValueError:
            return otherwise(raw)
        member = stored % written
        shared = member if is_shared else b""
        lifted = member if is_lifted else b""
        facts = ((tag, [vr, text]),) if is_fact else ()
        if field:
            return tuple.__new__(Fragment, (field % entries, b"", b"", b"", member, shared, lifted, b"", facts))
        return tuple.__new__(Fragment, (b"", entries + END, b"", b"", member, shared, lifted, b"", facts))

    return convert


def _term_template(slot: fields.Slot) -> bytes:
    return orjson.dumps(slot.prefix).replace(b"%", b"%%")[:-1] + b'%b"' + END


def _text_converter(place: Place, uses: _Uses, otherwise: Convert) -> Convert:
    """The converter for one short text or one UID."""
    tag, vr, stored, is_shared, is_lifted, is_fact = uses
    slot = place.values[Kind.TEXT]
    field = b"" if slot.prefix else b'"%b":"%%b",' % slot.field.encode()
    term = _term_template(slot) if slot.prefix else b""
    folded_term = _term_template(place.folded) if attributes.is_prose(place.attribute) else b""
    is_searched = bool(folded_term) or attributes.is_identifier(place.attribute)
    is_plain = (_PLAIN_UID if vr == "UI" else _PLAIN_TEXT).fullmatch

    def convert(raw: bytes) -> Fragment:
        written = raw.rstrip(b" \0")
        if not is_plain(written):
            return otherwise(raw)
        own_field = field % written if field else b""
        terms = term % written if term else b""
        if folded_term:
            terms += folded_term % written.lower()
        words = written.translate(_WORDS_APART) + rb"\n" if is_searched else b""
        member = stored % written
        shared = member if is_shared else b""
        lifted = member if is_lifted else b""
        facts = ((tag, [vr, written.decode()]),) if is_fact else ()
        return tuple.__new__(Fragment, (own_field, terms, b"", words, member, shared, lifted, b"", facts))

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

"""Encoded elements to a header."""

import struct
from dataclasses import dataclass, replace
from functools import lru_cache

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values import attributes, numbers
from dicomseek.values import vr as vrs
from dicomseek.values.charsets import CharacterSet, character_set
from dicomseek.values.header import AS_TEXT, GUESSED, Element, Header, attribute_at, text_of
from dicomseek.values.limits import TooLarge, check_count, check_nesting
from dicomseek.values.syntax import ITEM_END, SEQUENCE_END, UNDEFINED_LENGTH, Bytes, Syntax, Truncated, expect_item

PIXEL_DATA = frozenset({"7FE00008", "7FE00009", "7FE00010"})
LONGEST_BINARY = 1024
# An element of unknown VR may be text or numbers, so more of it is looked at.
LONGEST_UNKNOWN = 1 << 20

_LONGEST_COPIED = 64 << 10
_ITEM_STARTS = (b"\xfe\xff\x00\xe0", b"\xff\xfe\xe0\x00")
_WORD_SIZES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_LAYOUT_CHARACTERS = str.maketrans("", "", "\t\n\f\r")

RawElement = tuple[str | None, Bytes | None]
"""A VR (None if implicit) and the bytes of a value (None for bulk data)."""


@dataclass(frozen=True, slots=True)
class Context:
    """What a value's meaning depends on, besides its bytes and its private creator."""

    syntax: Syntax
    charset: CharacterSet = CharacterSet()  # noqa: RUF009 - it is immutable
    signed_pixels: bool = False
    depth: int = 0

    def within(self, header: Header) -> "Context":
        """The context inside a data set or item that holds these elements."""
        context = self
        if (declared := text_of(header, attributes.CHARACTER_SET)) and not self.charset.forced:
            context = replace(context, charset=character_set(declared, self.charset.fallback))
        if representation := text_of(header, attributes.PIXEL_REPRESENTATION):
            context = replace(context, signed_pixels=representation == "1")
        return context


def sets_context(tag: str) -> bool:
    return tag in (attributes.CHARACTER_SET, attributes.PIXEL_REPRESENTATION) or attributes.is_creator(tag)


def is_bulk(tag: str, vr: str | None, length: int, start: Bytes) -> bool:
    """Whether a value is bulk data, going by its first four bytes."""
    if tag in PIXEL_DATA:
        return length > 0
    if length <= LONGEST_BINARY:
        return False
    if vr is None or vr == "UN":
        vr = attributes.public(tag).vr or "UN"
    if vr == "UN":
        return length > LONGEST_UNKNOWN and start not in _ITEM_STARTS
    return vr in vrs.BINARY


def is_sequence(tag: str, vr: str | None, start: bytes) -> bool:
    """Whether a value holds items, going by its first four bytes if its VR does not say."""
    return vr == "SQ" or (vr in (None, "UN") and start in _ITEM_STARTS and attributes.public(tag).vr in ("SQ", ""))


def parse(data: bytes, context: Context) -> Header:
    """The header that a whole encoded data set holds."""
    return decode_all(_raw_elements(data, 0, len(data), context)[0], context)


def decode_all(raw: dict[str, RawElement], context: Context) -> Header:
    header: Header = {}
    for tag in sorted(filter(sets_context, raw)):
        header[tag] = decode(tag, *raw[tag], context, header)
        if tag in (attributes.CHARACTER_SET, attributes.PIXEL_REPRESENTATION):
            context = context.within(header)
    return {tag: header.get(tag) or decode(tag, *raw[tag], context, header) for tag in sorted(raw)}


def _raw_elements(data: Bytes, at: int, end: int | None, context: Context) -> tuple[dict[str, RawElement], int]:
    """The elements from `at` to `end` or, without one, to the item's delimiter."""
    found: dict[str, RawElement] = {}
    seen = 0
    while end is None or at < end:
        number, vr, length, start = context.syntax.head(data, at)
        if number == ITEM_END:
            return found, start if end is None else end
        check_count(seen := seen + 1)
        undefined = length == UNDEFINED_LENGTH
        at = context.syntax.end_of_undefined(data, start, vr, context.depth) if undefined else start + length
        if at > (len(data) if end is None else end):
            raise Truncated
        tag = f"{number:08X}"
        found[tag] = vr, None if is_bulk(tag, vr, at - start, data[start : start + 4]) else data[start:at]
    return found, at


def _items(raw: Bytes, vr: str | None, context: Context) -> list[Header]:
    check_nesting(context.depth)
    raw = memoryview(raw) if len(raw) > _LONGEST_COPIED else raw  # Or each depth would hold a copy.
    context = replace(context, syntax=context.syntax.of_items(vr, raw, 0), depth=context.depth + 1)
    items: list[Header] = []
    at = 0
    while at < len(raw):
        tag, _, length, at = context.syntax.head(raw, at)
        if tag == SEQUENCE_END:
            break
        expect_item(tag)
        check_count(len(items))
        end = None if length == UNDEFINED_LENGTH else min(at + length, len(raw))
        elements, at = _raw_elements(raw, at, end, context)
        items.append(decode_all(elements, context))
    return items


@lru_cache(maxsize=16384)
def _private_vr(tag: str, creator: str) -> str:
    from pydicom.datadict import private_dictionary_VR

    try:
        vr = private_dictionary_VR(int(tag, 16), creator)
    except KeyError:
        return "UN"
    return vr if vr in vrs.ALL else "UN"


def dictionary_vr(tag: str, creators: Header, signed_pixels: bool = False) -> str:
    attribute = attribute_at(tag, creators)
    if attribute.creator:
        return _private_vr(tag, attribute.creator)
    if attribute.vr == vrs.US_OR_SS:
        return "SS" if signed_pixels else "US"
    return attribute.vr or ("OW" if attribute.keyword else "UN")


def decode(tag: str, stated_vr: str | None, raw: Bytes | None, context: Context, creators: Header) -> Element:
    """One element. A value that makes no sense in its VR is kept as bytes, under UN."""
    vr = stated_vr
    if vr is None or vr == "UN":
        vr = dictionary_vr(tag, creators, context.signed_pixels)
    if raw is None:
        return [vr if vr in vrs.BINARY else "UN", None]
    if vr == "SQ" or (vr == "UN" and (raw[:4] in _ITEM_STARTS or raw == b"\xfe\xff\xdd\xe0\0\0\0\0")):
        try:
            return ["SQ", _items(raw, stated_vr, context)]
        except TooLarge:
            raise
        except InvalidDicom:
            return binary("UN", bytes(raw), context)
    raw = bytes(raw)
    if vr in vrs.BINARY:
        return binary(vr, raw, context)
    if code := vrs.STRUCT_CODES.get("US" if vr == "AT" else vr):
        order = "<" if stated_vr == "UN" else context.syntax.order
        count, rest = divmod(len(raw), 4 if vr == "AT" else struct.calcsize("<" + code))
        if rest:
            return binary("UN", raw, context)
        if vr == "AT":
            return [vr, "\\".join(f"{g:04X}{e:04X}" for g, e in struct.iter_unpack(order + "HH", raw))]
        values = struct.unpack(f"{order}{count}{code}", raw)
        return [vr, "\\".join(map(numbers.single_precision_text if vr == "FL" else repr, values))]
    text, guessed = context.charset.decode(raw, vr)
    text = text.rstrip(" \0")
    return [vr, text, {GUESSED: guessed}] if guessed else [vr, text]


def binary(vr: str, raw: bytes, context: Context) -> Element:
    if vr in ("OB", "UN") and (text := _readable(raw, context)):
        return [vr, raw.hex().upper(), {AS_TEXT: text}]
    if len(raw) > LONGEST_BINARY:
        return [vr, None]
    if context.syntax.order == ">" and (size := _WORD_SIZES.get(vr)):
        raw = b"".join(raw[at : at + size][::-1] for at in range(0, len(raw), size))
    return [vr, raw.hex().upper()]


def _readable(raw: bytes, context: Context) -> str | None:
    raw = raw.rstrip(b" \0")
    if b"\0" in raw:
        return None
    text, guessed = context.charset.decode(raw, "LO")
    return text if guessed in (None, "utf_8") and text.translate(_LAYOUT_CHARACTERS).isprintable() else None

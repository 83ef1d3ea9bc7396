"""Encoded elements to a header."""

import re
import struct
from dataclasses import dataclass, replace

from dicomseek.settings.errors import InvalidDicom
from dicomseek.values.dictionary import attributes, private_dictionary
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers import csa
from dicomseek.values.headers.header import (
    AS_TEXT,
    CSA_ENTRIES,
    GUESSED,
    Element,
    Header,
    attribute_at,
    text_of,
    with_defects,
    with_note,
)
from dicomseek.values.parsing.buffers import InMemory
from dicomseek.values.parsing.bulk_data import LONGEST_BINARY, LONGEST_TEXT_IN_OB, is_sequence
from dicomseek.values.parsing.cursor import RawSet
from dicomseek.values.parsing.findings import best_reading
from dicomseek.values.parsing.parser import Parser
from dicomseek.values.parsing.syntax import Syntax, Truncated
from dicomseek.values.scalars import numbers
from dicomseek.values.text.charsets import CharacterSet, character_set

_WORD_SIZES = {"OW": 2, "OF": 4, "OL": 4, "OD": 8, "OV": 8}
_LAYOUT_CHARACTERS = str.maketrans("", "", "\t\n\f\r")
_PRINTABLE = re.compile(rb"[ -~]{2,}|[ -~]{3,}\0")
_SHORTEST_PLAIN_DECIMALS = 4
# No measurement that a scanner writes lies outside this, and text that is read as a float nearly always does.
_LEAST_LIKELY = 1e-8
_GREATEST_LIKELY = 1e12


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
    """Whether other elements' meanings depend on this one, so that it must be decoded first."""
    return tag in (attributes.CHARACTER_SET, attributes.PIXEL_REPRESENTATION) or attributes.is_creator(tag)


def parse(data: bytes, context: Context) -> Header:
    """The header of a whole encoded data set, of which nothing may be left out: an identifier."""
    raw, findings = best_reading(lambda found: Parser(InMemory(data), found).data_set(context.syntax))
    if findings.has_lost_bytes:
        raise InvalidDicom("; ".join(findings.sentences))
    return decode_all(raw, context)


def decode_all(raw: RawSet, context: Context) -> Header:
    """The header of a parsed data set."""

    def decoded(tag: str) -> Element:
        vr, value, syntax, _ = raw[tag]
        value_context = context if syntax.order == context.syntax.order else replace(context, syntax=syntax)
        if isinstance(value, list):
            return ["SQ", [decode_all(item, value_context) for item in value]]
        return decode(tag, vr, value, value_context, header)

    header: Header = {}
    for tag in sorted(filter(sets_context, raw)):
        header[tag] = decoded(tag)
        if tag in (attributes.CHARACTER_SET, attributes.PIXEL_REPRESENTATION):
            context = context.within(header)
    return {tag: header.get(tag) or decoded(tag) for tag in sorted(raw)}


def dictionary_vr(tag: str, creators: Header, signed_pixels: bool = False) -> str:
    """The VR that the dictionaries give a tag, or UN if they do not know it."""
    attribute = attribute_at(tag, creators)
    if attribute.creator:
        return private_dictionary.look_up(tag, attribute.creator).vr
    if attribute.vr == vrs.US_OR_SS:
        return "SS" if signed_pixels else "US"
    if attribute.vr:
        return attribute.vr
    return "OW" if attribute.keyword else "UN"


def decode(tag: str, stated_vr: str | None, raw: bytes | None, context: Context, creators: Header) -> Element:
    """One element. A value that makes no sense in its VR is kept as bytes, under UN."""
    is_stated = stated_vr is not None and stated_vr != "UN"
    vr = stated_vr if stated_vr and is_stated else dictionary_vr(tag, creators, context.signed_pixels)
    if raw is None:
        return [vr if vr in vrs.BINARY else "UN", None]
    if vr == "SQ" or (not is_stated and is_sequence(tag, stated_vr, raw[:4])):
        return _sequence(tag, stated_vr, raw, context)
    if vr in vrs.BINARY:
        element = binary(vr, raw, context)
        is_csa = attributes.may_be_csa(tag) and raw and csa.is_csa(attribute_at(tag, creators).creator or "", raw)
        return _with_csa_entries(element, raw, context) if is_csa else element
    if vr in vrs.STRUCT_CODES or vr == "AT":
        element = _binary_numbers(vr, raw, "<" if stated_vr == "UN" else context.syntax.order, context)
        may_be_text = not is_stated and element[0] == vr and attributes.is_private(tag) and _PRINTABLE.fullmatch(raw)
        return _numbers_or_text(element, raw, context) if may_be_text else element
    text, guessed = context.charset.decode(raw, vr)
    text = text.rstrip(" \0")
    return [vr, text, {GUESSED: guessed}] if guessed else [vr, text]


def _sequence(tag: str, vr: str | None, raw: bytes, context: Context) -> Element:
    """The sequence in a value that was cut out by someone else: pydicom, or the writer of DICOM JSON."""
    try:
        items, findings = best_reading(
            lambda found: Parser(InMemory(raw), found).items(int(tag, 16), vr, context.syntax, context.depth)
        )
    except Truncated:
        items = None
    if items is None:
        element = binary("UN", raw, context)
        return element if attributes.is_private(tag) and vr != "SQ" else with_defects(element, ["it holds no items"])
    return with_defects(["SQ", [decode_all(item, context) for item in items]], findings.sentences)


def _binary_numbers(vr: str, raw: bytes, order: str, context: Context) -> Element:
    code = vrs.STRUCT_CODES["US" if vr == "AT" else vr]
    count, rest = divmod(len(raw), 4 if vr == "AT" else struct.calcsize("<" + code))
    if rest:
        return binary("UN", raw, context)
    if vr == "AT":
        return [vr, "\\".join(f"{group:04X}{element:04X}" for group, element in struct.iter_unpack(order + "HH", raw))]
    values = struct.unpack(f"{order}{count}{code}", raw)
    return [vr, "\\".join(map(numbers.single_precision_text if vr == "FL" else repr, values))]


def _numbers_or_text(element: Element, raw: bytes, context: Context) -> Element:
    """The element for printable bytes that only the private dictionary calls numbers.

    Unless they are plainly text, they are kept as both numbers and text.
    """
    vr, value = element
    text = raw.decode().rstrip(" \0")
    if not text:
        return element
    is_text = len(raw) >= _SHORTEST_PLAIN_DECIMALS and None not in map(numbers.number, text.strip().split("\\"))
    if vr in ("FL", "FD"):
        is_text |= not all(_LEAST_LIKELY < abs(float(number)) < _GREATEST_LIKELY for number in value.split("\\"))
    else:
        is_text |= len(raw) >= 2 * _SHORTEST_PLAIN_DECIMALS
    if is_text:
        return with_defects(binary("UN", raw, context), [f"it is read as text, where the dictionary says {vr}"])
    return with_note(element, AS_TEXT, text)


def _with_csa_entries(element: Element, raw: bytes, context: Context) -> Element:
    entries, is_sound = csa.entries_of(raw, context.charset)
    if entries or is_sound:
        element = with_note(element, CSA_ENTRIES, entries)
    return element if is_sound else with_defects(element, [csa.CUT_SHORT])


def binary(vr: str, raw: bytes, context: Context) -> Element:
    """An element of a binary VR: its bytes in hex unless they are long, and its text if it reads as text."""
    may_be_text = vr == "UN" or (vr == "OB" and len(raw) <= LONGEST_TEXT_IN_OB)
    if may_be_text and (text := _readable(raw, context)):
        if len(raw) > LONGEST_BINARY and raw.isascii() and raw.startswith(text.encode()):
            return [vr, None, {AS_TEXT: raw.decode()}]  # With its padding, it gives the bytes again.
        return [vr, raw.hex().upper(), {AS_TEXT: text}]
    if len(raw) > LONGEST_BINARY:
        return [vr, None]
    if context.syntax.order == ">" and (size := _WORD_SIZES.get(vr)):
        raw = b"".join(raw[at : at + size][::-1] for at in range(0, len(raw), size))
    return [vr, raw.hex().upper()]


def _readable(raw: bytes, context: Context) -> str | None:
    """The bytes as printable text, or None if they are not that."""
    raw = raw.rstrip(b" \0")
    if b"\0" in raw:
        return None
    text, guessed = context.charset.decode(raw, "LO")
    return text if guessed in (None, "utf_8") and text.translate(_LAYOUT_CHARACTERS).isprintable() else None

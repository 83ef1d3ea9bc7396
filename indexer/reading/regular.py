"""The quick way through a data set that breaks no rule. It walks each byte once, and gives up at any oddity."""

from dataclasses import replace

from dicomseek.indexer.documents.fragments import DIRECTORY_RECORDS, EMPTY, Fragment, joined, sequence_of
from dicomseek.indexer.reading.memory import Piece, Scope, Slot, expect_together
from dicomseek.mappings import fields
from dicomseek.values import attributes, decoding
from dicomseek.values import vr as vrs
from dicomseek.values.header import attribute_at
from dicomseek.values.limits import MAX_NESTING
from dicomseek.values.parsing.bulk_data import LONGEST_BINARY, PIXEL_DATA, is_bulk, is_sequence
from dicomseek.values.parsing.heads import key_of
from dicomseek.values.parsing.syntax import (
    ITEM,
    LONG_HEAD,
    SEQUENCE_END,
    SHORT_HEAD,
    UNDEFINED_LENGTH,
    VR_NAMES,
)

FIRST_DELIMITER = 0xFFFE0000
_new = tuple.__new__  # Several times as fast as calling a NamedTuple.


class Irregular(Exception):
    """The bytes are not plainly right."""


class Unfinished(Irregular):
    """An element reaches beyond the bytes that were given."""

    def __init__(self, end: int) -> None:
        self.end = end


def elements(data: bytes, at: int, end: int, scope: Scope, stop: int, previous: int = -1) -> tuple[list[Piece], int]:
    """The pieces up to `end`, or up to the first tag that is not below `stop`; and the position after them."""
    pieces: list[Piece] = []
    startswith, expected_in_a_row = data.startswith, 0
    while at < end:
        slot = scope.slots.get(data[at : at + 8]) or new_slot(data, at, scope)
        if not previous < slot.tag < stop:
            if slot.tag >= stop:
                break
            raise Irregular
        if (piece := slot.expected) is None:
            if expected_in_a_row:
                if expected_in_a_row > 1:
                    expect_together(pieces[-expected_in_a_row:])
                expected_in_a_row = 0
            piece = slot.values.get(data[at : at + slot.size]) or _element(slot, data, at, end)
        elif startswith(piece.raw, at, end):
            expected_in_a_row += 1
        else:
            slot.expect_less(data, at, end)
            continue
        pieces.append(piece)
        _, size, _, scope, previous, _, _ = piece
        at += size
    if at > end:
        raise Irregular
    if expected_in_a_row > 1:
        expect_together(pieces[-expected_in_a_row:])
    return pieces, at


def new_slot(data: bytes, at: int, scope: Scope) -> Slot:
    syntax, head = scope.context.syntax, data[at : at + SHORT_HEAD]
    if len(head) < SHORT_HEAD:
        raise Unfinished(at + SHORT_HEAD)
    group, element, length = syntax.implicit_head.unpack(head)
    tag, vr = group << 16 | element, VR_NAMES.get(head[4:6])
    key = key_of(tag)
    if tag < FIRST_DELIMITER and (bool(vr) != syntax.explicit or not group or key == DIRECTORY_RECORDS):
        raise Irregular
    if vr:
        length = syntax.explicit_head.unpack(head)[3]
        if vr in vrs.LONG_LENGTH and length:
            raise Irregular
    is_small = vr not in vrs.LONG_LENGTH and (bool(vr) or length <= LONGEST_BINARY)
    slot = scope.slots[head] = Slot(scope, tag, key, vr, SHORT_HEAD + length if is_small else 0)
    # An implicit value that the dictionary does not know may be a sequence.
    is_a_value = bool(vr) or attributes.public(key).vr not in ("", "SQ")
    if is_small and is_a_value and key not in PIXEL_DATA and not _changes_scope(slot):
        slot.convert = scope.converter(key, vr)
    return slot


def value_of(slot: Slot, data: bytes, at: int) -> tuple[int, int]:
    """Where the value of the element at `at` starts, and its length."""
    if slot.size:
        return at + SHORT_HEAD, slot.size - SHORT_HEAD
    start = at + (LONG_HEAD if slot.vr else SHORT_HEAD)
    if start > len(data):
        raise Unfinished(start)
    return start, slot.scope.context.syntax.long_length.unpack_from(data, start - 4)[0]


def _changes_scope(slot: Slot) -> bool:
    """At the top level, the character set and the pixel representation are in the scope from the start."""
    return attributes.is_creator(slot.key) or (slot.scope.parent is not None and decoding.sets_context(slot.key))


def _element(slot: Slot, data: bytes, at: int, end: int) -> Piece:
    if slot.convert and at + slot.size <= end:
        raw = data[at : at + slot.size]
        piece = _new(Piece, (raw, slot.size, slot.convert(raw[SHORT_HEAD:]), slot.scope, slot.tag, slot, ()))
        slot.remember(raw, piece)
        return piece
    if slot.last and data.startswith(slot.last.raw, at, end):
        return slot.last
    scope, (start, length) = slot.scope, value_of(slot, data, at)
    if length != UNDEFINED_LENGTH and start + length > end:
        raise Unfinished(start + length)
    first = data[start : start + 4] if length else b""
    if slot.vr == "SQ" or is_sequence(slot.key, slot.vr, first):
        return _sequence(slot, data, at, start, length, end)
    if length == UNDEFINED_LENGTH:
        raise Irregular
    if is_bulk(slot.key, slot.vr, length, first):
        return Piece(b"", start + length - at, bulk_fragment(slot, slot.vr), scope, slot.tag, slot)
    raw = data[at : start + length]
    if found := slot.values.get(raw):
        return found
    value = raw[start - at :]
    following = scope.after(slot.key, scope.decoded(slot.key, slot.vr, value)) if _changes_scope(slot) else scope
    piece = Piece(raw, len(raw), scope.converter(slot.key, slot.vr)(value), following, slot.tag, slot)
    slot.remember(raw, piece)
    return piece


def bulk_fragment(slot: Slot, vr: str | None) -> Fragment:
    key = b"bulk " + (vr or "").encode()
    if key not in slot.values:
        slot.values[key] = Piece(b"", 0, slot.scope.fragment(slot.key, vr, None), slot.scope, slot.tag, slot)
    return slot.values[key].fragment


def _sequence(slot: Slot, data: bytes, at: int, start: int, length: int, end: int) -> Piece:
    scope = slot.scope
    inner = slot.inner if slot.inner and slot.vr != "UN" else _scope_of_items(slot, data[start : start + 14])
    syntax = inner.context.syntax
    if is_open := length == UNDEFINED_LENGTH:
        # The first delimiter is this sequence's own, unless others are nested in it.
        key = data[at : data.find(syntax.sequence_end, start, end) + SHORT_HEAD]
    else:
        key = data[at : (end := start + length)]
    if (found := slot.values.get(key)) and data.startswith(found.raw, at, end):
        return found
    items, position = [], start
    while is_open or position < end:
        if position + SHORT_HEAD > end:
            raise Unfinished(position + SHORT_HEAD)
        group, element, size = syntax.implicit_head.unpack_from(data, position)
        position += SHORT_HEAD
        if is_open and group << 16 | element == SEQUENCE_END:
            break
        if group << 16 | element != ITEM:
            raise Irregular
        item_end = end if size == UNDEFINED_LENGTH else position + size
        if item_end > end:
            raise Unfinished(item_end)
        pieces, position = elements(data, position, item_end, inner, FIRST_DELIMITER)
        if size == UNDEFINED_LENGTH:
            if not data.startswith(syntax.item_end, position, end):
                raise Irregular if position + SHORT_HEAD <= end else Unfinished(position + SHORT_HEAD)
            position += SHORT_HEAD
        elif position != item_end:
            raise Irregular
        items.append(joined([piece.fragment for piece in pieces]))
    is_excluded = scope.exclusions.names and scope.exclusions.covers(attribute_at(slot.key, scope.creators), "SQ")
    fragment = EMPTY if is_excluded else sequence_of(slot.key, items, is_top_level=scope.parent is None)
    piece = _new(Piece, (data[at:position], position - at, fragment, scope, slot.tag, slot, ()))
    slot.remember(key, piece)
    return piece


def _scope_of_items(slot: Slot, start: bytes) -> Scope:
    scope, attribute = slot.scope, attribute_at(slot.key, slot.scope.creators)
    if scope.context.depth >= MAX_NESTING or attribute.vr not in ("SQ", ""):
        raise Irregular
    context = replace(scope.context, syntax=scope.context.syntax.of_items(slot.vr, start))
    slot.inner = scope.inside(fields.place(attribute, scope.parent), context)
    return slot.inner

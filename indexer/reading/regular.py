"""The quick way through a data set that breaks no rule. It walks each byte once, and gives up at any oddity."""

from dicomseek.indexer.documents import fragments
from dicomseek.indexer.documents.fragments import DIRECTORY_RECORDS, EMPTY, Fragment, joined
from dicomseek.indexer.reading.memory import (
    LARGEST_AMONG_MANY,
    LARGEST_PIECE,
    REPEATS_UNTIL_EXPECTED,
    Piece,
    Scope,
    Slot,
    expect_together,
)
from dicomseek.mappings import fields
from dicomseek.mappings.entries import may_lend
from dicomseek.values.codecs import decoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers import borrowing
from dicomseek.values.headers.header import attribute_at
from dicomseek.values.headers.limits import MAX_NESTING
from dicomseek.values.parsing.bulk_data import LONGEST_BINARY, PIXEL_DATA, is_bulk, is_sequence
from dicomseek.values.parsing.heads import key_of
from dicomseek.values.parsing.syntax import (
    DELIMITERS,
    ITEM,
    ITEM_END,
    LONG_HEAD,
    SEQUENCE_END,
    SHORT_HEAD,
    UNDEFINED_LENGTH,
    VR_NAMES,
)

NO_LIMIT = 0xFFFE0000
_NO_TAG = -1
# An item's head, and the tag and VR of its first element. They show the syntax of a sequence's items.
_TO_THE_FIRST_VR = 14


class Irregular(Exception):
    """The bytes are not plainly right."""


class Unfinished(Irregular):
    """An element reaches beyond the bytes that were given."""

    def __init__(self, end: int) -> None:
        self.end = end


def elements(
    data: bytes, at: int, end: int, scope: Scope, limit: int = NO_LIMIT, previous: int = _NO_TAG
) -> tuple[list[Piece], int]:
    """The pieces up to `end`, or up to the first tag that is not below `limit`; and the position after them."""
    pieces: list[Piece] = []
    startswith = data.startswith
    expected_in_a_row = 0
    while at < end:
        slot = scope.slots.get(data[at : at + 8]) or new_slot(data, at, scope)
        if slot.rank >= limit:
            break
        if slot.tag <= previous:
            raise Irregular
        if (piece := slot.expected) is None:
            if expected_in_a_row:
                if expected_in_a_row > 1:
                    expect_together(pieces[-expected_in_a_row:])
                expected_in_a_row = 0
            piece = slot.values.get(data[at : at + slot.size]) or _piece(slot, data, at, end)
            if piece is not slot.last:
                slot.last = piece if 0 < len(piece.raw) <= LARGEST_PIECE else None
                slot.repeats = 0
            elif (repeats := slot.repeats) < REPEATS_UNTIL_EXPECTED:
                slot.repeats = repeats + 1
            else:
                slot.expected = piece
        elif startswith(piece.raw, at, end):
            expected_in_a_row += 1
        else:
            slot.expect_less(data, at, end)
            continue
        pieces.append(piece)
        scope = piece.following
        previous = piece.last_tag
        at += piece.size
    if at > end:
        raise Irregular
    if expected_in_a_row > 1:
        expect_together(pieces[-expected_in_a_row:])
    return pieces, at


def new_slot(data: bytes, at: int, scope: Scope) -> Slot:
    syntax = scope.setting.context.syntax
    head = data[at : at + SHORT_HEAD]
    if len(head) < SHORT_HEAD:
        raise Unfinished(at + SHORT_HEAD)
    group, element, length = syntax.implicit_head.unpack(head)
    tag = group << 16 | element
    vr = VR_NAMES.get(head[4:6])
    key = key_of(tag)
    if tag in DELIMITERS:
        return _slot_of_delimiter(head, tag, length, scope)
    if scope.sequence_tag or key == DIRECTORY_RECORDS or not 0 < group < NO_LIMIT >> 16:
        raise Irregular
    if bool(vr) != syntax.explicit:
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


def _slot_of_delimiter(head: bytes, tag: int, length: int, scope: Scope) -> Slot:
    if (tag == ITEM_END) == bool(scope.sequence_tag) or (tag != ITEM and length):
        raise Irregular
    slot = Slot(scope, tag, key_of(tag), None, SHORT_HEAD)
    if tag == ITEM and length != UNDEFINED_LENGTH:
        slot.size += length
    elif tag == ITEM:
        slot.values[head] = Piece(head, SHORT_HEAD, fragments.ITEM_START, scope.of_item(leads_back=True), _NO_TAG, slot)
    elif scope.outer:
        fragment = fragments.ITEM_END if tag == ITEM_END else fragments.SEQUENCE_END
        slot.values[head] = Piece(head, SHORT_HEAD, fragment, scope.outer, scope.sequence_tag or _NO_TAG, slot)
    elif tag == SEQUENCE_END:
        slot.rank = tag  # It ends the reading of a whole sequence.
    else:
        raise Irregular
    slot.expected = slot.values.get(head)
    scope.slots[head] = slot
    return slot


def value_of(slot: Slot, data: bytes, at: int) -> tuple[int, int]:
    """Where the value of the element at `at` starts, and its length."""
    if slot.size:
        return at + SHORT_HEAD, slot.size - SHORT_HEAD
    start = at + (LONG_HEAD if slot.vr else SHORT_HEAD)
    if start > len(data):
        raise Unfinished(start)
    return start, slot.scope.setting.context.syntax.long_length.unpack_from(data, start - 4)[0]


def _changes_scope(slot: Slot) -> bool:
    """Whether the element changes how later ones are read. At the top level, only a creator does so on the way."""
    return attributes.is_creator(slot.key) or (
        slot.scope.setting.parent is not None and decoding.sets_context(slot.key)
    )


def _piece(slot: Slot, data: bytes, at: int, end: int) -> Piece:
    if slot.convert and at + slot.size <= end:
        raw = data[at : at + slot.size]
        piece = Piece(raw, slot.size, slot.convert(raw[SHORT_HEAD:]), slot.scope, slot.tag, slot)
        slot.remember(piece)
        return piece
    if slot.last and data.startswith(slot.last.raw, at, end):
        return slot.last
    scope = slot.scope
    start, length = value_of(slot, data, at)
    if length != UNDEFINED_LENGTH and start + length > end:
        raise Unfinished(start + length)
    first = data[start : start + 4] if length else b""
    holds_items = slot.tag != ITEM and is_sequence(slot.key, slot.vr, first)
    if length == UNDEFINED_LENGTH:
        if not holds_items:
            raise Irregular if start + SHORT_HEAD <= end else Unfinished(start + SHORT_HEAD)
        piece = _open_sequence(slot, data, at, start, end)
    elif slot.tag != ITEM and is_bulk(slot.key, slot.vr, length, first):
        return Piece(b"", start + length - at, bulk_fragment(slot, slot.vr), scope, slot.tag, slot)
    elif len(raw := data[at : start + length]) <= LARGEST_AMONG_MANY and raw in slot.values:
        return slot.values[raw]
    elif slot.tag == ITEM:
        piece = Piece(raw, len(raw), _item(scope, data, start, start + length), scope, _NO_TAG, slot)
    elif holds_items:
        fragment, stop = _whole_sequence(slot, data, start, start + length)
        if stop != start + length:
            raise Irregular
        piece = Piece(raw, len(raw), fragment, scope, slot.tag, slot)
    else:
        value = raw[start - at :]
        following = scope.after(slot.key, scope.decoded(slot.key, slot.vr, value)) if _changes_scope(slot) else scope
        piece = Piece(raw, len(raw), scope.converter(slot.key, slot.vr)(value), following, slot.tag, slot)
    slot.remember(piece)
    return piece


def bulk_fragment(slot: Slot, vr: str | None) -> Fragment:
    key = b"bulk " + (vr or "").encode()
    if key not in slot.values:
        slot.values[key] = Piece(b"", 0, slot.scope.fragment(slot.key, vr, None), slot.scope, slot.tag, slot)
    return slot.values[key].fragment


def _item(between: Scope, data: bytes, start: int, end: int) -> Fragment:
    scope = between.of_item(leads_back=False)
    pieces, stop = elements(data, start, end, scope)
    if stop != end or (pieces and pieces[-1].following.setting.context.depth != scope.setting.context.depth):
        raise Irregular
    return joined([fragments.ITEM_START, *[piece.fragment for piece in pieces], fragments.ITEM_END])


def _open_sequence(slot: Slot, data: bytes, at: int, start: int, end: int) -> Piece:
    """The piece for a sequence of undefined length: only its head if its items can follow as pieces, else all."""
    if slot.scope.setting.parent and slot.vr != "UN" and not _is_excluded(slot) and not _lends(slot):
        between = _between_items(slot, b"", leads_back=True)
        return Piece(data[at:start], start - at, fragments.sequence_start(slot.key), between, _NO_TAG, slot)
    fragment, stop = _whole_sequence(slot, data, start, end)
    if stop + SHORT_HEAD > end:
        raise Unfinished(stop + SHORT_HEAD)
    stop += SHORT_HEAD
    return Piece(data[at:stop], stop - at, fragment, slot.scope, slot.tag, slot)


def _whole_sequence(slot: Slot, data: bytes, start: int, end: int) -> tuple[Fragment, int]:
    """The fragment of a sequence, read up to `end` or to its delimiter, and the position where it stopped."""
    between = _between_items(slot, data[start : start + _TO_THE_FIRST_VR], leads_back=False)
    pieces, stop = elements(data, start, end, between)
    if pieces and pieces[-1].following is not between:
        raise Unfinished(end + 1)
    contents = [piece.fragment for piece in pieces]
    if _is_excluded(slot):
        return EMPTY, stop
    scope = slot.scope
    if scope.setting.parent:
        whole = joined([fragments.sequence_start(slot.key), *contents, fragments.SEQUENCE_END])
    else:
        whole = fragments.top_level_sequence(slot.key, contents, [piece.fragment for piece in dict.fromkeys(pieces)])
    if _lends(slot):
        place = fields.place(attributes.public(slot.key), scope.setting.parent)
        whole = joined([whole, fragments.lent_by(whole, place, scope.setting.zone, scope.setting.parent)])
    return whole, stop


def _lends(sequence: Slot) -> bool:
    """Whether other attributes borrow from the sequence, for which it has to be read as a whole."""
    parent = sequence.scope.setting.parent
    return may_lend(parent) and bool(borrowing.homes_at(attributes.public(sequence.key), parent is not None))


def _is_excluded(slot: Slot) -> bool:
    exclusions = slot.scope.setting.exclusions
    return bool(exclusions.names) and exclusions.covers(attribute_at(slot.key, slot.scope.creators), "SQ")


def _between_items(slot: Slot, start: bytes, *, leads_back: bool) -> Scope:
    scope = slot.scope
    attribute = attribute_at(slot.key, slot.scope.creators)
    if scope.setting.context.depth >= MAX_NESTING or attribute.vr not in ("SQ", ""):
        raise Irregular
    syntax = scope.setting.context.syntax.of_items(slot.vr, start)
    return scope.between_items(slot.tag, fields.place(attribute, scope.setting.parent), syntax, leads_back=leads_back)

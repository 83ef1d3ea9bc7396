"""What has been read before, kept by its bytes.

The files of a series, and the frames of an enhanced object, are mostly the same bytes. So each element is remembered
with its fragment, and neighbours that have never differed are joined into one piece, which a single comparison
recognizes. An element that differs is read by itself, until it has stayed the same for a while.

The heads and delimiters of nested sequences and items of undefined length are pieces like any other, each leading to
another scope. So one piece can reach from a value that varies, through any nesting, to the next one.
"""

from dataclasses import dataclass, field, replace
from datetime import tzinfo

from dicomseek.indexer.documents.fragments import EMPTY, Fragment, fragment_of, joined
from dicomseek.indexer.reading.plain_values import Convert, plain_converter
from dicomseek.mappings.fields import Place
from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.header import Element, Header, attribute_at
from dicomseek.values.parsing.syntax import Syntax

REPEATS_UNTIL_EXPECTED = 12
LARGEST_PIECE = 512 << 10
_LARGEST_AMONG_MANY = 8 << 10
_MOST_BYTES_OF_A_SLOT = 256 << 10
# Roughly what Python's objects take, besides the bytes that they hold.
_PIECE_OVERHEAD = 450
_SLOT_OVERHEAD = 1200
_SCOPE_OVERHEAD = 1000
_CREATOR_OVERHEAD = 50
# A piece holds its own bytes, and their meaning as fields, terms and stored header.
_COST_OF_A_BYTE = 4


@dataclass(slots=True)
class Budget:
    used: int = 0


@dataclass(slots=True, eq=False)
class Scope:
    """All that the fragment of an element depends on, besides its own bytes."""

    budget: Budget
    context: Context
    zone: tzinfo | None
    exclusions: Exclusions
    parent: Place | None = None
    """The sequence that the element is in."""
    outer: "Scope | None" = None
    """Where its delimiter leads, if it has one and is not read as a whole."""
    sequence_tag: int | None = None
    """Of the scope between the items of a sequence, where no element may stand."""
    creators: Header = field(default_factory=dict)
    slots: "dict[bytes, Slot]" = field(default_factory=dict)
    varying: set[int] = field(default_factory=set)
    """The tags whose elements have differed of late."""
    _converters: dict[tuple[str, str | None], Convert] = field(default_factory=dict)
    _related: "dict[object, Scope]" = field(default_factory=dict)

    def decoded(self, tag: str, vr: str | None, value: bytes | None) -> Element:
        return decoding.decode(tag, vr, value, self.context, self.creators)

    def fragment(self, tag: str, vr: str | None, value: bytes | None) -> Fragment:
        kept = self.exclusions.applied({tag: self.decoded(tag, vr, value)}, self.creators)
        return fragment_of(kept, self.zone, self.creators, self.parent) if kept else EMPTY

    def converter(self, tag: str, vr: str | None) -> Convert:
        """From any value of this element to its fragment."""
        if (tag, vr) not in self._converters:

            def in_general(value: bytes) -> Fragment:
                return self.fragment(tag, vr, value)

            attribute = attribute_at(tag, self.creators)
            is_plain = vr != "UN" and not (self.exclusions.names and self.exclusions.covers(attribute))
            plain = None
            if is_plain:
                plain = plain_converter(
                    tag, attribute, vr, self.context, self.creators, self.parent, self.zone, in_general
                )
            self._converters[tag, vr] = plain or in_general
        return self._converters[tag, vr]

    def after(self, tag: str, element: Element) -> "Scope":
        """The scope that follows a private creator, or an item's own character set or pixel representation."""
        key = tag, str(element)
        if key not in self._related:
            context = self.context.within({tag: element})
            self._relate(key, context, self.parent, self.outer, None, self.creators | {tag: element})
        return self._related[key]

    def between_items(self, tag: int, sequence: Place, syntax: Syntax, *, leads_back: bool) -> "Scope":
        """The scope within a sequence and outside its items. `leads_back` if its delimiter is a piece too."""
        key = tag, syntax, leads_back
        if key not in self._related:
            context = replace(self.context, syntax=syntax, depth=self.context.depth + 1)
            self._relate(key, context, sequence, self if leads_back else None, tag, {})
        return self._related[key]

    def of_item(self, *, leads_back: bool) -> "Scope":
        """The scope at the start of an item of this sequence."""
        if leads_back not in self._related:
            self._relate(leads_back, self.context, self.parent, self if leads_back else None, None, {})
        return self._related[leads_back]

    def _relate(
        self,
        key: object,
        context: Context,
        parent: Place | None,
        outer: "Scope | None",
        tag: int | None,
        creators: Header,
    ) -> None:
        self.budget.used += _SCOPE_OVERHEAD + _CREATOR_OVERHEAD * len(creators)
        self._related[key] = Scope(self.budget, context, self.zone, self.exclusions, parent, outer, tag, creators)


@dataclass(slots=True, eq=False)
class Piece:
    """One element, or several neighbours."""

    raw: bytes
    """Empty for bulk data, which is not kept."""
    size: int
    fragment: Fragment
    following: Scope
    last_tag: int
    """Which the next tag must be above."""
    slot: "Slot"
    """Of its first element."""
    parts: "tuple[Piece, ...]" = ()
    """The single elements, if there are several."""


class Slot:
    """The elements of one scope that begin with the same eight bytes."""

    __slots__ = (
        "convert",
        "expected",
        "held",
        "key",
        "last",
        "rank",
        "repeats",
        "scope",
        "size",
        "tag",
        "values",
        "vr",
    )

    def __init__(self, scope: Scope, tag: int, key: str, vr: str | None, size: int) -> None:
        scope.budget.used += _SLOT_OVERHEAD
        self.scope = scope
        self.tag = tag
        self.key = key
        self.vr = vr
        self.size = size
        """With the head, for a small element whose first eight bytes give it; else 0."""
        self.convert: Convert | None = None
        self.rank = tag if scope.parent is None else 0
        """What a caller's limit on tags is compared with. Such a limit is for the top level."""
        self.expected: Piece | None = None
        """What begins here, if that has not differed of late."""
        self.last: Piece | None = None
        self.repeats = 0
        self.values: dict[bytes, Piece] = {}
        self.held = 0

    def remember(self, piece: Piece) -> None:
        budget = self.scope.budget
        cost = _PIECE_OVERHEAD + _COST_OF_A_BYTE * piece.size
        if piece.size > LARGEST_PIECE:
            return
        if self.tag not in self.scope.varying:
            self.expected = piece
            budget.used += cost
        elif piece.size > _LARGEST_AMONG_MANY:  # It is only kept as the last one.
            budget.used += max(cost - _COST_OF_A_BYTE * (self.last.size if self.last else 0) - _PIECE_OVERHEAD, 0)
        else:
            if self.held > _MOST_BYTES_OF_A_SLOT:
                self.values.clear()
                budget.used -= self.held
                self.held = 0
            self.values[piece.raw] = piece
            budget.used += cost
            self.held += cost

    def expect_less(self, data: bytes, at: int, end: int) -> None:
        """The expected piece is not there. From now on, the first of its elements that differs is read by itself."""
        assert self.expected
        parts = self.expected.parts or (self.expected,)
        self.expected = parts[0]
        for part in parts:
            if not data.startswith(part.raw, at, end):
                part.slot.scope.varying.add(part.slot.tag)
                part.slot.expected = None
                part.slot.repeats = 0
                return
            at += part.size


def expect_together(pieces: list[Piece]) -> None:
    """Joins neighbours that were all as expected into one piece, which is expected from now on."""
    if (size := sum([piece.size for piece in pieces])) <= LARGEST_PIECE:
        first = pieces[0]
        last = pieces[-1]
        parts = tuple([part for piece in pieces for part in piece.parts or (piece,)])
        raw = b"".join([piece.raw for piece in pieces])
        fragment = joined([piece.fragment for piece in pieces])
        replaced = first.slot.expected.size if first.parts and first.slot.expected else 0
        first.slot.expected = Piece(raw, size, fragment, last.following, last.last_tag, first.slot, parts)
        first.slot.scope.budget.used += _COST_OF_A_BYTE * (size - replaced)

"""What has been read before, kept by its bytes.

The files of a series, and the frames of an enhanced object, are mostly the same bytes. So each element is remembered
with its fragment, and neighbours that have never differed are joined into one piece, which a single comparison
recognizes. An element that differs is read by itself, until it has stayed the same for a while.

The heads and delimiters of nested sequences and items of undefined length are pieces like any other, each leading to
another scope. So one piece can reach from a value that varies, through any nesting, to the next one.
"""

from dataclasses import dataclass, field, replace

from dicomseek.indexer.documents.fragments import Fragment, joined
from dicomseek.indexer.reading.converters import Setting, converter_of, general_fragment, setting_of
from dicomseek.indexer.reading.plain_values import Convert
from dicomseek.mappings.fields import Place
from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import Element, Header, text_of
from dicomseek.values.parsing.syntax import Syntax

REPEATS_UNTIL_EXPECTED = 12
LARGEST_PIECE = 512 << 10
LARGEST_AMONG_MANY = 8 << 10
_MOST_BYTES_OF_A_SLOT = 256 << 10
# Roughly what Python's objects take, besides the bytes that they hold.
_PIECE_OVERHEAD = 450
_SLOT_OVERHEAD = 600
_SCOPE_OVERHEAD = 1000
_CREATOR_OVERHEAD = 50
# A piece holds its own bytes, and their meaning as fields, terms and stored header.
_COST_OF_A_BYTE = 4


@dataclass(slots=True)
class Budget:
    """Roughly how many bytes some scopes take."""

    used: int = 0
    holders: "list[Slot]" = field(default_factory=list)
    """The slots that hold values which vary."""

    @property
    def in_varying_values(self) -> int:
        return sum([slot.held for slot in self.holders])

    def forget_varying_values(self) -> None:
        for slot in self.holders:
            slot.forget_values()
        self.holders.clear()


@dataclass(slots=True, eq=False)
class Scope:
    """The elements that are read in one setting and with the same private creators."""

    budget: Budget
    setting: Setting
    outer: "Scope | None" = None
    """Where its delimiter leads, if it has one and is not read as a whole."""
    sequence_tag: int | None = None
    """Of the scope between the items of a sequence, where no element may stand."""
    creators: Header = field(default_factory=dict)
    slots: "dict[bytes, Slot]" = field(default_factory=dict)
    varying: set[int] = field(default_factory=set)
    """The tags whose elements have differed of late."""
    _related: "dict[object, Scope]" = field(default_factory=dict)

    def decoded(self, tag: str, vr: str | None, value: bytes | None) -> Element:
        return decoding.decode(tag, vr, value, self.setting.context, self.creators)

    def fragment(self, tag: str, vr: str | None, value: bytes | None) -> Fragment:
        return general_fragment(self.setting, tag, vr, self._creator_of(tag), value)

    def converter(self, tag: str, vr: str | None) -> Convert:
        """From any value of this element to its fragment."""
        return converter_of(self.setting, tag, vr, self._creator_of(tag))

    def _creator_of(self, tag: str) -> str:
        return text_of(self.creators, attributes.creator_tag(tag)) if attributes.is_private(tag) else ""

    def after(self, tag: str, element: Element) -> "Scope":
        """The scope that follows a private creator, or an item's own character set or pixel representation."""
        key = tag, str(element)
        if key not in self._related:
            context = self.setting.context.within({tag: element})
            self._relate(key, context, self.setting.parent, self.outer, None, self.creators | {tag: element})
        return self._related[key]

    def between_items(self, tag: int, sequence: Place, syntax: Syntax, *, leads_back: bool) -> "Scope":
        """The scope within a sequence and outside its items. `leads_back` if its delimiter is a piece too."""
        key = tag, syntax, leads_back
        if key not in self._related:
            context = replace(self.setting.context, syntax=syntax, depth=self.setting.context.depth + 1)
            self._relate(key, context, sequence, self if leads_back else None, tag, {})
        return self._related[key]

    def of_item(self, *, leads_back: bool) -> "Scope":
        """The scope at the start of an item of this sequence."""
        if leads_back not in self._related:
            self._relate(leads_back, self.setting.context, self.setting.parent, self if leads_back else None, None, {})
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
        setting = setting_of(context, self.setting.zone, self.setting.exclusions, parent)
        self._related[key] = Scope(self.budget, setting, outer, tag, creators)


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
        "last_cost",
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
        self.rank = tag if scope.setting.parent is None else 0
        """What a caller's limit on tags is compared with. Such a limit is for the top level."""
        self.expected: Piece | None = None
        """What begins here, if that has not differed of late."""
        self.last: Piece | None = None
        self.last_cost = 0
        """What the budget was charged for the last large value, which is not among the `values`."""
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
        elif piece.size > LARGEST_AMONG_MANY:  # It is only kept as the last one.
            budget.used += cost - self.last_cost
            self.last_cost = cost
        else:
            if not self.held:
                budget.holders.append(self)
            elif self.held > _MOST_BYTES_OF_A_SLOT:
                self.forget_values()
            self.values[piece.raw] = piece
            budget.used += cost
            self.held += cost

    def forget_values(self) -> None:
        self.values.clear()
        self.scope.budget.used -= self.held
        self.held = 0

    def expect_less(self, data: bytes, at: int, end: int) -> None:
        """The expected piece is not there. From now on, the first of its elements that differs is read by itself."""
        assert self.expected
        parts = self.expected.parts or (self.expected,)
        if self.expected.parts:
            self.scope.budget.used -= _COST_OF_A_BYTE * self.expected.size
        self.expected = parts[0]
        for part in parts:
            if not data.startswith(part.raw, at, end):
                part.slot.scope.varying.add(part.slot.tag)
                if part.slot.expected and part.slot.expected.parts:
                    self.scope.budget.used -= _COST_OF_A_BYTE * part.slot.expected.size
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

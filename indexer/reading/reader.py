"""A DICOM file to the fragment of its whole header (PS3.10 7)."""

from dataclasses import dataclass, field, replace
from datetime import tzinfo
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from dicomseek.indexer.documents.instance import Fragment, NotAnInstance, fragment_of, joined
from dicomseek.indexer.reading.buffer import ReadBuffer
from dicomseek.indexer.reading.layouts import Convert, Layout
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.plain_values import plain_converter
from dicomseek.indexer.reading.splitter import Chunk, Splitter
from dicomseek.values import decoding
from dicomseek.values.decoding import Context
from dicomseek.values.exclusions import Exclusions
from dicomseek.values.file_start import first_element, looks_like_elements
from dicomseek.values.header import Header, attribute_at, zone_of
from dicomseek.values.syntax import Syntax, Truncated, sniff

_TRANSFER_SYNTAX = "00020010"
_DEFLATED = (b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.4.95", b"1.2.840.10008.1.2.4.205")
_MOST_SCOPES = 50
_MOST_LAYOUTS = 16
_LAYOUT_SLACK = 1024
_LARGEST_KEPT = 64 << 10


@dataclass(frozen=True, slots=True, eq=False)
class _Scope:
    """All that the conversion of a top-level element depends on, besides its own bytes."""

    context: Context
    creators: Header
    zone: tzinfo | None
    exclusions: Exclusions
    converters: dict[tuple[str, str | None], Convert] = field(default_factory=dict)


class _Known(NamedTuple):
    """A layout, and what else a file must share with those that it was learnt from."""

    layout: Layout
    scope: _Scope
    later_setters: list[bytes]
    """The elements after the layout that the scope depends on."""


class Reader:
    """Reads one file after another, and remembers what it has converted."""

    def __init__(self, options: ReadingOptions = ReadingOptions()) -> None:  # noqa: B008 - immutable
        self._context, self._exclusions = options.context, options.exclusions
        self._splitters: dict[tuple[Syntax, bool], Splitter] = {}
        self._scopes: dict[tuple[object, ...], _Scope] = {}
        self._known: dict[tuple[object, ...], _Known] = {}
        """The one last used is last."""

    def read(self, buffer: ReadBuffer) -> Fragment:
        if (first := first_element(buffer.data)) is None:
            raise NotAnInstance
        buffer.at = first
        return self._by_a_layout(buffer) or self._element_by_element(buffer)

    def _by_a_layout(self, buffer: ReadBuffer) -> Fragment | None:
        for key in reversed(self._known):
            layout, scope, later_setters = known = self._known[key]
            buffer.need(layout.size + _LAYOUT_SLACK)
            if not (found := layout.read(buffer.data, buffer.at)):
                continue
            del self._known[key]
            self._known[key] = known
            start = buffer.position
            fragments, buffer.at = found
            rest = self._splitter(layout.last.syntax).split(buffer)
            if _in_order([layout.last, *rest]) and _setters(rest) == later_setters:
                return joined(fragments + _fragments(rest, scope))
            buffer.rewind(start)
            return None
        return None

    def _element_by_element(self, buffer: ReadBuffer) -> Fragment:
        meta = self._splitter(_sniff(buffer), meta=True).split(buffer)
        if deflated := _is_deflated(meta) and not looks_like_elements(buffer.data, buffer.at):
            buffer = buffer.inflated()
        chunks = meta + self._splitter(_sniff(buffer)).split(buffer)
        if not chunks:
            raise Truncated
        if not (in_order := _in_order(chunks)):  # As pydicom does, let the later of two equal tags stand.
            chunks = [chunk for _, chunk in sorted({chunk.tag: chunk for chunk in chunks}.items())]
        scope = self._scope(chunks)
        fragments = _fragments(chunks, scope)
        # A layout reaches up to the first bulk data, or an element that would take too much memory to keep.
        end = next((at for at, chunk in enumerate(chunks) if not 0 < len(chunk.raw) <= _LARGEST_KEPT), len(chunks))
        if in_order and not deflated and end > len(meta):
            key = (scope, *[(chunk.tag, chunk.vr, chunk.start) for chunk in chunks[:end]])
            self._learn(key, chunks[:end], fragments[:end], scope, _setters(chunks[end:]))
        return joined(fragments)

    def _learn(
        self,
        key: tuple[object, ...],
        chunks: list[Chunk],
        fragments: list[Fragment],
        scope: _Scope,
        later_setters: list[bytes],
    ) -> None:
        before = self._known.pop(key, None)
        layout = Layout(chunks, fragments, partial(_converter, scope), before.layout if before else None)
        self._known[key] = _Known(layout, scope, later_setters)
        if len(self._known) > _MOST_LAYOUTS:
            del self._known[next(iter(self._known))]

    def _splitter(self, encoded: Syntax, *, meta: bool = False) -> Splitter:
        if (encoded, meta) not in self._splitters:
            self._splitters[encoded, meta] = Splitter(encoded, meta=meta)
        return self._splitters[encoded, meta]

    def _scope(self, chunks: list[Chunk]) -> _Scope:
        encoded = chunks[-1].syntax
        key = (encoded, *_setters(chunks))
        if scope := self._scopes.get(key):
            return scope
        if len(self._scopes) >= _MOST_SCOPES:
            self._scopes.clear()
        context = replace(self._context, syntax=encoded)
        header = decoding.decode_all({chunk.tag: chunk.value for chunk in chunks if chunk.sets_scope}, context)
        scope = self._scopes[key] = _Scope(context.within(header), header, zone_of(header), self._exclusions)
        return scope


def _sniff(buffer: ReadBuffer) -> Syntax:
    buffer.need(8)
    return sniff(buffer.data, buffer.at)


def _is_deflated(meta: list[Chunk]) -> bool:
    return any(chunk.tag == _TRANSFER_SYNTAX and chunk.raw[chunk.start :].strip(b" \0") in _DEFLATED for chunk in meta)


def _in_order(chunks: list[Chunk]) -> bool:
    return all([one.tag < following.tag for one, following in pairwise(chunks)])  # noqa: C419 - a list is faster


def _setters(chunks: list[Chunk]) -> list[bytes]:
    return [chunk.raw for chunk in chunks if chunk.sets_scope]


def _fragments(chunks: list[Chunk], scope: _Scope) -> list[Fragment]:
    return [(chunk.scope is scope and chunk.fragment) or _converted(chunk, scope) for chunk in chunks]


def _converted(chunk: Chunk, scope: _Scope) -> Fragment:
    _, value = chunk.value
    fragment = _in_general(scope, chunk, None) if value is None else _converter(scope, chunk)(value)
    chunk.scope, chunk.fragment = scope, fragment
    return fragment


def _converter(scope: _Scope, chunk: Chunk) -> Convert:
    """From any value of this element to its fragment."""
    key = chunk.tag, chunk.vr
    if key not in scope.converters:
        like = Chunk(b"", chunk.tag, chunk.vr, 0, chunk.syntax)  # Not the chunk itself, which may be large.
        vr = chunk.vr or decoding.dictionary_vr(chunk.tag, scope.creators, scope.context.signed_pixels)
        attribute, otherwise = attribute_at(chunk.tag, scope.creators), partial(_in_general, scope, like)
        excluded = scope.exclusions.covers(attribute)
        scope.converters[key] = (
            otherwise if excluded else plain_converter(chunk.tag, attribute, vr, chunk.syntax.order, otherwise)
        )
    return scope.converters[key]


def _in_general(scope: _Scope, chunk: Chunk, value: bytes | None) -> Fragment:
    context = scope.context
    if context.syntax is not chunk.syntax:
        context = replace(context, syntax=chunk.syntax)
    element = decoding.decode(chunk.tag, chunk.vr, value, context, scope.creators)
    return fragment_of(scope.exclusions.applied({chunk.tag: element}, scope.creators), scope.zone, scope.creators)

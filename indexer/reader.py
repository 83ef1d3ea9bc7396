"""A DICOM file to the fragment of its whole header (PS3.10 7)."""

from dataclasses import dataclass, replace
from datetime import tzinfo

from dicomseek.indexer.documents import Fragment, NotAnInstance, fragment_of, joined
from dicomseek.indexer.splitter import Chunk, Splitter, in_order
from dicomseek.indexer.window import Window
from dicomseek.values import attributes, decoding
from dicomseek.values.charsets import CharacterSet
from dicomseek.values.decoding import Context
from dicomseek.values.header import Header, zone_of
from dicomseek.values.syntax import UNDEFINED_LENGTH, Syntax, Truncated, sniff, syntax

_PREAMBLE = 128
_TRANSFER_SYNTAX = b"\x02\0\x10\0"
_DEFLATED = (b"1.2.840.10008.1.2.1.99", b"1.2.840.10008.1.2.4.95", b"1.2.840.10008.1.2.4.205")
_MOST_SCOPES = 500


@dataclass(frozen=True, slots=True, eq=False)
class _Scope:
    """All that the conversion of a top-level element depends on, besides its own bytes."""

    context: Context
    creators: Header
    zone: tzinfo | None


def is_dicom(start: bytes) -> bool:
    """Whether a file that starts with these bytes is DICOM, with or without a preamble."""
    return _first_element(start) is not None


def _first_element(start: bytes) -> int | None:
    for at in (_PREAMBLE, 0):
        if start.startswith(b"DICM", at) and (at or _looks_like_elements(start, 4)):
            return at + 4
    return next((at for at in (0, _PREAMBLE) if _looks_like_elements(start, at)), None)


def _looks_like_elements(data: bytes, at: int) -> bool:
    """Without a preamble: three rising tags, from a known one no later than the SOP Instance UID's group."""
    tags: list[int] = []
    try:
        while len(tags) < 3:
            tag, _, length, start = sniff(data, at).head(data, at)
            known = attributes.public(f"{tag:08X}").vr
            if (tag <= tags[-1]) if tags else (tag >> 16 > 8 or not known or (tag == 0 and length != 4)):
                return False
            tags.append(tag)
            if length == UNDEFINED_LENGTH:
                return known == "SQ"
            at = start + length
    except Truncated:
        return False
    return True


class Reader:
    """Reads one file after another, and remembers what it has converted."""

    def __init__(self, fallback_charset: str = "latin_1", override_charset: str | None = None) -> None:
        charset = CharacterSet(override_charset, fallback=fallback_charset)
        self._context = Context(syntax(explicit=True), charset, overridden=override_charset is not None)
        self._splitters: dict[tuple[Syntax, bool], Splitter] = {}
        self._scopes: dict[tuple[object, ...], _Scope] = {}

    def read(self, window: Window) -> Fragment:
        if (first := _first_element(window.data)) is None:
            raise NotAnInstance
        window.at = first
        chunks = self._splitter(window, meta=True).split(window)
        if _is_deflated(chunks) and not _looks_like_elements(window.data, window.at):
            window = window.inflated()
        splitter = self._splitter(window, meta=False)
        chunks += splitter.split(window)
        if not chunks:
            raise Truncated
        if not in_order(chunks):  # As pydicom does, let the later of two equal tags stand.
            elements = {element.tag: element for chunk in chunks for element in chunk.members or (chunk,)}
            chunks = [elements[tag] for tag in sorted(elements)]
        scope = self._scope(chunks)
        return joined([_fragment(chunk, scope) for chunk in chunks])

    def _splitter(self, window: Window, *, meta: bool) -> Splitter:
        window.need(8)
        key = sniff(window.data, window.at), meta
        if key not in self._splitters:
            self._splitters[key] = Splitter(key[0], meta=meta)
        return self._splitters[key]

    def _scope(self, chunks: list[Chunk]) -> _Scope:
        encoded = chunks[-1].syntax
        key = (encoded, *[setter for chunk in chunks for setter in chunk.setters])
        if scope := self._scopes.get(key):
            return scope
        if len(self._scopes) >= _MOST_SCOPES:
            self._scopes.clear()
        context = replace(self._context, syntax=encoded)
        setters = {one.tag: one.value for chunk in chunks for one in chunk.members or (chunk,) if one.setters}
        header = decoding.decode_all(setters, context)
        scope = self._scopes[key] = _Scope(context.within(header), header, zone_of(header))
        return scope


def _is_deflated(meta: list[Chunk]) -> bool:
    return any(_TRANSFER_SYNTAX in chunk.raw and uid in chunk.raw for chunk in meta for uid in _DEFLATED)


def _fragment(chunk: Chunk, scope: _Scope) -> Fragment:
    if chunk.scope is scope and chunk.fragment:
        return chunk.fragment
    if chunk.members:
        fragment = joined([_fragment(member, scope) for member in chunk.members])
    else:
        context = scope.context
        if context.syntax is not chunk.syntax:
            context = replace(context, syntax=chunk.syntax)
        element = decoding.decode(chunk.tag, *chunk.value, context, scope.creators)
        fragment = fragment_of({chunk.tag: element}, scope.zone, scope.creators)
    chunk.scope, chunk.fragment = scope, fragment
    return fragment

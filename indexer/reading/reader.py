"""A DICOM file to the fragment of its whole header: quickly if it breaks no rule, and else with care."""

import contextlib
from collections import deque
from dataclasses import replace

from dicomseek.indexer.documents.fragments import DICOMDIR, MEDIA_CLASS, SETTERS, Fragment, joined
from dicomseek.indexer.documents.instance import NotAnInstance, fragment_of_whole
from dicomseek.indexer.reading import any_file, regular
from dicomseek.indexer.reading.converters import setting_of
from dicomseek.indexer.reading.memory import Piece, Scope
from dicomseek.indexer.reading.options import ReadingOptions
from dicomseek.indexer.reading.regular import NO_LIMIT, Irregular, Unfinished
from dicomseek.indexer.reading.scanners import Scanner, Scanners, Setters
from dicomseek.sources.buffer import READ_AHEAD, ReadBuffer
from dicomseek.values.headers.encapsulated import is_report
from dicomseek.values.headers.header import text_of, zone_of
from dicomseek.values.headers.identity import INSTANCE_UID
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.parsing.file_start import first_element
from dicomseek.values.parsing.fragments import extent_of_undefined
from dicomseek.values.parsing.syntax import SHORT_HEAD, UNDEFINED_LENGTH, Syntax, sniff

_META_LENGTH = b"\2\0\0\0UL\4\0"
_META_LENGTH_SIZE = 12
_AFTER_META = 0x00030000
_FIRST_PIXEL_DATA = int(min(PIXEL_DATA), 16)
# No header of this size can be past a limit on elements or items.
_LARGEST_REGULAR = 3 << 20
_LONGEST_TAIL = 256 << 10
_LONGEST_FIRST_READ = 512 << 10


class Reader:
    """Remembers what it has converted. Another file may be read whenever one waits for its buffer, and only then."""

    def __init__(self, options: ReadingOptions = ReadingOptions()) -> None:  # noqa: B008 - immutable
        self._context = options.context
        self._exclusions = options.exclusions
        self._scanners = Scanners()
        self._lengths = deque([0], maxlen=6)
        self.first_read = READ_AHEAD
        """Enough for all of the last few headers but the longest."""

    def read(self, buffer: ReadBuffer) -> Fragment:
        data = buffer.start_held()[:_LARGEST_REGULAR] or buffer.peek(0, self.first_read)
        if (first := first_element(data[:READ_AHEAD])) is None:
            raise NotAnInstance
        with contextlib.suppress(Irregular):
            return self._regular(buffer, data, first)
        return self.read_with_care(buffer, first)

    def read_with_care(self, buffer: ReadBuffer, first: int) -> Fragment:
        return fragment_of_whole(any_file.read_header(buffer, first, self._context, self._exclusions))

    def _regular(self, buffer: ReadBuffer, data: bytes, first: int) -> Fragment:
        scanner = self._scanners.of_file(data)
        longest = min(max(scanner.lengths), _LONGEST_FIRST_READ)
        if longest > len(data):  # Reading on only when the walk gets there would mean walking twice.
            data = buffer.peek(0, longest * 9 // 8)
        setters = scanner.setters
        has_other_setters = False
        while True:
            try:
                whole = self._under(scanner, setters, buffer, data, first)
            except Unfinished as unfinished:
                if not len(data) < unfinished.end <= min(buffer.size or _LARGEST_REGULAR, _LARGEST_REGULAR):
                    raise
                data = buffer.peek(0, min(max(unfinished.end + READ_AHEAD, 3 * len(data)), _LARGEST_REGULAR))
                if len(data) < unfinished.end:
                    raise
                continue
            facts = dict(whole.facts)
            # A report's text is in bulk data, which the quick way passes over.
            if not text_of(facts, INSTANCE_UID) or is_report(facts):
                raise Irregular
            own = {tag: facts[tag] for tag in SETTERS if tag in facts}
            if own == setters.header:
                return whole
            if has_other_setters:
                raise Irregular
            setters = scanner.setters = Setters(own, str(own))
            has_other_setters = True

    def _under(self, scanner: Scanner, setters: Setters, buffer: ReadBuffer, data: bytes, at: int) -> Fragment:
        syntax = sniff(data, at)
        pieces, at = regular.elements(
            data, at, _end_of_meta(data, at, syntax), self._scope(scanner, setters, syntax, "meta"), _AFTER_META
        )
        meta = joined([piece.fragment for piece in pieces])
        if text_of(dict(meta.facts), MEDIA_CLASS) == DICOMDIR:
            raise NotAnInstance
        scope = self._scope(scanner, setters, sniff(data, at), "data set")
        pieces, at = regular.elements(data, at, len(data), scope, _FIRST_PIXEL_DATA, _AFTER_META)
        if at == len(data) and at != buffer.size and buffer.peek(at, 1):
            raise Unfinished(at + 1)
        scanner.lengths.append(at)
        self._lengths.append(at)
        self.first_read = min(max(READ_AHEAD, sorted(self._lengths)[-2] * 9 // 8), _LONGEST_FIRST_READ)
        if pieces and at < len(data):
            pieces += _from_the_pixel_data_on(buffer, data, at, pieces[-1])
        return joined([meta, *[piece.fragment for piece in pieces]])

    def _scope(self, scanner: Scanner, setters: Setters, syntax: Syntax, part: str) -> Scope:
        key = syntax, part + setters.key
        if key not in scanner.scopes:
            context = replace(self._context, syntax=syntax).within(setters.header)
            setting = setting_of(context, zone_of(setters.header), self._exclusions, None)
            scanner.scopes[key] = Scope(scanner.budget, setting)
        return scanner.scopes[key]


def _end_of_meta(data: bytes, at: int, syntax: Syntax) -> int:
    """Where the file meta information ends. The data set after it may be in another syntax."""
    after_length = at + _META_LENGTH_SIZE
    if data.startswith(_META_LENGTH, at) and len(data) >= after_length:
        return min(after_length + int.from_bytes(data[at + SHORT_HEAD : after_length], "little"), len(data))
    return len(data) if syntax.order == "<" and data.startswith(b"\2\0", at) else at


def _from_the_pixel_data_on(buffer: ReadBuffer, data: bytes, at: int, before: Piece) -> list[Piece]:
    """The pieces of the pixel data and of what follows it, such as private groups, signatures and padding."""
    scope = before.following
    previous = before.last_tag
    pieces = []
    slot = scope.slots.get(data[at : at + SHORT_HEAD]) or regular.new_slot(data, at, scope)
    start, length = regular.value_of(slot, data, at)
    if slot.key in PIXEL_DATA and length:
        vr = slot.vr
        at = start + length
        previous = slot.tag
        if length == UNDEFINED_LENGTH:
            end, is_regular = extent_of_undefined(buffer, start, scope.setting.context.syntax, trusts_the_size=True)
            if end is None or not is_regular:
                raise Irregular
            vr = vr or "OB"  # It is encapsulated (PS3.5 A.4).
            at = end
        pieces.append(Piece(b"", 0, regular.bulk_fragment(slot, vr), scope, slot.tag, slot))
    if tail := buffer.peek(at, _LONGEST_TAIL):
        try:
            following, end = regular.elements(tail, 0, len(tail), scope, NO_LIMIT, previous)
        except Unfinished:
            raise Irregular from None
        if end != len(tail) or end == _LONGEST_TAIL:
            raise Irregular
        pieces += following
    return pieces

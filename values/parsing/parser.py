"""An encoded data set to its elements and items, undecoded, through the damage that writers and editors do."""

from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.limits import check_count
from dicomseek.values.parsing.buffers import reaches
from dicomseek.values.parsing.bulk_data import LONGEST_UNKNOWN, PIXEL_DATA, SEQUENCE_STARTS, is_bulk, is_sequence
from dicomseek.values.parsing.cursor import NOWHERE, OpenSet, Raw, RawSet
from dicomseek.values.parsing.fragments import extent_of_undefined
from dicomseek.values.parsing.heads import Head, key_of
from dicomseek.values.parsing.sequences import SequenceParser
from dicomseek.values.parsing.syntax import (
    DELIMITERS,
    SHORT_HEAD,
    Syntax,
    Truncated,
    sniff,
    tag_text,
)

_META_GROUP = 2


class Parser(SequenceParser):
    def meta_information(self) -> RawSet:
        """The elements of group 0002 that come next. Of two with one tag the first stands, as in DCMTK."""
        meta = OpenSet(sniff(self._buffer.peek(self.at, SHORT_HEAD)))
        while self._buffer.peek(self.at, 2) in (b"\2\0", b"\0\2"):
            meta.syntax = sniff(self._buffer.peek(self.at, SHORT_HEAD))
            if not (head := self._head(meta)) or head.tag >> 16 != _META_GROUP:
                break
            self._element(head, meta)
        return meta.elements

    def data_set(self, syntax: Syntax | None = None, meta: RawSet | None = None) -> RawSet:
        """Everything up to the end of the bytes. Without a syntax, the first element tells it."""
        top = OpenSet(syntax or sniff(b""), elements=meta or {})
        while start := self._buffer.peek(self.at, SHORT_HEAD):
            if not syntax and top.previous >> 16 <= _META_GROUP:  # Commands are implicit, whatever follows them.
                top.syntax = self._syntax_of_first(start)
            if not (head := self._head(top)):
                if not top.has_pixel_data and self._heads.is_cut_off(self.at, top.syntax, top.previous):
                    raise Truncated
                if not self._recover(top):
                    break
            elif head.tag in DELIMITERS:
                self._pass_stray(head)
            elif not self._top_level_element(head, top):
                break
        return top.elements

    def items(self, tag: int, vr: str | None, syntax: Syntax, depth: int) -> list[RawSet] | None:
        """All the bytes as the value of a sequence. None if they are not one."""
        return self._sequence(Head(tag, vr, self._buffer.size or 0, 0, syntax), OpenSet(syntax, depth))

    def _syntax_of_first(self, start: bytes) -> Syntax:
        """The syntax that a data set's first element shows. It is explicit too if that only lacks its VR."""
        found = sniff(start)
        as_explicit = None if found.explicit else self._heads.at(self.at, found.other, -1)
        return as_explicit.syntax if as_explicit and as_explicit.is_malformed else found

    def _top_level_element(self, head: Head, top: OpenSet) -> bool:
        """Read one element, and return whether anything can follow it."""
        if not head.tag >> 16:
            self._findings.defect("it holds command elements")
        try:
            self._element(head, top)
        except Truncated:
            if not top.has_pixel_data or not self._is_after_pixel_data(head, top):
                raise
            if key_of(head.tag) not in PIXEL_DATA:
                self._findings.defect(f"it is cut off in {tag_text(head.tag)}, after the pixel data", loses_bytes=True)
            return False
        return True

    @staticmethod
    def _is_after_pixel_data(head: Head, top: OpenSet) -> bool:
        """Whether the tags have come as far as the pixel data. A thumbnail's in mid-header does not count."""
        return max(head.tag, top.previous) >= int(min(PIXEL_DATA), 16)

    def _element(self, head: Head, within: OpenSet) -> None:
        """Read the value that follows a head into the open data set, and move on past it."""
        check_count(within.count)
        within.count += 1
        if head.syntax is not within.syntax or head.is_malformed or head.tag <= within.previous:
            self._note_oddities(head, within)
        key = key_of(head.tag)
        start = self._buffer.peek(head.start, 4) if head.length else b""
        value: bytes | list[RawSet] | None = None
        if key in PIXEL_DATA and head.length:
            vr = head.vr
            if vr is None and head.end is None:
                vr = "OB"  # It is encapsulated (PS3.5 A.4).
            self._keep(within, head, Raw(vr, None, head.syntax, head))
            within.has_pixel_data = True
            self.at = self._end_of_undefined(head) if head.end is None else head.end
            if head.end is not None and not reaches(self._buffer, head.end):
                raise Truncated
            return
        if is_sequence(key, head.vr, start):
            value = self._sequence(head, within)
        if value is None:
            end = head.end
            if end is None:
                end = self._end_of_undefined(head)
                length = end - head.start - SHORT_HEAD
            elif self._has_a_false_length(head, within):
                return
            else:
                length = head.length
            if is_bulk(key, head.vr, length, start) or (length > LONGEST_UNKNOWN and start in SEQUENCE_STARTS):
                self._findings.count(SHORT_HEAD)
                if not reaches(self._buffer, end):
                    raise Truncated
            else:
                self._findings.count(SHORT_HEAD + length)
                value = self._buffer.peek(head.start, length)
                if len(value) < length:
                    raise Truncated
            self.at = end
        self._keep(within, head, Raw(head.vr, value, head.syntax, head if value is None else None))

    def _note_oddities(self, head: Head, within: OpenSet) -> None:
        if head.is_malformed:
            self._findings.defect(f"{tag_text(head.tag)} has a malformed VR")
        if head.syntax is not within.syntax:
            self._findings.defect(f"{tag_text(head.tag)} is in the other VR encoding")
            within.syntax = head.syntax
        if head.tag <= within.previous and key_of(head.tag) not in within.elements:
            self._findings.defect(f"{tag_text(head.tag)} is out of order")

    def _keep(self, within: OpenSet, head: Head, raw: Raw) -> None:
        """Put an element into its data set. Of two with one tag the later stands, as in pydicom."""
        key = key_of(head.tag)
        within.previous = head.tag
        within.ends_in_a_sequence = isinstance(raw.value, list)
        if key in within.elements:
            is_meta = head.tag >> 16 == _META_GROUP
            which = "first" if is_meta else "last"
            self._findings.defect(f"{tag_text(head.tag)} occurs again, and its {which} value stands")
            if is_meta:
                return
            if within.depth:  # A missing delimiter is the likelier cause, and then both values are real.
                known = [tag for tag in (attributes.creator_tag(key), key) if tag in within.elements]
                within.displaced.append({tag: within.elements[tag] for tag in known})
        if self._findings.keeps:
            within.elements[key] = raw

    def _end_of_undefined(self, head: Head) -> int:
        end, is_regular = extent_of_undefined(self._buffer, head.start, head.syntax)
        if end is None:
            raise Truncated
        if not is_regular:
            self._findings.defect(f"{tag_text(head.tag)} has an undefined length and no regular items")
        return end

    def _has_a_false_length(self, head: Head, within: OpenSet) -> bool:
        """Whether an element's length is false. If so, it is left out and the cursor moves to the next element.

        If the length leads beyond the bytes and no element follows, they are taken to be cut off.
        """
        end = head.start + head.length
        size = self._buffer.size
        is_beyond_all = size is not None and end > size
        if not is_beyond_all and (end <= within.bound or self.at >= within.bound or self._heads.is_confirmed(head)):
            return False
        limit = within.bound if head.start <= within.bound <= (size or NOWHERE - 1) else None
        following = self._heads.next_after(head.start, limit, within.syntax, head.tag)
        resumed = limit if following is None else following
        if resumed is None:
            if is_beyond_all:
                raise Truncated
            return False
        self._findings.defect(f"{tag_text(head.tag)} has a false length, and is left out", loses_bytes=True)
        self._keep(within, head, Raw("UN", None, head.syntax))
        self.at = resumed
        return True

"""Sequences and items whose lengths and delimiters may disagree (PS3.5 7.5).

What really stands at a position counts for more than what a length says. An item's head begins an item, and an element
belongs to the data set in whose order of tags it fits. If it fits in both the item and the data set around it, the
parser guesses, and `best_reading` may try the other way.
"""

from abc import ABC, abstractmethod

from dicomseek.values.headers.limits import check_count, check_nesting
from dicomseek.values.parsing.buffers import reaches
from dicomseek.values.parsing.bulk_data import is_sequence
from dicomseek.values.parsing.cursor import NOWHERE, Cursor, OpenSet, RawSet
from dicomseek.values.parsing.heads import FURTHEST_LOOK, Head, key_of
from dicomseek.values.parsing.syntax import (
    DELIMITERS,
    ITEM,
    ITEM_END,
    ITEM_TO_FIRST_VR,
    SEQUENCE_END,
    SHORT_HEAD,
    Syntax,
    Truncated,
    tag_text,
)


class SequenceParser(Cursor, ABC):
    @abstractmethod
    def _element(self, head: Head, within: OpenSet) -> None: ...

    def _sequence(self, head: Head, parent: OpenSet) -> list[RawSet] | None:
        """Read a sequence, and return its items. None, with nothing consumed, if the value holds no data sets."""
        check_nesting(parent.depth)
        syntax = head.syntax.of_items(head.vr, self._buffer.peek(head.start, ITEM_TO_FIRST_VR))
        if head.length and not self._holds_data_sets(head, syntax):
            return None
        self._findings.count(SHORT_HEAD)
        name = tag_text(head.tag)
        end = head.end
        self.at = head.start
        items: list[RawSet] = []
        item = OpenSet(syntax, parent.depth + 1, head.tag, bound=parent.limit if end is None else end)
        count = 0
        is_closed = False
        while True:
            following = self._heads.at(self.at, syntax, -1)
            tag = following.tag if following else None
            if is_closed or (end is not None and self.at >= end):
                if tag != ITEM or not self._goes_on(parent):
                    if end is not None and self.at != end:
                        self._findings.defect(f"{name} has a false length")
                    return items
                self._findings.defect(f"{name} has items after its end")
                end = None
                is_closed = False
                item.bound = parent.limit
            elif end is None and self._is_left_open(tag, parent):
                self._findings.defect(f"{name} lacks its delimiter")
                return items
            if following and tag == SEQUENCE_END:
                if end is not None:
                    self._findings.defect(f"{name} has a length and a delimiter")
                self.at = following.start
                is_closed = True
                end = None
            elif following and tag == ITEM_END:
                is_parents = parent.depth > 0 and parent.end is None and end is None
                if is_parents and self._findings.guess(self.at, item.end is None):
                    self._findings.defect(f"{name} lacks its delimiter")
                    return items
                self._pass_stray(following)
            elif following and (tag == ITEM or (not count and (end is not None or following.tag <= head.tag))):
                check_count(count)
                count += 1
                item = OpenSet(item.syntax, item.depth, head.tag, bound=item.bound)
                self._item(following, item)
                if self._findings.keeps:
                    items += [item.elements, *item.displaced]
            elif following:
                if end is not None or head.end is None:
                    self._findings.defect(f"{name} {'lacks its delimiter' if end is None else 'has a false length'}")
                return items
            elif not self._recover(OpenSet(syntax, item.depth, previous=head.tag, bound=item.bound)):
                if end is None and head.end is not None:
                    return items
                raise Truncated

    def _holds_data_sets(self, head: Head, syntax: Syntax) -> bool:
        first = self._heads.at(head.start, syntax, -1)
        if head.vr == "SQ" or is_sequence(key_of(head.tag), None, b""):
            if head.end is None or not reaches(self._buffer, head.start + 1) or self._is_whole(first, head.end):
                return True
            return self._heads.next_after(head.start, head.end, syntax, -1) is not None
        # A private value may hold items of plain bytes, as encapsulated pixel data does.
        while first and first.tag == ITEM and not first.length and first.start < (head.end or NOWHERE):
            if first.start > head.start + FURTHEST_LOOK:
                return True
            first = self._heads.at(first.start, syntax, -1)
        if not first or first.tag != ITEM or first.end is None or not first.length:
            return True
        return self._is_whole(self._heads.at(first.start, syntax, -1), first.end)

    def _is_whole(self, first: Head | None, end: int) -> bool:
        """Whether the bytes up to `end` begin with an item or an element, or are cut off."""
        if self._buffer.size is not None and end > self._buffer.size:
            return True
        return bool(first and (first.tag in DELIMITERS or (first.end or 0) <= end or self._heads.is_confirmed(first)))

    def _is_left_open(self, following: int | None, parent: OpenSet) -> bool:
        """Whether a sequence of undefined length ends here only because what it is in does."""
        if self.at < parent.limit or following == SEQUENCE_END:
            return False
        return following != ITEM or not self._findings.guess(self.at, self.at > parent.limit)

    def _goes_on(self, parent: OpenSet) -> bool:
        """Whether an item that follows the end of a sequence is still one of its own."""
        return not parent.depth or (self.at != parent.limit and self._findings.guess(self.at, parent.end is not None))

    def _item(self, head: Head, item: OpenSet) -> None:
        """Read one item's elements into `item`. If the item lacks its head, `head` is its first element's."""
        self._findings.count(SHORT_HEAD)
        name = f"an item of {tag_text(item.sequence)}"
        if head.tag == ITEM:
            self.at = head.start
            item.end = head.end
        else:
            self._findings.defect(f"{name} lacks its head")
        is_open = item.end is None
        doubtful: list[int] = []
        while self.at != item.end or self.at < item.bound:
            following = self._head(item)
            if following and following.tag == ITEM_END and (is_open or self.at < item.limit):
                if not is_open:
                    self._findings.defect(f"{name} has a length and a delimiter")
                self.at = following.start
                if is_open or self.at >= item.limit:
                    return
                continue
            if self.at >= item.limit:
                if not following or following.tag in DELIMITERS or not self._continues(following, item):
                    break
            elif not following:
                if not self._recover(item):
                    self._findings.guesses += doubtful
                    raise Truncated
                continue
            elif following.tag in DELIMITERS:
                if following.tag != SEQUENCE_END or not self._is_extra(following, item):
                    break
                self._pass_stray(following)
                continue
            elif is_open and following.tag <= item.previous:
                if self._findings.guess(self.at, False):
                    break
            elif is_open and item.previous <= item.sequence < following.tag:
                # If neither the item nor its sequence is ever closed, this may be where they should have been.
                if self.at == self._findings.reversed_guess:
                    break
                doubtful.append(self.at)
            self._element(following, item)
        if self.at != item.end:
            if self.at >= item.bound:
                self._findings.guesses += doubtful
            self._findings.defect(f"{name} {'lacks its delimiter' if is_open else 'has a false length'}")

    def _continues(self, following: Head, item: OpenSet) -> bool:
        """Whether an element beyond the end that a length gives is still the item's."""
        if following.tag <= item.previous:
            return False
        if self.at < item.bound:  # Only the item's own length says that it has ended.
            is_likelier = following.tag <= item.sequence or self.at != item.end or item.bound < NOWHERE
        else:
            is_out_of_order_outside = following.tag <= item.sequence and item.depth == 1
            is_bound_false = self.at > item.bound and (item.end is None or self.at < item.end)
            is_likelier = is_out_of_order_outside or is_bound_false
        return self._findings.guess(self.at, is_likelier)

    def _is_extra(self, delimiter: Head, item: OpenSet) -> bool:
        """Whether a sequence's delimiter within an item is one too many, rather than the end of the item's sequence."""
        following = self._heads.at(delimiter.start, item.syntax, item.previous)
        tag = following.tag if following else -1
        if item.end is not None:
            is_likelier = item.ends_in_a_sequence and delimiter.start <= item.end
        else:
            is_likelier = item.ends_in_a_sequence and (tag == ITEM_END or item.previous < tag <= item.sequence)
        return self._findings.guess(self.at, is_likelier)

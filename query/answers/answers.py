"""An entity's header, cut to what was asked (PS3.4 C.4.1.1.3.2)."""

from dataclasses import replace
from datetime import tzinfo

from dicomseek.mappings.lifted import attribute_of, value_of
from dicomseek.query.answers.summary import MORE, summed_up
from dicomseek.query.answers.zones import in_zone, offset_text
from dicomseek.query.matcher import Matcher
from dicomseek.query.parsing.conditions import Condition
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.values.codecs import decoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.headers.borrowing import BORROWED, shared_loans, without_loans
from dicomseek.values.headers.header import (
    PARTS,
    Element,
    Header,
    elements_of,
    is_empty,
    items_of,
    note,
    tags_of,
    text_of,
    with_note,
    zone_of,
)
from dicomseek.values.headers.lookup import shown_elements


class Answering:
    """Makes the answers to one request."""

    def __init__(self, request: Request) -> None:
        self._request = request
        self._keys = [(key, _is_only_copied(key)) for key in _answered_keys(request)]
        self._item_conditions: dict[int, tuple[Condition, ...]] = {}

    def answer(self, variants: list[Header]) -> Header:
        """The answer for one entity, from its most frequent variant.

        A sequence comes from the first variant that has matching items, and borrowed values from all.
        """
        request = self._request
        first = variants[0]
        answer = (
            without_loans(first) if request.whole else {tag: first[tag] for tag in request.if_known if tag in first}
        )
        if len(variants) > 1:
            first = first | _loans_of_all(variants)
        for key, is_only_copied in self._keys:
            if is_only_copied:
                tag = key.attribute.key
                answer[tag] = first.get(tag) or _empty(key, tag, answer)
            elif not key.item:
                self._put(key, first, answer, None)
            else:
                for variant in variants:
                    if self._put(key, variant, answer, zone_of(variant)):
                        break
        if attributes.TIMEZONE in answer and not answer[attributes.TIMEZONE][1]:
            del answer[attributes.TIMEZONE]  # It is never returned empty.
        if target := request.parser.adjusted_zone:
            answer = in_zone(answer, first, zone_of(first) or request.archive_zone, target)
            answer[attributes.TIMEZONE] = ["SH", offset_text(target)]
        return answer

    def _put(self, key: Key, stored: Header, answer: Header, zone: tzinfo | None) -> bool:
        """Copy one attribute into the answer. Returns whether it has a value."""
        attribute = key.attribute
        if attribute.reach is Reach.ANY_DEPTH:
            return self._put_at_any_depth(key, stored, answer, zone)
        if attribute.reach is Reach.BORROWED and self._put_borrowed(key, stored, answer, zone):
            return True
        if attribute.has_field:
            answer[attribute.key] = stored.get(attribute.key) or _empty(key, attribute.key, answer)
            return True
        tags = tags_of(attribute, stored)
        if attribute.csa_entry:  # It comes with the whole header that holds it, and that header's creator.
            for tag in tags:
                answer |= {needed: stored[needed] for needed in (attributes.creator_tag(tag), tag) if needed in stored}
            return bool(tags)
        if attributes.is_creator(attribute.key) or (attribute.repeated_tags and tags):
            answer |= {tag: stored[tag] for tag in tags if tag not in answer}
            return True
        tag = _tag_in_answer(key, tags, answer)
        element = stored[tags[0]] if tags else _empty(key, tag, answer)
        if key.item:
            items = [item for stored_tag in tags for item in items_of(stored[stored_tag])]
            element = ["SQ", self._items(key.item, items, zone)]
        answer[tag] = element
        return bool(element[1])

    def _put_borrowed(self, key: Key, stored: Header, answer: Header, zone: tzinfo | None) -> bool:
        """Put the values that an attribute borrows into the answer. Returns whether there were any to put.

        It borrows only where it has no value of its own, and a whole header is left as it is stored.
        """
        attribute = key.attribute
        if attribute.csa_entry or (self._request.whole and attribute.key not in attributes.DERIVED):
            return False
        found = shown_elements(attribute, stored)
        own = elements_of(attribute, stored)
        if len(found) == len(own):
            return False
        if key.item or any(element[0] == "SQ" for element in found):
            items = [item for element in found for item in items_of(element)]
            element: Element = ["SQ", self._items(key.item, items, zone) if key.item else items]
        else:
            element = summed_up(attribute, (value_of(borrowed) or MORE for borrowed in found))
            if own and not is_empty(attribute, own[0]):
                element = with_note(own[0], PARTS, note(element, PARTS))
        put(key, element, answer)
        return True

    def _put_at_any_depth(self, key: Key, stored: Header, answer: Header, zone: tzinfo | None) -> bool:
        """Copy the matching values with the sequences and items that hold them. Returns whether there are any."""
        reach = Reach.EVERY_GROUP if key.attribute.repeated_tags else Reach.OWN
        here = replace(key, attribute=replace(key.attribute, reach=reach))
        conditions = self._request.parser.conditions((here,), top=False)
        matcher = Matcher(zone or self._request.archive_zone)

        def add(header: Header, cut: Header) -> bool:
            is_here = bool(tags_of(here.attribute, header)) and matcher.all_hold(conditions, header)
            found = is_here and self._put(here, header, cut, zone)
            for tag, element in header.items():
                cut_items = []
                for item in items_of(element):
                    cut_item: Header = {}
                    if add(item, cut_item):
                        cut_items.append(cut_item)
                if not cut_items:
                    continue
                if attributes.needs_creator(tag) and (creator := attributes.creator_tag(tag)) in header:
                    cut[creator] = header[creator]
                # Another key has asked for this sequence too. Only the whole of it answers both.
                cut[tag] = element if tag in cut else ["SQ", cut_items]
                found = True
            return found

        return add(stored, answer)

    def _items(self, keys: tuple[Key, ...], items: list[Header], zone: tzinfo | None) -> list[Header]:
        """The items that match these keys, each cut to what the keys ask for."""
        if id(keys) not in self._item_conditions:
            self._item_conditions[id(keys)] = self._request.parser.conditions(keys, top=False)
        matcher = Matcher(zone or self._request.archive_zone)
        cut: list[Header] = []
        for item in items:
            if matcher.all_hold(self._item_conditions[id(keys)], item):
                cut.append({})
                for key in keys:
                    self._put(key, item, cut[-1], zone)
        return cut


def _answered_keys(request: Request) -> list[Key]:
    """The keys whose attributes an answer takes from the entity's headers, in the order in which they are put."""
    keys = [key for key in request.returned + request.keys if key.attribute.level <= request.level]
    keys = [key for key in keys if not isinstance(key.attribute, Concept)]  # Those are added afterwards.
    keys = [key for key in keys if key.attribute.key != attributes.TIMEZONE or not key.text.strip("* ")]
    return sorted(keys, key=lambda key: key.attribute.reach is Reach.ANY_DEPTH)


def _is_only_copied(key: Key) -> bool:
    return key.attribute.has_field and key.attribute.reach is Reach.OWN and not key.item


def copied_tags(request: Request) -> set[str]:
    """The tags under which each answer has just the element of the most frequent header, if that has one."""
    if request.parser.adjusted_zone:
        return set()
    keys = _answered_keys(request)
    copied = {key.attribute.key for key in keys} | request.if_known
    changed = {key.attribute.key for key in keys if not _is_only_copied(key)}
    from_below = {attribute.key for attribute in request.from_below}
    return copied - changed - from_below - {attributes.TIMEZONE}


def _loans_of_all(variants: list[Header]) -> Header:
    """What the attributes of a series or study borrow in any of its variants."""
    loans = []
    for header in variants:
        loans += [(attribute_of(tag), element) for tag, element in header.items() if tag.startswith(BORROWED)]
    return shared_loans({}, loans)


def put(key: Key, element: Element, answer: Header) -> None:
    answer[_tag_in_answer(key, [], answer)] = element


def _empty(key: Key, tag: str, answer: Header) -> Element:
    if key.attribute.key in attributes.DERIVED:
        return [key.attribute.vr or "UN", ""]
    vr = key.vr if key.vr and not key.attribute.vr else decoding.dictionary_vr(tag, answer)
    return [vr, [] if vr == "SQ" else ""]


def _tag_in_answer(key: Key, stored_tags: list[str], answer: Header) -> str:
    """The tag under which an attribute is returned.

    A private one goes in the block that it was asked in, else its own, else the first free one, with its creator.
    """
    attribute = key.attribute
    if not attribute.creator:
        return f"{attribute.tag:08X}"
    group = attribute.key[:4]
    offset = attribute.key[-2:]
    blocks = [tag[4:6] for tag in (key.tag, *stored_tags) if tag] + [f"{block:02X}" for block in range(0x10, 0x100)]
    usable = (block for block in blocks if text_of(answer, f"{group}00{block}") in ("", attribute.creator))
    block = next(usable, blocks[0])
    answer[f"{group}00{block}"] = ["LO", attribute.creator]
    return group + block + offset

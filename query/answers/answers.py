"""An entity's header, cut to what was asked (PS3.4 C.4.1.1.3.2)."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import tzinfo

from dicomseek.mappings.lifted import value_of
from dicomseek.query.answers.summary import MORE, summed_up
from dicomseek.query.matcher import SOME_DAY, Matcher
from dicomseek.query.parsing.conditions import Condition
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import Request
from dicomseek.values.codecs import decoding
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import Reach
from dicomseek.values.headers.header import (
    PARTS,
    Element,
    Header,
    elements_of,
    is_empty,
    items_of,
    note,
    split_values,
    tags_of,
    text_of,
    with_note,
    zone_of,
)
from dicomseek.values.headers.lookup import whole_elements
from dicomseek.values.scalars import times
from dicomseek.values.scalars.mending import mended


class Answering:
    """Makes the answers to one request."""

    def __init__(self, request: Request) -> None:
        self._request = request
        keys = [key for key in request.returned + request.keys if key.attribute.level <= request.level]
        self._keys = [key for key in keys if key.attribute.key != attributes.TIMEZONE or not key.text.strip("* ")]
        self._keys.sort(key=lambda key: key.attribute.reach is Reach.ANY_DEPTH)
        self._item_conditions: dict[int, tuple[Condition, ...]] = {}

    def answer(self, variants: list[Header]) -> Header:
        """From the most frequent variant; but a sequence comes from the first one that has matching items."""
        request, first = self._request, variants[0]
        answer = dict(first) if request.whole else {tag: first[tag] for tag in request.if_known if tag in first}
        for key in self._keys:
            for variant in variants:
                if self._put(key, variant, answer, zone_of(variant) if key.item else None) or not key.item:
                    break
        if attributes.TIMEZONE in answer and not answer[attributes.TIMEZONE][1]:
            del answer[attributes.TIMEZONE]  # It is never returned empty.
        if target := request.parser.adjusted_zone:
            answer = _shifted(answer, first, zone_of(first) or request.archive_zone, target)
            answer[attributes.TIMEZONE] = ["SH", _offset_text(target)]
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
            answer |= {one: stored[one] for tag in tags for one in (attributes.creator_tag(tag), tag) if one in stored}
            return bool(tags)
        if attributes.is_creator(attribute.key):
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
        """Only where the attribute has no value of its own, and never into a whole header."""
        attribute = key.attribute
        if attribute.csa_entry or (self._request.whole and attribute.key not in attributes.DERIVED):
            return False
        found, own = whole_elements(attribute, stored), elements_of(attribute, stored)
        if len(found) == len(own):
            return False
        if key.item or any(element[0] == "SQ" for element in found):
            items = [item for element in found for item in items_of(element)]
            element: Element = ["SQ", self._items(key.item, items, zone) if key.item else items]
        else:
            element = summed_up(attribute, (value_of(one) or MORE for one in found))
            if own and not is_empty(attribute, own[0]):
                element = with_note(own[0], PARTS, note(element, PARTS))
        put(key, element, answer)
        return True

    def _put_at_any_depth(self, key: Key, stored: Header, answer: Header, zone: tzinfo | None) -> bool:
        """The matching values, in the sequences and items that hold them."""
        here = replace(key, attribute=replace(key.attribute, reach=Reach.OWN))
        conditions = self._request.parser.conditions((here,), top=False)
        matcher = Matcher(zone or self._request.archive_zone)

        def add(header: Header, cut: Header) -> bool:
            is_here = bool(tags_of(here.attribute, header)) and matcher.all_hold(conditions, header)
            found = is_here and self._put(here, header, cut, zone)
            for tag, element in header.items():
                if items := [part for item in items_of(element) for part in [Header()] if add(item, part)]:
                    creator = attributes.creator_tag(tag) if attributes.needs_creator(tag) else ""
                    cut |= {creator: header[creator]} if creator in header else {}
                    cut[tag], found = element if tag in cut else ["SQ", items], True
            return found

        return add(stored, answer)

    def _items(self, keys: tuple[Key, ...], items: list[Header], zone: tzinfo | None) -> list[Header]:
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


def put(key: Key, element: Element, answer: Header) -> None:
    answer[_tag_in_answer(key, [], answer)] = element


def _empty(key: Key, tag: str, answer: Header) -> Element:
    if key.attribute.key in attributes.DERIVED:
        return [key.attribute.vr or "UN", ""]
    vr = key.vr if key.vr and not key.attribute.vr else decoding.dictionary_vr(tag, answer)
    return [vr, [] if vr == "SQ" else ""]


def _tag_in_answer(key: Key, stored_tags: list[str], answer: Header) -> str:
    """A private attribute goes in the block that it was asked in, else its own, else the first one free."""
    attribute = key.attribute
    if not attribute.creator:
        return f"{attribute.tag:08X}"
    group, offset = attribute.key[:4], attribute.key[-2:]
    blocks = [tag[4:6] for tag in (key.tag, *stored_tags) if tag] + [f"{block:02X}" for block in range(0x10, 0x100)]
    block = next((b for b in blocks if text_of(answer, f"{group}00{b}") in ("", attribute.creator)), blocks[0])
    answer[f"{group}00{block}"] = ["LO", attribute.creator]
    return group + block + offset


def _offset_text(zone: tzinfo) -> str:
    minutes = times.to_local(0, zone) // times.MINUTE
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}{abs(minutes) % 60:02}"


def _shifted(answer: Header, stored: Header, source: tzinfo, target: tzinfo) -> Header:
    """The answer on another zone's clock. A date moves only together with its time."""
    shifted = dict(answer)
    for tag, (vr, value, *_) in answer.items():
        if vr == "SQ":
            shifted[tag] = [vr, [_shifted(item, item, source, target) for item in value]]
        elif vr == "DT" and value:
            shifted[tag] = [
                vr,
                "\\".join(_shifted_datetime(one, source, target) for one in split_values(value, vr)),
            ]
        elif vr == "TM" and value:
            date = attributes.date_of(attributes.public(tag))
            dates = split_values(text_of(stored, date.key), "DA") if date else []
            dates, clocks = _shifted_pairs(dates, split_values(value, vr), source, target)
            shifted[tag] = [vr, "\\".join(clocks)]
            if date and date.key in answer:
                shifted[date.key] = ["DA", "\\".join(dates)]
    return shifted


def _shifted_pairs(
    dates: Sequence[str], clocks: Sequence[str], source: tzinfo, target: tzinfo
) -> tuple[list[str], list[str]]:
    new_dates, new_clocks = list(dates), list(clocks)
    for position, clock in enumerate(clocks):
        if time := times.time_span(clock := mended("TM", clock)):
            day = times.date_span(mended("DA", dates[position])) if position < len(dates) else None
            moment = times.shift((day.first if day else SOME_DAY) + time.first, source, target)
            new_clocks[position] = times.dicom_time(moment, like=clock)
            if day:
                new_dates[position] = times.dicom_date(moment)
    return new_dates, new_clocks


def _shifted_datetime(text: str, source: tzinfo, target: tzinfo) -> str:
    parsed = times.datetime_span(valid := mended("DT", text))
    if not parsed or parsed[1] or len(text) <= len("YYYYMMDD"):
        return text
    moment = times.shift(parsed[0].first, source, target)
    return times.dicom_date(moment) + times.dicom_time(moment, like=valid[8:])

"""Several values of one attribute as one element of an answer."""

from collections.abc import Iterable

from dicomseek.mappings.lifted import MOST_VALUES, Value, in_order
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.headers.header import PARTS, Element, with_note
from dicomseek.values.scalars import numbers

_TEXT = "UT"
MORE = Value(_TEXT, "…")
"""Stands for values that are not known."""


def summed_up(attribute: Attribute, found: Iterable[Value]) -> Element:
    """One element with all these values, as text where a list of values would misstate them.

    Its note has each value by itself, if all are known.
    """
    found = set(found)
    known = in_order(value for value in found if value.text and value != MORE)
    values = list({_meaning(value): value for value in known}.values())
    element = _element(attribute, values, MORE in found)
    return with_note(element, PARTS, None if MORE in found else [value.element for value in values])


def _meaning(value: Value) -> object:
    """What two spellings of one value have in common."""
    if value.vr in vrs.NUMBERS:
        parsed = tuple(map(numbers.number, value.text.split("\\")))
        if None not in parsed:
            return parsed
    return _shown(value)


def _shown(value: Value) -> str:
    return value.as_text.rstrip(" \0") or value.text


def _element(attribute: Attribute, values: list[Value], has_more: bool) -> Element:
    texts = list(map(_shown, values))
    if has_more or len(texts) > MOST_VALUES:
        parts = [*texts[:1], MORE.text]
        if len(texts) > 1:
            parts.append(texts[-1])
        return [_TEXT, " ".join(parts)]
    if not values:
        return [attribute.vr if attribute.vr in vrs.ALL else "US", ""]
    if len(values) == 1:
        return values[0].element
    vr = values[0].vr
    if vr in vrs.SINGLE_VALUED | vrs.BINARY or any(value.vr != vr or "\\" in value.text for value in values):
        return [_TEXT, " | ".join(texts)]
    return [vr, "\\".join(texts)]

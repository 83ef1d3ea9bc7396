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
    """What a list of values would misstate is given as text. The note has all the values, if they are known."""
    found = set(found)
    values = list({_meaning(value): value for value in in_order(v for v in found if v.text and v != MORE)}.values())
    element = _element(attribute, values, MORE in found)
    return with_note(element, PARTS, None if MORE in found else [value.element for value in values])


def _meaning(value: Value) -> object:
    if value.vr in vrs.NUMBERS and None not in (found := tuple(map(numbers.number, value.text.split("\\")))):
        return found
    return value.as_text.rstrip(" \0") or value.text


def _element(attribute: Attribute, values: list[Value], has_more: bool) -> Element:
    texts = [value.as_text.rstrip(" \0") or value.text for value in values]
    if has_more or len(texts) > MOST_VALUES:
        return [_TEXT, " ".join([*texts[:1], MORE.text, *texts[1:][-1:]])]
    if len(texts) < 2:
        return values[0].element if values else [attribute.vr if attribute.vr in vrs.ALL else "US", ""]
    vr = values[0].vr
    if vr in vrs.SINGLE_VALUED | vrs.BINARY or any(value.vr != vr or "\\" in value.text for value in values):
        return [_TEXT, " | ".join(texts)]
    return [vr, "\\".join(texts)]

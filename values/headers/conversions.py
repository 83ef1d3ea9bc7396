"""How the value of one attribute reads as that of another. Each function gives DICOM's text, or "" for no value."""

from collections.abc import Callable, Iterator
from decimal import Decimal

from dicomseek.values.dictionary import coded_terms
from dicomseek.values.dictionary.attributes import Attribute
from dicomseek.values.dictionary.codes import Code
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import derived
from dicomseek.values.headers.code_items import CODE_MEANING, code_of
from dicomseek.values.headers.header import Element, items_of, meanings, split_values, text_of
from dicomseek.values.scalars import numbers, times
from dicomseek.values.scalars.mending import mended
from dicomseek.values.scalars.numbers import Number

Conversion = Callable[[Attribute, Element], str]

_BILLION = 10**9
_DATE_LENGTH = len("YYYYMMDD")


def _joined(values: list[str]) -> str:
    return "\\".join(filter(None, values))


def _numbers_in(attribute: Attribute, element: Element) -> list[Number]:
    meant = meanings(attribute, element, None)
    found = [number for kind, number in meant if kind is Kind.NUMBER and number is not None]
    if element[0] == "FL":  # Or 0.001 would be lent as 0.0010000000474974513.
        return [float(numbers.single_precision_text(number)) for number in found]
    return found


def same_numbers(attribute: Attribute, element: Element) -> str:
    return _joined([numbers.number_text(number) for number in _numbers_in(attribute, element)])


def thousandths(attribute: Attribute, element: Element) -> str:
    """A number of micro-units in milli-units. It is divided as a decimal, which adds no noise."""
    divided = [float(Decimal(str(number)) / 1000) for number in _numbers_in(attribute, element)]
    return _joined([numbers.number_text(number) for number in divided])


def b_value_of_ge(attribute: Attribute, element: Element) -> str:
    """The first value, to which some versions add a billion."""
    found = _numbers_in(attribute, element)
    if not found:
        return ""
    return numbers.number_text(found[0] % _BILLION if found[0] >= _BILLION else found[0])


def plane(attribute: Attribute, element: Element) -> str:
    return derived.image_plane(_numbers_in(attribute, element))


def same_text(attribute: Attribute, element: Element) -> str:
    return _joined([text for kind, text in meanings(attribute, element, None) if kind is Kind.TEXT])


def _local_datetimes(element: Element) -> Iterator[str]:
    """Each valid DT value as it is written, less its offset from UTC."""
    for value in split_values(text_of({"": element}, ""), "DT"):
        valid = mended("DT", value)
        if times.datetime_span(valid):
            yield valid.partition("+")[0].partition("-")[0]


def date_part(_: Attribute, element: Element) -> str:
    return _joined([text[:_DATE_LENGTH] for text in _local_datetimes(element) if len(text) >= _DATE_LENGTH])


def time_part(_: Attribute, element: Element) -> str:
    return _joined([text[_DATE_LENGTH:] for text in _local_datetimes(element)])


def code_meaning(_: Attribute, sequence: Element) -> str:
    """The meaning of each code, or its value if it states none."""
    return _joined([text_of(item, CODE_MEANING) or code_of(item).value for item in items_of(sequence)])


def _as_term(term_of: Callable[[Code], str]) -> Conversion:
    def convert(_: Attribute, sequence: Element) -> str:
        return _joined([term_of(code_of(item)) for item in items_of(sequence)])

    return convert


body_part = _as_term(coded_terms.body_part)
view = _as_term(coded_terms.view)
side = _as_term(coded_terms.side)

"""The values that an attribute borrows: its own from functional groups, and those of its equivalents."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache

from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.attributes import IMAGE_PLANE, Attribute
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.dictionary.vr import Kind
from dicomseek.values.headers import derived
from dicomseek.values.headers.header import (
    AS_TEXT,
    CSA_ENTRIES,
    Element,
    Header,
    attribute_at,
    holds_items,
    is_empty,
    items_of,
    meanings,
    note,
)
from dicomseek.values.scalars import numbers
from dicomseek.values.scalars.numbers import Number

FUNCTIONAL_GROUPS = ("52009229", "52009230")
# A frame may name the classic image that it would be, which is no name of the enhanced object.
_NEVER_BORROWED = frozenset({"00080016", "00080018", *FUNCTIONAL_GROUPS, *attributes.NEVER_MATCHED})

# The classic attribute, and the one that has its place in PS3.3's macros: MR Echo (C.8.13.5.4) and CT Exposure
# (C.8.15.3.8). The units are the same.
_PAIRS = (
    ("EchoTime", "EffectiveEchoTime"),
    ("ExposureTime", "ExposureTimeInms"),
    ("XRayTubeCurrent", "XRayTubeCurrentInmA"),
    ("Exposure", "ExposureInmAs"),
)
# docs/matching.md names the sources of these.
_B_VALUES = (
    "0019[SIEMENS MR HEADER]0C",
    "CSA.B_value",
    "2001[Philips Imaging DD 001]03",
    "0065[Image Private Header]09",  # UIH
)
# Its first value, to which some versions add a billion.
_B_VALUE_OF_GE = "0043[GEMS_PARM_01]39"
_BILLION = 10**9
# The MR Image Module (C.8.3.1) has COL, and the MR FOV/Geometry Macro (C.8.13.5.3) has COLUMN.
PHASE_ENCODING = "00181312"
USUAL_SPELLING = "COL"
OTHER_SPELLING = "COLUMN"

Convert = Callable[[list[Number]], str]
Loan = tuple[Attribute, Element]
"""An attribute, and what it borrows."""


def _same(values: list[Number]) -> str:
    return "\\".join(map(numbers.number_text, values))


def _without_the_billion(values: list[Number]) -> str:
    return _same([value % _BILLION if value >= _BILLION else value for value in values[:1]])


@cache
def _equivalents() -> list[tuple[Attribute, Attribute, Convert]]:
    """Which attribute lends to which, and how."""
    named = attributes.named
    equivalents: list[tuple[Attribute, Attribute, Convert]] = []
    for classic, enhanced in _PAIRS:
        equivalents.append((named(classic), named(enhanced), _same))
        equivalents.append((named(enhanced), named(classic), _same))
    b_value = named("DiffusionBValue")
    for private in _B_VALUES:
        equivalents.append((named(private), b_value, _same))
    equivalents.append((named(_B_VALUE_OF_GE), b_value, _without_the_billion))
    equivalents.append((named("ImageOrientationPatient"), IMAGE_PLANE, derived.image_plane))
    return equivalents


@cache
def _borrowers() -> dict[str, list[tuple[Attribute, Convert]]]:
    found: defaultdict[str, list[tuple[Attribute, Convert]]] = defaultdict(list)
    for lender, borrower, convert in _equivalents():
        found[lender.key.upper()].append((borrower, convert))
    return dict(found)


def lenders_to(attribute: Attribute) -> list[Attribute]:
    return [lender for lender, borrower, _ in _equivalents() if borrower.key == attribute.key]


def can_borrow(attribute: Attribute) -> bool:
    return attribute.level is Level.INSTANCE and attribute.key not in _NEVER_BORROWED


def has_equivalents(attribute: Attribute) -> bool:
    return attribute.key.upper() in _borrowers() or attribute.key == PHASE_ENCODING


def loans_of(attribute: Attribute, element: Element, in_groups: bool) -> Iterator[Loan]:
    """What an element at the top level or in functional groups lends. Only one with a field lends to itself."""
    vr, value, *_ = element
    if attribute.key == PHASE_ENCODING and isinstance(value, str) and value.strip() == OTHER_SPELLING:
        yield attribute, ["CS", USUAL_SPELLING]
    elif in_groups and attribute.has_field and can_borrow(attribute) and not is_empty(attribute, element):
        if text := note(element, AS_TEXT):
            yield attribute, [vr, value, {AS_TEXT: text}]
        else:
            yield attribute, [vr, value]
    for borrower, convert in _borrowers().get(attribute.key.upper(), ()):
        meant = meanings(attribute, element, None)
        found = [number for kind, number in meant if kind is Kind.NUMBER and number is not None]
        if vr == "FL":  # Or 0.001 would be lent as 0.0010000000474974513.
            found = [float(numbers.single_precision_text(number)) for number in found]
        if text := convert(found):
            yield borrower, [borrower.vr if borrower is IMAGE_PLANE else "DS", text]


def loans_in(header: Header, in_groups: bool = False) -> Iterator[Loan]:
    """All that a header's elements lend, with those in its functional groups."""
    for tag, element in header.items():
        attribute = attribute_at(tag, header)
        for name, entry in (note(element, CSA_ENTRIES) or {}).items():
            yield from loans_of(attributes.csa(name), entry, in_groups)
        if not holds_items(attribute, element):
            yield from loans_of(attribute, element, in_groups)
        elif in_groups or tag in FUNCTIONAL_GROUPS:
            for item in items_of(element):
                yield from loans_in(item, in_groups=True)

"""The content items of a structured report (PS3.3 C.17.3), and their values. A malformed item just has less to give."""

from collections.abc import Iterator
from functools import lru_cache

from dicomseek.values.dictionary import codes, concepts
from dicomseek.values.dictionary.concepts import CONTENT_SEQUENCE, Aspect, Concept, ConceptName, Scope
from dicomseek.values.headers.code_items import CODE_MEANING, code_of
from dicomseek.values.headers.header import Element, Header, items_at, split_values, text_of
from dicomseek.values.scalars import numbers
from dicomseek.values.scalars.mending import mended
from dicomseek.values.scalars.units import unit_of

VALUE_TYPE = "0040A040"
CONCEPT_NAME = "0040A043"
CONTAINER = "CONTAINER"

_CONCEPT_CODE = "0040A168"
_MEASURED_VALUE = "0040A300"
_NUMERIC_VALUE = "0040A30A"
_FLOATING_POINT_VALUE = "0040A161"
_UNITS = "004008EA"
_REFERENCED_SOP = "00081199"
_REFERENCED_INSTANCE = "00081155"
_BY_REFERENCE = "0040DB73"
# The value is taken from whichever of these an item has, since real reports misspell their value types.
_PLAIN_VALUES = {
    "0040A160": "UT",  # Text Value
    "0040A123": "PN",  # Person Name
    "0040A120": "DT",  # DateTime
    "0040A121": "DA",  # Date
    "0040A122": "TM",  # Time
    "0040A124": "UI",  # UID
    "00700023": "CS",  # Graphic Type, of coordinates
    "0040A130": "CS",  # Temporal Range Type
}
_TYPES_WITH_A_NAME = frozenset({"TEXT", "NUM", "CODE", "DATETIME", "DATE", "TIME", "UIDREF", "PNAME"})
_OTHER_TYPES = frozenset({"COMPOSITE", "IMAGE", "WAVEFORM", "SCOORD", "SCOORD3D", "TCOORD", CONTAINER, "TABLE"})


def _first(item: Header, tag: str) -> Header:
    """The first item of a sequence, or an empty one."""
    items = items_at(item, tag)
    return items[0] if items else {}


def children_of(item: Header) -> list[Header]:
    return items_at(item, CONTENT_SEQUENCE)


def is_a_report(header: Header) -> bool:
    """Whether the header is the root of a tree."""
    return CONTENT_SEQUENCE in header


def written_name_of(item: Header) -> tuple[codes.Code, str]:
    """The code and the meaning of the item's concept name, as they are stored."""
    name = _first(item, CONCEPT_NAME)
    return code_of(name), text_of(name, CODE_MEANING)


def name_of(item: Header) -> ConceptName | None:
    code, meaning = written_name_of(item)
    return concepts.name_of(code, meaning) if code.value or meaning else None


def below(item: Header) -> Iterator[Header]:
    """All the items below one, in the order of the document."""
    for child in children_of(item):
        yield child
        if CONTENT_SEQUENCE in child:
            yield from below(child)


def named_items(scope: Scope, holder: Header) -> list[tuple[ConceptName, Header]]:
    """The items that a step looks at, each with its name. Those that have none are left out."""
    items = [] if scope is Scope.ITSELF else list(below(holder))
    if scope is Scope.ITSELF or (scope is Scope.REPORT and is_a_report(holder)):
        items.insert(0, holder)
    return [(name, item) for item in items if (name := name_of(item))]


def items_named(concept: Concept, holder: Header) -> list[Header]:
    return [item for name, item in named_items(concept.scope, holder) if concept.fits(name)]


def elements_of(concept: Concept, holder: Header) -> list[Element]:
    """What a step stands for: a sequence of its items if another step follows, and else an element for each."""
    items = items_named(concept, holder)
    if concept.vr == "SQ":
        return [["SQ", items]]
    return [element for item in items if (element := aspect_of(item, concept))]


def aspect_of(item: Header, concept: Concept) -> Element | None:
    """What the concept asks of the item, if it has that."""
    if concept.aspect is Aspect.VALUE:
        return value_of(item)
    if concept.aspect is Aspect.CODE:
        return code_in(item)
    if concept.aspect is Aspect.UNIT:
        unit = unit_in(item)
        return ["UC", unit] if unit else None
    kind, measure = measure_in(item)
    if concept.aspect is Aspect.SIZE:
        return measure or value_of(item)
    return measure if kind == concept.kind_of_unit else None


def value_of(item: Header) -> Element | None:
    """The item's value. That of a code or a container is its meaning, and that of a reference the instance's UID."""
    if _MEASURED_VALUE in item or _NUMERIC_VALUE in item:
        number = _number_in(item)
        return ["DS", number] if number else None
    if coded := _first(item, _CONCEPT_CODE):
        text = text_of(coded, CODE_MEANING) or code_of(coded).value
        return ["UT", text] if text else None
    for tag, vr in _PLAIN_VALUES.items():
        if text := text_of(item, tag):
            return [vr, text]
    if uid := text_of(_first(item, _REFERENCED_SOP), _REFERENCED_INSTANCE):
        return ["UI", uid]
    if text_of(item, VALUE_TYPE) == CONTAINER:
        code, meaning = written_name_of(item)
        return ["UT", meaning or code.value] if meaning or code.value else None
    return None


def _measured(item: Header) -> Header:
    """Where the item has its number and unit. Some writers leave the sequence around them out."""
    return _first(item, _MEASURED_VALUE) or item


def _number_in(item: Header) -> str:
    measured = _measured(item)
    return text_of(measured, _NUMERIC_VALUE) or text_of(measured, _FLOATING_POINT_VALUE)


def unit_in(item: Header) -> str:
    """The code of the unit of the item's number. Empty if it has no number."""
    return code_of(_first(_measured(item), _UNITS)).value if _number_in(item) else ""


def measure_in(item: Header) -> tuple[str, Element | None]:
    """The kind of the item's unit, and its number in the base units. None if either is missing or is not understood."""
    kind, text = _converted(_number_in(item), unit_in(item))
    return kind, ["DS", text] if text else None


@lru_cache(maxsize=1024)
def _converted(stored: str, written_unit: str) -> tuple[str, str]:
    """The kind of unit and the numbers in its base units. The exposures of a report repeat most of their numbers."""
    unit = unit_of(written_unit)
    if not unit:
        return "", ""
    texts = []
    for text in split_values(stored, "DS"):
        number = numbers.number(mended("DS", text))
        converted = None if number is None else unit.in_base_units(number)
        if converted is not None:
            texts.append(repr(converted))
    return unit.kind, "\\".join(texts)


def code_in(item: Header) -> Element | None:
    """Each way to write the item's coded value: with its scheme and without, and a SNOMED code in both its forms."""
    stored = code_of(_first(item, _CONCEPT_CODE))
    if not stored.value:
        return None
    forms = [stored]
    if stored.scheme in codes.SNOMED_SCHEMES:
        for value in filter(None, (stored.value, codes.other_form(stored.value))):
            forms.append(codes.Code(value, codes.SNOMED_CT if value.isdigit() else "SRT"))
    texts = [text for value, scheme in forms for text in (value, f"{scheme}:{value}")]
    return ["UC", "\\".join(dict.fromkeys(texts))]


def is_malformed(item: Header) -> bool:
    """Whether the item breaks the rules so that a key may miss it."""
    if _BY_REFERENCE in item:
        return False
    if len(items_at(item, CONCEPT_NAME)) > 1 or len(items_at(item, _MEASURED_VALUE)) > 1:
        return True
    if CONTENT_SEQUENCE in item and item[CONTENT_SEQUENCE][0] != "SQ":
        return True
    value_type = text_of(item, VALUE_TYPE)
    if value_type in _TYPES_WITH_A_NAME:
        return name_of(item) is None
    return value_type not in _OTHER_TYPES

"""The keys of an identifier, from a header or from what a person typed."""

import re
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

from dicomseek.settings.errors import InvalidKey
from dicomseek.values.dictionary import attributes, concepts
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.dictionary.attributes import Attribute, Reach
from dicomseek.values.dictionary.concepts import Concept
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import (
    AS_TEXT,
    GUESSED,
    Element,
    Header,
    attribute_at,
    is_left_out,
    note,
    text_of,
)
from dicomseek.values.parsing.bulk_data import PIXEL_DATA
from dicomseek.values.scalars import numbers
from dicomseek.values.text.charsets import character_set

MAX_DEPTH = 32

_EXPRESSION = re.compile(r"((?:\[[^\]]*\]|[^=<>!\[])*)(?:(<=|>=|!=|=|<|>)(.*))?", re.DOTALL)
# A dot in a creator's name, or the one in CSA.B_value, separates nothing. Two dots stay with the next step.
_DOT = re.compile(r"(?:(?<!\bCSA)(?<!\.)\.(?!\.)|(?<=[^.])(?=\.\.))(?![^\[]*\])", re.IGNORECASE)
_STEP = re.compile(r"(\.\.)?(.*?)(?:#(\d{1,6}))?", re.DOTALL | re.ASCII)
_SURROGATE = re.compile("[\ud800-\udfff]")
_LONGEST_PATH = 4096
_DERIVED_BY_NAME = {attribute.keyword.lower(): attribute for attribute in attributes.DERIVED.values()}
_NUMBER_LAYOUTS = {2: ("<H", "<h"), 4: ("<L", "<l", "<f"), 8: ("<d", "<q")}


@dataclass(frozen=True, slots=True)
class Key:
    attribute: Attribute
    text: str = ""
    operator: str = "="
    item: "tuple[Key, ...] | None" = None
    """The keys in a sequence's one item."""
    tag: str = ""
    """The tag it was asked by, if any, which a private attribute is answered under."""
    vr: str = ""
    """The VR that the request gave it, if any."""
    other_readings: tuple[str, ...] = ()
    """What else the bytes of a key of unknown VR may mean."""
    typed: bool = False
    """Whether it was typed as text, where commas and ISO dates are allowed."""
    lenient: bool = False
    """Whether it may take forms that the standard's services do not: a year as a date, or the name of a UID."""
    from_expression: bool = field(default=False, compare=False)
    """As for a Term."""


@dataclass(frozen=True, slots=True)
class Term:
    """KEY=VALUE, split up."""

    path: tuple[str, ...]
    operator: str = "="
    text: str = ""
    from_expression: bool = field(default=False, compare=False)
    """Whether the name and the value were typed as one text, which may run on into another key."""

    def __str__(self) -> str:
        name = attributes.path_name(self.path)
        if self.operator == "=" and not self.text:
            return name
        return name + self.operator + self.text


def split_path(path: str) -> tuple[str, ...]:
    if len(path) > _LONGEST_PATH:
        raise InvalidKey(f'"{path[:40]}…" is not a DICOM keyword or tag.')
    if steps := concepts.steps_in(path):
        return steps
    # findscu writes a sequence's item as [0].
    steps = tuple(step.strip().removesuffix("[0]") for step in _DOT.split(path))
    if any(step.lstrip(".").upper().startswith(("SR[", "[")) for step in steps):
        raise InvalidKey(f'"{path[:80]}": a key for a content item begins with SR[, and looks at every depth.')
    return steps


def term_of(expression: str) -> Term:
    if not (found := _EXPRESSION.fullmatch(expression)):
        raise InvalidKey(f'"{expression[:80]}" is not of the form KEY=VALUE.')
    return Term(split_path(found[1]), found[2] or "=", found[3] or "", from_expression=True)


def from_terms(terms: Iterable[Term], *, lenient: bool = True) -> tuple[Key, ...]:
    """The keys that typed terms stand for. Terms under the same sequence go into the same item."""
    terms = list(terms)
    creators: Header = {}
    for term in terms:
        tag = attributes.tag_of(term.path[0])
        if tag and attributes.is_creator(tag) and term.text:
            creators[tag] = ["LO", term.text]
    keys: list[Key] = []
    nested: dict[Key, list[Term]] = {}
    for term in terms:
        _check_depth(len(term.path))
        key = _named_key(term.path[0], creators, lenient)
        if len(term.path) > 1:
            if isinstance(key.attribute, Concept):
                key = replace(key, attribute=key.attribute.as_holder)
            if key.attribute.vr not in ("SQ", "") or key.attribute.position:
                raise InvalidKey(f"{key.attribute.name} is not a sequence, so no key can follow it.", key.attribute.tag)
            nested.setdefault(key, []).append(replace(term, path=term.path[1:]))
        elif _SURROGATE.search(term.text + term.path[0]):
            raise InvalidKey(f"The key for {key.attribute.name} is not valid UTF-8.", key.attribute.tag)
        else:
            keys.append(replace(key, text=term.text, operator=term.operator, from_expression=term.from_expression))
    keys += [replace(key, item=from_terms(inner, lenient=lenient)) for key, inner in nested.items()]
    return _without_declarations(keys)


def terms_of(keys: Iterable[Key], above: tuple[str, ...] = ()) -> Iterator[Term]:
    for key in keys:
        path = (*above, key.attribute.name)
        if key.item:
            yield from terms_of(key.item, path)
        else:
            yield Term(path, key.operator, key.text, key.from_expression)


def _named_key(name: str, creators: Header, lenient: bool) -> Key:
    tag = attributes.tag_of(name) or ""
    attribute = attribute_named(name, creators) if lenient else _among(name, creators)
    return Key(attribute, tag=tag, typed=True, lenient=lenient)


def _among(name: str, creators: Header) -> Attribute:
    """The attribute of a keyword or tag. A private tag belongs to the creator that is given for its block."""
    tag = attributes.tag_of(name)
    if tag and attributes.needs_creator(tag) and attributes.creator_tag(tag) in creators:
        return attribute_at(tag, creators)
    return attributes.named(name)


def attribute_named(step: str, creators: Header | None = None) -> Attribute:
    """The attribute that one step of a path names. It may be derived, or have two dots before or a position after."""
    if concept := concepts.concept_named(step):
        return concept
    found = _STEP.fullmatch(step)
    assert found
    dots, name, position = found.groups()
    derived = _DERIVED_BY_NAME.get(name.lower())
    attribute = derived or _among(name, creators or {})
    if (dots or position) and (derived or attribute.key in (*attributes.COMPUTED, *attributes.NEVER_MATCHED)):
        raise InvalidKey(f"{attribute.name} takes neither two dots nor a position.", attribute.tag)
    if position and (not int(position) or attribute.vr == "SQ"):
        raise InvalidKey(f"{step[:80]}: a position is that of a value, and the first is #1.", attribute.tag)
    if dots:  # Only an instance holds every sequence.
        attribute = replace(attribute, reach=Reach.ANY_DEPTH, level=Level.INSTANCE)
    return replace(attribute, position=int(position)) if position else attribute


def from_header(header: Header, charset: str = "", depth: int = 1) -> tuple[Key, ...]:
    _check_depth(depth)
    charset = text_of(header, attributes.CHARACTER_SET) or charset
    keys = []
    for tag, element in header.items():
        if tag.endswith("0000") or tag < "0001":
            continue
        key = Key(attribute_at(tag, header), tag=tag, vr=element[0])
        if element[0] != "SQ":
            keys.append(_with_value(key, element, charset))
        elif len(element[1]) > 1:
            raise InvalidKey(f"{key.attribute.name} has {len(element[1])} items; a key has one.", int(tag, 16))
        else:
            keys.append(replace(key, item=from_header(element[1][0], charset, depth + 1) if element[1] else ()))
    return _without_declarations(keys)


def _with_value(key: Key, element: Element, charset: str) -> Key:
    name = key.attribute.name
    tag = int(key.tag, 16)
    if is_left_out(element):
        raise InvalidKey(f"{name} holds bulk data, which cannot be matched.", tag)
    if note(element, GUESSED) and not character_set(charset).known:
        raise InvalidKey(f'{name} is in the character set "{charset[:40]}", which is not known.', tag)
    if element[0] not in vrs.BINARY:
        if key.attribute.creator == "" and element[1].strip("*"):
            raise InvalidKey(
                f"{key.tag} is private, and its creator {attributes.creator_tag(key.tag)} is not given.", tag
            )
        return replace(key, text=element[1])
    if key.attribute.vr not in vrs.BINARY | {""} and not note(element, AS_TEXT) and element[1]:
        raise InvalidKey(f"The bytes of {name} are not a value of its VR.", tag)
    readings = [(note(element, AS_TEXT) or "").rstrip(" \0"), element[1]]
    if not readings[0] and element[0] == "UN":
        raw = bytes.fromhex(element[1])
        for layout in _NUMBER_LAYOUTS.get(len(raw), ()):
            (number,) = struct.unpack(layout, raw)
            readings.append(numbers.single_precision_text(number) if layout == "<f" else repr(number))
    text, *others = list(filter(None, readings)) or [""]
    return replace(key, text=text, other_readings=tuple(others))


def _without_declarations(keys: list[Key]) -> tuple[Key, ...]:
    """The keys without the creators that only say whose a block is, as one does if a key in its block has a value."""
    in_blocks = [key for key in keys if key.tag and key.attribute.creator]
    declared = {attributes.creator_tag(key.tag) for key in in_blocks if not key.typed or key.text or key.item}
    return tuple(key for key in keys if key.tag not in declared)


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise InvalidKey(f"The keys nest deeper than the limit of {MAX_DEPTH}.")


def returning(*names: str) -> tuple[Key, ...]:
    """Universal keys, which only ask for attributes to be returned."""
    return from_terms(Term(split_path(name)) for name in names)


def is_pixel_data(key: Key) -> bool:
    return key.attribute.key in PIXEL_DATA

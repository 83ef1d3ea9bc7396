"""A C-FIND identifier and what was negotiated, as a request (PS3.4 C.4.1, C.5.1.1)."""

from typing import NamedTuple

from dicomseek.query import keys
from dicomseek.query.keys import Key
from dicomseek.query.request import QUERY_LEVEL, UNIQUE_KEYS, Request, request_of
from dicomseek.settings.errors import InvalidKey
from dicomseek.settings.options import Settings
from dicomseek.values import attributes
from dicomseek.values.header import Header, text_of
from dicomseek.values.levels import Level

PATIENT_ROOT = "1.2.840.10008.5.1.4.1.2.1.1"
STUDY_ROOT = "1.2.840.10008.5.1.4.1.2.2.1"
TOP_LEVELS = {PATIENT_ROOT: Level.PATIENT, STUDY_ROOT: Level.STUDY}

_RETRIEVE_AE_TITLE = "00080054"
_AVAILABILITY = "00080056"
# About retrieval, not about the entity. The server answers them, or leaves them out.
_NOT_KEYS = frozenset({"00080053", _RETRIEVE_AE_TITLE, _AVAILABILITY})
_LEVELS = {"PATIENT": Level.PATIENT, "STUDY": Level.STUDY, "SERIES": Level.SERIES, "IMAGE": Level.INSTANCE}
# One for each byte of Table C.5-1. None is enhanced multi-frame conversion, which we do not offer.
_OPTIONS = (
    "relational",
    "combined_datetime",
    "fuzzy",
    "timezone_adjustment",
    None,
    "empty_value_matching",
    "multiple_value_matching",
)


class Find(NamedTuple):
    request: Request
    added: Header
    """What the protocol puts in every answer."""
    all_returned: bool


def granted(offered: bytes) -> bytes:
    return bytes(byte == 1 and option is not None for byte, option in zip(offered, _OPTIONS, strict=False))


def find_of(identifier: Header, sop_class: str, negotiated: bytes, settings: Settings) -> Find:
    options = {"timezone_adjustment": bool(settings.timezone_adjustment)}
    options |= {option: bool(byte) for option, byte in zip(_OPTIONS, negotiated, strict=False) if option}
    relational, top = options.pop("relational", False) or not settings.strict_hierarchy, TOP_LEVELS[sop_class]
    name = text_of(identifier, QUERY_LEVEL).upper()
    if name not in _LEVELS or _LEVELS[name] < top:
        allowed = ", ".join(list(_LEVELS)[top:])
        raise InvalidKey(f"QueryRetrieveLevel must be {allowed}", int(QUERY_LEVEL, 16))
    asked = {tag: element for tag, element in identifier.items() if tag not in _NOT_KEYS}
    request = request_of(keys.from_header(asked), _LEVELS[name], settings.with_options(options).for_the_standard())
    if not relational:
        _check_hierarchy(request, top)
    added: Header = {QUERY_LEVEL: ["CS", name], _RETRIEVE_AE_TITLE: ["AE", settings.retrieve_ae_title or ""]}
    left_out = _AVAILABILITY in identifier or any(_level_of(key, top) > request.level for key in request.keys)
    return Find(request.with_unique_keys(top), added, not left_out)


def _level_of(key: Key, top: Level) -> Level:
    return top if key.attribute.key == attributes.TIMEZONE else max(key.attribute.level, top)


def _check_hierarchy(request: Request, top: Level) -> None:
    """One value for the unique key of each level above, and no other key outside the level (C.4.1.2.1)."""
    above = [attributes.named(keyword) for keyword in UNIQUE_KEYS[top : request.level]]
    texts = {key.attribute: key.text.strip() for key in request.keys}
    for unique in above:
        if not texts.get(unique) or any(symbol in texts[unique] for symbol in "\\*?"):
            raise InvalidKey(f"{unique.name} needs one value, or relational queries", unique.tag)
    for key in request.keys:
        outside = _level_of(key, top) is not request.level and key.attribute not in above
        if outside and request.parser.conditions((key,)):
            raise InvalidKey(f"Only relational queries allow {key.attribute.name} here", key.attribute.tag)

"""An identifier and what was negotiated, as a request (PS3.4 C.4, C.5)."""

from typing import NamedTuple

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.keys import Key
from dicomseek.query.parsing.request import QUERY_LEVEL, UNIQUE_KEYS, Request, request_of
from dicomseek.settings.errors import InvalidKey
from dicomseek.settings.options import Matching, Settings
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header, text_of

PATIENT_ROOT = "1.2.840.10008.5.1.4.1.2.1.1"
STUDY_ROOT = "1.2.840.10008.5.1.4.1.2.2.1"
TOP_LEVELS = {PATIENT_ROOT: Level.PATIENT, STUDY_ROOT: Level.STUDY}
PATIENT_MOVE = "1.2.840.10008.5.1.4.1.2.1.2"
PATIENT_GET = "1.2.840.10008.5.1.4.1.2.1.3"
STUDY_MOVE = "1.2.840.10008.5.1.4.1.2.2.2"
STUDY_GET = "1.2.840.10008.5.1.4.1.2.2.3"
GETS = PATIENT_GET, STUDY_GET
RETRIEVE_LEVELS = {
    PATIENT_MOVE: Level.PATIENT,
    PATIENT_GET: Level.PATIENT,
    STUDY_MOVE: Level.STUDY,
    STUDY_GET: Level.STUDY,
}

_RETRIEVE_AE_TITLE = "00080054"
_AVAILABILITY = "00080056"
# About the request and retrieval, not about the entity. The server answers them, or leaves them out.
_NOT_KEYS = frozenset({QUERY_LEVEL, "00080053", _RETRIEVE_AE_TITLE, _AVAILABILITY})
_LEVELS = {"PATIENT": Level.PATIENT, "STUDY": Level.STUDY, "SERIES": Level.SERIES, "IMAGE": Level.INSTANCE}
_OTHER_NAMES = {"INSTANCE": "IMAGE", "IMAGES": "IMAGE"}
_ISSUER = "00100021"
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


def granted(sop_class: str, offered: bytes) -> bytes:
    """Returns the reply to an offer of extended negotiation: 1 for each offered option that we have."""
    options = _OPTIONS if sop_class in TOP_LEVELS else ("relational", None)
    return bytes(byte == 1 and option is not None for byte, option in zip(offered, options, strict=False))


def gist(error: InvalidKey) -> str:
    """Returns the error's message without the key's value, so that the cause fits into an Error Comment."""
    name, _, rest = str(error).partition(' "')
    _, colon, cause = rest.rpartition('": ')
    return f"{name}: {cause}" if colon else str(error)


def find_of(identifier: Header, sop_class: str, negotiated: bytes, settings: Settings) -> Find:
    options = {"timezone_adjustment": bool(settings.timezone_adjustment)}
    options |= {option: bool(byte) for option, byte in zip(_OPTIONS, negotiated, strict=False) if option}
    relational = options.pop("relational", False) or not settings.strict_hierarchy
    top = TOP_LEVELS[sop_class]
    name = _level_name(identifier, top, settings)
    top = min(top, _LEVELS[name])
    asked = {tag: element for tag, element in identifier.items() if tag not in _NOT_KEYS}
    request = request_of(keys.from_header(asked), _LEVELS[name], settings.with_options(options).for_the_standard())
    if not relational:
        _check_hierarchy(request, top)
    added: Header = {QUERY_LEVEL: ["CS", name], _RETRIEVE_AE_TITLE: ["AE", settings.title_to_retrieve_from or ""]}
    left_out = _AVAILABILITY in identifier or any(_level_of(key, top) > request.level for key in request.keys)
    return Find(request.with_unique_keys(top), added, not left_out)


def retrieve_of(identifier: Header, top: Level, negotiated: bytes, settings: Settings) -> Request:
    """Returns the request for the instances of a C-GET or C-MOVE.

    Only unique keys count, exactly as they are, so that no slip can ask for everything.
    """
    level = _LEVELS[_level_name(identifier, top, settings)]
    is_relational = negotiated[:1] == b"\1" or not settings.strict_hierarchy
    asked = []
    # Study Root needs no PatientID. One that is given still counts, since a study may hold several patients.
    for key_level in range(Level.PATIENT, level + 1):
        unique = attributes.named(UNIQUE_KEYS[key_level])
        if (text := text_of(identifier, unique.key)).strip("*\\ "):
            if unique.vr == "UI" and any(symbol in text for symbol in "*?"):
                raise InvalidKey(f"{unique.name} takes no wild cards", unique.tag)
            asked.append(Key(unique, text=text))
        elif key_level == level or (key_level >= top and not is_relational):
            raise InvalidKey(f"{unique.name} needs a value", unique.tag)
    if asked[0].attribute.level is Level.PATIENT and (issuer := text_of(identifier, _ISSUER)).strip("*"):
        asked.append(Key(attributes.public(_ISSUER), text=issuer))
    matching = Matching(
        literal=True,
        include_rejected=settings.include_rejected,
        hide_rejected_for_quality=settings.hide_rejected_for_quality,
    )
    return request_of(tuple(asked), Level.INSTANCE, matching.for_the_standard())


def _level_name(identifier: Header, top: Level, settings: Settings) -> str:
    """Returns the checked Query/Retrieve Level."""
    name = text_of(identifier, QUERY_LEVEL).upper()
    names = list(_LEVELS)
    if settings.strict_hierarchy:
        names = names[top:]
    else:  # Slicer asks Study Root for patients, and some clients have other names for IMAGE.
        name = _OTHER_NAMES.get(name, name)
    if name not in names:
        raise InvalidKey(f"QueryRetrieveLevel must be {', '.join(names)}", int(QUERY_LEVEL, 16))
    return name


def _level_of(key: Key, top: Level) -> Level:
    return top if key.attribute.key == attributes.TIMEZONE else max(key.attribute.level, top)


def _check_hierarchy(request: Request, top: Level) -> None:
    """Requires one value for the unique key of each level above, and no other key outside the level (C.4.1.2.1)."""
    above = [attributes.named(keyword) for keyword in UNIQUE_KEYS[top : request.level]]
    texts = {key.attribute: key.text.strip() for key in request.keys}
    for unique in above:
        if not texts.get(unique) or any(symbol in texts[unique] for symbol in "\\*?"):
            raise InvalidKey(f"{unique.name} needs one value, or relational queries", unique.tag)
    for key in request.keys:
        outside = _level_of(key, top) is not request.level and key.attribute not in above
        if outside and request.parser.conditions((key,)):
            raise InvalidKey(f"Only relational queries allow {key.attribute.name} here", key.attribute.tag)

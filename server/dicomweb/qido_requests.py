"""A QIDO-RS query string as a request (PS3.18 8.3.4)."""

import re
from dataclasses import dataclass, field, replace
from urllib.parse import unquote_to_bytes

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.keys import Term
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.server.dicomweb.addresses import PATIENT_KEYS
from dicomseek.settings.errors import InvalidKey, UsageError
from dicomseek.settings.options import Matching
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary.levels import Level

_SWITCHES = {
    "fuzzymatching": "fuzzy",
    "emptyvaluematching": "empty_value_matching",
    "multiplevaluematching": "multiple_value_matching",
    "casesensitive": "case_sensitive",
    "accentsensitive": "accent_sensitive",
}
AVAILABILITY = "00080056"
_MOST_RECORDS = "00080429"
_MOST_PARAMETERS = 500
_MOST_UNKNOWN = 10
_LIKE_AN_ATTRIBUTE = re.compile(r"[A-Z(.]|[0-9A-Fa-f]{4}[,\[]|[0-9A-Fa-f]{6,10}$")
_NOT_ONE_UID = re.compile(r"[*?\\,]|^\s*$")


@dataclass(slots=True)
class Parameters:
    terms: dict[tuple[str, ...], Term] = field(default_factory=dict)
    included: list[Term] = field(default_factory=list)
    whole: bool = False
    options: dict[str, bool] = field(default_factory=lambda: {"combined_datetime": True})
    sort: list[str] = field(default_factory=list)
    offset: int = 0
    limit: int | None = None
    total: bool = False
    accept: str | None = None
    charset: str | None = None
    ignored: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    patients: tuple[str, ...] = ()

    def request(self, level: Level, uids: dict[str, str], matching: Matching) -> Request:
        """Returns the request that these parameters make. `uids` are those in the path, by keyword."""
        if any(map(_NOT_ONE_UID.search, uids.values())):
            raise UsageError("Each UID in the path must be one whole UID.")
        terms = [*self.included, *self.terms.values(), *(Term((name,), text=uid) for name, uid in uids.items())]
        request = request_of(
            keys.from_terms(terms, lenient=False), level, matching.with_options(self.options).for_the_standard()
        )
        # The levels that the path has settled are not returned, but for their UIDs.
        top = Level.STUDY + len(uids) if uids else Level.PATIENT
        return replace(request.with_usual_attributes(Level(top)), whole=self.whole, patients=self.patients)


def parameters_of(query: bytes) -> Parameters:
    found = Parameters()
    record_limit = None
    pairs = [pair.partition(b"=") for pair in query.split(b"&") if pair]
    if len(pairs) > _MOST_PARAMETERS:
        raise UsageError(f"There are more parameters than the limit of {_MOST_PARAMETERS}.")
    for raw_name, _, raw_value in pairs:
        name = _decoded(raw_name)
        value = _decoded(raw_value, plus_is_plus=_has_offsets(name))
        match name.lower():
            case _ if attributes.tag_of(name) == AVAILABILITY:
                if value:
                    found.warnings.append("InstanceAvailability is not known to the index, and is no filter")
            case _ if attributes.tag_of(name) == _MOST_RECORDS:
                record_limit = _whole_number(name, value) if value else None
            case "includefield":
                fields = [path.strip() for path in value.split(",") if path.strip()]
                found.whole |= "all" in fields
                found.included += [Term(keys.split_path(path)) for path in fields if path != "all"]
            case "limit" | "offset" as which:
                setattr(found, which, _whole_number(which, value))
            case "sort" | "orderby":
                found.sort += [key[1:] + ":desc" if key[:1] == "-" else key.strip() for key in value.split(",")]
            case which if which == PATIENT_KEYS:
                found.patients = tuple(value.split(","))
            case "totalcount":
                found.total = _truth(name, value)
            case "accept" | "charset" as which:
                setattr(found, which, _decoded(raw_value, plus_is_plus=True))
            case switch if switch in _SWITCHES:
                found.options[_SWITCHES[switch]] = _truth(name, value)
            case _:
                _add_key(found, name, value)
    found.limit = min((limit for limit in (found.limit, record_limit) if limit is not None), default=None)
    return found


def _whole_number(name: str, value: str) -> int:
    if not re.fullmatch("[0-9]{1,18}", value):
        raise UsageError(f"{name} must be a whole number, 0 or more.")
    return int(value)


def _decoded(raw: bytes, *, plus_is_plus: bool = False) -> str:
    try:
        return unquote_to_bytes(raw if plus_is_plus else raw.replace(b"+", b" ")).decode()
    except UnicodeDecodeError:
        raise UsageError("The query string is not percent-encoded UTF-8.") from None


def _has_offsets(name: str) -> bool:
    """Returns whether a key's value may hold a UTC offset, whose + some clients send unencoded."""
    tag = attributes.tag_of(name.rpartition(".")[2])
    return tag is not None and (tag == attributes.TIMEZONE or attributes.public(tag).vr == "DT")


def _truth(name: str, value: str) -> bool:
    if value.lower() not in ("true", "false"):
        raise UsageError(f"{name} must be true or false.")
    return value.lower() == "true"


def _add_key(found: Parameters, name: str, value: str) -> None:
    path = keys.split_path(name)
    if not attributes.tag_of(path[0]) and not _LIKE_AN_ATTRIBUTE.match(path[0]):
        if len(found.ignored) >= _MOST_UNKNOWN:
            raise UsageError(f"There are more unknown parameters than the limit of {_MOST_UNKNOWN}.")
        if not attributes.closest_keyword(path[0], likeness=0.8):
            found.ignored.append(name)
            return
    # What is no attribute is refused when the keys are made: to ignore it would be to return everyone.
    same = tuple(attributes.tag_of(step) or step for step in path)
    if same in found.terms and found.terms[same].text != value:
        raise InvalidKey(f"{name[:80]} is given twice. Separate several values with a backslash.")
    found.terms[same] = Term(path, text=value)

"""Value representations, grouped by how they behave (PS3.5 6.2)."""

from enum import Enum, auto


def _vrs(names: str) -> frozenset[str]:
    return frozenset(names.split())


STRUCT_CODES = {"US": "H", "SS": "h", "UL": "L", "SL": "l", "UV": "Q", "SV": "q", "FL": "f", "FD": "d"}
BINARY = _vrs("OB OD OF OL OV OW UN")
NUMBERS = frozenset(STRUCT_CODES) | _vrs("DS IS")
WILD_CARDS = _vrs("AE CS LO LT PN SH ST UC UR UT")
# A backslash is text in these, not a delimiter.
SINGLE_VALUED = _vrs("LT ST UR UT")
LEADING_SPACES_COUNT = _vrs("LT ST UC UT")
# In explicit VR these have two reserved bytes and a 32-bit length.
LONG_LENGTH = BINARY | _vrs("SQ SV UC UR UT UV")
ALL = BINARY | NUMBERS | WILD_CARDS | _vrs("AS AT DA DT SQ TM UI")

# The dictionary's names for attributes whose VR depends on the instance.
US_OR_SS = "xs"
US_OR_OW = "ox"


class Kind(Enum):
    """What a value means, which decides how it is indexed and compared."""

    TEXT = auto()
    NAME = auto()
    NUMBER = auto()
    DATE = auto()
    TIME = auto()
    DATETIME = auto()
    YEARS = auto()
    MENDED = auto()
    """No meaning of its own: it tells that the next one is that of an invalid value."""

    __hash__ = object.__hash__  # That of Enum is written in Python, and kinds are looked up for every value.


_KINDS = {
    **dict.fromkeys(NUMBERS | {US_OR_SS}, Kind.NUMBER),
    "PN": Kind.NAME,
    "DA": Kind.DATE,
    "TM": Kind.TIME,
    "DT": Kind.DATETIME,
}


def kind_of(vr: str) -> Kind:
    return _KINDS.get(vr, Kind.TEXT)
